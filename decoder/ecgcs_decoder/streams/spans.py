"""Windows between the decoder's two passes, and after them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..kernels.arrays import BoolArray, FloatArray
from ..packets.groups import MEASURED, NOT_MEASURED
from .coverage import States, by_sample
from .uncertainty import WindowErrors


class Estimates(NamedTuple):
    """Windows after the first pass. The first axes of every array are (channel, window)."""

    rows: Any  # the Rows or the Groups that arrived
    mv: FloatArray

    @staticmethod
    def join(parts: Sequence["Estimates"]) -> "Estimates":
        """Put consecutive windows together."""
        arrays = zip(*((*part.rows, part.mv) for part in parts), strict=True)
        *rows, mv = (np.concatenate(same, axis=1) for same in arrays)
        return Estimates(type(parts[0].rows)(*rows), mv)


class Span(NamedTuple):
    """Finished ECG, as arrays of shape (samples, channels)."""

    mv: FloatArray  # NaN in gaps
    states: States
    thinned: BoolArray  # recovered from only some of the window's measurements
    errors: WindowErrors | None = None  # of the windows that were assessed

    def cut(self, first: int, stop: int) -> "Span":
        """Return some of its samples."""
        errors = self.errors and self.errors.cut(first, stop)
        return Span(self.mv[first:stop], self.states[first:stop], self.thinned[first:stop], errors)

    @staticmethod
    def of_windows(
        mv: FloatArray, states: States, thinned: BoolArray, errors: WindowErrors | None
    ) -> "Span":
        """Make one from arrays of shape (channel, window, sample), and mark its gaps."""
        mv[states != MEASURED] = np.nan
        return Span(by_sample(mv), by_sample(states.copy()), by_sample(thinned), errors)

    @staticmethod
    def between_runs(samples: int, channels: int) -> "Span":
        """Return a gap in which the sensor was not running."""
        shape = (samples, channels)
        states = np.full(shape, NOT_MEASURED, np.uint8)
        return Span(np.full(shape, np.nan), states, np.zeros(shape, bool))
