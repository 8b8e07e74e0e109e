/* ---- The measurements of a fixed matrix to packets ----
 *
 * Each measurement is quantised to a code word: 0, then 1 and 2 for one step either way, and so on.
 * The sum of a block is first predicted from the blocks before it. The code word's high bits are a
 * symbol, and its low bits are sent plain. `recent`, a running sum over about 2^ECGCS_MEMORY code
 * words, chooses how many bits are plain, and the symbol's context.
 */

#define ESCAPE 14u      /* the symbol for a larger code word, which then states its own width */
#define END 15u         /* the symbol that ends a packet before the window's last row */
#define CONTEXT_SIZE 17 /* the bounds of one context's 16 symbols */
#define WIDTH_BITS 5u
#define MAX_RECENT_CODE (UINT32_C(1) << 23) /* the most that one code word adds to `recent` */
#define SMALL_CODES 8 /* code words and contexts below this have no plain bits and no escape */
/* The step shrinks with a small signal, to keep its peak at this many steps; 0 for a fixed step. */
#define PEAK_STEPS ECGCS_RATIO

/* Write a 1 bit and the value, or only a 0 bit. */
static void put_optional(ecgcs_channel *c, int present, uint32_t value, uint32_t bits)
{
    put_bits(&c->coder, present ? (UINT32_C(1) << bits) | value : 0u, present ? bits + 1 : 1u);
}

/* Write the header of a packet whose first measurement is `row`. */
NOINLINE void open_packet(ecgcs_encoder *e, ecgcs_channel *c, int32_t row)
{
    uint32_t number = ECGCS_CHANNELS > 1 ? (uint32_t)(c - e->channels) : 0u;
    uint32_t width = bit_length(c->recent), position_bits = bit_length(ECGCS_WINDOW - 1);
    int32_t span, full_step = full_steps[number];
    begin(&c->coder, c->packet, e->payload);
    open_run_packet(e, &c->coder, e->window, MEASUREMENTS);
    put_bits(&c->coder, number, bit_length(ECGCS_CHANNELS - 1));
    put_optional(c, row != 0, (uint32_t)row, bit_length(ECGCS_ROWS));
    put_optional(c, c->step != full_step, (uint32_t)c->step, bit_length((uint32_t)full_step));
    for (span = 0; span < c->span_count; span++) {
        put_optional(c, 1, c->spans[span][0], position_bits);
        put_bits(&c->coder, c->spans[span][1], position_bits);
    }
    put_bits(&c->coder, 0, 1); /* no more spans */
    put_bits(&c->coder, (uint32_t)c->offset, ECGCS_ADC_BITS - ECGCS_SHIFT);
    put_bits(&c->coder, width, WIDTH_BITS);
    c->recent = (UINT32_C(3) << width) >> 2; /* the decoder knows only its width */
}

/* Close the open packet, if there is one, before the window's last row. */
NOINLINE void cut_packet(ecgcs_encoder *e, ecgcs_channel *c)
{
    if (c->coder.range != CLOSED) {
        put_symbol(&c->coder, bounds + END); /* the same in every context */
        finish(e, &c->coder);
    }
}

/* Return the next symbol's context, given the number of `plain` bits that will follow it. */
INLINE uint32_t context_of(uint32_t recent, uint32_t plain)
{
    return (recent >> (ECGCS_MEMORY - 1 + plain)) + 4 * (plain < 2 ? plain : 2);
}

/* Code any code word; return 0, with no change, if the packet could not end after it. */
NOINLINE int put_any_code(ecgcs_channel *c, uint32_t code)
{
    uint32_t plain = bit_length(c->recent >> (ECGCS_MEMORY + 2));
    uint32_t symbol = code >> plain < ESCAPE ? code >> plain : ESCAPE;
    const uint16_t *bound = bounds + CONTEXT_SIZE * context_of(c->recent, plain) + symbol;
    if (symbol == ESCAPE) plain = bit_length(code) - 1;
    if (c->coder.room - c->coder.used <= AMPLE_BYTES) {
        uint32_t bits =
            PRECISION + 1 - bit_length((uint32_t)(WORD_AT(bound + 1) - WORD_AT(bound))) + END_BITS;
        bits += plain + (symbol == ESCAPE ? WIDTH_BITS : 0);
        if (!has_room(&c->coder, bits)) return 0;
    }
    put_symbol(&c->coder, bound);
    if (symbol == ESCAPE) put_bits(&c->coder, plain, WIDTH_BITS);
    if (plain) put_bits(&c->coder, code, plain);
    if (code > MAX_RECENT_CODE) code = MAX_RECENT_CODE;
    c->recent += code - (c->recent >> ECGCS_MEMORY);
    return 1;
}

/* The same, for a packet that is known to have room, with short cuts for all but escapes. */
NOINLINE void put_wide_code(ecgcs_channel *c, uint32_t code)
{
    uint32_t recent = c->recent, plain = bit_length(recent >> (ECGCS_MEMORY + 2));
    if (code >> plain >= ESCAPE || plain > RAW_PIECE) {
        put_any_code(c, code);
        return;
    }
    c->recent = recent + code - (recent >> ECGCS_MEMORY);
    put_symbol(&c->coder, bounds + CONTEXT_SIZE * context_of(recent, plain) + (code >> plain));
    narrow(&c->coder, (c->coder.range >> plain) * (code & ((UINT32_C(1) << plain) - 1)),
           c->coder.range >> plain);
}

/* The same again, with a short cut for the commonest case: a small code word after small ones. */
INLINE void put_code(ecgcs_channel *c, uint32_t code)
{
    uint32_t recent = c->recent, context = recent >> (ECGCS_MEMORY - 1);
    if ((context | code) >= SMALL_CODES) {
        put_wide_code(c, code);
        return;
    }
    c->recent = recent + code - (recent >> ECGCS_MEMORY);
    put_symbol(&c->coder, bounds + CONTEXT_SIZE * context + code);
}

/* Quantise and code a measurement; return 0, with no change, if the open packet is full.
 * With `quick`, the caller knows that it has room, and that the block is as long as the last. */
INLINE int append_row(ecgcs_channel *c, int32_t y, int32_t length, int quick)
{
    int32_t step = c->step, trend = 0, level = 0, change = 0, error, q;
    uint32_t code;
    if (ECGCS_MATRIX == BLOCK) {
        trend = c->trend;
        level = c->previous;
        if (!quick && length != c->previous_length)
            level += (length - c->previous_length) * (level / c->previous_length);
        /* A slope of over four steps is expected to go on; a smaller one is taken for noise. */
        if ((uint32_t)(trend + 4 * step) > 8 * (uint32_t)step) change = trend - (trend >> 2);
    }
    error = y - level - change;
    /* A block's error is mostly near zero, where rounding down saves more than it costs. */
    q = (abs32(error) + (ECGCS_MATRIX == BLOCK ? (7 * step) >> 4 : step >> 1)) / step;
    code = 2 * (uint32_t)q;
    if (q) {
        /* Odd code words go the way of the slope, which makes them the likelier ones. */
        code -= (uint32_t)(error ^ -trend) >> 31;
        change += (error < 0 ? -q : q) * step;
    }
    if (!quick && !put_any_code(c, code)) return 0;
    if (ECGCS_MATRIX == BLOCK) {
        c->previous = level + change;
        c->trend = change;
        if (!quick) c->previous_length = length;
    }
    if (PEAK_STEPS && q > 1) { /* enough to catch every beat, at a fraction of the cost */
        y = abs32(ECGCS_MATRIX == BLOCK ? y - c->offset * length : y);
        if (y > c->peak) c->peak = y;
    }
    if (quick) put_code(c, code);
    return 1;
}

/* Send one measurement, in a new packet if need be. If it does not fit an empty packet, try once
 * more with `recent` at 0. In the smallest packets of format 2 even that may fail, and the
 * measurement is lost. */
NOINLINE void send_row(ecgcs_encoder *e, ecgcs_channel *c, int32_t row, int32_t y, int32_t length)
{
    int opened;
    for (opened = 0; !(c->coder.range != CLOSED && append_row(c, y, length, 0)); opened++) {
        if (opened) c->coder.range = c->recent = 0; /* discard the empty packet */
        if (opened == 2) return;
        cut_packet(e, c);
        if (ECGCS_MATRIX == BLOCK) {
            c->offset = y / length;
            c->previous = c->offset * length;
            c->previous_length = length;
            c->trend = 0;
        }
        open_packet(e, c, row);
    }
}
