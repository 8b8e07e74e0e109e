"""One lead's group of the adaptive matrix: its transform, its quantiser, and its symbols.

`quantise` finds the code words and `put_group` codes them. If they stay in the packet, `commit`
makes the group the lead's past. haar.py defines the terms, and state.py `mem`, `buf`, `ch` and
`head`. `bounds` is the table from haar_models.py.
"""

from . import haar, reference_leads, state, steps
from . import haar_models as models
from .coder import put_bits, put_symbol
from .haar import CODE, GROUP, MEAN, RESIDUAL, SPLIT
from .reference_leads import NO_RESIDUALS
from .stream import bit_length

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .stream import Ints

_MAX_HARM_STEPS = 8  # by which the reference leads may worsen a group's predictions


def _grid_in_use(mem: "Ints", ch: int) -> int:
    return mem[ch + state.GRID] * mem[ch + state.ON_GRID]


def _scale(mem: "Ints", ch: int) -> int:
    """Return the step, or for a grid the step that is about as coarse."""
    return _grid_in_use(mem, ch) << haar.FRACTION_BITS or mem[ch + state.STEP]


def _transform(mem: "Ints", ch: int, missing: int) -> None:
    """Find the true value of each node. A neighbour stands in for each sample in `missing`."""
    first = 0
    while (missing >> first) & 1:
        first += 1
    x = mem[ch + state.SAMPLES + first]
    grid = _grid_in_use(mem, ch)
    for i in range(GROUP):
        if not (missing >> i) & 1:
            x = mem[ch + state.SAMPLES + i]
        mem[MEAN + GROUP + i] = x - haar.off_grid(x, 0, grid) if grid else x
    # On the way up, MEAN holds each block's sum. For the whole group, that is its mean in 16ths.
    node = GROUP - 1
    while node:
        left = mem[MEAN + 2 * node]
        right = mem[MEAN + 2 * node + 1]
        mem[MEAN + node] = left + right
        mem[state.TRUE_VALUE + node] = (left - right) * (1 << bit_length(node >> 1))
        if 4 <= node < 8:
            steps.track_swing(mem, ch, left + right)
        node -= 1
    mem[state.TRUE_VALUE] = mem[MEAN + 1]


def _residuals_of(mem: "Ints", head: int, ch: int, which: int) -> int:
    """Return where the first (0) or second (1) reference's residuals are, if the packet has any."""
    other = ch - mem[ch + state.REFERENCES + which] * state.CHANNEL_SIZE
    if head <= other < ch and mem[other + state.HAS_RESIDUALS]:
        return other + state.RESIDUALS
    return NO_RESIDUALS


def _rough_mean(mem: "Ints", shift: int) -> int:
    """Return the group's mean less its low bits. A grid may have moved it out of range."""
    limit = 1 << mem[state.ADC_BITS] + haar.FRACTION_BITS - 1
    return max(-limit, min(limit - 1, mem[state.TRUE_VALUE])) >> shift


def _start_predictions(mem: "Ints", head: int, ch: int) -> None:
    """Fill in what the reference leads predict, and give a fresh lead a past."""
    for node in range(GROUP):
        mem[RESIDUAL + node] = 0
    for which in range(2):
        residuals = _residuals_of(mem, head, ch, which)
        if residuals != NO_RESIDUALS:
            weight = mem[ch + state.WEIGHTS + which]
            haar.add_reference(mem, residuals, weight, haar.narrowing(mem[state.ADC_BITS]))
    if mem[ch + state.FRESH_CONTEXT] != models.NOT_FRESH:
        shift = haar.start_shift(mem[ch + state.STEP], mem[state.ADC_BITS])
        haar.flatten_past(mem, ch + state.PAST, _rough_mean(mem, shift), shift)


def _quantise_levels(mem: "Ints", ch: int) -> int:
    """Predict and quantise each node, from the coarsest level to the finest.

    Return the harm: by how many counts, in all, the reference leads worsened the predictions.
    """
    narrow = haar.narrowing(mem[state.ADC_BITS])
    past = ch + state.PAST
    derived = mem[ch + state.LIMB_WEIGHTS] != 0  # such a lead is predicted well, however steep
    grid = _grid_in_use(mem, ch)
    mem[SPLIT] = harm = 0
    for level in range(haar.LEVELS):
        size = haar.node_step(mem[ch + state.STEP], grid, level)
        rounding = haar.rounding(size, level)
        for node in range(1 << level >> 1, 1 << level):
            from_references = mem[RESIDUAL + node]
            if node:
                expected = from_references + haar.predict_detail(mem, past, node, level, narrow)
                error = mem[state.TRUE_VALUE + node] - expected
            else:
                expected = from_references + haar.predict_mean(mem, past, narrow)
                error = mem[state.TRUE_VALUE] - mem[past] - expected
            mem[state.STEEPNESS + node] = 0 if derived else models.steepness(expected, size)
            # Odd code words go the way that the prediction leans, which makes them the likelier.
            lean = haar.off_grid(0, error, size) if grid else expected
            rest = error + lean if grid else error
            q = (abs(rest) + rounding) // size
            mem[CODE + node] = 2 * q - 1 if q and (rest < 0) == (lean < 0) else 2 * q
            correction = error if grid else -q * size if error < 0 else q * size
            haar.reconstruct(mem, past, node, expected + correction)
            mem[RESIDUAL + node] = from_references + correction
            if q:
                harm += (abs(error) - abs(error + from_references)) >> haar.FRACTION_BITS
                above = node
                while above:
                    above >>= 1
                    mem[SPLIT] |= 1 << above
    return harm


def quantise(mem: "Ints", head: int, ch: int, count: int) -> None:
    """Find the code words for a group of `count` samples, of which at least one was measured."""
    _transform(mem, ch, mem[ch + state.MISSING_MASK] | -1 << count)
    steps.stop_refining(mem, ch)
    max_harm = _MAX_HARM_STEPS * _scale(mem, ch) >> haar.FRACTION_BITS
    while True:
        _start_predictions(mem, head, ch)
        if _quantise_levels(mem, ch) <= max_harm:
            return
        # A reference lead may have fallen off. Without them, the second pass can do no harm.
        mem[ch + state.WEIGHTS] = mem[ch + state.WEIGHTS + 1] = 0
        reference_leads.forget_fit(mem, ch + state.FIT)


def context_at(mem: "Ints", ch: int) -> int:
    """Return where the context of the lead's next mean starts, in the table of the group before."""
    on_grid = mem[ch + state.SENT_ON_GRID]
    if mem[ch + state.FRESH_CONTEXT] != models.NOT_FRESH:
        context = mem[ch + state.FRESH_CONTEXT]
    elif mem[ch + state.LIMB_WEIGHTS]:
        context = models.DERIVED
    else:
        size = haar.node_step(mem[ch + state.SENT_STEP], on_grid * mem[ch + state.SENT_GRID], 0)
        context = models.mean_context(mem, ch + state.PAST, mem[state.ADC_BITS], size)
    return (on_grid * models.CONTEXTS + context) * models.CONTEXT_SIZE


def _put_node(mem: "Ints", buf: "Ints", head: int, bounds: "Ints", at: int, node: int) -> None:
    """Code a node's code word and split, in the context that starts at `bounds[at]`."""
    code = mem[CODE + node]
    width = bit_length(code - 1) - 1 if code > models.MAX_DIRECT_CODE else 0
    kind = min(width + models.CLASS_OVER_WIDTH, models.LONG_CLASS) if width else code
    put_symbol(mem, buf, head, bounds, at + 2 * kind + ((mem[SPLIT] >> node) & 1))
    if kind == models.LONG_CLASS:  # the extra width, in unary
        for longer in range(width + models.CLASS_OVER_WIDTH - models.LONG_CLASS, -1, -1):
            put_bits(mem, buf, head, 1 if longer else 0, 1)
    if width:
        put_bits(mem, buf, head, code - 1, width)


def _put_step(mem: "Ints", buf: "Ints", head: int, step: int) -> None:
    width = bit_length(step) - 1  # its top bit goes without saying
    put_bits(mem, buf, head, width, models.STEP_WIDTH_BITS)
    put_bits(mem, buf, head, step, width)


def _put_changes(mem: "Ints", buf: "Ints", head: int, ch: int, bounds: "Ints", at: int) -> None:
    """Tell the decoder of a new quantiser, of new weights, and of the group's missing samples."""
    grid = mem[ch + state.GRID]
    if mem[ch + state.STEP] != mem[ch + state.SENT_STEP] or grid != mem[ch + state.SENT_GRID]:
        put_symbol(mem, buf, head, bounds, at + models.CHANGE)
        put_bits(mem, buf, head, models.NEW_STEP, models.CHANGE_TYPE_BITS)
        _put_step(mem, buf, head, mem[ch + state.STEP])
        if grid:
            _put_step(mem, buf, head, grid)
    if mem[ch + state.ON_GRID] != mem[ch + state.SENT_ON_GRID]:
        put_symbol(mem, buf, head, bounds, at + models.CHANGE)
        put_bits(mem, buf, head, models.OTHER_QUANTISER, models.CHANGE_TYPE_BITS)
    first = mem[ch + state.WEIGHTS]
    second = mem[ch + state.WEIGHTS + 1]
    if first != mem[ch + state.SENT_WEIGHTS] or second != mem[ch + state.SENT_WEIGHTS + 1]:
        put_symbol(mem, buf, head, bounds, at + models.CHANGE)
        put_bits(mem, buf, head, models.NEW_WEIGHTS, models.CHANGE_TYPE_BITS)
        put_bits(mem, buf, head, first, models.WEIGHT_BITS)
        if mem[ch + state.REFERENCES + 1]:
            put_bits(mem, buf, head, second, models.WEIGHT_BITS)
    if mem[ch + state.MISSING_MASK]:
        put_symbol(mem, buf, head, bounds, at + models.CHANGE)
        put_bits(mem, buf, head, models.MISSING_SAMPLES, models.CHANGE_TYPE_BITS)
        put_bits(mem, buf, head, mem[ch + state.MISSING_MASK], GROUP)


def put_group(mem: "Ints", buf: "Ints", head: int, ch: int, bounds: "Ints", at: int) -> None:
    """Code what `quantise` found: any changes and the mean, in context `at`, and the details."""
    _put_changes(mem, buf, head, ch, bounds, at)
    _put_node(mem, buf, head, bounds, at, 0)
    if mem[ch + state.FRESH_CONTEXT] != models.NOT_FRESH:  # the rough mean
        shift = haar.start_shift(mem[ch + state.STEP], mem[state.ADC_BITS])
        bits = mem[state.ADC_BITS] + haar.FRACTION_BITS - shift
        put_bits(mem, buf, head, _rough_mean(mem, shift), bits)
    split = mem[SPLIT]
    for node in range(1, GROUP):
        if (split >> (node >> 1)) & 1:
            steep = mem[state.STEEPNESS + node]
            context = models.detail_context(mem, ch + state.PAST, node, bit_length(node), steep)
            context += mem[ch + state.ON_GRID] * models.CONTEXTS
            _put_node(mem, buf, head, bounds, context * models.CONTEXT_SIZE, node)


def commit(mem: "Ints", head: int, ch: int) -> None:
    """Make a group that is now in the packet the lead's past, and a reference for later leads."""
    haar.remember(mem, ch + state.PAST)
    mem[ch + state.SENT_STEP] = mem[ch + state.STEP]
    mem[ch + state.SENT_GRID] = mem[ch + state.GRID]
    mem[ch + state.SENT_ON_GRID] = mem[ch + state.ON_GRID]
    mem[ch + state.SENT_WEIGHTS] = mem[ch + state.WEIGHTS]
    mem[ch + state.SENT_WEIGHTS + 1] = mem[ch + state.WEIGHTS + 1]
    if mem[state.CHANNELS] > 1:
        fresh = mem[ch + state.FRESH_CONTEXT] != models.NOT_FRESH
        first = _residuals_of(mem, head, ch, 0)
        second = _residuals_of(mem, head, ch, 1)
        has_references = first != NO_RESIDUALS or second != NO_RESIDUALS
        if has_references and not fresh and not mem[ch + state.LIMB_WEIGHTS]:
            reference_leads.add_to_fit(mem, ch + state.FIT, first, second, _scale(mem, ch))
        mem[ch + state.HAS_RESIDUALS] = haar.keep_residuals(mem, ch + state.RESIDUALS, fresh)
    mem[ch + state.FRESH_CONTEXT] = models.NOT_FRESH


def refit(mem: "Ints", ch: int, min_change: int) -> None:
    """Take the weights that fit best. A change costs bits, so it must be at least `min_change`."""
    if mem[ch + state.REFERENCES] and not mem[ch + state.LIMB_WEIGHTS]:
        first = reference_leads.best_weight(mem, ch + state.FIT, 0)
        second = reference_leads.best_weight(mem, ch + state.FIT, 1)
        change = abs(first - mem[ch + state.WEIGHTS]) + abs(second - mem[ch + state.WEIGHTS + 1])
        if change >= min_change:
            mem[ch + state.WEIGHTS] = first
            mem[ch + state.WEIGHTS + 1] = second
