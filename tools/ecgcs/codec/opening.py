"""Opens a stream as a source of ECG, and says what is odd about it."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import NamedTuple, Protocol

from ecgcs_decoder import (
    NOT_RECEIVED,
    Account,
    Capture,
    Description,
    Method,
    Timeline,
    TrueTimeline,
    WindowErrors,
    accounts_of,
    count_jobs,
)

from ..options import InputOptions
from ..recording import FloatArray, Source
from .notes import timeline_notes


@dataclass(frozen=True, kw_only=True)
class Part:
    """Which of a stream's ECG to decode: a run, and clock times."""

    run: int | None = None
    begins: datetime | None = None
    ends: datetime | None = None

    def timeline(self, accounts: Sequence[Account]) -> Timeline:
        """Lay the runs one after another or, given a time, on the true time axis."""
        if self.run is not None:
            if not 0 <= self.run < len(accounts):
                raise ValueError(f"there is no run {self.run}; use 0 to {len(accounts) - 1}")
            accounts = [accounts[self.run]]
        if self.begins or self.ends:
            return TrueTimeline(accounts, self.begins, self.ends)
        return Timeline(accounts)


class Assessor(Protocol):
    """Takes the windows' errors as they are decoded."""

    def begin(self, timeline: Timeline, samples: int) -> int:
        """Learn that so many samples will be decoded; return one window in how many to assess."""

    def take(self, errors: WindowErrors) -> None:
        """Take the next errors. Their samples count from the first that was decoded."""


def _adc_bits(descriptions: Sequence[Description]) -> int:
    """Return a width that holds the samples of every run, in the counts of the first."""
    bits = max(d.adc_bits for d in descriptions)
    for d in descriptions:
        for lead, own in zip(descriptions[0].leads, d.leads, strict=True):
            if own != lead:
                largest_mv = (2 ** (d.adc_bits - 1) + abs(own.baseline)) / abs(own.gain)
                largest = largest_mv * abs(lead.gain) + abs(lead.baseline)
                bits = max(bits, 1 + math.ceil(math.log2(largest + 1)))
    return bits


def timeline_source(
    timeline: Timeline,
    stream_bytes: int,
    method: Method,
    jobs: int,
    quiet: bool,
    assessor: Assessor | None = None,
) -> Source:
    """Return a source that decodes what is read from it, and warns of doubts unless `quiet`."""
    d = timeline.description

    def decode_span(first: int, stop: int) -> Iterator[FloatArray]:
        lost = thinned = done = 0
        every = assessor.begin(timeline, stop - first) if assessor else 0
        for span in timeline.decode(first, stop, method, jobs, every):
            lost += int((span.states == NOT_RECEIVED).sum())
            thinned += int(span.thinned.sum())
            if assessor and span.errors:
                assessor.take(span.errors.moved(done))
            done += len(span.mv)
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
    exact = all(o.leads == d.leads and o.is_raw and not o.shift for o in descriptions)
    start, bits = timeline.start_of(0, timeline.length), _adc_bits(descriptions)
    return Source(
        timeline.fs, d.leads, timeline.length, start, read, exact, bits, timeline.start_of
    )


class Opened(NamedTuple):
    """A stream's source, which is a part of its timeline."""

    source: Source
    timeline: Timeline


def open_stream(
    data: bytes | Path,
    method: Method,
    jobs: int | None = None,
    part: Part | None = None,
    span: InputOptions | None = None,
    assessor: Assessor | None = None,
) -> Opened:
    """Index an `.ecs` file or its contents, ready to decode the part and span asked for."""
    capture, span = Capture(data), span or InputOptions()
    accounts = accounts_of(capture.runs, capture)
    timeline = (part or Part()).timeline(accounts)
    source = timeline_source(timeline, capture.size, method, count_jobs(jobs), False, assessor)
    if span.start or span.duration:
        source = source.crop(span.start, span.duration)
    first = round(span.start * source.fs)
    notes = timeline_notes(timeline, accounts, first, first + source.length)
    for note in (*_damage(capture), *notes):
        _warn(note)
    if timeline.segments and not timeline.segments[-1].run.has_ended:
        _warn("the stream has no end marker, so it may be truncated; all that is there is decoded")
    return Opened(source, timeline)


def _damage(capture: Capture) -> Iterator[str]:
    if capture.damaged_bytes:
        yield f"the stream is damaged: {capture.damaged_bytes:,} bytes were skipped"
    if capture.log_lost_bytes:
        yield (
            f"the sensor's log has lost up to {capture.log_lost_bytes:,} bytes that no receiver "
            "had acknowledged"
        )
    if capture.problem:
        yield f"some packets were skipped: {capture.problem}"
    if capture.unplaced_packets:
        yield (
            f"{capture.unplaced_packets:,} packets have no description or no sure place, and were "
            "skipped"
        )


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=3)
