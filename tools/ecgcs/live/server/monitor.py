"""Keeps the last seconds of every stream decoded, off the event loop.

Under overload the view falls behind and skips ahead; it queues nothing but the names of streams.
"""

import asyncio
import logging
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice

import numpy as np

from ecgcs_decoder import Run, Tail, decode_tail
from ecgcs_encoder.stream import BLOCK

from ...codec.decoding import decode
from ...codec.encoding import encode
from ...recording import Recording
from .store import Store

_BATCH = 16

log = logging.getLogger(__name__)


def _is_costly(run: Run) -> bool:
    d = run.description
    return d.matrix != BLOCK or len(d.leads) * max(d.fs, d.window) > 5000


class Monitor:
    """Two lanes, each with a thread, so that a costly stream cannot delay the ordinary ones."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._due: tuple[dict[str, float], dict[str, float]] = ({}, {})
        self._wake = (asyncio.Event(), asyncio.Event())
        self.tails: dict[str, Tail] = {}
        self.lags_s: dict[str, float] = {}  # from storing the packets to showing them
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
                stream = self._store.streams[name]
                fetch = partial(self._store.fetch, stream.id)
                tails[name] = decode_tail(stream.runs[-1], fetch, self.tails.get(name))
                self.lags_s[name] = time.monotonic() - since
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
                self.lag_total_s += sum(self.lags_s[name] for name in tails)
