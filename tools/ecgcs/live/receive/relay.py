"""Relays the packets from one source to a file, a server, or both."""

import asyncio
import signal
import sqlite3
import time
import warnings
from collections.abc import Callable, Coroutine
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...options import require_number
from ..replay import Destination
from .bluetooth import from_bluetooth
from .outputs import Appender, Outputs
from .scanner import Scanner
from .spool import Spool, default_folder
from .stats import reception_stats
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


class _Relay:
    def __init__(self, plan: Reception, stack: ExitStack) -> None:
        self._plan = plan
        self._scanner = Scanner()
        self._file = Appender(plan.output, stack) if plan.output else None
        self._spool = None
        if plan.to:
            spool = Spool(plan.to, plan.spool or default_folder())
            self._spool = stack.enter_context(closing(spool))
        self._outputs = Outputs(self._file, self._spool)

    def _source(self) -> Coroutine[None, None, None]:
        source = self._plan.source
        if source.startswith("ble:"):
            return from_bluetooth(source.removeprefix("ble:"), self._scanner, self._outputs)
        if source == "-":
            return from_stdin(self._scanner, self._outputs)
        return from_serial(source, self._plan.baud, self._scanner, self._outputs)

    async def _facts(self) -> Facts:
        stats = await asyncio.to_thread(reception_stats, self._outputs.recent.stream())
        for lead in stats.leads_at_rail:
            warnings.warn(
                f"{lead} sits at its rail, or is flat; check the electrodes, and that the "
                "export's --adc-bits and --unsigned fit the board",
                stacklevel=1,
            )
        return stats._asdict() | {
            "packets": self._outputs.packets,
            "skipped_bytes": self._scanner.skipped_bytes,
            "waiting": self._spool.waiting if self._spool else 0,
            "idle_s": time.monotonic() - self._outputs.last_packet_at,
            "backlog_bytes": self._outputs.backlog.size,
            "catch_up_s": self._outputs.backlog.catch_up_s if self._outputs.is_durable else None,
        }

    async def _report(self, show: Callable[[Facts], None]) -> None:
        while True:
            await asyncio.sleep(1)
            show(await self._facts())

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
        if (
            self._outputs.packets
            or self._outputs.backlog.size is not None
            or (self._spool and self._spool.acknowledged)
        ):
            return
        is_serial = self._plan.source != "-" and not self._plan.source.startswith("ble:")
        cure = "check the sensor and --baud" if is_serial else "check the sensor"
        raise ValueError(f"no packet arrived, in {self._scanner.skipped_bytes:,} bytes; {cure}")

    async def run(self, show: Callable[[Facts], None], stop: asyncio.Event) -> Facts:
        plan = self._plan
        work = [self._source(), stop.wait(), self._report(show), self._sync()]
        if self._spool:
            work.append(self._spool.send())
        tasks = [asyncio.ensure_future(coroutine) for coroutine in work]
        source = tasks[0]
        try:
            await _first_of(tasks, plan.duration)
            source.cancel()
            await asyncio.wait([source])
            patience = plan.to.patience if plan.to and not stop.is_set() else _SHUTDOWN_SECONDS
            tasks.append(asyncio.ensure_future(self._drain(patience)))
            await _first_of([task for task in tasks if not task.done()], None)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        await self._drain(0)
        self._check_anything_arrived()
        return await self._facts()


def _stop_on_signals(stack: ExitStack) -> asyncio.Event:
    """Return an event that Ctrl-C sets. The loop's own signal handlers do not exist on Windows."""
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        with suppress(ValueError):  # only the main thread gets signals
            before = signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
            stack.callback(signal.signal, number, before)
    return stop


async def _first_of(tasks: "list[asyncio.Task[Any]]", timeout: float | None) -> None:
    """Wait until one of the tasks ends, and raise its error if it failed."""
    done, _ = await asyncio.wait(tasks, timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
    for task in done:
        task.result()


async def receive(plan: Reception, show: Callable[[Facts], None]) -> Facts:
    """Relay until the input or the time ends, or a signal comes. Call `show` each second."""
    try:
        with ExitStack() as stack:
            return await _Relay(plan, stack).run(show, _stop_on_signals(stack))
    except sqlite3.Error as error:
        raise ValueError(
            f"the spool failed ({error}); free disk space, or give another --spool"
        ) from None
