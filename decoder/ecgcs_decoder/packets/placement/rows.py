"""Places a packet of rows of either format, once its packet sequence is chosen."""

from ..runs import Run
from . import tags
from .index import PENDING, Entry
from .sequences import JITTER, NEAR, OPENING, Origin, PacketSequence, State
from .state import Packet, ReceiverState, bytes_of


def contradicts(state: ReceiverState, packet: bytes, run: Run, window: int) -> bool:
    """Say whether rows lie beyond their run's end, or begin where other rows of it do."""
    if window > run.last:
        return run.has_ended and window * run.description.window >= run.length
    return state.cache.has_slot(run, window, packet)


def looks_restarted(run: Run, window: int) -> bool:
    """Say whether a sensor with no session and no salt has gone back to a start that we missed.

    Nothing there could contradict its packets, and it is more likely a restart than a back-fill.
    """
    return window < NEAR <= run.first and not run.session and not run.description.salted


def extend_run(state: ReceiverState, packet: Packet, sequence: PacketSequence, misfit: int) -> bool:
    """Place rows that open the next window of a live run; return whether these do.

    This comes before the search for a repeat, as the next packet of a live sensor may well equal
    an old one: on a flat line, say, once the window counter has wrapped.
    """
    if misfit > 1 or not sequence.is_placed:
        return False
    run, window = state.runs[sequence.run], sequence.furthest + misfit
    if window <= run.last or run.has_ended or run.contested:
        return False
    state.advance(sequence, window)
    sequence.origin = Origin.FORWARD
    state.place(packet, run, window, sequence.id)
    return True


def start_in_run(state: ReceiverState, run: Run, window: int) -> PacketSequence:
    """Begin a placed sequence, for rows that continue none but whose window is certain."""
    origin = Origin.BACK if window <= run.last else Origin.FORWARD
    return state.start_sequence(tags.of_run(run), run.number, window, origin)


def add_to_sequence(
    state: ReceiverState, packet: Packet, sequence: PacketSequence, number: int
) -> bool:
    """File new rows with their sequence; return whether they went into its run."""
    window = sequence.furthest + sequence.ahead(number)
    if not sequence.is_placed:
        _add_pending(state, packet, sequence, window)
        return False
    run = state.runs[sequence.run]
    if window < 0 or run.contested:
        _add_pending(state, packet, state.start_sequence(sequence.tag, PENDING, number), window)
        return False
    if contradicts(state, bytes_of(packet), run, window):
        _break_away(state, packet, sequence, window)
        return False
    state.advance(sequence, number)
    state.place(packet, run, window, sequence.id)
    return True


def _add_pending(
    state: ReceiverState, packet: Packet, sequence: PacketSequence, window: int
) -> None:
    state.advance(sequence, window)
    if sequence.contradicted_run is not None:
        run = state.runs[sequence.contradicted_run]
        if contradicts(state, bytes_of(packet), run, window):
            _count_conflict(state, sequence, run, window)
    state.file_pending(packet, sequence)


def _count_conflict(state: ReceiverState, sequence: PacketSequence, run: Run, window: int) -> None:
    """Count a conflict at once, so that it is reported even if nothing settles the sequence.

    One may be a stray packet. In format 1 a second shows a restart, whose rows must not go on
    to continue the old run's sequences.
    """
    sequence.conflicts += 1
    if sequence.state is not State.AWAITING_DESCRIPTION:
        sequence.state = State.CONTRADICTING
    run.note_conflict(window)
    state.changed.add(run.number)
    if sequence.conflicts > 1 and tags.is_format_1(sequence.tag):
        state.drop_placed(sequence.tag)


def _break_away(
    state: ReceiverState, packet: Packet, sequence: PacketSequence, window: int
) -> None:
    """Take rows that continue a placed sequence, but contradict its run.

    A sequence that went back is not that run's after all, and neither is what it has just put
    into the run's gaps. If it began with a control packet, it is a restart with that description.
    Otherwise the rows begin a pending sequence.
    """
    run = state.runs[sequence.run]
    if sequence.origin is Origin.BACK_AT_CONTROL:
        _restart(state, packet, sequence, window)
        return
    if sequence.went_back:
        if window - sequence.furthest <= JITTER:  # else the rows may be a stray that fell near it
            for entry in _misplaced_by(state, sequence, window):
                state.file_doubtful(entry)
        state.drop(sequence)
    origin = Origin.BACK if sequence.went_back or window < OPENING else Origin.FORWARD
    pending = state.start_sequence(sequence.tag, PENDING, window, origin)
    pending.contradicted_run = run.number
    _add_pending(state, packet, pending, window)


def _restart(state: ReceiverState, packet: Packet, sequence: PacketSequence, window: int) -> None:
    """Move a sequence's packets, and this next one, to a new run with the same description."""
    old, misplaced = state.runs[sequence.run], _misplaced_by(state, sequence, window)
    run = state.start_run(old.stream_id, old.description, sequence.first)
    moved = state.start_sequence(sequence.tag, run.number, window)
    for entry in misplaced:
        state.place(entry, run, entry.window, moved.id)
    state.place(packet, run, window, moved.id)


def _misplaced_by(state: ReceiverState, sequence: PacketSequence, window: int) -> list[Entry]:
    """Return what a sequence has placed up to a window, for the caller to take out of its run.

    Swapped packets may lie one window beyond either end.
    """
    state.changed.add(sequence.run)
    return state.index.of_sequence(sequence.run, sequence.id, sequence.first - 1, window + 2)
