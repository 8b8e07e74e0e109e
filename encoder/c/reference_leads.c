/* ---- Leads that predict each other ----
 *
 * All leads see the same heart. What one lead's past failed to predict, its residual, therefore
 * tells much about the next lead's. Each lead has up to two earlier leads as references, and adds a
 * weighted sum of their residuals to its predictions. A reference counts only if its group is in
 * the same packet.
 *
 * The weights are a running least-squares fit, and are sent when they change. The limb leads III,
 * aVR, aVL and aVF are "derived": they follow from I and II, with weights that need no fit.
 *
 * `head` is the first lead of the open packet.
 */

#define FIRST_DERIVED 2
#define LIMB_LEADS 6
#define IS_DERIVED(number) (ECGCS_LIMBS && (number) >= FIRST_DERIVED && (number) < LIMB_LEADS)

#if HAS_REFERENCES

#define MAX_RESIDUAL (INT32_C(1) << 25)
#define MAX_FIT_SUM (INT32_C(1) << 15)
#define FITTED_NODES 8   /* the finest level is mostly noise, so the fit leaves it out */
#define MAX_HARM_STEPS 8 /* by which the references may worsen a group's predictions */

/* The fit's sums of products, for the references' residuals a and b, and the lead's own y. */
enum { SUM_AA, SUM_AB, SUM_BB, SUM_AY, SUM_BY, FIT_SUMS };

/* How many leads back each lead's two references are; 0 for none. */
static const uint8_t references[ECGCS_CHANNELS][2] = ECGCS_GUIDES;

/* Set the weights that a lead starts each packet with: 0 unless it is derived. */
static void set_limb_weights(int8_t *weights, int32_t number)
{
    static const int8_t limbs[4][2] = {{-16, 16}, {-8, -8}, {16, -8}, {-8, 16}}; /* of I and II */
    weights[0] = IS_DERIVED(number) ? limbs[(number - FIRST_DERIVED) & 3][0] : 0;
    weights[1] = IS_DERIVED(number) ? limbs[(number - FIRST_DERIVED) & 3][1] : 0;
}

/* Return the residuals of the first (0) or second (1) reference; null if the packet has none. */
INLINE const int32_t *residuals_of(const ecgcs_channel *head, const ecgcs_channel *c,
                                   int32_t number, int which)
{
    int back = ECGCS_CHANNELS > 2 || !which ? references[number][which] : 0;
    return back && back <= c - head && c[-back].residual_count ? c[-back].samples : 0;
}

/* Round a residual to eight bits, so that the fit's sums stay small. */
INLINE int32_t to_byte(int32_t value, uint32_t shift)
{
    return clamp((value + (INT32_C(1) << shift >> 1)) >> shift, -127, 127);
}

INLINE int32_t largest_sum(const int32_t *sums)
{
    return max32(sums[SUM_AA] + sums[SUM_BB], max32(abs32(sums[SUM_AY]), abs32(sums[SUM_BY])));
}

/* Add a group to the fit. Scaling the sums down when they grow also forgets the older groups. */
NOINLINE void add_to_fit(ecgcs_channel *c, const int32_t *first, const int32_t *second,
                         const int32_t *own)
{
    uint32_t shift = bit_length((uint32_t)scale_of(c) >> 2);
    int32_t *sums = c->fit;
    int i;
    if (ECGCS_CHANNELS == 2) second = 0;
    for (i = 0; i < FITTED_NODES; i++) {
        int32_t a = first ? first[i] : 0, b = second ? second[i] : 0, y;
        if (!(a | b)) continue;
        a = to_byte(a, shift);
        b = second ? to_byte(b, shift) : 0;
        y = to_byte(own[i], shift);
        sums[SUM_AA] += a * a;
        sums[SUM_AB] += a * b;
        sums[SUM_BB] += b * b;
        sums[SUM_AY] += a * y;
        sums[SUM_BY] += b * y;
    }
    while (largest_sum(sums) > MAX_FIT_SUM)
        for (i = 0; i < FIT_SUMS; i++) sums[i] -= sums[i] >> 2;
}

/* Solve the fit by Cramer's rule, with a ridge for references that are nearly alike. A change of
 * weights costs bits, so take them only if they differ by at least `min_change` in all. */
MINSIZE void refit(ecgcs_channel *c, int32_t number, int32_t min_change)
{
    const int32_t *sums = c->fit;
    int32_t ridge = 8 + ((sums[SUM_AA] + sums[SUM_BB]) >> 8), best[2], change = 0;
    uint32_t shift = bit_length((uint32_t)largest_sum(sums) >> 11);
    int which;
    if (!number || IS_DERIVED(number)) return;
    for (which = 0; which < 2; which++) {
        int32_t own = ((sums[SUM_AA + 2 * which] + ridge) >> shift) + 1;
        int32_t both = sums[SUM_AB] >> shift;
        int32_t other = ((sums[SUM_BB - 2 * which] + ridge) >> shift) + 1;
        int32_t top =
            (sums[SUM_AY + which] >> shift) * other - (sums[SUM_BY - which] >> shift) * both;
        /* In sixteenths, rounded, and within the six bits that are sent. */
        best[which] = clamp((32 * top / max32(1, own * other - both * both) + 1) >> 1, -32, 31);
        change += abs32(best[which] - c->weights[which]);
    }
    if (change < min_change) return;
    c->weights[0] = (int8_t)best[0];
    c->weights[1] = (int8_t)best[1];
}

/* Fill in what the references predict; return whether they predict anything. */
INLINE int predict_from_references(const ecgcs_channel *head, const ecgcs_channel *c,
                                   int32_t number, haar_tree *tree)
{
    int i, which, any = 0;
    tree->harm = 0;
    UNROLLED /* volatile, or the compiler would call memset */
    for (i = 0; i < GROUP; i++) ((volatile int32_t *)tree->residual)[i] = 0;
    for (which = 0; which < 2; which++) {
        const int32_t *residuals = residuals_of(head, c, number, which);
        int32_t weight = c->weights[which];
        if (!residuals || !weight) continue;
        any = 1;
        for (i = c[-references[number][which]].residual_count; i--;)
            tree->residual[i] += WIDEN(weight * (residuals[i] >> NARROW) >> 4);
    }
    return any;
}

/* Say whether the references made this group much worse, as when one of them has fallen off. */
INLINE int references_do_harm(const ecgcs_channel *c, const haar_tree *tree)
{
    return tree->harm > MAX_HARM_STEPS * scale_of(c) >> 4;
}

/* Set the weights to 0, and make the fit earn them anew. */
INLINE void drop_references(ecgcs_channel *c)
{
    c->weights[0] = c->weights[1] = 0;
    c->fit[SUM_AY] = c->fit[SUM_BY] = 0;
}

/* Once a group is sent, add it to the fit, and keep its residuals for the leads that follow. They
 * take the place of its samples. `predicted` is what predict_from_references returned. */
INLINE void share_residuals(const ecgcs_channel *head, ecgcs_channel *c, int32_t number,
                            haar_tree *tree, int predicted)
{
    const int32_t *first = residuals_of(head, c, number, 0);
    const int32_t *second = residuals_of(head, c, number, 1);
    int i;
    c->sent_weights[0] = c->weights[0];
    c->sent_weights[1] = c->weights[1];
    if ((first || second) && !IS_DERIVED(number) && !c->is_fresh)
        add_to_fit(c, first, second, tree->residual);
    c->residual_count = 0;
    predicted |= is_on_grid(c); /* there too, a node without a code word has a residual */
    if (number == ECGCS_CHANNELS - 1 || !(predicted || tree->split || tree->code[0])) return;
    if (c->is_fresh) tree->residual[0] = 0;
    /* Leave out the zeros at the end, but for those that add_to_fit reads. The last level can have
     * residuals only from the references, or below a split node from 4 on. */
    for (i = predicted || tree->split >> 4 ? GROUP : GROUP / 2; i && !tree->residual[i - 1]; i--)
        if (i <= FITTED_NODES) c->samples[i - 1] = 0;
    c->residual_count = (uint8_t)i;
    while (i--)
        c->samples[i] = ECGCS_ADC_BITS < 19 /* too narrow to reach the limit */
                            ? tree->residual[i]
                            : clamp(tree->residual[i], -MAX_RESIDUAL, MAX_RESIDUAL - 1);
}

/* At the start of a window, give a derived lead back any weights that it dropped. */
INLINE void restore_limb_weights(ecgcs_channel *c, int32_t number)
{
    if (IS_DERIVED(number)) set_limb_weights(c->weights, number);
}

/* The later stages reach these fields through macros, since a single lead does not have them. */
#define clear_residuals(c) ((c)->residual_count = 0)
#define reset_sent_weights(c, number) set_limb_weights((c)->sent_weights, number)
#define has_new_weights(c) \
    ((c)->weights[0] != (c)->sent_weights[0] || (c)->weights[1] != (c)->sent_weights[1])
#define has_second_reference(number) (references[number][1])
#define weight_of(c, which) ((uint32_t)(c)->weights[which])

#else /* a single lead has no references */

#define refit(c, number, min_change) ((void)0)
#define predict_from_references(head, c, number, tree) 0
#define references_do_harm(c, tree) 0
#define drop_references(c) ((void)0)
#define share_residuals(head, c, number, tree, predicted) ((void)(predicted))
#define restore_limb_weights(c, number) ((void)0)
#define clear_residuals(c) ((void)0)
#define reset_sent_weights(c, number) ((void)0)
#define has_new_weights(c) 0
#define has_second_reference(number) ((void)(number), 0)
#define weight_of(c, which) 0u

#endif
