/* ---- Records ----
 *
 * A record is its length (1 byte), its kind (1), a body and a check (4), padded to whole units.
 * The check is the CRC-32 of the content, plus the record's position and kind. So neither a torn
 * record passes it, nor one that is left over from an earlier lap.
 *
 * The content is a packet without its CRC-16, or the log's state. Rows and statements of the boot
 * that wrote them are stored without their key, which the last state record gives.
 */

/* The kinds. The first two are also the low bit of a packet's key. */
#define ROWS 0
#define STATEMENT 1
#define WHOLE_PACKET 2
#define STATE 3
#define NO_RECORD 4

#define HEADER_BYTES 2
#define RECORD_OVERHEAD 6u  /* the header and the check */
#define LARGEST_RECORD 256u /* with its padding, in any unit */
#define CHUNK_BYTES 32u     /* the flash is compared this much at a time; also the largest unit */

/* The offsets of a state's fields. */
#define MAGIC_AT 0
#define LAYOUT_AT 4
#define POSITION_AT 8
#define KEY_AT 12
#define ID_AT 16
#define BOOT_AT 20
#define SESSION_AT 24
#define TAIL_AT 28
#define LOST_AT 32
#define STATE_BYTES 36u
#define MAGIC UINT32_C(0x4543474C) /* "ECGL" */
#define VERSION UINT32_C(1)

#define MAX_FAILURES 4  /* in a row, before the flash is given a rest */
#define REST_PACKETS 64 /* for so long, or a broken chip would have the whole ring erased at once */

static uint32_t ring_bytes(const ecgcs_log *log)
{
    return log->flash->sector_bytes * log->flash->sectors;
}

static uint32_t sector_start(const ecgcs_log *log, uint32_t position)
{
    return position & (0u - log->flash->sector_bytes);
}

/* Round up to whole units. */
static uint32_t padded(const ecgcs_log *log, uint32_t bytes)
{
    return (bytes + log->flash->unit_bytes - 1) & (0u - log->flash->unit_bytes);
}

NOINLINE uint32_t address_of(const ecgcs_log *log, uint32_t position)
{
    return position - log->origin + (BEFORE(position, log->origin) ? ring_bytes(log) : 0);
}

/* Return whether the bytes were read. */
NOINLINE int read_flash(ecgcs_log *log, uint32_t position, uint8_t *bytes, size_t length)
{
    if (log->flash->read(log->flash->user, address_of(log, position), bytes, length) == 0) return 1;
    log->read_failed = 1;
    return 0;
}

/* Return for how many bytes the flash equals `expected`, or is blank if that is NULL. */
static uint32_t matching(ecgcs_log *log, uint32_t position, const uint8_t *expected, uint32_t length)
{
    uint8_t chunk[CHUNK_BYTES];
    uint32_t done = 0;
    while (done < length) {
        size_t i = 0, size = length - done < CHUNK_BYTES ? (size_t)(length - done) : CHUNK_BYTES;
        if (!read_flash(log, position + done, chunk, size)) break;
        if (expected)
            while (i < size && chunk[i] == expected[done + i]) i++;
        else
            while (i < size && chunk[i] == 0xFF) i++;
        done += (uint32_t)i;
        if (i < size) break;
    }
    return done;
}

/* Read what may be a record into a frame, which then lacks only its CRC-16. Return its kind, and
 * give the position for which its check holds. */
static int read_record(ecgcs_log *log, const ecgcs_log_cursor *at, uint8_t *frame,
                       uint32_t *position)
{
    uint32_t room = sector_start(log, at->position) + log->flash->sector_bytes - at->position;
    size_t body, key;
    uint8_t kind;
    if (room < RECORD_OVERHEAD || !read_flash(log, at->position, frame, HEADER_BYTES))
        return NO_RECORD;
    body = frame[0];
    kind = frame[1];
    key = kind < WHOLE_PACKET ? KEY_BYTES : 0;
    if (kind > STATE || !body || key + body > LONGEST_PACKET - CHECKSUM_BYTES ||
        body + RECORD_OVERHEAD > room)
        return NO_RECORD;
    put32(frame + 1, at->key | kind);
    if (!read_flash(log, at->position + HEADER_BYTES, frame + 1 + key, body + 4)) return NO_RECORD;
    frame[0] = (uint8_t)(key + body + CHECKSUM_BYTES);
    log->crc = crc32(frame + 1, key + body);
    *position = get32(frame + 1 + key + body) - log->crc - kind;
    return kind;
}

/* Return the size in the flash of a record whose content is that long. */
static uint32_t record_bytes(const ecgcs_log *log, int kind, size_t content)
{
    return padded(log, (uint32_t)content + RECORD_OVERHEAD - (kind < WHOLE_PACKET ? KEY_BYTES : 0));
}

/* Read the next record before `stop` into a frame, move the cursor past it, and return its kind.
 * Whatever lies between is damage, unless it is blank up to the sector's end or `stop`. */
static int next_record(ecgcs_log *log, ecgcs_log_cursor *at, uint32_t stop, uint8_t *frame)
{
    while (BEFORE(at->position, stop)) {
        uint32_t position, blank, skipped, unit = log->flash->unit_bytes;
        int kind = read_record(log, at, frame, &position);
        if (kind != NO_RECORD && position == at->position) {
            at->position += record_bytes(log, kind, (size_t)frame[0] - CHECKSUM_BYTES);
            if (kind == STATE) at->key = get32(frame + 1 + KEY_AT);
            return kind;
        }
        position = sector_start(log, at->position) + log->flash->sector_bytes;
        if (BEFORE(stop, position)) position = stop;
        blank = matching(log, at->position, NULL, position - at->position) & (0u - unit);
        if (log->read_failed) break;
        skipped = blank ? blank : unit;
        at->position += skipped;
        if (!blank) log->damage_end = at->position;
        if ((!blank || at->position != position) && BEFORE(log->tail, at->position))
            log->damage += skipped;
    }
    return NO_RECORD;
}

static void note_failure(ecgcs_log *log)
{
    if (log->failures < MAX_FAILURES)
        log->failures++;
    else
        log->rest = REST_PACKETS;
}

/* Write a record at the head, and read it back; return whether it is there. The head moves on in
 * either case, as no unit may be written twice. */
static int write_record(ecgcs_log *log, int kind, const uint8_t *content, size_t length)
{
    const ecgcs_flash *flash = log->flash;
    uint8_t record[LARGEST_RECORD];
    size_t key = kind < WHOLE_PACKET ? KEY_BYTES : 0, at = HEADER_BYTES + length - key;
    uint32_t position = log->head, size = record_bytes(log, kind, length), done, piece;
    if (size > log->end - position) return 0;
    log->head += size;
    record[0] = (uint8_t)(length - key);
    record[1] = (uint8_t)kind;
    copy(record + HEADER_BYTES, content + key, length - key);
    put32(record + at, crc32(content, length) + position + (uint32_t)kind);
    for (at += 4; at < size; at++) ((volatile uint8_t *)record)[at] = 0xFF;
    for (done = 0; done < size; done += piece) {
        uint32_t page = flash->page_bytes ? flash->page_bytes : flash->sector_bytes;
        piece = page - ((position + done) & (page - 1));
        if (piece > size - done) piece = size - done;
        if (flash->program(flash->user, address_of(log, position + done), record + done,
                           (size_t)piece))
            break;
    }
    if (done < size || matching(log, position, record, size) < size) {
        note_failure(log);
        return 0;
    }
    return 1;
}

static int kind_of(const ecgcs_log *log, const uint8_t *packet)
{
    uint32_t difference = get32(packet) ^ log->live.key;
    return difference <= STATEMENT ? (int)difference : WHOLE_PACKET;
}

/* Return the version, the unit and the sector's size, as a state gives them. */
static uint32_t layout_of(const ecgcs_flash *flash)
{
    return VERSION << 24 | flash->unit_bytes << 16 | flash->sector_bytes >> 9;
}

static int write_state(ecgcs_log *log)
{
    uint8_t state[STATE_BYTES];
    put32(state + MAGIC_AT, MAGIC);
    put32(state + LAYOUT_AT, layout_of(log->flash));
    put32(state + POSITION_AT, log->head);
    put32(state + KEY_AT, log->live.key);
    put32(state + ID_AT, log->id);
    put32(state + BOOT_AT, log->boot);
    put32(state + SESSION_AT, log->session);
    put32(state + TAIL_AT, log->tail);
    put32(state + LOST_AT, log->lost);
    if (!write_record(log, STATE, state, sizeof state)) return 0;
    log->unsaved = 0;
    return 1;
}
