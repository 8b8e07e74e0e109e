/* ---- Samples to the packets of the adaptive matrix ----
 *
 * Samples are collected into groups of 16, and each group is coded as soon as it is complete.
 * Neighbouring leads form a bundle, and share its packets, so that they can predict each other.
 * `head` is a bundle's first lead, whose coder writes the bundle's open packet.
 *
 * A group's cost is known only once it is coded. So it goes into the open packet on trial, and is
 * taken back if it does not fit, or costs more than the cap on the bit rate allows.
 */

#define NUMBER_OF(c) (ECGCS_CHANNELS > 1 ? (int32_t)((c) - e->channels) : 0)
#define BUNDLE (ECGCS_CHANNELS > 1 ? (int32_t)e->bundle : 1)
#define BUNDLE_SHIFT 4 /* a lead for each 16 bytes of a packet, or their starts crowd out the ECG */
#define LEAD_BITS bit_length(ECGCS_CHANNELS - 1)
#define ALL_MISSING 0xFFFF
#define SHORT_GROUP (WINDOW % GROUP) /* the samples in a window's last group, if it is not full */
#define FRAMING_BYTES (CHECKSUM_BYTES + 1) /* the cap counts a file's length byte too */
#define CLOSING_BITS (8 * FRAMING_BYTES + 12) /* with the END symbol, and the coder's last byte */
#define REFIT_PERIOD 8     /* groups between two refits of the weights within a packet, */
#define REFIT_MIN_CHANGE 5 /* and the change, in sixteenths, that is worth sending then */

/* The first bit of a packet's body. */
#define HAAR_PACKET 0
#define PLAIN_PACKET 1

/* The fields of a packet of plain samples. */
#define PLAIN_SHIFT_BITS 5
#define PLAIN_COUNT_BITS 4
#define PLAIN_WIDTH_BITS 5
#define PLAIN_MISSING 31 /* in place of the width: these samples were not measured */

/* The coder's state before a trial. */
typedef struct {
    uint32_t low, range, used;
    uint8_t *last_at, last; /* the last byte written, whose change reveals a carry */
} checkpoint;

INLINE void save(ecgcs_coder *coder, checkpoint *saved)
{
    saved->low = coder->low;
    saved->range = coder->range;
    saved->used = coder->used;
    saved->last_at = bytes_of(coder) + saved->used - 1;
    saved->last = *saved->last_at;
}

/* Return to a checkpoint. At most one carry can have reached the bytes written before it. This is
 * a macro because, as a function, it makes clang's code for send_group larger. */
#define TAKE_BACK(coder, saved)                     \
    do {                                            \
        (coder)->low = (saved).low;                 \
        (coder)->range = (saved).range;             \
        (coder)->used = (saved).used;               \
        if (*(saved).last_at != (saved).last)       \
            while ((*(saved).last_at--)-- == 0) {   \
            }                                       \
    } while (0)

/* A packet's length so far, to within a bit, by its coder or by a checkpoint. */
#define BITS_USED(state) ((int32_t)(8 * (state).used + RANGE_BITS - bit_length((state).range)))

/* Return the number of leads in a bundle. The last bundle may have fewer than the others. */
INLINE int32_t leads_in(const ecgcs_encoder *e, const ecgcs_channel *head)
{
    return min32(BUNDLE, ECGCS_CHANNELS - NUMBER_OF(head));
}

/* Start a HAAR_PACKET or a PLAIN_PACKET. */
MINSIZE void open_packet(ecgcs_encoder *e, ecgcs_channel *head, uint32_t type)
{
    begin(&head->coder, e->packets + NUMBER_OF(head) / BUNDLE * e->payload, e->payload);
    open_run_packet(e, &head->coder, e->window, MEASUREMENTS);
    put_bits(&head->coder, type, 1);
}

/* Send the open packet. Its leads then no longer count as unmeasured in this window. */
MINSIZE void close_packet(ecgcs_encoder *e, ecgcs_channel *head)
{
    int32_t i;
    finish(e, &head->coder);
    for (i = 0; i < leads_in(e, head); i++) head[i].unmeasured = 0;
}

/* End the open packet before the window does, at the point where the lead `next` would come. */
MINSIZE void cut_packet(ecgcs_encoder *e, ecgcs_channel *head, const ecgcs_channel *next)
{
    put_rare_symbol(&head->coder, MEAN_CONTEXT(next) + END);
    close_packet(e, head);
}

/* Start a packet with the current group of lead `c`. The header gives the bundle's first lead, its
 * leads - 1, and a bit that is set if the packet starts later than the window; then its first group
 * and lead follow. Every lead starts fresh. */
MINSIZE void open_haar_packet(ecgcs_encoder *e, ecgcs_channel *head, const ecgcs_channel *c)
{
    int32_t i, first = NUMBER_OF(head), count = leads_in(e, head);
    uint32_t later = e->row > 0 || c > head;
    open_packet(e, head, HAAR_PACKET);
    put_bits(&head->coder, (uint32_t)(first << LEAD_BITS | (count - 1)) << 1 | later,
             2 * LEAD_BITS + 1);
    if (later)
        put_bits(&head->coder, (uint32_t)(e->row << LEAD_BITS | NUMBER_OF(c)),
                 bit_length(GROUPS - 1) + LEAD_BITS);
    share_packet_cost(e, head, count, BITS_USED(head->coder) + CLOSING_BITS);
    for (i = 0; i < count; i++) {
        head[i].context = FRESH;
        head[i].is_fresh = 1;
        head[i].sent_step = full_steps[first + i];
        reset_sent_grid(head + i, first + i);
        clear_residuals(head + i);
        reset_sent_weights(head + i, first + i);
        refit(head + i, first + i, 1); /* a packet's start is the time for any better weights */
    }
}

/* Return a width in which `value` fits, with its sign. */
INLINE int32_t signed_width(int32_t value)
{
    return (int32_t)bit_length((uint32_t)abs32(value)) + 1;
}

/* Send a group that no packet can hold as plain samples, less the low bits that the step allows to
 * drop. Each packet takes a stretch of samples that are all measured or all missing: its lead,
 * position and shift, its first value, its count - 1, a width, and differences of that width. */
MINSIZE void send_plain(ecgcs_encoder *e, ecgcs_channel *head, ecgcs_channel *c)
{
    ecgcs_coder *coder = &head->coder;
    int32_t *x = c->samples, at;
    uint32_t shift = bit_length((uint32_t)c->step >> 5), missing = c->missing;
    if (ECGCS_LEAD_BYTES && shift >= ECGCS_ADC_BITS) shift = ECGCS_ADC_BITS - 1;
    for (at = 0; at < GROUP; at++) x[at] >>= shift;
    for (at = 0; at < e->length; at++) {
        int32_t place, stop, room, width = 0;
        uint32_t is_missing = missing >> at & 1;
        open_packet(e, head, PLAIN_PACKET);
        place = (NUMBER_OF(c) << bit_length(WINDOW - 1)) + GROUP * e->row + at;
        put_bits(coder, (uint32_t)place << PLAIN_SHIFT_BITS | shift,
                 LEAD_BITS + bit_length(WINDOW - 1) + PLAIN_SHIFT_BITS);
        put_bits(coder, is_missing ? 0 : (uint32_t)x[at], ECGCS_ADC_BITS - shift);
        room = 8 * (int32_t)coder->room - BITS_USED(*coder) - (PLAIN_COUNT_BITS + PLAIN_WIDTH_BITS);
        for (stop = at + 1; stop < e->length && (missing >> stop & 1) == is_missing; stop++) {
            int32_t wider = is_missing ? 0 : max32(width, signed_width(x[stop] - x[stop - 1]));
            if (wider * (stop - at) > room) break;
            width = wider;
        }
        put_bits(coder,
                 (uint32_t)((stop - at - 1) << PLAIN_WIDTH_BITS |
                            (is_missing ? PLAIN_MISSING : width)),
                 PLAIN_COUNT_BITS + PLAIN_WIDTH_BITS);
        for (; at + 1 < stop; at++) put_bits(coder, (uint32_t)(x[at + 1] - x[at]), (uint32_t)width);
        spend_bits(c, 8 * ((int32_t)coder->used + (FRAMING_BYTES + 1))); /* with the last byte */
        close_packet(e, head);
    }
}

/* Make the step half as large again. */
INLINE void coarsen(ecgcs_channel *c)
{
    c->step = min32(CEILING_STEP, c->step + (c->step >> 1));
    leave_grid(c);
}

/* After a group that was not measured, a lead has nothing to predict from, and is fresh again. */
INLINE void commit_unmeasured(ecgcs_channel *c)
{
    c->context = AFTER_UNMEASURED;
    c->is_fresh = 1;
    clear_residuals(c);
}

#if ECGCS_HAS_GRIDS

#define CHANGE_OVER_BITS 30 /* to the other quantiser and back, and some to spare */
#define TRIAL_PERIOD 4      /* groups between two trials of the other, while it has saved nothing */
#define LIMB_HARM_BITS 42   /* that a group of lead I or II on the grid costs later leads, */
#define HARM_BITS 10        /* and a group of any other lead */

#define is_trial_due(e, c) ((c)->regret > 0 || (e)->row % TRIAL_PERIOD == 0)

/* Return what the group would cost if its quantiser were the one in use already. */
static int32_t bits_of(ecgcs_channel *head, ecgcs_channel *c, int32_t number, haar_tree *tree)
{
    ecgcs_coder *coder = &head->coder;
    uint8_t sent = c->sent_on_grid;
    int32_t bits;
    checkpoint saved;
    save(coder, &saved);
    for (;;) {
        (void)predict_from_references(head, c, number, tree);
        quantise(c, tree);
        if (!references_do_harm(c, tree)) break;
        drop_references(c);
    }
    c->sent_on_grid = c->on_grid;
    put_group(coder, c, number, tree, MEAN_CONTEXT(c));
    c->sent_on_grid = sent;
    bits = BITS_USED(*coder) - BITS_USED(saved);
    TAKE_BACK(coder, saved);
    return bits;
}

/* Try both the step and the grid, and change over once that has come to be worth its cost. */
NOINLINE void choose_quantiser(ecgcs_channel *head, ecgcs_channel *c, int32_t number,
                               haar_tree *tree)
{
    int32_t regret = c->regret + bits_of(head, c, number, tree);
    c->on_grid ^= 1;
    regret -= bits_of(head, c, number, tree);
    /* The grid's rounding noise also costs the leads that this one helps to predict. */
    if (c->grid > 1 && ECGCS_CHANNELS > FIRST_DERIVED) {
        int32_t harm = number < FIRST_DERIVED ? LIMB_HARM_BITS : HARM_BITS;
        regret += c->on_grid ? -harm : harm;
    }
    if (regret > CHANGE_OVER_BITS)
        regret = 0;
    else
        c->on_grid ^= 1;
    c->regret = max32(0, regret);
}

#else /* no grids */

#define is_trial_due(e, c) 0
#define choose_quantiser(head, c, number, tree) ((void)0)

#endif

/* Send one lead's current group. Each pass of the loop codes it on trial, and one of these follows:
 *
 *   the references do harm         drop them, and try again
 *   it costs too much for the cap  take it back, coarsen the step, and try again
 *   it overflows a new packet      take it back, and send plain samples
 *   it overflows an older packet   take it back, send that packet, and try again in a new one
 *   none of these                  it stays, and becomes the lead's past
 */
INLINE void send_group(ecgcs_encoder *e, ecgcs_channel *head, ecgcs_channel *c)
{
    ecgcs_coder *coder = &head->coder;
    const int32_t number = NUMBER_OF(c);
    uint32_t missing = (c->missing | (SHORT_GROUP ? UINT32_MAX << e->length : 0)) & ALL_MISSING;
    int32_t wanted = 0;
    int starts_packet = 0, predicted = 0, measured = missing != ALL_MISSING;
    int chooses = is_trial_due(e, c) && !c->missing;
    haar_tree tree;
    if (missing && measured) fill_missing(c->samples, missing);
    if ((e->row & (REFIT_PERIOD - 1)) == REFIT_PERIOD - 1) refit(c, number, REFIT_MIN_CHANGE);
    for (;;) {
        checkpoint saved;
        const uint16_t *context;
        int too_expensive = 0;
        if (coder->range == CLOSED) {
            starts_packet = 1;
            open_haar_packet(e, head, c);
        }
        if (chooses) choose_quantiser(head, c, number, &tree);
        chooses = 0;
        context = MEAN_CONTEXT(c);
        save(coder, &saved);
        if (measured) {
            predicted = predict_from_references(head, c, number, &tree);
            quantise(c, &tree);
            if (references_do_harm(c, &tree)) {
                drop_references(c);
                continue;
            }
            put_group(coder, c, number, &tree, context);
        } else {
            put_rare_symbol(coder, context + UNMEASURED);
        }
        if (ECGCS_LEAD_BYTES) {
            int32_t bits = BITS_USED(*coder) - BITS_USED(saved);
            int32_t room = (int32_t)(8 * coder->room - END_BITS) - BITS_USED(saved);
            too_expensive =
                measured && exceeds_cap(e, head, leads_in(e, head), c, bits, room, wanted);
            if (too_expensive && !wanted) wanted = bits;
            if (!too_expensive && has_room(coder, END_BITS)) spend_bits(c, bits);
        }
        if (!too_expensive && has_room(coder, END_BITS)) break;
        TAKE_BACK(coder, saved);
        if (too_expensive) {
            coarsen(c);
        } else if (starts_packet) {
            coder->range = CLOSED;
            send_plain(e, head, c);
            return;
        } else {
            cut_packet(e, head, c);
        }
    }
    note_coarsened(c, wanted > 0);
    if (measured) {
        share_residuals(head, c, number, &tree, predicted);
        commit(c, number, &tree);
        head->unmeasured = 0; /* so that the bundle's packet is sent */
    } else {
        commit_unmeasured(c);
    }
}

/* Start a window. A lead counts as unmeasured until a packet is sent for it. */
static void start_window(ecgcs_encoder *e)
{
    int32_t number;
    e->row = 0;
    e->left = e->length = GROUP;
    for (number = 0; number < ECGCS_CHANNELS; number++) {
        ecgcs_channel *c = e->channels + number;
        c->peak = -BEYOND_ANY_SUM;
        c->trough = BEYOND_ANY_SUM;
        c->unmeasured = 1;
        c->is_large = 0;
        renew_budget(c);
        restore_limb_weights(c, number);
    }
}

/* Send each bundle's open packet, or drop it if the bundle measured nothing, and move on. */
MINSIZE void finish_window(ecgcs_encoder *e)
{
    int32_t number;
    for (number = 0; number < ECGCS_CHANNELS; number += BUNDLE) {
        ecgcs_channel *head = e->channels + number;
        if (head->coder.range != CLOSED && !head->unmeasured) close_packet(e, head);
        head->coder.range = CLOSED;
    }
    next_window(e);
    choose_steps(e);
    start_window(e);
}

/* Send every lead's group, and start the next group or window. */
NOINLINE void finish_groups(ecgcs_encoder *e)
{
    int32_t number;
    for (number = 0; number < ECGCS_CHANNELS; number++) {
        ecgcs_channel *c = e->channels + number;
        send_group(e, c - number % BUNDLE, c);
        c->missing = 0;
    }
    if (++e->row == GROUPS)
        finish_window(e);
    else
        e->left = e->length = SHORT_GROUP && e->row == GROUPS - 1 ? SHORT_GROUP : GROUP;
}

/* Return the next frame's position within its group. */
INLINE int32_t place_in_group(const ecgcs_encoder *e)
{
    return (SHORT_GROUP ? e->length : GROUP) - e->left;
}

/* Take the group's i-th sample, which is missing or beyond the ADC's range. */
MINSIZE int32_t take_out_of_range(ecgcs_encoder *e, ecgcs_channel *c, int32_t i, int32_t x)
{
    if (x == ECGCS_MISSING) c->missing |= (uint16_t)(1u << i);
    return take_sample(e, x);
}

INLINE void store_frame(ecgcs_encoder *e, int32_t i, const int32_t *frame)
{
    int32_t number;
    for (number = 0; number < ECGCS_CHANNELS; number++) {
        ecgcs_channel *c = e->channels + number;
        int32_t x = frame[number];
        c->samples[i] = is_in_range(x) ? x - ECGCS_MIDPOINT : take_out_of_range(e, c, i, x);
    }
}

INLINE void push_frame(ecgcs_encoder *e, const int32_t *frame)
{
    store_frame(e, place_in_group(e), frame);
    if (--e->left == 0) finish_groups(e);
}

/* Take a whole group at once, if the frames begin one and all are in range; return whether so. */
INLINE int push_group(ecgcs_encoder *e, const int32_t *frames)
{
    int32_t number, i;
    uint32_t seen = 0;
    if (e->left != GROUP) return 0;
    for (number = 0; number < ECGCS_CHANNELS; number++) {
        UNROLLED
        for (i = 0; i < GROUP; i++) {
            uint32_t x = (uint32_t)frames[i * ECGCS_CHANNELS + number] - ECGCS_MIDPOINT;
            e->channels[number].samples[i] = (int32_t)x;
            seen |= x ^ x << 1; /* a sample that fits has equal top bits */
        }
    }
    if (seen >> ECGCS_ADC_BITS) return 0;
    finish_groups(e);
    return 1;
}

/* Return the next frame's position within the window. */
static int32_t position_of(const ecgcs_encoder *e) { return GROUP * e->row + place_in_group(e); }

/* Send the open packets, and go on with another payload, which may mean other bundles. */
static void resize(ecgcs_encoder *e, int32_t payload)
{
    int32_t number;
    for (number = 0; number < ECGCS_CHANNELS; number++)
        if (e->channels[number].coder.range != CLOSED)
            cut_packet(e, e->channels + number, e->channels + number);
    e->payload = (uint8_t)payload;
    e->bundle = (uint8_t)min32(ECGCS_CHANNELS, payload >> BUNDLE_SHIFT);
}

/* Choose the first steps. The amplitude is not known yet, so err on the fine side; but with many
 * leads that costs too much, and one of them is usually large. */
static void start_run(ecgcs_encoder *e)
{
    int32_t number;
    e->bundle = (uint8_t)min32(ECGCS_CHANNELS, ECGCS_PAYLOAD >> BUNDLE_SHIFT);
    for (number = 0; number < ECGCS_CHANNELS; number++) {
        ecgcs_channel *c = e->channels + number;
        int32_t swing = c->full_swing = full_swings[number];
        c->full_step = full_steps[number];
        start_grid(c, number);
        c->amplitude = ECGCS_CHANNELS > 2 ? 2 * swing : 0;
        c->step = refined(c, c->amplitude ? c->amplitude : 5 * swing >> 3, swing);
    }
    start_window(e);
}
