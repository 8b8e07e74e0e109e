"""The adaptive matrix: the arithmetic that encoder and decoder must share.

A group of 16 samples is a tree. Node 0 is its mean. Node 1 is the rise from that mean to the
mean of its first half, nodes 2 and 3 split the halves in the same way, and so on to node 15. So
each row of Φ is ±1 on one block, and the rows are orthogonal. Values are in sixteenths of a count.

`t` is working memory. `past` is the place in it of a lead's last mean, and then of its last
rise on each level; the code words of nodes 3, 7 and 15 follow, and which nodes were split.
"""

from .stream import bit_length

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .stream import Ints

GROUP = 16
LEVELS = 5
MEAN = 0  # of each node's block, from node 1 on; the samples are nodes 16 to 31
RISE = 32
CODE = 48
GUIDE = 64  # what the other leads predict; then what the lead's own past did not predict
SCRATCH = 80
PAST_CODES = 5
PAST_SPLIT = 8
PAST_SIZE = 9

RESERVE = 10  # of a bound: half a count for the ADC's rounding, and an eighth for a file's
EXACT_STEP = 5  # up to this, rounding gives back the samples
MAX_GUIDE = 1 << 25
WEIGHT_BITS = 6  # in sixteenths
LIMB_WEIGHTS = (-16, 16, -8, -8, 16, -8, -8, 16)  # of I and II, in III, aVR, aVL and aVF

_STEPS = (9, 10, 15, 20, 28)  # by level, in 32nds of the step
# By level, in 32nds: the weights of the fall from the left block, and of that block's rise;
# then the same for a level's last node; then the weight of the fall to the right block.
_TAPS = (0, 0, 7, 7, 0, 7, 8, 8, 10, 3, 8, 14, 11, 20, 4, 7, 10, 14, 25, 4)


def level_step(step: int, level: int) -> int:
    """Return the quantiser's step on one level."""
    return max(1, step * _STEPS[level] >> 5)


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
    """Return the error that a step promises. What exceeds `worst_error` is the decoder's leash."""
    return 0 if step <= EXACT_STEP else max(worst_error(step) + RESERVE, (13 * step >> 3) + 6)


def step_within(error: int) -> int:
    """Return a step whose bound is at most `error`, and nearly that."""
    step = max(EXACT_STEP, (error >> 1) + (error >> 3))
    while bound(step) > error:
        step = max(EXACT_STEP, step - max(1, (bound(step) - error) >> 1))
    return step


def narrowing(adc_bits: int) -> int:
    """Return the low bits that predictions ignore, so that their products stay below 2**30."""
    return max(0, adc_bits - 18)


def predict_mean(t: "Ints", past: int, narrow: int) -> int:
    """Return the expected change of the mean since the last group."""
    total = 22 * (t[past + 1] >> narrow) + 11 * (t[past + 2] >> narrow)
    total += 36 * (t[past + 4] >> narrow) - 4 * (t[past + 3] >> narrow)
    return (-total >> 5) << narrow


def predict_rise(t: "Ints", past: int, node: int, level: int, narrow: int) -> int:
    """Return a node's expected rise, from the decoded blocks beside it."""
    last = (1 << level) - 1
    taps = 5 * (level - 1)
    mean = t[MEAN + node]
    if 2 * node > last + 1:
        left = t[MEAN + node - 1]
        rise = t[RISE + node - 1]
    else:
        left = t[past]
        for above in range(1, level):
            left -= t[past + above]
        rise = t[past + level]
    edge = taps + 2 if node == last else taps
    total = _TAPS[edge] * ((left - mean) >> narrow) - _TAPS[edge + 1] * (rise >> narrow)
    if node < last:
        total += _TAPS[taps + 4] * ((mean - t[MEAN + node + 1]) >> narrow)
    if node < last - 1:
        total -= (t[MEAN + node + 1] - t[MEAN + node + 2]) >> narrow
    return (total >> 5) << narrow


def settle(t: "Ints", past: int, node: int, value: int) -> None:
    """Take a node's decoded value: the change of the mean, or a rise."""
    if node:
        t[RISE + node] = value
        t[MEAN + 2 * node] = t[MEAN + node] + value
        t[MEAN + 2 * node + 1] = t[MEAN + node] - value
    else:
        t[MEAN + 1] = t[past] + value


def start_shift(step: int, adc_bits: int) -> int:
    """Return the low bits that a lead's first mean in a packet is sent without."""
    return min(bit_length(level_step(step, 0)), adc_bits + 3)


def forget(t: "Ints", past: int, mean: int) -> None:
    """Give a lead a flat past, as at its start in a packet."""
    for i in range(PAST_SIZE):
        t[past + i] = 0
    t[past] = mean


def remember(t: "Ints", past: int, split: int) -> None:
    """Make the group in `t` the lead's past. Bit n of `split` is set if node n's children came."""
    for level in range(LEVELS):
        t[past + level] = t[RISE + (1 << level) - 1] if level else t[MEAN + 1]
    for level in range(3):
        t[past + PAST_CODES + level] = t[CODE + (4 << level) - 1]
    t[past + PAST_SPLIT] = split


def limb_weight(limbs: int, lead: int, which: int) -> int:
    """Return the weight that a lead starts each packet with: 0 unless it is a derived limb lead."""
    return LIMB_WEIGHTS[2 * lead - 4 + which] if limbs and 2 <= lead < 6 else 0


def add_guide(t: "Ints", news: int, weight: int, narrow: int) -> None:
    """Add a share of another lead's news, which stand at `t[news:]`, to the guide."""
    for node in range(GROUP):
        t[GUIDE + node] += (weight * (t[news + node] >> narrow) >> 4) << narrow


def keep_news(t: "Ints", news: int, fresh: bool) -> int:
    """Keep at `t[news:]` what the lead's past did not predict; return whether there is any."""
    any_news = 0
    for node in range(GROUP):
        value = 0 if fresh and not node else max(-MAX_GUIDE, min(MAX_GUIDE - 1, t[GUIDE + node]))
        t[news + node] = value
        any_news |= value
    return 1 if any_news else 0
