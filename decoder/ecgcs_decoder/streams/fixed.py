"""Decodes the windows of a fixed matrix."""

from collections.abc import Sequence

import numpy as np

from ecgcs_encoder import stream

from ..kernels.arrays import BoolArray, FloatArray
from ..packets.description import Description
from ..packets.groups import MEASURED
from ..packets.rows import Rows, read_rows
from ..recovery.methods import Method
from ..recovery.sensing import Measurements, stream_sensing
from .coverage import are_complete, bridged_samples, least_rows, sample_states
from .spans import Estimates, Span
from .uncertainty import window_errors


def block_means(d: Description, rows: Rows) -> FloatArray:
    """Return each sample as its block's mean, in counts; NaN where the block did not arrive."""
    lengths = np.diff(np.arange(d.rows + 1) * d.window // d.rows)
    means = np.where(rows.received, rows.y / lengths + rows.level[..., None], np.nan)
    return np.repeat(means * (1 << d.shift), lengths, axis=-1)


class FixedDecoder:
    """Decodes the windows of one run. It holds no state, so threads can share it."""

    def __init__(self, description: Description, method: Method) -> None:
        d = self.description = description
        self._sensing = stream_sensing(d.matrix, d.window, d.rows, d.seed)
        self._solver = None if d.is_raw else method.solver(self._sensing, d.fs)
        self._keeps_cells = d.matrix == stream.BLOCK and not d.is_raw and method.prior_kind == "pnp"
        self._estimates_errors = d.matrix in stream.RANDOM_MATRICES

    def estimate(self, windows: Sequence[bytes]) -> Estimates:
        """Run the first pass on the framed packets of each window."""
        rows = read_rows(self.description, windows)
        mv = np.empty(rows.missing.shape)
        for c, lead in enumerate(self.description.leads):
            if self._solver is None:
                mv[c] = (
                    self._counts(rows.y[c] + rows.level[c, :, None]) - lead.baseline
                ) / lead.gain
            else:
                mv[c] = self._solver.estimate(self._measurements(rows, c))
        return Estimates(rows, mv)

    def finish(self, estimates: Estimates, assessed: BoolArray | None = None) -> Span:
        """Run the second pass. The first and the last window are context, and are not returned.

        The span has the errors of the `assessed` ones among the others.
        """
        d, rows = self.description, estimates.rows
        mv, rms = self._refine(estimates, assessed)
        if self._keeps_cells:
            self._keep_in_cells(rows, mv)
        states = sample_states(d, rows)
        errors = None if assessed is None else window_errors(d, rows, states, assessed, rms, mv)
        thinned = ~are_complete(d, rows)[:, 1:-1, None] & (states[:, 1:-1] == MEASURED)
        if d.matrix == stream.BLOCK and not bridged_samples(d):  # a lost block is then a gap
            thinned[:] = False
        return Span.of_windows(mv, states[:, 1:-1], thinned, errors)

    def _refine(
        self, estimates: Estimates, assessed: BoolArray | None
    ) -> tuple[FloatArray, FloatArray]:
        """Return the inner windows, and their estimated RMS errors: NaN where there is none."""
        mv = estimates.mv[:, 1:-1].copy()
        rms = np.full(mv.shape[:2], np.nan)
        if self._solver is None:
            return mv, rms
        for c, first_pass in enumerate(estimates.mv):
            batch = self._measurements(estimates.rows, c)
            if assessed is not None and self._estimates_errors:
                from ..recovery.error_estimate import refine_with_errors

                mv[c], rms[c] = refine_with_errors(
                    self._solver, self._sensing, self.description.fs, batch, first_pass, assessed
                )
            else:
                mv[c] = self._solver.refine(batch, first_pass)
        return mv, rms

    def _keep_in_cells(self, rows: Rows, mv: FloatArray) -> None:
        """Move each block until its sum is one that the encoder would have rounded as it did."""
        d, edges = self.description, np.asarray(self._sensing.edges)
        lengths = np.diff(edges)
        for c, lead in enumerate(d.leads):
            batch = self._measurements(rows, c)
            sums = np.add.reduceat(mv[c] - batch.level[1:-1, None], edges[:-1], axis=1)
            error = np.where(batch.received[1:-1], sums - batch.y[1:-1], 0)
            half = np.floor(rows.step[c, 1:-1, None] * 7 / 16) * (1 << d.shift) / abs(lead.gain)
            mv[c] -= np.repeat((error - np.clip(error, -half, half)) / lengths, lengths, axis=1)

    def _counts(self, shifted: FloatArray) -> FloatArray:
        """Undo the encoder's shift, which rounds down."""
        unit = 1 << self.description.shift
        return shifted * unit + (unit - 1) / 2

    def _measurements(self, rows: Rows, c: int) -> Measurements:
        d, lead = self.description, self.description.leads[c]
        mv_per_count = (1 << d.shift) / lead.gain
        count = rows.received[c].sum(axis=1)
        return Measurements(
            y=rows.y[c] * mv_per_count,
            received=rows.received[c],
            level=(self._counts(rows.level[c]) - lead.baseline) / lead.gain,
            noise=np.sqrt(np.maximum(rows.step[c] ** 2 - 1, 0) / 12) * abs(mv_per_count),
            usable=count > 0 if d.matrix == stream.BLOCK else count >= least_rows(d),
        )
