"""PnP-PGD for the adaptive matrix: the loop that decodes default streams.

    x = D(z, σ)                                the denoiser
    z = x, with each row of Φx clipped into    the data step
        its quantiser's cell

Φ is a Haar transform with M = N, so no row is missing. What is unknown is where each row lies
within its cell, the interval of values that the encoder would have quantised alike. The rows are
orthogonal, so the clip is an exact projection: the paper's gradient step with γ = 1 on the squared
distance from the cells. A row that was not quantised to 0 is also drawn a little toward its
quantised value. The two steps come in this order so that the loop ends on the data.

The loop starts from `linear`, the inverse transform of the quantised rows, and keeps only its
correction to that. A last step limits the correction, so that the error bound holds whatever the
denoiser did (docs/method.md). Values are in sixteenths of a count, and windows are padded to
whole groups.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcs_encoder import haar, stream
from ecgcs_encoder.haar import GROUP

from ...kernels.arrays import BoolArray, Float32Array, FloatArray
from ...kernels.compiling import kernel, share_with_kernels, subkernel
from ..denoiser import (
    HANN_TAPER,
    SCALE_SHARE,
    Mixture,
    Scratch,
    filter_patches,
    grid_for,
    make_scratch,
    score_patches,
    sigma_index_of,
    weigh_patches,
)

share_with_kernels(stream)
share_with_kernels(haar)

# Tuned on the training records. σ and the limits are in units of the quantiser's step.
SIGMA = 0.2
_ITERATIONS = 3
_PATCH_OVERLAP = 2
_WEIGHT_CUTOFF = 3.0  # see weigh_patches
_SHRINKAGE = 0.3  # toward the quantised value of a row; not toward 0, whose cell is much wider
_CORRECTION_LIMIT = 0.6
# The share of that limit that is left near fine detail, so that no notch is smoothed away.
_SHARE_NEAR_DETAIL, _NEAR_SAMPLES = 0.3, 4

# The working memory for one group: its tree of block means before and after the data step, and
# the least and the greatest correction that each sample may take.
_MEANS, _NEW_MEANS, _LOWEST, _HIGHEST, _MEMORY_SIZE = (n * GROUP for n in (0, 2, 4, 5, 6))
_FIRST_NODE_OF_FOURS, _FIRST_NODE_OF_PAIRS = GROUP // 4, GROUP // 2  # the two finest levels


class Cells(NamedTuple):
    """What the packets say of consecutive windows of one lead. The first axis is the window."""

    linear: NDArray[np.int32]  # the inverse transform of the quantised rows
    sign: NDArray[np.int8]  # of each row's quantised residual, in the order of the tree's nodes
    step: NDArray[np.int32]  # of each group; 0 for one that was not transformed
    measured: BoolArray


def recover(mixture: Mixture, cells: Cells, window: int, corrections: FloatArray) -> None:
    """Fill in the corrections of all windows but the first and the last, which are context."""
    length = window + 2 * mixture.axes.shape[1]
    # Allocating here, and not in the kernel, spares a new user seconds of compiling.
    work = make_scratch.py_func(mixture, length)  # type: ignore[attr-defined]
    signals = np.zeros((3, length), np.float32)
    iterate(mixture, cells, corrections, work, np.zeros(_MEMORY_SIZE), *signals)


@kernel
def iterate(
    mixture: Mixture,
    cells: Cells,
    corrections: FloatArray,
    work: Scratch,
    memory: FloatArray,
    linear: Float32Array,
    z: Float32Array,
    x: Float32Array,
) -> None:
    """Run the loop on each window. The last three arrays hold one window between its margins."""
    patch, length, groups = mixture.axes.shape[1], len(x), cells.step.shape[1]
    window = length - 2 * patch
    for w in range(1, len(corrections) + 1):
        correction, mean_step = corrections[w - 1], 0.0
        for group in range(groups):
            mean_step += cells.step[w, group] / groups
        if _load_window(cells, w, window, patch, linear) and mean_step > haar.EXACT_STEP:
            scale = max(SCALE_SHARE * _deviation(linear, patch, window), mean_step)
            sigma_index = sigma_index_of(SIGMA * mean_step / scale)
            for k in range(_ITERATIONS):
                # z = linear + correction, in the denoiser's unit
                for j in range(length):
                    z[j] = linear[j] / scale
                for j in range(window):
                    z[patch + j] += correction[j] / scale

                # x = D(z, σ)
                grid = grid_for(length, patch, _PATCH_OVERLAP, k)
                score_patches(mixture, z, grid, sigma_index, work)
                weigh_patches(work.scores, grid, _WEIGHT_CUTOFF, 1.0)
                filter_patches(mixture, z, grid, sigma_index, HANN_TAPER, patch, work, x)

                # The data step
                for j in range(window):
                    correction[j] = x[patch + j] * scale - linear[patch + j]
                for group in range(groups):
                    step = _step_of(cells, w, group)
                    _clip_rows(correction, group * GROUP, cells.sign[w], step, _SHRINKAGE, memory)
        _limit_window(cells, w, correction, memory)


def limit_corrections(cells: Cells, corrections: FloatArray) -> None:
    """Make any other method's corrections keep the error bound. The outer windows have none."""
    _limit_windows(cells, corrections, np.zeros(_MEMORY_SIZE))


@kernel
def _limit_windows(cells: Cells, corrections: FloatArray, memory: FloatArray) -> None:
    for w in range(len(corrections)):
        _limit_window(cells, w + 1, corrections[w], memory)


@subkernel
def _step_of(cells: Cells, w: int, group: int) -> int:
    return cells.step[w, group] + 0  # in 64 bits, or numba would compile its users twice


@subkernel
def _deviation(x: Float32Array, first: int, count: int) -> float:
    mean = square = 0.0
    for j in range(first, first + count):
        mean, square = mean + x[j] / count, square + x[j] ** 2 / count
    return np.sqrt(max(0.0, square - mean**2))


@subkernel
def _load_window(cells: Cells, w: int, window: int, patch: int, out: Float32Array) -> int:
    """Fill `out` with a window between margins from its neighbours; count its measured samples.

    Values are relative to the first measured sample, so that float32 holds them. The nearest
    measured sample toward the window's start stands in for a missing one.
    """
    level = count = 0
    for j in range(window - 1, -1, -1):
        if cells.measured[w, j]:
            level, count = cells.linear[w, j], count + 1
    for direction in (1, -1):
        value, at = 0, patch if direction > 0 else patch - 1
        while 0 <= at < len(out):
            j = at - patch
            source = w + (j >= window) - (j < 0)  # this window, or a neighbour
            j = min(max(j - (source - w) * window, 0), window - 1)
            if cells.measured[source, j]:
                value = cells.linear[source, j] - level
            out[at] = value
            at += direction
    return count


@subkernel
def _clip_rows(
    correction: FloatArray,
    at: int,
    signs: NDArray[np.int8],
    step: int,
    shrinkage: float,
    memory: FloatArray,
) -> None:
    """The data step on the group at `correction[at:]`: transform, clip each row, transform back."""
    for i in range(GROUP):
        memory[_MEANS + GROUP + i] = correction[at + i]
    for node in range(GROUP - 1, 0, -1):
        memory[_MEANS + node] = (memory[_MEANS + 2 * node] + memory[_MEANS + 2 * node + 1]) / 2
    for level in range(haar.LEVELS):
        # The quantiser has a dead zone, so a cell reaches less far toward 0 than away from it.
        size = haar.level_step(step, level)
        inward = haar.rounding(size, level)
        outward = size - 1 - inward
        for node in range(1 << level >> 1, 1 << level):
            sign = signs[at + node]
            row = memory[_MEANS + 2 * node] - memory[_MEANS + node] if node else memory[_MEANS + 1]
            if sign or not node:
                row *= 1 - shrinkage
            row = min(max(row, -inward if sign > 0 else -outward), inward if sign < 0 else outward)
            if node:
                memory[_NEW_MEANS + 2 * node] = memory[_NEW_MEANS + node] + row
                memory[_NEW_MEANS + 2 * node + 1] = memory[_NEW_MEANS + node] - row
            else:
                memory[_NEW_MEANS + 1] = row
    for i in range(GROUP):
        correction[at + i] = memory[_NEW_MEANS + GROUP + i]


@subkernel
def _is_near_detail(signs: NDArray[np.int8], sample: int) -> bool:
    """Say whether a row of the two finest levels was sent for this sample or one near it."""
    for near in range(
        max(0, sample - _NEAR_SAMPLES), min(len(signs), sample + _NEAR_SAMPLES + 1), 2
    ):
        group, place = near - near % GROUP, near % GROUP
        pair, four = _FIRST_NODE_OF_PAIRS + place // 2, _FIRST_NODE_OF_FOURS + place // 4
        if signs[group + pair] or signs[group + four]:
            return True
    return False


@subkernel
def _limit_window(cells: Cells, w: int, correction: FloatArray, memory: FloatArray) -> None:
    """Shorten a window's correction until it keeps the error bound, and each row its cell."""
    linear, signs = cells.linear[w], cells.sign[w]
    for group in range(cells.step.shape[1]):
        at, step = group * GROUP, _step_of(cells, w, group)
        if step <= haar.EXACT_STEP:  # rounding to whole counts gives the samples back
            for j in range(at, at + GROUP):
                correction[j] = (8 - (linear[j] + 8) % 16) if step else 0
            continue
        worst, allowed = haar.worst_error(step), haar.bound(step) - haar.RESERVE
        for i in range(GROUP):
            limit = _CORRECTION_LIMIT * step
            if _is_near_detail(signs, at + i):
                limit = _SHARE_NEAR_DETAIL * _CORRECTION_LIMIT * step
            # The sample is a whole count within `worst` of its linear value, and the result
            # must be within `allowed` of every such count.
            value = linear[at + i]
            greatest_count, least_count = value + worst >> 4 << 4, value - worst + 15 >> 4 << 4
            low = memory[_LOWEST + i] = min(0, max(-limit, greatest_count - allowed - value))
            high = memory[_HIGHEST + i] = max(0, min(limit, least_count + allowed - value))
            correction[at + i] = min(max(correction[at + i], low), high)
        _clip_rows(correction, at, signs, step, 0.0, memory)
        # That may have left the limits again. Both sets are convex and hold the correction 0,
        # so some share of it lies in both.
        share = 1.0
        for i in range(GROUP):
            low, high, wanted = memory[_LOWEST + i], memory[_HIGHEST + i], correction[at + i]
            if not low <= wanted <= high:
                share = min(share, (low if wanted < 0 else high) / wanted)
        for j in range(at, at + GROUP):
            correction[j] *= share
