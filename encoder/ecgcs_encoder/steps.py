"""The adaptive matrix's step.

The error bound fixes a lead's full step. Two things move the step away from that.

A preset refines it for a small signal, which the full step would blur. A signal's size is its
swing: the range, within a window, of its sums of four samples.

A cap on the bit rate coarsens it whenever a group would cost too much. Each lead has an equal share
of the cap, so that a noisy lead cannot starve the others. state.py defines `mem` and `ch`.
"""

from . import state
from .haar import EXACT_STEP, groups_in
from .stream import MAX_STEP, bit_length

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .stream import Ints

_PACKET_BITS = 104  # about what a packet costs besides its groups: header, end and checksum
_STEP_CHANGE_BITS = 56  # to state a new step, and to code a group in the wrong contexts
_STEP_BITS = 32  # only to state one, as each lead must in each packet
_MASK_BITS = 25  # to say which samples of a group are missing
_CHEAP_GROUP_BITS = 16  # coarsening a group that takes no more would save nothing
_COARSENED_BITS = 44  # a coarsened group may take this much, with its new step,
_BEAT_BITS = 30  # and up to this much more if it was large, as a beat is
_SETTLING_GROUPS = 7  # the first flat group after a busy one costs as much as so many more
_OVERSIZE_BITS = 24  # by which a packet's room for groups may exceed the estimate
_BEYOND_ANY_SUM = 1 << 28  # of four samples


def refined(mem: "Ints", ch: int, swing: int) -> int:
    """Return the step for a signal of this swing.

    Below the full swing it falls with the square of the swing, down to an eighth of the full step.
    """
    full = mem[ch + state.FULL_STEP]
    if not mem[state.REFINES] or swing >= mem[ch + state.FULL_SWING]:
        return full
    sixteenths = 16 * swing // mem[ch + state.FULL_SWING]
    return max(EXACT_STEP, full >> 3, (full * sixteenths >> 4) * sixteenths >> 4)


def track_swing(mem: "Ints", ch: int, sum_of_four: int) -> None:
    """Widen the window's swing to include a sum of four samples."""
    mem[ch + state.PEAK] = max(mem[ch + state.PEAK], sum_of_four)
    mem[ch + state.TROUGH] = min(mem[ch + state.TROUGH], sum_of_four)


def stop_refining(mem: "Ints", ch: int) -> None:
    """Take the full step as soon as the signal is seen to be large."""
    if mem[ch + state.PEAK] - mem[ch + state.TROUGH] >= mem[ch + state.FULL_SWING]:
        mem[ch + state.STEP] = max(mem[ch + state.STEP], mem[ch + state.FULL_STEP])


def _bits_for_groups(bits: int, room: int, payload: int, overhead: int) -> int:
    """Return how many of a bundle's `bits` can hold groups.

    Its open packet has `room` for some, and each further packet has so many bits of `overhead`.
    """
    whole = 8 * (payload + 1)  # a file's length byte counts too
    beyond = max(0, bits - room)
    return bits - beyond // whole * overhead - min(beyond % whole, overhead)


def _bits_to_end_flat(groups: int, flat_bits: int) -> int:
    """Return what a lead needs to send its last groups at the ceiling step."""
    return _STEP_BITS + (groups + _SETTLING_GROUPS) * flat_bits if groups else 0


def least_window_bytes(window: int, payload: int, leads: int, flat_bits: int, beats: int) -> int:
    """Return the smallest share of the cap that leaves each lead so many bits for `beats`."""
    groups = groups_in(window)
    each = _bits_to_end_flat(groups, flat_bits) + groups + _STEP_CHANGE_BITS + _STEP_BITS + beats
    size = each >> 3
    overhead = _PACKET_BITS + leads * _STEP_BITS
    while _bits_for_groups(8 * size * leads, 0, payload, overhead) < leads * (each - _STEP_BITS):
        size += 1
    return size


def ceiling_step(mem: "Ints") -> int:
    """Return the step at which any signal is flat, or the largest that a packet can state."""
    return min(MAX_STEP, mem[state.LARGEST_STEP] << 4)


def _fair_bits(mem: "Ints", ch: int, most: int, later: int, wanted: int) -> int:
    """Return a group's fair part of its lead's share, or of `most`, before so many later groups."""
    payload = mem[state.PAYLOAD]
    room = 8 * payload - _PACKET_BITS  # of each packet, only this much holds groups
    last_beat = _STEP_CHANGE_BITS + min(mem[state.LEAD_BYTES] >> 2, _PACKET_BITS)  # is saved up for
    spare = max(0, min(most, (mem[ch + state.BITS_LEFT] >> 3) * room // payload - last_beat))
    even = mem[state.LEAD_BYTES] * room // payload // groups_in(mem[state.WINDOW])
    # A beat may take all but three quarters of the later groups' even share. If little is left, a
    # group may still take about twice its part of that.
    bits = max(spare - later * (3 * even >> 2), 2 * spare // (later + 2))
    if wanted:  # aim well below the limit, so that the step need not change again
        bits = max(bits >> 1, min(wanted >> 2, _BEAT_BITS)) + _COARSENED_BITS
    else:
        bits = max(bits, _CHEAP_GROUP_BITS)
    # No larger step would save these.
    bits += _STEP_BITS if mem[ch + state.FRESH_CONTEXT] else 0
    bits += _MASK_BITS if mem[ch + state.MISSING_MASK] else 0
    # A group that no packet holds goes as plain samples, which cost several times as much.
    return bits if spare > 8 * _PACKET_BITS else min(bits, room + _OVERSIZE_BITS)


def exceeds_cap(
    mem: "Ints", head: int, leads: int, ch: int, bits: int, room: int, wanted: int
) -> bool:
    """Say whether the current group costs more than the cap allows, and a larger step could help.

    Its bundle has so many `leads`, and had `room` bits in the open packet. If the step was already
    raised for the group, `wanted` is what it cost before that; otherwise 0.
    """
    step = mem[ch + state.STEP]
    if not mem[state.LEAD_BYTES] or bits <= mem[state.FLAT_BITS] or step >= ceiling_step(mem):
        return False
    later = groups_in(mem[state.WINDOW]) - groups_in(mem[state.POSITION])
    left = held_back = 0  # no group is dropped, so each lead must be able to end the window flat
    for i in range(leads):
        lead = head + i * state.CHANNEL_SIZE
        left += mem[lead + state.BITS_LEFT]
        held_back += _bits_to_end_flat(later + (lead > ch), mem[state.FLAT_BITS])
    overhead = mem[state.PACKET_COST] + leads * _STEP_BITS
    free = _bits_for_groups(left, room, mem[state.PAYLOAD], overhead) - held_back
    if step >= mem[state.LARGEST_STEP]:
        return bits > free
    return bits > min(free, _fair_bits(mem, ch, free - leads * _STEP_BITS, later, wanted))


def start_window(mem: "Ints", ch: int) -> None:
    """Give a lead its share of a new window. It counts as unmeasured until a packet is sent."""
    mem[ch + state.START_STEP] = mem[ch + state.STEP]
    mem[ch + state.PEAK] = -_BEYOND_ANY_SUM
    mem[ch + state.TROUGH] = _BEYOND_ANY_SUM
    mem[ch + state.COARSENED] = 0
    mem[ch + state.BITS_LEFT] = 8 * mem[state.LEAD_BYTES]
    mem[ch + state.UNMEASURED] = 1
    if mem[ch + state.LIMB_WEIGHTS]:  # a derived lead gets back any weights that it dropped
        mem[ch + state.WEIGHTS] = mem[ch + state.LIMB_WEIGHTS]
        mem[ch + state.WEIGHTS + 1] = mem[ch + state.LIMB_WEIGHTS + 1]


def _capped_step(mem: "Ints", ch: int) -> int:
    """Return the smallest step that the next window should start with.

    It grows if this window had to be coarsened, and otherwise shrinks the faster, the more bits
    were left.
    """
    began = mem[ch + state.START_STEP]
    if mem[ch + state.COARSENED]:
        octaves = max(1, (bit_length(mem[ch + state.STEP]) - bit_length(began)) >> 1)
        return min(mem[ch + state.STEP], began << min(octaves, 2), mem[state.LARGEST_STEP])
    quarters_left = mem[ch + state.BITS_LEFT] // (2 * mem[state.LEAD_BYTES])
    if began <= mem[ch + state.FULL_STEP] or quarters_left >= 3:
        return 0
    return began >> 1 if quarters_left == 2 else began - (began >> 3)


def choose_steps(mem: "Ints") -> None:
    """Choose each lead's step for the next window.

    Among many leads, some are always small. So a lead counts as no smaller than the second
    largest, and is refined only if at most one is large.
    """
    largest = second = 0
    for number in range(mem[state.CHANNELS]):
        ch = state.FIRST_CHANNEL + number * state.CHANNEL_SIZE
        amplitude = mem[ch + state.AMPLITUDE]
        swing = mem[ch + state.PEAK] - mem[ch + state.TROUGH]
        if swing >= 0:  # something was measured
            amplitude = max(swing, amplitude - (amplitude >> mem[state.DECAY_SHIFT]))
            amplitude = mem[ch + state.AMPLITUDE] = min(amplitude, 2 * mem[ch + state.FULL_SWING])
        second = max(second, min(largest, amplitude))
        largest = max(largest, amplitude)
    for number in range(mem[state.CHANNELS]):
        ch = state.FIRST_CHANNEL + number * state.CHANNEL_SIZE
        step = refined(mem, ch, max(mem[ch + state.AMPLITUDE], second))
        mem[ch + state.STEP] = max(step, _capped_step(mem, ch)) if mem[state.LEAD_BYTES] else step
