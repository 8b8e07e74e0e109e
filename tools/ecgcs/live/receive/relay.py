"""Relays the packets from one source to a file, a server, or both."""

import asyncio
import os
import signal
import sqlite3
import time
from collections.abc import Callable, Coroutine
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from ecgcs_decoder import Frames, frame

from ...files.transcoding import refuse_overwriting
from ...options import require_number
from ..replay import Destination
from .bluetooth import from_bluetooth
from .scanner import Scanner
from .spool import Spool, default_folder
from .stats import RecentPackets, ReceptionStats, reception_stats
from .wires import from_serial, from_stdin

_SHUTDOWN_SECONDS = 3  # how long to wait for the server after a signal to stop

Facts = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Reception:
    """Where packets come from, and where they go."""

    source: str
    baud: int = 115200
    output: Path | None = None
    to: Destination | None = None
    spool: Path | None = None
    duration: float | None = None

    def __post_init__(self) -> None:
        require_number("baud", self.baud, 50, 1e8)
        require_number("duration", self.duration, 0)
        if self.source == "ble:":
            raise ValueError("ble: needs an address or a name after it; see 'ecgcs receive --list'")


class _Appender:
    """Adds to a file, so that a second run of the same command loses nothing of the first."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        refuse_overwriting(path)
        if path.is_file():
            with path.open("rb") as old:
                if len(head := old.read(1 << 16)) and not any(Frames(head)):
                    raise ValueError(f"{path} exists and is no stream; choose another name")
        path.parent.mkdir(parents=True, exist_ok=True)
        self._file: BinaryIO = stack.enter_context(path.open("ab"))
        self._is_synced = True
        self._is_file = path.is_file()  # a pipe or a device cannot be synced
        stack.callback(self.sync)

    def add(self, packets: list[bytes]) -> None:
        self._file.write(b"".join(map(frame, packets)))
        self._file.flush()
        self._is_synced = False

    def sync(self) -> None:
        if self._is_file and not self._is_synced:
            os.fsync(self._file.fileno())
        self._is_synced = True


class _Relay:
    def __init__(self, plan: Reception, stack: ExitStack) -> None:
        self._plan = plan
        self._scanner = Scanner()
        self._recent = RecentPackets()
        self._file = _Appender(plan.output, stack) if plan.output else None
        self._spool = None
        if plan.to:
            spool = Spool(plan.to, plan.spool or default_folder())
            self._spool = stack.enter_context(closing(spool))
        self._packets = 0
        self._last_packet_at = time.monotonic()

    def _take(self, packets: list[bytes]) -> None:
        if packets:
            self._packets += len(packets)
            self._last_packet_at = time.monotonic()
            try:
                for output in (self._file, self._spool, self._recent):
                    if output:
                        output.add(packets)
            except OSError as error:  # the source would mistake this for a failure of its link
                raise ValueError(f"cannot write the packets ({error}); free disk space") from None

    def _source(self) -> Coroutine[None, None, None]:
        source = self._plan.source
        if source.startswith("ble:"):
            return from_bluetooth(source.removeprefix("ble:"), self._scanner, self._take)
        if source == "-":
            return from_stdin(self._scanner, self._take)
        return from_serial(source, self._plan.baud, self._scanner, self._take)

    def _facts(self, stats: ReceptionStats) -> Facts:
        return stats._asdict() | {
            "packets": self._packets,
            "skipped_bytes": self._scanner.skipped_bytes,
            "waiting": self._spool.waiting if self._spool else 0,
            "idle_s": time.monotonic() - self._last_packet_at,
        }

    async def _report(self, show: Callable[[Facts], None]) -> None:
        while True:
            await asyncio.sleep(1)
            show(self._facts(await asyncio.to_thread(reception_stats, self._recent.stream())))

    async def _sync(self) -> None:
        while True:
            await asyncio.sleep(1)
            if self._file:
                self._file.sync()

    async def _drain(self, seconds: float) -> None:
        """Wait until the spool is empty. Fail once it has not changed for `seconds`."""
        left = None
        give_up = 0.0
        while self._spool and self._spool.waiting:
            if self._spool.waiting != left:
                left = self._spool.waiting
                give_up = time.monotonic() + seconds
            if time.monotonic() > give_up:
                raise ValueError(
                    f"{left:,} packets have not reached the server, and wait in "
                    f"{self._spool.path}; run the same command again to send them"
                )
            await asyncio.sleep(0.02)

    def _check_anything_arrived(self) -> None:
        if self._packets or (self._spool and self._spool.acknowledged):
            return
        is_serial = self._plan.source != "-" and not self._plan.source.startswith("ble:")
        cure = "check the sensor and --baud" if is_serial else "check the sensor"
        raise ValueError(f"no packet arrived, in {self._scanner.skipped_bytes:,} bytes; {cure}")

    async def run(self, show: Callable[[Facts], None]) -> Facts:
        plan = self._plan
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            with suppress(NotImplementedError, RuntimeError):  # Windows, or not the main thread
                asyncio.get_running_loop().add_signal_handler(number, stop.set)
        work = [self._source(), stop.wait(), self._report(show), self._sync()]
        if self._spool:
            work.append(self._spool.send())
        tasks = [asyncio.ensure_future(coroutine) for coroutine in work]
        source = tasks[0]
        try:
            await _first_of(tasks, plan.duration)
            source.cancel()
            await asyncio.wait([source])
            self._take(self._scanner.feed(b"", is_last=True))
            patience = plan.to.patience if plan.to and not stop.is_set() else _SHUTDOWN_SECONDS
            tasks.append(asyncio.ensure_future(self._drain(patience)))
            await _first_of([task for task in tasks if not task.done()], None)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        await self._drain(0)
        self._check_anything_arrived()
        return self._facts(await asyncio.to_thread(reception_stats, self._recent.stream()))


async def _first_of(tasks: "list[asyncio.Task[Any]]", timeout: float | None) -> None:
    """Wait until one of the tasks ends, and raise its error if it failed."""
    done, _ = await asyncio.wait(tasks, timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
    for task in done:
        task.result()


async def receive(plan: Reception, show: Callable[[Facts], None]) -> Facts:
    """Relay until the input or the time ends, or a signal comes. Call `show` each second."""
    try:
        with ExitStack() as stack:
            return await _Relay(plan, stack).run(show)
    except sqlite3.Error as error:
        raise ValueError(
            f"the spool failed ({error}); free disk space, or give another --spool"
        ) from None
