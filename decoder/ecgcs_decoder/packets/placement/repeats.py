"""Packets that arrive again.

A repeat is not filed, but the last one is remembered: a resend or a restart begins with packets
that we have, and shows its place by them.
"""

from zlib import crc32

from .. import headers
from .index import DOUBTFUL, PENDING
from .sequences import OPENING, Origin, PacketSequence
from .state import ReceiverState, Repeat


def is_unplaced(state: ReceiverState, packet: bytes) -> bool:
    """Say whether a copy of this packet is pending or doubtful."""
    return any(
        count and packet in state.index.at(pseudo_run, crc32(packet))
        for pseudo_run, count in ((PENDING, state.pending), (DOUBTFUL, state.doubtful))
    )


def note_if_repeat(
    state: ReceiverState, packet: bytes, tag: int, window: int, period: int | None = None
) -> bool:
    """Say whether we have this packet already, and if so make it the last repeat.

    `period` is given for a packet that knows its window only up to a multiple of that.
    """
    for run in reversed(state.runs_by_tag.get(tag, ())):
        for at in range(window, run.last + 1, period) if period else (window,):
            if state.cache.has_packet(run, at, packet):
                state.last_repeat = Repeat(packet, tag, run.number, at)
                return True
    if (state.pending or state.doubtful) and is_unplaced(state, packet):
        state.last_repeat = Repeat(packet, tag, PENDING, window)
        return True
    return False


def last_with_tag(state: ReceiverState, tag: int) -> Repeat | None:
    """Return the last repeat, if it has this tag."""
    repeat = state.last_repeat
    return repeat if repeat and repeat.tag == tag else None


def fits_better(
    repeat: Repeat, ahead: int, number: int, sequence: PacketSequence | None, misfit: int
) -> bool:
    """Say whether rows that lie `ahead` of a placed repeat continue it, and not their sequence.

    Repeated rows of the sequence's own run say nothing new. A repeated control packet may be a
    restart under the same stream id, so at the opening of a run it even wins a tie.
    """
    if headers.has_rows(repeat.packet):
        return 0 <= ahead < misfit and not (sequence and sequence.run == repeat.run)
    return 0 <= ahead < misfit + (number < OPENING)


def go_on_from(state: ReceiverState, repeat: Repeat) -> PacketSequence:
    """Begin a sequence at a repeat. The repeat now decides places, so the log must have it."""
    state.file_note(repeat.packet)
    origin = Origin.BACK if headers.has_rows(repeat.packet) else Origin.BACK_AT_CONTROL
    return state.start_sequence(repeat.tag, repeat.run, repeat.window, origin)
