"""Chooses the decoder for a run's windows."""

from collections.abc import Iterator

from ecgcs_encoder.stream import ADAPTIVE

from ..packets.description import Description
from ..packets.runs import Run
from ..recovery.methods import Method
from ..recovery.patient.scope import stretch_windows
from .adaptive import AdaptiveDecoder
from .fixed import FixedDecoder

WindowDecoder = AdaptiveDecoder | FixedDecoder


def stretch_of(run: Run, window: int) -> range:
    """Return the windows that `patient` learns from for this one. A short last stretch borrows."""
    d = run.description
    size, end = stretch_windows(d.window, d.fs), -(-run.length // d.window)
    first = window // size * size
    return range(max(0, min(first, end - size // 2)), min(end, first + size))


def chunks_of(
    run: Run, method: Method, first: int, stop: int, size: int
) -> Iterator[tuple[range, range]]:
    """Cut some windows into chunks; yield each, after the windows to decode for it."""
    while first < stop:
        needed = stretch_of(run, first) if method.learns else range(first, min(stop, first + size))
        yield needed, range(first, min(stop, needed.stop))
        first = needed.stop


def window_decoder(description: Description, method: Method) -> WindowDecoder:
    """Return what turns this run's packets into ECG, in two passes."""
    kind = AdaptiveDecoder if description.matrix == ADAPTIVE else FixedDecoder
    return kind(description, method)
