/* ---- Sending ----
 *
 * Two cursors hand out records: `live` the newest, and `fill` the backlog, oldest first.
 *
 *     resume        fill          join          acknowledged    asked       live        head
 *        |   sent    |   waiting   | acknowledged |     sent      |   sent    |   due     |
 *
 * The tail is at `resume`, unless back-fill has gone back for a description. When `resume` reaches
 * `join`, the two parts become one.
 *
 * Packets go out in batches. A checkpoint closes each, with their count and the sum of their
 * CRC-32s: the digest. A receiver that has just those packets syncs them to its disk, and accepts
 * the batch. Otherwise it refuses it, and the batch goes again. While the answer is out, back-fill
 * rests, and live packets begin the next batch. Batches grow while they are accepted, and are
 * halved when one is refused.
 */

#define CHECKPOINT_STATEMENT UINT32_C(3)
#define CHECKPOINT_BYTES 20
#define SERIAL_MASK 31u
#define FOUR_BYTE_INDEX UINT32_C(0xE0000000)
#define ANSWER_BYTES 7 /* 'A' or 'R', the serial number, the digest, and the period */

#define FIRST_LIMIT 16u
#define LAST_LIMIT 255u
#define FIRST_TIMEOUT_MS 250u
#define LAST_TIMEOUT_MS 8000u
#define PAUSE_MS 2000u  /* a link that has carried nothing for so long may have been away */
#define LAG_BYTES 1024u /* more than this and a queue's worth of packets are live no longer */

/* Leave all before this position to back-fill, even what was acknowledged out of turn. */
static void go_live_at(ecgcs_log *log, uint32_t position)
{
    log->join = log->acknowledged = log->asked = position;
    raise_to(&log->live.position, position);
}

/* After a pause or a refusal, go on with the newest packets if many wait. A link that is merely
 * slow gets them in order, as it would otherwise have to carry most of them twice. */
static void skip_lag(ecgcs_log *log)
{
    if (log->head - log->live.position > log->queue_bytes + LAG_BYTES) go_live_at(log, log->head);
}

/* Read the next packet before `stop`; return its frame's size, or 0. A packet before the tail is
 * left out if it holds rows. */
static size_t next_packet(ecgcs_log *log, ecgcs_log_cursor *at, uint32_t stop, uint8_t *frame)
{
    int kind;
    while ((kind = next_record(log, at, stop, frame)) != NO_RECORD)
        if (kind != STATE && (kind != ROWS || BEFORE(log->tail, at->position))) return seal(frame);
    return 0;
}

/* Take back-fill to the preamble of the oldest packet that waits. The receiver may be a new one,
 * and the encoder can describe only the current boot. */
static void return_to_preamble(ecgcs_log *log, uint8_t *frame)
{
    ecgcs_log_cursor at = log->resume;
    uint32_t preamble = at.position = sector_start(log, log->tail), damage = log->damage;
    for (;;) {
        ecgcs_log_cursor before = at;
        int kind = next_record(log, &at, log->join, frame);
        if (at.key != before.key) preamble = before.position;
        if (kind == NO_RECORD) preamble = log->tail;
        if (kind == NO_RECORD || (kind != STATE && BEFORE(log->tail, at.position))) break;
    }
    log->damage = damage; /* back-fill will count it */
    log->replay_due = log->read_failed;
    if (BEFORE(preamble, log->tail)) log->resume.position = log->fill.position = preamble;
}

static int has_unsent(const ecgcs_log *log)
{
    return log->live.position != log->head || log->passed != log->taken ||
           log->fill.position != log->join;
}

/* Read the next packet that is due, live ones first; return its frame's size, or 0. */
static size_t next_due(ecgcs_log *log, uint8_t *frame)
{
    size_t size;
    log->read_failed = 0;
    if (log->erasing) return 0;
    size = next_packet(log, &log->live, log->head, frame);
    if (!size && log->passed < log->taken) { /* one that could not be stored */
        size = (size_t)log->queue[log->passed] + 1;
        copy(frame, log->queue + log->passed, size);
        log->passed += size;
        log->crc = crc32(frame + 1, size - 1 - CHECKSUM_BYTES);
    }
    if (size || log->awaiting) return size;
    if (log->replay_due) return_to_preamble(log, frame);
    return log->replay_due ? 0 : next_packet(log, &log->fill, log->join, frame);
}

static void await_answer(ecgcs_log *log)
{
    log->awaiting = 1;
    log->asked = log->live.position;
}

static void accept_batch(ecgcs_log *log)
{
    log->resume = log->fill;
    log->acknowledged = log->asked;
    log->lost += log->damage;
    log->damage = log->awaiting = 0;
    advance_tail(log);
}

/* Send all again that is not acknowledged. */
static void go_back(ecgcs_log *log)
{
    log->fill = log->resume;
    log->live.position = log->asked = log->acknowledged;
    log->damage = log->digest = log->count = log->awaiting = 0;
    skip_lag(log);
}

/* A checkpoint's bits, after its key: the current window 32; kind 3, serial 5; count 8; kind again
 * 3, the bytes that wait 29; digest 32. The second kind keeps its last eight bytes from reading as
 * a statement of time. */
static size_t make_checkpoint(ecgcs_log *log, uint32_t now_ms, uint8_t *frame)
{
    uint32_t waiting = log->join - log->fill.position + log->head - log->live.position;
    log->asked_at = now_ms;
    frame[0] = CHECKPOINT_BYTES;
    put32(frame + 1, log->live.key | STATEMENT);
    put32(frame + 5, FOUR_BYTE_INDEX | log->encoder->window);
    frame[9] = (uint8_t)(CHECKPOINT_STATEMENT << 5 | log->serial);
    frame[10] = log->asked_count;
    put32(frame + 11, CHECKPOINT_STATEMENT << KIND_SHIFT | waiting);
    put32(frame + 15, log->asked_digest);
    return seal(frame);
}

/* Say whether the open batch is to be closed, now that nothing more can be added to it. */
static int is_checkpoint_due(const ecgcs_log *log, uint32_t now_ms)
{
    if (log->count >= log->limit || log->fill.position != log->resume.position) return 1;
    if (!log->count && log->live.position == log->acknowledged) return 0;
    return log->syncing || now_ms - log->asked_at >= log->period * UINT32_C(1000);
}

/* Read the next packet, if the open batch has room; return its frame's size, or 0. A full batch
 * holds up live packets only until the answer to the last one is late. */
static size_t add_to_batch(ecgcs_log *log, uint32_t now_ms, uint8_t *frame)
{
    size_t size;
    if (log->count >= log->limit && !(log->awaiting && log->timeout > FIRST_TIMEOUT_MS)) return 0;
    if (log->count == LAST_LIMIT) { /* no checkpoint could speak for more */
        go_live_at(log, log->live.position);
        log->digest = log->count = 0;
    }
    if (now_ms - log->sent_at > PAUSE_MS || !log->limit) skip_lag(log);
    if ((size = next_due(log, frame)) != 0) {
        log->sent_at = now_ms;
        log->count++;
        log->digest += log->crc;
    }
    return size;
}

size_t ecgcs_log_next(ecgcs_log *log, uint32_t now_ms, uint8_t *frame)
{
    size_t size;
    if (log->awaiting && now_ms - log->asked_at >= log->timeout) {
        if (log->timeout < LAST_TIMEOUT_MS) log->timeout = (uint16_t)(2 * log->timeout);
        return make_checkpoint(log, now_ms, frame);
    }
    if (has_unsent(log) && (size = add_to_batch(log, now_ms, frame)) != 0) return size;
    if (log->awaiting || !is_checkpoint_due(log, now_ms)) return 0;
    await_answer(log);
    log->serial = (log->serial + 1) & SERIAL_MASK;
    log->timeout = FIRST_TIMEOUT_MS;
    log->asked_count = log->count;
    log->asked_digest = log->digest;
    log->digest = log->count = 0;
    return make_checkpoint(log, now_ms, frame);
}

size_t ecgcs_log_piece(const uint8_t *frame, size_t *at, size_t payload)
{
    size_t size;
    if (*at == 0 && frame[0] <= payload) { /* a packet that fits goes without its length */
        *at = 1;
        return frame[0];
    }
    size = (size_t)frame[0] + 1 - *at;
    if (size > payload) size = payload;
    /* A receiver would take a piece that happens to end in its own checksum for a packet. */
    while (size > 1 && crc16(frame + *at, size) == 0) size--;
    return size;
}

static void take_answer(ecgcs_log *log, const uint8_t *answer)
{
    unsigned limit = log->limit;
    if (!log->awaiting || answer[1] != log->serial || get32(answer + 2) != log->asked_digest) return;
    log->period = answer[6];
    if (answer[0] == 'A') {
        accept_batch(log);
        if (!limit) skip_lag(log);
        limit = limit ? limit + 1 + limit / 8 : FIRST_LIMIT;
    } else {
        go_back(log);
        limit = limit / 2 + 1;
    }
    log->limit = (uint8_t)(limit < LAST_LIMIT ? limit : LAST_LIMIT);
}

int ecgcs_log_command(ecgcs_log *log, const uint8_t *command, size_t length)
{
    if (length == ANSWER_BYTES && (*command == 'A' || *command == 'R')) {
        take_answer(log, command);
    } else if (length == 1 && *command == 'D') { /* the receiver may be a new one */
        log->replay_due = 1;
        log->timeout = FIRST_TIMEOUT_MS;
        introduce(log);
    } else {
        return ecgcs_command(log->encoder, command, length);
    }
    return 1;
}

size_t ecgcs_log_body(ecgcs_log *log, uint8_t *body, size_t capacity)
{
    size_t size, used = 0;
    ecgcs_log_delivered(log, 0); /* if the last body is still out */
    skip_lag(log);
    while (capacity - used >= ECGCS_LOG_FRAME_BYTES && (size = next_due(log, body + used)) != 0)
        used += size;
    await_answer(log);
    if (!used) accept_batch(log); /* all that the cursors passed was states */
    return used;
}

void ecgcs_log_delivered(ecgcs_log *log, int is_stored)
{
    if (!log->awaiting) return;
    if (is_stored) {
        accept_batch(log);
    } else { /* the server may have lacked a description */
        go_back(log);
        log->replay_due = 1;
    }
}
