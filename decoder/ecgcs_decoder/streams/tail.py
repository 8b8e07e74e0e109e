"""The last seconds of a run, for a monitor.

The newest window is shown at once, without waiting for its successor, and is decoded again
when that arrives.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import FloatArray
from ..packets.runs import Run
from ..recovery.methods import Method
from .account import Account
from .coverage import are_complete
from .spans import Estimates, Span
from .windows import window_decoder

TAIL_SECONDS = 12
_TAIL_SAMPLES = 1 << 17


class _Window(NamedTuple):
    packets: bytes
    estimates: Estimates
    span: Span | None


class Tail(NamedTuple):
    """The end of a run. Samples are counted from that run's start."""

    run: Run
    windows: dict[int, _Window]
    first: int
    stop: int

    def mv(self) -> FloatArray:
        """Return every lead from `first` up to `stop`."""
        none = np.zeros((0, len(self.run.description.leads)))
        spans = [window.span.mv for window in self.windows.values() if window.span]
        return np.concatenate([none, *spans])[: self.stop - self.first]


def decode_tail(account: Account, old: Tail | None) -> Tail:
    """Decode the end of a run, reusing what has not changed since `old`."""
    run, d = account.run, account.run.description
    decoder = window_decoder(d, Method())
    count = max(
        2,
        min(math.ceil(TAIL_SECONDS * d.fs / d.window), _TAIL_SAMPLES // (d.window * len(d.leads))),
    )
    first = max(0, run.last + 1 - count)
    known = old.windows if old and old.run.number == run.number else {}
    windows, changed = {}, set()
    for w, packets in enumerate(account.packets.fetch(run, first - 1, run.last + 1), first - 1):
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
        if run.has_ended or are_complete(d, windows[run.last].estimates.rows).all()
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
    end = max(first * d.window, min(run.length, stop * d.window))
    return Tail(run, windows, first * d.window, end)
