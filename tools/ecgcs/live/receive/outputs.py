"""Where a receiver puts its packets: a file, a spool for a server, or both."""

import mmap
import os
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ecgcs_decoder import Checkpoint, Frames, end_of_stream, frame

from ...files.transcoding import refuse_overwriting
from .spool import Spool
from .stats import Backlog, RecentPackets


def _sync_folders(path: Path) -> None:
    """Put a new file's name on the disk, with those of its folders, where the system can."""
    for folder in path.resolve().parents:
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


def _prepare_to_append(path: Path) -> None:
    """Refuse a file that is no stream, and cut off a preallocated tail."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if not any(Frames(data[: 1 << 16])):
            raise ValueError(f"{path} exists and is no stream; choose another name")
        end, size = end_of_stream(data), len(data)
    if end < size:
        os.truncate(path, end)


class Appender:
    """Adds to a file, so that a second run of the same command loses nothing of the first."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        refuse_overwriting(path)
        if path.is_file() and path.stat().st_size:
            _prepare_to_append(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        self._file: BinaryIO = stack.enter_context(path.open("ab"))
        self._is_synced = True
        self.is_file = path.is_file()  # a pipe or a device cannot be synced
        if self.is_file:
            _sync_folders(path)
        stack.callback(self.sync)

    def add(self, packets: list[bytes]) -> None:
        """Write packets, so that they survive a kill."""
        self._file.write(b"".join(map(frame, packets)))
        self._file.flush()
        self._is_synced = False

    def sync(self) -> None:
        """Have them survive a power cut too."""
        if self.is_file and not self._is_synced:
            os.fsync(self._file.fileno())
        self._is_synced = True


@contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:  # the source would mistake this for a failure of its link
        raise ValueError(f"cannot write the packets ({error}); free disk space") from None


class Outputs:
    """The `Sink` of `ecgcs receive`. It also keeps what the status line is made from."""

    def __init__(self, file: Appender | None, spool: Spool | None) -> None:
        self._outputs = [output for output in (file, spool) if output]
        self.is_durable = spool is not None or (file is not None and file.is_file)
        self.packets = 0
        self.last_packet_at = time.monotonic()
        self.recent = RecentPackets()
        self.backlog = Backlog()

    def add(self, packets: list[bytes]) -> None:
        """See `Sink`."""
        if packets:
            self.packets += len(packets)
            self.last_packet_at = time.monotonic()
            with _writing():
                for output in self._outputs:
                    output.add(packets)

    def sync(self) -> None:
        """See `Sink`."""
        with _writing():
            for output in self._outputs:
                output.sync()

    def watch(self, packets: list[bytes], checkpoint: Checkpoint | None) -> None:
        """See `Sink`."""
        self.recent.add(packets)
        if checkpoint and not self.is_durable and self.backlog.size is None:
            warnings.warn(
                "the sensor keeps its backlog until that is on a disk; give -o FILE, or --to",
                stacklevel=1,
            )
        self.backlog.note(checkpoint.backlog_bytes if checkpoint else None)
