"""The denoiser D of the default method: Wiener filters under a mixture of Gaussians.

The prior has components of weight αₖ and covariance Σₖ = Uₖ diag(λₖ) Uₖᵀ. A patch u of the signal
z, at noise level σ, has

    score   sₖ = log αₖ - ½ Σᵣ [ (Uₖᵀu)ᵣ² / (λₖᵣ + σ²) + log(λₖᵣ + σ²) ]
    weight  βₖ ∝ exp(sₖ)
    noise   n  = Σₖ βₖ Uₖ diag(σ² / (λₖ + σ²)) Uₖᵀ u

and the denoised signal is z minus the overlap-added noise of its patches. The constant
direction is left out of both sums, so a patch keeps its mean. Scores use each component's
leading axes exactly, and the average variance for the rest.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from ..kernels.arrays import LANES, Float32Array, FloatArray, IntArray, aligned, padded
from ..kernels.compiling import kernel, subkernel
from ..kernels.simd import (
    add,
    fma,
    largest,
    load,
    maximum,
    mul,
    splat,
    spread,
    store,
    total,
    where_positive,
)
from ..kernels.threads import one_blas_thread
from ..priors.mixture import Prior

# σ is rounded to one of these, so that no step computes a logarithm for each component.
_SIGMAS_PER_OCTAVE = 6
_SIGMA_COUNT = 80
SIGMAS = 2.0 ** (1 - np.arange(_SIGMA_COUNT) / _SIGMAS_PER_OCTAVE)

# PnP divides a window by this share of its standard deviation, so σ has no unit. Below 1, the
# signal looks larger to the prior, which then allows sharper beats.
SCALE_SHARE = 0.7
HANN_TAPER, FLAT_TAPER = range(2)  # the rows of Mixture.tapers
_GOLDEN_SECTION = 0.381966  # its multiples spread evenly over a stride


class Mixture(NamedTuple):
    """A prior, laid out for the kernels. K is padded to whole vectors."""

    leading: Float32Array  # (K / 16, rank, P, 16): the leading axes, a component in each lane
    axes: Float32Array  # (K, P, P): Uₖ
    axes_t: Float32Array  # (K, P, P): Uₖᵀ
    precision: Float32Array  # (σ, rank, K): what a squared coefficient adds to the score
    energy: Float32Array  # (σ, K): what the patch's energy adds
    bias: Float32Array  # (σ, K): the rest of the score
    gain: Float32Array  # (σ, K, P): the Wiener gain λ / (λ + σ²)
    tapers: Float32Array  # (2, P): Hann and flat, each of sum 1


class Grid(NamedTuple):
    """Where the patches of one step start, in a signal with a margin of P at each end."""

    first: int
    stride: int
    size: int


class Scratch(NamedTuple):
    """Working memory for one signal."""

    patches: Float32Array  # each less its mean
    scores: Float32Array  # (patch, K): sₖ, and then βₖ
    coefficients: Float32Array  # of the patch in hand, along one component's axes
    change: Float32Array  # what the filter adds to the patch in hand
    chosen: IntArray  # the components whose weight is not 0


@lru_cache(maxsize=16)
def prepare_mixture(prior: Prior) -> Mixture:
    """Diagonalise a prior and tabulate it for every noise level."""
    count, patch = prior.means.shape
    rank = 8 if patch <= 32 else 12
    mean_free = helmert(patch)
    with one_blas_thread():
        variances, axes = np.linalg.eigh(mean_free @ prior.covariances @ mean_free.T)
        axes = mean_free.T @ axes[:, :, ::-1]
    variances = np.maximum(variances[:, ::-1], 1e-7)
    spare = padded(count) - count
    axes = np.pad(axes, ((0, spare), (0, 0), (0, 1)))
    noisy = np.pad(variances, ((0, spare), (0, 0)), constant_values=1) + SIGMAS[:, None, None] ** 2
    rest = noisy[:, :, rank:].mean(axis=2)
    log_size = np.log(noisy[:, :, :rank]).sum(axis=2) + (patch - 1 - rank) * np.log(rest)
    log_weights = np.pad(np.log(prior.weights), (0, spare), constant_values=-1e30)
    hann = np.sin(np.pi * (np.arange(patch) + 0.5) / patch) ** 2
    return Mixture(
        leading=aligned(axes[:, :, :rank].reshape(-1, LANES, patch, rank).transpose(0, 3, 2, 1)),
        axes=aligned(axes),
        axes_t=aligned(axes.transpose(0, 2, 1)),
        precision=aligned(-0.5 * (1 / noisy[:, :, :rank] - 1 / rest[..., None]).transpose(0, 2, 1)),
        energy=aligned(-0.5 / rest),
        bias=aligned(log_weights - 0.5 * log_size),
        gain=aligned(1 - SIGMAS[:, None, None] ** 2 / noisy, LANES),
        tapers=aligned(np.stack([hann / hann.sum(), np.full(patch, 1 / patch)])),
    )


@kernel
def make_scratch(mixture: Mixture, length: int) -> Scratch:
    """Allocate for a signal of `length` samples, margins included."""
    count, patch, _ = mixture.axes.shape
    most = 4 * length // patch + 8
    return Scratch(
        np.zeros((most, patch), np.float32),
        np.zeros((most, count), np.float32),
        np.zeros(patch, np.float32),
        np.zeros(patch, np.float32),
        np.zeros(count + 1, np.int64),
    )


@subkernel
def sigma_index_of(sigma: float) -> int:
    """Return the index of the nearest noise level in SIGMAS."""
    index = (1 - np.log2(sigma)) * _SIGMAS_PER_OCTAVE + 0.5
    return int(min(index, _SIGMA_COUNT - 1)) if index > 0 else 0


@subkernel
def grid_for(length: int, patch: int, overlap: int, step: int) -> Grid:
    """Cover each inner sample with `overlap` patches, shifted anew for each step."""
    stride = patch // overlap
    first = 1 + int((step * _GOLDEN_SECTION) % 1 * stride)
    return Grid(first, stride, (length - patch - first + stride - 1) // stride)


@subkernel
def _cut_patch(z: Float32Array, grid: Grid, i: int, patches: Float32Array) -> float:
    """Set `patches[i]` to a patch of `z` less its mean; return its energy."""
    at, patch = grid.first + i * grid.stride, patches.shape[1]
    level = energy = splat(0)
    for j in range(0, patch, LANES):
        level = add(level, load(z, at + j))
    level = splat(-total(level) / patch)
    for j in range(0, patch, LANES):
        u = add(load(z, at + j), level)
        store(patches, i * patch + j, u)
        energy = fma(u, u, energy)
    return total(energy)


@subkernel
def score_patches(
    mixture: Mixture, z: Float32Array, grid: Grid, sigma_index: int, work: Scratch
) -> None:
    """Fill `work.scores` with sₖ for every patch."""
    groups, rank, patch, _ = mixture.leading.shape
    count = groups * LANES
    patches, scores = work.patches, work.scores
    for i in range(grid.size):
        energy = splat(_cut_patch(z, grid, i, patches))
        for k in range(0, count, LANES):
            bias = load(mixture.bias, sigma_index * count + k)
            store(
                scores,
                i * count + k,
                fma(energy, load(mixture.energy, sigma_index * count + k), bias),
            )
    for group in range(groups):
        for r in range(0, rank, 2):
            for i in range(0, grid.size, 4):
                _score_tile(mixture, patches, scores, sigma_index, group, r, i)


@subkernel
def _score_tile(
    mixture: Mixture,
    patches: Float32Array,
    scores: Float32Array,
    sigma_index: int,
    group: int,
    r: int,
    i: int,
) -> None:
    """Score 4 patches on 2 axes of 16 components: eight sums, enough to keep the FMA units busy."""
    groups, rank, patch, _ = mixture.leading.shape
    count = groups * LANES
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(0)
    for j in range(patch):
        a = load(mixture.leading, ((group * rank + r) * patch + j) * LANES)
        b = load(mixture.leading, ((group * rank + r + 1) * patch + j) * LANES)
        u = spread(patches, i * patch + j)
        a0, b0 = fma(u, a, a0), fma(u, b, b0)
        u = spread(patches, (i + 1) * patch + j)
        a1, b1 = fma(u, a, a1), fma(u, b, b1)
        u = spread(patches, (i + 2) * patch + j)
        a2, b2 = fma(u, a, a2), fma(u, b, b2)
        u = spread(patches, (i + 3) * patch + j)
        a3, b3 = fma(u, a, a3), fma(u, b, b3)
    wa = load(mixture.precision, (sigma_index * rank + r) * count + group * LANES)
    wb = load(mixture.precision, (sigma_index * rank + r + 1) * count + group * LANES)
    at = i * count + group * LANES
    store(scores, at, fma(mul(a0, a0), wa, fma(mul(b0, b0), wb, load(scores, at))))
    at += count
    store(scores, at, fma(mul(a1, a1), wa, fma(mul(b1, b1), wb, load(scores, at))))
    at += count
    store(scores, at, fma(mul(a2, a2), wa, fma(mul(b2, b2), wb, load(scores, at))))
    at += count
    store(scores, at, fma(mul(a3, a3), wa, fma(mul(b3, b3), wb, load(scores, at))))


@subkernel
def _exp(x: object) -> object:
    """Return exp(x) for x from -30 to 0, as the 32nd power of a short series."""
    y = mul(maximum(x, splat(-30)), splat(1 / 32))
    series = fma(y, fma(y, fma(y, splat(1 / 24), splat(1 / 6)), splat(1 / 2)), splat(1))
    power = fma(y, series, splat(1))
    for _ in range(5):
        power = mul(power, power)
    return power


@subkernel
def weigh_patches(scores: Float32Array, grid: Grid, cutoff: float, sharpness: float) -> None:
    """Turn scores into weights βₖ, dropping components that score `cutoff` below the best.

    A `sharpness` below 1 evens the weights out: within PnP, the error is not the white noise
    that the scores assume, so the scores favour one component too strongly.
    """
    count = scores.shape[1]
    for i in range(grid.size):
        top = load(scores, i * count)
        for k in range(LANES, count, LANES):
            top = maximum(top, load(scores, i * count + k))
        best, masses = splat(-largest(top)), splat(0)
        for k in range(0, count, LANES):
            below = add(load(scores, i * count + k), best)
            weights = where_positive(add(below, splat(cutoff)), _exp(mul(below, splat(sharpness))))
            store(scores, i * count + k, weights)
            masses = add(masses, weights)
        mass = total(masses)
        for k in range(0, count, LANES):
            store(scores, i * count + k, mul(load(scores, i * count + k), splat(1 / mass)))


@subkernel
def _times(
    vector: Float32Array, at: int, size: int, matrices: Float32Array, k: int, column: int
) -> object:
    """Return 16 entries of `vector[at : at + size] @ matrices[k, :size]`, from `column` on."""
    patch = matrices.shape[1]
    a = b = c = d = splat(0)
    for j in range(0, size, 4):
        row = (k * patch + j) * patch + column
        a = fma(spread(vector, at + j), load(matrices, row), a)
        b = fma(spread(vector, at + j + 1), load(matrices, row + patch), b)
        c = fma(spread(vector, at + j + 2), load(matrices, row + 2 * patch), c)
        d = fma(spread(vector, at + j + 3), load(matrices, row + 3 * patch), d)
    return add(add(a, b), add(c, d))


@subkernel
def filter_patches(
    mixture: Mixture,
    z: Float32Array,
    grid: Grid,
    sigma_index: int,
    taper: int,
    axes: int,
    work: Scratch,
    x: Float32Array,
) -> None:
    """Set `x` to `z` less its noise, by the weights in `work.scores`.

    Beyond its first `axes` axes, a component is taken to hold only noise.
    """
    count, patch, _ = mixture.axes.shape
    axes, change = min(axes, patch), work.change
    for j in range(len(z)):
        x[j] = z[j]
    for i in range(grid.size):
        _cut_patch(z, grid, i, work.patches)
        for j in range(0, patch, LANES):
            store(change, j, mul(splat(-1), load(work.patches, i * patch + j)))
        used = 0
        for k in range(count):  # without a branch, which no processor could predict
            work.chosen[used] = k
            used += work.scores[i, k] != 0
        for n in range(used):
            k = work.chosen[n]
            weight = splat(work.scores[i, k])
            for r in range(0, axes, LANES):
                share = mul(weight, load(mixture.gain, (sigma_index * count + k) * patch + r))
                along = _times(work.patches, i * patch, patch, mixture.axes, k, r)
                store(work.coefficients, r, mul(share, along))
            for j in range(0, patch, LANES):
                signal = _times(work.coefficients, 0, axes, mixture.axes_t, k, j)
                store(change, j, add(signal, load(change, j)))
        at = grid.first + i * grid.stride
        for j in range(0, patch, LANES):
            share = mul(splat(grid.stride), load(mixture.tapers, taper * patch + j))
            store(x, at + j, fma(load(change, j), share, load(x, at + j)))


@kernel
def _denoise(mixture: Mixture, z: Float32Array, sigma: float) -> Float32Array:
    x = np.empty_like(z)
    work = make_scratch(mixture, len(z))
    grid = grid_for(len(z), mixture.axes.shape[1], 4, 0)
    score_patches(mixture, z, grid, sigma_index_of(sigma), work)
    weigh_patches(work.scores, grid, 30.0, 1.0)
    filter_patches(
        mixture, z, grid, sigma_index_of(sigma), HANN_TAPER, mixture.axes.shape[1], work, x
    )
    return x


def denoise(prior: Prior, x: FloatArray, sigma: float) -> FloatArray:
    """Remove white noise of standard deviation `sigma` from a few seconds of ECG."""
    patch = prior.means.shape[1]
    level, scale = x.mean(), max(x.std(), sigma / SIGMAS[0], 1e-12)
    z = np.pad((x - level) / scale, patch, "symmetric").astype(np.float32)
    return _denoise(prepare_mixture(prior), z, sigma / scale)[patch:-patch] * scale + level
