/* ---- Leads that predict each other; guides.py explains it ---- */

#define NARROW (ECGCS_ADC_BITS > 18 ? ECGCS_ADC_BITS - 18 : 0)
#define WIDEN(value) ((value) * (INT32_C(1) << NARROW))
#define IS_DERIVED(number) (ECGCS_LIMBS && (number) >= 2 && (number) < 6)

#if ECGCS_CHANNELS > 1
#define MAX_GUIDE (INT32_C(1) << 25)

static const uint8_t guides[ECGCS_CHANNELS][2] = ECGCS_GUIDES;

static void set_limb_weights(int8_t *weights, int32_t number)
{
    static const int8_t limbs[4][2] = {{-16, 16}, {-8, -8}, {16, -8}, {-8, 16}};
    weights[0] = IS_DERIVED(number) ? limbs[(number - 2) & 3][0] : 0;
    weights[1] = IS_DERIVED(number) ? limbs[(number - 2) & 3][1] : 0;
}

/* Return a guide's news; null if the open packet has none. */
USUAL const int32_t *news_of(const ecgcs_channel *head, const ecgcs_channel *c, int32_t number,
                             int which)
{
    int back = ECGCS_CHANNELS > 2 || !which ? guides[number][which] : 0;
    return back && back <= c - head && c[-back].has_news ? c[-back].samples : 0;
}

USUAL int32_t small(int32_t value, uint32_t shift)
{
    return clamp((value + (INT32_C(1) << shift >> 1)) >> shift, -127, 127);
}

USUAL int32_t largest_sum(const int32_t *sums)
{
    return most(sums[0] + sums[2], most(magnitude(sums[3]), magnitude(sums[4])));
}

RARE void learn_weights(ecgcs_channel *c, const int32_t *first, const int32_t *second,
                        const int32_t *news)
{
    uint32_t shift = bit_length((uint32_t)c->step >> 2);
    int32_t *sums = c->fit;
    int i;
    if (ECGCS_CHANNELS == 2) second = 0;
    for (i = 0; i < 8; i++) {
        int32_t a = first ? first[i] : 0, b = second ? second[i] : 0, y;
        if (!(a | b)) continue;
        a = small(a, shift);
        b = second ? small(b, shift) : 0;
        y = small(news[i], shift);
        sums[0] += a * a;
        sums[1] += a * b;
        sums[2] += b * b;
        sums[3] += a * y;
        sums[4] += b * y;
    }
    while (largest_sum(sums) > INT32_C(1) << 15)
        for (i = 0; i < 5; i++) sums[i] -= sums[i] >> 2;
}

/* Want the weights that fit best, if they differ enough from those wanted now. */
COLD void refit(ecgcs_channel *c, int32_t number, int32_t least_change)
{
    const int32_t *sums = c->fit;
    int32_t ridge = 8 + ((sums[0] + sums[2]) >> 8), best[2], change = 0;
    uint32_t shift = bit_length((uint32_t)largest_sum(sums) >> 11);
    int which;
    if (!number || IS_DERIVED(number)) return;
    for (which = 0; which < 2; which++) {
        int32_t own = ((sums[2 * which] + ridge) >> shift) + 1, both = sums[1] >> shift;
        int32_t other = ((sums[2 - 2 * which] + ridge) >> shift) + 1;
        int32_t top = (sums[3 + which] >> shift) * other - (sums[4 - which] >> shift) * both;
        best[which] = clamp((32 * top / most(1, own * other - both * both) + 1) >> 1, -32, 31);
        change += magnitude(best[which] - c->wanted[which]);
    }
    if (change < least_change) return;
    c->wanted[0] = (int8_t)best[0];
    c->wanted[1] = (int8_t)best[1];
}
#endif
