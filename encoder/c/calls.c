/* ---- The calls of ecgcs.h ---- */

void(ecgcs_init)(ecgcs_encoder *e, uint32_t session, ecgcs_send_fn send, void *user)
{
    volatile uint8_t *bytes = (volatile uint8_t *)e; /* or the compiler would call memset */
    size_t i;
    for (i = 0; i < sizeof *e; i++) bytes[i] = 0;
    e->send = send;
    e->user = user;
    e->payload = ECGCS_PAYLOAD;
#if ECGCS_FORMAT > 1
    e->stream_id = (ECGCS_DESCRIPTION_CRC + session + (session >> 29) * 0x1234567) & (WINDOWS - 1);
    e->session = session;
    e->salted = ECGCS_SALTED && session <= 0xFFFF; /* such a session may well recur */
    e->salt = UNSEALED;
#else
    e->stream_id = (ECGCS_DESCRIPTION_CRC + session) & 0x7FFF;
#endif
    start_run(e);
    describe(e);
}

void ecgcs_push(ecgcs_encoder *e, const int32_t *frame)
{
#if ECGCS_MAINS
    int32_t number, filtered[ECGCS_CHANNELS];
    for (number = 0; number < ECGCS_CHANNELS; number++) {
        int32_t x =
            cancel_hum(&e->channels[number].hum, hum_units[number], take_sample(e, frame[number]));
        filtered[number] = x == ECGCS_MISSING ? x : x + ECGCS_MIDPOINT;
    }
    frame = filtered;
#endif
    push_frame(e, frame);
}

void ecgcs_push_frames(ecgcs_encoder *e, const int32_t *frames, size_t count)
{
    while (count) {
        size_t taken = 1;
#if ECGCS_MATRIX == ADAPTIVE
        if (!ECGCS_MAINS && count >= 16 && push_group(e, frames)) taken = 16;
#endif
        if (taken == 1) ecgcs_push(e, frames);
        frames += taken * ECGCS_CHANNELS;
        count -= taken;
    }
}

COLD void pad(ecgcs_encoder *e, uint32_t count)
{
    int32_t number, missing[ECGCS_CHANNELS];
    for (number = 0; number < ECGCS_CHANNELS; number++) missing[number] = ECGCS_MISSING;
    while (count--) ecgcs_push(e, missing);
}

static uint32_t rest_of_window(const ecgcs_encoder *e)
{
    return (uint32_t)(WINDOW - position_of(e)) % ECGCS_WINDOW;
}

void ecgcs_skip(ecgcs_encoder *e, uint32_t count)
{
    /* After one silent window, the others need no work. */
    while (count >= rest_of_window(e) + 3 * ECGCS_WINDOW) {
        uint32_t lead_in = rest_of_window(e) + ECGCS_WINDOW,
                 windows = (count - lead_in) / ECGCS_WINDOW - 1, room;
        pad(e, lead_in);
        room = WINDOWS - 1 - (e->window & (WINDOWS - 1));
        if (windows > room) windows = room;
        e->window += windows;
        e->description_due = 1;
        count -= lead_in + windows * ECGCS_WINDOW;
#if ECGCS_MAINS
        for (room = 0; room < ECGCS_CHANNELS; room++)
            e->channels[room].hum.a = e->channels[room].hum.b = 0;
#endif
    }
    pad(e, count);
}

void ecgcs_describe(ecgcs_encoder *e) { describe(e); }

int ecgcs_set_time(ecgcs_encoder *e, uint32_t seconds, uint32_t ms, int32_t zone_minutes)
{
    uint32_t zone = 0;
    if (ECGCS_FORMAT == 1 || ms > 999) return 0;
    if (zone_minutes != ECGCS_NO_ZONE) {
        if (zone_minutes < -900 || zone_minutes > 900) return 0;
        zone = (uint32_t)(zone_minutes + 7 + 64 * 15) / 15;
    }
    e->time_window = e->window + 1;
    e->time[0] = (uint16_t)(1u << 13 | (uint32_t)position_of(e) << 1 | zone >> 6);
    e->time[1] = (uint16_t)(zone << 10 | ms);
    e->time[2] = (uint16_t)(seconds >> 16);
    e->time[3] = (uint16_t)seconds;
    send_time(e);
    return 1;
}

int ecgcs_set_payload(ecgcs_encoder *e, size_t bytes)
{
#if ECGCS_FORMAT > 1
    if (bytes < ECGCS_LEAST_PAYLOAD) return 0;
    resize(e, bytes < ECGCS_PAYLOAD ? (int32_t)bytes : ECGCS_PAYLOAD);
    return 1;
#else
    (void)e, (void)bytes;
    return 0;
#endif
}

int ecgcs_set_max_error(ecgcs_encoder *e, uint32_t microvolts)
{
#if ECGCS_MATRIX == ADAPTIVE
    static const int16_t scales[ECGCS_CHANNELS][2] = ECGCS_SCALES;
    int32_t number;
    if (microvolts > 0xFFFF) return 0;
    for (number = 0; number < ECGCS_CHANNELS; number++) {
        ecgcs_channel *c = e->channels + number;
        int32_t error = (int32_t)microvolts * scales[number][0], shift = scales[number][1];
        for (; shift < 0; shift++) error = 2 * least(error, FAR);
        c->full_step = c->step = step_within(least(error >> shift, INT32_C(1) << 26));
#if ECGCS_LEAD_BYTES
        c->start_step = c->step;
#endif
    }
    return 1;
#else
    (void)e, (void)microvolts;
    return 0;
#endif
}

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
    if (ECGCS_FORMAT > 1) report_silences(e, 1);
    for (copy = 0; copy < 2; copy++) {
        if (ECGCS_FORMAT > 1) {
            uint16_t word = (uint16_t)(position << 1 | copy);
            send_statement(e, window, &word, 1);
        } else {
            control_packet p;
            open_control(e, &p, window, 254 + copy);
            put_bits(&p.coder, position, 16);
            finish(e, &p.coder);
        }
    }
    e->ended = 1;
}
