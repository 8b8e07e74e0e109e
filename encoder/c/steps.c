/* ---- The adaptive matrix's step ----
 *
 * The error bound fixes a lead's full step. Two things move the step away from that.
 *
 * A preset refines it for a small signal, which the full step would blur. A signal's size is its
 * swing: the range, within a window, of its sums of four samples.
 *
 * A cap on the bit rate coarsens it whenever a group would cost too much. Each lead has an equal
 * share of the cap, ECGCS_LEAD_BYTES a window, so that a noisy lead cannot starve the others.
 */

#define LEVELS 5     /* of the Haar tree: the mean, and four levels of detail coefficients */
#define EXACT_STEP 5 /* up to this, rounding gives back the samples */
#define LARGEST_STEP (INT32_C(1) << (ECGCS_ADC_BITS < 22 ? ECGCS_ADC_BITS + 2 : 24))
#define CEILING_STEP (ECGCS_ADC_BITS < 18 ? LARGEST_STEP << 4 : INT32_C(1) << 24) /* all is flat */
#define RESERVE 10 /* of a bound: half a count for the ADC's rounding, and an eighth for a file's */
#define MAX_ERROR_UV 0xFFFF
#define MAX_ERROR (INT32_C(1) << 26)      /* in sixteenths of a count; more than any step needs */
#define BEYOND_ANY_SUM (INT32_C(1) << 28) /* of four samples */
#define REFINES ECGCS_RATIO               /* whether the step is refined for a small signal */
#define GROUPS ((WINDOW + GROUP - 1) / GROUP) /* in a window */

static const int32_t full_swings[ECGCS_CHANNELS] = ECGCS_SWINGS;

/* Return the quantiser's step on one level. */
INLINE int32_t level_step(int32_t step, int level)
{
    static const uint8_t shares[LEVELS] = {9, 10, 15, 20, 28}; /* in 32nds */
    return step * shares[level] >> 5; /* never 0, as the step is at least EXACT_STEP */
}

/* Return what is added before rounding down. The finer the level, the wider its dead zone. */
INLINE int32_t rounding(int32_t size, int level) { return size * (16 - level) >> 5; }

/* Return the error bound that a step guarantees. A sample is the sum of one node of each level, so
 * its error is at most the sum of theirs. The bound is no less than 13/8 of the step, which leaves
 * the decoder's denoiser some room for its correction. */
MINSIZE int32_t bound_of(int32_t step)
{
    int32_t total = RESERVE;
    int level;
    if (step <= EXACT_STEP) return 0;
    for (level = 0; level < LEVELS; level++) {
        int32_t size = level_step(step, level), added = rounding(size, level);
        total += max32(added, size - 1 - added);
    }
    return max32(total, (13 * step >> 3) + 6);
}

/* Return a step whose bound is at most `error`, and nearly that. */
static int32_t step_within(int32_t error)
{
    int32_t excess, step = max32(EXACT_STEP, (error >> 1) + (error >> 3));
    while ((excess = bound_of(step) - error) > 0)
        step = max32(EXACT_STEP, step - max32(1, excess >> 1));
    return min32(step, LARGEST_STEP);
}

/* Return the step for a signal of this swing. Below the full swing it falls with the square of the
 * swing, down to an eighth of the full step. */
static int32_t refined(const ecgcs_channel *c, int32_t swing, int32_t full_swing)
{
    int32_t full = c->full_step, sixteenths = 16 * swing / full_swing;
    if (!REFINES || sixteenths >= 16) return full;
    return max32(max32(EXACT_STEP, full >> 3), (full * sixteenths >> 4) * sixteenths >> 4);
}

#if ECGCS_LEAD_BYTES /* there is a cap */

/* The most that a group takes whose code words are all 0. The table's first symbol says that. */
#define FLAT_BITS (11 - (int32_t)bit_length(WORD_AT(bounds + 1)))
#define PACKET_BITS 104     /* about what a packet costs besides its groups */
#define STEP_CHANGE_BITS 56 /* to state a new step, and to code a group in the wrong contexts */
#define STEP_BITS 32        /* only to state one, as each lead must in each packet */
#define MASK_BITS 25        /* to say which samples of a group are missing */
#define CHEAP_GROUP_BITS 16 /* coarsening a group that takes no more would save nothing */
#define COARSENED_BITS 44   /* a coarsened group may take this much, with its new step, */
#define BEAT_BITS 30        /* and up to this much more if it was large, as a beat is */
#define SETTLING_GROUPS 7   /* the first flat group after a busy one costs as much as so many more */
#define OVERSIZE_BITS 24    /* by which a packet's room for groups may exceed the estimate */

/* Return how many of a bundle's `bits` can hold groups. Its open packet has `room` for some, and
 * each further packet has so many bits of `overhead`. */
INLINE int32_t bits_for_groups(int32_t bits, int32_t room, int32_t payload, int32_t overhead)
{
    int32_t whole = 8 * (payload + 1), beyond = max32(0, bits - room); /* with a length byte */
    return bits - beyond / whole * overhead - min32(beyond % whole, overhead);
}

/* Return what a lead needs to send its last groups at the ceiling step. */
INLINE int32_t bits_to_end_flat(int32_t groups)
{
    return groups ? STEP_BITS + (groups + SETTLING_GROUPS) * FLAT_BITS : 0;
}

/* Return a group's fair part of its lead's share, or of `most`, before so many later groups. */
INLINE int32_t fair_bits(const ecgcs_channel *c, int32_t payload, int32_t most, int32_t later,
                         int32_t wanted)
{
    int32_t room = 8 * payload - PACKET_BITS; /* of each packet, only this much holds groups */
    int32_t even = ECGCS_LEAD_BYTES * room / payload / GROUPS;
    int32_t last_beat = STEP_CHANGE_BITS + min32(ECGCS_LEAD_BYTES >> 2, PACKET_BITS); /* saved up */
    int32_t spare = max32(0, min32(most, (c->bits_left >> 3) * room / payload - last_beat));
    /* A beat may take all but three quarters of the later groups' even share. If little is left, a
     * group may still take about twice its part of that. */
    int32_t bits = max32(spare - later * (3 * even >> 2), 2 * spare / (later + 2));
    if (wanted) /* aim well below the limit, so that the step need not change again */
        bits = max32(bits >> 1, min32(wanted >> 2, BEAT_BITS)) + COARSENED_BITS;
    else
        bits = max32(bits, CHEAP_GROUP_BITS);
    bits += (c->is_fresh ? STEP_BITS : 0) + (c->missing ? MASK_BITS : 0); /* no step saves these */
    /* A group that no packet holds goes as plain samples, which cost several times as much. */
    return spare > 8 * PACKET_BITS ? bits : min32(bits, room + OVERSIZE_BITS);
}

/* Say whether the current group costs more than the cap allows, and a larger step could help. Its
 * bundle has so many `leads`, and had `room` bits in the open packet. If the step was already
 * raised for the group, `wanted` is what it cost before that; otherwise 0. */
static int exceeds_cap(const ecgcs_encoder *e, const ecgcs_channel *head, int32_t leads,
                       const ecgcs_channel *c, int32_t bits, int32_t room, int32_t wanted)
{
    int32_t i, later = GROUPS - 1 - e->row, left = 0, held_back = 0, most;
    if (bits <= FLAT_BITS || c->step >= CEILING_STEP) return 0;
    /* No group is dropped, so each lead must be able to end the window flat. */
    for (i = 0; i < leads; i++) {
        left += head[i].bits_left;
        held_back += bits_to_end_flat(later + (head + i > c));
    }
    most = bits_for_groups(left, room, e->payload, e->packet_cost + leads * STEP_BITS) - held_back;
    if (c->step >= LARGEST_STEP) return bits > most;
    return bits > min32(most, fair_bits(c, e->payload, most - leads * STEP_BITS, later, wanted));
}

/* Return the smallest step that the next window should start with. It grows if this window had to
 * be coarsened, and otherwise shrinks the faster, the more bits were left. */
static int32_t capped_step(const ecgcs_channel *c)
{
    int32_t began = c->start_step, quarters_left = c->bits_left / (2 * ECGCS_LEAD_BYTES);
    if (c->coarsened) {
        int32_t octaves =
            (int32_t)bit_length((uint32_t)c->step) - (int32_t)bit_length((uint32_t)began);
        return min32(min32(c->step, LARGEST_STEP), began << clamp(octaves >> 1, 1, 2));
    }
    if (began <= c->full_step || quarters_left >= 3) return 0;
    return quarters_left == 2 ? began >> 1 : began - (began >> 3);
}

/* Give a lead its share of a new window. */
INLINE void renew_budget(ecgcs_channel *c)
{
    c->start_step = c->step;
    c->coarsened = 0;
    c->bits_left = 8 * ECGCS_LEAD_BYTES;
}

/* Charge the leads of a bundle for a new packet. */
INLINE void share_packet_cost(ecgcs_encoder *e, ecgcs_channel *head, int32_t leads, int32_t bits)
{
    int32_t i;
    e->packet_cost = bits;
    for (i = 0; i < leads; i++) head[i].bits_left -= (bits - 1) / leads + 1;
}

INLINE void spend_bits(ecgcs_channel *c, int32_t bits) { c->bits_left -= bits; }
INLINE void note_coarsened(ecgcs_channel *c, int was) { c->coarsened |= (uint8_t)was; }
INLINE void note_start_step(ecgcs_channel *c) { c->start_step = c->step; }

#else /* without a cap, nothing is counted */

#define exceeds_cap(e, head, leads, c, bits, room, wanted) ((void)(room), (void)(wanted), 0)
#define capped_step(c) 0
#define renew_budget(c) ((void)0)
#define share_packet_cost(e, head, leads, bits) ((void)0)
#define spend_bits(c, bits) ((void)(bits))
#define note_coarsened(c, was) ((void)0)
#define note_start_step(c) ((void)0)

#endif

/* Choose each lead's step for the next window. Among many leads, some are always small. So a lead
 * counts as no smaller than the second largest, and is refined only if at most one is large. */
static void choose_steps(ecgcs_encoder *e)
{
    int32_t number, largest = 0, second = 0;
    for (number = 0; REFINES && number < ECGCS_CHANNELS; number++) {
        ecgcs_channel *c = e->channels + number;
        if (c->peak >= c->trough) { /* something was measured */
            /* An amplitude is remembered for about 2^ECGCS_DECAY windows. */
            int32_t amplitude =
                max32(c->peak - c->trough, c->amplitude - (c->amplitude >> ECGCS_DECAY));
            c->amplitude = min32(amplitude, 2 * c->full_swing);
        }
        second = max32(second, min32(largest, c->amplitude));
        largest = max32(largest, c->amplitude);
    }
    for (number = 0; number < ECGCS_CHANNELS; number++) {
        ecgcs_channel *c = e->channels + number;
        int32_t step = refined(c, max32(c->amplitude, second), c->full_swing);
        c->step = ECGCS_LEAD_BYTES ? max32(step, capped_step(c)) : step;
    }
}

/* Give each lead the step of another error bound; return 0 if that is out of range. */
INLINE int set_max_error(ecgcs_encoder *e, uint32_t microvolts)
{
    /* Each lead's sixteenths of a count for 1 uV, as a mantissa and a shift to the right. */
    static const int16_t scales[ECGCS_CHANNELS][2] = ECGCS_SCALES;
    int32_t number;
    if (microvolts > MAX_ERROR_UV) return 0;
    for (number = 0; number < ECGCS_CHANNELS; number++) {
        ecgcs_channel *c = e->channels + number;
        int32_t error = (int32_t)microvolts * scales[number][0], shift = scales[number][1];
        for (; shift < 0; shift++) error = 2 * min32(error, 4 * MAX_ERROR); /* it cannot overflow */
        c->full_step = c->step = step_within(min32(error >> shift, MAX_ERROR));
        note_start_step(c);
        set_grid(c, number, microvolts);
    }
    return 1;
}
