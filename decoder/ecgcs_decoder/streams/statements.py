"""Decides which of a sensor's time statements to believe.

Samples that follow each other are continuous, so statements can only calibrate their count. Those
that agree with each other form a *group*. Of several groups the latest is believed, unless it is a
single statement. Only across an outage, where continuity is not proved, can two groups both be
right: the run then has a *side* before the outage and one after it.
"""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import BoolArray, FloatArray
from .clock import Point, Step, StepKind

# Two statements agree if they miss the sensor's usual pace by less than the jitter of setting a
# clock, and a share of the time between them: a thousandth, or a quarter of the usual drift.
_JITTER_S, _LEAST_WANDER, _WANDER_SHARE = 1.0, 0.001, 0.25
_MAX_DRIFT = 0.0205  # of the period, which covers a rate that is 2 % off either way
_MAX_CANDIDATES = 64  # paces that are tried for the usual one
_OPEN_GROUPS = 4  # a statement may join one of so many latest groups
_YEAR_2001 = 978_307_200  # a clock that was never set starts before this
KNOT_APART_S = 60  # between closer statements, the jitter outweighs the drift
_DRIFT_SPAN_S = 300  # statements over a shorter time say too little about a small drift


class Statement(NamedTuple):
    """A sample's time in seconds, and the sample at which the sensor said so."""

    sample: int
    time: float
    said_at: int


Group = list[Statement]
Times = FloatArray | float


class Side(NamedTuple):
    """Continuous samples from `first` up to `stop`, and the times to believe for them."""

    first: int
    stop: int
    groups: list[list[Point]]  # in order, each moved into line with the believed one
    steps: list[Step]

    def time_of(self, sample: int, period: float) -> float:
        """Return the time of a sample before or after all its points."""
        points = [point for group in self.groups for point in group]
        nearest, time = min(points) if sample <= min(points)[0] else max(points)
        return time + (sample - nearest) * period


class Belief(NamedTuple):
    """What a run's statements come to."""

    sides: list[Side]
    steps: list[Step]
    period: float | None  # the mean time between samples, if it is known


def _misses(seconds: Times, nominal: Times, drift: float, wander: float) -> BoolArray:
    """Say whether intervals of these stated and nominal lengths are too far from a drift."""
    off_pace = np.abs(seconds - nominal * (1 + drift)) > _JITTER_S + wander * np.abs(nominal)
    beyond_drift = np.abs(seconds - nominal) > _JITTER_S + _MAX_DRIFT * np.abs(nominal)
    return np.asarray(off_pace | beyond_drift)


def _agrees(seconds: Times, nominal: Times, drift: float) -> BoolArray:
    return ~_misses(seconds, nominal, drift, max(_LEAST_WANDER, _WANDER_SHARE * abs(drift)))


def _intervals(statements: Sequence[Statement], fs: float, apart: int) -> tuple[FloatArray, ...]:
    """Return the stated and the nominal seconds from each statement to a later one."""
    samples, times = np.array([(s.sample, s.time) for s in statements]).T
    return times[apart:] - times[:-apart], (samples[apart:] - samples[:-apart]) / fs


def _usual_drift(statements: Sequence[Statement], fs: float) -> float:
    """Return the drift of the period that most intervals agree with; the least if several do."""
    both = zip(_intervals(statements, fs, 1), _intervals(statements, fs, 2), strict=True)
    seconds, nominal = map(np.concatenate, both)
    is_long = nominal >= KNOT_APART_S
    drifts = (seconds[is_long] / nominal[is_long] - 1).clip(-_MAX_DRIFT, _MAX_DRIFT)
    candidates = [0.0, *drifts[:: 1 + len(drifts) // _MAX_CANDIDATES].tolist()]
    return min(
        candidates, key=lambda d: (_misses(seconds, nominal, d, _LEAST_WANDER).sum(), abs(d))
    )


def _follows_on(statements: Sequence[Statement], fs: float, drift: float) -> list[bool]:
    """Say of each statement whether it agrees with the one before it.

    An interval may also keep the pace of its neighbour, as an RC clock's rate follows the warmth.
    """
    seconds, nominal = _intervals(statements, fs, 1)
    agrees = _agrees(seconds, nominal, drift).tolist()
    for i in (i for i, does in enumerate(agrees) if not does):
        beside = [k for k in (i - 1, i + 1) if 0 <= k < len(agrees) and nominal[k] >= KNOT_APART_S]
        paces = (seconds[k] / nominal[k] - 1 for k in beside)
        agrees[i] = any(
            abs(pace) <= _MAX_DRIFT and _agrees(seconds[i], nominal[i], pace) for pace in paces
        )
    return [False, *agrees]


def _grouped(statements: Sequence[Statement], fs: float, drift: float) -> tuple[list[Group], Group]:
    """Return groups that follow each other, and the stray statements that lie within them."""

    def agree(a: Statement, b: Statement) -> bool:
        return bool(_agrees(b.time - a.time, (b.sample - a.sample) / fs, drift))

    groups: list[Group] = []
    strays: Group = []
    for new, follows in zip(statements, _follows_on(statements, fs, drift), strict=True):
        latest = range(len(groups) - 1, max(-1, len(groups) - 1 - _OPEN_GROUPS), -1)
        own = latest[0] if follows else next((i for i in latest if agree(groups[i][-1], new)), None)
        if own is None:
            groups.append([new])
        else:  # what came between two statements that agree was wrong
            strays += [stray for group in groups[own + 1 :] for stray in group]
            del groups[own + 1 :]
            groups[own].append(new)
    return groups, strays


def _measured_period(groups: Sequence[Group], fs: float) -> float | None:
    """Return the mean time between samples within the groups, if they span enough to tell."""
    spans = [
        (group[-1].sample - group[0].sample, group[-1].time - group[0].time) for group in groups
    ]
    long_spans = [span for span in spans if span[0] >= KNOT_APART_S * fs]
    samples, seconds = sum(n for n, _ in long_spans), sum(s for _, s in long_spans)
    is_known = seconds >= _DRIFT_SPAN_S or abs(seconds - samples / fs) > _JITTER_S
    return seconds / samples if is_known else None


def _jump(a: Statement, b: Statement, period: float) -> float:
    return b.time - a.time - (b.sample - a.sample) * period


def _is_set(group: Group) -> bool:
    return group[0].time >= _YEAR_2001


def _side(first: int, stop: int, groups: Sequence[Group], period: float) -> Side:
    """Believe one group, move the earlier ones into line with it, and ignore the later ones."""
    best = max(range(len(groups)), key=lambda i: (_is_set(groups[i]), len(groups[i]) > 1, i))
    steps = [
        Step(later[0].said_at, _jump(earlier[-1], later[0], period), StepKind.CORRECTION)
        for earlier, later in pairwise(groups[: best + 1])
    ]
    shifts = np.cumsum([0, *(step.seconds for step in reversed(steps))])[::-1].tolist()
    moved = [[(s.sample, s.time + by) for s in g] for g, by in zip(groups, shifts, strict=False)]
    steps += [
        Step(group[0].said_at, _jump(groups[best][-1], group[0], period), StepKind.IGNORED)
        for group in groups[best + 1 :]
    ]
    return Side(first, stop, moved, steps)


def _sides(
    groups: Sequence[Group], length: int, period: float, outage: Callable[[int, int], range]
) -> list[Side]:
    """Part the groups at outages, except where the two sides would then overlap in time."""
    parts = [(range(0), [groups[0]])]  # each with the outage before it
    for earlier, later in pairwise(groups):
        between = outage(earlier[-1].said_at, later[0].said_at)
        if between and between.start > parts[-1][0].stop and _is_set(earlier):
            parts.append((between, []))
        parts[-1][1].append(later)
    done: list[tuple[Side, list[Group]]] = []
    stops = [*(between.start for between, _ in parts[1:]), length]
    for (between, own), stop in zip(parts, stops, strict=True):
        side = _side(between.stop, stop, own, period)
        while done:
            before, earlier_groups = done[-1]
            pause = side.time_of(side.first, period) - before.time_of(before.stop, period)
            if pause > 0:
                jump = pause - (side.first - before.stop) * period
                side.steps.append(Step(side.first, jump, StepKind.ACROSS_GAP))
                break
            own = earlier_groups + own
            side = _side(done.pop()[0].first, stop, own, period)
        done.append((side, own))
    return [side for side, _ in done]


def believe(
    statements: Sequence[Statement], length: int, fs: float, outage: Callable[[int, int], range]
) -> Belief:
    """Weigh a run's statements.

    The statements are in the order in which they were made. `outage` returns the longest stretch
    between two samples of which nothing is known.
    """
    groups, strays = _grouped(statements, fs, _usual_drift(statements, fs))
    measured = _measured_period(groups, fs)
    period = measured or 1 / fs
    sides = _sides(groups, length, period, outage)
    steps = [step for side in sides for step in side.steps]
    believed = [statement for group in groups for statement in group]
    for stray in strays:
        before = believed[bisect_right(believed, stray.said_at, key=lambda s: s.said_at) - 1]
        steps.append(Step(stray.said_at, _jump(before, stray, period), StepKind.IGNORED))
    return Belief(sides, sorted(steps), measured)
