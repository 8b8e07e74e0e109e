"""The default method: annealed PnP-PGD, finished with frozen weights.

    zₜ   = data step of ( xₜ + μ (xₜ - xₜ₋₁) )
    xₜ₊₁ = denoise(zₜ, σₜ)

Each window is first recovered alone, with σ falling from coarse to fine. A second, short
pass lends it a margin from each neighbour's first result, which removes the seams, and ends
with μ = 0 and fixed weights: a contraction (docs/method.md). So a window depends on three
windows' packets and nothing else, and can be decoded in any order, on any thread.

Each window is divided by a multiple of its standard deviation, so σ has no unit.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Float32Array, FloatArray
from .denoiser import (
    Mixture,
    filter_patches,
    grid_for,
    make_scratch,
    prepare_mixture,
    rung_of,
    score_patches,
    weigh_patches,
)
from .prior import Prior
from .projection import Operator, data_step, linear_estimate, make_target, prepare_operator
from .runtime import kernel, subkernel
from .sensing import Measurements, Sensing

# Below 1, a signal looks larger to the prior, which then dares sharper beats.
_UNIT = 0.7
_SPARE = 32  # the data step reads whole vectors, past the end of a short margin


class Schedule(NamedTuple):
    """The steps of one pass. The noise in the measurements keeps σ from falling to `last`."""

    steps: int
    first: float
    last: float
    momentum: float
    overlap: int  # patches over each sample
    reach: float  # see weigh_patches
    frozen_steps: int


def schedules_for(sensing: Sensing, fs: float) -> tuple[Schedule, Schedule]:
    """Return both passes. The fewer measurements a second, the longer the search for the beats."""
    refine = Schedule(3, 0.025, 0.02, 0.6, 4, 0.0, 2)
    per_second = sensing.rows * fs / sensing.window
    if sensing.edges is not None:
        if per_second > 100:
            return Schedule(8, 0.4, 0.025, 0.6, 2, 0.0, 0), refine
        return Schedule(16, 0.8, 0.025, 0.7, 2, 3.0, 0), refine
    refine = refine._replace(steps=6, momentum=0.8)
    steps = int(np.clip(3600 / min(per_second, 360 * sensing.rows / sensing.window), 20, 72))
    if steps < 30:
        return Schedule(steps, 0.4, 0.025, 0.8, 2, 0.0, 0), refine
    # With so few measurements the neighbours have much to add.
    refine = Schedule(steps // 3, 0.1 if steps > 50 else 0.05, 0.02, 0.85, 4, 3.0, 2)
    return Schedule(steps, 0.8, 0.025, 0.85, 2, 3.0, 0), refine


@subkernel
def _scale_of(x: Float32Array, noise: float) -> float:
    mean = square = 0.0
    for j in range(len(x)):
        mean += x[j] / len(x)
    for j in range(len(x)):
        square += (x[j] - mean) ** 2 / len(x)
    return max(_UNIT * np.sqrt(square), noise, 1e-3 * abs(mean), 1e-20)


@subkernel
def _mirror(z: Float32Array, patch: int, left: bool, right: bool) -> None:
    """Fill the margins that no neighbour supplies."""
    window = len(z) - 2 * patch
    for j in range(patch):
        if left:
            z[patch - 1 - j] = z[patch + min(j, window - 1)]
        if right:
            z[patch + window + j] = z[patch + window - 1 - min(j, window - 1)]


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
    """Run one pass on window `w` from `start`, whose margins hold what its neighbours supply."""
    patch, window, length = mixture.axes.shape[1], operator.window, len(start)
    scale = _scale_of(start[patch:-patch], batch.noise[w] / operator.row_norm)
    noise = batch.noise[w] / scale
    last = np.hypot(schedule.last, 0.5 * noise / operator.row_norm)
    target = make_target(operator, batch.y[w], batch.received[w], scale)
    work = make_scratch(mixture, length)
    memory = np.zeros((4, length + _SPARE), np.float32)
    fixed, x, previous, z = (
        memory[0][:length],
        memory[1][:length],
        memory[2][:length],
        memory[3][:length],
    )
    for j in range(length):
        fixed[j] = x[j] = previous[j] = start[j] / scale

    grid, rung = grid_for(length, patch, schedule.overlap, 0), 0
    for step in range(schedule.steps + schedule.frozen_steps + 1):
        adaptive = step < schedule.steps
        momentum = np.float32(schedule.momentum if adaptive else 0)
        for j in range(length):
            z[j], previous[j] = x[j] + momentum * (x[j] - previous[j]), x[j]
        left_to_go = max(0.0, 1 - step / max(1, schedule.steps - 1))
        sigma = last * max(1.0, schedule.first / last) ** left_to_go
        data_step(operator, target, 0.6 * (noise / sigma) ** 2, z, patch)
        if step == schedule.steps + schedule.frozen_steps:
            break  # end on the measurements' side: it keeps detail that no prior predicts
        for j in range(patch):
            z[j], z[patch + window + j] = fixed[j], fixed[patch + window + j]
        if step <= schedule.steps:
            _mirror(z, patch, not neighbours[0], not neighbours[1])
            for j in range(patch):
                fixed[j], fixed[patch + window + j] = z[j], z[patch + window + j]
            grid, rung = grid_for(length, patch, schedule.overlap, step), rung_of(sigma)
            score_patches(mixture, z, grid, rung, work)
            weigh_patches(work.scores, grid, schedule.reach)
        filter_patches(mixture, z, grid, rung, 0 if adaptive else 1, work, x)
    for j in range(window):
        z[patch + j] *= scale
    return z[patch : patch + window]


@kernel
def _estimate(
    mixture: Mixture, operator: Operator, schedule: Schedule, batch: Measurements, out: FloatArray
) -> None:
    patch, window = mixture.axes.shape[1], operator.window
    start = np.zeros(window + 2 * patch, np.float32)
    for w in range(len(out)):
        if batch.usable[w]:
            x = linear_estimate(operator, batch.y[w], batch.received[w])
            for j in range(window):
                start[patch + j] = x[j]
            x = iterate(mixture, operator, schedule, batch, w, start, (False, False))
            for j in range(window):
                out[w, j] = x[j] + batch.level[w]


@kernel
def _refine(
    mixture: Mixture,
    operator: Operator,
    schedule: Schedule,
    batch: Measurements,
    estimates: FloatArray,
    out: FloatArray,
) -> None:
    patch, window = mixture.axes.shape[1], operator.window
    start = np.zeros(window + 2 * patch, np.float32)
    for w in range(1, len(estimates) - 1):
        if batch.usable[w]:
            level = batch.level[w]
            for j in range(window):
                start[patch + j] = estimates[w, j] - level
            for j in range(patch):
                start[patch - 1 - j] = estimates[w - 1, max(0, window - 1 - j)] - level
                start[patch + window + j] = estimates[w + 1, min(j, window - 1)] - level
            neighbours = (batch.usable[w - 1], batch.usable[w + 1])
            x = iterate(mixture, operator, schedule, batch, w, start, neighbours)
            for j in range(window):
                out[w - 1, j] = x[j] + level


class PnpSolver:
    """The default method for one matrix and rate."""

    def __init__(self, sensing: Sensing, fs: float, prior: Prior) -> None:
        self.mixture = prepare_mixture(prior)
        self.operator = prepare_operator(sensing, fs)
        self.schedules = schedules_for(sensing, fs)

    def estimate(self, batch: Measurements) -> FloatArray:
        """Recover each usable window alone."""
        out = np.zeros((len(batch.y), self.operator.window))
        _estimate(self.mixture, self.operator, self.schedules[0], batch, out)
        return out

    def refine(self, batch: Measurements, estimates: FloatArray) -> FloatArray:
        """Finish all windows but the first and the last, which only lend their margins."""
        out = np.zeros((len(batch.y) - 2, self.operator.window))
        _refine(self.mixture, self.operator, self.schedules[1], batch, estimates, out)
        return out
