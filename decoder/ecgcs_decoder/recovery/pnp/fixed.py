"""PnP-PGD for a fixed matrix: the default method wherever M < N.

    z    = data step from xₖ + μ (xₖ - xₖ₋₁)      the paper's xₖ - γ Φᵀ(Φxₖ - y), with momentum μ
    xₖ₊₁ = D(z, σₖ)

There are two passes. The first recovers each window alone, with σ falling from coarse to fine.
The second gives it a margin from each neighbour's first result, which removes the seams, and ends
with μ = 0 and the denoiser's weights frozen. Those last steps are a contraction, as in the paper.

A few low-pass rows say too little about a beat on a window's border. For them the second pass is
joint: it recovers the window and both neighbours at once. Either way a window depends on three
windows' packets and nothing else, so windows can be decoded in any order, on any thread.
"""

import numpy as np

from ...kernels.arrays import BoolArray, Float32Array, FloatArray
from ...kernels.compiling import kernel, subkernel
from ...priors.mixture import Prior
from ..denoiser import (
    SCALE_SHARE,
    Mixture,
    filter_patches,
    grid_for,
    make_scratch,
    prepare_mixture,
    score_patches,
    sigma_index_of,
    weigh_patches,
)
from ..projection import Operator, Target, data_step, linear_estimate, make_target, prepare_operator
from ..sensing import Measurements, Sensing
from . import margins
from .schedules import Schedule, schedules_for, step_of

_SPARE = 32  # samples: the data step reads whole vectors, past the end of a short margin
# How much of the quantiser's noise raises the last σ, and shortens the data step. Both are tuned.
_NOISE_IN_SIGMA, _NOISE_IN_DATA_STEP = 0.5, 0.6


@subkernel
def _scale_of(x: Float32Array, noise: float, context: Float32Array) -> float:
    """Return what to divide `x` by; if it is flat, enough that its `context` cannot overflow."""
    peak = 0.0
    for j in range(len(context)):
        peak = max(peak, abs(context[j]))
    mean = square = 0.0
    for j in range(len(x)):
        mean += x[j] / len(x)
    for j in range(len(x)):
        square += (x[j] - mean) ** 2 / len(x)
    return max(SCALE_SHARE * np.sqrt(square), noise, 1e-3 * peak, 1e-20)


@kernel
def _scaled_copies(
    start: Float32Array, scale: float
) -> tuple[Float32Array, Float32Array, Float32Array, Float32Array]:
    """Return four copies of `start`, divided by `scale`."""
    length = len(start)
    memory = np.zeros((4, length + _SPARE), np.float32)
    for j in range(length):
        memory[0, j] = memory[1, j] = memory[2, j] = memory[3, j] = start[j] / scale
    return memory[0][:length], memory[1][:length], memory[2][:length], memory[3][:length]


@subkernel
def _extrapolate(x: Float32Array, previous: Float32Array, momentum: float, z: Float32Array) -> None:
    """Set `z` to x + μ (x - previous), and `previous` to x."""
    for j in range(len(x)):
        z[j], previous[j] = x[j] + np.float32(momentum) * (x[j] - previous[j]), x[j]


@subkernel
def _shift(z: Float32Array, by: float) -> None:
    if by:
        for j in range(len(z)):
            z[j] += by


@subkernel
def _data_step(
    operator: Operator,
    target: Target,
    offset: float,
    noise_ratio: float,
    gamma: float,
    z: Float32Array,
    at: int,
) -> None:
    """Take the data step on the window at `z[at:]`, whose rows are relative to `offset`."""
    _shift(z[at : at + operator.window], -offset)
    data_step(operator, target, noise_ratio, gamma, z, at)
    _shift(z[at : at + operator.window], offset)


@subkernel
def _windows_of_pass(schedule: Schedule, usable: BoolArray, w: int) -> tuple[int, int]:
    """Return the range of windows that a pass on window `w` recovers."""
    if schedule.joint:
        return w - usable[w - 1], w + 1 + usable[w + 1]
    return w, w + 1


@kernel
def iterate(
    mixture: Mixture,
    operator: Operator,
    schedule: Schedule,
    batch: Measurements,
    w: int,
    start: Float32Array,
    neighbours: tuple[bool, bool],
) -> Float32Array:
    """Run one pass on window `w` from `start`, which is relative to that window's level.

    `start` holds the window, in a joint pass its usable neighbours, and then a margin at each
    end. `neighbours` says which margins hold ECG; the others are mirrored.
    """
    patch, window, length = mixture.axes.shape[1], operator.window, len(start)
    first, stop = _windows_of_pass(schedule, batch.usable, w)
    own = patch + (w - first) * window
    scale = _scale_of(start[own : own + window], batch.noise[w] / operator.row_norm, start)
    last = np.hypot(schedule.last, _NOISE_IN_SIGMA * batch.noise[w] / scale / operator.row_norm)
    targets = [
        make_target(operator, batch.y[v], batch.received[v], scale) for v in range(first, stop)
    ]
    work = make_scratch(mixture, length)
    saved_margins, x, previous, z = _scaled_copies(start, scale)
    grid, sigma_index = grid_for(length, patch, schedule.overlap, 0), 0

    count = schedule.steps + schedule.frozen_steps
    for k in range(count + 1):
        step = step_of(schedule, k, last)

        # z = data step from x + μ (x - previous)
        _extrapolate(x, previous, step.momentum, z)
        for v in range(first, stop):
            offset = (batch.level[v] - batch.level[w]) / scale
            noise_ratio = _NOISE_IN_DATA_STEP * (batch.noise[v] / scale / step.sigma) ** 2
            at = patch + (v - first) * window
            _data_step(operator, targets[v - first], offset, noise_ratio, step.gamma, z, at)
        if k == count:
            break  # ending on a data step keeps measured detail that no prior predicts

        # x = D(z, σ)
        if step.reweighs:
            margins.mirror(z, patch, neighbours, saved_margins)
        margins.restore(z, patch, saved_margins)
        if step.reweighs:
            grid = grid_for(length, patch, step.overlap, k)
            sigma_index = sigma_index_of(step.sigma)
            score_patches(mixture, z, grid, sigma_index, work)
            weigh_patches(work.scores, grid, schedule.cutoff, schedule.sharpness)
        filter_patches(mixture, z, grid, sigma_index, step.taper, step.axes, work, x)
    for j in range(own, own + window):
        z[j] *= scale
    return z[own : own + window]


@kernel
def _run_pass(
    mixture: Mixture,
    operator: Operator,
    schedule: Schedule,
    batch: Measurements,
    estimates: FloatArray,
    out: FloatArray,
) -> None:
    """With no `estimates`, recover each window alone; with them, refine all but the outer two."""
    patch, window = mixture.axes.shape[1], operator.window
    refining = len(estimates) > 0
    copies_margins = refining and not schedule.joint
    for i in range(len(out)):
        w = i + refining
        if not batch.usable[w]:
            continue
        level = batch.level[w]
        first, stop = _windows_of_pass(schedule, batch.usable, w)
        left, right = copies_margins and batch.usable[w - 1], copies_margins and batch.usable[w + 1]
        start = np.zeros((stop - first) * window + 2 * patch, np.float32)
        if refining:
            for v in range(first, stop):
                for j in range(window):
                    start[patch + (v - first) * window + j] = estimates[v, j] - level
            margins.copy_from_neighbours(start, patch, estimates, w, level, (left, right))
        else:
            x = linear_estimate(operator, batch.y[w], batch.received[w])
            for j in range(window):
                start[patch + j] = x[j]
        x = iterate(mixture, operator, schedule, batch, w, start, (left, right))
        for j in range(window):
            out[i, j] = x[j] + level


class PnpSolver:
    """The default method for one fixed matrix and rate."""

    def __init__(self, sensing: Sensing, fs: float, prior: Prior) -> None:
        self.mixture = prepare_mixture(prior)
        self.operator = prepare_operator(sensing, fs)
        self.schedules = schedules_for(sensing, fs)

    def estimate(self, batch: Measurements) -> FloatArray:
        """Recover each usable window alone."""
        out = np.zeros((len(batch.y), self.operator.window))
        _run_pass(self.mixture, self.operator, self.schedules.alone, batch, out[:0], out)
        return out

    def refine(self, batch: Measurements, estimates: FloatArray) -> FloatArray:
        """Finish all windows but the first and the last, which only supply margins."""
        out = np.zeros((len(batch.y) - 2, self.operator.window))
        _run_pass(
            self.mixture, self.operator, self.schedules.with_neighbours, batch, estimates, out
        )
        return out
