"""The adaptive matrix's symbols and their contexts: part of stream format 2, never to change.

A node's symbol is twice the class of its code word, plus 1 if its children follow. Three more
symbols can stand in a mean's place. haar_tables.py has the frequencies.
"""

from array import array

from .haar import CODE, PAST_CODES, PAST_SPLIT, level_step, narrowing, predict_mean
from .stream import bit_length

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .stream import Ints

LONG = 8  # the class of a code word that states its own length
END = 18
ABSENT = 19
CHANGE = 20  # two bits follow, and say what:
NEW_STEP = 0
NEW_WEIGHTS = 1
HOLES = 2
CONTEXT_SIZE = 22
PLAIN_HOLES = 31  # in place of the width of plain samples: they were not measured

FRESH = 8  # the context of a lead's first mean in a packet,
AFTER_ABSENT = 9  # of one after a group that was not measured,
DERIVED = 10  # and of one that follows from leads I and II

USUAL = 0
FINE = 1
MANY_LEADS = 2


def cumulative(model: int) -> "array[int]":
    """Return, for each context, the 22 bounds of its symbols' intervals."""
    from .haar_tables import FREQUENCIES  # a board that is given its table never loads them

    bounds = array("H")
    for line in FREQUENCIES[model].strip().split("\n"):
        bounds.append(0)
        for frequency in (line + " 0 0 0").split()[: CONTEXT_SIZE - 1]:
            bounds.append(bounds[-1] + int(frequency))
    return bounds


def steepness(expected: int, size: int) -> int:
    """Return a prediction in quarter steps. The larger it is, the more it errs."""
    return min(1023, abs(expected) // ((size >> 2) + 1))


def _activity(total: int) -> int:
    return min(7, bit_length(total))


def mean_context(t: "Ints", past: int, adc_bits: int, step: int) -> int:
    """Return the context of a group's mean, given the step of the group before."""
    steep = steepness(predict_mean(t, past, narrowing(adc_bits)), level_step(step, 0))
    return _activity((min(t[past + PAST_CODES], 255) >> 1) + steep)


def rise_context(t: "Ints", past: int, node: int, level: int, split: int, steep: int) -> int:
    """Return the context of any other node, from its parent and its left neighbour."""
    parent = min(t[CODE + (node >> 1)], 255)
    if level == 1:
        return 11 + _activity((parent >> 1) + steep)
    if node & (node - 1):
        left = t[CODE + node - 1]
        was_split = (split >> (node - 1)) & 1
    else:
        left = t[past + PAST_CODES + level - 2]
        was_split = (t[past + PAST_SPLIT] >> (2 * node - 1)) & 1
    activity = _activity((2 * min(left, 255) + 16 * was_split + 2 * parent + steep) >> 2)
    # After an empty sibling, this node must be the reason why its parent was split.
    if node & 1 and not left and not was_split:
        activity = 8 + (activity >> 1)
    return 12 * level - 5 + activity
