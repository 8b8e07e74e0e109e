"""How many steps PnP-PGD takes on a fixed matrix, and at which noise levels σ.

All values were tuned on the training records.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.compiling import subkernel
from ...priors.mixture import MAX_PATCH
from ..denoiser import FLAT_TAPER, HANN_TAPER
from ..sensing import Sensing

_FROZEN_OVERLAP = 4  # without a taper, patches must overlap more
_FEWEST_STEPS, _MANY_STEPS, _MOST_STEPS = 10, 30, 72


class Schedule(NamedTuple):
    """One pass: `steps` with σ falling from `first` to `last`, then `frozen_steps` at `last`.

    Noise in the measurements raises the last σ.
    """

    steps: int
    first: float
    last: float
    momentum: float
    overlap: int = 2  # patches over each sample
    cutoff: float = 0.0  # this and `sharpness` are arguments of weigh_patches
    frozen_steps: int = 0
    sharpness: float = 1.0
    gamma: float = 1.0  # the data step's length; 1 is a projection
    axes: int = MAX_PATCH  # the principal axes of each component that the filter keeps
    joint: bool = False  # whether the neighbours are recovered along with the window


class Passes(NamedTuple):
    """Each window is recovered alone, and then once more beside its neighbours' results."""

    alone: Schedule
    with_neighbours: Schedule


# With momentum μ, a γ below 1 + 1 / (1 + 2μ) lets no mode grow.
_LONG_GAMMA = 1.33
# Few rows say nothing of a patch's finest axes, so the filter leaves those out.
_scarce = Schedule(0, 0.0, 0.0, 0.0, cutoff=6.0, sharpness=0.5, gamma=_LONG_GAMMA, axes=16)._replace

_BLOCK_FINISH = Schedule(3, 0.025, 0.02, momentum=0.6, overlap=4, frozen_steps=2)
_SHORT_BLOCKS = Passes(Schedule(8, 0.4, 0.025, momentum=0.6), _BLOCK_FINISH)
_LONG_BLOCKS = Passes(Schedule(16, 0.8, 0.025, momentum=0.7, cutoff=3.0), _BLOCK_FINISH)
# With so few measurements the neighbours have much to add, so the second pass is long too.
_FEW_ROWS = Passes(
    _scarce(steps=23, first=1.75, last=0.019, momentum=0.64),
    _scarce(steps=11, first=0.05, last=0.015, momentum=0.7, sharpness=0.65, frozen_steps=2),
)
_VERY_FEW_ROWS = Passes(
    _scarce(steps=54, first=1.0, last=0.04, momentum=0.82, cutoff=5.0),
    _scarce(
        steps=16, first=0.06, last=0.03, momentum=0.76, cutoff=7.8, sharpness=0.39, frozen_steps=2
    ),
)
# These say too little of a beat on a window's border, so all the work is in a joint second pass.
_JOINT = Schedule(48, 0.8, 0.02, momentum=0.85, cutoff=3.0, sharpness=0.5)
_VERY_FEW_LOW_PASS_ROWS = Passes(
    _JOINT._replace(steps=0), _JOINT._replace(frozen_steps=2, joint=True)
)


def _many_rows(steps: int) -> Passes:
    return Passes(
        _scarce(steps=round(0.7 * steps), first=0.04 * steps, last=0.04, momentum=0.6, cutoff=0.0),
        Schedule(4, 0.035, 0.02, momentum=0.6, frozen_steps=2, gamma=_LONG_GAMMA),
    )


def schedules_for(sensing: Sensing, fs: float) -> Passes:
    """Return both passes: the fewer the measurements, the longer the search for the beats."""
    per_second = sensing.rows * fs / sensing.window
    if sensing.edges is not None:
        return _SHORT_BLOCKS if per_second > 100 else _LONG_BLOCKS
    scarcity = max(180 / per_second, sensing.window / sensing.rows / 2)  # 1 at CR 50 and 360 Hz
    steps = int(np.clip(_FEWEST_STEPS * scarcity**2, _FEWEST_STEPS, _MOST_STEPS))
    if steps < _MOST_STEPS:
        return _many_rows(steps) if steps < _MANY_STEPS else _FEW_ROWS
    return _VERY_FEW_LOW_PASS_ROWS if sensing.is_low_pass else _VERY_FEW_ROWS


class Step(NamedTuple):
    """What the schedule asks of one step."""

    sigma: float
    momentum: float
    gamma: float
    axes: int
    overlap: int
    reweighs: bool  # whether the denoiser's weights and the mirrored margins are renewed
    taper: int


@subkernel
def step_of(schedule: Schedule, k: int, last: float) -> Step:
    """Return step k. σ falls geometrically to `last`; the step after that freezes the weights."""
    left_to_go = max(0.0, 1 - k / max(1, schedule.steps - 1))
    sigma = last * max(1.0, schedule.first / last) ** left_to_go
    if k < schedule.steps:
        momentum, gamma = schedule.momentum, schedule.gamma
        return Step(sigma, momentum, gamma, schedule.axes, schedule.overlap, True, HANN_TAPER)
    return Step(sigma, 0.0, 1.0, MAX_PATCH, _FROZEN_OVERLAP, k == schedule.steps, FLAT_TAPER)
