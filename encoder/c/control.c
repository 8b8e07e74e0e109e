/* ---- Headers, descriptions, and statements about the run ----
 *
 * A run lasts from ecgcs_init to ecgcs_flush. Every packet names its run: by a 7-bit tag in format
 * 1, and by a 29-bit key in format 2. The description holds the settings that a decoder needs, and
 * is repeated for receivers that join late. A statement is a small packet of format 2 that gives
 * the time, the run's end, or the windows in which some leads were off and measured nothing.
 */

#define WINDOWS (UINT32_C(1) << 29) /* in one run of format 2 */
#define KEY_MASK ((UINT32_C(1) << 29) - 1)
#define KEY_TOP_BIT (UINT32_C(1) << 28)
#define WINDOW_MASK ((UINT32_C(1) << 30) - 1) /* format 1 counts on, and then from 0 again */
#define EARLY_REPEAT 2        /* the description is also sent before this window */
#define LEADS_OFF_PERIOD 512u /* windows between two statements that the leads are still off */
#define MAX_CLIPPED (UINT32_C(1) << 29)

/* Format 1. */
#define STREAM_ID_MASK 0x7FFF
#define TAG_MASK 0x7F /* the tag is the stream id's low bits */
#define END_PART 254  /* and 255: the parts of a control packet that mark the run's end */

/* Format 2. What follows a run's key: */
#define MEASUREMENTS 0
#define STATEMENT 1
/* A description starts with whether the run is salted (1 byte), and its session (4). */
#define PREFIX_BYTES (ECGCS_FORMAT > 1 ? 5u : 0u)
#define MAX_FRAGMENT_PACKET 128u

/* A statement is a few 16-bit words. Their fields, highest first, and with their bits:
 *
 *   end          kind 3, position 12, copy 1
 *   time         kind 3, position 12, zone 7, milliseconds 10, seconds 32
 *   unmeasured   kind 3, first channel 6, channels - 1 6, ended 1, windows 32
 */
#define END_STATEMENT 0u
#define TIME_STATEMENT 1u
#define UNMEASURED_STATEMENT 2u
#define END_WORDS 1
#define TIME_WORDS 4
#define UNMEASURED_WORDS 3
#define KIND_SHIFT 13
#define END_WORD(position, copy) \
    ((uint16_t)(END_STATEMENT << KIND_SHIFT | (position) << 1 | (copy)))
#define FIRST_TIME_WORD(position, zone) \
    ((uint16_t)(TIME_STATEMENT << KIND_SHIFT | (position) << 1 | (zone) >> 6))
#define SECOND_TIME_WORD(zone, ms) ((uint16_t)((zone) << 10 | (ms)))
#define FIRST_UNMEASURED_WORD(first, channels, ended) \
    ((uint16_t)(UNMEASURED_STATEMENT << KIND_SHIFT | (first) << 7 | ((channels) - 1) << 1 | \
                (ended)))

static const uint8_t description[] IN_FLASH = ECGCS_DESCRIPTION;

/* A packet of the description lives on the stack, so it is no larger than it need be. The smallest
 * payload is room enough for its header, prefix and checksum. */
#define LONGEST_CONTROL \
    (ECGCS_FORMAT > 1 && ECGCS_PAYLOAD > MAX_FRAGMENT_PACKET ? MAX_FRAGMENT_PACKET : ECGCS_PAYLOAD)
#define WHOLE_DESCRIPTION (sizeof description + MIN_PAYLOAD)
typedef struct {
    ecgcs_coder coder;
    uint8_t bytes[WHOLE_DESCRIPTION < LONGEST_CONTROL ? WHOLE_DESCRIPTION : LONGEST_CONTROL];
} control_packet;

/* Write an index in one to four bytes. It starts with a 1 bit for each byte after the first. */
MINSIZE void put_index(ecgcs_coder *coder, uint32_t index)
{
    uint32_t more = 0;
    while (more < 3 && index >> (7 * more + 7)) more++;
    put_bits(coder, 0xFF, more);
    put_bits(coder, index, 7 * more + 8);
}

/* Write the header of a packet that belongs to one window. `content` is MEASUREMENTS or STATEMENT.
 *
 *   format 1   a 0 bit, tag 7, window 16
 *   format 2   a 1 bit, key 7, a 1 bit, key 22, content 1, salt 16 if salted, the window's index
 */
MINSIZE void open_run_packet(ecgcs_encoder *e, ecgcs_coder *coder, uint32_t index, uint32_t content)
{
    uint32_t key = e->stream_id;
    uint8_t *bytes = bytes_of(coder);
    if (ECGCS_FORMAT == 1) {
        put_bits(coder, (key & TAG_MASK) << 16 | (index & 0xFFFF), 24);
        return;
    }
    bytes[0] = (uint8_t)(TOP_BIT | key >> 22);
    bytes[1] = (uint8_t)(TOP_BIT | key >> 15);
    bytes[2] = (uint8_t)(key >> 7);
    bytes[3] = (uint8_t)(key << 1 | content);
    bytes[KEY_BYTES] = bytes[KEY_BYTES + 1] = 0; /* `finish` fills in the salt */
    coder->used = e->salted ? KEY_BYTES + SALT_BYTES : KEY_BYTES;
    put_index(coder, index);
}

/* Start a fragment of the description, or format 1's end marker. In format 2, `part` is the
 * fragment's offset within the description.
 *
 *   format 1   a 1 bit, tag 7, format 8, the rest of the stream id 8, window 32, part 8
 *   format 2   a 1 bit, key 7, format 8, the rest of the key 24, the indices of window and part
 */
static void open_control(ecgcs_encoder *e, control_packet *p, uint32_t index, uint32_t part)
{
    uint32_t id = e->stream_id;
    begin(&p->coder, p->bytes, e->payload < LONGEST_CONTROL ? e->payload : LONGEST_CONTROL);
    if (ECGCS_FORMAT == 1) {
        put_bits(&p->coder, (TOP_BIT | (id & TAG_MASK)) << 16 | ECGCS_FORMAT << 8 | id >> 7, 24);
        put_bits(&p->coder, index, 32);
        put_bits(&p->coder, part, 8);
    } else {
        put_bits(&p->coder, ((uint32_t)TOP_BIT << 8 | ECGCS_FORMAT) | (id >> 22) << 8, 16);
        put_bits(&p->coder, id & (KEY_MASK >> 7), 24);
        put_index(&p->coder, index);
        put_index(&p->coder, part);
    }
}

/* Send a statement of `count` words about the window `index`. */
MINSIZE void send_statement(ecgcs_encoder *e, uint32_t index, const uint16_t *words, uint32_t count)
{
    struct {
        ecgcs_coder coder;
        uint8_t bytes[MIN_PAYLOAD];
    } p;
    begin(&p.coder, p.bytes, sizeof p.bytes);
    open_run_packet(e, &p.coder, index, STATEMENT);
    while (count--) put_bits(&p.coder, *words++, 16);
    finish(e, &p.coder);
}

/* Send the last statement of time, if there is one. */
static void send_time(ecgcs_encoder *e)
{
    if (ECGCS_FORMAT > 1 && e->time_window)
        send_statement(e, e->time_window - 1, e->time, TIME_WORDS);
}

/* Send the description, in as many packets as it takes, and then the time. */
MINSIZE void describe(ecgcs_encoder *e)
{
    control_packet p;
    uint32_t at = 0, part = 0, size = PREFIX_BYTES + sizeof description;
    while (at < size) {
        open_control(e, &p, e->window, ECGCS_FORMAT == 1 ? part++ : at);
        for (; at < size && p.coder.used < p.coder.room; at++) {
            uint32_t byte = e->salted; /* the prefix is known only at run time */
            if (at + 1 > PREFIX_BYTES)
                byte = BYTE_AT(description + (at - PREFIX_BYTES));
            else if (at)
                byte = e->session >> (32 - 8 * at);
            put_bits(&p.coder, byte, 8);
        }
        finish(e, &p.coder);
    }
    e->description_due = 0;
    send_time(e);
}

/* State which leads are off: after their first unmeasured window, now and then while that lasts,
 * and when it has ended. Neighbouring leads with the same history share a statement. */
MINSIZE void report_unmeasured(ecgcs_encoder *e, int run_ends)
{
    uint32_t number = 0;
    while (number < ECGCS_CHANNELS) {
        ecgcs_channel *c = e->channels + number;
        uint32_t since = c->unmeasured_since, still_off = c->unmeasured;
        uint32_t ended = run_ends || !still_off, first = number;
        int due = since == e->window || e->window % LEADS_OFF_PERIOD == 0;
        for (; number < ECGCS_CHANNELS && c->unmeasured_since == since &&
               c->unmeasured == still_off;
             number++, c++)
            if (ended) c->unmeasured_since = 0;
        /* This statement is the same in every run, so if it can wait, it must not give the salt. */
        if (since && (ended || (due && !(e->salted && e->salt == SALT_PENDING)))) {
            uint32_t windows = e->window - since + still_off;
            uint16_t words[UNMEASURED_WORDS];
            words[0] = FIRST_UNMEASURED_WORD(first, number - first, ended);
            words[1] = (uint16_t)(windows >> 16);
            words[2] = (uint16_t)windows;
            send_statement(e, since - 1, words, UNMEASURED_WORDS);
        }
    }
}

/* Move on, once all the window's packets are sent. While all leads are off, the description is
 * held back, so that the radio can rest. */
static void next_window(ecgcs_encoder *e)
{
    int number, all_off = 1;
    e->window = (e->window + 1) & WINDOW_MASK;
    for (number = 0; number < ECGCS_CHANNELS; number++) {
        ecgcs_channel *c = e->channels + number;
        if (!c->unmeasured)
            all_off = 0;
        else if (!c->unmeasured_since)
            c->unmeasured_since = e->window;
    }
    if (ECGCS_FORMAT > 1) report_unmeasured(e, e->window == WINDOWS);
    if (ECGCS_FORMAT > 1 && e->window == WINDOWS) { /* out of indices, so go on as another run */
        e->window = e->time_window = 0;
        e->stream_id ^= KEY_TOP_BIT;
        e->session ^= KEY_TOP_BIT;
    }
    if (e->window == EARLY_REPEAT || e->window % ECGCS_REPEAT == 0) e->description_due = 1;
    if (e->description_due && (!all_off || e->window % LEADS_OFF_PERIOD == 0)) describe(e);
}

/* Say, with one comparison, whether a sample is within the ADC's range. ECGCS_MISSING is not. */
INLINE int is_in_range(int32_t x)
{
    return (uint32_t)x + (uint32_t)(ADC_LIMIT - ECGCS_MIDPOINT) < 2 * (uint32_t)ADC_LIMIT;
}

/* Return a sample signed and within the ADC's range, or ECGCS_MISSING. */
INLINE int32_t take_sample(ecgcs_encoder *e, int32_t x)
{
    if (is_in_range(x)) return x - ECGCS_MIDPOINT;
    if (x == ECGCS_MISSING) return x;
    if (e->clipped < MAX_CLIPPED) e->clipped++;
    return x < 0 ? -ADC_LIMIT : ADC_LIMIT - 1;
}
