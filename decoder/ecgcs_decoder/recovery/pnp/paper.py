"""The method of Unni, Gavaskar and Chaudhury, as published.

    xₖ₊₁ = W ( xₖ - γ Φᵀ(Φxₖ - y) )
    W    = (1/P) sumᵢ Pᵢᵀ ( sumⱼ βⱼᵢ Cⱼ ) Pᵢ        Cⱼ = Σⱼ (Σⱼ + σ²I)⁻¹
    βⱼᵢ  ∝ αⱼ N(Pᵢz; μⱼ, Σⱼ + σ²I)

`iterate` is that loop. Φ has orthonormal rows, γ is the step size, and Pᵢ takes the circular patch
of P samples at i. The denoiser W is made of K Gaussians, with weights αⱼ, means μⱼ and covariances
Σⱼ. The weights β follow the iterate for T steps, and are then frozen at those of x_T. W is stored
by its 2P - 1 diagonals.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import LANES, Float32Array, FloatArray, aligned
from ...kernels.compiling import kernel
from ...kernels.simd import fma, load, splat, spread, store, total
from ...kernels.threads import one_blas_thread
from ...priors.mixture import Prior
from ..projection import add_row, dot_row

GAMMA = 1.9
FREEZE_AFTER = 20  # T
STEPS = 150


class Filters(NamedTuple):
    """A prior at one noise level. Rows are padded to whole vectors."""

    whiten: Float32Array  # (K, P, P): u ↦ (Σⱼ + σ²I)^-½ u
    centre: Float32Array  # (K, P): minus that, of μⱼ
    bias: Float32Array  # (K,)
    wiener: Float32Array  # (K, P, P): Cⱼ / P


@kernel
def iterate(
    filters: Filters,
    phi: Float32Array,
    y: Float32Array,
    x: Float32Array,
    freeze_after: int,
    moves: FloatArray,
) -> Float32Array:
    """Take `len(moves)` steps from `x`, and record ‖xₖ₊₁ - xₖ‖ for each.

    `freeze_after` is the paper's T.
    """
    window, patch = len(x), filters.wiener.shape[1]
    band = np.zeros((0, 0), np.float32)
    for step in range(len(moves)):
        # z = x - γ Φᵀ(Φx - y)
        padded_x = _wrap(x, 0, phi.shape[1] - window)
        z = padded_x.copy()
        for row in range(len(phi)):
            add_row(phi, row, GAMMA * (y[row] - dot_row(phi, row, padded_x, 0)), z)

        # x = W z
        if step <= freeze_after:
            band = diagonals(
                filters, patch_weights(filters, z[:window] if step < freeze_after else x)
            )
        new = apply_band(band, patch, z[:window])

        moves[step] = 0
        for j in range(window):
            moves[step] += (new[j] - x[j]) ** 2
        moves[step] = np.sqrt(moves[step])
        x = new
    return x


def choose_sigma(share_of_rows: float, noise_mv: float) -> float:
    """Return σ in mV from M/N and the measurements' noise; the paper leaves it open."""
    return float(np.hypot(np.interp(share_of_rows, [0.25, 0.5, 1.0], [0.08, 0.02, 0.01]), noise_mv))


@lru_cache(maxsize=16)
def prepare_filters(prior: Prior, sigma: float) -> Filters:
    """Compute everything that depends on σ alone."""
    with one_blas_thread():
        variances, axes = np.linalg.eigh(prior.covariances)
    variances = np.maximum(variances, 0)[:, None, :]
    noisy = variances + sigma**2
    whiten = axes / np.sqrt(noisy)
    wiener = np.einsum("kir,kjr->kij", axes * variances / noisy, axes)
    return Filters(
        aligned(whiten, LANES),
        aligned(-np.einsum("ki,kir->kr", prior.means, whiten), LANES),
        aligned(np.log(prior.weights) - np.log(noisy).sum(axis=(1, 2)) / 2),
        aligned(wiener / prior.means.shape[1], LANES),
    )


@kernel
def _wrap(z: Float32Array, before: int, after: int) -> Float32Array:
    out = np.empty(before + len(z) + after, np.float32)
    for j in range(len(out)):
        out[j] = z[(j - before) % len(z)]
    return out


@kernel
def patch_weights(filters: Filters, z: Float32Array) -> Float32Array:
    """Return β, of shape (N, K)."""
    count, patch, width = filters.whiten.shape
    wrapped = _wrap(z, 0, patch)
    weights = np.empty((len(z), count), np.float32)
    for i in range(len(z)):
        best = -np.inf
        for k in range(count):
            distance = splat(0)
            for r in range(0, width, LANES):
                white = load(filters.centre, k * width + r)
                for j in range(patch):
                    axis = load(filters.whiten, (k * patch + j) * width + r)
                    white = fma(spread(wrapped, i + j), axis, white)
                distance = fma(white, white, distance)
            weights[i, k] = filters.bias[k] - total(distance) / 2
            best = max(best, weights[i, k])
        mass = 0.0
        for k in range(count):
            # Below e⁻²⁰ a weight is lost in float32 anyway.
            weights[i, k] = np.exp(weights[i, k] - best) if weights[i, k] > best - 20 else 0
            mass += weights[i, k]
        for k in range(count):
            weights[i, k] /= mass
    return weights


@kernel
def diagonals(filters: Filters, weights: Float32Array) -> Float32Array:
    """Return W as a band: entry [n, d] multiplies sample n + d - (P - 1), circularly."""
    count, patch, width = filters.wiener.shape
    band = np.zeros((len(weights), 2 * width), np.float32)
    for i in range(len(weights)):
        for row in range(patch):
            at = (i + row) % len(weights) * 2 * width + patch - 1 - row
            for j in range(0, width, LANES):
                entries = load(band, at + j)
                for k in range(count):
                    if weights[i, k]:
                        wiener = load(filters.wiener, (k * patch + row) * width + j)
                        entries = fma(spread(weights, i * count + k), wiener, entries)
                store(band, at + j, entries)
    return band


@kernel
def apply_band(band: Float32Array, patch: int, z: Float32Array) -> Float32Array:
    """Return Wz."""
    wrapped = _wrap(z, patch - 1, band.shape[1])
    x = np.empty(len(z), np.float32)
    for n in range(len(z)):
        x[n] = dot_row(band, n, wrapped, n)
    return x


def recover(
    prior: Prior, phi: FloatArray, y: FloatArray, noise_mv: float, freeze_after: int = FREEZE_AFTER
) -> tuple[FloatArray, FloatArray]:
    """Return x from y = phi @ x, starting at Φᵀy, and how far each step moved it."""
    filters = prepare_filters(prior, choose_sigma(len(phi) / phi.shape[1], noise_mv))
    moves = np.zeros(STEPS)
    x = iterate(filters, aligned(phi, 2 * LANES), aligned(y), aligned(y @ phi), freeze_after, moves)
    return x.astype(float), moves


def denoise(prior: Prior, x: FloatArray, sigma: float) -> FloatArray:
    """Return the paper's D(x): one pass of the denoiser, with weights from `x` itself."""
    filters, z = prepare_filters(prior, sigma), aligned(x)
    band = diagonals(filters, patch_weights(filters, z))
    return apply_band(band, prior.means.shape[1], z).astype(float)
