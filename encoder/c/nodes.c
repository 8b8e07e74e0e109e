/* ---- One lead's group of the adaptive matrix; trees.py and nodes.py explain it ---- */

#define LONG 8u
#define END 18
#define ABSENT 19
#define CHANGE 20
#define FRESH 8
#define AFTER_ABSENT 9
#define DERIVED 10
#define GUIDED (ECGCS_CHANNELS > 1)
/* The table leaves out the three symbols that only a mean's contexts have. */
#define MEAN_CONTEXT(number) (bounds + 22 * (number))
#define RISE_CONTEXT(number) (bounds + 33 + 19 * (number))

typedef struct {
    int32_t value[16]; /* each node's true value, and once it is quantised its prediction */
    uint32_t code[16];
    int32_t news[GUIDED ? 16 : 1]; /* what the guides predict, and then all that the past did not */
    int32_t past[5], mean, harm;
    uint32_t split;
} tree;

/* Let a neighbour stand in for each missing sample. */
COLD void fill_holes(int32_t *x, uint32_t missing)
{
    int i, from = 0;
    while (missing >> from & 1) from++;
    for (i = 0; i < 16; i++) {
        if (!(missing >> i & 1)) from = i;
        x[i] = x[from];
    }
}

/* Find the true value of the first eight nodes; the others come straight from the samples. */
USUAL void measure(ecgcs_channel *c, tree *t)
{
    const int32_t *x = c->samples;
    int32_t fours[4], i, high, low;
    UNROLLED
    for (i = 0; i < 4; i++, x += 4) {
        t->value[4 + i] = (x[0] + x[1] - (x[2] + x[3])) * 4;
        fours[i] = x[0] + x[1] + (x[2] + x[3]);
    }
    t->value[2] = (fours[0] - fours[1]) * 2;
    t->value[3] = (fours[2] - fours[3]) * 2;
    t->value[1] = fours[0] + fours[1] - (fours[2] + fours[3]);
    t->mean = fours[0] + fours[1] + (fours[2] + fours[3]);
    if (!ECGCS_RATIO || c->is_large) return;
    high = c->peak = most(most(most(fours[0], fours[1]), most(fours[2], fours[3])), c->peak);
    low = c->trough = least(least(least(fours[0], fours[1]), least(fours[2], fours[3])), c->trough);
    if (high - low >= c->full_swing) {
        c->step = most(c->step, c->full_step);
        c->is_large = high - low >= 2 * c->full_swing;
    }
}

/* Quantise a node that its prediction misses; return the correction. */
RARE int32_t correct(tree *t, uint32_t node, int32_t error, const ecgcs_level *level)
{
    static const uint8_t ancestors[16] = {0,  1,  3,  3,  7,  7,  11,  11,
                                          23, 23, 39, 39, 75, 75, 139, 139};
    int32_t q = (error + (error < 0 ? -level->added : level->added)) / level->size;
    t->code[node] = 2 * (uint32_t)magnitude(q) - 1 + ((uint32_t)(error ^ t->value[node]) >> 31);
    t->split |= ancestors[node];
    q *= level->size;
    if (GUIDED && t->news[node])
        t->harm += (magnitude(error) - magnitude(error + t->news[node])) >> 4;
    if (GUIDED) t->news[node] += q;
    return q;
}

/* Return a node's decoded value. Errors of at most `dead` leave it at its prediction. */
USUAL int32_t decide(tree *t, uint32_t node, int32_t truth, int32_t expected,
                     const ecgcs_level *level, int32_t dead)
{
    if (GUIDED) expected += t->news[node];
    t->value[node] = expected;
    t->code[node] = 0;
    if ((uint32_t)(truth - expected + dead) > 2 * (uint32_t)dead)
        expected += correct(t, node, truth - expected, level);
    return expected;
}

/* Decide one level, given the means of its blocks; find those below. */
USUAL void decide_level(const ecgcs_channel *c, tree *t, int number, const int32_t *means,
                        int32_t *below, int32_t left)
{
    static const int8_t taps[4][5] = {
        {0, 0, 7, 7, 0}, {7, 8, 8, 10, 3}, {8, 14, 11, 20, 4}, {7, 10, 14, 25, 4}};
    const int8_t *w = taps[number - 1];
    const ecgcs_level *level = c->levels + number;
    const uint32_t first = 1u << (number - 1), last = first - 1;
    int32_t rise = c->past[number], dead = level->dead;
    int32_t before = (left - means[0]) >> NARROW,
            after = last ? (means[0] - means[1]) >> NARROW : 0;
    uint32_t i;
#define TRUTH(i) \
    (number < 4 ? t->value[first + i] : (c->samples[2 * i] - c->samples[2 * i + 1]) * 8)
    UNROLLED
    for (i = 0; i < last; i++) {
        int32_t further = i + 1 < last ? (means[i + 1] - means[i + 2]) >> NARROW : 0;
        int32_t total = w[0] * before - w[1] * (rise >> NARROW) + w[4] * after - further;
        rise = decide(t, first + i, TRUTH(i), WIDEN(total >> 5), level, dead);
        if (number < 4) below[2 * i] = means[i] + rise, below[2 * i + 1] = means[i] - rise;
        before = after;
        after = further;
    }
    rise = decide(t, first + last, TRUTH(last),
                  WIDEN((w[2] * before - w[3] * (rise >> NARROW)) >> 5), level, dead);
    if (number < 4) below[2 * last] = means[last] + rise, below[2 * last + 1] = means[last] - rise;
    t->past[number] = rise;
}

USUAL int32_t predict_mean(const int32_t *past)
{
    return WIDEN((4 * (past[3] >> NARROW) - 22 * (past[1] >> NARROW) - 11 * (past[2] >> NARROW) -
                  36 * (past[4] >> NARROW)) >>
                 5);
}

COLD void set_levels(ecgcs_channel *c)
{
    int number;
    c->levels_step = c->step;
    for (number = 0; number < 5; number++) {
        ecgcs_level *level = c->levels + number;
        level->size = level_step(c->step, number);
        level->added = rounding(level->size, number);
        level->dead = level->size - 1 - level->added;
    }
}

USUAL uint32_t start_shift(const ecgcs_channel *c)
{
    return (uint32_t)least((int32_t)bit_length((uint32_t)c->levels[0].size), ECGCS_ADC_BITS + 3);
}

/* Give a lead a flat past, as at its start in a packet. */
COLD void forget(ecgcs_channel *c, tree *t)
{
    uint32_t shift = start_shift(c);
    c->past[0] = (t->mean >> shift) * (INT32_C(1) << shift) + (INT32_C(1) << shift >> 1);
    c->past[1] = c->past[2] = c->past[3] = c->past[4] = t->news[0] = c->trend = 0;
    c->lefts[0] = c->lefts[1] = c->lefts[2] = 0;
}

RARE void quantise(ecgcs_channel *c, tree *t)
{
    int32_t halves[2], quarters[4], eighths[8], left;
    measure(c, t);
    if (c->step != c->levels_step) set_levels(c);
    if (c->is_fresh) forget(c, t);
    t->split = 0;
    left = c->past[0];
    t->past[0] = left + decide(t, 0, t->mean - left, c->trend, c->levels, c->levels[0].dead);
    decide_level(c, t, 1, t->past, halves, left);
    decide_level(c, t, 2, halves, quarters, left -= c->past[1]);
    decide_level(c, t, 3, quarters, eighths, left -= c->past[2]);
    decide_level(c, t, 4, eighths, 0, left - c->past[3]);
}

USUAL uint32_t steepness(int32_t expected, const ecgcs_level *level)
{
    return (uint32_t)magnitude(expected) / (((uint32_t)level->size >> 2) + 1);
}

USUAL uint32_t activity(uint32_t total)
{
    return bit_length((uint32_t)clamp((int32_t)total, 0, 127));
}

COLD void put_plain_symbol(ecgcs_coder *coder, const uint16_t *bound) { put_symbol(coder, bound); }

RARE void put_long_code(ecgcs_coder *coder, uint32_t code, uint32_t width)
{
    uint32_t longer;
    for (longer = width; longer >= LONG - 3; longer--) put_bits(coder, longer > LONG - 3, 1);
    put_bits(coder, code - 1, width);
}

/* Code a code word. `zero` is the symbol for 0, in its context and with its split. */
RARE void put_node(ecgcs_coder *coder, const uint16_t *zero, uint32_t code)
{
    uint32_t kind = code > 4 ? bit_length(code - 1) + 2 : code;
    put_symbol(coder, zero + 2 * (kind < LONG ? kind : LONG));
    if (kind >= LONG) {
        put_long_code(coder, code, kind - 3);
    } else if (kind > 4) {
        uint32_t size = coder->range >> (kind - 3);
        narrow(coder, size * (code - 1 - (UINT32_C(1) << (kind - 3))), size);
    }
}

/* What a node means for the context of its right neighbour. */
USUAL uint32_t as_left(const tree *t, uint32_t node)
{
    return t->code[node] + 8 * (t->split >> node & 1);
}

/* Code every node below the mean whose parent is split. */
RARE void put_rises(ecgcs_coder *coder, const ecgcs_channel *c, const tree *t, int derived)
{
    uint32_t parents = t->split, context = derived ? 0 : steepness(t->value[1], c->levels + 1);
    put_node(coder, RISE_CONTEXT(11 + activity((t->code[0] >> 1) + context)) + (parents >> 1 & 1),
             t->code[1]);
    while (parents &= parents - 1) {
        uint32_t parent = bit_length(parents & (0u - parents)) - 1, depth = bit_length(parent),
                 node = 2 * parent;
        uint32_t left = parent & (parent - 1) ? as_left(t, node - 1) : c->lefts[depth - 1];
        const uint16_t *contexts = RISE_CONTEXT(7 + 12 * depth);
        const ecgcs_level *level = c->levels + depth + 1;
        uint32_t split;
        context = activity(
            (2 * (left + t->code[parent]) + (derived ? 0 : steepness(t->value[node], level))) >> 2);
        split = t->split >> node;
        put_node(coder, contexts + 19 * context + (split & 1), t->code[node]);
        left = t->code[node] + 8 * (split & 1);
        context = activity(
            (2 * (left + t->code[parent]) + (derived ? 0 : steepness(t->value[node + 1], level))) >>
            2);
        /* After an empty sibling, this node must be the reason why its parent was split. */
        if (!left) context = 8 + (context >> 1);
        put_node(coder, contexts + 19 * context + (split >> 1 & 1), t->code[node + 1]);
    }
}

COLD void put_change(ecgcs_coder *coder, const uint16_t *context, uint32_t what, uint32_t value,
                     uint32_t bits)
{
    put_plain_symbol(coder, context + CHANGE);
    put_bits(coder, what, 2);
    put_bits(coder, value, bits);
}

#if GUIDED
#define WANTS_OTHER_WEIGHTS(c) \
    ((c)->wanted[0] != (c)->weights[0] || (c)->wanted[1] != (c)->weights[1])
#else
#define WANTS_OTHER_WEIGHTS(c) 0
#endif

COLD void put_changes(ecgcs_coder *coder, const ecgcs_channel *c, int32_t number,
                      const uint16_t *context)
{
    if (c->step != c->sent_step) {
        uint32_t width = bit_length((uint32_t)c->step) - 1;
        put_change(coder, context, 0, width, 5);
        put_bits(coder, (uint32_t)c->step, width);
    }
#if GUIDED
    if (WANTS_OTHER_WEIGHTS(c)) {
        put_change(coder, context, 1, (uint32_t)c->wanted[0], 6);
        if (guides[number][1]) put_bits(coder, (uint32_t)c->wanted[1], 6);
    }
#endif
    if (c->mask) put_change(coder, context, 2, c->mask, 16);
    (void)number;
}

/* Code what `quantise` found, after any changes of step and weights, and any holes. */
USUAL void put_group(ecgcs_coder *coder, const ecgcs_channel *c, int32_t number, const tree *t,
                     const uint16_t *context)
{
    if (c->step != c->sent_step || c->mask || WANTS_OTHER_WEIGHTS(c))
        put_changes(coder, c, number, context);
    put_node(coder, context + (t->split & 1), t->code[0]);
    if (c->is_fresh) {
        uint32_t shift = start_shift(c);
        put_bits(coder, (uint32_t)(t->mean >> shift), ECGCS_ADC_BITS + 4 - shift);
    }
    if (t->split) put_rises(coder, c, t, IS_DERIVED(number));
}

#if GUIDED
/* Fill in what the guides predict; return whether they predict anything. */
USUAL int ask_guides(const ecgcs_channel *head, const ecgcs_channel *c, int32_t number, tree *t)
{
    int i, which, any = 0;
    t->harm = 0;
    UNROLLED
    for (i = 0; i < 16; i++) ((volatile int32_t *)t->news)[i] = 0;
    for (which = 0; which < 2; which++) {
        const int32_t *news = news_of(head, c, number, which);
        int32_t weight = c->wanted[which];
        if (!news || !weight) continue;
        any = 1;
        for (i = c[-guides[number][which]].has_news; i--;)
            t->news[i] += WIDEN(weight * (news[i] >> NARROW) >> 4);
    }
    return any;
}

/* Learn from the group's news, and keep them for the leads that it guides. */
USUAL void share_news(const ecgcs_channel *head, ecgcs_channel *c, int32_t number, tree *t,
                      int guided)
{
    const int32_t *first = news_of(head, c, number, 0), *second = news_of(head, c, number, 1);
    int i;
    c->weights[0] = c->wanted[0];
    c->weights[1] = c->wanted[1];
    if ((first || second) && !IS_DERIVED(number) && !c->is_fresh)
        learn_weights(c, first, second, t->news);
    c->has_news = 0;
    if (number == ECGCS_CHANNELS - 1 || !(guided || t->split || t->code[0])) return;
    if (c->is_fresh) t->news[0] = 0;
    for (i = guided || t->split >> 4 ? 16 : 8; i && !t->news[i - 1]; i--)
        if (i <= 8) c->samples[i - 1] = 0;
    c->has_news = (uint8_t)i;
    while (i--)
        c->samples[i] =
            ECGCS_ADC_BITS < 19 ? t->news[i] : clamp(t->news[i], -MAX_GUIDE, MAX_GUIDE - 1);
}
#endif

/* Take note that the group is in the packet. */
USUAL void commit(ecgcs_channel *c, int32_t number, const tree *t)
{
    int level;
    UNROLLED
    for (level = 0; level < 5; level++) ((volatile int32_t *)c->past)[level] = t->past[level];
    c->trend = predict_mean(t->past);
    c->lefts[0] = as_left(t, 3);
    c->lefts[1] = as_left(t, 7);
    c->lefts[2] = t->code[15];
    c->context = (uint8_t)(IS_DERIVED(number)
                               ? DERIVED
                               : activity((t->code[3] >> 1) + steepness(c->trend, c->levels)));
    c->sent_step = c->step;
    c->is_fresh = 0;
}
