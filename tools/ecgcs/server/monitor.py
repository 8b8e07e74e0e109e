"""Keeps the last seconds of every stream decoded, off the event loop.

The newest window is shown at once, without waiting for its successor, and is decoded again
when that arrives. Under overload the view falls behind and skips ahead; it queues nothing
but the names of streams.
"""

import asyncio
import logging
import math
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import NamedTuple

import numpy as np

from ecgcs_decoder.packets.receiver import Run
from ecgcs_decoder.recovery.methods import Method
from ecgcs_decoder.streams.windows import Estimates, Span, WindowDecoder
from ecgcs_encoder.stream import BLOCK

from ..decoding import decode
from ..encoding import encode
from ..recording import FloatArray, Recording
from .store import Store, Stream

TAIL_SECONDS = 12
_TAIL_SAMPLES = 1 << 17
_BATCH = 16

log = logging.getLogger(__name__)


class _Window(NamedTuple):
    packets: bytes
    estimates: Estimates
    span: Span | None


class Tail(NamedTuple):
    """The end of a stream's newest run. Samples are counted from that run's start."""

    run: Run
    windows: dict[int, _Window]
    first: int
    stop: int
    loss_percent: float
    lag_s: float  # from storing the packets to showing them

    def mv(self, channel: int) -> FloatArray:
        """Return one channel from `first` up to `stop`."""
        spans = [window.span.mv[:, channel] for window in self.windows.values() if window.span]
        return np.concatenate([np.zeros(0), *spans])[: self.stop - self.first]


def _is_costly(run: Run) -> bool:
    d = run.description
    return d.matrix != BLOCK or len(d.leads) * max(d.fs, d.window) > 5000


def _decode_tail(store: Store, stream: Stream, old: Tail | None, since: float) -> Tail:
    run = stream.runs[-1]
    d = run.description
    decoder = WindowDecoder(d, Method())
    count = max(
        2,
        min(math.ceil(TAIL_SECONDS * d.fs / d.window), _TAIL_SAMPLES // (d.window * len(d.leads))),
    )
    first = max(0, run.last + 1 - count)
    known = old.windows if old and old.run.number == run.number else {}
    windows, changed = {}, set()
    for w, packets in enumerate(store.fetch(stream.id, run, first - 1, run.last + 1), first - 1):
        if w in known and known[w].packets == packets:
            windows[w] = known[w]
        else:
            windows[w] = _Window(packets, decoder.estimate([packets]), None)
            changed |= {w - 1, w, w + 1}
    windows[run.last + 1] = _Window(
        b"", known[max(known)].estimates if known else decoder.estimate([b""]), None
    )
    stop = (
        run.last + 1
        if run.has_ended or decoder.is_complete(windows[run.last].packets)
        else run.last
    )
    shown = range(first, stop)
    if stale := [w for w in shown if w in changed or windows[w].span is None]:
        span = decoder.finish(
            Estimates.join([windows[w].estimates for w in range(stale[0] - 1, stale[-1] + 2)])
        )
        for i, w in enumerate(range(stale[0], stale[-1] + 1)):
            part = span.cut(i * d.window, (i + 1) * d.window)
            windows[w] = windows[w]._replace(span=part)
    windows = {
        w: window if w in shown else window._replace(span=None) for w, window in windows.items()
    }
    lost = sum(np.count_nonzero(window.span.lost) for window in windows.values() if window.span)
    loss = 100 * lost / max(1, len(shown) * d.window * len(d.leads))
    end = max(first * d.window, min(run.length, stop * d.window))
    return Tail(run, windows, first * d.window, end, loss, time.monotonic() - since)


class Monitor:
    """Two lanes, each with a thread, so that a costly stream cannot delay the ordinary ones."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._due: tuple[dict[str, float], dict[str, float]] = ({}, {})
        self._wake = (asyncio.Event(), asyncio.Event())
        self.tails: dict[str, Tail] = {}
        self.updates = 0
        self.lag_total_s = 0.0

    @property
    def backlog(self) -> int:
        """The streams whose view is out of date."""
        return sum(map(len, self._due))

    def notice(self, name: str) -> None:
        """Note that a stream has new packets."""
        if runs := self._store.streams[name].runs:
            lane = _is_costly(runs[-1])
            self._due[lane].setdefault(name, time.monotonic())
            self._wake[lane].set()

    def _update(self, due: list[tuple[str, float]]) -> dict[str, Tail]:
        tails = {}
        for name, since in due:
            try:
                tails[name] = _decode_tail(
                    self._store, self._store.streams[name], self.tails.get(name), since
                )
            except Exception as error:  # one stream's trouble must not end the others' view
                log.error("cannot show %s: %r", name, error)
        return tails

    async def run(self, lane: int) -> None:
        """Serve one lane for ever, the longest-waiting streams first."""
        due, wake = self._due[lane], self._wake[lane]
        with ThreadPoolExecutor(1, "monitor") as thread:
            if not lane:  # load the kernels before the first sensor needs them
                await asyncio.wrap_future(
                    thread.submit(lambda: decode(encode(Recording(np.zeros(512), 360)), jobs=1))
                )
            while await wake.wait():
                batch = [(name, due.pop(name)) for name in list(islice(due, 1 if lane else _BATCH))]
                if not due:
                    wake.clear()
                tails = await asyncio.wrap_future(thread.submit(self._update, batch))
                self.tails |= tails
                self.updates += len(tails)
                self.lag_total_s += sum(tail.lag_s for tail in tails.values())
