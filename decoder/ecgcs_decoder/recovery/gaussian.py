"""The data step under a Gaussian whose covariance C changes along the ECG.

    G = Φ C Φᵀ + ν² I        z = G⁻¹ (y - Φ mean)        x = mean + C Φᵀ z

    C[i, j] = Σₖ Eₖ[i] Eₖ[j] taper(i - j) + a[i] a[j] fine(i - j) + m[i] m[j] mid(i - j)
              + slow(i - j) + white δ(i - j)

The rows of E say how similar beats differ from their mean. `taper`, `fine`, `mid` and `slow` are
correlations that fall off with the lag, and a and m are the local amplitudes of two of them.

Each term is positive semidefinite, so without noise x is the projection onto Φx = y in the norm
of C⁻¹. zᵢ / G⁻¹ᵢᵢ is the error made in predicting row i from the others, which for random rows
tells the error of x. Signals are in units of a QRS complex's height.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from ..kernels.arrays import LANES, BoolArray, Float32Array, FloatArray, IntArray, aligned, padded
from ..kernels.compiling import kernel, subkernel
from ..kernels.simd import add, fma, load, mul, splat, spread, store
from .sensing import Measurements, Sensing

_TAPER_S, _FINE_S, _MID_S, _SLOW_S = 0.44, 0.0045, 0.033, 0.33
_ENSEMBLE_SHARE, _SLOW_POWER = 0.5, 5e-4


def blur(x: FloatArray, sigma: float) -> FloatArray:
    """Smooth by about a Gaussian of `sigma` samples."""
    if sigma < 4:
        return np.asarray(gaussian_filter1d(x, sigma))
    for _ in range(3):
        x = uniform_filter1d(x, 2 * round(sigma - 0.5) + 1)
    return x


def height_of(windows: FloatArray, fs: float) -> float:
    """Return the usual swing within two seconds, from consecutive windows."""
    x = windows.ravel()
    pieces = np.array_split(x, max(1, int(len(x) / fs / 2)))
    return max(1e-9, float(np.median([np.ptp(piece) for piece in pieces])))


class Covariance(NamedTuple):
    """The terms of C along consecutive windows: E, a, m and the white noise's power."""

    ensemble: Float32Array
    fine: FloatArray
    mid: FloatArray
    white: FloatArray


def in_unit(batch: Measurements, unit: float) -> Measurements:
    """Return the measurements of a signal that was divided by `unit`."""
    return batch._replace(y=batch.y / unit, level=batch.level / unit, noise=batch.noise / unit)


class Roughness(NamedTuple):
    """The power of a signal's fast part."""

    local: FloatArray  # at each sample
    usual: FloatArray  # over the seconds around it, without the peaks


def roughness(x: FloatArray, fs: float, known: BoolArray) -> Roughness:
    """Return the roughness of `x`. A peak is what stands far above the `known` samples' median."""
    local = np.maximum(blur((x - blur(x, 0.033 * fs)) ** 2, 0.022 * fs), 0)
    without_peaks = np.minimum(local, 8 * np.median(local[known][::8]))
    return Roughness(local, np.maximum(blur(without_peaks, 0.55 * fs), 4e-6))


def gaussian_around(
    x: FloatArray, template: FloatArray, ensemble: Float32Array, residual: Roughness, fs: float
) -> tuple[FloatArray, Covariance]:
    """Return the mean and the covariance. `residual` is the roughness of x - template."""
    slow = blur(x - template, 0.167 * fs)
    jitter = blur((0.00083 * fs * np.gradient(template)) ** 2, 0.008 * fs)
    fine = 0.4 * (residual.local + residual.usual) + jitter
    mid = 0.3 * blur((x - template - slow) ** 2, 0.055 * fs)
    return template + slow, Covariance(
        ensemble, np.abs(fine) ** 0.5, np.abs(mid) ** 0.5, 0.6 * residual.usual
    )


@subkernel
def _add_entries(
    sums: object,
    terms: Float32Array,
    lags: Float32Array,
    i: int,
    j: int,
    rows: IntArray,
    out: Float32Array,
) -> None:
    """Complete 16 entries of C from [i, j] on, given their `sums` over E, and add them to `out`."""
    size, count = terms.shape[1], len(terms)
    lag = size + j - i
    c = fma(sums, load(lags, lag), load(lags, 6 * size + lag))
    a, m = (count - 2) * size, (count - 1) * size
    c = fma(mul(spread(terms, a + i), load(terms, a + j)), load(lags, 2 * size + lag), c)
    c = fma(mul(spread(terms, m + i), load(terms, m + j)), load(lags, 4 * size + lag), c)
    for n in range(rows.shape[1]):
        store(out, rows[i, n] * size + j, add(c, load(out, rows[i, n] * size + j)))


@kernel
def _add_covariance(
    terms: Float32Array, lags: Float32Array, reach: int, rows: IntArray, out: Float32Array
) -> None:
    """Add row i of C, less its white part, to each of `out[rows[i]]`.

    `terms` holds E, a and m in rows. Beyond `reach`, the taper is 0.
    """
    size = terms.shape[1]
    for j in range(0, size, 2 * LANES):
        for i in range(0, size, 4):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(0)
            for k in range(len(terms) - 2 if -reach - 2 * LANES < j - i < reach + 4 else 0):
                a, b = load(terms, k * size + j), load(terms, k * size + j + LANES)
                u = spread(terms, k * size + i)
                a0, b0 = fma(u, a, a0), fma(u, b, b0)
                u = spread(terms, k * size + i + 1)
                a1, b1 = fma(u, a, a1), fma(u, b, b1)
                u = spread(terms, k * size + i + 2)
                a2, b2 = fma(u, a, a2), fma(u, b, b2)
                u = spread(terms, k * size + i + 3)
                a3, b3 = fma(u, a, a3), fma(u, b, b3)
            for row, (a, b) in enumerate(((a0, b0), (a1, b1), (a2, b2), (a3, b3))):
                _add_entries(a, terms, lags, i + row, j, rows, out)
                _add_entries(b, terms, lags, i + row, j + LANES, rows, out)


def matern(lags: FloatArray, width: float) -> FloatArray:
    """Return a correlation that falls smoothly with the lag."""
    return np.asarray((1 + np.abs(lags) / width) * np.exp(-np.abs(lags) / width))


class GaussianStep:
    """The step for one matrix and rate."""

    def __init__(self, sensing: Sensing, fs: float) -> None:
        self._sensing, size = sensing, padded(sensing.window, 2 * LANES)
        self._phi, self._ones = _layout_of(sensing)
        lags, self._reach = np.arange(-size, size, dtype=float), max(1, round(_TAPER_S * fs))
        near = np.minimum(1, np.abs(lags) / self._reach)
        taper = _ENSEMBLE_SHARE * (1 - near) ** 4 * (1 + 4 * near)  # Wendland's, which is definite
        rest = (matern(lags, width * fs) for width in (_FINE_S, _MID_S))
        table = np.stack([taper, *rest, _SLOW_POWER * matern(lags, _SLOW_S * fs)])
        self._lags = aligned(np.where(table > 1e-12, table, 0))  # subnormal numbers are slow

    def solve(
        self,
        batch: Measurements,
        w: int,
        means: FloatArray,
        covariance: Covariance,
        cross_validate: bool = False,
    ) -> tuple[FloatArray, float]:
        """Return window `w`, and its leave-one-out RMS error: NaN without `cross_validate`."""
        window, rows = self._sensing.window, batch.received[w]
        part, size = slice(w * window, (w + 1) * window), self._phi.shape[1]
        terms = np.zeros((len(covariance.ensemble) + 2, size), np.float32)
        terms[:-2, :window] = covariance.ensemble[:, part]
        terms[-2:, :window] = covariance.fine[part], covariance.mid[part]
        is_sparse = len(self._ones) > 0
        cross = np.zeros((len(self._phi) + 1 if is_sparse else size, size), np.float32)
        targets = self._ones if is_sparse else np.arange(size)[:, None]
        _add_covariance(terms, self._lags, self._reach, targets, cross)
        cross = cross[:-1] if is_sparse else self._phi @ cross
        cross += np.float32(covariance.white[part].mean()) * self._phi
        phi, cross = (self._phi, cross) if rows.all() else (self._phi[rows], cross[rows])
        gram = (cross @ phi.T).astype(float)
        gram.ravel()[:: len(gram) + 1] += batch.noise[w] ** 2 + 1e-5 * gram.diagonal().mean()
        factor = cho_factor(gram, check_finite=False)
        mean = means[part]
        z = cho_solve(
            factor,
            (batch.y[w] - self._sensing.phi @ (mean - batch.level[w]))[rows],
            check_finite=False,
        )
        x = mean + (z @ cross)[:window]
        if not cross_validate:
            return x, np.nan
        held_out = z / np.diag(cho_solve(factor, np.eye(len(z)), check_finite=False))
        return x, float(np.sqrt(np.mean(held_out**2))) / self._sensing.row_norm


@lru_cache(maxsize=16)
def _layout_of(sensing: Sensing) -> tuple[Float32Array, IntArray]:
    """Return Φ in padded rows and, if each column is equally many ones, their rows."""
    phi, ones = aligned(sensing.phi, 2 * LANES), sensing.phi.sum(axis=0)
    if not np.isin(sensing.phi, (0, 1)).all() or np.ptp(ones) or ones[0] > 8:
        return phi, np.zeros((0, 0), np.int64)
    rows = np.full((phi.shape[1], int(ones[0])), len(phi))  # the padding goes to a spare row
    rows[: sensing.window] = np.nonzero(sensing.phi.T)[1].reshape(sensing.window, -1)
    return phi, rows
