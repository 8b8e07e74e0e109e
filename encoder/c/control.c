/* ---- Headers, descriptions, and statements about the run ---- */

#define WINDOWS (UINT32_C(1) << 29)
#define SIGN_OF_LIFE 512u /* windows between two statements that the leads are still off */
#define PREFIX_BYTES (ECGCS_FORMAT > 1 ? 5u : 0u)
#define LONGEST_CONTROL (ECGCS_FORMAT > 1 && ECGCS_PAYLOAD > 128 ? 128u : ECGCS_PAYLOAD)

static const uint8_t description[] IN_FLASH = ECGCS_DESCRIPTION;

typedef struct {
    ecgcs_coder coder;
    uint8_t bytes[sizeof description + 20 < LONGEST_CONTROL ? sizeof description + 20
                                                            : LONGEST_CONTROL];
} control_packet;

/* Write a window's number in one to four bytes. */
COLD void put_index(ecgcs_coder *c, uint32_t index)
{
    uint32_t more = 0;
    while (more < 3 && index >> (7 * more + 7)) more++;
    put_bits(c, 0xFF, more);
    put_bits(c, index, 7 * more + 8);
}

/* Start a packet that belongs to one window of this run. */
COLD void open_run_packet(ecgcs_encoder *e, ecgcs_coder *c, uint32_t index, uint32_t statement)
{
    uint32_t key = e->stream_id;
    uint8_t *bytes = bytes_of(c);
    if (ECGCS_FORMAT == 1) {
        put_bits(c, (key & 0x7F) << 16 | (index & 0xFFFF), 24);
        return;
    }
    bytes[0] = (uint8_t)(0x80 | key >> 22);
    bytes[1] = (uint8_t)(0x80 | key >> 15);
    bytes[2] = (uint8_t)(key >> 7);
    bytes[3] = (uint8_t)(key << 1 | statement);
    bytes[4] = bytes[5] = 0; /* `finish` fills in the salt */
    c->used = e->salted ? 6 : 4;
    put_index(c, index);
}

static void open_control(ecgcs_encoder *e, control_packet *p, uint32_t index, uint32_t part)
{
    uint32_t id = e->stream_id;
    begin(&p->coder, p->bytes, e->payload < LONGEST_CONTROL ? e->payload : LONGEST_CONTROL);
    if (ECGCS_FORMAT == 1) {
        put_bits(&p->coder, (0x80 | (id & 0x7F)) << 16 | 0x100 | id >> 7, 24);
        put_bits(&p->coder, index, 32);
        put_bits(&p->coder, part, 8);
    } else {
        put_bits(&p->coder, 0x8002 | (id >> 22) << 8, 16);
        put_bits(&p->coder, id & 0x3FFFFF, 24);
        put_index(&p->coder, index);
        put_index(&p->coder, part);
    }
}

COLD void send_statement(ecgcs_encoder *e, uint32_t index, const uint16_t *words, uint32_t count)
{
    struct {
        ecgcs_coder coder;
        uint8_t bytes[20];
    } p;
    begin(&p.coder, p.bytes, sizeof p.bytes);
    open_run_packet(e, &p.coder, index, 1);
    while (count--) put_bits(&p.coder, *words++, 16);
    finish(e, &p.coder);
}

static void send_time(ecgcs_encoder *e)
{
    if (ECGCS_FORMAT > 1 && e->time_window) send_statement(e, e->time_window - 1, e->time, 4);
}

COLD void describe(ecgcs_encoder *e)
{
    control_packet p;
    uint32_t at = 0, part = 0, size = PREFIX_BYTES + sizeof description;
    while (at < size) {
        open_control(e, &p, e->window, ECGCS_FORMAT == 1 ? part++ : at);
        for (; at < size && p.coder.used < p.coder.room; at++) {
            uint32_t byte = e->salted;
            if (at + 1 > PREFIX_BYTES)
                byte = BYTE_AT(description + at - PREFIX_BYTES);
            else if (at)
                byte = e->session >> (32 - 8 * at);
            put_bits(&p.coder, byte, 8);
        }
        finish(e, &p.coder);
    }
    e->description_due = 0;
    send_time(e);
}

/* Say which leads went unmeasured: when that begins, now and then, and when it has ended. */
COLD void report_silences(ecgcs_encoder *e, int last)
{
    uint32_t number = 0;
    while (number < ECGCS_CHANNELS) {
        ecgcs_channel *c = e->channels + number;
        uint32_t since = c->silent_since, silent = c->silent, over = last || !silent,
                 first = number;
        int due = since == e->window || e->window % SIGN_OF_LIFE == 0;
        for (; number < ECGCS_CHANNELS && c->silent_since == since && c->silent == silent;
             number++, c++)
            if (over) c->silent_since = 0;
        if (since && (over || (due && !(e->salted && e->salt == UNSEALED)))) {
            uint32_t count = e->window - since + silent;
            uint16_t words[3];
            words[0] = (uint16_t)(2u << 13 | first << 7 | (number - first - 1) << 1 | over);
            words[1] = (uint16_t)(count >> 16);
            words[2] = (uint16_t)count;
            send_statement(e, since - 1, words, 3);
        }
    }
}

/* Move on, once all the window's packets are sent. */
static void next_window(ecgcs_encoder *e)
{
    int number, silent = 1;
    e->window = (e->window + 1) & ((UINT32_C(1) << 30) - 1);
    for (number = 0; number < ECGCS_CHANNELS; number++) {
        ecgcs_channel *c = e->channels + number;
        if (!c->silent)
            silent = 0;
        else if (!c->silent_since)
            c->silent_since = e->window;
    }
    if (ECGCS_FORMAT > 1) report_silences(e, e->window == WINDOWS);
    if (ECGCS_FORMAT > 1 && e->window == WINDOWS) { /* go on as another run */
        e->window = e->time_window = 0;
        e->stream_id ^= UINT32_C(1) << 28;
        e->session ^= UINT32_C(1) << 28;
    }
    if (e->window == 2 || e->window % ECGCS_REPEAT == 0) e->description_due = 1;
    if (e->description_due && (!silent || e->window % SIGN_OF_LIFE == 0)) describe(e);
}

USUAL int is_usual(int32_t x)
{
    return (uint32_t)x + (uint32_t)(LIMIT - ECGCS_MIDPOINT) < 2 * (uint32_t)LIMIT;
}

/* Return a sample signed and within the ADC's range, or ECGCS_MISSING. */
USUAL int32_t take_sample(ecgcs_encoder *e, int32_t x)
{
    if (is_usual(x)) return x - ECGCS_MIDPOINT;
    if (x == ECGCS_MISSING) return x;
    if (e->clipped < UINT32_C(1) << 29) e->clipped++;
    return x < 0 ? -LIMIT : LIMIT - 1;
}
