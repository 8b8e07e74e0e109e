/* ---- The predictive Haar transform and its quantiser ----
 *
 * A group of 16 samples is a Haar tree of 16 nodes. Node 0 is the group's mean. The others are
 * detail coefficients: how far the mean of a block's first half lies above the mean of the block.
 *
 *   level   0      1             2        3          4
 *   nodes   0      1             2, 3     4 to 7     8 to 15
 *   block   all    all           halves   quarters   pairs
 *
 * Values are in sixteenths of an ADC count, which makes all of this exact in integers. Each node is
 * predicted from decoded values, of this group and of the one before, and the prediction's error is
 * quantised. A decoder can make the same prediction, so errors do not accumulate.
 *
 * The parent of node n is n / 2. A node is "split" if any node below it has a code word other than
 * 0. Only the children of split nodes are sent, so a flat stretch costs one symbol a group.
 */

#define HAS_REFERENCES (ECGCS_CHANNELS > 1) /* other leads help to predict: see the next stage */
#define LAST_LEVEL (LEVELS - 1)
#define ON_GRID (-1) /* in place of a dead zone */

/* Predictions ignore the low bits of a wide ADC, so that their products stay below 2^30. */
#define NARROW (ECGCS_ADC_BITS > 18 ? ECGCS_ADC_BITS - 18 : 0)
#define WIDEN(value) ((value) * (INT32_C(1) << NARROW))

/* One lead's group while it is being coded. It lives on the stack. */
typedef struct {
    int32_t value[GROUP]; /* each node's true value, and once it is quantised its prediction */
    uint32_t code[GROUP]; /* its code word: 0, then 1 and 2 for one step either way, and so on */
    /* At first what the reference leads predict. Once the node is quantised, its residual: all of
     * its decoded value that the lead's own past did not predict. */
    int32_t residual[HAS_REFERENCES ? GROUP : 1];
    int32_t past[LEVELS]; /* becomes the lead's `past`, if the group is sent */
    int32_t mean;         /* the true one */
    int32_t harm;         /* by how much the reference leads worsened the predictions, in counts */
    uint32_t split;       /* bit n is set if node n is split */
#if ECGCS_HAS_GRIDS
    int32_t rounded[GROUP]; /* the samples, on the grid */
#endif
} haar_tree;

#if ECGCS_HAS_GRIDS
#define SAMPLES(c, tree) ((c)->on_grid ? (tree)->rounded : (c)->samples)
#else
#define SAMPLES(c, tree) ((c)->samples)
#endif

/* The taps that predict a detail coefficient, in 32nds. Each multiplies a difference of the means
 * of two neighbouring blocks, or the detail coefficient of the block to the left. */
enum {
    LEFT_TAP,             /* the left block less this one */
    LEFT_DETAIL_TAP,      /* subtracted */
    LAST_LEFT_TAP,        /* the same two for a level's last node, which has no right neighbour */
    LAST_LEFT_DETAIL_TAP,
    RIGHT_TAP,            /* this block less the right one; the difference after that has tap -1 */
    TAPS
};

/* Let a neighbour stand in for each missing sample. At least one must have been measured. */
MINSIZE void fill_missing(int32_t *x, uint32_t missing)
{
    int i, from = 0;
    while (missing >> from & 1) from++;
    for (i = 0; i < GROUP; i++) {
        if (!(missing >> i & 1)) from = i;
        x[i] = x[from];
    }
}

/* Track the window's swing, and stop refining the step as soon as the signal proves large. */
INLINE void track_swing(ecgcs_channel *c, const int32_t *fours)
{
    int32_t high = c->peak =
        max32(max32(max32(fours[0], fours[1]), max32(fours[2], fours[3])), c->peak);
    int32_t low = c->trough =
        min32(min32(min32(fours[0], fours[1]), min32(fours[2], fours[3])), c->trough);
    if (high - low >= c->full_swing) {
        c->step = max32(c->step, c->full_step);
        c->is_large = high - low >= 2 * c->full_swing;
    }
}

/* Find the true value of the first eight nodes; the others come straight from the samples. */
INLINE void transform(ecgcs_channel *c, haar_tree *tree)
{
    const int32_t *x = SAMPLES(c, tree);
    int32_t fours[4], i;
#if ECGCS_HAS_GRIDS
    for (i = 0; c->on_grid && i < GROUP; i++)
        tree->rounded[i] = c->samples[i] - off_grid(c->samples[i], c->grid);
#endif
    UNROLLED
    for (i = 0; i < 4; i++, x += 4) {
        tree->value[4 + i] = (x[0] + x[1] - (x[2] + x[3])) * 4;
        fours[i] = x[0] + x[1] + (x[2] + x[3]);
    }
    tree->value[2] = (fours[0] - fours[1]) * 2;
    tree->value[3] = (fours[2] - fours[3]) * 2;
    tree->value[1] = fours[0] + fours[1] - (fours[2] + fours[3]);
    tree->mean = fours[0] + fours[1] + (fours[2] + fours[3]);
    if (REFINES && !c->is_large) track_swing(c, fours);
}

/* For each node, a bit for each node above it. */
static const uint8_t ancestors[GROUP] = {0x00, 0x01, 0x03, 0x03, 0x07, 0x07, 0x0B, 0x0B,
                                         0x17, 0x17, 0x27, 0x27, 0x4B, 0x4B, 0x8B, 0x8B};

/* Quantise a prediction error that lies outside the dead zone; return it as decoded. */
NOINLINE int32_t quantise_error(haar_tree *tree, uint32_t node, int32_t error,
                                const ecgcs_level *level)
{
    int32_t q = (error + (error < 0 ? -level->rounding : level->rounding)) / level->size;
    /* Odd code words go the way of the prediction, which makes them the likelier ones. */
    tree->code[node] = 2 * (uint32_t)abs32(q) - 1 + ((uint32_t)(error ^ tree->value[node]) >> 31);
    tree->split |= ancestors[node];
    q *= level->size;
    if (HAS_REFERENCES && tree->residual[node])
        tree->harm += (abs32(error) - abs32(error + tree->residual[node])) >> 4;
    if (HAS_REFERENCES) tree->residual[node] += q;
    return q;
}

/* On the grid, a node's values are `size` apart. Count from the nearest to the prediction, and let
 * odd code words go the way that the prediction leans. Return the error, which is kept exactly. */
NOINLINE int32_t count_on_grid(haar_tree *tree, uint32_t node, int32_t error, int32_t size)
{
    int32_t lean = off_grid(-error, size), rest = error + lean;
    tree->code[node] = 0;
    if (rest) {
        tree->code[node] = 2 * (uint32_t)(abs32(rest) / size) - 1 + ((uint32_t)(rest ^ lean) >> 31);
        tree->split |= ancestors[node];
        if (HAS_REFERENCES) tree->harm += (abs32(error) - abs32(error + tree->residual[node])) >> 4;
    }
    if (HAS_REFERENCES) tree->residual[node] += error;
    return error;
}

/* Return a node's decoded value, given what the lead's own past predicts. Most errors are within
 * the dead zone, and cost only one comparison. */
INLINE int32_t quantise_node(haar_tree *tree, uint32_t node, int32_t truth, int32_t expected,
                             const ecgcs_level *level, int32_t dead_zone)
{
    if (HAS_REFERENCES) expected += tree->residual[node];
    tree->value[node] = expected;
    if (ECGCS_HAS_GRIDS && dead_zone == ON_GRID)
        return expected + count_on_grid(tree, node, truth - expected, level->size);
    tree->code[node] = 0;
    if ((uint32_t)(truth - expected + dead_zone) > 2 * (uint32_t)dead_zone)
        expected += quantise_error(tree, node, truth - expected, level);
    return expected;
}

/* Quantise the detail coefficients of level `depth`. `means` are the decoded means of its blocks,
 * and `left` that of the last such block in the group before. The means of their halves go to
 * `below`, except on the last level, whose halves are samples. */
INLINE void quantise_level(const ecgcs_channel *c, haar_tree *tree, int depth, const int32_t *means,
                           int32_t *below, int32_t left)
{
    static const int8_t taps[LAST_LEVEL][TAPS] = {
        {0, 0, 7, 7, 0}, /* level 1 has only a last node */
        {7, 8, 8, 10, 3},
        {8, 14, 11, 20, 4},
        {7, 10, 14, 25, 4},
    };
    const int8_t *tap = taps[depth - 1];
    const ecgcs_level *level = c->levels + depth;
    const uint32_t first = 1u << (depth - 1), last = first - 1;
    int32_t detail = c->past[depth], dead_zone = level->dead_zone;
    int32_t before = (left - means[0]) >> NARROW;
    int32_t after = last ? (means[0] - means[1]) >> NARROW : 0;
    const int32_t *x = SAMPLES(c, tree);
    uint32_t i;
#define TRUTH(i) (depth < LAST_LEVEL ? tree->value[first + i] : (x[2 * i] - x[2 * i + 1]) * 8)
    UNROLLED
    for (i = 0; i < last; i++) {
        int32_t further = i + 1 < last ? (means[i + 1] - means[i + 2]) >> NARROW : 0;
        int32_t total = tap[LEFT_TAP] * before - tap[LEFT_DETAIL_TAP] * (detail >> NARROW) +
                        tap[RIGHT_TAP] * after - further;
        detail = quantise_node(tree, first + i, TRUTH(i), WIDEN(total >> 5), level, dead_zone);
        if (depth < LAST_LEVEL) {
            below[2 * i] = means[i] + detail;
            below[2 * i + 1] = means[i] - detail;
        }
        before = after;
        after = further;
    }
    detail = quantise_node(
        tree, first + last, TRUTH(last),
        WIDEN((tap[LAST_LEFT_TAP] * before - tap[LAST_LEFT_DETAIL_TAP] * (detail >> NARROW)) >> 5),
        level, dead_zone);
    if (depth < LAST_LEVEL) {
        below[2 * last] = means[last] + detail;
        below[2 * last + 1] = means[last] - detail;
    }
    tree->past[depth] = detail;
}

/* Return the expected change of the mean, from the slopes at the end of the group before. */
INLINE int32_t predict_mean(const int32_t *past)
{
    int32_t total = 4 * (past[3] >> NARROW) - 22 * (past[1] >> NARROW) - 11 * (past[2] >> NARROW) -
                    36 * (past[4] >> NARROW);
    return WIDEN(total >> 5);
}

#define LEVELS_KEY(c) (is_on_grid(c) ? -grid_of(c) : (c)->step) /* all that `levels` depend on */

/* Work out each level's quantiser, after the step has changed. */
MINSIZE void set_levels(ecgcs_channel *c)
{
    int depth;
    c->levels_step = LEVELS_KEY(c);
    for (depth = 0; depth < LEVELS; depth++) {
        ecgcs_level *level = c->levels + depth;
        level->size = is_on_grid(c) ? grid_of(c) << depth : level_step(c->step, depth);
        level->rounding = rounding(level->size, depth);
        level->dead_zone = is_on_grid(c) ? ON_GRID : level->size - 1 - level->rounding;
    }
}

/* Return the low bits that a fresh lead's mean is sent without. */
INLINE uint32_t start_shift(const ecgcs_channel *c)
{
    int32_t size = ECGCS_HAS_GRIDS ? level_step(c->step, 0) : c->levels[0].size;
    return (uint32_t)min32((int32_t)bit_length((uint32_t)size), ECGCS_ADC_BITS + 3);
}

/* Return the group's mean less its low bits. A grid may have moved it out of range. */
INLINE int32_t rough_mean(const haar_tree *tree, uint32_t shift)
{
    const int32_t limit = 16 * ADC_LIMIT;
    return (ECGCS_HAS_GRIDS ? clamp(tree->mean, -limit, limit - 1) : tree->mean) >> shift;
}

/* A lead is fresh if the packet holds no group to predict from. It then sends its mean roughly, in
 * plain bits, and both sides take the group before to be flat at that value. */
MINSIZE void flatten_past(ecgcs_channel *c, haar_tree *tree)
{
    uint32_t shift = start_shift(c);
    c->past[0] = rough_mean(tree, shift) * (INT32_C(1) << shift) + (INT32_C(1) << shift >> 1);
    c->past[1] = c->past[2] = c->past[3] = c->past[4] = tree->residual[0] = c->mean_change = 0;
    c->past_codes[0] = c->past_codes[1] = c->past_codes[2] = 0;
}

/* Transform the lead's samples, and find all code words, from the coarsest level to the finest. */
NOINLINE void quantise(ecgcs_channel *c, haar_tree *tree)
{
    int32_t halves[2], quarters[4], eighths[8], left;
    transform(c, tree);
    if (LEVELS_KEY(c) != c->levels_step) set_levels(c);
    if (c->is_fresh) flatten_past(c, tree);
    tree->split = 0;
    left = c->past[0];
    tree->past[0] = left + quantise_node(tree, 0, tree->mean - left, c->mean_change, c->levels,
                                         c->levels[0].dead_zone);
    quantise_level(c, tree, 1, tree->past, halves, left);
    quantise_level(c, tree, 2, halves, quarters, left -= c->past[1]);
    quantise_level(c, tree, 3, quarters, eighths, left -= c->past[2]);
    quantise_level(c, tree, 4, eighths, 0, left - c->past[3]);
}
