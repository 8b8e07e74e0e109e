/* ---- Opening ----
 *
 * The head is in the sector whose state has the latest position. A boot goes on in that sector,
 * after the last byte that was written, so that a sensor which keeps rebooting erases nothing.
 */

#define LEAST_SECTOR 512u
#define LARGEST_SECTOR (UINT32_C(1) << 24)
#define LARGEST_RING (UINT32_C(1) << 28)
#define FOREVER UINT32_MAX
#define LEAST_SESSION UINT32_C(0x10000) /* the encoder would salt a smaller one */
#define BOOT_SHIFT 5 /* each boot takes more than 2^5 bytes of the flash */

/* In the smallest packets, a record of 24 bytes holds at least 7 of the description. */
#define FRAGMENTS ((ECGCS_DESCRIPTION_BYTES + 5 + 6) / 7)
#define FRAGMENT_RECORD_BYTES 24u
#define STATEMENT_RECORD_BYTES 20u

static int is_power_of_two(uint32_t value) { return (value & (value - 1)) == 0; }

/* Say whether a geometry is possible, and a sector takes a state, a preamble and any packet. */
static int is_valid(const ecgcs_log *log)
{
    const ecgcs_flash *flash = log->flash;
    uint32_t sector = flash->sector_bytes, unit = flash->unit_bytes, page = flash->page_bytes;
    uint32_t preamble = record_bytes(log, STATE, STATE_BYTES) +
                        FRAGMENTS * padded(log, FRAGMENT_RECORD_BYTES) +
                        2 * padded(log, STATEMENT_RECORD_BYTES);
    return is_power_of_two(sector) && sector >= LEAST_SECTOR && sector <= LARGEST_SECTOR &&
           is_power_of_two(unit) && unit - 1 < CHUNK_BYTES && is_power_of_two(page) &&
           page - 1 >= unit - 1 && flash->sectors >= 2 && flash->sectors <= LARGEST_RING / sector &&
           preamble + record_bytes(log, WHOLE_PACKET, ECGCS_PAYLOAD - CHECKSUM_BYTES) <= sector;
}

/* Say whether a sector begins with a state, which is then in the frame, and give its position. */
static int read_first_state(ecgcs_log *log, uint32_t start, uint8_t *frame, uint32_t *position)
{
    ecgcs_log_cursor at = {start, 0};
    return read_record(log, &at, frame, position) == STATE &&
           frame[0] >= STATE_BYTES + CHECKSUM_BYTES && get32(frame + 1 + MAGIC_AT) == MAGIC &&
           get32(frame + 1 + POSITION_AT) == *position;
}

/* Set `origin` and `end` for the newest sector; return how many sectors have a state, or -1 if one
 * has another layout. */
static int32_t find_newest_sector(ecgcs_log *log, uint8_t *frame)
{
    uint32_t address, position, origin = 0, sector = log->flash->sector_bytes;
    int32_t found = 0;
    for (address = 0; address < ring_bytes(log); address += sector) {
        if (!read_first_state(log, address, frame, &position)) continue;
        if (get32(frame + 1 + LAYOUT_AT) != layout_of(log->flash)) return -1;
        if (found++ && BEFORE(position, log->end)) continue;
        log->end = position + sector;
        origin = position - address;
    }
    log->origin = origin;
    return found;
}

/* Read the newest sector, for its last state and the head. Return how many boots it may have held
 * whose states are damaged. */
static uint32_t find_head(ecgcs_log *log, uint8_t *frame)
{
    ecgcs_log_cursor at = {log->end - log->flash->sector_bytes, 0};
    uint32_t last_state = log->damage_end = at.position;
    int kind;
    while ((kind = next_record(log, &at, log->end, frame)) != NO_RECORD) {
        log->head = at.position;
        if (kind != STATE) continue;
        last_state = at.position;
        log->id = get32(frame + 1 + ID_AT);
        log->boot = get32(frame + 1 + BOOT_AT);
        log->session = get32(frame + 1 + SESSION_AT);
        log->tail = get32(frame + 1 + TAIL_AT);
        log->lost = get32(frame + 1 + LOST_AT);
    }
    log->resume.key = at.key;
    /* Keep clear of a torn record, so that new bytes cannot complete its check. */
    if (BEFORE(log->head, log->damage_end)) log->head = padded(log, log->damage_end + 4);
    if (BEFORE(log->end, log->head)) log->head = log->end;
    return BEFORE(last_state, log->damage_end) ? (log->damage_end - last_state) >> BOOT_SHIFT : 0;
}

/* Say whether the next sector was in use, and then had its state ruined by a program that
 * lost its power. That can only clear bits, which tells it from an unfinished erase. */
static int is_ruined(ecgcs_log *log, uint8_t *frame)
{
    uint32_t next = log->end - log->origin == ring_bytes(log) ? log->origin : log->end;
    uint32_t position, magic, after_state = next + record_bytes(log, STATE, STATE_BYTES);
    if (read_first_state(log, next, frame, &position) ||
        !read_flash(log, next + HEADER_BYTES + MAGIC_AT, frame, 4))
        return 0;
    magic = get32(frame);
    return magic && !(magic & ~MAGIC) && matching(log, after_state, NULL, 1) == 0;
}

/* Take up the log that the flash holds, if any; return whether the flash may be used. It is not
 * inlined, so that its frame is off the stack before anything is written. */
NOINLINE int mount(ecgcs_log *log, uint32_t seed)
{
    uint8_t frame[ECGCS_LOG_FRAME_BYTES];
    uint32_t hidden_boots = 0, sector = log->flash->sector_bytes, spare = log->flash->sectors - 2;
    int32_t found = find_newest_sector(log, frame);
    if (found < 0) return 0;
    if (found) hidden_boots = find_head(log, frame);
    /* A ruined sector may have been the newest. Go past it, and back-fill saves what it can. */
    while (may_erase(log) && is_ruined(log, frame)) {
        leave_sector(log);
        log->session += seed;
        hidden_boots += sector >> BOOT_SHIFT;
        if (!spare--) { /* there is no other sector to go on in */
            log->lost += sector;
            break;
        }
        log->head = log->end += sector;
    }
    /* The last boot may have begun to erase the next sector, and that has to be counted. */
    if (log->end - log->head < LARGEST_RECORD && may_erase(log)) leave_sector(log);
    log->boot += 1 + hidden_boots;
    log->session += 1 + hidden_boots;
    return !log->read_failed;
}

/* Start the encoder, with nothing in the queue but what introduces it. */
static void start_run(ecgcs_log *log)
{
    uint32_t key, lost = log->lost;
    if (log->session < LEAST_SESSION) log->session += LEAST_SESSION;
    ecgcs_init(log->encoder, log->session, ecgcs_log_send, log);
    log->taken = log->queued;
    log->lost = lost;
    key = log->encoder->stream_id;
    log->live.key = UINT32_C(0x80800000) | key >> 22 << 24 | key << 10 >> 9;
    introduce(log);
}

int ecgcs_log_open(ecgcs_log *log, ecgcs_encoder *encoder, const ecgcs_flash *flash, uint8_t *queue,
                   size_t queue_bytes, uint32_t seed)
{
    volatile uint8_t *bytes = (volatile uint8_t *)log; /* or the compiler would call memset */
    size_t i;
    int is_usable;
    for (i = 0; i < sizeof *log; i++) bytes[i] = 0;
    log->encoder = encoder;
    log->flash = flash;
    log->queue = queue;
    log->queue_bytes = queue_bytes;
    log->id = log->session = seed;
    is_usable = is_valid(log) && mount(log, seed);
    if (!is_usable) {
        log->rest = FOREVER;
        log->tail = log->head;
    }
    log->resume.position = log->tail;
    log->live.position = log->head;
    go_live_at(log, log->head);
    log->fill = log->resume;
    log->replay_due = 1;
    start_run(log);
    log->unsaved = 1;
    while (save_state(log) == ECGCS_LOG_BUSY) {
    }
    if (log->unsaved) { /* the next boot will not know of this session, and may choose it too */
        log->session += seed | 1;
        start_run(log);
    }
    ecgcs_log_work(log);
    return is_usable;
}
