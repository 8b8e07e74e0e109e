"""Makes a run's clock: from the sensor's statements, or from when its packets arrived."""

from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, timedelta, timezone, tzinfo
from itertools import pairwise

import numpy as np

from ..packets.runs import Run
from .clock import Clock, Point, StepKind, Stretch, seconds_of
from .statements import KNOT_APART_S, Side, Statement, believe

_ESTIMATED_DRIFT_S = 1800  # arrivals over a shorter time say too little about drift
_MAX_ESTIMATED_DRIFT = 1e-3
_LEAST_S = 1e-3  # of a stretch, so that time never stands still

Zones = list[tuple[int, tzinfo | None]]


def _statements(run: Run) -> list[Statement]:
    """Return all that a run says of the time, in order. A start without a zone is a last resort."""
    d = run.description
    found = [Statement(t.sample, t.utc_ms / 1000, t.said_at) for t in run.times]
    if d.start and (d.start.tzinfo or not found):
        start = Statement(0, seconds_of(d.start), 0)
        if not any(s.sample == 0 and abs(s.time - start.time) < 1e-3 for s in found):
            found.insert(0, start)
    return found


def _zones(run: Run, ignored: set[int]) -> Zones:
    """Return each zone that the sensor stated, with the sample from which it holds."""
    start = run.description.start
    zones: Zones = [(0, start.tzinfo)] if start and start.tzinfo else []
    for said in run.times:
        if said.zone_minutes is not None and said.said_at not in ignored:
            zone = timezone(timedelta(minutes=said.zone_minutes), "local")
            if not zones or zone != zones[-1][1]:
                zones.append((said.said_at if zones else 0, zone))
    return zones or [(0, UTC if run.times else None)]


def _knots(points: Sequence[Point], fs: float) -> list[Point]:
    """Return points that lie well apart, preferring the later ones."""
    knots = [max(points, key=lambda point: point[0])]
    for point in sorted(points, reverse=True):
        if knots[-1][0] - point[0] >= KNOT_APART_S * fs and point[1] < knots[-1][1]:
            knots.append(point)
    return knots[::-1]


def _corners(sides: Sequence[Side], period: float, fs: float) -> Iterator[Point]:
    """Yield the points that straight lines join, from the run's start to its end."""
    for side in sides:
        knots = _knots([point for group in side.groups for point in group], fs)
        samples, times = np.array(knots).T
        for sample in (side.first, *(n for n, _ in knots if side.first < n < side.stop), side.stop):
            beyond = sample - min(max(sample, samples[0]), samples[-1])
            yield sample, float(np.interp(sample, samples, times) + beyond * period)


def _cut_by_zone(whole: Stretch, zones: Zones) -> Iterator[Stretch]:
    changes = (since for since, _ in zones if whole.first < since < whole.stop)
    for first, stop in pairwise(sorted({whole.first, *changes, whole.stop})):
        zone = next(zone for since, zone in reversed(zones) if since <= first)
        yield Stretch(first, stop, whole.time_of(first), whole.period, zone)


def stated_clock(
    run: Run, outage: Callable[[int, int], range] = lambda first, stop: range(0)
) -> Clock | None:
    """Return the sensor's own word on the time.

    `outage` returns the longest stretch between two windows of which nothing is known.
    """
    d, length = run.description, max(1, run.length)
    if not (statements := _statements(run)):
        return None

    def outage_between(earlier: int, later: int) -> range:
        windows = outage(earlier // d.window, later // d.window + 1)
        return range(windows.start * d.window, min(length, windows.stop * d.window))

    sides, steps, measured = believe(statements, length, d.fs, outage_between)
    period = measured or 1 / d.fs
    zones = _zones(run, {step.sample for step in steps if step.kind is StepKind.IGNORED})
    stretches: list[Stretch] = []
    for (first, begins), (stop, ends) in pairwise(_corners(sides, period, d.fs)):
        if stop > first:
            # With one statement the period is exactly the nominal one, which dividing would blur.
            own = max(ends - begins, _LEAST_S) / (stop - first) if len(statements) > 1 else period
            stretches += _cut_by_zone(Stretch(first, stop, begins, own, None), zones)
    drift_ppm = measured and 1e6 * (1 / measured / d.fs - 1)
    continuous = tuple(range(side.first, side.stop) for side in sides)
    return Clock(tuple(stretches), continuous, False, drift_ppm, tuple(steps))


def estimated_clock(run: Run, arrivals: Sequence[Point]) -> Clock | None:
    """No packet arrives before its samples were taken: fit the closest line below all arrivals."""
    if not arrivals:
        return None
    fs, length = run.description.fs, max(1, run.length)
    lags = [(sample / fs, time - sample / fs) for sample, time in arrivals]
    slopes = [
        (b[1] - a[1]) / (b[0] - a[0])
        for a in lags
        for b in lags
        if b[0] - a[0] >= _ESTIMATED_DRIFT_S
    ]
    middle = sum(at for at, _ in lags) / len(lags)

    def height(slope: float) -> float:
        return min(lag + slope * (middle - at) for at, lag in lags)

    slope = max((s for s in slopes if abs(s) < _MAX_ESTIMATED_DRIFT), key=height, default=None)
    if slope is not None and height(slope) < height(0) - 0.1:  # those were late, not drifting
        slope = None
    begins = height(slope or 0) - (slope or 0) * middle
    stretch = Stretch(0, length, begins, (1 + (slope or 0)) / fs, UTC)
    drift_ppm = None if slope is None else 1e6 * (1 / (1 + slope) - 1)
    return Clock((stretch,), (range(length),), True, drift_ppm)
