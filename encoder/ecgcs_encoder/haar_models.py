"""The adaptive matrix's symbols and their contexts: part of stream format 2, never to change.

A node's symbol is twice the class of its code word, plus 1 if the node is split. The first classes
are the code word itself. Each later one gives its width, and its low bits follow plain.

A symbol is coded in a context, which is chosen by how large its code word is likely to be. That
*activity* grows with the code words of the node's parent and left neighbour, and with the size of
its prediction, since a steep signal is predicted less well.

haar.py defines the other terms, and haar_tables.py has each context's frequencies.
"""

from array import array

from .haar import CODE, PAST_CODES, PAST_SPLIT, SPLIT, narrowing, predict_mean
from .stream import bit_length

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .stream import Ints

# The models, each with its own table.
COARSE = 0
FINE = 1  # for a bound so small that noise is coded too
MANY_LEADS = 2
GRIDS = 3  # the table of FINE, and after it one for groups on the grid
FLAT_BITS = (2, 4, 2, 4)  # the most that each takes for a group whose code words are all 0

# The first bit of a packet's body.
HAAR_PACKET = 0
PLAIN_PACKET = 1

# The fields of a packet of plain samples.
PLAIN_SHIFT_BITS = 5
PLAIN_COUNT_BITS = 4
PLAIN_WIDTH_BITS = 5
PLAIN_MISSING = 31  # in place of the width: these samples were not measured

# The classes of code words.
MAX_DIRECT_CODE = 4  # up to this, the class is the code word
CLASS_OVER_WIDTH = 3  # a later class is followed by this many bits less than its number
LONG_CLASS = 8  # the last; plain bits say by how much its code word is wider still

# Three more symbols can stand in the place of a group's mean.
END = 18  # of the packet
UNMEASURED = 19  # all of the group's samples are missing
CHANGE = 20  # one of the changes below follows, and then another symbol
CONTEXT_SIZE = 22  # the bounds of one context's 21 symbols

CHANGE_TYPE_BITS = 2
NEW_STEP = 0
NEW_WEIGHTS = 1
MISSING_SAMPLES = 2
OTHER_QUANTISER = 3  # from the step to the grid, or back
STEP_WIDTH_BITS = 5
MAX_GRID = 1 << 20
WEIGHT_BITS = 6

# The contexts. The first _ACTIVITIES are for a mean that follows another group.
_ACTIVITIES = 8
FRESH = 8  # for a lead's first mean in a packet,
AFTER_UNMEASURED = 9  # for one after a group that was not measured,
DERIVED = 10  # and for any other mean of a derived limb lead
FIRST_OF_LEVEL_1 = 11
_FIRST_OF_LEVEL_2 = FIRST_OF_LEVEL_1 + _ACTIVITIES
_PER_LEVEL = _ACTIVITIES + _ACTIVITIES // 2  # from level 2 on; see `detail_context`
CONTEXTS = _FIRST_OF_LEVEL_2 + 3 * _PER_LEVEL  # in one table
NOT_FRESH = 0  # kept in place of FRESH or AFTER_UNMEASURED, once the lead has a past

_SPLIT_AS_CODE = 8  # in a context, a split left neighbour counts as this much more
# These two give the highest activity anyway, and keep the sums small.
_MAX_CODE = 255
_MAX_STEEPNESS = 1023


def cumulative(model: int) -> "array[int]":
    """Return, for each context, the 22 bounds of its symbols' intervals."""
    from .haar_tables import FREQUENCIES  # a board that is given its table never loads them

    bounds = array("H")
    text = FREQUENCIES[FINE].rstrip() + FREQUENCIES[GRIDS] if model == GRIDS else FREQUENCIES[model]
    for line in text.strip().split("\n"):
        bounds.append(0)
        # The line of a detail coefficient lacks the three extra symbols.
        for frequency in (line + " 0 0 0").split()[: CONTEXT_SIZE - 1]:
            bounds.append(bounds[-1] + int(frequency))
    return bounds


def steepness(expected: int, size: int) -> int:
    """Return the size of a prediction, in quarters of the level's step `size`."""
    return min(_MAX_STEEPNESS, abs(expected) // ((size >> 2) + 1))


def _activity(total: int) -> int:
    return min(_ACTIVITIES - 1, bit_length(total))


def mean_context(mem: "Ints", past: int, adc_bits: int, size: int) -> int:
    """Return the context of a group's mean, given the step of the mean before."""
    steep = steepness(predict_mean(mem, past, narrowing(adc_bits)), size)
    return _activity((min(mem[past + PAST_CODES], _MAX_CODE) >> 1) + steep)


def detail_context(mem: "Ints", past: int, node: int, level: int, steep: int) -> int:
    """Return the context of any other node, from its parent, left neighbour and steepness."""
    parent = min(mem[CODE + (node >> 1)], _MAX_CODE)
    if level == 1:
        return FIRST_OF_LEVEL_1 + _activity((parent >> 1) + steep)
    if node & (node - 1):
        left = mem[CODE + node - 1]
        is_split = (mem[SPLIT] >> (node - 1)) & 1
    else:  # the left neighbour of a level's first node is in the group before
        left = mem[past + PAST_CODES + level - 2]
        is_split = (mem[past + PAST_SPLIT] >> (2 * node - 1)) & 1
    left = min(left, _MAX_CODE) + _SPLIT_AS_CODE * is_split
    activity = _activity((2 * (left + parent) + steep) >> 2)
    # After an empty sibling, this node must be the reason why its parent was split. That changes
    # the odds, so it has contexts of its own.
    if node & 1 and not left:
        activity = _ACTIVITIES + (activity >> 1)
    return _FIRST_OF_LEVEL_2 + _PER_LEVEL * (level - 2) + activity
