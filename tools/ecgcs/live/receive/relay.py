"""Joins a source to its outputs."""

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
from .vitals import Recent, Vitals, vitals_of
from .wires import from_serial, from_stdin

_PARTING_SECONDS = 3  # for the server, once we are told to stop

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
        self._is_synced, self._is_file = True, path.is_file()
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
        self._plan, self._scanner, self._recent = plan, Scanner(), Recent()
        self._file = _Appender(plan.output, stack) if plan.output else None
        self._spool = None
        if plan.to:
            self._spool = stack.enter_context(
                closing(Spool(plan.to, plan.spool or default_folder()))
            )
        self._packets, self._heard = 0, time.monotonic()

    def _take(self, packets: list[bytes]) -> None:
        if packets:
            self._packets, self._heard = self._packets + len(packets), time.monotonic()
            try:
                for output in (self._file, self._spool, self._recent):
                    if output:
                        output.add(packets)
            except OSError as error:  # or a source would take it for its link's
                raise ValueError(f"cannot write the packets ({error}); free disk space") from None

    def _source(self) -> Coroutine[None, None, None]:
        source, ends = self._plan.source, (self._scanner, self._take)
        if source.startswith("ble:"):
            return from_bluetooth(source[4:], *ends)
        return from_stdin(*ends) if source == "-" else from_serial(source, self._plan.baud, *ends)

    def _facts(self, vitals: Vitals) -> Facts:
        return vitals._asdict() | {
            "packets": self._packets,
            "skipped_bytes": self._scanner.skipped_bytes,
            "waiting": self._spool.waiting if self._spool else 0,
            "idle_s": time.monotonic() - self._heard,
        }

    async def _report(self, show: Callable[[Facts], None]) -> None:
        while True:
            await asyncio.sleep(1)
            show(self._facts(await asyncio.to_thread(vitals_of, self._recent.stream())))

    async def _sync(self) -> None:
        while True:
            await asyncio.sleep(1)
            if self._file:
                self._file.sync()

    async def _drain(self, seconds: float) -> None:
        """Wait while the server makes progress, and `seconds` more."""
        left, give_up = -1, 0.0
        while self._spool and self._spool.waiting:
            if self._spool.waiting != left:
                left, give_up = self._spool.waiting, time.monotonic() + seconds
            if time.monotonic() > give_up:
                raise ValueError(
                    f"{left:,} packets have not reached the server, and wait in "
                    f"{self._spool.path}; run the same command again to send them"
                )
            await asyncio.sleep(0.02)

    async def run(self, show: Callable[[Facts], None]) -> Facts:
        stop, plan = asyncio.Event(), self._plan
        for number in (signal.SIGINT, signal.SIGTERM):
            with suppress(NotImplementedError, RuntimeError):  # Windows, or not the main thread
                asyncio.get_running_loop().add_signal_handler(number, stop.set)
        work = [self._source(), stop.wait(), self._report(show), self._sync()]
        source, *others = map(
            asyncio.ensure_future, work + ([self._spool.send()] if self._spool else [])
        )
        tasks = [source, *others]
        try:
            await _first_of(tasks, plan.duration)
            source.cancel()
            await asyncio.wait([source])
            self._take(self._scanner.feed(b"", is_last=True))
            patience = plan.to.patience if plan.to and not stop.is_set() else _PARTING_SECONDS
            tasks.append(asyncio.ensure_future(self._drain(patience)))
            await _first_of([task for task in tasks if not task.done()], None)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        await self._drain(0)
        if not self._packets and not (self._spool and self._spool.acknowledged):
            cure = "check the sensor" + (
                " and --baud" if plan.source[:4] not in ("-", "ble:") else ""
            )
            raise ValueError(f"no packet arrived, in {self._scanner.skipped_bytes:,} bytes; {cure}")
        return self._facts(await asyncio.to_thread(vitals_of, self._recent.stream()))


async def _first_of(tasks: "list[asyncio.Task[Any]]", timeout: float | None) -> None:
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
