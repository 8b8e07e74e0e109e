/* ---- Samples to the packets of the adaptive matrix; groups.py explains it ---- */

#define GROUPS ((WINDOW + 15) / 16)
#define LEAD_BITS bit_length(ECGCS_CHANNELS - 1)
#define HARM 8

USUAL int32_t leads_in(const ecgcs_encoder *e, const ecgcs_channel *head)
{
    return least(BUNDLE, ECGCS_CHANNELS - NUMBER_OF(head));
}

USUAL int32_t bits_used(const ecgcs_coder *c)
{
    return (int32_t)(8 * c->used + 29 - bit_length(c->range));
}

/* Start a packet, unless the bundle has used up its bytes for this window. */
COLD int open_packet(ecgcs_encoder *e, ecgcs_channel *head, uint32_t plain)
{
    int32_t size = e->payload;
#if ECGCS_LEAD_BYTES
    int32_t i, left = -1; /* a file's length byte counts too */
    for (i = 0; i < leads_in(e, head); i++) left += head[i].bytes_left;
    size = least(size, left);
    if (size < 20) return 0;
#endif
    begin(&head->coder, e->packets + NUMBER_OF(head) / BUNDLE * e->payload, (uint32_t)size);
    open_run_packet(e, &head->coder, e->window, 0);
    put_bits(&head->coder, plain, 1);
    return 1;
}

COLD void close_packet(ecgcs_encoder *e, ecgcs_channel *head)
{
    int32_t i;
    finish(e, &head->coder);
#if ECGCS_LEAD_BYTES
    head->bytes_left -= (int32_t)head->coder.used + 3;
#endif
    for (i = 0; i < leads_in(e, head); i++) head[i].silent = 0;
}

COLD void cut_packet(ecgcs_encoder *e, ecgcs_channel *head, const ecgcs_channel *next)
{
    put_plain_symbol(&head->coder, MEAN_CONTEXT(next->context) + END);
    close_packet(e, head);
}

COLD int open_trees(ecgcs_encoder *e, ecgcs_channel *head, const ecgcs_channel *c)
{
    int32_t i, first = NUMBER_OF(head), count = leads_in(e, head);
    uint32_t later = e->row > 0 || c > head;
    if (!open_packet(e, head, 0)) return 0;
    put_bits(&head->coder, (uint32_t)(first << LEAD_BITS | (count - 1)) << 1 | later,
             2 * LEAD_BITS + 1);
    if (later)
        put_bits(&head->coder, (uint32_t)(e->row << LEAD_BITS | NUMBER_OF(c)),
                 bit_length(GROUPS - 1) + LEAD_BITS);
    for (i = 0; i < count; i++) {
        head[i].context = FRESH;
        head[i].is_fresh = 1;
        head[i].sent_step = full_steps[first + i];
#if GUIDED
        head[i].has_news = 0;
        set_limb_weights(head[i].weights, first + i);
        refit(head + i, first + i, 1);
#endif
    }
    return 1;
}

/* Send a group that no packet can hold as bare samples, less some low bits. */
COLD void send_plain(ecgcs_encoder *e, ecgcs_channel *head, ecgcs_channel *c)
{
    ecgcs_coder *coder = &head->coder;
    int32_t *x = c->samples, at;
    uint32_t shift = bit_length((uint32_t)c->step >> 5), missing = c->mask;
    for (at = 0; at < 16; at++) x[at] >>= shift;
    for (at = 0; at < e->length; at++) {
        int32_t stop, room, width = 0;
        uint32_t hole = missing >> at & 1;
        if (!open_packet(e, head, 1)) return;
        put_bits(coder,
                 (uint32_t)((NUMBER_OF(c) << bit_length(WINDOW - 1)) + 16 * e->row + at) << 5 |
                     shift,
                 LEAD_BITS + bit_length(WINDOW - 1) + 5);
        put_bits(coder, hole ? 0 : (uint32_t)x[at], ECGCS_ADC_BITS - shift);
        room = 8 * (int32_t)coder->room - bits_used(coder) - 9;
        for (stop = at + 1; stop < e->length && (missing >> stop & 1) == hole; stop++) {
            int32_t wider =
                hole ? 0
                     : most(width,
                            (int32_t)bit_length((uint32_t)magnitude(x[stop] - x[stop - 1])) + 1);
            if (wider * (stop - at) > room) break;
            width = wider;
        }
        put_bits(coder, (uint32_t)((stop - at - 1) << 5 | (hole ? 31 : width)), 9);
        for (; at + 1 < stop; at++) put_bits(coder, (uint32_t)(x[at + 1] - x[at]), (uint32_t)width);
#if ECGCS_LEAD_BYTES
        c->bits_left -= 8 * ((int32_t)coder->used + 4);
#endif
        close_packet(e, head);
    }
}

/* Send the lead's last samples, which end a group or the window. They go into the open packet on
 * trial: if they do not fit, they are taken back and start the next one. */
USUAL void send_group(ecgcs_encoder *e, ecgcs_channel *head, ecgcs_channel *c)
{
    ecgcs_coder *coder = &head->coder;
    const int32_t number = NUMBER_OF(c);
    uint32_t missing = (c->mask | (WINDOW % 16 ? UINT32_MAX << e->length : 0)) & 0xFFFF;
    int first = 0, retrying = 0, guided = 0, measured = missing != 0xFFFF;
    tree t;
    if (missing && measured) fill_holes(c->samples, missing);
#if GUIDED
    if ((e->row & 7) == 7) refit(c, number, 5);
#endif
    for (;;) {
        uint32_t low, range, used;
        uint8_t *at, last;
        const uint16_t *context;
        int too_dear = 0;
        if (!coder->range) {
            first = 1;
            if (!open_trees(e, head, c)) {
                c->silent = 0; /* measured, but lost to the cap */
                return;
            }
        }
        context = MEAN_CONTEXT(c->context);
        low = coder->low;
        range = coder->range;
        used = coder->used;
        at = bytes_of(coder) + used - 1;
        last = *at;
        if (measured) {
#if GUIDED
            guided = ask_guides(head, c, number, &t);
#endif
            quantise(c, &t);
#if GUIDED
            if (t.harm > HARM * c->step >> 4) { /* as when a guide has fallen off */
                c->wanted[0] = c->wanted[1] = 0;
                c->fit[3] = c->fit[4] = 0;
                continue;
            }
#endif
            put_group(coder, c, number, &t, context);
        } else {
            put_plain_symbol(coder, context + ABSENT);
        }
#if ECGCS_LEAD_BYTES
        {
            int32_t bits = bits_used(coder) - (int32_t)(8 * used + 29 - bit_length(range));
            too_dear = measured && c->step < LARGEST_STEP &&
                       bits > allowance(c, e->payload, GROUPS - e->row, retrying);
            if (!too_dear && has_room(coder, END_BITS)) c->bits_left -= bits;
        }
#endif
        if (!too_dear && has_room(coder, END_BITS)) break;
        coder->low = low;
        coder->range = range;
        coder->used = used;
        if (*at != last) /* at most one carry can have reached the bytes written before */
            while ((*at--)-- == 0) {
            }
        if (too_dear) {
            c->step = least(LARGEST_STEP, c->step + (c->step >> 1));
            retrying = 1;
        } else if (first) {
            coder->range = 0;
            send_plain(e, head, c);
            return;
        } else {
            cut_packet(e, head, c);
#if ECGCS_LEAD_BYTES
            c->bits_left -= PACKET_BITS;
#endif
        }
    }
#if ECGCS_LEAD_BYTES
    c->pressed |= (uint8_t)retrying;
#endif
    if (measured) {
#if GUIDED
        share_news(head, c, number, &t, guided);
#endif
        commit(c, number, &t);
        head->silent = 0;
    } else {
        c->context = AFTER_ABSENT;
        c->is_fresh = 1;
#if GUIDED
        c->has_news = 0;
#endif
    }
    (void)retrying, (void)guided;
}

static void start_window(ecgcs_encoder *e)
{
    int32_t number;
    e->row = 0;
    e->left = e->length = 16;
    for (number = 0; number < ECGCS_CHANNELS; number++) {
        ecgcs_channel *c = e->channels + number;
        c->peak = -FAR;
        c->trough = FAR;
        c->silent = 1;
        c->is_large = 0;
#if ECGCS_LEAD_BYTES
        c->start_step = c->step;
        c->pressed = 0;
        c->bits_left = 8 * ECGCS_LEAD_BYTES - PACKET_BITS / BUNDLE;
        c->bytes_left = ECGCS_LEAD_BYTES;
#endif
#if GUIDED
        if (IS_DERIVED(number)) set_limb_weights(c->wanted, number);
#endif
    }
}

COLD void finish_window(ecgcs_encoder *e)
{
    int32_t number;
    for (number = 0; number < ECGCS_CHANNELS; number += BUNDLE) {
        ecgcs_channel *head = e->channels + number;
        if (head->coder.range && !head->silent) close_packet(e, head);
        head->coder.range = 0;
    }
    next_window(e);
    choose_steps(e);
    start_window(e);
}

/* `row` counts the window's groups, and `left` the frames that the one in hand still lacks. */
RARE void finish_groups(ecgcs_encoder *e)
{
    int32_t number;
    for (number = 0; number < ECGCS_CHANNELS; number++) {
        ecgcs_channel *c = e->channels + number;
        send_group(e, c - number % BUNDLE, c);
        c->mask = 0;
    }
    if (++e->row == GROUPS)
        finish_window(e);
    else
        e->left = e->length = WINDOW % 16 && e->row == GROUPS - 1 ? WINDOW % 16 : 16;
}

USUAL int32_t place_in_group(const ecgcs_encoder *e)
{
    return (WINDOW % 16 ? e->length : 16) - e->left;
}

COLD int32_t take_unusual(ecgcs_encoder *e, ecgcs_channel *c, int32_t i, int32_t x)
{
    if (x == ECGCS_MISSING) c->mask |= (uint16_t)(1u << i);
    return take_sample(e, x);
}

USUAL void store_frame(ecgcs_encoder *e, int32_t i, const int32_t *frame)
{
    int32_t number;
    for (number = 0; number < ECGCS_CHANNELS; number++) {
        ecgcs_channel *c = e->channels + number;
        int32_t x = frame[number];
        c->samples[i] = is_usual(x) ? x - ECGCS_MIDPOINT : take_unusual(e, c, i, x);
    }
}

USUAL void push_frame(ecgcs_encoder *e, const int32_t *frame)
{
    store_frame(e, place_in_group(e), frame);
    if (--e->left == 0) finish_groups(e);
}

/* Take a whole group at once, if the frames begin one and none is unusual; return whether so. */
USUAL int push_group(ecgcs_encoder *e, const int32_t *frames)
{
    int32_t number, i;
    uint32_t seen = 0;
    if (e->left != 16) return 0;
    for (number = 0; number < ECGCS_CHANNELS; number++) {
        UNROLLED
        for (i = 0; i < 16; i++) {
            uint32_t x = (uint32_t)frames[i * ECGCS_CHANNELS + number] - ECGCS_MIDPOINT;
            e->channels[number].samples[i] = (int32_t)x;
            seen |= x ^ x << 1; /* a sample that fits has equal top bits */
        }
    }
    if (seen >> ECGCS_ADC_BITS) return 0;
    finish_groups(e);
    return 1;
}

static int32_t position_of(const ecgcs_encoder *e) { return 16 * e->row + place_in_group(e); }

static void resize(ecgcs_encoder *e, int32_t payload)
{
    int32_t number;
    for (number = 0; number < ECGCS_CHANNELS; number++)
        if (e->channels[number].coder.range)
            cut_packet(e, e->channels + number, e->channels + number);
    e->payload = (uint8_t)payload;
    e->bundle = (uint8_t)least(ECGCS_CHANNELS, payload >> 4);
}

static void start_run(ecgcs_encoder *e)
{
    int32_t number;
    e->bundle = (uint8_t)least(ECGCS_CHANNELS, ECGCS_PAYLOAD >> 4);
    for (number = 0; number < ECGCS_CHANNELS; number++) {
        ecgcs_channel *c = e->channels + number;
        int32_t swing = c->full_swing = full_swings[number];
        c->full_step = full_steps[number];
        c->level = ECGCS_CHANNELS > 2 ? 2 * swing : 0;
        c->step = refined(c, c->level ? c->level : 5 * swing >> 3, swing);
    }
    start_window(e);
}
