"""Block sparse Bayesian learning, after Zhang and Rao.

Block i of x is Gaussian with covariance γᵢB, where B is that of a first-order autoregression
whose coefficient all blocks share. With S = λI + Σᵢ γᵢ ΦᵢBΦᵢᵀ and Hᵢ = ΦᵢᵀS⁻¹Φᵢ,

    μᵢ = γᵢ B ΦᵢᵀS⁻¹y        Σᵢ = γᵢB - γᵢ² B Hᵢ B
    EM:  γᵢ ← tr(B⁻¹(Σᵢ + μᵢμᵢᵀ)) / d        BO:  γᵢ ← √(μᵢᵀB⁻¹μᵢ / tr(HᵢB))

No block is pruned, as an ECG is nowhere zero.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular, toeplitz

from ...kernels.arrays import FloatArray


def recover(
    basis: FloatArray,
    y: FloatArray,
    noise: float,
    *,
    bound: bool,
    block: int,
    steps: int,
    correlation_limit: float,
    noise_weight: float,
) -> FloatArray:
    """Return the posterior mean after learning γ and B, by bound optimisation or by EM."""
    rows, window = basis.shape
    blocks = np.pad(basis, ((0, 0), (0, -window % block))).reshape(rows, -1, block)
    gamma, correlation = np.ones(blocks.shape[1]), 0.9
    ridge = (1e-8 + noise_weight * noise**2) * np.eye(rows)
    for _ in range(steps):
        # In the coordinates x = Lz, with B = LLᵀ, each block's prior is white.
        root = cholesky(toeplitz(correlation ** np.arange(block)), lower=True)
        sensing = (
            (blocks.reshape(-1, block) @ root).reshape(blocks.shape) * np.sqrt(gamma)[:, None]
        ).reshape(rows, -1)
        factor = cholesky(sensing @ sensing.T + ridge, lower=True, check_finite=False)
        white = solve_triangular(
            factor, np.column_stack([sensing, y]), lower=True, check_finite=False
        )
        z = (white[:, -1] @ white[:, :-1]).reshape(-1, block)
        explained = white[:, :-1].reshape(-1, block)
        traces = (explained**2).reshape(blocks.shape).sum(axis=(0, 2))
        x = (z * np.sqrt(gamma)[:, None]) @ root.T

        second = root @ (len(gamma) * np.eye(block) - explained.T @ explained + z.T @ z) @ root.T
        correlation = float(
            np.clip(np.diag(second, 1).mean() / np.diag(second).mean(), 0, correlation_limit)
        )
        energy = (z**2).sum(axis=1)
        growth = (
            np.sqrt(energy / np.maximum(traces, 1e-12))
            if bound
            else (block - traces + energy) / block
        )
        gamma = np.clip(gamma * growth, 1e-8, 1e5)
    return x.ravel()[:window]
