"""One lead's group of the adaptive matrix: its quantiser, and its symbols.

`s`, `b` and `c` are the encoder's memory and the lead's place in it; see state.py. `head` is
the place of its bundle's first lead.
"""

from . import haar, reference_leads, steps
from . import haar_models as models
from . import state as f
from .coder import put_bits, put_symbol
from .haar import CODE, GROUP, GUIDE, MEAN, WEIGHT_BITS
from .stream import bit_length

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .stream import Ints

_HARM = 8  # steps by which the guides may worsen a group's predictions


def measure(s: "Ints", c: int, missing: int) -> None:
    """Find the true value of each node. A neighbour stands in for each sample in `missing`."""
    first = 0
    while (missing >> first) & 1:
        first += 1
    x = s[c + f.SAMPLES + first]
    for i in range(GROUP):
        if not (missing >> i) & 1:
            x = s[c + f.SAMPLES + i]
        s[MEAN + GROUP + i] = x
    node = GROUP - 1
    while node:
        left = s[MEAN + 2 * node]
        right = s[MEAN + 2 * node + 1]
        s[MEAN + node] = left + right
        s[f.TRUTH + node] = (left - right) * (1 << bit_length(node >> 1))
        if node >> 2 == 1:
            steps.watch(s, c, left + right)
        node -= 1
    s[f.TRUTH] = s[MEAN + 1]


def news_of(s: "Ints", head: int, c: int, which: int) -> int:
    """Return the place of a guide's news; 0 if the open packet has none."""
    other = c - s[c + f.GUIDES + which] * f.CHANNEL_SIZE
    return other + f.SAMPLES if head <= other < c and s[other + f.HAS_NEWS] else 0


def quantise(s: "Ints", head: int, c: int) -> int:
    """Find the code words; return a bit for each node to split, or -1 if the guides do harm."""
    narrow = haar.narrowing(s[f.ADC_BITS])
    past = c + f.PAST
    for node in range(GROUP):
        s[GUIDE + node] = 0
    for which in range(2):
        news = news_of(s, head, c, which)
        if news:
            haar.add_guide(s, news, s[c + f.WANTED + which], narrow)
    if s[c + f.CONTEXT]:
        shift = haar.start_shift(s[c + f.STEP], s[f.ADC_BITS])
        haar.forget(s, past, (s[f.TRUTH] >> shift << shift) + (1 << shift >> 1))
        s[GUIDE] = 0
    split = harm = 0
    for level in range(haar.LEVELS):
        size = haar.level_step(s[c + f.STEP], level)
        rounding = haar.rounding(size, level)
        for node in range(1 << level >> 1, 1 << level):
            guide = s[GUIDE + node]
            if node:
                expected = guide + haar.predict_rise(s, past, node, level, narrow)
                error = s[f.TRUTH + node] - expected
            else:
                expected = guide + haar.predict_mean(s, past, narrow)
                error = s[f.TRUTH] - s[past] - expected
            s[f.STEEP + node] = 0 if s[c + f.KNOWN] else models.steepness(expected, size)
            q = (abs(error) + rounding) // size
            # Odd code words go the way of the prediction, which makes them the likelier ones.
            s[CODE + node] = 2 * q - 1 if q and (error < 0) == (expected < 0) else 2 * q
            change = -q * size if error < 0 else q * size
            haar.settle(s, past, node, expected + change)
            s[GUIDE + node] = guide + change
            if q:
                harm += (abs(error) - abs(error + guide)) >> 4
                above = node
                while above:
                    above >>= 1
                    split |= 1 << above
    return -1 if harm > _HARM * s[c + f.STEP] >> 4 else split


def _put_node(s: "Ints", b: "Ints", head: int, bounds: "Ints", at: int, code: int) -> None:
    """Code a code word. `at` is the symbol for 0, in its context and with its split."""
    width = bit_length(code - 1) - 1 if code > 4 else 0
    kind = min(width + 3, models.LONG) if width else code
    put_symbol(s, b, head, bounds, at + 2 * kind)
    if width:
        if kind == models.LONG:
            for longer in range(width - 5, -1, -1):
                put_bits(s, b, head, 1 if longer else 0, 1)
        put_bits(s, b, head, code - 1, width)


def context_at(s: "Ints", c: int) -> int:
    """Return where the context of the lead's next mean starts in the table of bounds."""
    context = s[c + f.CONTEXT] or (models.DERIVED if s[c + f.KNOWN] else 0)
    if not context:
        context = models.mean_context(s, c + f.PAST, s[f.ADC_BITS], s[c + f.SENT_STEP])
    return context * models.CONTEXT_SIZE


def put_group(s: "Ints", b: "Ints", head: int, c: int, bounds: "Ints", split: int) -> None:
    """Code what `quantise` found, after any changes of step and weights, and any holes."""
    at = context_at(s, c)
    step = s[c + f.STEP]
    if step != s[c + f.SENT_STEP]:
        width = bit_length(step) - 1
        put_symbol(s, b, head, bounds, at + models.CHANGE)
        put_bits(s, b, head, models.NEW_STEP, 2)
        put_bits(s, b, head, width, 5)
        put_bits(s, b, head, step, width)
    if s[c + f.WANTED] != s[c + f.WEIGHTS] or s[c + f.WANTED + 1] != s[c + f.WEIGHTS + 1]:
        put_symbol(s, b, head, bounds, at + models.CHANGE)
        put_bits(s, b, head, models.NEW_WEIGHTS, 2)
        put_bits(s, b, head, s[c + f.WANTED], WEIGHT_BITS)
        put_bits(s, b, head, s[c + f.WANTED + 1], WEIGHT_BITS if s[c + f.GUIDES + 1] else 0)
    if s[c + f.MASK]:
        put_symbol(s, b, head, bounds, at + models.CHANGE)
        put_bits(s, b, head, models.HOLES, 2)
        put_bits(s, b, head, s[c + f.MASK], GROUP)
    _put_node(s, b, head, bounds, at + (split & 1), s[CODE])
    if s[c + f.CONTEXT]:
        shift = haar.start_shift(step, s[f.ADC_BITS])
        put_bits(s, b, head, s[f.TRUTH] >> shift, s[f.ADC_BITS] + 4 - shift)
    for node in range(1, GROUP):
        if (split >> (node >> 1)) & 1:
            context = models.rise_context(
                s, c + f.PAST, node, bit_length(node), split, s[f.STEEP + node]
            )
            at = context * models.CONTEXT_SIZE + ((split >> node) & 1)
            _put_node(s, b, head, bounds, at, s[CODE + node])


def commit(s: "Ints", head: int, c: int, split: int) -> None:
    """Take note that the group is in the packet."""
    haar.remember(s, c + f.PAST, split)
    s[c + f.SENT_STEP] = s[c + f.STEP]
    s[c + f.WEIGHTS] = s[c + f.WANTED]
    s[c + f.WEIGHTS + 1] = s[c + f.WANTED + 1]
    if s[f.CHANNELS] > 1:
        first = news_of(s, head, c, 0)
        second = news_of(s, head, c, 1)
        if (first or second) and not s[c + f.KNOWN] and not s[c + f.CONTEXT]:
            reference_leads.learn(s, c + f.FIT, first, second, s[c + f.STEP])
        s[c + f.HAS_NEWS] = haar.keep_news(s, c + f.SAMPLES, s[c + f.CONTEXT] != 0)
    s[c + f.CONTEXT] = 0


def refit(s: "Ints", c: int, least_change: int) -> None:
    """Want the weights that fit best, if they differ enough from those wanted now."""
    if s[c + f.GUIDES] and not s[c + f.KNOWN]:
        first = reference_leads.fit(s, c + f.FIT, 0)
        second = reference_leads.fit(s, c + f.FIT, 1)
        if abs(first - s[c + f.WANTED]) + abs(second - s[c + f.WANTED + 1]) >= least_change:
            s[c + f.WANTED] = first
            s[c + f.WANTED + 1] = second


def drop_guides(s: "Ints", c: int) -> None:
    """Stop trusting the guides, as when one of them has fallen off."""
    s[c + f.WANTED] = s[c + f.WANTED + 1] = s[c + f.FIT + 3] = s[c + f.FIT + 4] = 0
