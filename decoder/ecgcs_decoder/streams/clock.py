"""When each sample of a run was taken."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from typing import NamedTuple

from ..packets.runs import Run

_EPOCH = datetime(1970, 1, 1)
# Two statements that disagree by more than this show a step of the clock, not its drift.
_STEP_S, _STEP_SHARE = 0.5, 0.002
_KNOT_APART_S = 60  # between closer ones, the jitter of setting the clock outweighs its drift
_STATED_DRIFT_S, _ESTIMATED_DRIFT_S = 300, 1800  # shorter spans say too little about drift
_MOST_ESTIMATED_DRIFT = 1e-3

Point = tuple[int, float]  # a sample, and its time in seconds since 1970


def seconds_of(moment: datetime) -> float:
    """Return the seconds since 1970: in UTC, or for a time without a zone in its own."""
    return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()


class Stretch(NamedTuple):
    """Samples from `first` up to `stop`, which lie `period` seconds apart from `begins` on."""

    first: int
    stop: int
    begins: float
    period: float

    def time_of(self, sample: float) -> float:
        """Return a sample's time in seconds."""
        return self.begins + (sample - self.first) * self.period


class Clock(NamedTuple):
    """A run's samples on a time axis. Without a `zone`, its times are some unstated local ones.

    `drift_ppm` is how much faster than its stated rate the sensor samples.
    """

    stretches: tuple[Stretch, ...]
    zone: tzinfo | None
    estimated: bool
    drift_ppm: float | None

    def time_of(self, sample: int) -> float:
        """Return a sample's time in seconds."""
        begun = [stretch for stretch in self.stretches if stretch.first <= sample]
        return (begun or self.stretches[:1])[-1].time_of(sample)

    def moment(self, seconds: float) -> datetime | None:
        """Return such a time as a date; None if no calendar holds it."""
        if not abs(seconds) < 6e10:
            return None
        plain = _EPOCH + timedelta(seconds=round(seconds, 6))
        return plain.replace(tzinfo=UTC).astimezone(self.zone) if self.zone else plain


def steady_clock(start: datetime, length: int, fs: float) -> Clock:
    """Return the clock of a recording that states only its start."""
    return Clock((Stretch(0, length, seconds_of(start), 1 / fs),), start.tzinfo, False, None)


def _is_step(a: Point, b: Point, fs: float) -> bool:
    nominal = (b[0] - a[0]) / fs
    return abs(b[1] - a[1] - nominal) > _STEP_S + _STEP_SHARE * nominal


def _stated(points: Sequence[Point], length: int, fs: float) -> tuple[list[Stretch], float | None]:
    """Join the sensor's statements by straight lines, except across a step."""
    knots = [points[0]]
    for point in points[1:]:
        if point[0] - knots[-1][0] >= _KNOT_APART_S * fs or _is_step(knots[-1], point, fs):
            knots.append(point)
    smooth = [(b[0] - a[0], b[1] - a[1]) for a, b in pairwise(knots) if not _is_step(a, b, fs)]
    samples, seconds = sum(n for n, _ in smooth), sum(s for _, s in smooth)
    usual = seconds / samples if seconds >= _STATED_DRIFT_S else 1 / fs

    def stretches() -> Iterator[Stretch]:
        yield Stretch(0, knots[0][0], knots[0][1] - knots[0][0] * usual, usual)
        for a, b in pairwise(knots):
            yield Stretch(
                a[0], b[0], a[1], usual if _is_step(a, b, fs) else (b[1] - a[1]) / (b[0] - a[0])
            )
        yield Stretch(knots[-1][0], max(length, knots[-1][0] + 1), knots[-1][1], usual)

    drift = 1e6 * (1 / usual / fs - 1) if seconds >= _STATED_DRIFT_S else None
    return [stretch for stretch in stretches() if stretch.stop > stretch.first], drift


def _estimated(arrivals: Sequence[Point], length: int, fs: float) -> Clock:
    """No packet arrives before its samples were taken: fit the closest line below all arrivals."""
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

    slope = max((s for s in slopes if abs(s) < _MOST_ESTIMATED_DRIFT), key=height, default=None)
    if slope is not None and height(slope) < height(0) - 0.1:  # those were late, not drifting
        slope = None
    begins = height(slope or 0) - (slope or 0) * middle
    stretch = Stretch(0, max(1, length), begins, (1 + (slope or 0)) / fs)
    return Clock((stretch,), UTC, True, None if slope is None else 1e6 * (1 / (1 + slope) - 1))


def clock_of(run: Run, arrivals: Sequence[Point] = ()) -> Clock | None:
    """Return the sensor's own word on the time or, failing that, an estimate from arrivals."""
    d = run.description
    points: list[Point] = [(time.sample, time.utc_ms / 1000) for time in run.times]
    zone = d.start.tzinfo if d.start else None
    if points:
        stated = [time.zone_minutes for time in run.times if time.zone_minutes is not None]
        zone = timezone(timedelta(minutes=stated[0]), "local") if stated else zone or UTC
    if d.start and (not points or (d.start.tzinfo and points[0][0])):
        points.insert(0, (0, seconds_of(d.start)))
    if not points:
        return _estimated(arrivals, run.length, d.fs) if arrivals else None
    stretches, drift = _stated(points, run.length, d.fs)
    return Clock(tuple(stretches), zone, False, drift)
