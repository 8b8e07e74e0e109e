/* ---- The calls of ecgcs.h ----
 *
 * They check their arguments, and leave the work to the stages above.
 */

#define MAX_COUNTER_SESSION 0xFFFF /* a session up to this may be a boot count, and so recur */
#define ZONE_ZERO 64               /* a zone is sent in quarter hours, plus this; 0 means none */
#define MAX_ZONE_MINUTES 900

/* Set what tells this run's packets from those of others. */
INLINE void identify_run(ecgcs_encoder *e, uint32_t session)
{
    if (ECGCS_FORMAT == 1) {
        e->stream_id = (ECGCS_DESCRIPTION_CRC + session) & STREAM_ID_MASK;
        return;
    }
    /* The product mixes in the session's top three bits, which the mask would drop. */
    e->stream_id = (ECGCS_DESCRIPTION_CRC + session + (session >> 29) * 0x1234567) & KEY_MASK;
    e->session = session;
    e->salted = ECGCS_SALTED && session <= MAX_COUNTER_SESSION;
    e->salt = SALT_PENDING;
}

/* The parentheses keep the macro of the same name from expanding. */
void(ecgcs_init)(ecgcs_encoder *e, uint32_t session, ecgcs_send_fn send, void *user)
{
    volatile uint8_t *bytes = (volatile uint8_t *)e; /* or the compiler would call memset */
    size_t i;
    for (i = 0; i < sizeof *e; i++) bytes[i] = 0;
    e->send = send;
    e->user = user;
    e->payload = ECGCS_PAYLOAD;
    identify_run(e, session);
    start_run(e);
    describe(e);
}

/* Copy frames, less their hum. */
NOINLINE void cancel_frames(ecgcs_encoder *e, const int32_t *frames, int32_t *out, size_t count)
{
    int32_t number;
    while (count--) {
        for (number = 0; number < ECGCS_CHANNELS; number++) {
            int32_t x = without_hum(e, number, take_sample(e, *frames++));
            *out++ = x == ECGCS_MISSING ? x : x + ECGCS_MIDPOINT;
        }
    }
}

void ecgcs_push(ecgcs_encoder *e, const int32_t *frame)
{
    int32_t filtered[ECGCS_CHANNELS];
    if (ECGCS_MAINS) cancel_frames(e, frame, filtered, 1);
    push_frame(e, ECGCS_MAINS ? filtered : frame);
}

/* push_group, through the hum canceller. With many leads, that would take too much stack. */
INLINE int push_group_less_hum(ecgcs_encoder *e, const int32_t *frames)
{
    int32_t i, filtered[2 * GROUP];
    if (ECGCS_CHANNELS > 2 || ECGCS_MATRIX != ADAPTIVE || position_of(e) % GROUP) return 0;
    cancel_frames(e, frames, filtered, GROUP);
    if (!push_group(e, filtered))
        for (i = 0; i < GROUP; i++) push_frame(e, filtered + i * ECGCS_CHANNELS);
    return 1;
}

void ecgcs_push_frames(ecgcs_encoder *e, const int32_t *frames, size_t count)
{
    while (count) {
        size_t taken = 1;
        if (count >= GROUP && (ECGCS_MAINS ? push_group_less_hum(e, frames) : push_group(e, frames)))
            taken = GROUP;
        if (taken == 1) ecgcs_push(e, frames);
        frames += taken * ECGCS_CHANNELS;
        count -= taken;
    }
}

/* Push `count` frames of missing samples. */
MINSIZE void pad(ecgcs_encoder *e, uint32_t count)
{
    int32_t number, missing[ECGCS_CHANNELS];
    for (number = 0; number < ECGCS_CHANNELS; number++) missing[number] = ECGCS_MISSING;
    while (count--) ecgcs_push(e, missing);
}

/* Return the frames that the current window still lacks; 0 if it has not begun. */
static uint32_t rest_of_window(const ecgcs_encoder *e)
{
    return (uint32_t)(WINDOW - position_of(e)) % ECGCS_WINDOW;
}

void ecgcs_skip(ecgcs_encoder *e, uint32_t count)
{
    /* Finish this window and pad one more, which starts the statement that nothing is measured.
     * Further whole windows then need only be counted. */
    while (count >= rest_of_window(e) + 3 * ECGCS_WINDOW) {
        uint32_t lead_in = rest_of_window(e) + ECGCS_WINDOW,
                 windows = (count - lead_in) / ECGCS_WINDOW - 1, room;
        pad(e, lead_in);
        room = WINDOWS - 1 - (e->window & (WINDOWS - 1));
        if (windows > room) windows = room;
        e->window += windows;
        e->description_due = 1;
        count -= lead_in + windows * ECGCS_WINDOW;
        forget_hum(e);
    }
    pad(e, count);
}

void ecgcs_describe(ecgcs_encoder *e) { describe(e); }

void ecgcs_send_now(ecgcs_encoder *e) { resize(e, e->payload); }

int ecgcs_set_time(ecgcs_encoder *e, uint32_t seconds, uint32_t ms, int32_t zone_minutes)
{
    uint32_t zone = 0;
    if (ECGCS_FORMAT == 1 || ms > 999 || e->ended) return 0;
    if (zone_minutes != ECGCS_NO_ZONE) {
        if (zone_minutes < -MAX_ZONE_MINUTES || zone_minutes > MAX_ZONE_MINUTES) return 0;
        zone = (uint32_t)(zone_minutes + 7 + ZONE_ZERO * 15) / 15; /* to the nearest */
    }
    e->time_window = e->window + 1; /* the statement is kept, and repeated with each description */
    e->time[0] = FIRST_TIME_WORD((uint32_t)position_of(e), zone);
    e->time[1] = SECOND_TIME_WORD(zone, ms);
    e->time[2] = (uint16_t)(seconds >> 16);
    e->time[3] = (uint16_t)seconds;
    send_time(e);
    return 1;
}

int ecgcs_set_payload(ecgcs_encoder *e, size_t bytes)
{
    if (ECGCS_FORMAT == 1 || bytes < ECGCS_LEAST_PAYLOAD) return 0;
    resize(e, bytes < ECGCS_PAYLOAD ? (int32_t)bytes : ECGCS_PAYLOAD);
    return 1;
}

int ecgcs_set_max_error(ecgcs_encoder *e, uint32_t microvolts)
{
    return set_max_error(e, microvolts);
}

/* A command is a letter and its big-endian values, here with their bytes:
 *
 *   D   describe
 *   T   set the time: seconds 4, milliseconds 2, the zone's signed minutes 2
 *   P   set the payload: bytes 2
 *   E   set the error bound: microvolts 2
 */
int ecgcs_command(ecgcs_encoder *e, const uint8_t *command, size_t length)
{
    uint32_t last = 0, before = 0; /* the last four bytes of its value, and the four before them */
    size_t i;
    for (i = 1; i < length; i++) {
        before = before << 8 | last >> 24;
        last = last << 8 | command[i];
    }
    if (length == 1 && *command == 'D') {
        describe(e);
        return 1;
    }
    if (length == 9 && *command == 'T')
        return ecgcs_set_time(e, before, last >> 16,
                              (int32_t)((last & 0xFFFF) ^ 0x8000) - INT32_C(0x8000));
    if (length == 3 && *command == 'P') return ecgcs_set_payload(e, (size_t)last);
    return length == 3 && *command == 'E' && ecgcs_set_max_error(e, last);
}

uint32_t ecgcs_clipped(const ecgcs_encoder *e) { return e->clipped; }

void ecgcs_flush(ecgcs_encoder *e)
{
    uint32_t copy, window = e->window, position = (uint32_t)position_of(e);
    pad(e, rest_of_window(e));
    if (ECGCS_FORMAT > 1) report_unmeasured(e, 1);
    for (copy = 0; copy < 2; copy++) { /* the end marker goes twice, as one may be lost */
        if (ECGCS_FORMAT > 1) {
            uint16_t word = END_WORD(position, copy);
            send_statement(e, window, &word, END_WORDS);
        } else {
            control_packet p;
            open_control(e, &p, window, END_PART + copy);
            put_bits(&p.coder, position, 16);
            finish(e, &p.coder);
        }
    }
    e->ended = 1;
}
