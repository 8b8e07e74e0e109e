"""Lays a stream's runs on one axis, and decodes any part of it."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import accumulate, pairwise
from typing import NamedTuple

from ..packets.runs import Run
from ..recovery.methods import Method
from .account import Account
from .clock import Stretch, moment_of, seconds_of
from .run_order import in_order_of_time
from .spans import Span
from .windows import CHUNK_SAMPLES, decode_run

RESTART_GAP_SECONDS = 1  # marks a restart, unless the clocks show that it took less
LATE_JOIN_SECONDS = 3600  # a run first heard later than this starts where it was heard
TRUE_SECONDS = 0.5  # times that are off by more than this are withheld, or come with a warning


class Segment(NamedTuple):
    """A run's samples from `skip` on stand at `at` in the output."""

    account: Account
    skip: int
    at: int
    length: int

    @property
    def run(self) -> Run:
        """The run that the samples are from."""
        return self.account.run

    def part(self, first: int, stop: int) -> "Segment":
        """Return what it has of the run's samples from `first` up to `stop`."""
        first, stop = max(first, self.skip), min(stop, self.skip + self.length)
        return Segment(self.account, first, self.at + first - self.skip, max(0, stop - first))


def skipped_samples(run: Run) -> int:
    """Return how much of a run's start is left out because the receiver joined late."""
    missed = run.first * run.description.window
    return missed if missed > LATE_JOIN_SECONDS * run.description.fs else 0


def require_alike(runs: Sequence[Run]) -> None:
    """Refuse runs that do not fit into one recording."""
    descriptions = (run.description for run in runs)
    if len({(d.fs, tuple(lead.name for lead in d.leads)) for d in descriptions}) > 1:
        raise ValueError(
            "the sensor restarted with another rate or other leads; "
            "choose one run (--run, counted from 0)"
        )


def _pause(before: Account, after: Account) -> float:
    """Return the seconds to leave between two runs."""
    a, b = before.stated_clock, after.stated_clock
    if a and b and a.has_zone == b.has_zone:
        pause = b.time_of(skipped_samples(after.run)) - a.time_of(before.run.length)
        if -0.05 < pause < RESTART_GAP_SECONDS:
            return max(0.0, pause)
    return RESTART_GAP_SECONDS


class Timeline:
    """Runs one after another, dated ones in order of time, with a marked gap at each restart."""

    def __init__(self, accounts: Sequence[Account]) -> None:
        with_ecg = [a for a in accounts if a.run.length > skipped_samples(a.run)]
        accounts = in_order_of_time(with_ecg or accounts[:1])
        require_alike([account.run for account in accounts])
        self.description = accounts[0].run.description
        self.fs = self.description.fs
        self.segments: list[Segment] = []
        self.length = 0
        for before, account in zip([None, *accounts], accounts, strict=False):
            at = self.length + round(_pause(before, account) * self.fs) if before else 0
            skip = skipped_samples(account.run)
            self.segments.append(Segment(account, skip, at, max(0, account.run.length - skip)))
            self.length = at + self.segments[-1].length

    def within(self, first: int, stop: int) -> list[Segment]:
        """Return the parts of the segments from sample `first` up to `stop`."""
        parts = (s.part(s.skip + first - s.at, s.skip + stop - s.at) for s in self.segments)
        return [part for part in parts if part.length]

    def _dated_parts(self, first: int, stop: int) -> Iterator[tuple[Segment, Stretch]]:
        """Cut some samples into parts that each lie in one stretch of their run's clock."""
        for segment in self.within(first, stop):
            clock = segment.account.clock
            for stretch in clock.dated_stretches() if clock else ():
                if (part := segment.part(stretch.first, stretch.stop)).length:
                    yield part, stretch

    def start_of(self, first: int, stop: int) -> datetime | None:
        """Return the time of sample `first`, unless the time jumps somewhere before `stop`."""
        clocks = [segment.account.stated_clock for segment in self.within(first, stop)]
        if {clock and clock.has_zone for clock in clocks} not in ({True}, {False}):
            return None
        if not (parts := list(self._dated_parts(first, stop))):
            return None
        jumps = (
            self._origin(*later) - self._origin(*earlier, at_end=True)
            for earlier, later in pairwise(parts)
        )
        if any(abs(jump) > TRUE_SECONDS for jump in accumulate(jumps)):
            return None
        part, stretch = parts[0]
        return moment_of(self._origin(part, stretch) + first / self.fs, stretch.zone)

    def _origin(self, part: Segment, stretch: Stretch, at_end: bool = False) -> float:
        """Return the time of the output's sample 0, counted back from one end of a part."""
        offset = part.length if at_end else 0
        return stretch.time_of(part.skip + offset) - (part.at + offset) / self.fs

    def time_error(self, first: int, stop: int) -> float:
        """Return how many seconds a sample's time can be off, if counted on from `start_of`."""
        if (start := self.start_of(first, stop)) is None:
            return 0.0
        origin = seconds_of(start) - first / self.fs
        parts = self._dated_parts(first, stop)
        errors = (self._origin(*part, end) - origin for part in parts for end in (False, True))
        return max(map(abs, errors), default=0.0)

    def changes_zone(self, first: int, stop: int) -> bool:
        """Say whether the sensor's zone changes among these samples, which have a start."""
        zones = {stretch.zone for _, stretch in self._dated_parts(first, stop)}
        return len(zones) > 1 and self.start_of(first, stop) is not None

    def check_size(self, samples: int, stream_bytes: int) -> None:
        """Refuse an output that is nearly all gap: a few bytes can claim years."""
        if samples * len(self.description.leads) > (1 << 24) + 1000 * stream_bytes:
            hours = samples / self.description.fs / 3600
            raise ValueError(
                f"the output would span {hours:,.0f} hours, from only {stream_bytes:,} bytes; "
                "decode a shorter part (--start and --duration, or --from and --to)"
            )

    def decode(
        self, first: int, stop: int, method: Method, jobs: int, assess_every: int = 0
    ) -> Iterator[Span]:
        """Yield the samples from `first` up to `stop`, in consecutive pieces. See `decode_run`."""
        done = first
        for segment in [*self.within(first, stop), None]:
            at = segment.at if segment else stop
            for piece in range(done, at, CHUNK_SAMPLES):
                yield Span.between_runs(min(CHUNK_SAMPLES, at - piece), len(self.description.leads))
            if segment:
                account, skip, _, length = segment
                yield from decode_run(account, skip, skip + length, method, jobs, assess_every)
                done = at + length
