"""The default method: annealed PnP-PGD, finished with frozen weights.

    zₜ   = data step of ( xₜ + μ (xₜ - xₜ₋₁) )
    xₜ₊₁ = denoise(zₜ, σₜ)

Each window is first recovered alone, with σ falling from coarse to fine. A second, short
pass lends it a margin from each neighbour's first result, which removes the seams, and ends
with μ = 0 and fixed weights: a contraction (docs/method.md). A few low-pass rows say too little
about a beat on a border, so there the second pass does the search, on all three windows at once.
Either way a window depends on three windows' packets and nothing else, and can be decoded in
any order, on any thread.

Each window is divided by a multiple of its standard deviation, so σ has no unit.
"""

from typing import NamedTuple

import numpy as np

from ..kernels.arrays import BoolArray, Float32Array, FloatArray
from ..kernels.compiling import kernel, subkernel
from ..priors.mixture import Prior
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
from .projection import Operator, data_step, linear_estimate, make_target, prepare_operator
from .sensing import Measurements, Sensing

# Below 1, a signal looks larger to the prior, which then dares sharper beats.
_UNIT = 0.7
FROZEN_OVERLAP = 4  # without a taper, patches must overlap more
_SPARE = 32  # the data step reads whole vectors, past the end of a short margin


class Schedule(NamedTuple):
    """The steps of one pass. The noise in the measurements keeps σ from falling to `last`."""

    steps: int
    first: float
    last: float
    momentum: float
    overlap: int  # patches over each sample
    reach: float  # this and sharpness: see weigh_patches
    frozen_steps: int
    sharpness: float = 1.0
    joint: bool = False  # the neighbours are recovered along with the window


def schedules_for(sensing: Sensing, fs: float) -> tuple[Schedule, Schedule]:
    """Return both passes: the fewer the measurements, the longer the search for the beats.

    The numbers were tuned on the training records.
    """
    per_second = sensing.rows * fs / sensing.window
    if sensing.edges is not None:
        refine = Schedule(3, 0.025, 0.02, 0.6, 4, 0.0, 2)
        if per_second > 100:
            return Schedule(8, 0.4, 0.025, 0.6, 2, 0.0, 0), refine
        return Schedule(16, 0.8, 0.025, 0.7, 2, 3.0, 0), refine
    scarcity = max(180 / per_second, sensing.window / sensing.rows / 2)  # 1 at CR 50 and 360 Hz
    steps = int(np.clip(10 * scarcity**2, 10, 72))
    if steps < 30:
        search = Schedule(steps, 0.025 * steps, 0.04, 0.8, 2, 0.0, 0)
        return search, Schedule(6, 0.035, 0.02, 0.8, 2, 0.0, 2)
    # With so few measurements the neighbours have much to add.
    if steps == 72 and sensing.is_low_pass:
        search = Schedule(48, 0.8, 0.02, 0.85, 2, 3.0, 2, 0.5, joint=True)
        return search._replace(steps=0, frozen_steps=0, joint=False), search
    first, last = (0.1, 0.035) if steps == 72 else (0.05, 0.015)
    search = Schedule(steps, 0.8, 0.025, 0.85, 2, 6.0, 0, 0.5)
    return search, Schedule(steps // 3, first, last, 0.85, 2, 6.0, 2, 0.5)


@subkernel
def _scale_of(x: Float32Array, noise: float, context: Float32Array) -> float:
    """Return the unit for `x`; if it is flat, one in which its `context` cannot overflow."""
    peak = 0.0
    for j in range(len(context)):
        peak = max(peak, abs(context[j]))
    mean = square = 0.0
    for j in range(len(x)):
        mean += x[j] / len(x)
    for j in range(len(x)):
        square += (x[j] - mean) ** 2 / len(x)
    return max(_UNIT * np.sqrt(square), noise, 1e-3 * peak, 1e-20)


@subkernel
def _mirror(z: Float32Array, patch: int, left: bool, right: bool) -> None:
    """Fill the margins that no neighbour supplies."""
    window = len(z) - 2 * patch
    for j in range(patch):
        if left:
            z[patch - 1 - j] = z[patch + min(j, window - 1)]
        if right:
            z[patch + window + j] = z[patch + window - 1 - min(j, window - 1)]


@subkernel
def _shift(z: Float32Array, by: float) -> None:
    if by:
        for j in range(len(z)):
            z[j] += by


@subkernel
def _extent(schedule: Schedule, usable: BoolArray, w: int) -> tuple[int, int]:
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
    inner = length - 2 * patch
    first, stop = _extent(schedule, batch.usable, w)
    own = patch + (w - first) * window
    scale = _scale_of(start[own : own + window], batch.noise[w] / operator.row_norm, start)
    last = np.hypot(schedule.last, 0.5 * batch.noise[w] / scale / operator.row_norm)
    targets = [
        make_target(operator, batch.y[v], batch.received[v], scale) for v in range(first, stop)
    ]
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
        for i in range(len(targets)):
            at, offset = patch + i * window, (batch.level[first + i] - batch.level[w]) / scale
            softness = 0.6 * (batch.noise[first + i] / scale / sigma) ** 2
            _shift(z[at : at + window], -offset)
            data_step(operator, targets[i], softness, z, at)
            _shift(z[at : at + window], offset)
        if step == schedule.steps + schedule.frozen_steps:
            break  # end on the measurements' side: it keeps detail that no prior predicts
        for j in range(patch):
            z[j], z[patch + inner + j] = fixed[j], fixed[patch + inner + j]
        if step <= schedule.steps:
            _mirror(z, patch, not neighbours[0], not neighbours[1])
            for j in range(patch):
                fixed[j], fixed[patch + inner + j] = z[j], z[patch + inner + j]
            grid = grid_for(length, patch, schedule.overlap if adaptive else FROZEN_OVERLAP, step)
            rung = rung_of(sigma)
            score_patches(mixture, z, grid, rung, work)
            weigh_patches(work.scores, grid, schedule.reach, schedule.sharpness)
        filter_patches(mixture, z, grid, rung, 0 if adaptive else 1, work, x)
    for j in range(window):
        z[own + j] *= scale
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
    borrowing = refining and not schedule.joint
    for i in range(len(out)):
        w = i + refining
        if not batch.usable[w]:
            continue
        level = batch.level[w]
        first, stop = _extent(schedule, batch.usable, w)
        left, right = borrowing and batch.usable[w - 1], borrowing and batch.usable[w + 1]
        start = np.zeros((stop - first) * window + 2 * patch, np.float32)
        if refining:
            for v in range(first, stop):
                for j in range(window):
                    start[patch + (v - first) * window + j] = estimates[v, j] - level
            for j in range(patch):
                if left:
                    start[patch - 1 - j] = estimates[w - 1, max(0, window - 1 - j)] - level
                if right:
                    start[patch + window + j] = estimates[w + 1, min(j, window - 1)] - level
        else:
            x = linear_estimate(operator, batch.y[w], batch.received[w])
            for j in range(window):
                start[patch + j] = x[j]
        x = iterate(mixture, operator, schedule, batch, w, start, (left, right))
        for j in range(window):
            out[i, j] = x[j] + level


class PnpSolver:
    """The default method for one matrix and rate."""

    def __init__(self, sensing: Sensing, fs: float, prior: Prior) -> None:
        self.mixture = prepare_mixture(prior)
        self.operator = prepare_operator(sensing, fs)
        self.schedules = schedules_for(sensing, fs)

    def estimate(self, batch: Measurements) -> FloatArray:
        """Recover each usable window alone."""
        out = np.zeros((len(batch.y), self.operator.window))
        _run_pass(self.mixture, self.operator, self.schedules[0], batch, out[:0], out)
        return out

    def refine(self, batch: Measurements, estimates: FloatArray) -> FloatArray:
        """Finish all windows but the first and the last, which only lend their margins."""
        out = np.zeros((len(batch.y) - 2, self.operator.window))
        _run_pass(self.mixture, self.operator, self.schedules[1], batch, estimates, out)
        return out
