"""Lays a stream's runs on one axis, and decodes any part of it."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from ..kernels.threads import map_in_order
from ..packets.runs import Run
from ..recovery.methods import Method
from .clock import Clock, clock_of
from .spans import Span
from .windows import chunks_of, window_decoder

RESTART_GAP_SECONDS = 1  # marks a restart, unless the clocks show that it took less
LATE_JOIN_SECONDS = 3600  # a run first heard later than this starts where it was heard
TRUE_SECONDS = 0.5  # an output states its start only if that dates every sample this well
_CHUNK_SAMPLES = 1 << 16

Fetch = Callable[[Run, int, int], list[bytes]]


class Segment(NamedTuple):
    """A run's samples from `skip` on stand at `at` in the output."""

    run: Run
    skip: int
    at: int
    length: int


def skipped_samples(run: Run) -> int:
    """Return how much of a run's start is left out because the receiver joined late."""
    missed = run.first * run.description.window
    return missed if missed > LATE_JOIN_SECONDS * run.description.fs else 0


def can_follow(run: Run, earlier: Run) -> bool:
    """Say whether two runs fit into one recording."""
    a, b = run.description, earlier.description
    return a.fs == b.fs and [lead.name for lead in a.leads] == [lead.name for lead in b.leads]


def require_alike(runs: Sequence[Run]) -> None:
    """Refuse runs that do not fit into one recording."""
    if not all(can_follow(run, runs[0]) for run in runs):
        raise ValueError(
            "the sensor restarted with another rate or other leads; "
            "choose one run (--run, counted from 0)"
        )


def _pause(before: Run, clocks: dict[int, Clock | None], run: Run) -> float:
    """Return the seconds to leave between two runs."""
    a, b = clocks[before.number], clocks[run.number]
    if a and b and (a.zone is None) == (b.zone is None):
        pause = b.time_of(skipped_samples(run)) - a.time_of(before.length)
        if -0.05 < pause < RESTART_GAP_SECONDS:
            return max(0.0, pause)
    return RESTART_GAP_SECONDS


class Timeline:
    """Runs one after another, with a marked gap at each restart."""

    estimated = False  # whether its times come from arrivals

    def __init__(self, runs: Sequence[Run]) -> None:
        runs = [run for run in runs if run.length > skipped_samples(run)] or runs[:1]
        require_alike(runs)
        self.description = runs[0].description
        self.fs = self.description.fs
        self._clocks = {run.number: clock_of(run) for run in runs}
        self.segments: list[Segment] = []
        self.length = 0
        for before, run in zip([None, *runs], runs, strict=False):
            at = self.length + round(_pause(before, self._clocks, run) * self.fs) if before else 0
            skip = skipped_samples(run)
            self.segments.append(Segment(run, skip, at, max(0, run.length - skip)))
            self.length = at + self.segments[-1].length

    def within(self, first: int, stop: int) -> list[Segment]:
        """Return the parts of the segments from sample `first` up to `stop`."""
        spans = ((s, max(first, s.at), min(stop, s.at + s.length)) for s in self.segments)
        return [Segment(s.run, s.skip + a - s.at, a, b - a) for s, a, b in spans if b > a]

    def has_times(self, first: int, stop: int) -> bool:
        """Say whether the sensor stated the time of any of these samples."""
        return any(self._clocks[segment.run.number] for segment in self.within(first, stop))

    def start_of(self, first: int, stop: int) -> datetime | None:
        """Return the time of sample `first`, if counting on from it dates all up to `stop`."""
        starts, clocks = [], []
        for run, skip, at, length in self.within(first, stop):
            if (clock := self._clocks[run.number]) is None:
                return None
            edges = (n for stretch in clock.stretches for n in (stretch.first - 1, stretch.first))
            for n in (skip, *(n for n in edges if skip < n < skip + length), skip + length - 1):
                starts.append(clock.time_of(n) - (at + n - skip - first) / self.fs)
            clocks.append(clock)
        alike = len({clock.zone is None for clock in clocks}) == 1
        if not alike or max(abs(start - starts[0]) for start in starts) > TRUE_SECONDS:
            return None
        return clocks[0].moment(starts[0])

    def check_size(self, samples: int, stream_bytes: int) -> None:
        """Refuse an output that is nearly all gap: a few bytes can claim years."""
        if samples * len(self.description.leads) > (1 << 24) + 1000 * stream_bytes:
            hours = samples / self.description.fs / 3600
            raise ValueError(
                f"the stream spans {hours:,.0f} hours but holds only {stream_bytes:,} bytes; "
                "decode a part of it (--start and --duration, or --from and --to)"
            )

    def decode(
        self, fetch: Fetch, first: int, stop: int, method: Method, jobs: int
    ) -> Iterator[Span]:
        """Yield the samples from `first` up to `stop`, in consecutive pieces."""
        done = first
        for segment in [*self.within(first, stop), None]:
            at = segment.at if segment else stop
            for piece in range(done, at, _CHUNK_SAMPLES):
                shape = (min(_CHUNK_SAMPLES, at - piece), len(self.description.leads))
                yield Span(np.full(shape, np.nan), np.zeros(shape, bool), np.zeros(shape, bool))
            if segment:
                yield from _decode_run(
                    segment.run, fetch, segment.skip, segment.length, method, jobs
                )
                done = at + segment.length


def _decode_run(
    run: Run, fetch: Fetch, first: int, count: int, method: Method, jobs: int
) -> Iterator[Span]:
    decoder = window_decoder(run.description, method)
    size, stop = run.description.window, first + count
    low, high = first // size, -(-stop // size)
    # Each chunk decodes two windows of context again, so chunks are long, but enough for all jobs.
    longest = max(16, _CHUNK_SAMPLES // (size * len(run.description.leads)))
    rounds = -(-(high - low) // (longest * jobs))
    chunk = max(4, -(-(high - low) // (rounds * jobs)))

    def decode_chunk(task: tuple[int, int, list[bytes]]) -> Span:
        begins, wanted, packets = task
        span = decoder.finish(decoder.estimate(packets))
        span.excuse(run, begins)
        return span.cut(max(wanted, first) - begins, stop - begins)

    tasks = (
        (needed.start * size, own.start * size, fetch(run, needed.start - 1, needed.stop + 1))
        for needed, own in chunks_of(run, method, low, high, chunk)
    )
    return map_in_order(decode_chunk, tasks, jobs)
