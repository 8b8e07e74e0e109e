"""Estimates a window's RMS error without the original, by predicting each row from the others.

That works only for random rows. The factors were fitted on the training records.
"""

import numpy as np

from ..kernels.arrays import FloatArray
from ..kernels.threads import one_blas_thread
from .gaussian import GaussianStep, in_unit, roughness, spread_of
from .patient import PatientSolver
from .pnp import PnpSolver
from .sensing import Measurements, Sensing

LEAST_ROWS_PER_SECOND = 28  # below this, a wrong ECG can fit all rows well
_LEAST_ROWS = 16  # in a window; fewer are too small a sample
_MOST_SHARE = 0.66  # of N; with more rows, the error lies where no row looks


def _held_out(step: GaussianStep, fs: float, alone: Measurements, window: FloatArray) -> float:
    """Return a window's held-out error under a Gaussian that is shaped like its result."""
    unit, flat = max(1e-6, float(np.ptp(window))), np.zeros(len(window))
    x, no_ensemble = window / unit, np.zeros((0, len(window)), np.float32)
    mean, spread = spread_of(x, flat, no_ensemble, roughness(x, fs, flat == 0), fs)
    spread = spread._replace(white=0.02 * spread.white, fine=0.5 * spread.fine)
    return unit * step.solve(in_unit(alone, unit), 0, mean, spread, rate=True)[1]


def rms_errors(
    solver: PnpSolver, sensing: Sensing, fs: float, batch: Measurements
) -> tuple[FloatArray, FloatArray]:
    """Return all windows but the first and the last, and each one's error: NaN if none is sound."""
    estimates, inner = solver.estimate(batch), Measurements._make(v[1:-1] for v in batch)
    if isinstance(solver, PatientSolver):
        windows, held_out = solver.learned(batch, estimates)
    else:
        windows, held_out = solver.refine(batch, estimates), np.full(len(inner.y), np.nan)
    rows, learned, step = (
        inner.received.sum(axis=1),
        np.isfinite(held_out),
        GaussianStep(sensing, fs),
    )
    least = max(_LEAST_ROWS, LEAST_ROWS_PER_SECOND * sensing.window / fs)
    sound = inner.usable & (least <= rows) & (rows <= _MOST_SHARE * sensing.window)
    with one_blas_thread():
        for w in np.flatnonzero(sound & ~learned):
            alone = Measurements._make(v[w : w + 1] for v in inner)
            held_out[w] = _held_out(step, fs, alone, windows[w])
    # A held-out row also holds its own quantiser's noise, which is no error of the ECG.
    noisy = np.minimum(1, (inner.noise / sensing.row_norm / (held_out + 1e-12)) ** 2)
    factor = np.where(learned, 1.08 - 0.6 * noisy, 0.82 - 0.25 * noisy)
    return windows, np.where(sound, factor * held_out, np.nan)
