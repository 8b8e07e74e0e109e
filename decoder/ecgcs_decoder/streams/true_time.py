"""Lays a stream's runs on the true time axis, between two clock times."""

import math
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from ..packets.runs import Run
from .clock import Clock, Point, Stretch, clock_of, seconds_of
from .timeline import Segment, Timeline, require_alike, skipped_samples

# ECG is cut, or parted by a gap, only where it would otherwise stand further off than this.
_SLACK_S = 0.1


class _Piece(NamedTuple):
    run: Run
    clock: Clock
    stretch: Stretch


def _seconds(moment: datetime | None, clock: Clock, default: float) -> float:
    """Return a limit on a clock's axis. A time without a zone is the sensor's local time."""
    if moment is None:
        return default
    return seconds_of(moment if moment.tzinfo else moment.replace(tzinfo=clock.zone))


def _matching(clocks: list[tuple[Run, Clock]], limits: list[datetime]) -> list[tuple[Run, Clock]]:
    """Return the runs whose clocks can be compared with the limits."""
    zoned = [(run, clock) for run, clock in clocks if clock.zone is not None]
    plain = [(run, clock) for run, clock in clocks if clock.zone is None]
    if len({limit.tzinfo is None for limit in limits}) > 1:
        raise ValueError("one of from and to has a zone; give it in both, or in neither")
    if not clocks:
        raise ValueError("the sensor never stated the time; ask by start and duration instead")
    if not limits:
        return zoned or plain
    if limits[0].tzinfo and not zoned:
        raise ValueError("the sensor stated its times without a zone; leave yours out too")
    local = plain or [(run, clock) for run, clock in zoned if clock.zone is not UTC]
    if not limits[0].tzinfo and not local:
        raise ValueError("the stream's times are in UTC; end yours in Z, or in a zone like +01:00")
    return zoned if limits[0].tzinfo else local


def _clipped(run: Run, stretch: Stretch, begins: float, ends: float) -> Stretch:
    def sample(time: float) -> float:
        return stretch.first + (time - stretch.begins) / stretch.period

    first = round(min(stretch.stop, max(stretch.first, skipped_samples(run), sample(begins))))
    stop = round(max(first, min(stretch.stop, run.length, sample(ends))))
    return Stretch(first, stop, stretch.time_of(first), stretch.period)


class TrueTimeline(Timeline):
    """The ECG from `begins` up to `ends`, with gaps wherever there is none.

    Its rate is the sensor's measured one if the stated one would let the times slip. Where runs
    overlap, one with a stated clock wins, and then the one that came first.
    """

    def __init__(
        self,
        runs: Sequence[Run],
        begins: datetime | None,
        ends: datetime | None,
        arrivals: Mapping[int, Sequence[Point]] | None = None,
    ) -> None:
        found = [(run, clock_of(run, (arrivals or {}).get(run.number, ()))) for run in runs]
        limits = [limit for limit in (begins, ends) if limit]
        clocks = _matching([(run, clock) for run, clock in found if clock], limits)
        if begins and ends and ends <= begins:
            raise ValueError("to is not after from; swap them")
        self.undated = sorted({run.number for run in runs} - {run.number for run, _ in clocks})
        pieces = [
            _Piece(
                run,
                clock,
                _clipped(
                    run, s, _seconds(begins, clock, -math.inf), _seconds(ends, clock, math.inf)
                ),
            )
            for run, clock in sorted(clocks, key=lambda pair: pair[1].estimated)
            for s in clock.stretches
        ]
        pieces = [piece for piece in pieces if piece.stretch.stop > piece.stretch.first]
        # Between runs there is still an answer: all gap.
        run, self._clock = pieces[0][:2] if pieces else clocks[0]
        require_alike([piece.run for piece in pieces])
        if not pieces and not (begins and ends):
            raise ValueError("the stream has no ECG at that time; its runs say when it has")
        self.description = run.description
        self.estimated = any(piece.clock.estimated for piece in pieces)
        spans = [piece.stretch for piece in pieces]
        self._begins = _seconds(begins, self._clock, min((s.begins for s in spans), default=0))
        last = _seconds(ends, self._clock, max((s.time_of(s.stop) for s in spans), default=0))
        self.fs = self._rate(spans)
        self.length = max(1, round((last - self._begins) * self.fs))
        self.overlapping: set[int] = set()
        self.segments = []
        for segment in self._joined(pieces):
            self._insert(segment)
        if ends is None:
            self.length = max(segment.at + segment.length for segment in self.segments)

    def _rate(self, spans: list[Stretch]) -> float:
        samples = sum(s.stop - s.first for s in spans)
        seconds = sum((s.stop - s.first) * s.period for s in spans)
        stated = self.description.fs
        return (
            round(samples / seconds, 7)
            if abs(samples / stated - seconds) > _SLACK_S / 2
            else stated
        )

    def _joined(self, pieces: list[_Piece]) -> list[Segment]:
        """Place each stretch at its time, but keep a run unbroken while it stays near that."""
        segments: list[Segment] = []
        for run, _, stretch in pieces:
            slip = abs(1 - stretch.period * self.fs)
            size = max(1, int(_SLACK_S / 4 * self.fs / max(slip, 1e-15)))
            for first in range(stretch.first, stretch.stop, size):
                at = round((stretch.time_of(first) - self._begins) * self.fs)
                length, last = min(size, stretch.stop - first), segments[-1] if segments else None
                goes_on = last and last.run is run and last.skip + last.length == first
                if last and goes_on and abs(last.at + last.length - at) <= _SLACK_S * self.fs:
                    segments[-1] = last._replace(length=last.length + length)
                else:
                    segments.append(Segment(run, first, at, length))
        return segments

    def _insert(self, new: Segment) -> None:
        """Add the parts of a segment that no other covers."""
        at, stop, free = max(0, new.at), min(self.length + 1, new.at + new.length), []
        for old in self.within(at, stop):
            free.append((at, old.at))
            at = old.at + old.length
            if old.run is not new.run and old.length > self.fs:
                self.overlapping |= {old.run.number, new.run.number}
        parts = (
            Segment(new.run, new.skip + a - new.at, a, b - a)
            for a, b in [*free, (at, stop)]
            if b > a
        )
        self.segments = sorted([*self.segments, *parts], key=lambda segment: segment.at)

    def has_times(self, first: int, stop: int) -> bool:
        """See `Timeline`."""
        return True

    def start_of(self, first: int, stop: int) -> datetime | None:
        """See `Timeline`."""
        return self._clock.moment(self._begins + first / self.fs)
