"""How wrong each window of a run may be: its bound, or an estimate, and whether it is doubtful."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ecgcs_encoder.stream import ADAPTIVE, BLOCK, RANDOM_MATRICES

from ..kernels.arrays import BoolArray, FloatArray
from ..packets.description import Description
from ..packets.runs import Run
from ..recovery.methods import Method
from ..recovery.patient.scope import has_room_to_gain
from ..recovery.sensing import LEAST_ROWS_PER_SECOND
from .bounds import window_bounds
from .fixed import FixedDecoder
from .timeline import Fetch
from .windows import chunks_of

_CHUNK_WINDOWS = 64
# An estimate is doubtful above this share of the window's deviation, unless it is tiny.
_DOUBTFUL_SHARE, _HARMLESS_UV = 0.3, 25


class WindowErrors(NamedTuple):
    """For consecutive windows, in µV, of shape (windows, channels). NaN where unknown."""

    first: int
    bound: FloatArray
    rms: FloatArray
    doubtful: BoolArray


def has_too_few_rows(d: Description) -> bool:
    """Say whether a fixed matrix has so few rows that a wrong ECG can fit them all."""
    return (
        d.matrix != ADAPTIVE
        and d.rows < d.window
        and d.rows * d.fs < LEAST_ROWS_PER_SECOND * d.window
    )


def would_gain(d: Description) -> bool:
    """Say whether `patient` is likely to do clearly better than `pnp`."""
    return d.matrix not in (ADAPTIVE, BLOCK) and has_room_to_gain(
        1.4 * d.rows * d.fs / d.window, d.fs
    )


def window_errors(
    run: Run, fetch: Fetch, first: int, stop: int, method: Method
) -> Iterator[WindowErrors]:
    """Yield the errors of the windows from `first` up to `stop`."""
    d = run.description
    is_random = d.matrix in RANDOM_MATRICES
    for needed, own in chunks_of(
        run, method if is_random else Method(), first, stop, _CHUNK_WINDOWS
    ):
        bound = np.concatenate(list(window_bounds(run, fetch, own.start, own.stop)))
        rms, deviation = np.full((2, *bound.shape), np.nan)
        if is_random:
            both = FixedDecoder(d, method).rms_errors(fetch(run, needed.start - 1, needed.stop + 1))
            rms, deviation = (1000 * v[own.start - needed.start :][: len(own)] for v in both)
        doubtful = rms > np.maximum(_HARMLESS_UV, _DOUBTFUL_SHARE * deviation)
        doubtful |= bound > (d.max_error_uv or 0) + 1e-3
        if has_too_few_rows(d):
            doubtful[[bool(packets) for packets in fetch(run, own.start, own.stop)]] = True
        yield WindowErrors(own.start, bound, rms, doubtful)
