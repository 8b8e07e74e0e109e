/* ---- The ring ----
 *
 * Every sector is erased right before it is used, so wear is even, and an erase that lost its power
 * is repeated. The sector then gets a state record and a preamble: the description, the time and
 * the boot's number. With those, it decodes alone.
 */

#define READY 0
#define REFUSED (-1) /* the log has stopped, or the flash is resting */

#define BOOT_STATEMENT UINT32_C(4) /* kind 3 bits, the boot's number 29, id 32, lost 32 */
#define BOOT_PACKET_BYTES 19
#define KIND_SHIFT 29

static void raise_to(uint32_t *position, uint32_t least)
{
    if (BEFORE(*position, least)) *position = least;
}

/* Move the tail up to what is acknowledged without a gap; see "Sending". */
static void advance_tail(ecgcs_log *log)
{
    if (!BEFORE(log->resume.position, log->join)) { /* back-fill has caught up */
        log->resume.position = log->fill.position = log->join = log->acknowledged;
        log->resume.key = log->fill.key = log->live.key;
    }
    if (BEFORE(log->tail, sector_start(log, log->resume.position))) log->unsaved = 1;
    raise_to(&log->tail, log->resume.position);
}

/* Send nothing from before this position any more. */
static void forget_before(ecgcs_log *log, uint32_t position)
{
    raise_to(&log->resume.position, position);
    raise_to(&log->fill.position, position);
    raise_to(&log->join, position);
    raise_to(&log->acknowledged, position);
    raise_to(&log->asked, position);
    raise_to(&log->live.position, position);
    advance_tail(log);
}

/* Send the description, the time and the statement of the boot, even if the run has ended. */
static void introduce(ecgcs_log *log)
{
    ecgcs_encoder *e = log->encoder;
    uint8_t ended = e->ended, frame[1 + BOOT_PACKET_BYTES];
    e->ended = 0;
    ecgcs_describe(e);
    e->ended = ended;
    frame[0] = BOOT_PACKET_BYTES;
    put32(frame + 1, log->live.key | STATEMENT);
    frame[5] = 0; /* the window */
    put32(frame + 6, BOOT_STATEMENT << KIND_SHIFT | (log->boot << 3) >> 3);
    put32(frame + 10, log->id);
    put32(frame + 14, log->lost);
    seal(frame);
    ecgcs_log_send(log, frame + 1, BOOT_PACKET_BYTES);
}

/* Return the oldest position that outlives the next erase. */
static uint32_t oldest_kept(const ecgcs_log *log)
{
    return log->end + log->flash->sector_bytes - ring_bytes(log);
}

static int may_erase(const ecgcs_log *log)
{
    return log->flash->when_full != ECGCS_LOG_STOP || !BEFORE(log->tail, oldest_kept(log));
}

/* Move the head to the start of the next sector, which has no room until it is erased. */
static void leave_sector(ecgcs_log *log)
{
    log->head = log->end;
    if (log->head - log->origin == ring_bytes(log)) log->origin = log->head;
}

/* Erase the next sector and begin it, or pass over it if that fails. */
static void open_sector(ecgcs_log *log)
{
    const ecgcs_flash *flash = log->flash;
    uint32_t oldest = oldest_kept(log);
    int result;
    if (BEFORE(log->tail, oldest)) log->lost += oldest - log->tail;
    forget_before(log, oldest);
    leave_sector(log);
    result = flash->erase(flash->user, address_of(log, log->head));
    log->erasing = result == ECGCS_LOG_BUSY;
    if (log->erasing) return;
    log->end += flash->sector_bytes;
    if (result) note_failure(log);
    if (result || !write_state(log)) {
        log->head = log->end;
        return;
    }
    log->has_dropped = 0;
    log->in_preamble = 1;
    introduce(log);
    log->in_preamble = 0;
}

/* Make room for a record at the head; return READY, REFUSED or ECGCS_LOG_BUSY.
 *
 * A log that is about to stop keeps half a sector for states, so that later boots can still note
 * their sessions. After a dropped packet, which may have been a description or the time, packets go
 * on in a new sector. */
static int make_room(ecgcs_log *log, int kind, size_t length)
{
    while (!log->rest) {
        uint32_t size = record_bytes(log, kind, length);
        int is_last = !may_erase(log);
        if (kind != STATE && is_last) size += log->flash->sector_bytes / 2;
        if (size <= log->end - log->head && (kind == STATE || !log->has_dropped)) return READY;
        if (is_last) break;
        open_sector(log);
        if (log->erasing) return ECGCS_LOG_BUSY;
    }
    return REFUSED;
}

void ecgcs_log_send(void *user, const uint8_t *packet, size_t length)
{
    ecgcs_log *log = user;
    if (log->in_preamble) {
        write_record(log, kind_of(log, packet), packet, length - CHECKSUM_BYTES);
        return;
    }
    if (log->taken == log->queued) log->passed = log->taken = log->queued = 0;
    if (length >= log->queue_bytes - log->queued) {
        log->lost += (uint32_t)length + 1;
        return;
    }
    log->queue[log->queued] = (uint8_t)length;
    copy(log->queue + log->queued + 1, packet, length);
    log->queued += length + 1;
}

/* Write a state record, if one is due; return what make_room does. */
static int save_state(ecgcs_log *log)
{
    int result = READY;
    if (log->syncing && log->tail == log->head) log->unsaved = 1;
    while (log->unsaved && (result = make_room(log, STATE, STATE_BYTES)) == READY) {
        int has_backlog = log->tail != log->head;
        if (!log->unsaved || !write_state(log) || has_backlog) continue;
        forget_before(log, log->head); /* a state alone is no backlog */
        log->unsaved = 0;
        if (log->taken == log->queued) log->syncing = 0;
    }
    if (result == REFUSED && log->tail == log->head) log->syncing = 0;
    return result;
}

int ecgcs_log_work(ecgcs_log *log)
{
    int saved;
    if (log->taken == log->queued && !log->unsaved && !log->syncing) return 0;
    saved = save_state(log); /* first, as a boot's packets cannot be read without its key */
    if (saved == ECGCS_LOG_BUSY) return saved;
    while (log->taken < log->queued) {
        const uint8_t *frame = log->queue + log->taken;
        size_t length = (size_t)frame[0] - CHECKSUM_BYTES;
        int kind = kind_of(log, frame + 1);
        int result = saved == READY ? make_room(log, kind, length) : REFUSED;
        if (result == ECGCS_LOG_BUSY) return result;
        if (result == READY && !write_record(log, kind, frame + 1, length)) continue;
        log->taken += (size_t)frame[0] + 1;
        if (result == READY) {
            log->passed = log->taken;
            log->failures = 0;
        } else { /* it stays in the queue until the next packet comes, to go out live */
            log->lost += (uint32_t)frame[0] + 1;
            log->has_dropped = 1;
            if (log->rest) log->rest--;
        }
    }
    return 0;
}

void ecgcs_log_sync(ecgcs_log *log) { log->syncing = log->unsaved = 1; }

uint32_t ecgcs_log_backlog(const ecgcs_log *log)
{
    uint32_t bytes = log->join - log->tail + log->head - log->acknowledged +
                     (uint32_t)(log->queued - log->taken);
    return bytes ? bytes : log->syncing;
}

uint32_t ecgcs_log_lost(const ecgcs_log *log) { return log->lost; }
