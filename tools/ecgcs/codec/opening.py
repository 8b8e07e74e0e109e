"""Opens a stream as a source of ECG, and says what is odd about it."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from ecgcs_decoder import (
    RESTART_GAP_SECONDS,
    Capture,
    Fetch,
    Method,
    Point,
    Run,
    Timeline,
    TrueTimeline,
    count_jobs,
    has_too_few_rows,
)

from ..options import InputOptions
from ..recording import FloatArray, Source
from .runs import doubts


def choose_runs(runs: Sequence[Run], run: int | None) -> Sequence[Run]:
    """Return all runs, or the one asked for."""
    if run is not None and not 0 <= run < len(runs):
        raise ValueError(f"there is no run {run}; use 0 to {len(runs) - 1}")
    return runs if run is None else [runs[run]]


@dataclass(frozen=True, kw_only=True)
class Part:
    """Which of a stream's ECG to decode: a run, and clock times."""

    run: int | None = None
    begins: datetime | None = None
    ends: datetime | None = None

    def timeline(
        self, runs: Sequence[Run], arrivals: Mapping[int, Sequence[Point]] | None = None
    ) -> Timeline:
        """Lay the runs one after another or, given a time, on the true time axis."""
        chosen = choose_runs(runs, self.run)
        if self.begins or self.ends:
            return TrueTimeline(chosen, self.begins, self.ends, arrivals)
        return Timeline(chosen)


def timeline_notes(timeline: Timeline, first: int, stop: int) -> Iterator[str]:
    """Yield what a reader of these samples must be told about their runs and their times."""
    segments = timeline.within(first, stop)
    runs = list({segment.run.number: segment.run for segment in segments}.values())
    yield from doubts(runs)
    if any(has_too_few_rows(run.description) for run in runs):
        yield (
            "this ECG is doubtful: from so few measurements it can look clean and be wrong; "
            "encode with a lower --cr"
        )
    if isinstance(timeline, TrueTimeline):
        if timeline.estimated:
            yield (
                "the sensor stated no time, so the times are estimates from when its packets "
                "arrived"
            )
        if timeline.overlapping:
            yield (
                f"runs {', '.join(map(str, sorted(timeline.overlapping)))} overlap in time, and "
                "only one is shown there: two sensors may share this stream; decode each run alone"
            )
        if timeline.undated:
            yield f"{len(timeline.undated)} runs have no time that compares, and were left out"
        if not segments:
            yield "the stream has no ECG in that time"
        return
    is_dated = timeline.start_of(first, stop) is not None
    if len(runs) > 1 and not is_dated:
        yield (
            f"the stream holds {len(runs)} runs of the sensor; they follow each other, "
            f"{RESTART_GAP_SECONDS} s of gap apart, whatever time really passed"
        )
    if not is_dated and timeline.has_times(first, stop):
        yield "no one start time dates all of this, so none is stated; ask by from and to instead"
    if any(segment.skip for segment in timeline.segments if segment.run in runs):
        yield "the capture joined late, so the output starts at the first window received"


def timeline_source(
    timeline: Timeline, fetch: Fetch, stream_bytes: int, method: Method, jobs: int, quiet: bool
) -> Source:
    """Return a source that decodes what is read from it, and warns of doubts unless `quiet`."""
    d = timeline.description

    def decode_span(first: int, stop: int) -> Iterator[FloatArray]:
        lost = thinned = 0
        for span in timeline.decode(fetch, first, stop, method, jobs):
            lost += int(span.lost.sum())
            thinned += int(span.thinned.sum())
            yield span.mv
        share = 100 / max(1, (stop - first) * len(d.leads))
        if lost and not quiet:
            _warn(
                f"packets are missing: {lost:,} samples ({lost * share:.2g} %) are marked as gaps"
            )
        if thinned and not quiet:
            _warn(f"{thinned * share:.2g} % of the ECG comes from only some of its measurements")

    def read(first: int, stop: int) -> Iterator[FloatArray]:
        timeline.check_size(stop - first, stream_bytes)
        return decode_span(first, stop)

    descriptions = [d, *(segment.run.description for segment in timeline.segments)]
    alike = all(other.leads == d.leads for other in descriptions)
    exact = alike and all(other.is_raw and not other.shift for other in descriptions)
    bits = max(other.adc_bits for other in descriptions) if alike else None
    start = timeline.start_of(0, timeline.length)
    return Source(
        timeline.fs, d.leads, timeline.length, start, read, exact, bits, timeline.start_of
    )


class Opened(NamedTuple):
    """A stream's source, which begins at sample `first` of its timeline."""

    source: Source
    timeline: Timeline
    fetch: Fetch
    first: int


def open_stream(
    data: bytes | Path,
    method: Method,
    jobs: int | None = None,
    part: Part | None = None,
    span: InputOptions | None = None,
) -> Opened:
    """Index an `.ecs` file or its contents, ready to decode the part and span asked for."""
    capture, span = Capture(data), span or InputOptions()
    timeline = (part or Part()).timeline(capture.runs)
    source = timeline_source(timeline, capture.fetch, capture.size, method, count_jobs(jobs), False)
    if span.start or span.duration:
        source = source.crop(span.start, span.duration)
    first = round(span.start * source.fs)
    for note in (*_damage(capture), *timeline_notes(timeline, first, first + source.length)):
        _warn(note)
    if timeline.segments and not timeline.segments[-1].run.has_ended:
        _warn("the stream has no end marker, so it may be truncated; all that is there is decoded")
    return Opened(source, timeline, capture.fetch, first)


def _damage(capture: Capture) -> Iterator[str]:
    if capture.damaged_bytes:
        yield f"the stream is damaged: {capture.damaged_bytes:,} bytes were skipped"
    if capture.problem:
        yield f"some packets were skipped: {capture.problem}"
    if capture.unplaced_packets:
        yield (
            f"{capture.unplaced_packets:,} packets have no description or no sure place, and were "
            "skipped"
        )


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=3)
