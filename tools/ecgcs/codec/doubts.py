"""How far a decoded ECG can be trusted, judged without the original."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcs_decoder import Capture, Method, Timeline, WindowErrors, accounts_of, count_jobs
from ecgcs_encoder.stream import RANDOM_MATRICES

from ..recording import FloatArray
from .decoding import PriorFile, choose_method
from .opening import Part, timeline_source

_SAMPLED_SAMPLES = 24 * 512  # an estimated error takes time, so a summary rests on about this many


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


def _has_estimates(timeline: Timeline) -> bool:
    return any(s.run.description.matrix in RANDOM_MATRICES for s in timeline.segments)


class Assessment:
    """Sums up the windows' errors as they are decoded, and passes all to `report`, if given."""

    def __init__(self, report: Callable[[Uncertainty], None] | None = None) -> None:
        self._report = report
        self._windows = self._doubtful = 0
        self._largest_uv, self._is_bounded, self._fs = np.nan, False, 1.0

    def begin(self, timeline: Timeline, samples: int) -> int:
        """See `Assessor`."""
        self._fs = timeline.fs
        self._is_bounded = all(
            s.run.description.max_error_uv is not None for s in timeline.segments
        )
        is_sampled = _has_estimates(timeline) and not self._report
        return max(1, samples // _SAMPLED_SAMPLES) if is_sampled else 1

    def take(self, errors: WindowErrors) -> None:
        """See `Assessor`."""
        self._windows += len(errors.doubtful)
        self._doubtful += int(errors.doubtful.any(axis=1).sum())
        self._largest_uv = np.fmax.reduce(errors.bound, axis=None, initial=self._largest_uv)
        if self._report:
            seconds = errors.first / self._fs, (errors.stop - errors.first) / self._fs
            self._report(Uncertainty(*seconds, errors.bound, errors.rms, errors.doubtful))

    @property
    def doubtful_share(self) -> float:
        """The share of the assessed windows that is doubtful."""
        return self._doubtful / max(1, self._windows)

    @property
    def max_error_uv(self) -> float | None:
        """The bound that holds for all that was decoded, if there is one."""
        return float(self._largest_uv) if self._is_bounded and self._largest_uv >= 0 else None


def uncertainty(
    stream: bytes, method: str = "pnp", *, prior: PriorFile = None, run: int | None = None
) -> Uncertainty:
    """Return the error of each window and lead of what `decode` gives with these arguments."""
    if not isinstance(stream, bytes | bytearray | memoryview):
        raise ValueError("uncertainty takes a stream's bytes; read the .ecs file first")
    capture = Capture(bytes(stream))
    timeline = Part(run=run).timeline(accounts_of(capture.runs, capture))
    chosen = choose_method(method, prior)
    chosen = chosen if _has_estimates(timeline) else Method()  # a bound holds for any method
    parts: list[Uncertainty] = []
    assessment = Assessment(parts.append)
    source = timeline_source(timeline, capture.size, chosen, count_jobs(None), True, assessment)
    for _ in source.blocks():  # the errors come with the ECG
        pass
    if not parts:
        raise ValueError("the stream holds no ECG; check that it is whole")
    return Uncertainty._make(map(np.concatenate, zip(*parts, strict=True)))
