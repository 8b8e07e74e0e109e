"""What a reader of decoded ECG must be told about its runs and its times."""

from collections.abc import Iterator, Sequence

from ecgcs_decoder import (
    RESTART_GAP_SECONDS,
    TRUE_SECONDS,
    Account,
    StepKind,
    Timeline,
    TrueTimeline,
    concurrent_runs,
    has_too_few_rows,
)

_NAMED = 8  # runs, or steps of a clock; `info` lists all

STEP_MEANINGS = {
    StepKind.CORRECTION: "the later time is believed, and dates the ECG before it too",
    StepKind.IGNORED: "the other statements outweigh that, so it is ignored",
    StepKind.ACROSS_GAP: "packets are missing there, so each side is dated by its own statements",
}


def _runs(numbers: Sequence[int]) -> str:
    named = ", ".join(map(str, numbers[:_NAMED])) + (" and more" if numbers[_NAMED:] else "")
    return f"run {named}" if len(numbers) == 1 else f"runs {named}"


def _doubts(shown: Sequence[Account], accounts: Sequence[Account]) -> Iterator[str]:
    if conflicts := sum(account.run.conflicts for account in shown):
        yield (
            f"{conflicts:,} packets conflict with ones that came before them, and were left out; "
            "two sensors may share a name and a session"
        )
    if mixed := [account.run.number for account in shown if concurrent_runs(account, accounts)]:
        yield (
            f"the packets of {_runs(mixed)} alternate with another run's: two sensors may share "
            "this stream; decode each run alone"
        )
    if any(has_too_few_rows(account.run.description) for account in shown):
        yield (
            "this ECG is doubtful: from so few measurements it can look clean and be wrong; "
            "encode with a lower --cr"
        )


def _clock_notes(shown: Sequence[Account]) -> Iterator[str]:
    """Every step of a run's clock counts, as one after these samples may have dated them."""
    steps = [(a.run, step) for a in shown if a.clock for step in a.clock.steps]
    for run, step in steps[:_NAMED]:
        yield (
            f"the sensor's clock steps by {step.seconds:+,.1f} s at "
            f"{step.sample / run.description.fs:,.0f} s of run {run.number}: "
            f"{STEP_MEANINGS[step.kind]}"
        )
    if len(steps) > _NAMED:
        yield f"the sensor's clock steps {len(steps) - _NAMED:,} more times; its runs list them"


def _true_axis_notes(timeline: TrueTimeline, has_ecg: bool) -> Iterator[str]:
    if timeline.estimated:
        yield "the sensor stated no time, so the times are estimates from when its packets arrived"
    if timeline.overlapping:
        yield (
            f"{_runs(sorted(timeline.overlapping))} overlap in time, and only one is shown "
            "there: two sensors may share this stream; decode each run alone"
        )
    if timeline.undated:
        yield f"left out, for want of a time to compare with yours: {_runs(timeline.undated)}"
    for run, samples in timeline.holes[:_NAMED]:
        yield (
            f"{samples / run.description.fs:,.1f} s of run {run.number} did not arrive where its "
            "clock steps; all the time between the two sides is a gap"
        )
    for limit in timeline.ambiguous:
        yield f"{limit:%H:%M:%S} came twice as the sensor's zone changed; add a zone to say which"
    if not has_ecg:
        yield "the stream has no ECG in that time"


def _counted_axis_notes(
    timeline: Timeline, shown: Sequence[Account], first: int, stop: int
) -> Iterator[str]:
    is_dated = timeline.start_of(first, stop) is not None
    if len(shown) > 1 and not is_dated:
        yield (
            f"the stream holds {len(shown)} runs of the sensor; they follow each other, "
            f"{RESTART_GAP_SECONDS} s of gap apart, whatever time really passed"
        )
    if not is_dated and any(account.stated_clock for account in shown):
        yield "no one start time dates all of this, so none is stated; ask by 'from' and 'to'"
    for late in [s for s in timeline.segments if s.skip and s.account in shown][:_NAMED]:
        in_run, in_output = late.skip / timeline.fs, late.at / timeline.fs
        yield (
            f"the capture joined late: run {late.run.number} is decoded from its second "
            f"{in_run:,.1f} on, which 'start' counts as {in_output:,.1f}"
        )


def timeline_notes(
    timeline: Timeline, accounts: Sequence[Account], first: int, stop: int
) -> Iterator[str]:
    """Yield the notes on some samples of a timeline. `accounts` are those of all runs."""
    segments = timeline.within(first, stop)
    shown = list(dict.fromkeys(segment.account for segment in segments))
    yield from _doubts(shown, accounts)
    yield from _clock_notes(shown)
    if isinstance(timeline, TrueTimeline):
        yield from _true_axis_notes(timeline, bool(segments))
    else:
        yield from _counted_axis_notes(timeline, shown, first, stop)
    if (error := timeline.time_error(first, stop)) > TRUE_SECONDS:
        cure = (
            "ask for a shorter part"
            if isinstance(timeline, TrueTimeline)
            else "ask by 'from' and 'to'"
        )
        yield (
            f"the sensor's rate drifts, so times counted on from the start are off by up to "
            f"{error:,.1f} s; {cure}"
        )
    if timeline.changes_zone(first, stop):
        yield "the sensor's zone changes in this part; its times count on in the zone of the start"


def rate_note(timeline: Timeline) -> str | None:
    """Return what to say of a `.npy` file, which cannot state its rate."""
    nominal = timeline.description.fs
    if timeline.fs == nominal:
        return None
    return (
        f"these samples are at the sensor's measured {timeline.fs:.9g} Hz, not its nominal "
        f"{nominal:g} Hz, and a .npy file does not say so; count times by the measured rate"
    )
