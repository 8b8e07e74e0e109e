/* ecgcs log: keeps the encoder's packets in flash until a receiver has them on its disk. MIT licence.
 *
 * Like the encoder, it is C99 with no heap and no library calls. Make all calls on one log and its
 * encoder from one task. The task's loop is:
 *
 *     ecgcs_push_frames(&encoder, fifo, count);    packets go to a queue in RAM
 *     ecgcs_log_work(&ecg_log);                    the queue goes to the flash
 *     while (radio_has_room() && (size = ecgcs_log_next(&ecg_log, now_ms, frame)))
 *         transmit(frame, size);                   live packets first, then the backlog
 *
 * and whatever a receiver writes goes to ecgcs_log_command. docs/log.md in ecgcs is the manual, and
 * docs/log-format.md specifies what is stored and sent.
 */
#ifndef ECGCS_LOG_H
#define ECGCS_LOG_H

#include "ecgcs.h"

#ifndef ECGCS_LOG
#error "the log needs stream format 2; export again, without --format 1"
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* The size of a buffer that takes one frame: a byte of length, and then the packet. */
#define ECGCS_LOG_FRAME_BYTES 247

/* A queue of this size overflows on no signal, if ecgcs_log_work gets to empty it every `ms`
 * milliseconds. That is the slowest erase plus the time between two calls. */
#define ECGCS_LOG_QUEUE_BYTES(ms)                                                               \
    ((ECGCS_LOG_ROWS_(ms) * ECGCS_CHANNELS * (ECGCS_ADC_BITS + 8) / 8 + ECGCS_LOG_HEADERS_) *   \
         (ECGCS_PAYLOAD + 1) / (ECGCS_PAYLOAD - 14) +                                           \
     ECGCS_LOG_OPEN_BYTES_)
#define ECGCS_LOG_ROWS_(ms)                                                                     \
    ((ECGCS_RATE_MILLIHERTZ / 1000 * (ms) / 1000 + (ECGCS_STREAMING ? 17 : ECGCS_WINDOW + 1)) * \
     ECGCS_ROWS / ECGCS_WINDOW)
#define ECGCS_LOG_HEADERS_ (ECGCS_DESCRIPTION_BYTES + 64)
#if ECGCS_MATRIX == ECGCS_MATRIX_ADAPTIVE
#define ECGCS_LOG_OPEN_BYTES_ ECGCS_PACKET_BYTES
#else
#define ECGCS_LOG_OPEN_BYTES_ (ECGCS_CHANNELS * ECGCS_PAYLOAD)
#endif

/* What `erase` returns while it has not finished. */
#define ECGCS_LOG_BUSY 1

/* What a log does when it is full of packets that no receiver has. */
#define ECGCS_LOG_OVERWRITE 0 /* it gives up its oldest sector */
#define ECGCS_LOG_STOP 1      /* it stores no more, and only passes live packets on */

/* The memory that holds a log. Addresses count from 0. A callback returns 0 on success, and a
 * negative number on failure. */
typedef struct {
    uint32_t sector_bytes; /* what one erase clears: a power of two, from 512 */
    uint32_t sectors;      /* from 2, for at most 256 MB in all */
    uint32_t page_bytes;   /* no program crosses a multiple of this power of two; 0 for no pages */
    uint32_t unit_bytes;   /* a program is whole units, each written once: 1, 2, 4, 8, 16 or 32 */
    int when_full;         /* ECGCS_LOG_OVERWRITE or ECGCS_LOG_STOP */
    int (*read)(void *user, uint32_t address, uint8_t *bytes, size_t length);
    int (*program)(void *user, uint32_t address, const uint8_t *bytes, size_t length);
    /* Set a sector to 0xFF. It may return ECGCS_LOG_BUSY in place of waiting. It is then called
     * with the same address until it has finished, and the other two are not called meanwhile. */
    int (*erase)(void *user, uint32_t address);
    void *user;
} ecgcs_flash;

/* The structures are here so that the caller can allocate an ecgcs_log. Their fields are private,
 * and ecgcs_log.c defines the terms that describe them. */

typedef struct {
    uint32_t position;
    uint32_t key; /* of the boot that wrote the records there */
} ecgcs_log_cursor;

typedef struct {
    uint8_t erasing;      /* the sector at `head` is being erased */
    uint8_t read_failed;  /* during the current call */
    uint8_t failures;     /* of programs and erases, in a row */
    uint8_t unsaved;      /* a state record is due */
    uint8_t syncing;      /* ecgcs_log_sync was called, and a backlog remains */
    uint8_t has_dropped;  /* a packet could not be stored since the sector began */
    uint8_t in_preamble;  /* the encoder's packets go straight to the flash */
    uint8_t replay_due;   /* back-fill is to start with a description */
    uint8_t awaiting;     /* a checkpoint or a POST has no answer yet */
    uint8_t serial;       /* of the last checkpoint */
    uint8_t limit;        /* on the packets of a batch; 0 until a receiver answers */
    uint8_t period;       /* the seconds that live packets may wait for their checkpoint */
    uint8_t count;        /* the packets of the open batch */
    uint8_t asked_count;  /* and of the batch that the last checkpoint closed */
    uint16_t timeout;     /* the milliseconds after which the checkpoint is repeated */
    uint32_t digest, asked_digest; /* of those two batches */
    uint32_t asked_at;    /* when a checkpoint was last sent */
    uint32_t sent_at;     /* and when any other packet */
    ecgcs_encoder *encoder;
    const ecgcs_flash *flash;
    uint8_t *queue;
    size_t queue_bytes;
    size_t passed, taken, queued; /* offsets in the queue: handed out, stored or dropped, filled */
    uint32_t rest;        /* the packets to drop before a failing flash is tried again */
    uint32_t origin;      /* the position of address 0, in the head's lap of the ring */
    uint32_t head, end;   /* where the next record goes, and where its sector ends */
    uint32_t tail, join, acknowledged, asked; /* see "Sending" */
    ecgcs_log_cursor resume, fill, live;
    uint32_t crc;         /* the CRC-32 of the packet that was read last */
    uint32_t damage;      /* the unreadable bytes that were passed over since the last answer */
    uint32_t damage_end;  /* the position after the last of them that was not blank */
    uint32_t id, boot, session, lost; /* as in a state record */
} ecgcs_log;

/* Find the log in `flash`, or begin one, and call ecgcs_init with a session that this log has never
 * used. Call it at each boot, and for each further recording. It may wait for an erase.
 *
 * `flash` and `queue` must outlive the log. `seed` is a random number. It names a new log, and
 * stands in where the flash cannot tell which sessions were used.
 *
 * Return 0 if the geometry is not valid, the flash cannot be read, or it holds a log of another
 * geometry or version. The flash is then left alone, and live packets are only passed on. */
int ecgcs_log_open(ecgcs_log *log, ecgcs_encoder *encoder, const ecgcs_flash *flash, uint8_t *queue,
                   size_t queue_bytes, uint32_t seed);

/* The encoder's `send` callback, which ecgcs_log_open has given it. It only copies to the queue. */
void ecgcs_log_send(void *log, const uint8_t *packet, size_t length);

/* Move the queue to the flash. Return ECGCS_LOG_BUSY while an erase holds that up, and else 0. */
int ecgcs_log_work(ecgcs_log *log);

/* Put the next frame that is due into a buffer of ECGCS_LOG_FRAME_BYTES, and return its size; 0 if
 * none is due. `now_ms` is any clock in milliseconds. To hold everything back, do not call it. */
size_t ecgcs_log_next(ecgcs_log *log, uint32_t now_ms, uint8_t *frame);

/* Cut a frame into Bluetooth notifications of at most `payload` bytes. Start with *at = 0. While
 * the result is not 0, notify that many bytes from frame + *at, and add it to *at. */
size_t ecgcs_log_piece(const uint8_t *frame, size_t *at, size_t payload);

/* Take a receiver's answer, or carry out any other command as ecgcs_command does. */
int ecgcs_log_command(ecgcs_log *log, const uint8_t *command, size_t length);

/* In place of the last three, for a sensor that POSTs: fill a request's body with what is due, and
 * return its size. `capacity` is at least ECGCS_LOG_FRAME_BYTES. Then say whether the server
 * answered 200. */
size_t ecgcs_log_body(ecgcs_log *log, uint8_t *body, size_t capacity);
void ecgcs_log_delivered(ecgcs_log *log, int is_stored);

/* Have everything acknowledged without delay, and then note that in the flash, so that the next
 * boot sends none of it again. That is done when ecgcs_log_backlog returns 0. */
void ecgcs_log_sync(ecgcs_log *log);

/* Return the bytes of the log that no receiver has acknowledged. */
uint32_t ecgcs_log_backlog(const ecgcs_log *log);

/* Return at most how many bytes were overwritten, dropped or damaged before a receiver had
 * acknowledged them, over all boots and modulo 2^32. */
uint32_t ecgcs_log_lost(const ecgcs_log *log);

#ifdef __cplusplus
}
#endif

#endif
