"""Recovery by weighted ℓp minimisation: total variation, wavelets, and a learned wavelet.

All three minimise Σ wᵢ|sᵢ|ᵖ over x = Ψs that fit y, by iteratively reweighted least squares:

    qᵢ = (sᵢ² + ε²)^(1 - p/2) / wᵢ        s = QAᵀ(AQAᵀ + λI)⁻¹y        A = ΦΨ

with ε falling to a floor. Only Ψ, w and p differ.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ...kernels.arrays import FloatArray
from . import lifting

LEVELS = 5
_STEPS = 15
_MARGIN = 32  # a periodic transform may do as it likes here, so the window's ends need not meet


def _minimise(
    basis: FloatArray,
    y: FloatArray,
    ridge: float,
    atoms: FloatArray,
    weights: FloatArray,
    p: float,
    floor: float,
) -> FloatArray:
    sensing = basis @ atoms
    s = np.zeros(atoms.shape[1])
    for epsilon in np.geomspace(1, floor, _STEPS - 5).tolist() + [floor] * 5:
        spread = np.sqrt((s**2 + epsilon**2) ** (1 - p / 2) / weights)
        scaled = sensing * spread
        gram = scaled @ scaled.T + (1e-8 + ridge) * np.eye(len(y))
        s = spread * (
            cho_solve(cho_factor(gram, check_finite=False), y, check_finite=False) @ scaled
        )
    return atoms @ s


def total_variation(
    basis: FloatArray, y: FloatArray, noise: float, *, floor: float, noise_weight: float
) -> FloatArray:
    """Minimise the sum of |xₙ - xₙ₋₁|."""
    weights = np.ones(basis.shape[1])
    weights[0] = 1e-3  # the starting level is free
    return _minimise(basis, y, noise_weight * noise**2, np.tri(basis.shape[1]), weights, 1, floor)


def _length(window: int) -> int:
    return -(-(window + _MARGIN) >> LEVELS) << LEVELS


def _scale_weights(window: int, slope: float) -> FloatArray:
    """Weigh each finer band `2**slope` times more than the one before."""
    sizes = [_length(window) >> LEVELS] + [
        _length(window) >> level for level in range(LEVELS, 0, -1)
    ]
    return np.repeat(2.0 ** (slope * np.arange(-LEVELS, 1)), sizes)


@lru_cache(maxsize=4)
def _wavelet_atoms(window: int, name: str) -> FloatArray:
    import pywt

    length = _length(window)
    bands = np.split(np.eye(length), [length >> level for level in range(LEVELS, 0, -1)])
    return pywt.waverec(bands, name, "periodization", axis=0)[:window]


def weighted_wavelet(
    basis: FloatArray,
    y: FloatArray,
    noise: float,
    *,
    wavelet: str,
    slope: float,
    floor: float,
    noise_weight: float,
) -> FloatArray:
    """Minimise the wavelet coefficients' ℓ1 norm, weighted by scale, after Polania and Barner."""
    window = basis.shape[1]
    return _minimise(
        basis,
        y,
        noise_weight * noise**2,
        _wavelet_atoms(window, wavelet),
        _scale_weights(window, slope),
        1,
        floor,
    )


@lru_cache(maxsize=4)
def _ecglet_atoms(window: int, filters: tuple[tuple[float, ...], ...]) -> FloatArray:
    atoms = lifting.synthesise(np.eye(_length(window)), np.reshape(filters, (LEVELS, 2, -1)))
    return (atoms / np.linalg.norm(atoms, axis=0))[:window]


def ecglet(
    basis: FloatArray,
    y: FloatArray,
    noise: float,
    *,
    filters: list[list[float]],
    p: float,
    slope: float,
    floor: float,
    noise_weight: float,
) -> FloatArray:
    """Minimise a weighted ℓp norm, p < 1, in a wavelet learned from ECG, after Ansari and Gupta."""
    window = basis.shape[1]
    atoms = _ecglet_atoms(window, tuple(map(tuple, filters)))
    return _minimise(
        basis, y, noise_weight * noise**2, atoms, _scale_weights(window, slope), p, floor
    )
