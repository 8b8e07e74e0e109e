"""Windows between the decoder's two passes, and after them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..kernels.arrays import BoolArray, FloatArray
from ..packets.runs import Run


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
    """Finished windows, as arrays of shape (samples, channels)."""

    mv: FloatArray  # NaN in gaps
    lost: BoolArray  # gaps that the link caused, not the sensor
    thinned: BoolArray  # recovered from only some of the window's measurements

    def cut(self, first: int, stop: int) -> "Span":
        """Return some of its samples."""
        return Span(self.mv[first:stop], self.lost[first:stop], self.thinned[first:stop])

    @staticmethod
    def of_windows(*arrays: Any) -> "Span":
        """Make one from arrays of shape (channel, window, sample)."""
        return Span._make(array.reshape(len(array), -1).T for array in arrays)

    def excuse(self, run: Run, first: int) -> None:
        """Stop blaming the link where the sensor said that it measured nothing."""
        size = run.description.window
        for begins, ends, lead, stop_lead in run.silences:
            part = slice(max(0, begins * size - first), max(0, ends * size - first))
            self.lost[part, lead:stop_lead] = False
