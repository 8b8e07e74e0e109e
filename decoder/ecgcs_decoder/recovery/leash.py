"""PnP-PGD for the adaptive matrix, with the prior on a leash.

    z = denoise(x, σ)
    x = each node of z, drawn toward its quantised value and clipped into its quantiser's cell

The rows are orthogonal, so that clip is the exact projection onto what the packets allow. At the
end no sample may stand further from `linear` than the bound has room for (docs/method.md).
Values are in sixteenths of a count, and windows are padded to whole groups.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcs_encoder import haar, stream
from ecgcs_encoder.haar import GROUP

from ..kernels.arrays import BoolArray, Float32Array, FloatArray
from ..kernels.compiling import kernel, share_with_kernels, subkernel
from .denoiser import (
    Mixture,
    Scratch,
    filter_patches,
    grid_for,
    make_scratch,
    rung_of,
    score_patches,
    weigh_patches,
)

share_with_kernels(stream)
share_with_kernels(haar)

# Tuned on the training records. Lengths are in the quantiser's steps.
NOISE = 0.2
_STEPS = 3
_OVERLAP = 2
_PULL = 0.3  # toward a value that was sent; a zero says too little
_LEASH = 0.6
_TAUT = 0.3  # of the leash, beside fine detail that was sent: a notch must not be smoothed away


class Cells(NamedTuple):
    """Consecutive windows of one lead, as the packets have them. The first axis is the window."""

    linear: NDArray[np.int32]
    sign: NDArray[np.int8]
    step: NDArray[np.int32]
    measured: BoolArray


@subkernel
def _into_cells(
    move: FloatArray, at: int, sign: NDArray[np.int8], step: int, pull: float, t: FloatArray
) -> None:
    """Change one group of `move`, the way from `linear`, so that each node is in its cell."""
    for i in range(GROUP):
        t[GROUP + i] = move[at + i]
    for node in range(GROUP - 1, 0, -1):
        t[node] = (t[2 * node] + t[2 * node + 1]) / 2
    shift = 2 * GROUP  # the new means stand after the old
    for level in range(haar.LEVELS):
        size = haar.level_step(step, level)
        inward = haar.rounding(size, level)
        outward = size - 1 - inward
        for node in range(1 << level >> 1, 1 << level):
            value, way = t[2 * node] - t[node] if node else t[1], sign[at + node]
            if way or not node:
                value *= 1 - pull
            value = min(
                max(value, -inward if way > 0 else -outward), inward if way < 0 else outward
            )
            if node:
                t[shift + 2 * node] = t[shift + node] + value
                t[shift + 2 * node + 1] = t[shift + node] - value
            else:
                t[shift + 1] = value
    for i in range(GROUP):
        move[at + i] = t[shift + GROUP + i]


@subkernel
def _confine(cells: Cells, w: int, move: FloatArray, t: FloatArray) -> None:
    """Shorten a window's move until it keeps the bound, and every node is in its cell."""
    linear, sign, low, high = cells.linear[w], cells.sign[w], 4 * GROUP, 5 * GROUP
    for group in range(cells.step.shape[1]):
        at, step = group * GROUP, cells.step[w, group] + 0  # in 64 bits, as elsewhere
        if step <= haar.EXACT_STEP:
            for j in range(at, at + GROUP):
                move[j] = (8 - (linear[j] + 8) % 16) if step else 0
            continue
        worst, allowed = haar.worst_error(step), haar.bound(step) - haar.RESERVE
        for i in range(GROUP):
            leash = _LEASH * step
            for near in range(max(0, at + i - 4), min(len(linear), at + i + 5), 2):
                first, place = near - near % GROUP, near % GROUP
                if sign[first + 8 + place // 2] or sign[first + 4 + place // 4]:
                    leash = _TAUT * _LEASH * step
            # The sample is a whole count within `worst` of its linear value.
            x = linear[at + i]
            t[low + i] = min(0, max(-leash, (x + worst >> 4 << 4) - allowed - x))
            t[high + i] = max(0, min(leash, (x - worst + 15 >> 4 << 4) + allowed - x))
            move[at + i] = min(max(move[at + i], t[low + i]), t[high + i])
        _into_cells(move, at, sign, step, 0.0, t)
        share = 1.0  # both sets are convex, and hold the move 0
        for i in range(GROUP):
            if not t[low + i] <= move[at + i] <= t[high + i]:
                share = min(share, t[i + (low if move[at + i] < 0 else high)] / move[at + i])
        for j in range(at, at + GROUP):
            move[j] *= share


def confine(cells: Cells, moves: FloatArray) -> None:
    """Confine any method's moves, for all windows but the first and the last."""
    _confine_all(cells, moves, np.zeros(6 * GROUP))


@kernel
def _confine_all(cells: Cells, moves: FloatArray, t: FloatArray) -> None:
    for w in range(len(moves)):
        _confine(cells, w + 1, moves[w], t)


@subkernel
def _gather(cells: Cells, w: int, window: int, patch: int, out: Float32Array) -> int:
    """Fill `out` with a window and its margins, less a level; return how many were measured.

    The last measured sample stands in for any other.
    """
    level = count = 0
    for j in range(window - 1, -1, -1):
        if cells.measured[w, j]:
            level, count = cells.linear[w, j], count + 1
    for way in (1, -1):
        value, at = 0, patch if way > 0 else patch - 1
        while 0 <= at < len(out):
            j = at - patch
            v = w + (j >= window) - (j < 0)
            j = min(max(j - (v - w) * window, 0), window - 1)
            if cells.measured[v, j]:
                value = cells.linear[v, j] - level
            out[at] = value
            at += way
    return count


def refine(mixture: Mixture, cells: Cells, window: int, moves: FloatArray) -> None:
    """Find the moves of all windows but the first and the last, which only lend margins."""
    length = window + 2 * mixture.axes.shape[1]
    # Allocating here, and not in the kernel, spares a new user seconds of compiling.
    work = make_scratch.py_func(mixture, length)  # type: ignore[attr-defined]
    _refine(mixture, cells, moves, work, np.zeros(6 * GROUP), *np.zeros((3, length), np.float32))


@kernel
def _refine(
    mixture: Mixture,
    cells: Cells,
    moves: FloatArray,
    work: Scratch,
    t: FloatArray,
    linear: Float32Array,
    z: Float32Array,
    x: Float32Array,
) -> None:
    patch, length = mixture.axes.shape[1], len(x)
    window = length - 2 * patch
    for w in range(1, len(moves) + 1):
        move, step, total, square = moves[w - 1], 0.0, 0.0, 0.0
        for group in range(cells.step.shape[1]):
            step += cells.step[w, group] / cells.step.shape[1]
        if _gather(cells, w, window, patch, linear) and step > haar.EXACT_STEP:
            for j in range(patch, patch + window):
                total, square = total + linear[j] / window, square + linear[j] ** 2 / window
            scale = max(0.7 * np.sqrt(max(0.0, square - total**2)), step)
            rung = rung_of(NOISE * step / scale)
            for number in range(_STEPS):
                for j in range(length):
                    z[j] = linear[j] / scale
                for j in range(window):
                    z[patch + j] += move[j] / scale
                grid = grid_for(length, patch, _OVERLAP, number)
                score_patches(mixture, z, grid, rung, work)
                weigh_patches(work.scores, grid, 3.0, 1.0)
                filter_patches(mixture, z, grid, rung, 0, patch, work, x)
                for j in range(window):
                    move[j] = x[patch + j] * scale - linear[patch + j]
                for group in range(cells.step.shape[1]):
                    _into_cells(
                        move, group * GROUP, cells.sign[w], cells.step[w, group] + 0, _PULL, t
                    )
        _confine(cells, w, move, t)
