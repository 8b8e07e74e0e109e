"""The adaptive matrix, a predictive Haar transform: the arithmetic that both sides must share.

A group of 16 samples is a Haar tree of 16 nodes. Node 0 is the group's mean. The others are detail
coefficients: how far the mean of a block's first half lies above the mean of the block. So each
row of Φ is ±1 on one block, and the rows are orthogonal.

    level   0      1      2        3          4
    nodes   0      1      2, 3     4 to 7     8 to 15
    block   all    all    halves   quarters   pairs

Values are in sixteenths of an ADC count, which makes all of this exact in integers. Each node is
predicted from decoded values, of this group and of the one before, and the prediction's error is
quantised to a code word. The decoder makes the same prediction, so errors do not accumulate.

The parent of node n is n // 2. A node is *split* if any node below it has a code word other than
0, and only the children of split nodes are sent. A node's *residual* is the part of its value that
the lead's own past did not predict. It helps to predict later leads, for which this one is a
*reference lead*. A lead is *fresh* if the packet holds no group of it to predict from.

A sample's error is the sum of five nodes' errors, so the steps must be far finer than the bound.
Under a fine bound, a group may therefore go *on the grid*: its samples are rounded to multiples of
a few counts, and the nodes give those exactly.

`mem` starts with the working memory that is laid out below. `past` is where it holds what
predictions need of one lead's group before.
"""

from .stream import bit_length

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .stream import Ints

GROUP = 16
LEVELS = 5
FRACTION_BITS = 4  # values have this many bits below an ADC count

# The working memory. All but SPLIT are indexed by node.
MEAN = 0  # of each node's block, from node 1 on; 16 to 31 are the samples
DETAIL = 32
CODE = 48
RESIDUAL = 64  # until the node is quantised, only the part that the reference leads predict
SPLIT = 80  # bit n is set if node n is split
WORK_SIZE = 81

# A lead's past starts with its last mean, and its last detail coefficient on levels 1 to 4.
PAST_CODES = 5  # the code words of nodes 3, 7 and 15
PAST_SPLIT = 8
PAST_SIZE = 9

RESERVE = 10  # of a bound: half a count for the ADC's rounding, and an eighth for a file's
EXACT_STEP = 5  # up to this, rounding gives back the samples
MAX_ERROR = 1 << 26  # more than the bound of any step
_MAX_RESIDUAL = 1 << 25

# Of the six limb leads, III, aVR, aVL and aVF are "derived": they follow from I and II.
FIRST_DERIVED = 2
LIMB_LEADS = 6
_LIMB_WEIGHTS = ((-16, 16), (-8, -8), (16, -8), (-8, 16))  # of I and II, in sixteenths

# All of these are by level, and in 32nds.
_STEP_SHARES = (9, 10, 15, 20, 28)
# The taps of `predict_detail`. A level's last node has no right neighbour, and so has its own.
_LEFT_TAPS = (0, 0, 7, 8, 7)
_LEFT_DETAIL_TAPS = (0, 0, 8, 14, 10)
_RIGHT_TAPS = (0, 0, 3, 4, 4)
_LAST_LEFT_TAPS = (0, 7, 8, 11, 14)
_LAST_LEFT_DETAIL_TAPS = (0, 7, 10, 20, 25)


def groups_in(samples: int) -> int:
    """Return the number of groups that hold so many samples."""
    return (samples + GROUP - 1) // GROUP


def level_step(step: int, level: int) -> int:
    """Return the quantiser's step on one level."""
    return max(1, step * _STEP_SHARES[level] >> 5)


def node_step(step: int, grid: int, level: int) -> int:
    """Return the step on one level, of a group that is on a grid or, if that is 0, is not."""
    return grid << level if grid else level_step(step, level)


def off_grid(expected: int, possible: int, size: int) -> int:
    """Return how far a prediction lies above the nearest value that a node on the grid can have.

    Those values are `size` apart, and `possible` is any one of them.
    """
    return (expected - possible + (size >> 1)) % size - (size >> 1)


def rounding(size: int, level: int) -> int:
    """Return what is added before rounding down. The finer the level, the wider its dead zone."""
    return size * (16 - level) >> 5


def worst_error(step: int) -> int:
    """Return how far a sample can lie from the sum of its five quantised nodes."""
    total = 0
    for level in range(LEVELS):
        size = level_step(step, level)
        total += max(rounding(size, level), size - 1 - rounding(size, level))
    return total


def bound(step: int) -> int:
    """Return the error bound that a step guarantees.

    What it has beyond `worst_error` and RESERVE is the limit on the denoiser's correction.
    """
    return 0 if step <= EXACT_STEP else max(worst_error(step) + RESERVE, (13 * step >> 3) + 6)


def bound_with_grid(step: int, grid: int) -> int:
    """Return the error bound of a lead whose groups may each take the step or the grid."""
    return max(bound(step), grid >> 1 << FRACTION_BITS)


def step_within(error: int) -> int:
    """Return a step whose bound is at most `error`, and nearly that."""
    step = max(EXACT_STEP, (error >> 1) + (error >> 3))
    while bound(step) > error:
        step = max(EXACT_STEP, step - max(1, (bound(step) - error) >> 1))
    return step


def narrowing(adc_bits: int) -> int:
    """Return the low bits that predictions ignore, so that their products stay below 2**30."""
    return max(0, adc_bits - 18)


def predict_mean(mem: "Ints", past: int, narrow: int) -> int:
    """Return the expected change of the mean, from the slopes at the end of the group before."""
    total = 22 * (mem[past + 1] >> narrow) + 11 * (mem[past + 2] >> narrow)
    total += 36 * (mem[past + 4] >> narrow) - 4 * (mem[past + 3] >> narrow)
    return (-total >> 5) << narrow


def predict_detail(mem: "Ints", past: int, node: int, level: int, narrow: int) -> int:
    """Return a node's expected detail coefficient, from the decoded blocks beside it.

    It is a weighted sum of the differences between the means of neighbouring blocks, one to the
    left and two to the right, less a share of the left block's detail coefficient.
    """
    last = (1 << level) - 1
    mean = mem[MEAN + node]
    if 2 * node > last + 1:
        left = mem[MEAN + node - 1]
        detail = mem[DETAIL + node - 1]
    else:  # the left neighbour of a level's first block is in the group before
        left = mem[past]
        for above in range(1, level):
            left -= mem[past + above]
        detail = mem[past + level]
    left = (left - mean) >> narrow
    detail >>= narrow
    if node == last:
        total = _LAST_LEFT_TAPS[level] * left - _LAST_LEFT_DETAIL_TAPS[level] * detail
    else:
        total = _LEFT_TAPS[level] * left - _LEFT_DETAIL_TAPS[level] * detail
        total += _RIGHT_TAPS[level] * ((mean - mem[MEAN + node + 1]) >> narrow)
        if node < last - 1:
            total -= (mem[MEAN + node + 1] - mem[MEAN + node + 2]) >> narrow
    return (total >> 5) << narrow


def reconstruct(mem: "Ints", past: int, node: int, value: int) -> None:
    """Take a node's decoded value, and find the means below it: a step of the inverse transform.

    The value of node 0 is the change of the mean since the group before.
    """
    if node:
        mem[DETAIL + node] = value
        mem[MEAN + 2 * node] = mem[MEAN + node] + value
        mem[MEAN + 2 * node + 1] = mem[MEAN + node] - value
    else:
        mem[MEAN + 1] = mem[past] + value


def start_shift(step: int, adc_bits: int) -> int:
    """Return the low bits that a fresh lead's rough mean is sent without."""
    return min(bit_length(level_step(step, 0)), adc_bits + FRACTION_BITS - 1)


def flatten_past(mem: "Ints", past: int, rough_mean: int, shift: int) -> None:
    """Take a fresh lead's group before to be flat, at the middle of its rough mean's interval."""
    for i in range(PAST_SIZE):
        mem[past + i] = 0
    mem[past] = (rough_mean << shift) + (1 << shift >> 1)
    mem[RESIDUAL] = 0  # the mean is known already, so the reference leads must not move it


def remember(mem: "Ints", past: int) -> None:
    """Make the group in the working memory the lead's past."""
    for level in range(LEVELS):
        mem[past + level] = mem[DETAIL + (1 << level) - 1] if level else mem[MEAN + 1]
    for level in range(2, LEVELS):
        mem[past + PAST_CODES + level - 2] = mem[CODE + (1 << level) - 1]
    mem[past + PAST_SPLIT] = mem[SPLIT]


def limb_weight(limbs: int, lead: int, which: int) -> int:
    """Return the weight that a lead starts each packet with: 0 unless it is a derived limb lead."""
    derived = limbs and FIRST_DERIVED <= lead < LIMB_LEADS
    return _LIMB_WEIGHTS[lead - FIRST_DERIVED][which] if derived else 0


def add_reference(mem: "Ints", residuals: int, weight: int, narrow: int) -> None:
    """Add `weight` sixteenths of a reference lead's residuals, which are at `mem[residuals:]`."""
    for node in range(GROUP):
        mem[RESIDUAL + node] += (weight * (mem[residuals + node] >> narrow) >> 4) << narrow


def keep_residuals(mem: "Ints", residuals: int, fresh: bool) -> int:
    """Keep the group's residuals at `mem[residuals:]`; return 1 if any is not 0."""
    seen = 0
    for node in range(GROUP):
        value = 0 if fresh and not node else mem[RESIDUAL + node]
        mem[residuals + node] = max(-_MAX_RESIDUAL, min(_MAX_RESIDUAL - 1, value))
        seen |= value
    return 1 if seen else 0
