"""Decodes the windows of a fixed matrix, and decides which samples can be trusted."""

from collections.abc import Sequence

import numpy as np

from ecgcs_encoder import stream

from ..kernels.arrays import BoolArray, FloatArray
from ..packets.description import Description
from ..packets.rows import Rows, read_rows
from ..recovery.methods import Method
from ..recovery.sensing import BlockSensing, Measurements, stream_sensing
from .spans import Estimates, Span

_BRIDGED_SECONDS = 0.02  # spread blocks: a longer stretch without a measurement is a gap


class FixedDecoder:
    """Decodes the windows of one run. It holds no state, so threads can share it."""

    def __init__(self, description: Description, method: Method) -> None:
        d = self.description = description
        self._sensing = stream_sensing(d.matrix, d.window, d.rows, d.seed)
        self._solver = None if d.is_raw else method.solver(self._sensing, d.fs)
        self._keeps_cells = d.matrix == stream.BLOCK and method.prior_kind == "pnp"
        # Half the rows still give a fair window, as do a fifth of N. Low DCT rows each carry
        # what no other does.
        half = min(d.rows / 2, d.window / 5) if d.matrix != stream.BLOCK else d.rows / 2
        self._needed = 0.75 * d.rows if d.matrix == stream.DCT else half
        self._bridged = int(_BRIDGED_SECONDS * d.fs) if d.spread > 1 and not d.is_raw else 0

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

    def finish(self, estimates: Estimates) -> Span:
        """Run the second pass. The first and the last window are context, and are not returned."""
        if self._solver is None:
            mv = estimates.mv[:, 1:-1].copy()
        else:
            batches = (self._measurements(estimates.rows, c) for c in range(len(estimates.mv)))
            mv = np.stack(list(map(self._solver.refine, batches, estimates.mv)))
            if self._keeps_cells:
                self._keep_in_cells(estimates.rows, mv)
        received, missing = estimates.rows.received[:, 1:-1], estimates.rows.missing[:, 1:-1]
        lost = ~self._trusted(received, missing) & ~missing
        mv[lost | missing] = np.nan
        thinned = ~self._complete(received, missing)[..., None] & ~lost & ~missing
        if isinstance(self._sensing, BlockSensing) and not self._bridged:
            thinned[:] = False
        return Span.of_windows(mv, lost, thinned)

    def rms_errors(self, windows: Sequence[bytes]) -> tuple[FloatArray, FloatArray]:
        """Return the estimated error of all windows but the outer two, and their deviation, in mV.

        The shape is (windows, channels). The error is NaN where no estimate is reliable.
        """
        from ..recovery.error_estimate import rms_errors
        from ..recovery.pnp.fixed import PnpSolver

        d, solver = self.description, self._solver
        errors, deviations = np.full((2, len(windows) - 2, len(d.leads)), np.nan)
        if d.matrix in stream.RANDOM_MATRICES and isinstance(solver, PnpSolver):
            rows = read_rows(d, windows)
            for c in range(len(d.leads)):
                batch = self._measurements(rows, c)
                mv, errors[:, c] = rms_errors(solver, self._sensing, d.fs, batch)
                deviations[:, c] = np.where(batch.usable[1:-1], mv.std(axis=1), np.nan)
        return errors, deviations

    def is_complete(self, packets: bytes) -> bool:
        """Say whether these are all the packets of a window."""
        rows = read_rows(self.description, [packets])
        return bool(self._complete(rows.received, rows.missing).all())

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
            usable=count > 0 if d.matrix == stream.BLOCK else count >= self._needed,
        )

    def _complete(self, received: BoolArray, missing: BoolArray) -> BoolArray:
        if isinstance(self._sensing, BlockSensing):
            measured = np.repeat(received, self._sensing.lengths, axis=-1)
        else:
            measured = np.asarray(received.all(axis=-1, keepdims=True))
        return np.asarray((measured | missing).all(axis=-1))

    def _trusted(self, received: BoolArray, missing: BoolArray) -> BoolArray:
        enough = (received.sum(axis=-1) >= self._needed)[..., None]
        if not isinstance(self._sensing, BlockSensing):
            return np.broadcast_to(enough, missing.shape)
        measured = np.repeat(received, self._sensing.lengths, axis=-1)
        if not self._bridged:
            return measured
        at = np.arange(measured.shape[-1])
        before = np.maximum.accumulate(np.where(measured, at, -1), axis=-1)
        backward = np.where(measured, at, len(at))[..., ::-1]
        after = np.minimum.accumulate(backward, axis=-1)[..., ::-1]
        return enough & (after - before - 1 <= self._bridged)
