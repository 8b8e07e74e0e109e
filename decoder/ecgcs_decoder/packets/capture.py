"""A whole `.ecs` file, indexed by run and window. The packets stay in the file."""

import mmap
import re
from array import array
from bisect import bisect_left
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ecgcs_encoder import stream

from ..kernels.arrays import BoolArray, IntArray
from .framing import Frames, frame, starts_with_packet
from .headers import has_rows
from .log_image import is_log_image, read_log
from .placement.cache import LARGE_CACHE, WindowCache
from .placement.index import Entry, MemoryIndex
from .placement.receiver import Receiver
from .runs import Run

_PAGE_OUT_PACKETS = 1 << 15
_WRITTEN = re.compile(b"[^\xff]")


def _are_rows(data: bytes | mmap.mmap, starts: IntArray) -> BoolArray:
    """Do what `has_rows` does, for the packets that start at these offsets."""
    first, second, fourth = (np.frombuffer(data, np.uint8)[starts + i] for i in (0, 1, 3))
    return (first < stream.CONTROL) | ((second >= stream.RUN_PACKET) & (fourth & 1 == 0))


class _Index:
    """A packet index at 16 bytes a packet, for those that come in order; the others go aside."""

    def __init__(self, data: bytes | mmap.mmap) -> None:
        self._data = data
        self._runs: dict[int, tuple[array[int], array[int], array[int]]] = {}
        self._aside = MemoryIndex()
        self.offset = 0  # of the packet in hand; its token

    def _packet(self, offset: int) -> bytes:
        return self._data[offset + 1 : offset + 1 + self._data[offset]]

    def _in_order(self, run: int, first: int, stop: int) -> list[Entry]:
        if run not in self._runs:
            return []
        windows, offsets, sequences = self._runs[run]
        found = range(bisect_left(windows, first), bisect_left(windows, stop))
        return [
            Entry(offsets[i], self._packet(offsets[i]), run, windows[i], sequences[i])
            for i in found
            if offsets[i] >= 0
        ]

    def add(self, packet: bytes, run: int, window: int, sequence: int) -> None:
        if run >= 0 and run not in self._runs:
            self._runs[run] = (array("I"), array("q"), array("I"))
        columns = self._runs.get(run)
        if columns is None or (columns[0] and window < columns[0][-1]):
            self._aside.put(Entry(self.offset, packet, run, window, sequence))
        else:
            columns[0].append(window)
            columns[1].append(self.offset)
            columns[2].append(sequence)

    def at(self, run: int, window: int) -> list[bytes]:
        in_order = self._in_order(run, window, window + 1)
        return [entry.packet for entry in in_order] + self._aside.at(run, window)

    def of_sequence(self, run: int, sequence: int, first: int, stop: int) -> list[Entry]:
        in_order = [
            entry for entry in self._in_order(run, first, stop) if entry.sequence == sequence
        ]
        return sorted(in_order + self._aside.of_sequence(run, sequence, first, stop))

    def move(self, entry: Entry, run: int, window: int, sequence: int) -> None:
        if entry in self._aside.runs.get(entry.run, {}).get(entry.window, ()):
            self._aside.remove(entry)
        else:
            windows, offsets, _ = self._runs[entry.run]
            offsets[offsets.index(entry.token, bisect_left(windows, entry.window))] = -1
        self._aside.put(Entry(entry.token, entry.packet, run, window, sequence))

    def windows(self, run: int, with_rows: bool) -> IntArray:
        """Return the windows that hold rows, or else those that hold other packets."""
        aside = self._aside.runs.get(run, {}).items()
        fitting = [w for w, es in aside if any(has_rows(e.packet) == with_rows for e in es)]
        found = [np.array(fitting, np.int64)]
        if run in self._runs:
            windows, offsets = (np.asarray(column) for column in self._runs[run][:2])
            windows, offsets = windows[offsets >= 0], offsets[offsets >= 0]
            found.append(windows[_are_rows(self._data, offsets + 1) == with_rows])
        return np.unique(np.concatenate(found))


def _mapped(path: Path) -> bytes | mmap.mmap:
    with path.open("rb") as file:
        try:
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        except (ValueError, OSError):  # empty, or a pipe
            return file.read()


def looks_like_stream(path: Path) -> bool:
    """Say whether a file begins with a packet, after any erased flash, or holds a sensor's log."""
    data = _mapped(path)
    written = _WRITTEN.search(data)
    if written is None:
        return len(data) > 0
    head = data[written.start() : written.start() + 1 + stream.MAX_PAYLOAD]
    return starts_with_packet(head) or is_log_image(data)


class Capture:
    """The packets of a file or of its bytes, with a count of what could not be used.

    It is the `PacketSource` of its runs' accounts. The file may be the image of a sensor's log.
    """

    def __init__(self, source: bytes | Path) -> None:
        data = _mapped(source) if isinstance(source, Path) else source
        self.log = read_log(data) if is_log_image(data) else None
        if self.log:
            data = self.log.stream
        frames, self._index = Frames(data), _Index(data)
        receiver = Receiver(self._index, WindowCache(self._index, LARGE_CACHE))
        self.packets = 0
        for packet in frames:
            self.packets += 1
            self._index.offset = frames.offset
            receiver.accept(packet)
            if self.packets % _PAGE_OUT_PACKETS == 0 and hasattr(data, "madvise"):
                data.madvise(mmap.MADV_DONTNEED)  # or the whole file would count as our memory
        self.runs = receiver.runs
        self._heard: dict[int, IntArray] = {}
        self.size = len(data) - frames.blank_bytes
        self.damaged_bytes = (self.log or frames).damaged_bytes
        self.unplaced_packets = receiver.pending + receiver.doubtful
        self.problem = receiver.problem or frames.cut_short
        if not self.runs:
            raise ValueError(self._why_empty(bool(receiver.descriptions), frames.blank_bytes > 0))

    @property
    def log_lost_bytes(self) -> int | None:
        """At most how much of the sensor's log never reached a receiver; None if it keeps none."""
        counts = [run.boot.lost_bytes for run in self.runs if run.boot]
        return max(counts + ([self.log.lost_bytes] if self.log else []), default=None)

    def _why_empty(self, described: bool, has_blank: bool) -> str:
        if self.problem:
            return self.problem
        if self.log and not self.packets:
            return "the log holds no packet; record with the sensor first"
        if has_blank and not self.size:
            return "nothing has been written to it; record with the sensor first"
        if described:
            return "the stream holds its description and no ECG; capture more of it"
        if self.packets and self.damaged_bytes < self.size / 2:
            return "the stream's description never arrived; capture more of it"
        return "this is not an ecgcs stream; make one with 'ecgcs encode'"

    def fetch(self, run: Run, first: int, stop: int) -> list[bytes]:
        """See `PacketSource`."""
        windows = (self._index.at(run.number, w) for w in range(first, stop))
        return [b"".join(frame(p) for p in packets if has_rows(p)) for packets in windows]

    def heard(self, run: Run, first: int, stop: int) -> IntArray:
        """See `PacketSource`."""
        if run.number not in self._heard:
            self._heard[run.number] = self._index.windows(run.number, with_rows=True)
        heard = self._heard[run.number]
        return heard[slice(*np.searchsorted(heard, [first, stop]))]

    def fingerprints(self, run: Run, size: int) -> dict[int, None]:
        """See `PacketSource`. A file's packets never change."""
        return dict.fromkeys(np.unique(self.heard(run, 0, run.windows) // size).tolist())

    def statements(self, run: Run) -> Iterator[tuple[int, bytes]]:
        """See `PacketSource`."""
        for window in self._index.windows(run.number, with_rows=False).tolist():
            yield from ((window, p) for p in self._index.at(run.number, window) if not has_rows(p))
