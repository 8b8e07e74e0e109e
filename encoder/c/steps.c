/* ---- The adaptive matrix's step; steps.py explains it ---- */

#define EXACT_STEP 5
#define LARGEST_STEP (INT32_C(1) << (ECGCS_ADC_BITS < 22 ? ECGCS_ADC_BITS + 2 : 24))
#define PACKET_BITS 104
#define CHANGE_BITS 56
#define FAR (INT32_C(1) << 28)
#define NUMBER_OF(c) (ECGCS_CHANNELS > 1 ? (int32_t)((c) - e->channels) : 0)
#define BUNDLE (ECGCS_CHANNELS > 1 ? (int32_t)e->bundle : 1)

static const int32_t full_swings[ECGCS_CHANNELS] = ECGCS_SWINGS;

USUAL int32_t level_step(int32_t step, int level)
{
    static const uint8_t shares[] = {9, 10, 15, 20, 28};
    return step * shares[level] >> 5; /* never 0, as the step is at least EXACT_STEP */
}

USUAL int32_t rounding(int32_t size, int level) { return size * (16 - level) >> 5; }

COLD int32_t bound_of(int32_t step)
{
    int32_t total = 10;
    int level;
    if (step <= EXACT_STEP) return 0;
    for (level = 0; level < 5; level++) {
        int32_t size = level_step(step, level), added = rounding(size, level);
        total += most(added, size - 1 - added);
    }
    return most(total, (13 * step >> 3) + 6);
}

static int32_t step_within(int32_t error)
{
    int32_t excess, step = most(EXACT_STEP, (error >> 1) + (error >> 3));
    while ((excess = bound_of(step) - error) > 0)
        step = most(EXACT_STEP, step - most(1, excess >> 1));
    return least(step, LARGEST_STEP);
}

static int32_t refined(const ecgcs_channel *c, int32_t swing, int32_t full_swing)
{
    int32_t full = c->full_step, share = 16 * swing / full_swing;
    if (!ECGCS_RATIO || share >= 16) return full;
    return most(most(EXACT_STEP, full >> 3), (full * share >> 4) * share >> 4);
}

#if ECGCS_LEAD_BYTES
static int32_t allowance(const ecgcs_channel *c, int32_t payload, int32_t groups_left, int retrying)
{
    int32_t room = 8 * payload - PACKET_BITS,
            even = ECGCS_LEAD_BYTES * room / payload / ((WINDOW + 15) >> 4);
    int32_t spare = most(0, (c->bits_left >> 3) * room / payload - CHANGE_BITS);
    int32_t bits = most(spare - (groups_left - 1) * (even >> 1), 2 * spare / (groups_left + 1));
    bits = retrying ? (bits >> 1) + CHANGE_BITS : most(bits, 12);
    return spare > 8 * PACKET_BITS ? bits : least(bits, room + 24);
}

static int32_t capped_step(const ecgcs_channel *c)
{
    int32_t began = c->start_step, quarters_left = c->bits_left / (2 * ECGCS_LEAD_BYTES);
    if (c->pressed) {
        int32_t octaves =
            (int32_t)bit_length((uint32_t)c->step) - (int32_t)bit_length((uint32_t)began);
        return least(c->step, began << most(1, octaves >> 1));
    }
    if (began <= c->full_step || quarters_left >= 3) return 0;
    return quarters_left == 2 ? began >> 1 : began - (began >> 3);
}
#endif

static void choose_steps(ecgcs_encoder *e)
{
    int32_t number, largest = 0, second = 0;
    for (number = 0; ECGCS_RATIO && number < ECGCS_CHANNELS; number++) {
        ecgcs_channel *c = e->channels + number;
        if (c->peak >= c->trough) {
            int32_t level = most(c->peak - c->trough, c->level - (c->level >> ECGCS_DECAY));
            c->level = least(level, 2 * c->full_swing);
        }
        second = most(second, least(largest, c->level));
        largest = most(largest, c->level);
    }
    for (number = 0; number < ECGCS_CHANNELS; number++) {
        ecgcs_channel *c = e->channels + number;
        int32_t step = refined(c, most(c->level, second), c->full_swing);
#if ECGCS_LEAD_BYTES
        step = most(step, capped_step(c));
#endif
        c->step = step;
    }
}
