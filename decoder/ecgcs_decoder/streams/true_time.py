"""Lays a stream's runs on the true time axis, between two clock times."""

import math
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, tzinfo
from itertools import pairwise
from typing import NamedTuple

from .account import Account
from .clock import Clock, moment_of, seconds_of
from .timeline import Segment, Timeline, require_alike, skipped_samples

_SLIP_S = 0.05  # the stated rate is kept while it lets the times slip by no more than this
# Runs that overlap by less than this followed each other, and only their clocks differ.
_OVERLAP_S = 2


class _Piece(NamedTuple):
    """Continuous samples of one run."""

    account: Account
    clock: Clock
    first: int
    stop: int

    @property
    def begins(self) -> float:
        return self.clock.time_of(self.first)

    @property
    def ends(self) -> float:
        return self.clock.time_of(self.stop)

    def between(self, begins: float, ends: float) -> Iterator["_Piece"]:
        """Yield its part between two times, if it has one."""
        first = round(min(self.stop, max(self.first, self.clock.sample_at(begins))))
        stop = round(min(self.stop, max(first, self.clock.sample_at(ends))))
        if stop > first:
            yield self._replace(first=first, stop=stop)


def _pieces(accounts: Sequence[Account]) -> Iterator[_Piece]:
    for account in accounts:
        run, clock = account.run, account.clock
        assert clock
        for samples in clock.continuous:
            first, stop = max(samples.start, skipped_samples(run)), min(samples.stop, run.length)
            yield _Piece(account, clock, min(first, stop), stop)


def _comparable(pieces: list[_Piece], limits: list[datetime]) -> list[_Piece]:
    """Return the pieces whose clocks can be compared with the limits."""
    zoned = [piece for piece in pieces if piece.clock.has_zone]
    plain = [piece for piece in pieces if not piece.clock.has_zone]
    if len({limit.tzinfo is None for limit in limits}) > 1:
        raise ValueError("only one of 'from' and 'to' has a zone; give it in both, or in neither")
    if not pieces:
        raise ValueError("the sensor never stated the time; ask by start and duration instead")
    if limits[0].tzinfo and not zoned:
        raise ValueError("the sensor stated its times without a zone; leave yours out too")
    local = plain or [piece for piece in zoned if piece.clock.stretches[0].zone is not UTC]
    if not limits[0].tzinfo and not local:
        raise ValueError("the stream's times are in UTC; end yours in Z, or in a zone like +01:00")
    return zoned if limits[0].tzinfo else local


def _zone_at(seconds: float, pieces: Sequence[_Piece]) -> tzinfo | None:
    """Return the zone that the sensor had at a time, or nearest to it."""
    nearest = min(pieces, key=lambda piece: max(0, piece.begins - seconds, seconds - piece.ends))
    return nearest.clock.stretch_at(seconds).zone


def _readings(limit: datetime, pieces: Sequence[_Piece]) -> list[float]:
    """Return the times that a limit may mean, in order. One without a zone is a local time.

    There are two in the hour that an autumn change repeats.
    """
    if limit.tzinfo:
        return [seconds_of(limit)]
    zones = {stretch.zone for piece in pieces for stretch in piece.clock.stretches}
    times = {seconds_of(limit.replace(tzinfo=zone)): zone for zone in zones}
    return sorted(t for t, zone in times.items() if _zone_at(t, pieces) == zone) or [max(times)]


class TrueTimeline(Timeline):
    """The ECG from `begins` up to `ends`, with gaps wherever there is none.

    Samples that follow each other in a run do so here. So the rate is the sensor's measured one
    if the stated one would let the times slip. Where runs overlap, the one that came first wins.
    """

    def __init__(
        self, accounts: Sequence[Account], begins: datetime | None, ends: datetime | None
    ) -> None:
        limits = [limit for limit in (begins, ends) if limit]
        self._dated = _comparable(list(_pieces([a for a in accounts if a.clock])), limits)
        dated = {piece.account for piece in self._dated}
        self.undated = [account.run.number for account in accounts if account not in dated]
        self.ambiguous = [limit for limit in limits if len(_readings(limit, self._dated)) > 1]
        low = _readings(begins, self._dated)[0] if begins else -math.inf
        highs = [t for t in _readings(ends, self._dated) if t > low] if ends else [math.inf]
        if not highs:
            raise ValueError("'to' is not after 'from'; swap them")
        # Lost samples between two sides of a step: a run's, with no time of their own.
        self.holes = [
            (before.account.run, after.first - before.stop)
            for before, after in pairwise(self._dated)
            if before.account is after.account and before.ends < highs[0] and after.begins > low
        ]
        self.overlapping: set[int] = set()
        pieces = self._apart([p for piece in self._dated for p in piece.between(low, highs[0])])
        require_alike([piece.account.run for piece in pieces])
        if not pieces and not (begins and ends):  # between two limits, all gap is an answer
            raise ValueError("the stream has no ECG at that time; its runs say when it has")
        self.description = (pieces or self._dated)[0].account.run.description
        self.estimated = any(piece.clock.estimated for piece in pieces)
        self.fs = self._rate(pieces)
        self._begins = low if begins else pieces[0].begins
        self.segments, self.length = [], 0
        for piece in pieces:
            at = max(self.length, round((piece.begins - self._begins) * self.fs))
            self.segments.append(Segment(piece.account, piece.first, at, piece.stop - piece.first))
            self.length = at + piece.stop - piece.first
        if ends:
            self._fill_up(highs[0], pieces)

    def _apart(self, pieces: list[_Piece]) -> list[_Piece]:
        """Cut from each piece what earlier ones cover; return the rest in order of time."""
        kept: list[_Piece] = []
        for new in pieces:
            rest = [new]
            for old in kept:
                if min(old.ends, new.ends) - max(old.begins, new.begins) > _OVERLAP_S:
                    self.overlapping |= {old.account.run.number, new.account.run.number}
                    free = ((-math.inf, old.begins), (old.ends, math.inf))
                    rest = [
                        part for piece in rest for span in free for part in piece.between(*span)
                    ]
            kept += rest
        return sorted(kept, key=lambda piece: piece.begins)

    def _rate(self, pieces: list[_Piece]) -> float:
        samples = sum(piece.stop - piece.first for piece in pieces)
        seconds = sum(piece.ends - piece.begins for piece in pieces)
        stated = self.description.fs
        return round(samples / seconds, 7) if abs(samples / stated - seconds) > _SLIP_S else stated

    def _fill_up(self, ends: float, pieces: list[_Piece]) -> None:
        """Add the gap between the last ECG and the end. Rounding alone makes none."""
        if not pieces or (ends - pieces[-1].ends) * self.fs >= 1:
            self.length = max(1, self.length, round((ends - self._begins) * self.fs))

    def start_of(self, first: int, stop: int) -> datetime | None:
        """See `Timeline`."""
        seconds = self._begins + first / self.fs
        return moment_of(seconds, _zone_at(seconds, self._dated))
