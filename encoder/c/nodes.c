/* ---- The nodes of a Haar tree to symbols ----
 *
 * A node's symbol is twice the class of its code word, plus 1 if the node is split. The first
 * classes are the code word itself. Each later one gives its width, and its low bits follow plain.
 *
 * A symbol is coded in a context, which is chosen by how large its code word is likely to be. That
 * "activity" grows with the code words of the node's parent and left neighbour, and with the size
 * of its prediction, since a steep signal is predicted less well.
 */

/* The classes of code words. */
#define MAX_DIRECT_CODE 4  /* up to this, the class is the code word */
#define CLASS_OVER_WIDTH 3 /* a later class is followed by this many bits less than its number */
#define LONG_CLASS 8u      /* the last; plain bits say by how much its code word is wider still */

/* Three more symbols can stand in the place of a group's mean. */
#define END 18        /* of the packet */
#define UNMEASURED 19 /* all of the group's samples are missing */
#define CHANGE 20     /* one of the changes below follows, and then another symbol */

#define CHANGE_TYPE_BITS 2
#define NEW_STEP 0
#define NEW_WEIGHTS 1
#define MISSING_SAMPLES 2
#define OTHER_QUANTISER 3 /* from the step to the grid, or back */
#define STEP_WIDTH_BITS 5
#define WEIGHT_BITS 6

/* The contexts. The first ACTIVITIES are for a mean that follows another group. */
#define ACTIVITIES 8
#define FRESH 8            /* for a lead's first mean in a packet, */
#define AFTER_UNMEASURED 9 /* for one after a group that was not measured, */
#define DERIVED 10         /* and for any other mean of a derived limb lead */
#define FIRST_OF_LEVEL_1 11
#define FIRST_OF_LEVEL_2 (FIRST_OF_LEVEL_1 + ACTIVITIES)
#define PER_LEVEL (ACTIVITIES + ACTIVITIES / 2) /* from level 2 on; see put_details */
#define CONTEXTS (FIRST_OF_LEVEL_2 + 3 * PER_LEVEL)
#define SPLIT_AS_CODE 8 /* in a context, a split left neighbour counts as this much more */

/* Where a context's bounds start. Those of a detail coefficient lack the three extra symbols. */
#define MEAN_BOUNDS 22
#define DETAIL_BOUNDS 19
#define TABLE_BOUNDS ((MEAN_BOUNDS - DETAIL_BOUNDS) * FIRST_OF_LEVEL_1 + DETAIL_BOUNDS * CONTEXTS)
/* Groups on the grid have a second table. A mean is coded in that of the group before. */
#define MEAN_CONTEXT(c) (bounds + TABLE_BOUNDS * was_on_grid(c) + MEAN_BOUNDS * (c)->context)
#define DETAIL_CONTEXT(number)                                                                 \
    (bounds + TABLE_BOUNDS * is_on_grid(c) + (MEAN_BOUNDS - DETAIL_BOUNDS) * FIRST_OF_LEVEL_1 + \
     DETAIL_BOUNDS * (number))

/* Return the size of a prediction, in quarter steps. */
INLINE uint32_t steepness(int32_t expected, const ecgcs_level *level)
{
    return (uint32_t)abs32(expected) / (((uint32_t)level->size >> 2) + 1);
}

/* Return the activity of a sum of code words and steepness: its width, up to ACTIVITIES - 1. */
INLINE uint32_t activity(uint32_t total)
{
    return bit_length((uint32_t)clamp((int32_t)total, 0, (1 << (ACTIVITIES - 1)) - 1));
}

/* put_symbol as a call, which saves flash where speed does not matter. */
MINSIZE void put_rare_symbol(ecgcs_coder *coder, const uint16_t *bound)
{
    put_symbol(coder, bound);
}

/* Write what follows LONG_CLASS: the extra width in unary, then the code word's low bits. */
NOINLINE void put_long_code(ecgcs_coder *coder, uint32_t code, uint32_t width)
{
    const uint32_t shortest = LONG_CLASS - CLASS_OVER_WIDTH;
    uint32_t longer;
    for (longer = width; longer >= shortest; longer--) put_bits(coder, longer > shortest, 1);
    put_bits(coder, code - 1, width);
}

/* Code a code word. `zero` is the symbol for 0, in its context and with its split. */
NOINLINE void put_node(ecgcs_coder *coder, const uint16_t *zero, uint32_t code)
{
    uint32_t kind = code > MAX_DIRECT_CODE ? bit_length(code - 1) + (CLASS_OVER_WIDTH - 1) : code;
    put_symbol(coder, zero + 2 * (kind < LONG_CLASS ? kind : LONG_CLASS));
    if (kind >= LONG_CLASS) {
        put_long_code(coder, code, kind - CLASS_OVER_WIDTH);
    } else if (kind > MAX_DIRECT_CODE) { /* put_bits, without its loop */
        uint32_t size = coder->range >> (kind - CLASS_OVER_WIDTH);
        narrow(coder, size * (code - 1 - (UINT32_C(1) << (kind - CLASS_OVER_WIDTH))), size);
    }
}

/* Return what a node adds to the context of its right neighbour. */
INLINE uint32_t as_left(const haar_tree *tree, uint32_t node)
{
    return tree->code[node] + SPLIT_AS_CODE * (tree->split >> node & 1);
}

/* Code every detail coefficient whose parent is split. A derived lead is predicted well however
 * steep it is, so its contexts ignore that. */
NOINLINE void put_details(ecgcs_coder *coder, const ecgcs_channel *c, const haar_tree *tree,
                          int derived)
{
#define STEEPNESS(node, level) (derived ? 0 : steepness(tree->value[node], level))
    uint32_t parents = tree->split, context = STEEPNESS(1, c->levels + 1);
    put_node(coder,
             DETAIL_CONTEXT(FIRST_OF_LEVEL_1 + activity((tree->code[0] >> 1) + context)) +
                 (parents >> 1 & 1),
             tree->code[1]);
    while (parents &= parents - 1) { /* each further split node, the lowest first */
        uint32_t parent = bit_length(parents & (0u - parents)) - 1;
        uint32_t depth = bit_length(parent), node = 2 * parent, split;
        /* The left neighbour of a level's first node is in the group before. */
        uint32_t left = parent & (parent - 1) ? as_left(tree, node - 1) : c->past_codes[depth - 1];
        const uint16_t *contexts = DETAIL_CONTEXT(FIRST_OF_LEVEL_2 - PER_LEVEL + PER_LEVEL * depth);
        const ecgcs_level *level = c->levels + depth + 1;

        context = activity((2 * (left + tree->code[parent]) + STEEPNESS(node, level)) >> 2);
        split = tree->split >> node;
        put_node(coder, contexts + DETAIL_BOUNDS * context + (split & 1), tree->code[node]);

        left = tree->code[node] + SPLIT_AS_CODE * (split & 1);
        context = activity((2 * (left + tree->code[parent]) + STEEPNESS(node + 1, level)) >> 2);
        /* After an empty sibling, this node must be the reason why its parent was split. That
         * changes the odds, so it has contexts of its own. */
        if (!left) context = ACTIVITIES + (context >> 1);
        put_node(coder, contexts + DETAIL_BOUNDS * context + (split >> 1 & 1),
                 tree->code[node + 1]);
    }
}

/* Code a change of one type, and the first of its values. */
MINSIZE void put_change(ecgcs_coder *coder, const uint16_t *context, uint32_t type, uint32_t value,
                        uint32_t bits)
{
    put_rare_symbol(coder, context + CHANGE);
    put_bits(coder, type, CHANGE_TYPE_BITS);
    put_bits(coder, value, bits);
}

/* Tell the decoder of a new quantiser, of new weights, and of the group's missing samples. */
MINSIZE void put_changes(ecgcs_coder *coder, const ecgcs_channel *c, int32_t number,
                         const uint16_t *context)
{
    if (c->step != c->sent_step || has_new_grid(c)) {
        uint32_t width = bit_length((uint32_t)c->step) - 1; /* its top bit goes without saying */
        put_change(coder, context, NEW_STEP, width, STEP_WIDTH_BITS);
        put_bits(coder, (uint32_t)c->step, width);
        if (ECGCS_HAS_GRIDS) {
            width = bit_length((uint32_t)grid_of(c)) - 1;
            put_bits(coder, width, STEP_WIDTH_BITS);
            put_bits(coder, (uint32_t)grid_of(c), width);
        }
    }
    if (is_on_grid(c) != was_on_grid(c)) put_change(coder, context, OTHER_QUANTISER, 0, 0);
    if (has_new_weights(c)) {
        put_change(coder, context, NEW_WEIGHTS, weight_of(c, 0), WEIGHT_BITS);
        if (has_second_reference(number)) put_bits(coder, weight_of(c, 1), WEIGHT_BITS);
    }
    if (c->missing) put_change(coder, context, MISSING_SAMPLES, c->missing, GROUP);
}

/* Code what `quantise` found: any changes, the mean, and the detail coefficients. */
INLINE void put_group(ecgcs_coder *coder, const ecgcs_channel *c, int32_t number,
                      const haar_tree *tree, const uint16_t *context)
{
    if (c->step != c->sent_step || c->missing || has_new_weights(c) || has_new_grid(c) ||
        is_on_grid(c) != was_on_grid(c))
        put_changes(coder, c, number, context);
    put_node(coder, context + (tree->split & 1), tree->code[0]);
    if (c->is_fresh) { /* the rough mean; in sixteenths, it has four bits more than a sample */
        uint32_t shift = start_shift(c);
        put_bits(coder, (uint32_t)rough_mean(tree, shift), ECGCS_ADC_BITS + 4 - shift);
    }
    if (tree->split) put_details(coder, c, tree, IS_DERIVED(number));
}

/* Make a group that is now in the packet the lead's past, and prepare the next mean's context. */
INLINE void commit(ecgcs_channel *c, int32_t number, const haar_tree *tree)
{
    int level;
    UNROLLED /* volatile, or the compiler would call memcpy */
    for (level = 0; level < LEVELS; level++)
        ((volatile int32_t *)c->past)[level] = tree->past[level];
    c->mean_change = predict_mean(tree->past);
    c->past_codes[0] = as_left(tree, 3);
    c->past_codes[1] = as_left(tree, 7);
    c->past_codes[2] = tree->code[15];
    c->context = (uint8_t)(IS_DERIVED(number) ? DERIVED
                                              : activity((tree->code[3] >> 1) +
                                                         steepness(c->mean_change, c->levels)));
    c->sent_step = c->step;
    commit_grid(c);
    c->is_fresh = 0;
}
