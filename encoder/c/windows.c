/* ---- y = Phi x for a fixed matrix, in fixed-point arithmetic ----
 *
 * A fixed matrix is any but the adaptive one: binary, orthonormal, DCT or block. y is "the sums",
 * and add_column below is where Phi is applied.
 *
 * The block matrix sums neighbouring samples. If its rows are sent in order (ECGCS_STREAMING), each
 * sum goes straight into the packet. The other matrices add each sample, times one column, to the
 * window's sums; so no window of samples is ever stored. They first subtract an offset, the mean of
 * the window before, which keeps the sums small.
 *
 * The last measured sample stands in for a missing one. Packets list the spans of missing samples,
 * so that the decoder can mark them as gaps.
 */

/* One streaming channel has a quick path, which skips the checks that most blocks do not need. */
#define QUICK (ECGCS_STREAMING && ECGCS_CHANNELS == 1)
#define MAX_CODE_BYTES 6 /* no code word is longer */

#if ECGCS_MATRIX >= GAUSSIAN
#if ECGCS_MATRIX == GAUSSIAN && SIZE_MAX <= 0xFFFF && ECGCS_ROWS * 1L * ECGCS_WINDOW > 24576
#error "this chip cannot hold the gaussian table; export another --matrix, or a shorter --window"
#endif
/* The gaussian matrix column by column, or one period of the DCT's cosine. */
static const int8_t table[] IN_FLASH = ECGCS_TABLE;
#endif

/* Return the position of a block's first sample. */
INLINE int32_t block_start(int32_t row)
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

/* Undo `grant_quick` for the blocks that have not used it. */
INLINE void revoke_quick(ecgcs_encoder *e)
{
    e->row -= e->quick;
    e->row_end -= e->quick * e->length;
    e->quick = 0;
}

/* Say whether one span of missing samples covers the whole window. */
static int is_unmeasured(const ecgcs_channel *c)
{
    return c->span_count && c->spans[0][1] - c->spans[0][0] == ECGCS_WINDOW - 1;
}

#if ECGCS_STREAMING
#define send_sums(e, c) ((void)0) /* each block was sent as it ended */
#else
/* Send a whole window's measurements, unless none of its samples was measured. Rows go
 * ECGCS_SPREAD apart, so that a lost packet thins the window instead of cutting out a piece. */
static void send_sums(ecgcs_encoder *e, ecgcs_channel *c)
{
    int unmeasured = is_unmeasured(c);
    int32_t i, row = 0;
    for (i = 0; i < ECGCS_ROWS; i++) {
        int32_t length = ECGCS_MATRIX == BLOCK ? block_start(row + 1) - block_start(row) : 1;
        if (!unmeasured) send_row(e, c, row, c->sums[row], length);
        c->sums[row] = 0;
        row = row + ECGCS_SPREAD < ECGCS_ROWS ? row + ECGCS_SPREAD : row % ECGCS_SPREAD + 1;
    }
    if (!unmeasured) c->span_count = 0;
}
#endif

/* Choose the next window's step from the recent peaks, down to a sixteenth of the full step. */
INLINE void choose_step(ecgcs_channel *c, int32_t full)
{
    int32_t finest = full >> 4 ? full >> 4 : 1;
    c->amplitude -= c->amplitude >> 3;
    if (c->amplitude < c->peak) c->amplitude = c->peak;
    c->step = c->amplitude / (PEAK_STEPS ? PEAK_STEPS : 1);
    c->step = c->step > full ? full : c->step < finest ? finest : c->step;
    c->peak = 0;
}

/* Send what is left of the window, and choose the next one's offset and step. */
NOINLINE void finish_window(ecgcs_encoder *e)
{
    int32_t number;
    for (number = 0; number < ECGCS_CHANNELS; number++) {
        ecgcs_channel *c = e->channels + number;
        send_sums(e, c);
        if (c->coder.range != CLOSED) finish(e, &c->coder);
        c->unmeasured = ECGCS_FORMAT > 1 && is_unmeasured(c);
        if (c->span_count && !c->unmeasured) { /* a packet with no rows, only spans */
            open_packet(e, c, ECGCS_ROWS);
            finish(e, &c->coder);
        }
        c->span_count = 0;
        if (ECGCS_MATRIX != BLOCK) {
            c->offset += c->sum / (((ECGCS_WINDOW - 1) >> ECGCS_MEAN_SHIFT) + 1);
            c->sum = 0;
        }
        if (PEAK_STEPS) choose_step(c, full_steps[number]);
    }
    next_window(e);
    start_window(e);
}

/* Take a sample that is missing or beyond the ADC's range; return whether it was measured. */
static int take_out_of_range(ecgcs_encoder *e, ecgcs_channel *c, int32_t x)
{
    int32_t position = e->row_end - e->left, count = c->span_count;
    if (x != ECGCS_MISSING) {
        c->last = take_sample(e, x) >> ECGCS_SHIFT;
        return 1;
    }
    /* Start a new span, unless this continues the last, or there is none to spare. */
    if (!count || (c->spans[count - 1][1] != position - 1 && count < e->span_limit))
        c->spans[c->span_count++][0] = (uint16_t)position;
    c->spans[c->span_count - 1][1] = (uint16_t)position;
    return 0;
}

/* Put a sample into `last`; return whether it was measured. */
INLINE int take(ecgcs_encoder *e, ecgcs_channel *c, int32_t x)
{
    if (!is_in_range(x)) return take_out_of_range(e, c, x);
    c->last = (x - ECGCS_MIDPOINT) >> ECGCS_SHIFT;
    return 1;
}

#if ECGCS_MATRIX == BLOCK

#if ECGCS_STREAMING
/* Send a block's sum, unless all of its samples are missing. */
INLINE void take_block(ecgcs_encoder *e, ecgcs_channel *c, int32_t y)
{
    /* A span of missing samples must travel in the same packet as the block that it touches. */
    if (c->span_count) cut_packet(e, c);
    if (c->missing_count < e->length) {
        send_row(e, c, e->row, y, e->length);
        c->span_count = 0;
    }
}
#else
/* Keep a block's sum until the window ends. */
INLINE void take_block(ecgcs_encoder *e, ecgcs_channel *c, int32_t y) { c->sums[e->row] = y; }
#endif

/* End one channel's block. The nearest sample stands in for missing ones. */
static void finish_block(ecgcs_encoder *e, ecgcs_channel *c)
{
    take_block(e, c, c->sum + c->missing_count * c->last);
    c->sum = c->missing_count = 0;
}

/* Let the next blocks take the quick path: as many as surely fit the packet, have the same length,
 * and do not end the window. `row` and `row_end` move on as if those blocks were done. */
static void grant_quick(ecgcs_encoder *e)
{
    const ecgcs_channel *c = e->channels;
    int32_t count =
        ((int32_t)c->coder.room - (AMPLE_BYTES + 1) - (int32_t)c->coder.used) / MAX_CODE_BYTES;
    if (c->coder.range == CLOSED || c->span_count || c->previous_length != e->length || count <= 0)
        return;
    if (count > ECGCS_ROWS - 1 - e->row) count = ECGCS_ROWS - 1 - e->row;
    while (block_start(e->row + 1 + count) != e->row_end + count * e->length) count >>= 1;
    e->quick = count;
    e->row += count;
    e->row_end += count * e->length;
}

/* End every channel's block, and start the next block or window. */
NOINLINE void finish_blocks(ecgcs_encoder *e)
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

/* End a block whose sum is `y`, by the quick path if that was granted. */
NOINLINE void finish_quickly(ecgcs_encoder *e, int32_t y)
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

/* Take a frame that the quick path cannot. */
NOINLINE void push_any(ecgcs_encoder *e, const int32_t *frame)
{
    int32_t number;
    revoke_quick(e);
    for (number = 0; number < ECGCS_CHANNELS; number++) {
        ecgcs_channel *c = e->channels + number;
        if (take(e, c, frame[number]))
            c->sum += c->last;
        else
            c->missing_count++;
    }
    if (--e->left == 0) finish_blocks(e);
}

INLINE void push_frame(ecgcs_encoder *e, const int32_t *frame)
{
    if (!QUICK || !is_in_range(*frame)) {
        push_any(e, frame);
        return;
    }
    e->channels->sum += e->channels->last = (*frame - ECGCS_MIDPOINT) >> ECGCS_SHIFT;
    if (--e->left == 0) finish_quickly(e, e->channels->sum);
}

#else /* sparse, bernoulli, gaussian or dct */

#if ECGCS_MATRIX == SPARSE || ECGCS_MATRIX == BERNOULLI
#define DRAW_BITS 15
#define DRAW_MASK 0x7FFF

/* Step the multiply-with-carry generator. The low DRAW_BITS of its state are random. */
INLINE uint32_t advance(uint32_t state)
{
    return 32730 * (state & DRAW_MASK) + (state >> DRAW_BITS);
}
#endif

/* Each matrix has its own add_column. It adds x times one column to the sums, and returns the
 * generator's state for the next column. */
#if ECGCS_MATRIX == SPARSE

#define NO_ROW UINT32_MAX

/* Add x to a random row that is none of a, b and c; return it. */
INLINE uint32_t add_one(int32_t *sums, uint32_t *state, int32_t x, uint32_t a, uint32_t b,
                        uint32_t c)
{
    uint32_t row;
    do {
        *state = advance(*state);
        row = ((*state & DRAW_MASK) * ECGCS_ROWS) >> DRAW_BITS;
    } while (row == a || row == b || row == c);
    sums[row] += x;
    return row;
}

/* A column has a 1 in four different rows. */
INLINE uint32_t add_column(int32_t *sums, int32_t column, uint32_t state, int32_t x)
{
    uint32_t a = add_one(sums, &state, x, NO_ROW, NO_ROW, NO_ROW);
    uint32_t b = add_one(sums, &state, x, a, a, a);
    add_one(sums, &state, x, a, b, add_one(sums, &state, x, a, b, b));
    (void)column;
    return state;
}

#elif ECGCS_MATRIX == BERNOULLI

/* Every entry is +1 or -1, by one bit of a draw. */
INLINE uint32_t add_column(int32_t *sums, int32_t column, uint32_t state, int32_t x)
{
    int32_t first, bit;
    for (first = 0; first < ECGCS_ROWS; first += DRAW_BITS) {
        state = advance(state);
        for (bit = 0; bit < DRAW_BITS && first + bit < ECGCS_ROWS; bit++)
            sums[first + bit] += (state >> bit) & 1 ? x : -x;
    }
    (void)column;
    return state;
}

#elif ECGCS_MATRIX == GAUSSIAN

INLINE uint32_t add_column(int32_t *sums, int32_t column, uint32_t state, int32_t x)
{
    int32_t row;
    for (row = 0; row < ECGCS_ROWS; row++)
        sums[row] += (int8_t)BYTE_AT(table + column * ECGCS_ROWS + row) * x;
    return state;
}

#else /* dct */

#define DCT_FLAT 90 /* row 0 is 127 / sqrt(2), which gives it the norm of the others */

/* An entry is the cosine at row * (2 * column + 1). */
INLINE uint32_t add_column(int32_t *sums, int32_t column, uint32_t state, int32_t x)
{
    int32_t row, phase = 0;
    sums[0] += DCT_FLAT * x;
    for (row = 1; row < ECGCS_ROWS; row++) {
        phase += 2 * column + 1;
        if (phase >= 4 * ECGCS_WINDOW) phase -= 4 * ECGCS_WINDOW;
        sums[row] += (int8_t)BYTE_AT(table + phase) * x;
    }
    return state;
}

#endif

/* Add a frame to the sums. Every channel uses the same column. */
INLINE void push_frame(ecgcs_encoder *e, const int32_t *frame)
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
        /* Every 2^ECGCS_MEAN_SHIFT-th sample is enough for the next offset. */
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
    e->span_limit = ECGCS_MAX_HOLES;
    for (number = 0; number < ECGCS_CHANNELS; number++) /* fine, until the amplitude is known */
        e->channels[number].step = max32(1, full_steps[number] >> (PEAK_STEPS ? 2 : 0));
    start_window(e);
}

/* Return the next frame's position within the window. */
static int32_t position_of(const ecgcs_encoder *e)
{
    return e->row_end - e->quick * e->length - e->left;
}

/* Send the open packets, and go on with another payload. A packet takes ECGCS_FULL_BITS for one
 * row, and ECGCS_HOLE_BITS for each span. Spans that it cannot list are merged into the last. */
static void resize(ecgcs_encoder *e, int32_t payload)
{
    int32_t number,
        limit = clamp((8 * payload - ECGCS_FULL_BITS) / ECGCS_HOLE_BITS, 1, ECGCS_MAX_HOLES);
    revoke_quick(e);
    e->payload = (uint8_t)payload;
    e->span_limit = (uint8_t)limit;
    for (number = 0; number < ECGCS_CHANNELS; number++) {
        ecgcs_channel *c = e->channels + number;
        cut_packet(e, c);
        if (ECGCS_MAX_HOLES > 1 && c->span_count > limit) {
            c->spans[limit - 1][1] = c->spans[c->span_count - 1][1];
            c->span_count = limit;
        }
    }
}

/* Only the adaptive matrix has groups and an error bound. */
#define push_group(e, frames) 0
#define set_max_error(e, microvolts) ((void)(e), (void)(microvolts), 0)
