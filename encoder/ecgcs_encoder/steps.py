"""The adaptive matrix's step.

The error bound fixes a lead's full step. Two things move the step away from that.

A preset refines it for a small signal, which the full step would blur. A signal's size is its
swing: the range, within a window, of its sums of four samples.

A cap on the bit rate coarsens it whenever a group would cost too much. Each lead has an equal share
of the cap, so that a noisy lead cannot starve the others. state.py defines `mem` and `ch`.
"""

from . import state
from .haar import EXACT_STEP, groups_in
from .stream import bit_length

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .stream import Ints

PACKET_BITS = 104  # what a packet costs besides its groups: header, end and checksum
_STEP_CHANGE_BITS = 56  # to state a new step, and to code a group in the wrong contexts
_FLAT_GROUP_BITS = 12  # any group may take this much, since coarsening would save nothing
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


def exceeds_cap(mem: "Ints", ch: int, bits: int, coarsened: bool) -> bool:
    """Say whether the current group costs more than the cap allows, and a larger step could help.

    `coarsened` says that the step has already been raised for this group.
    """
    if not mem[state.LEAD_BYTES] or mem[ch + state.STEP] >= mem[state.LARGEST_STEP]:
        return False
    payload = mem[state.PAYLOAD]
    groups = groups_in(mem[state.WINDOW])
    later = groups - groups_in(mem[state.POSITION])
    room = 8 * payload - PACKET_BITS  # of each packet, only this much holds groups
    spare = max(0, (mem[ch + state.BITS_LEFT] >> 3) * room // payload - _STEP_CHANGE_BITS)
    even = mem[state.LEAD_BYTES] * room // payload // groups
    # A beat may take all but half of the later groups' even share. If little is left, a group may
    # still take about twice its part of that.
    allowed = max(spare - later * (even >> 1), 2 * spare // (later + 2))
    # Once the step has to change, aim well below the limit, so that it need not change again.
    allowed = (allowed >> 1) + _STEP_CHANGE_BITS if coarsened else max(allowed, _FLAT_GROUP_BITS)
    # A group that no packet holds goes as plain samples, which cost several times as much.
    if spare <= 8 * PACKET_BITS:
        allowed = min(allowed, room + _OVERSIZE_BITS)
    return bits > allowed


def start_window(mem: "Ints", ch: int) -> None:
    """Give a lead its share of a new window. It counts as unmeasured until a packet is sent."""
    mem[ch + state.START_STEP] = mem[ch + state.STEP]
    mem[ch + state.PEAK] = -_BEYOND_ANY_SUM
    mem[ch + state.TROUGH] = _BEYOND_ANY_SUM
    mem[ch + state.COARSENED] = 0
    mem[ch + state.BITS_LEFT] = 8 * mem[state.LEAD_BYTES] - PACKET_BITS // mem[state.BUNDLE]
    mem[ch + state.BYTES_LEFT] = mem[state.LEAD_BYTES]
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
        return min(mem[ch + state.STEP], began << octaves)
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
