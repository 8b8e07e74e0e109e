"""The classical denoisers of the paper's first table. Each `strength` is a multiple of σ."""

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import uniform_filter1d

from ...kernels.arrays import FloatArray


def total_variation(x: FloatArray, sigma: float, *, strength: float) -> FloatArray:
    """Minimise ½‖z - x‖² + λ Σ|zₙ - zₙ₋₁|, by majorisation-minimisation."""
    steps = np.diff(x)
    z, band = x, np.full((2, len(steps)), -1.0)
    for _ in range(40 if len(steps) > 1 else 0):
        band[1] = 2 + (np.abs(np.diff(z)) + 1e-4 * sigma) / (strength * sigma)
        z = x + np.diff(solveh_banded(band, steps), prepend=0, append=0)
    return z


def nonlocal_means(
    x: FloatArray, sigma: float, *, strength: float, patch: int, reach: int
) -> FloatArray:
    """Average samples within `reach` whose patches look alike, after Tracey and Miller."""
    total, weights = x.copy(), np.ones(len(x))
    for shift in range(1, min(reach + 1, len(x))):
        distance = uniform_filter1d((x[shift:] - x[:-shift]) ** 2, patch)
        weight = np.exp(-np.clip(distance / (2 * (strength * sigma) ** 2), 0, 100))
        total[shift:] += weight * x[:-shift]
        total[:-shift] += weight * x[shift:]
        weights[shift:] += weight
        weights[:-shift] += weight
    return total / weights


def wavelet_shrinkage(x: FloatArray, sigma: float, *, strength: float, wavelet: str) -> FloatArray:
    """Soft-threshold the details: the proximal map of their ℓ1 norm."""
    import pywt

    coarse, *details = pywt.wavedec(
        np.array(x), wavelet, level=min(4, pywt.dwt_max_level(len(x), wavelet))
    )
    shrunk = [np.sign(band) * np.maximum(np.abs(band) - strength * sigma, 0) for band in details]
    return pywt.waverec([coarse, *shrunk], wavelet)[: len(x)]
