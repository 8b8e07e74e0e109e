/* ---- Samples to the rows of a fixed matrix ---- */

#define QUICK (ECGCS_STREAMING && ECGCS_CHANNELS == 1)

#if ECGCS_MATRIX >= GAUSSIAN
#if ECGCS_MATRIX == GAUSSIAN && SIZE_MAX <= 0xFFFF && ECGCS_ROWS * 1L * ECGCS_WINDOW > 24576
#error "this chip cannot hold the gaussian table; export another --matrix, or a shorter --window"
#endif
static const int8_t table[] IN_FLASH = ECGCS_TABLE;
#endif

USUAL int32_t block_start(int32_t row)
{
    return (int32_t)((uint32_t)row * ECGCS_WINDOW / ECGCS_ROWS);
}

/* `left` counts down to the end of the block, or for the other matrices of the window. */
static void start_window(ecgcs_encoder *e)
{
    e->row = 0;
    e->left = e->length = e->row_end = ECGCS_MATRIX == BLOCK ? block_start(1) : ECGCS_WINDOW;
    e->random = ECGCS_SEED_STATE;
}

USUAL void revoke_quick(ecgcs_encoder *e)
{
    e->row -= e->quick;
    e->row_end -= e->quick * e->length;
    e->quick = 0;
}

static int is_empty(const ecgcs_channel *c)
{
    return c->hole_count && c->holes[0][1] - c->holes[0][0] == ECGCS_WINDOW - 1;
}

#if !ECGCS_STREAMING
static void send_sums(ecgcs_encoder *e, ecgcs_channel *c)
{
    int empty = is_empty(c);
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
        if (c->coder.range) finish(e, &c->coder);
        c->silent = ECGCS_FORMAT > 1 && is_empty(c);
        if (c->hole_count && !c->silent) {
            open_packet(e, c, ECGCS_ROWS);
            finish(e, &c->coder);
        }
        c->hole_count = 0;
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
    next_window(e);
    start_window(e);
}

/* Take a sample that is missing or beyond the ADC's range; return whether it was measured. */
static int take_unusual(ecgcs_encoder *e, ecgcs_channel *c, int32_t x)
{
    int32_t position = e->row_end - e->left, count = c->hole_count;
    if (x != ECGCS_MISSING) {
        c->last = take_sample(e, x) >> ECGCS_SHIFT;
        return 1;
    }
    if (!count || (c->holes[count - 1][1] != position - 1 && count < e->hole_limit))
        c->holes[c->hole_count++][0] = (uint16_t)position;
    c->holes[c->hole_count - 1][1] = (uint16_t)position;
    return 0;
}

USUAL int take(ecgcs_encoder *e, ecgcs_channel *c, int32_t x)
{
    if (!is_usual(x)) return take_unusual(e, c, x);
    c->last = (x - ECGCS_MIDPOINT) >> ECGCS_SHIFT;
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
    int32_t count =
        ((int32_t)c->coder.room - 9 - (int32_t)c->coder.used) / 6; /* no code word is longer */
    if (!c->coder.range || c->hole_count || c->previous_length != e->length || count <= 0) return;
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

USUAL void push_frame(ecgcs_encoder *e, const int32_t *frame)
{
    if (!QUICK || !is_usual(*frame)) {
        push_any(e, frame);
        return;
    }
    e->channels->sum += e->channels->last = (*frame - ECGCS_MIDPOINT) >> ECGCS_SHIFT;
    if (--e->left == 0) finish_quickly(e, e->channels->sum);
}

#else

#if ECGCS_MATRIX == SPARSE || ECGCS_MATRIX == BERNOULLI
USUAL uint32_t advance(uint32_t state) { return 32730 * (state & 0x7FFF) + (state >> 15); }
#endif

#if ECGCS_MATRIX == SPARSE
/* Add x to a row that is none of a, b and c; return it. */
USUAL uint32_t add_one(int32_t *sums, uint32_t *state, int32_t x, uint32_t a, uint32_t b,
                       uint32_t c)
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
    for (row = 0; row < ECGCS_ROWS; row++)
        sums[row] += (int8_t)BYTE_AT(table + column * ECGCS_ROWS + row) * x;
#else
    int32_t row, phase = 0;
    sums[0] += 90 * x;
    for (row = 1; row < ECGCS_ROWS; row++) {
        phase += 2 * column + 1;
        if (phase >= 4 * ECGCS_WINDOW) phase -= 4 * ECGCS_WINDOW;
        sums[row] += (int8_t)BYTE_AT(table + phase) * x;
    }
#endif
    (void)column;
    return state;
}

USUAL void push_frame(ecgcs_encoder *e, const int32_t *frame)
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

static void start_run(ecgcs_encoder *e)
{
    int number;
    e->hole_limit = ECGCS_MAX_HOLES;
    for (number = 0; number < ECGCS_CHANNELS; number++) /* fine, until the amplitude is known */
        e->channels[number].step = most(1, full_steps[number] >> (ECGCS_RATIO ? 2 : 0));
    start_window(e);
}

static int32_t position_of(const ecgcs_encoder *e)
{
    return e->row_end - e->quick * e->length - e->left;
}

#if ECGCS_FORMAT > 1
static void resize(ecgcs_encoder *e, int32_t payload)
{
    int32_t number,
        limit = clamp((8 * payload - ECGCS_FULL_BITS) / ECGCS_HOLE_BITS, 1, ECGCS_MAX_HOLES);
    revoke_quick(e);
    e->payload = (uint8_t)payload;
    e->hole_limit = (uint8_t)limit;
    for (number = 0; number < ECGCS_CHANNELS; number++) {
        ecgcs_channel *c = e->channels + number;
        cut_packet(e, c);
        if (c->hole_count > limit) {
            c->holes[limit - 1][1] = c->holes[c->hole_count - 1][1];
            c->hole_count = limit;
        }
    }
}
#endif
