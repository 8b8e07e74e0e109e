"""Estimates a window's RMS error without the original, by leave-one-out cross-validation.

Each row is predicted from the others. That works only for random rows, which sample the error
evenly. The factors were fitted on the training records.
"""

import numpy as np

from ..kernels.arrays import BoolArray, FloatArray
from ..kernels.threads import one_blas_thread
from .gaussian import GaussianStep, gaussian_around, in_unit, roughness
from .methods import Solver
from .patient.solver import PatientSolver
from .pnp.fixed import PnpSolver
from .sensing import LEAST_ROWS_PER_SECOND, Measurements, Sensing

_LEAST_ROWS = 16  # in a window; fewer are too small a sample
_MOST_SHARE = 0.66  # of N; with more rows, the error lies where no row looks


def _held_out(step: GaussianStep, fs: float, alone: Measurements, window: FloatArray) -> float:
    """Return a window's held-out error under a Gaussian that is shaped like its result."""
    unit, flat = max(1e-6, float(np.ptp(window))), np.zeros(len(window))
    x, no_ensemble = window / unit, np.zeros((0, len(window)), np.float32)
    mean, covariance = gaussian_around(x, flat, no_ensemble, roughness(x, fs, flat == 0), fs)
    covariance = covariance._replace(white=0.02 * covariance.white, fine=0.5 * covariance.fine)
    return unit * step.solve(in_unit(alone, unit), 0, mean, covariance, cross_validate=True)[1]


def refine_with_errors(
    solver: Solver,
    sensing: Sensing,
    fs: float,
    batch: Measurements,
    estimates: FloatArray,
    assessed: BoolArray,
) -> tuple[FloatArray, FloatArray]:
    """Return what `solver.refine` does, and each `assessed` window's error: NaN if unreliable."""
    inner = Measurements._make(v[1:-1] for v in batch)
    if isinstance(solver, PatientSolver):
        windows, held_out = solver.learned(batch, estimates)
    else:
        windows, held_out = solver.refine(batch, estimates), np.full(len(inner.y), np.nan)
    if not isinstance(solver, PnpSolver):  # the factors below hold for no other method
        return windows, held_out
    rows, learned = inner.received.sum(axis=1), np.isfinite(held_out)
    step = GaussianStep(sensing, fs)
    least = max(_LEAST_ROWS, LEAST_ROWS_PER_SECOND * sensing.window / fs)
    reliable = assessed & inner.usable & (least <= rows) & (rows <= _MOST_SHARE * sensing.window)
    with one_blas_thread():
        for w in np.flatnonzero(reliable & ~learned):
            alone = Measurements._make(v[w : w + 1] for v in inner)
            held_out[w] = _held_out(step, fs, alone, windows[w])
    # A held-out row also holds its own quantiser's noise, which is no error of the ECG.
    noisy = np.minimum(1, (inner.noise / sensing.row_norm / (held_out + 1e-12)) ** 2)
    factor = np.where(learned, 1.08 - 0.6 * noisy, 0.82 - 0.25 * noisy)
    return windows, np.where(reliable, factor * held_out, np.nan)
