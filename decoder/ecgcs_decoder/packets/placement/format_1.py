"""Places packets of format 1.

Rows give only a 7-bit tag and their window number modulo 65,536, so their place comes from their
packet sequence. Control packets give the stream id and the window in full, and so confirm or
refute the sequence that leads up to them.
"""

from ecgcs_encoder import stream

from .. import headers
from ..description import Description
from ..runs import Run
from . import repeats, rows, tags
from .index import PENDING
from .sequences import (
    JITTER,
    NEAR,
    WRAP,
    Origin,
    PacketSequence,
    State,
    leading_to,
    nearest,
    wrapped,
)
from .settling import Batch, find_clashes, settle
from .state import ReceiverState, Repeat

_LEAD_IN = 4  # windows; rows this close before another run's control packet may be that run's


def _window_number(packet: bytes) -> int:
    return packet[1] << 8 | packet[2]


def _fragments_name(stream_id: int) -> int:
    """Return a name for a description's fragments that no key of format 2 can be."""
    return -1 - stream_id


# ---- Rows ----


def take_rows(state: ReceiverState, packet: bytes) -> bool:
    """Take a packet of rows; return whether it is new."""
    tag, number = packet[0], _window_number(packet)
    sequence, misfit = nearest(state.sequences.get(tag, ()), number, len(state.runs))
    repeat = repeats.last_with_tag(state, tag)
    if sequence and not repeat and rows.extend_run(state, packet, sequence, misfit):
        return True
    if repeats.note_if_repeat(state, packet, tag, number, WRAP):
        return False
    if repeat:
        state.last_repeat = None
        if _continues_repeat(repeat, number, sequence, misfit):
            sequence = repeats.go_on_from(state, repeat)
    sequence = sequence or _start_sequence(state, tag, number)
    if rows.add_to_sequence(state, packet, sequence, number) and state.pending:
        run = state.runs[sequence.run]
        if run.has_ended:  # so no control packet will come to settle what is pending
            _settle_strays(state, run, run.length // run.description.window, around=number)
    return True


def _continues_repeat(
    repeat: Repeat, number: int, sequence: PacketSequence | None, misfit: int
) -> bool:
    """Say whether rows go on from the last repeat, and not from their nearest sequence."""
    ahead = (number - repeat.window) % WRAP
    if repeat.run == PENDING:  # a resend of what has no place must not borrow another's
        return ahead <= JITTER and (sequence is None or sequence.is_placed)
    return repeats.fits_better(repeat, ahead, number, sequence, misfit)


def _start_sequence(state: ReceiverState, tag: int, number: int) -> PacketSequence:
    """Begin a sequence for rows that continue none: placed if their window is beyond doubt."""
    if heard := state.runs_heard(tag):
        run = heard[0]
        window = _certain_window(state, run, number)
        if window is not None and window >= 0 and not rows.looks_restarted(run, window):
            return rows.start_in_run(state, run, window)
    return state.start_sequence(tag, PENDING, number)


def _certain_window(state: ReceiverState, run: Run, number: int) -> int | None:
    """Return a number's window if the run ended before the counter wrapped, or just passed it."""
    if run.has_ended and number <= run.last < WRAP:
        return number
    for sequence in state.sequences[tags.of_run(run)]:
        if sequence.run == run.number and -NEAR <= sequence.ahead(number) < 0:
            return sequence.furthest + sequence.ahead(number)
    return None


# ---- Control packets ----


def take_control(state: ReceiverState, packet: bytes) -> bool:
    """Take a fragment of a description or an end marker; return whether it is new."""
    stream_id, window, _ = headers.control_1(packet)
    tag = tags.format_1_tag(stream_id)
    sequence = leading_to(state.sequences.get(tag, ()), window, stream_id)
    is_needed = sequence is not None and _needs(state, sequence, packet)
    if not is_needed and repeats.note_if_repeat(state, packet, tag, window):
        return False
    state.last_repeat = None
    if sequence and sequence.is_placed and not _agrees(state, sequence, stream_id, window):
        _refute(state, sequence, stream_id, window)
        sequence = None
    if sequence and sequence.is_placed:
        _confirm_placed(state, sequence, window)
    elif run := _last_run_with_id(state, stream_id):
        sequence = _start_at_control(state, packet, sequence, run)
    else:
        _await_description(state, packet, sequence)
        return True
    run = state.runs[sequence.run]
    state.advance(sequence, window)
    state.place(packet, run, window, sequence.id)
    if window >= run.last:
        _settle_strays(state, run, window)
    return True


def _needs(state: ReceiverState, sequence: PacketSequence, packet: bytes) -> bool:
    """Say whether a sequence needs the control packet that it leads up to, repeat or not.

    A restart under the same stream id sends the same control packets as the run before it.
    Right after another repeat, though, the packet is more likely part of a resend.
    """
    if repeats.last_with_tag(state, sequence.tag):
        return False
    if not sequence.is_placed:
        return sequence.state is not State.AWAITING_DESCRIPTION
    stream_id, window, _ = headers.control_1(packet)
    is_next = window > 0 and _agrees(state, sequence, stream_id, window)
    return is_next and not state.cache.has_packet(state.runs[sequence.run], window, packet)


def _agrees(state: ReceiverState, sequence: PacketSequence, stream_id: int, window: int) -> bool:
    """Say whether a placed sequence has the stream id and the full window of a control packet."""
    is_near = abs(window - sequence.furthest) <= NEAR
    return is_near and state.runs[sequence.run].stream_id == stream_id


def _refute(state: ReceiverState, sequence: PacketSequence, stream_id: int, window: int) -> None:
    """Drop a placed sequence that has led up to a control packet which disagrees with it.

    The counter has wrapped in an outage, or another run has the tag. Either may have happened
    anywhere since the sequence was last confirmed, so its rows since then become doubtful.
    """
    ahead = sequence.ahead(window)
    if ahead > 0 and (ahead <= _LEAD_IN or state.runs[sequence.run].stream_id == stream_id):
        state.take_back_rows(sequence, sequence.first - 1, sequence.furthest + 1)
    state.drop(sequence)


def _confirm_placed(state: ReceiverState, sequence: PacketSequence, window: int) -> None:
    """Give a sequence a new id, so that what it has placed so far is never taken back.

    One that went back keeps its id, as it may yet turn out to be a restart.
    """
    if not sequence.went_back:
        state.last_sequence_id += 1
        sequence.id, sequence.first = state.last_sequence_id, window


def _last_run_with_id(state: ReceiverState, stream_id: int) -> Run | None:
    """Return the run with this stream id that was heard last, or else that began last."""
    tag = tags.format_1_tag(stream_id)
    runs = (*state.runs_heard(tag), *reversed(state.runs_by_tag.get(tag, ())))
    return next((run for run in runs if run.stream_id == stream_id), None)


def _start_at_control(
    state: ReceiverState, packet: bytes, pending: PacketSequence | None, run: Run
) -> PacketSequence:
    """Begin a placed sequence at a known run's control packet, and settle what leads up to it."""
    stream_id, window, part = headers.control_1(packet)
    is_end = part >= stream.END_PART
    if pending:
        run = _settle(state, pending, run, window - pending.ahead(window))
    elif not is_end and (rows.looks_restarted(run, window) or _is_after_end(run, window)):
        run = state.start_run(stream_id, run.description, window)
    origin = Origin.BACK_AT_CONTROL if window <= run.last and not is_end else Origin.FORWARD
    return state.start_sequence(tags.of_run(run), run.number, window, origin)


def _is_after_end(run: Run, window: int) -> bool:
    """Say whether a window lies so clearly after a run's end that the sensor has restarted."""
    is_beyond = window > run.last + 1 and window * run.description.window > run.length + NEAR
    return run.has_ended and is_beyond


def _await_description(
    state: ReceiverState, packet: bytes, sequence: PacketSequence | None
) -> None:
    """Keep a control packet of an unknown run pending, until the description is complete."""
    stream_id, window, part = headers.control_1(packet)
    tag = tags.format_1_tag(stream_id)
    state.drop_placed(tag)  # the rows that follow are not the old run's
    sequence = sequence or state.start_sequence(tag, PENDING, window)
    sequence.state, sequence.awaited_id = State.AWAITING_DESCRIPTION, stream_id
    wraps = window - sequence.ahead(window) - sequence.furthest  # in windows; now they are known
    sequence.first += wraps
    sequence.furthest += wraps
    state.advance(sequence, window)
    state.file_pending(packet, sequence)
    if part < stream.MAX_FRAGMENTS:
        data = packet[stream.CONTROL_HEADER_BYTES : -stream.CHECKSUM_BYTES]
        if description := state.add_fragment(_fragments_name(stream_id), part, data, version=1):
            _start_described_run(state, stream_id, description, window)


def _start_described_run(
    state: ReceiverState, stream_id: int, description: Description, window: int
) -> None:
    """Begin the run whose description was completed at a window, with all that awaited it."""
    tag = tags.format_1_tag(stream_id)
    run, frontier = state.start_run(stream_id, description, window), window
    for sequence in [each for each in state.sequences[tag] if each.awaited_id == stream_id]:
        frontier = max(frontier, sequence.furthest)
        run = _settle(state, sequence, run, sequence.furthest)
    state.start_sequence(tag, run.number, frontier)
    if window < frontier - 1:  # the last fragment came with a back-fill, which will go on
        state.start_sequence(tag, run.number, window, Origin.BACK)
    _settle_strays(state, run, frontier)


# ---- Pending sequences ----


def _batch(state: ReceiverState, sequence: PacketSequence, last: int) -> Batch:
    """Return a sequence's pending packets, with their windows counted back from `last`."""
    batch, window = [], last
    for entry in reversed(state.pending_of(sequence)):
        if headers.has_rows(entry.packet):
            window += wrapped(_window_number(entry.packet) - window)
        else:
            window = headers.control_1(entry.packet)[1]
        batch.append((entry, window))
    return batch[::-1]


def _settle(state: ReceiverState, sequence: PacketSequence, run: Run, last: int) -> Run:
    return settle(state, sequence, _batch(state, sequence, last), run, last)


def _settle_strays(
    state: ReceiverState, run: Run, frontier: int, around: int | None = None
) -> None:
    """Place the pending sequences that fit into just one place of a run, up to the frontier.

    Such a sequence led up to no control packet, as happens to a short back-fill. With `around`,
    try only those that span this window number.
    """
    for sequence in list(state.sequences.get(tags.of_run(run), ())):
        span = sequence.furthest - sequence.first
        if sequence.state is not State.PENDING or sequence.runs_when_heard < run.number:
            continue
        if around is not None and not -span <= sequence.ahead(around) <= 0:
            continue
        places = range(sequence.furthest % WRAP, frontier + 1, WRAP)
        free = [
            last
            for last in places
            if not any(find_clashes(state, _batch(state, sequence, last), run))
        ]
        if run.has_ended and not free:
            sequence.state = State.FITS_NOWHERE
        elif len(free) == 1 and _belongs_to(state, sequence, run, free[0] - span, free[0]):
            _settle(state, sequence, run, free[0])


def _belongs_to(
    state: ReceiverState, sequence: PacketSequence, run: Run, first: int, last: int
) -> bool:
    """Say whether a sequence that fits into these windows of a run is likely to be that run's.

    Packets in good order from before the run's first description were another start's, unless
    they are very few or the run has rows of its own among them.
    """
    if rows.looks_restarted(run, first):
        return False
    if sequence.runs_when_heard > run.number or last - first <= JITTER:
        return True
    own = (packet for at in range(first, last + 1) for packet in state.index.at(run.number, at))
    return any(map(headers.has_rows, own))
