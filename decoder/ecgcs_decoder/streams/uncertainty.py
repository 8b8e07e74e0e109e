"""How wrong each window of a run may be: its bound, or an estimate, and whether it is doubtful."""

from typing import NamedTuple

import numpy as np

from ecgcs_encoder.stream import ADAPTIVE, BLOCK

from ..kernels.arrays import BoolArray, FloatArray, IntArray
from ..packets.description import Description
from ..packets.groups import MEASURED
from ..recovery.patient.scope import has_room_to_gain
from ..recovery.sensing import LEAST_ROWS_PER_SECOND
from .coverage import Contents, States, window_bounds

# An estimate is doubtful above this share of the window's deviation, unless it is tiny.
_DOUBTFUL_SHARE, _HARMLESS_UV = 0.3, 25


class WindowErrors(NamedTuple):
    """The errors of some windows, which hold the samples from `first` up to `stop`.

    The other arrays have the shape (windows, channels). Errors are in µV, and NaN where unknown.
    """

    first: IntArray
    stop: IntArray
    bound: FloatArray
    rms: FloatArray
    doubtful: BoolArray

    def moved(self, samples: int) -> "WindowErrors":
        """Return them with so many samples added to their places."""
        return self._replace(first=self.first + samples, stop=self.stop + samples)

    def cut(self, first: int, stop: int) -> "WindowErrors":
        """Return those that lie between two samples, counted from the first of them."""
        kept = WindowErrors._make(a[(self.stop > first) & (self.first < stop)] for a in self)
        return kept._replace(first=kept.first.clip(first), stop=kept.stop.clip(0, stop)).moved(
            -first
        )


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
    d: Description,
    contents: Contents,
    states: States,
    assessed: BoolArray,
    rms_mv: FloatArray | None = None,
    mv: FloatArray | None = None,
) -> WindowErrors:
    """Return the errors of the `assessed` windows, given any estimates of them and their ECG.

    `contents` and `states` have a further window on each side.
    """
    bound = window_bounds(d, contents, states)[1:-1][assessed]
    rms = np.full(bound.shape, np.nan)
    doubtful = bound > (d.max_error_uv or 0)
    if rms_mv is not None and mv is not None:
        rms, deviation = 1000 * rms_mv[:, assessed].T, 1000 * mv[:, assessed].std(axis=2).T
        doubtful |= rms > np.maximum(_HARMLESS_UV, _DOUBTFUL_SHARE * deviation)
    if has_too_few_rows(d):
        doubtful |= (states[:, 1:-1][:, assessed] == MEASURED).any(axis=2).T
    first = np.flatnonzero(assessed) * d.window
    return WindowErrors(first, first + d.window, bound, rms, doubtful)
