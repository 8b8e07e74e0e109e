"""How far a decoded ECG can be trusted, judged without the original."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcs_decoder import Capture, Fetch, Method, Timeline, window_errors

from ..recording import FloatArray
from .decoding import PriorFile, choose_method
from .opening import Part

_SAMPLED_WINDOWS = 24


class Uncertainty(NamedTuple):
    """Each window's error. It lasts `duration_s` from `start_s`, on the decoded ECG's axis.

    The other arrays have the shape (windows, channels). `max_error_uv` is the error bound, and
    `rms_error_uv` an estimate for the random matrices. They are NaN in gaps, and where there is
    no bound or no reliable estimate.
    """

    start_s: FloatArray
    duration_s: FloatArray
    max_error_uv: FloatArray
    rms_error_uv: FloatArray
    doubtful: NDArray[np.bool_]


def uncertainties(
    timeline: Timeline, fetch: Fetch, method: Method, first: int, stop: int
) -> Iterator[Uncertainty]:
    """Yield those of the samples from `first` up to `stop`, in pieces. Times count from `first`."""
    for run, skip, at, length in timeline.within(first, stop):
        size = run.description.window
        for part in window_errors(run, fetch, skip // size, -(-(skip + length) // size), method):
            edges = np.clip(size * (part.first + np.arange(len(part.rms) + 1)) - skip, 0, length)
            seconds = (edges + at - first) / timeline.fs
            yield Uncertainty(seconds[:-1], np.diff(seconds), part.bound, part.rms, part.doubtful)


def doubtful_share(
    timeline: Timeline, fetch: Fetch, method: Method, first: int, stop: int
) -> float:
    """Return about what share of the windows is doubtful, from a few of them."""
    size = timeline.description.window
    count = min(_SAMPLED_WINDOWS, _SAMPLED_WINDOWS * 512 // size, -(-(stop - first) // size))
    places, span = np.linspace(first, stop - 1, count, dtype=int), 1
    if method.learns:  # consecutive ones, as each costs a whole stretch
        places, span = (
            np.array([(first + stop) // 2]),
            count * size,
        )
    parts = [
        part.doubtful.any(axis=1)
        for at in places.tolist()
        for part in uncertainties(timeline, fetch, method, at, min(stop, at + span))
    ]
    return float(np.concatenate(parts).mean()) if parts else 0.0


def uncertainty(
    stream: bytes, method: str = "pnp", *, prior: PriorFile = None, run: int | None = None
) -> Uncertainty:
    """Return the error of each window and lead of what `decode` gives with these arguments."""
    if not isinstance(stream, bytes | bytearray | memoryview):
        raise ValueError("uncertainty takes a stream's bytes; read the .ecs file first")
    capture = Capture(bytes(stream))
    timeline, chosen = Part(run=run).timeline(capture.runs), choose_method(method, prior)
    timeline.check_size(timeline.length, capture.size)
    parts = list(uncertainties(timeline, capture.fetch, chosen, 0, timeline.length))
    if not parts:
        raise ValueError("the stream holds no ECG; check that it is whole")
    return Uncertainty._make(map(np.concatenate, zip(*parts, strict=True)))
