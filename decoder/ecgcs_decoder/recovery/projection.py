"""The data step of PnP-PGD, and the linear estimate that it starts from.

With ΦΦᵀ = U S² Uᵀ and V = S⁻¹UᵀΦ, measurement noise ν and denoiser noise σ, the step is

    x ← x + γ Vᵀ diag(s² / (s² + ν²/σ²)) (S⁻¹Uᵀy - Vx)

For orthonormal rows and ν = 0 this is the paper's x - γ Φᵀ(Φx - y). For any other Φ it is that
gradient step on whitened rows, and with γ = 1 and ν = 0 an exact projection onto Φx = y.

Rows that did not arrive span a few directions of the whitened space. Those are projected out of
the residual, so a loss needs no new factorisation. Blocks are orthogonal already, and cost O(N).
A sparse Φ is applied by its ones alone, which leaves only the smaller S⁻¹Uᵀ to multiply by.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import toeplitz

from ecgcs_encoder.matrices import ONES_PER_COLUMN

from ..kernels.arrays import LANES, BoolArray, Float32Array, FloatArray, IntArray, aligned
from ..kernels.compiling import kernel, subkernel
from ..kernels.simd import add, fma, load, splat, spread, store, total
from ..kernels.threads import one_blas_thread
from .sensing import Sensing

_PAIR = 2 * LANES
_TILE = 4  # rows that share each load of the signal


class Operator(NamedTuple):
    """Φ, laid out for the kernels. For blocks only `edges` is used; otherwise it is empty."""

    edges: IntArray
    ones: NDArray[np.uint16]  # (N, 4): the rows of each column's ones, if Φ is that sparse
    basis: Float32Array  # (R, N): V; or (R, M): S⁻¹Uᵀ, if there are `ones`
    power: Float32Array  # (R,): s²
    whiten: Float32Array  # (M, R): (S⁻¹Uᵀ)ᵀ
    whiten_smooth: Float32Array  # (M, R): whitens y under the smooth prior
    smooth_basis: Float32Array  # (R, N): takes that to the linear estimate
    window: int
    row_norm: float


class Target(NamedTuple):
    """One window's measurements, as the data step uses them."""

    y: Float32Array
    received: BoolArray
    lost: Float32Array  # orthonormal directions that the missing rows span
    measured: Float32Array  # Φx
    residual: Float32Array
    change: Float32Array


def smooth_covariance(window: int, fs: float) -> FloatArray:
    """Return a stationary model of ECG: fast waves, slow waves, a free level, a little noise."""
    ms = np.arange(window) * 1000 / fs
    column = (1 + ms / 11) * np.exp(-ms / 11) + 0.3 * np.exp(-ms / 170) + 10
    column[0] += 0.002
    return toeplitz(column)


@lru_cache(maxsize=16)
def prepare_operator(sensing: Sensing, fs: float) -> Operator:
    """Factor Φ once for all windows."""
    sizes = (sensing.window, sensing.row_norm)
    ones = np.zeros((0, ONES_PER_COLUMN), np.uint16)
    if sensing.edges is not None:
        none = np.zeros((0, 0), np.float32)
        return Operator(sensing.edges, ones, none, none.ravel(), none, none, none, *sizes)
    basis, singular_values, whiten = sensing.whitened
    if np.isin(sensing.phi, (0, 1)).all() and (sensing.phi.sum(axis=0) == ONES_PER_COLUMN).all():
        ones = np.nonzero(sensing.phi.T)[1].astype(np.uint16).reshape(-1, ONES_PER_COLUMN)
    spare = -len(basis) % _TILE  # rows of zeros, which change nothing
    with one_blas_thread():
        cross = basis @ smooth_covariance(sensing.window, fs)
        variances, axes = np.linalg.eigh(cross @ basis.T)
        root = (axes / np.sqrt(variances)).T
        return Operator(
            np.zeros(0, np.int64),
            ones,
            aligned(np.pad(whiten if len(ones) else basis, ((0, spare), (0, 0))), _PAIR),
            aligned(np.pad(singular_values**2, (0, spare), constant_values=1)),
            aligned(whiten.T, _PAIR),
            aligned((root @ whiten).T, _PAIR),
            aligned(root @ cross, _PAIR),
            *sizes,
        )


@subkernel
def dot_row(rows: Float32Array, row: int, x: Float32Array, at: int) -> float:
    """Return `rows[row] @ x[at:]`; rows are padded to pairs of vectors."""
    size = rows.shape[1]
    a = b = splat(0)
    for j in range(0, size, _PAIR):
        a = fma(load(rows, row * size + j), load(x, at + j), a)
        b = fma(load(rows, row * size + j + LANES), load(x, at + j + LANES), b)
    return total(add(a, b))


@subkernel
def add_row(rows: Float32Array, row: int, factor: float, x: Float32Array) -> None:
    """Add `factor * rows[row]` to `x`."""
    size = rows.shape[1]
    scale = splat(factor)
    for j in range(0, size, LANES):
        store(x, j, fma(scale, load(rows, row * size + j), load(x, j)))


@subkernel
def _project_out(vector: Float32Array, directions: Float32Array, count: int) -> None:
    for i in range(count):
        add_row(directions, i, -dot_row(directions, i, vector, 0), vector)


@kernel
def _whiten(
    whiten: Float32Array, y: FloatArray, received: BoolArray
) -> tuple[Float32Array, Float32Array]:
    """Return the whitened measurements, and by Gram-Schmidt the directions that were lost."""
    size = whiten.shape[1]
    white, missing = np.zeros(size, np.float32), 0
    for arrived in received:
        missing += not arrived
    lost = np.zeros((missing, size), np.float32)
    count = 0
    for row in range(len(y)):
        if received[row]:
            add_row(whiten, row, y[row], white)
            continue
        new = np.zeros(size, np.float32)
        add_row(whiten, row, 1.0, new)
        before = dot_row(whiten, row, new, 0)
        _project_out(new, lost, count)
        _project_out(new, lost, count)  # once is not orthogonal enough in float32
        energy = 0.0
        for j in range(size):
            energy += new[j] ** 2
        if energy > 1e-8 * before:
            for j in range(size):
                lost[count, j] = new[j] / np.sqrt(energy)
            count += 1
    _project_out(white, lost, count)
    return white, lost[:count]


@kernel
def make_target(operator: Operator, y: FloatArray, received: BoolArray, scale: float) -> Target:
    """Prepare one window's measurements for a signal that was divided by `scale`."""
    if len(operator.edges):
        white, lost = y.astype(np.float32), np.zeros((0, 0), np.float32)
    else:
        white, lost = _whiten(operator.whiten, y, received)
    for i in range(len(white)):
        white[i] /= scale
    change = np.zeros(operator.basis.shape[1], np.float32)
    return Target(
        white,
        received,
        lost,
        np.zeros(len(change), np.float32),
        np.zeros(len(white), np.float32),
        change,
    )


@kernel
def linear_estimate(operator: Operator, y: FloatArray, received: BoolArray) -> Float32Array:
    """Return the mean of x given y under the smooth prior; for blocks, join their means."""
    edges = operator.edges
    x = np.zeros(max(operator.window, operator.smooth_basis.shape[1]), np.float32)
    if len(edges) == 0:
        white, _ = _whiten(operator.whiten_smooth, y, received)
        for row in range(len(operator.smooth_basis)):
            add_row(operator.smooth_basis, row, white[row], x)
        return x[: operator.window]
    at, last_centre, last_mean = 0, -1.0, 0.0
    for row in range(len(y)):
        if received[row]:
            centre = (edges[row] + edges[row + 1] - 1) / 2
            mean = y[row] / (edges[row + 1] - edges[row])
            slope = (mean - last_mean) / (centre - last_centre) if at else 0.0
            while at <= centre:
                x[at] = mean + slope * (at - centre)
                at += 1
            last_centre, last_mean = centre, mean
    for j in range(at, len(x)):
        x[j] = last_mean
    return x


@subkernel
def _block_step(
    edges: IntArray, target: Target, noise_ratio: float, x: Float32Array, at: int
) -> None:
    for row in range(len(edges) - 1):
        if target.received[row]:
            first, stop = np.uint64(at + edges[row]), np.uint64(at + edges[row + 1])
            residual = target.y[row]
            for j in range(first, stop):
                residual -= x[j]
            residual /= np.float32(edges[row + 1] - edges[row] + noise_ratio)
            for j in range(first, stop):
                x[j] += residual


@subkernel
def _tile_residuals(
    basis: Float32Array, row: int, x: Float32Array, at: int, target: Target
) -> None:
    size = basis.shape[1]
    a = b = c = d = splat(0)
    for j in range(0, size, LANES):
        values = load(x, at + j)
        a = fma(load(basis, row * size + j), values, a)
        b = fma(load(basis, (row + 1) * size + j), values, b)
        c = fma(load(basis, (row + 2) * size + j), values, c)
        d = fma(load(basis, (row + 3) * size + j), values, d)
    for i, dot in enumerate((total(a), total(b), total(c), total(d))):
        target.residual[row + i] = target.y[row + i] - dot


@subkernel
def _add_tile(basis: Float32Array, row: int, factors: Float32Array, change: Float32Array) -> None:
    size = basis.shape[1]
    a, b = spread(factors, row), spread(factors, row + 1)
    c, d = spread(factors, row + 2), spread(factors, row + 3)
    for j in range(0, size, LANES):
        values = fma(a, load(basis, row * size + j), load(change, j))
        values = fma(b, load(basis, (row + 1) * size + j), values)
        values = fma(c, load(basis, (row + 2) * size + j), values)
        store(change, j, fma(d, load(basis, (row + 3) * size + j), values))


@subkernel
def _whitened_step(
    operator: Operator, target: Target, noise_ratio: float, gamma: float, x: Float32Array, at: int
) -> None:
    """Set `target.change` to basisᵀ · gains · (y - basis · x)."""
    basis, power, residual, lost = operator.basis, operator.power, target.residual, target.lost
    for j in range(len(target.change)):
        target.change[j] = 0
    # With nothing lost, each few rows are used twice while they are in the fastest cache.
    batch = len(basis) if len(lost) else 4 * _TILE
    for first in range(0, len(basis), batch):
        stop = min(first + batch, len(basis))
        for row in range(first, stop, _TILE):
            _tile_residuals(basis, row, x, at, target)
        _project_out(residual, lost, len(lost))
        if noise_ratio or gamma != 1:
            for row in range(first, stop):
                residual[row] *= (
                    np.float32(gamma) * power[row] / (power[row] + np.float32(noise_ratio))
                )
            _project_out(residual, lost, len(lost))
        for row in range(first, stop, _TILE):
            _add_tile(basis, row, residual, target.change)


@subkernel
def data_step(
    operator: Operator, target: Target, noise_ratio: float, gamma: float, x: Float32Array, at: int
) -> None:
    """Move the window `x[at:]` toward its measurements; `noise_ratio` is ν²/σ².

    `gamma` is the step's length; blocks always take 1.
    """
    ones, measured, change = operator.ones, target.measured, target.change
    if len(operator.edges):
        _block_step(operator.edges, target, noise_ratio, x, at)
    elif len(ones):
        for row in range(len(measured)):
            measured[row] = 0
        for j in range(len(ones)):
            value = x[np.uint64(at + j)]
            for i in range(ONES_PER_COLUMN):
                measured[ones[j, i]] += value
        _whitened_step(operator, target, noise_ratio, gamma, measured, 0)
        for j in range(len(ones)):
            pair = change[ones[j, 0]] + change[ones[j, 1]]
            x[np.uint64(at + j)] += pair + change[ones[j, 2]] + change[ones[j, 3]]
    else:
        _whitened_step(operator, target, noise_ratio, gamma, x, at)
        for j in range(operator.window):
            x[np.uint64(at + j)] += change[j]
