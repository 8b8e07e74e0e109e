/* ---- The rows of a fixed matrix to packets ---- */

#define ESCAPE 14u
#define END 15u
#define WIDTH_BITS 5u

static void put_optional(ecgcs_channel *c, int present, uint32_t value, uint32_t bits)
{
    put_bits(&c->coder, present ? (UINT32_C(1) << bits) | value : 0u, present ? bits + 1 : 1u);
}

RARE void open_packet(ecgcs_encoder *e, ecgcs_channel *c, int32_t row)
{
    uint32_t number = ECGCS_CHANNELS > 1 ? (uint32_t)(c - e->channels) : 0u;
    uint32_t width = bit_length(c->recent), position_bits = bit_length(ECGCS_WINDOW - 1);
    int32_t hole, full_step = full_steps[number];
    begin(&c->coder, c->packet, e->payload);
    open_run_packet(e, &c->coder, e->window, 0);
    put_bits(&c->coder, number, bit_length(ECGCS_CHANNELS - 1));
    put_optional(c, row != 0, (uint32_t)row, bit_length(ECGCS_ROWS));
    put_optional(c, c->step != full_step, (uint32_t)c->step, bit_length((uint32_t)full_step));
    for (hole = 0; hole < c->hole_count; hole++) {
        put_optional(c, 1, c->holes[hole][0], position_bits);
        put_bits(&c->coder, c->holes[hole][1], position_bits);
    }
    put_bits(&c->coder, 0, 1);
    put_bits(&c->coder, (uint32_t)c->offset, ECGCS_ADC_BITS - ECGCS_SHIFT);
    put_bits(&c->coder, width, WIDTH_BITS);
    c->recent = (UINT32_C(3) << width) >> 2;
}

/* Close the open packet, if there is one, before the window's last row. */
RARE void cut_packet(ecgcs_encoder *e, ecgcs_channel *c)
{
    if (c->coder.range) {
        put_symbol(&c->coder, bounds + END);
        finish(e, &c->coder);
    }
}

USUAL uint32_t context_of(uint32_t recent, uint32_t plain)
{
    return (recent >> (ECGCS_MEMORY - 1 + plain)) + 4 * (plain < 2 ? plain : 2);
}

/* Code any code word; return 0, with no change, if the packet could not end after it. */
RARE int put_any_code(ecgcs_channel *c, uint32_t code)
{
    uint32_t plain = bit_length(c->recent >> (ECGCS_MEMORY + 2));
    uint32_t symbol = code >> plain < ESCAPE ? code >> plain : ESCAPE;
    const uint16_t *bound = bounds + 17 * context_of(c->recent, plain) + symbol;
    if (symbol == ESCAPE) plain = bit_length(code) - 1;
    if (c->coder.room - c->coder.used <= 8) {
        uint32_t bits =
            PRECISION + 1 - bit_length((uint32_t)(WORD_AT(bound + 1) - WORD_AT(bound))) + END_BITS;
        bits += plain + (symbol == ESCAPE ? WIDTH_BITS : 0);
        if (!has_room(&c->coder, bits)) return 0;
    }
    put_symbol(&c->coder, bound);
    if (symbol == ESCAPE) put_bits(&c->coder, plain, WIDTH_BITS);
    if (plain) put_bits(&c->coder, code, plain);
    if (code > UINT32_C(1) << 23) code = UINT32_C(1) << 23;
    c->recent += code - (c->recent >> ECGCS_MEMORY);
    return 1;
}

/* The same, for a packet that is known to have room, with short cuts for all but escapes. */
RARE void put_wide_code(ecgcs_channel *c, uint32_t code)
{
    uint32_t recent = c->recent, plain = bit_length(recent >> (ECGCS_MEMORY + 2));
    if (code >> plain >= ESCAPE || plain > RAW_PIECE) {
        put_any_code(c, code);
        return;
    }
    c->recent = recent + code - (recent >> ECGCS_MEMORY);
    put_symbol(&c->coder, bounds + 17 * context_of(recent, plain) + (code >> plain));
    narrow(&c->coder, (c->coder.range >> plain) * (code & ((UINT32_C(1) << plain) - 1)),
           c->coder.range >> plain);
}

USUAL void put_code(ecgcs_channel *c, uint32_t code)
{
    uint32_t recent = c->recent, context = recent >> (ECGCS_MEMORY - 1);
    if ((context | code) >= 8) {
        put_wide_code(c, code);
        return;
    }
    c->recent = recent + code - (recent >> ECGCS_MEMORY);
    put_symbol(&c->coder, bounds + 17 * context + code);
}

/* Quantise and code a measurement; return 0, with no change, if the open packet is full.
 * `quick` promises that it has room, and that a block is as long as the one before. */
USUAL int append_row(ecgcs_channel *c, int32_t y, int32_t length, int quick)
{
    int32_t step = c->step, trend = 0, level = 0, rise = 0, error, q;
    uint32_t code;
    if (ECGCS_MATRIX == BLOCK) {
        trend = c->trend;
        level = c->previous;
        if (!quick && length != c->previous_length)
            level += (length - c->previous_length) * (level / c->previous_length);
        if ((uint32_t)(trend + 4 * step) > 8 * (uint32_t)step) rise = trend - (trend >> 2);
    }
    error = y - level - rise;
    q = (magnitude(error) + (ECGCS_MATRIX == BLOCK ? (7 * step) >> 4 : step >> 1)) / step;
    code = 2 * (uint32_t)q;
    if (q) {
        code -= (uint32_t)(error ^ -trend) >> 31; /* odd code words go the way of the slope */
        rise += (error < 0 ? -q : q) * step;
    }
    if (!quick && !put_any_code(c, code)) return 0;
    if (ECGCS_MATRIX == BLOCK) {
        c->previous = level + rise;
        c->trend = rise;
        if (!quick) c->previous_length = length;
    }
    if (ECGCS_RATIO && q > 1) {
        y = magnitude(ECGCS_MATRIX == BLOCK ? y - c->offset * length : y);
        if (y > c->peak) c->peak = y;
    }
    if (quick) put_code(c, code);
    return 1;
}

/* In the smallest packets of format 2 an extreme row may not fit, and is then lost. */
RARE void send_row(ecgcs_encoder *e, ecgcs_channel *c, int32_t row, int32_t y, int32_t length)
{
    int opened;
    for (opened = 0; !(c->coder.range && append_row(c, y, length, 0)); opened++) {
        if (opened) c->coder.range = c->recent = 0;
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
