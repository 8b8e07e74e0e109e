/* See ecgcs.h for the design, and docs/format.md in ecgcs for the stream. MIT licence. */
#include "ecgcs.h"

#define BLOCK 0
#define SPARSE 1
#define BERNOULLI 2
#define GAUSSIAN 3
#define DCT 4

#define VERSION 1u
#define END_PART 254u
#define RANGE_TOP (UINT32_C(1) << 28)
#define RANGE_BOTTOM (UINT32_C(1) << 20)
#define RAW_PIECE 12u
#define PRECISION 10u
#define ESCAPE 14u
#define END 15u
#define END_BITS 7u
#define WIDTH_BITS 5u
#define ROOM (ECGCS_PAYLOAD - 2u)
#define QUICK (ECGCS_STREAMING && ECGCS_CHANNELS == 1)
#define LIMIT (INT32_C(1) << (ECGCS_ADC_BITS - 1))

/* The usual path through a sample or a row stays free of calls; the rare ones stay out of it. */
#ifdef __GNUC__
#define USUAL static inline __attribute__((always_inline))
#define RARE static __attribute__((noinline))
#else
#define USUAL static inline
#define RARE static
#endif

static const uint8_t description[] = ECGCS_DESCRIPTION;
static const int32_t full_steps[ECGCS_CHANNELS] = ECGCS_STEPS;
static const uint16_t bounds[16 * 17] = ECGCS_BOUNDS;
#if ECGCS_MATRIX >= GAUSSIAN
static const int8_t table[] = ECGCS_TABLE;
#endif

USUAL int32_t magnitude(int32_t value) { return value < 0 ? -value : value; }

USUAL uint32_t bit_length(uint32_t value)
{
#if defined(__GNUC__) && __SIZEOF_INT__ == 4
    return value ? 32u - (uint32_t)__builtin_clz(value) : 0u;
#else
    uint32_t bits = 0;
    for (; value; value >>= 1) bits++;
    return bits;
#endif
}

/* ---- The range coder ---- */

/* Write the bytes that are settled. A carry waits in `low` until now, and stays below 2^29. */
RARE void write_bytes(ecgcs_channel *c)
{
    uint32_t low = c->low, range = c->range, used = c->used;
    if (low >= RANGE_TOP) {
        uint8_t *at = c->packet + used;
        while (++*--at == 0) {}
    }
    do {
        c->packet[used++] = (uint8_t)(low >> 20);
        low = (low & (RANGE_BOTTOM - 1)) << 8;
        range <<= 8;
    } while (range <= RANGE_BOTTOM);
    c->low = low;
    c->range = range;
    c->used = used;
}

/* Keep `size` of the range, after `skip`. */
USUAL void narrow(ecgcs_channel *c, uint32_t skip, uint32_t size)
{
    c->low += skip;
    c->range = size;
    if (size <= RANGE_BOTTOM) write_bytes(c);
}

RARE void put_bits(ecgcs_channel *c, uint32_t value, uint32_t bits)
{
    while (bits) {
        uint32_t piece = bits < RAW_PIECE ? bits : RAW_PIECE;
        uint32_t size = c->range >> piece;
        bits -= piece;
        narrow(c, size * ((value >> bits) & ((UINT32_C(1) << piece) - 1)), size);
    }
}

USUAL void put_symbol(ecgcs_channel *c, const uint16_t *bound)
{
    uint32_t unit = c->range >> PRECISION;
    narrow(c, unit * bound[0], unit * (uint32_t)(bound[1] - bound[0]));
}

static void begin(ecgcs_channel *c)
{
    c->used = c->low = 0;
    c->range = RANGE_TOP;
}

RARE void finish(ecgcs_encoder *e, ecgcs_channel *c)
{
    uint32_t crc = 0xFFFF, i;
    /* One more byte always lands in the range; the decoder reads zeros after it. */
    if (c->range != RANGE_TOP || c->low) narrow(c, (0u - c->low) & (RANGE_BOTTOM - 1), RANGE_BOTTOM);
    for (i = 0; i < c->used; i++) {
        uint32_t x = ((crc >> 8) ^ c->packet[i]) & 0xFF;
        x ^= x >> 4;
        crc = (crc << 8) ^ (x << 12) ^ (x << 5) ^ x;
    }
    c->packet[i] = (uint8_t)(crc >> 8);
    c->packet[i + 1] = (uint8_t)crc;
    c->range = 0;
    if (!e->ended) e->send(e->user, c->packet, (size_t)i + 2);
}

/* ---- Packets ---- */

RARE void open_control(ecgcs_encoder *e, uint32_t window, uint32_t part)
{
    begin(e->channels);
    put_bits(e->channels, 0x80u | e->stream_id, 8);
    put_bits(e->channels, (VERSION << 8) | (e->stream_id >> 7), 16);
    put_bits(e->channels, window, 32);
    put_bits(e->channels, part, 8);
}

RARE void send_description(ecgcs_encoder *e)
{
    uint32_t at = 0, part = 0;
    while (at < sizeof description) {
        open_control(e, e->window, part++);
        while (at < sizeof description && e->channels->used < ROOM)
            put_bits(e->channels, description[at++], 8);
        finish(e, e->channels);
    }
}

static void put_optional(ecgcs_channel *c, int present, uint32_t value, uint32_t bits)
{
    put_bits(c, present ? (UINT32_C(1) << bits) | value : 0u, present ? bits + 1 : 1u);
}

RARE void open_packet(ecgcs_encoder *e, ecgcs_channel *c, int32_t row)
{
    uint32_t number = ECGCS_CHANNELS > 1 ? (uint32_t)(c - e->channels) : 0u;
    uint32_t width = bit_length(c->recent), position_bits = bit_length(ECGCS_WINDOW - 1);
    int32_t hole, full_step = full_steps[number];
    begin(c);
    put_bits(c, ((e->stream_id & 0x7F) << 16) | (e->window & 0xFFFF), 24);
    put_bits(c, number, bit_length(ECGCS_CHANNELS - 1));
    put_optional(c, row != 0, (uint32_t)row, bit_length(ECGCS_ROWS));
    put_optional(c, c->step != full_step, (uint32_t)c->step, bit_length((uint32_t)full_step));
    for (hole = 0; hole < c->hole_count; hole++) {
        put_optional(c, 1, c->holes[hole][0], position_bits);
        put_bits(c, c->holes[hole][1], position_bits);
    }
    put_bits(c, 0, 1);
    put_bits(c, (uint32_t)c->offset, ECGCS_ADC_BITS - ECGCS_SHIFT);
    put_bits(c, width, WIDTH_BITS);
    c->recent = (UINT32_C(3) << width) >> 2;
}

/* Close the open packet, if there is one, before the window's last row. */
RARE void cut_packet(ecgcs_encoder *e, ecgcs_channel *c)
{
    if (c->range) {
        put_symbol(c, bounds + END);
        finish(e, c);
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
    if (ROOM - c->used <= 8) {
        uint32_t bits = PRECISION + 1 - bit_length((uint32_t)(bound[1] - bound[0])) + END_BITS;
        bits += plain + (symbol == ESCAPE ? WIDTH_BITS : 0);
        if (bits + 30 - bit_length(c->range) >= 8 * (ROOM - c->used)) return 0;
    }
    put_symbol(c, bound);
    if (symbol == ESCAPE) put_bits(c, plain, WIDTH_BITS);
    if (plain) put_bits(c, code, plain);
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
    put_symbol(c, bounds + 17 * context_of(recent, plain) + (code >> plain));
    narrow(c, (c->range >> plain) * (code & ((UINT32_C(1) << plain) - 1)), c->range >> plain);
}

USUAL void put_code(ecgcs_channel *c, uint32_t code)
{
    uint32_t recent = c->recent, context = recent >> (ECGCS_MEMORY - 1);
    if ((context | code) >= 8) {
        put_wide_code(c, code);
        return;
    }
    c->recent = recent + code - (recent >> ECGCS_MEMORY);
    put_symbol(c, bounds + 17 * context + code);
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

RARE void send_row(ecgcs_encoder *e, ecgcs_channel *c, int32_t row, int32_t y, int32_t length)
{
    while (!(c->range && append_row(c, y, length, 0))) {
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

/* ---- Windows ---- */

USUAL int32_t block_start(int32_t row) { return (int32_t)((uint32_t)row * ECGCS_WINDOW / ECGCS_ROWS); }

/* `left` counts down to the end of the block, or for the other matrices of the window. */
static void start_window(ecgcs_encoder *e)
{
    e->row = 0;
    e->left = e->length = e->row_end = ECGCS_MATRIX == BLOCK ? block_start(1) : ECGCS_WINDOW;
    e->random = ECGCS_SEED_STATE;
    if (e->window == 2 || e->window % ECGCS_REPEAT == 0) send_description(e);
}

static void revoke_quick(ecgcs_encoder *e)
{
    e->row -= e->quick;
    e->row_end -= e->quick * e->length;
    e->quick = 0;
}

#if !ECGCS_STREAMING
static void send_sums(ecgcs_encoder *e, ecgcs_channel *c)
{
    int empty = c->hole_count && c->holes[0][1] - c->holes[0][0] == ECGCS_WINDOW - 1;
    int32_t i, row = 0;
    for (i = 0; i < ECGCS_ROWS; i++) {
        int32_t length = ECGCS_MATRIX == BLOCK ? block_start(row + 1) - block_start(row) : 1;
        if (!empty) send_row(e, c, row, c->sums[row], length);
        c->sums[row] = 0;
        row = row + ECGCS_SPREAD < ECGCS_ROWS ? row + ECGCS_SPREAD : row % ECGCS_SPREAD + 1;
    }
    if (!empty) c->hole_count = 0;
}
#endif

RARE void finish_window(ecgcs_encoder *e)
{
    int32_t number;
    for (number = 0; number < ECGCS_CHANNELS; number++) {
        ecgcs_channel *c = e->channels + number;
#if !ECGCS_STREAMING
        send_sums(e, c);
#endif
        if (c->range) finish(e, c);
        if (c->hole_count) {
            open_packet(e, c, ECGCS_ROWS);
            finish(e, c);
            c->hole_count = 0;
        }
        if (ECGCS_MATRIX != BLOCK) {
            c->offset += c->sum / (((ECGCS_WINDOW - 1) >> ECGCS_MEAN_SHIFT) + 1);
            c->sum = 0;
        }
#if ECGCS_RATIO
        {
            int32_t full = full_steps[number], finest = full >> 4 ? full >> 4 : 1;
            c->level -= c->level >> 3;
            if (c->level < c->peak) c->level = c->peak;
            c->step = c->level / ECGCS_RATIO;
            c->step = c->step > full ? full : c->step < finest ? finest : c->step;
            c->peak = 0;
        }
#endif
    }
    e->window = (e->window + 1) & ((UINT32_C(1) << 30) - 1);
    start_window(e);
}

/* Take a sample that is missing or beyond the ADC's range; return whether it was measured. */
static int take_unusual(ecgcs_encoder *e, ecgcs_channel *c, int32_t x)
{
    int32_t position = e->row_end - e->left, count = c->hole_count;
    if (x != ECGCS_MISSING) {
        c->last = (x < 0 ? -LIMIT : LIMIT - 1) >> ECGCS_SHIFT;
        return 1;
    }
    if (!count || (c->holes[count - 1][1] != position - 1 && count < ECGCS_MAX_HOLES))
        c->holes[c->hole_count++][0] = (uint16_t)position;
    c->holes[c->hole_count - 1][1] = (uint16_t)position;
    return 0;
}

USUAL int is_usual(int32_t x) { return (uint32_t)x + (uint32_t)LIMIT < 2 * (uint32_t)LIMIT; }

USUAL int take(ecgcs_encoder *e, ecgcs_channel *c, int32_t x)
{
    if (!is_usual(x)) return take_unusual(e, c, x);
    c->last = x >> ECGCS_SHIFT;
    return 1;
}

#if ECGCS_MATRIX == BLOCK

/* Send or keep a block. The nearest sample stands in for missing ones. */
static void finish_block(ecgcs_encoder *e, ecgcs_channel *c)
{
    int32_t y = c->sum + c->absent * c->last;
#if ECGCS_STREAMING
    /* A hole must travel in the same packet as the measurement that it touches. */
    if (c->hole_count) cut_packet(e, c);
    if (c->absent < e->length) {
        send_row(e, c, e->row, y, e->length);
        c->hole_count = 0;
    }
#else
    c->sums[e->row] = y;
#endif
    c->sum = c->absent = 0;
}

/* Promise the next blocks to the quick path, if nothing but coding can happen in them. `row`
 * and `row_end` move on as if those blocks were done. */
static void grant_quick(ecgcs_encoder *e)
{
    const ecgcs_channel *c = e->channels;
    int32_t count = ((int32_t)ROOM - 9 - (int32_t)c->used) / 6; /* no code word is longer */
    if (!c->range || c->hole_count || c->previous_length != e->length || count <= 0) return;
    if (count > ECGCS_ROWS - 1 - e->row) count = ECGCS_ROWS - 1 - e->row;
    while (block_start(e->row + 1 + count) != e->row_end + count * e->length) count >>= 1;
    e->quick = count;
    e->row += count;
    e->row_end += count * e->length;
}

RARE void finish_blocks(ecgcs_encoder *e)
{
    int32_t number, end;
    for (number = 0; number < ECGCS_CHANNELS; number++) finish_block(e, e->channels + number);
    if (e->row_end == ECGCS_WINDOW) {
        finish_window(e);
        return;
    }
    end = block_start(++e->row + 1);
    e->left = e->length = end - e->row_end;
    e->row_end = end;
    if (QUICK) grant_quick(e);
}

RARE void finish_quickly(ecgcs_encoder *e, int32_t y)
{
    if (!e->quick) {
        finish_blocks(e);
        return;
    }
    e->quick--;
    e->left = e->length;
    e->channels->sum = 0;
    append_row(e->channels, y, e->length, 1);
}

RARE void push_any(ecgcs_encoder *e, const int32_t *frame)
{
    int32_t number;
    revoke_quick(e);
    for (number = 0; number < ECGCS_CHANNELS; number++) {
        ecgcs_channel *c = e->channels + number;
        if (take(e, c, frame[number]))
            c->sum += c->last;
        else
            c->absent++;
    }
    if (--e->left == 0) finish_blocks(e);
}

void ecgcs_push(ecgcs_encoder *e, const int32_t *frame)
{
    if (!QUICK || !is_usual(*frame)) {
        push_any(e, frame);
        return;
    }
    e->channels->sum += e->channels->last = *frame >> ECGCS_SHIFT;
    if (--e->left == 0) finish_quickly(e, e->channels->sum);
}

#else

#if ECGCS_MATRIX == SPARSE || ECGCS_MATRIX == BERNOULLI
USUAL uint32_t advance(uint32_t state) { return 32730 * (state & 0x7FFF) + (state >> 15); }
#endif

#if ECGCS_MATRIX == SPARSE
/* Add x to a row that is none of a, b and c; return it. */
USUAL uint32_t add_one(int32_t *sums, uint32_t *state, int32_t x, uint32_t a, uint32_t b, uint32_t c)
{
    uint32_t row;
    do {
        *state = advance(*state);
        row = ((*state & 0x7FFF) * ECGCS_ROWS) >> 15;
    } while (row == a || row == b || row == c);
    sums[row] += x;
    return row;
}
#endif

/* Add x times a column of the matrix; return the generator's state for the next column. */
USUAL uint32_t add_column(int32_t *sums, int32_t column, uint32_t state, int32_t x)
{
#if ECGCS_MATRIX == SPARSE
    uint32_t a = add_one(sums, &state, x, UINT32_MAX, UINT32_MAX, UINT32_MAX);
    uint32_t b = add_one(sums, &state, x, a, a, a);
    add_one(sums, &state, x, a, b, add_one(sums, &state, x, a, b, b));
#elif ECGCS_MATRIX == BERNOULLI
    int32_t first, bit;
    for (first = 0; first < ECGCS_ROWS; first += 15) {
        state = advance(state);
        for (bit = 0; bit < 15 && first + bit < ECGCS_ROWS; bit++)
            sums[first + bit] += (state >> bit) & 1 ? x : -x;
    }
#elif ECGCS_MATRIX == GAUSSIAN
    int32_t row;
    for (row = 0; row < ECGCS_ROWS; row++) sums[row] += table[column * ECGCS_ROWS + row] * x;
#else
    int32_t row, phase = 0;
    sums[0] += 90 * x;
    for (row = 1; row < ECGCS_ROWS; row++) {
        phase += 2 * column + 1;
        if (phase >= 4 * ECGCS_WINDOW) phase -= 4 * ECGCS_WINDOW;
        sums[row] += table[phase] * x;
    }
#endif
    (void)column;
    return state;
}

void ecgcs_push(ecgcs_encoder *e, const int32_t *frame)
{
    int32_t number, position = ECGCS_WINDOW - e->left;
    uint32_t random = 0;
    for (number = 0; number < ECGCS_CHANNELS; number++) {
        ecgcs_channel *c = e->channels + number;
        int32_t x;
        if (take(e, c, frame[number]) && !c->started) {
            c->started = 1;
            c->offset = c->last;
        }
        x = c->last - c->offset;
        if ((position & ((1 << ECGCS_MEAN_SHIFT) - 1)) == 0) c->sum += x;
        random = add_column(c->sums, position, e->random, x);
    }
    e->random = random;
    if (--e->left == 0) finish_window(e);
}

#endif

void ecgcs_init(ecgcs_encoder *e, uint32_t session, ecgcs_send_fn send, void *user)
{
    volatile uint8_t *bytes = (volatile uint8_t *)e; /* or the compiler would call memset */
    uint32_t i;
    for (i = 0; i < sizeof *e; i++) bytes[i] = 0;
    e->send = send;
    e->user = user;
    e->stream_id = (ECGCS_DESCRIPTION_CRC + session) & 0x7FFF;
    for (i = 0; i < ECGCS_CHANNELS; i++) {
        int32_t step = full_steps[i] >> (ECGCS_RATIO ? 2 : 0); /* until the amplitude is known */
        e->channels[i].step = step ? step : 1;
    }
    start_window(e);
}

void ecgcs_flush(ecgcs_encoder *e)
{
    int32_t missing[ECGCS_CHANNELS], position;
    uint32_t i, window = e->window;
    revoke_quick(e);
    position = e->row_end - e->left;
    for (i = 0; i < ECGCS_CHANNELS; i++) missing[i] = ECGCS_MISSING;
    while (e->row_end != e->left) ecgcs_push(e, missing);
    for (i = 0; i < 2; i++) {
        open_control(e, window, END_PART + i);
        put_bits(e->channels, (uint32_t)position, 16);
        finish(e, e->channels);
    }
    e->ended = 1;
}
