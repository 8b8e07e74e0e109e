"""The data step of PnP-PGD, and the linear estimate that it starts from.

With ΦΦᵀ = U S² Uᵀ and V = S⁻¹UᵀΦ, measurement noise ν and denoiser noise σ, the step is

    x ← x + Vᵀ diag(s² / (s² + ν²/σ²)) (S⁻¹Uᵀy - Vx)

a gradient step on whitened rows: an exact projection onto Φx = y when ν is 0. Rows that
did not arrive span a few directions of the whitened space, and the residual is cleared of
those, so a loss needs no new factorisation. Blocks are orthogonal already, and cost O(N).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from .arrays import BoolArray, Float32Array, FloatArray, IntArray, aligned
from .runtime import kernel, one_blas_thread, subkernel
from .sensing import Sensing
from .simd import LANES, add, fma, load, splat, store, total

_PAIR = 2 * LANES


class Operator(NamedTuple):
    """Φ, laid out for the kernels. For blocks only `edges` is used; otherwise it is empty."""

    edges: IntArray
    basis: Float32Array  # (R, N): V
    power: Float32Array  # (R,): s²
    whiten: Float32Array  # (M, R): (S⁻¹Uᵀ)ᵀ
    whiten_smooth: Float32Array  # (M, R): the like under the smooth prior, in which
    smooth_basis: Float32Array  # (R, N): these rows give the linear estimate
    window: int
    row_norm: float


class Target(NamedTuple):
    """One window's measurements, as the data step uses them."""

    y: Float32Array
    received: BoolArray
    lost: Float32Array  # orthonormal directions that the missing rows span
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
    if sensing.edges is not None:
        none = np.zeros((0, 0), np.float32)
        return Operator(sensing.edges, none, none.ravel(), none, none, none, *sizes)
    basis, strength, whiten = sensing.whitened
    with one_blas_thread():
        cross = basis @ smooth_covariance(sensing.window, fs)
        variances, axes = np.linalg.eigh(cross @ basis.T)
        root = (axes / np.sqrt(variances)).T
        return Operator(
            np.zeros(0, np.int64),
            aligned(basis, _PAIR),
            aligned(strength**2),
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
def _clear(vector: Float32Array, directions: Float32Array, count: int) -> None:
    for i in range(count):
        add_row(directions, i, -dot_row(directions, i, vector, 0), vector)


@kernel
def _whiten(
    whiten: Float32Array, y: FloatArray, received: BoolArray
) -> tuple[Float32Array, Float32Array]:
    """Return the whitened measurements, and by Gram-Schmidt the directions that were lost."""
    size = whiten.shape[1]
    white = np.zeros(size, np.float32)
    lost = np.zeros((len(y) - np.count_nonzero(received), size), np.float32)
    count = 0
    for row in range(len(y)):
        if received[row]:
            add_row(whiten, row, y[row], white)
            continue
        new = np.zeros(size, np.float32)
        add_row(whiten, row, 1.0, new)
        before = dot_row(whiten, row, new, 0)
        _clear(new, lost, count)
        _clear(new, lost, count)  # once is not orthogonal enough in float32
        energy = 0.0
        for j in range(size):
            energy += new[j] ** 2
        if energy > 1e-8 * before:
            for j in range(size):
                lost[count, j] = new[j] / np.sqrt(energy)
            count += 1
    _clear(white, lost, count)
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
    return Target(white, received, lost, np.zeros(len(white), np.float32), change)


@kernel
def linear_estimate(operator: Operator, y: FloatArray, received: BoolArray) -> Float32Array:
    """Return the mean of x given y under the smooth prior; for blocks, join their means."""
    edges = operator.edges
    x = np.zeros(max(operator.window, operator.basis.shape[1]), np.float32)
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
def data_step(
    operator: Operator, target: Target, softness: float, x: Float32Array, at: int
) -> None:
    """Move the window `x[at:]` toward its measurements; `softness` is ν²/σ²."""
    edges, basis, power = operator.edges, operator.basis, operator.power
    if len(edges):
        for row in range(len(edges) - 1):
            if target.received[row]:
                first, stop = np.uint64(at + edges[row]), np.uint64(at + edges[row + 1])
                residual = target.y[row]
                for j in range(first, stop):
                    residual -= x[j]
                residual /= np.float32(edges[row + 1] - edges[row] + softness)
                for j in range(first, stop):
                    x[j] += residual
        return
    residual, change = target.residual, target.change
    for j in range(len(change)):
        change[j] = 0
    if len(target.lost) == 0:
        for row in range(len(basis)):  # one pass: each row is used twice while it is in cache
            gain = power[row] / (power[row] + softness)
            add_row(basis, row, gain * (target.y[row] - dot_row(basis, row, x, at)), change)
    else:
        for row in range(len(basis)):
            residual[row] = target.y[row] - dot_row(basis, row, x, at)
        _clear(residual, target.lost, len(target.lost))
        for row in range(len(basis)):
            residual[row] *= power[row] / (power[row] + softness)
        _clear(residual, target.lost, len(target.lost))
        for row in range(len(basis)):
            add_row(basis, row, residual[row], change)
    for j in range(operator.window):
        x[np.uint64(at + j)] += change[j]
