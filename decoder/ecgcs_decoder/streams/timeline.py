"""Lays a stream's runs on one time axis, and decodes any part of it."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from ..kernels.threads import map_in_order
from ..packets.receiver import Run
from ..recovery.methods import Method
from .windows import Span, WindowDecoder

RESTART_GAP_SECONDS = 1  # marks a restart, whose true length no packet tells
LATE_JOIN_SECONDS = 3600  # a run first heard later than this starts where it was heard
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


class Timeline:
    """Runs one after another, with a marked gap at each restart."""

    def __init__(self, runs: Sequence[Run]) -> None:
        runs = [run for run in runs if run.length > skipped_samples(run)] or runs[:1]
        if not all(can_follow(run, runs[0]) for run in runs):
            raise ValueError(
                "the sensor restarted with another rate or other leads; "
                "choose one run (--run, counted from 0)"
            )
        self.description = runs[0].description
        self.segments: list[Segment] = []
        at = 0
        for run in runs:
            skip = skipped_samples(run)
            self.segments.append(Segment(run, skip, at, max(0, run.length - skip)))
            self.length = at + self.segments[-1].length
            at = self.length + round(RESTART_GAP_SECONDS * self.description.fs)

    @property
    def start(self) -> datetime | None:
        """The time of the first sample, if the sensor told it."""
        start, skipped = self.description.start, self.segments[0].skip / self.description.fs
        return start + timedelta(seconds=skipped) if start and skipped < 1e10 else None

    def check_size(self, samples: int, stream_bytes: int) -> None:
        """Refuse an output that is nearly all gap: a few bytes can claim years."""
        if samples * len(self.description.leads) > (1 << 24) + 1000 * stream_bytes:
            hours = samples / self.description.fs / 3600
            raise ValueError(
                f"the stream spans {hours:,.0f} hours but holds only {stream_bytes:,} bytes; "
                "decode a part of it (--start, --duration)"
            )

    def decode(
        self, fetch: Fetch, first: int, stop: int, method: Method, jobs: int
    ) -> Iterator[Span]:
        """Yield the samples from `first` up to `stop`, in consecutive pieces."""
        done = first
        for run, skip, at, length in self.segments:
            if min(stop, at) > done:
                shape = (min(stop, at) - done, len(self.description.leads))
                yield Span(np.full(shape, np.nan), np.zeros(shape, bool), np.zeros(shape, bool))
                done += shape[0]
            if min(stop, at + length) > done:
                count = min(stop, at + length) - done
                yield from _decode_run(run, fetch, done - at + skip, count, method, jobs)
                done += count


def _decode_run(
    run: Run, fetch: Fetch, first: int, count: int, method: Method, jobs: int
) -> Iterator[Span]:
    decoder = WindowDecoder(run.description, method)
    size, stop = run.description.window, first + count
    low, high = first // size, -(-stop // size)
    # Each chunk decodes two windows of context again, so chunks are long, but enough for all jobs.
    longest = max(16, _CHUNK_SAMPLES // (size * len(run.description.leads)))
    rounds = -(-(high - low) // (longest * jobs))
    chunk = max(4, -(-(high - low) // (rounds * jobs)))

    def decode_chunk(task: tuple[int, list[bytes]]) -> Span:
        window, packets = task
        span = decoder.finish(decoder.estimate(packets))
        return span.cut(max(0, first - window * size), stop - window * size)

    tasks = ((w, fetch(run, w - 1, min(high, w + chunk) + 1)) for w in range(low, high, chunk))
    return map_in_order(decode_chunk, tasks, jobs)
