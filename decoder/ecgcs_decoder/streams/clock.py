"""When each sample of a run was taken."""

from bisect import bisect_right
from datetime import UTC, datetime, timedelta, tzinfo
from enum import StrEnum
from typing import NamedTuple

_EPOCH = datetime(1970, 1, 1)
_CALENDAR_SECONDS = 6e10  # either side of 1970

Point = tuple[int, float]  # a sample, and its time in seconds since 1970


def seconds_of(moment: datetime) -> float:
    """Return the seconds since 1970: in UTC, or for a time without a zone in its own."""
    return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()


def moment_of(seconds: float, zone: tzinfo | None) -> datetime | None:
    """Undo `seconds_of`; return None if no calendar holds that time."""
    if not abs(seconds) < _CALENDAR_SECONDS:
        return None
    plain = _EPOCH + timedelta(seconds=round(seconds, 6))
    return plain.replace(tzinfo=UTC).astimezone(zone) if zone else plain


def zone_minutes(zone: tzinfo | None) -> float | None:
    """Return how far a fixed zone is ahead of UTC."""
    return None if zone is None else (zone.utcoffset(None) or timedelta()) / timedelta(minutes=1)


class Stretch(NamedTuple):
    """Samples from `first` up to `stop`, which lie `period` seconds apart from `begins` on.

    Without a `zone`, its times are some unstated local ones.
    """

    first: int
    stop: int
    begins: float
    period: float
    zone: tzinfo | None

    def time_of(self, sample: float) -> float:
        """Return a sample's time in seconds."""
        return self.begins + (sample - self.first) * self.period


class StepKind(StrEnum):
    """What was made of a time statement that disagrees with the ones before it."""

    CORRECTION = "correction"  # it is believed, and dates the earlier samples too
    IGNORED = "ignored"  # it stands alone, and moves nothing
    ACROSS_GAP = "across a gap"  # packets are missing before it, so each side keeps its own times


class Step(NamedTuple):
    """The sensor's clock jumped by `seconds`, as a statement at this sample shows."""

    sample: int
    seconds: float
    kind: StepKind


class Clock(NamedTuple):
    """A run's samples on a time axis. Later samples always have later times."""

    stretches: tuple[Stretch, ...]
    # The samples that are known to follow each other. No ECG lies between two of these ranges.
    continuous: tuple[range, ...]
    estimated: bool = False  # from arrivals
    drift_ppm: float | None = None  # how much faster than its stated rate the sensor samples
    steps: tuple[Step, ...] = ()

    @property
    def has_zone(self) -> bool:
        """Whether its times are absolute, and not some unstated local ones."""
        return self.stretches[0].zone is not None

    def stretch_of(self, sample: float) -> Stretch:
        """Return the stretch that holds a sample, or else the nearest."""
        return self.stretches[bisect_right(self.stretches, sample, 1, key=lambda s: s.first) - 1]

    def stretch_at(self, seconds: float) -> Stretch:
        """Return the stretch that holds a time, or else the nearest."""
        return self.stretches[bisect_right(self.stretches, seconds, 1, key=lambda s: s.begins) - 1]

    def time_of(self, sample: float) -> float:
        """Return a sample's time in seconds."""
        return self.stretch_of(sample).time_of(sample)

    def sample_at(self, seconds: float) -> float:
        """Undo `time_of`."""
        stretch = self.stretch_at(seconds)
        return stretch.first + (seconds - stretch.begins) / stretch.period

    def moment(self, sample: int) -> datetime | None:
        """Return a sample's date and time, in the zone that the sensor then had."""
        return moment_of(self.time_of(sample), self.stretch_of(sample).zone)

    def dated_stretches(self) -> list[Stretch]:
        """Return the stretches that can hold ECG: those of continuous samples."""
        return [s for s in self.stretches if any(s.first in part for part in self.continuous)]

    def zone_changes(self) -> list[Stretch]:
        """Return the stretches that begin another zone."""
        pairs = zip(self.stretches, self.stretches[1:], strict=False)
        return [later for earlier, later in pairs if later.zone != earlier.zone]


def steady_clock(start: datetime, length: int, fs: float) -> Clock:
    """Return the clock of a recording that states only its start."""
    stretch = Stretch(0, length, seconds_of(start), 1 / fs, start.tzinfo)
    return Clock((stretch,), (range(length),))
