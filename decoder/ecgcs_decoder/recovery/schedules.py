"""How many steps PnP-PGD takes, and at which noise levels. Tuned on the training records."""

from typing import NamedTuple

import numpy as np

from ..kernels.compiling import subkernel
from ..priors.mixture import MAX_PATCH
from .sensing import Sensing

FROZEN_OVERLAP = 4  # without a taper, patches must overlap more
_FEWEST_STEPS, _LONG_SEARCH, _MOST_STEPS = 10, 30, 72


class Schedule(NamedTuple):
    """The steps of one pass. The noise in the measurements keeps σ from falling to `last`."""

    steps: int
    first: float
    last: float
    momentum: float
    overlap: int = 2  # patches over each sample
    reach: float = 0.0  # this and sharpness: see weigh_patches
    frozen_steps: int = 0
    sharpness: float = 1.0
    gain: float = 1.0  # the data step's length; 1 is a projection
    axes: int = MAX_PATCH  # of each component, that the filter tells apart
    joint: bool = False  # the neighbours are recovered along with the window


# A gain below 1 + 1 / (1 + 2μ) lets no mode grow. Few rows say nothing of a patch's finest axes.
_LONG_STEP = Schedule(0, 0.0, 0.0, 0.0, reach=6.0, sharpness=0.5, gain=1.33, axes=16)
_BLOCK_FINISH = Schedule(3, 0.025, 0.02, momentum=0.6, overlap=4, frozen_steps=2)
_JOINT = Schedule(48, 0.8, 0.02, momentum=0.85, reach=3.0, sharpness=0.5)


def _cases(steps: int) -> dict[str, tuple[Schedule, Schedule]]:
    """Return the first and the second pass of each case; with many rows, for this many steps."""
    search, finish = _LONG_STEP._replace, _LONG_STEP._replace(frozen_steps=2)._replace
    return {
        "short blocks": (Schedule(8, 0.4, 0.025, momentum=0.6), _BLOCK_FINISH),
        "long blocks": (Schedule(16, 0.8, 0.025, momentum=0.7, reach=3.0), _BLOCK_FINISH),
        "many rows": (
            search(
                steps=round(0.7 * steps), first=0.04 * steps, last=0.04, momentum=0.6, reach=0.0
            ),
            Schedule(4, 0.035, 0.02, momentum=0.6, frozen_steps=2, gain=_LONG_STEP.gain),
        ),
        # With so few measurements the neighbours have much to add.
        "few rows": (
            search(steps=23, first=1.75, last=0.019, momentum=0.64),
            finish(steps=11, first=0.05, last=0.015, momentum=0.7, sharpness=0.65),
        ),
        "very few rows": (
            search(steps=54, first=1.0, last=0.04, momentum=0.82, reach=5.0),
            finish(steps=16, first=0.06, last=0.03, momentum=0.76, reach=7.8, sharpness=0.39),
        ),
        "very few low-pass rows": (
            _JOINT._replace(steps=0),
            _JOINT._replace(frozen_steps=2, joint=True),
        ),
    }


def schedules_for(sensing: Sensing, fs: float) -> tuple[Schedule, Schedule]:
    """Return both passes: the fewer the measurements, the longer the search for the beats."""
    per_second = sensing.rows * fs / sensing.window
    scarcity = max(180 / per_second, sensing.window / sensing.rows / 2)  # 1 at CR 50 and 360 Hz
    steps = int(np.clip(_FEWEST_STEPS * scarcity**2, _FEWEST_STEPS, _MOST_STEPS))
    if sensing.edges is not None:
        case = "short blocks" if per_second > 100 else "long blocks"
    elif steps < _MOST_STEPS:
        case = "many rows" if steps < _LONG_SEARCH else "few rows"
    else:
        case = "very few low-pass rows" if sensing.is_low_pass else "very few rows"
    return _cases(steps)[case]


class Step(NamedTuple):
    """What the schedule asks of one step."""

    sigma: float
    momentum: float
    gain: float
    axes: int
    overlap: int
    reweighs: bool  # whether the denoiser's weights and the mirrored margins are renewed
    taper: int  # an index into Mixture.tapers


@subkernel
def step_of(schedule: Schedule, number: int, last: float) -> Step:
    """σ falls geometrically to `last`; the first step after that freezes the weights."""
    left_to_go = max(0.0, 1 - number / max(1, schedule.steps - 1))
    sigma = last * max(1.0, schedule.first / last) ** left_to_go
    if number < schedule.steps:
        return Step(
            sigma, schedule.momentum, schedule.gain, schedule.axes, schedule.overlap, True, 0
        )
    return Step(sigma, 0.0, 1.0, MAX_PATCH, FROZEN_OVERLAP, number == schedule.steps, 1)
