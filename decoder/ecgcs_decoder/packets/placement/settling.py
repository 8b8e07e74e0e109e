"""Gives a pending packet sequence its place, once a control packet has confirmed its run."""

from typing import NamedTuple

from .. import headers
from ..runs import Run
from .index import NO_SEQUENCE, Entry
from .rows import contradicts, looks_restarted
from .sequences import NEAR, PacketSequence
from .state import ReceiverState

Batch = list[tuple[Entry, int]]  # a sequence's pending packets, each with the window it would get


class Clashes(NamedTuple):
    """The tokens of a batch's packets that cannot go into a run."""

    with_run: set[int]
    within_batch: set[int]  # a second packet for one slot, or one before window 0


def find_clashes(state: ReceiverState, batch: Batch, run: Run) -> Clashes:
    """Try a batch against a run, and change nothing."""
    clashes, slots = Clashes(set(), set()), set()
    for entry, window in batch:
        if headers.has_rows(entry.packet):
            slot = (window, headers.slot_of(entry.packet, run.description))
            if window < 0 or slot in slots:
                clashes.within_batch.add(entry.token)
            elif contradicts(state, entry.packet, run, window):
                clashes.with_run.add(entry.token)
            slots.add(slot)
    return clashes


def settle(
    state: ReceiverState, sequence: PacketSequence, batch: Batch, run: Run, last: int
) -> Run:
    """Give a pending sequence to a run, or to a restart under its stream id; return which.

    `last` is the window that the sequence has reached.
    """
    clashes = find_clashes(state, batch, run)
    first = min((max(0, window) for _, window in batch), default=last)
    _withdraw_conflicts(state, sequence)
    run.contested = _shows_two_sensors(clashes)
    if run.contested:  # then nothing says whose the packets were that came first, either
        for placed in state.placed_sequences(sequence.tag):
            if placed.run == run.number:
                state.take_back_rows(placed, first, last + 1)
    elif _shows_restart(sequence, batch, clashes, first) or looks_restarted(run, first):
        run = state.start_run(run.stream_id, run.description, first)
        clashes.with_run.clear()
    _file_batch(state, batch, run, clashes)
    state.drop(sequence)
    return run


def _withdraw_conflicts(state: ReceiverState, sequence: PacketSequence) -> None:
    """Take back the conflicts counted so far. Those that remain conflicts are counted again."""
    if sequence.contradicted_run is not None:
        run = state.runs[sequence.contradicted_run]
        run.conflicts -= sequence.conflicts
        if not run.conflicts:
            run.conflict_windows = ()
        state.changed.add(run.number)


def _shows_two_sensors(clashes: Clashes) -> bool:
    """One sensor never contradicts itself. A single clash in all may be a stray packet, though."""
    return len(clashes.within_batch) > (0 if clashes.with_run else 1)


def _shows_restart(sequence: PacketSequence, batch: Batch, clashes: Clashes, first: int) -> bool:
    """Two clashes with the run show a restart, and so does one among packets back at its start."""
    is_back_at_start = sequence.went_back and first < NEAR and len(batch) > 1
    return len(clashes.with_run) > (0 if is_back_at_start else 1)


def _file_batch(state: ReceiverState, batch: Batch, run: Run, clashes: Clashes) -> None:
    state.changed.add(run.number)
    for entry, window in batch:
        if entry.token in clashes.with_run or entry.token in clashes.within_batch:
            run.note_conflict(max(0, window))
            state.file_doubtful(entry)
        elif run.contested and headers.has_rows(entry.packet):
            state.file_doubtful(entry)
        else:
            state.place(entry, run, window, NO_SEQUENCE)
