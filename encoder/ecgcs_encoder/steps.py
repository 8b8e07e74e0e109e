"""The adaptive matrix's step: refined for a small signal, and coarsened under a cap on the rate.

Each lead has an equal share of the cap, so that one which floods cannot starve the others.
`s` and `c` are the encoder's memory and a lead's place in it; see state.py.
"""

from . import state as f
from .haar import EXACT_STEP
from .stream import bit_length

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .stream import Ints

PACKET_BITS = 104  # a header, an end and a checksum
_CHANGE_BITS = 56  # to state a new step, and to code a group in the wrong contexts
_FAR = 1 << 28


def refined(s: "Ints", c: int, swing: int) -> int:
    """Return the step for a signal whose sums of four span `swing`."""
    full = s[c + f.FULL_STEP]
    if not s[f.RATIO] or swing >= s[c + f.FULL_SWING]:
        return full
    share = 16 * swing // s[c + f.FULL_SWING]
    return max(EXACT_STEP, full >> 3, (full * share >> 4) * share >> 4)


def watch(s: "Ints", c: int, four: int) -> None:
    """Note a sum of four samples."""
    s[c + f.PEAK] = max(s[c + f.PEAK], four)
    s[c + f.TROUGH] = min(s[c + f.TROUGH], four)


def stop_refining(s: "Ints", c: int) -> None:
    """Take the full step as soon as the signal is seen to be large."""
    if s[c + f.PEAK] - s[c + f.TROUGH] >= s[c + f.FULL_SWING]:
        s[c + f.STEP] = max(s[c + f.STEP], s[c + f.FULL_STEP])


def allowance(s: "Ints", c: int, groups_left: int, retrying: bool) -> int:
    """Return the bits that this group may take; `groups_left` includes it."""
    room = 8 * s[f.PAYLOAD] - PACKET_BITS  # of each packet, only this much holds groups
    spare = max(0, (s[c + f.BITS_LEFT] >> 3) * room // s[f.PAYLOAD] - _CHANGE_BITS)
    even = s[f.LEAD_BYTES] * room // s[f.PAYLOAD] // ((s[f.WINDOW] + 15) >> 4)
    # A beat may take all but half of the later groups' even share, and a flood twice its part.
    bits = max(spare - (groups_left - 1) * (even >> 1), 2 * spare // (groups_left + 1))
    bits = (bits >> 1) + _CHANGE_BITS if retrying else max(bits, 12)
    # A group that no packet holds costs several times as much.
    return bits if spare > 8 * PACKET_BITS else min(bits, room + 24)


def start_window(s: "Ints", c: int) -> None:
    """Give a lead its share of a new window."""
    s[c + f.START_STEP] = s[c + f.STEP]
    s[c + f.PEAK] = -_FAR
    s[c + f.TROUGH] = _FAR
    s[c + f.PRESSED] = 0
    s[c + f.BITS_LEFT] = 8 * s[f.LEAD_BYTES] - PACKET_BITS // s[f.BUNDLE]
    s[c + f.BYTES_LEFT] = s[f.LEAD_BYTES]
    s[c + f.SILENT] = 1
    if s[c + f.KNOWN]:
        s[c + f.WANTED] = s[c + f.KNOWN]
        s[c + f.WANTED + 1] = s[c + f.KNOWN + 1]


def _capped_step(s: "Ints", c: int) -> int:
    """Return the least step that the last window suggests for the next."""
    began = s[c + f.START_STEP]
    if s[c + f.PRESSED]:
        octaves = max(1, (bit_length(s[c + f.STEP]) - bit_length(began)) >> 1)
        return min(s[c + f.STEP], began << octaves)
    quarters_left = s[c + f.BITS_LEFT] // (2 * s[f.LEAD_BYTES])
    if began <= s[c + f.FULL_STEP] or quarters_left >= 3:
        return 0
    return began >> 1 if quarters_left == 2 else began - (began >> 3)


def choose_steps(s: "Ints") -> None:
    """Choose each lead's step for the next window.

    Among many leads, some are always small. So those are refined only if at most one is large.
    """
    largest = second = 0
    for number in range(s[f.CHANNELS]):
        c = f.FIRST_CHANNEL + number * f.CHANNEL_SIZE
        level = s[c + f.LEVEL]
        if s[c + f.PEAK] >= s[c + f.TROUGH]:
            level = max(s[c + f.PEAK] - s[c + f.TROUGH], level - (level >> s[f.DECAY]))
            level = s[c + f.LEVEL] = min(level, 2 * s[c + f.FULL_SWING])
        second = max(second, min(largest, level))
        largest = max(largest, level)
    for number in range(s[f.CHANNELS]):
        c = f.FIRST_CHANNEL + number * f.CHANNEL_SIZE
        step = refined(s, c, max(s[c + f.LEVEL], second))
        s[c + f.STEP] = max(step, _capped_step(s, c)) if s[f.LEAD_BYTES] else step
