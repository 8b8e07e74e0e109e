"""Places packets of format 2.

Rows and statements name their stream id and their window in full, so they can be placed as soon
as the description with their key is known. Packet sequences matter only where two starts of a
sensor share one stream id.
"""

from zlib import crc32

from ecgcs_encoder import stream

from .. import headers
from ..description import Description
from ..runs import Run
from . import repeats, rows, tags
from .index import NO_SEQUENCE, NOTES, PENDING
from .sequences import PacketSequence, leading_to, nearest
from .settling import settle
from .state import Packet, ReceiverState, bytes_of

# ---- Rows and statements ----


def take_rows_or_statement(state: ReceiverState, packet: bytes) -> bool:
    """Take a packet that names its run by a key; return whether it is new."""
    key = headers.key_of(packet)
    if description := state.descriptions.get(key):
        return _take_described(state, packet, key, description)
    if repeats.is_unplaced(state, packet):
        return False
    tag = tags.undescribed(key)
    waiting = state.sequences.get(tag) or [state.start_sequence(tag, PENDING, 0)]
    state.file_pending(packet, waiting[0])
    return True


def _take_described(
    state: ReceiverState, packet: Packet, key: int, description: Description
) -> bool:
    data, at = bytes_of(packet), headers.index_start(description)
    stream_id = tags.format_2_id(key, data[stream.KEY_BYTES : at])
    window = headers.index_at(data, at)[0]
    if stream_id not in state.runs_by_tag:
        state.start_run(stream_id, description, window)
    if headers.has_rows(data):
        return _take_rows(state, packet, stream_id, window)
    is_end = stream.statement_kind(headers.body_of(data, description)) == stream.END_STATEMENT
    has_confirmed = is_end and _confirm(state, stream_id, window)
    if not has_confirmed and _note_if_repeat(state, packet, stream_id, window):
        return False
    state.place(packet, _last_run(state, stream_id), window, NO_SEQUENCE)
    return True


def _take_rows(state: ReceiverState, packet: Packet, stream_id: int, window: int) -> bool:
    sequence, misfit = nearest(state.sequences.get(stream_id, ()), window, len(state.runs))
    repeat = repeats.last_with_tag(state, stream_id)
    if sequence and not repeat and rows.extend_run(state, packet, sequence, misfit):
        return True
    if _note_if_repeat(state, packet, stream_id, window):
        return False
    if repeat:
        state.last_repeat = None
        # All that a repeat can tell here is which of several runs with one stream id is meant.
        tells_run = repeat.run != PENDING and len(state.runs_by_tag[stream_id]) > 1
        ahead = window - repeat.window
        if tells_run and repeats.fits_better(repeat, ahead, window, sequence, misfit):
            sequence = repeats.go_on_from(state, repeat)
    sequence = sequence or _start_sequence(state, stream_id, window)
    rows.add_to_sequence(state, packet, sequence, window)
    return True


def _note_if_repeat(state: ReceiverState, packet: Packet, stream_id: int, window: int) -> bool:
    """A packet that has waited for its description would only find itself."""
    return isinstance(packet, bytes) and repeats.note_if_repeat(state, packet, stream_id, window)


def _start_sequence(state: ReceiverState, stream_id: int, window: int) -> PacketSequence:
    run = _last_run(state, stream_id)
    if rows.looks_restarted(run, window):
        return state.start_sequence(stream_id, PENDING, window)
    return rows.start_in_run(state, run, window)


def _last_run(state: ReceiverState, stream_id: int) -> Run:
    """Return the run with this stream id that was heard last, or else that began last."""
    heard = state.runs_heard(stream_id)
    return heard[0] if heard else state.runs_by_tag[stream_id][-1]


def _confirm(state: ReceiverState, stream_id: int, window: int) -> bool:
    """Settle the pending sequence that leads up to a description or an end; say if there is one.

    Right after a repeat, that packet is more likely part of a resend, and confirms nothing.
    """
    sequence = leading_to(state.sequences.get(stream_id, ()), window, stream_id)
    if sequence is None or sequence.is_placed or state.last_repeat:
        return False
    run = _last_run(state, stream_id)
    at = headers.index_start(run.description)
    batch = [(entry, headers.index_at(entry.packet, at)[0]) for entry in state.pending_of(sequence)]
    run = settle(state, sequence, batch, run, sequence.furthest)
    state.start_sequence(stream_id, run.number, sequence.furthest)
    return True


# ---- Descriptions ----


def take_fragment(state: ReceiverState, packet: bytes) -> bool:
    """Take a fragment of a description; return whether it is new.

    It carries no salt, so it speaks for every stream id with its key. A restart sends the same
    fragments as the run before it, so one that confirms a sequence counts as new.
    """
    key, window, offset, data = headers.fragment_2(packet)
    stream_ids = [tag for tag in state.sequences if tags.has_key(tag, key)]
    confirmed = [stream_id for stream_id in stream_ids if _confirm(state, stream_id, window)]
    if not confirmed and packet in state.index.at(NOTES, crc32(packet)):
        return False
    state.file_note(packet)
    known = state.descriptions.get(key)
    if known is None or known.data[offset : offset + len(data)] != data:
        description = state.add_fragment(key, offset, data, version=2)
        if description and description.key == key and description != known:
            _take_description(state, description, window)
    return True


def _take_description(state: ReceiverState, description: Description, window: int) -> None:
    """Learn a new description, and place the packets that have waited for it."""
    key = description.key
    state.changed_keys.add(key)
    if key in state.descriptions:
        state.descriptions[key] = None
        state.problem = "two runs share one key, so their packets cannot be told apart"
        return
    state.descriptions[key] = description
    if not description.salted:  # else each salt's first packet begins a run
        state.start_run(tags.format_2_id(key, b""), description, window)
    for sequence in list(state.sequences.get(tags.undescribed(key), ())):
        for entry in state.pending_of(sequence):
            _take_described(state, entry, key, description)
        state.drop(sequence)
