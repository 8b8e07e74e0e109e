/* ecgcs encoder: ADC samples in, radio packets out. MIT licence.
 *
 * C99, with no heap, no floating point, no 64-bit arithmetic and no library calls. The caller
 * owns the state. All settings are constants in ecgcs_config.h, which `ecgcs firmware export`
 * writes, so code for the other matrices costs no flash.
 *
 * The adaptive matrix codes 16 samples at a time, and the block matrix a few, straight into the
 * open packet. The other matrices keep M sums for each channel, and code them when the window
 * ends. Packets leave through a callback from within the calls below. Make all calls on one
 * encoder from one task, never from an interrupt that could cut into another.
 *
 * It gives the same bytes as the Python package ecgcs_encoder. It assumes, as every compiler
 * provides, that >> on a negative number keeps the sign.
 */
#ifndef ECGCS_H
#define ECGCS_H

#include <stddef.h>
#include <stdint.h>

#include "ecgcs_config.h"

#ifndef ECGCS_FORMAT /* the first release's ecgcs_config.h lacks these */
#define ECGCS_FORMAT 1
#define ECGCS_MIDPOINT 0
#define ECGCS_MAINS 0
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* Push this in place of a sample that was not measured, as when a lead is off. */
#define ECGCS_MISSING (-INT32_C(536870912))
#define ECGCS_NO_ZONE (-INT32_C(32768))

/* Transmit or copy the packet before returning: its buffer is reused. Do not push from here. */
typedef void (*ecgcs_send_fn)(void *user, const uint8_t *packet, size_t length);

/* The fields of all structures are private. */
typedef struct {
    uint32_t low, range, used, room;
    int32_t buffer; /* in bytes from here, so that the state may be moved */
} ecgcs_coder;

typedef struct {
    uint32_t phase;
    int32_t offset, a, b, old_a, old_b, last, last_cos, last_sin, clip, wait, lesson;
} ecgcs_hum;

typedef struct {
    int32_t size, added, dead;
} ecgcs_level;

typedef struct {
#if ECGCS_MATRIX == 5
    ecgcs_coder coder;
    uint16_t mask;
    uint8_t context, is_fresh, is_large;
    int32_t step, sent_step, levels_step, trend, past[5];
    uint32_t lefts[3];
    int32_t samples[16], full_step, full_swing, peak, trough, level;
    ecgcs_level levels[5];
#if ECGCS_CHANNELS > 1
    int32_t fit[5];
    int8_t weights[2], wanted[2];
    uint8_t has_news; /* one more than the last node that has any */
#endif
#if ECGCS_LEAD_BYTES
    uint8_t pressed;
    int32_t start_step, bits_left, bytes_left;
#endif
#else
    int32_t sum, last, previous, trend, step;
    uint32_t recent;
    int32_t previous_length, absent, hole_count, offset, peak, level, started;
    uint16_t holes[ECGCS_MAX_HOLES][2];
    ecgcs_coder coder;
    uint8_t packet[ECGCS_PAYLOAD];
#if !ECGCS_STREAMING
    int32_t sums[ECGCS_ROWS];
#endif
#endif
    uint8_t silent;
    uint32_t silent_since;
#if ECGCS_MAINS
    ecgcs_hum hum;
#endif
} ecgcs_channel;

typedef struct {
    uint32_t random, window, stream_id, session, clipped, time_window;
    int32_t salt;
    uint16_t time[4];
    uint8_t payload, bundle, hole_limit, salted, description_due, ended;
    ecgcs_send_fn send;
    void *user;
    int32_t row, row_end, quick, length, left;
    ecgcs_channel channels[ECGCS_CHANNELS];
#if ECGCS_MATRIX == 5
    uint8_t packets[ECGCS_PACKET_BYTES];
#endif
} ecgcs_encoder;

/* Start a stream, and send its description. Give each start a new session, best a random number
 * or else a boot counter, so that receivers can tell the runs apart. */
void ecgcs_init(ecgcs_encoder *encoder, uint32_t session, ecgcs_send_fn send, void *user);

/* Take one sample for each channel: signed, unless exported with --unsigned. Samples beyond
 * ECGCS_ADC_BITS are clipped. */
void ecgcs_push(ecgcs_encoder *encoder, const int32_t *frame);

/* Take `count` frames, one after another, as from a FIFO. It costs less than a call for each. */
void ecgcs_push_frames(ecgcs_encoder *encoder, const int32_t *frames, size_t count);

/* Pass over frames that were lost, so that later ones keep their times. */
void ecgcs_skip(ecgcs_encoder *encoder, uint32_t count);

/* Send the description now, and the last time stated, as when a phone has subscribed. */
void ecgcs_describe(ecgcs_encoder *encoder);

/* The next three return 0, and change nothing, if a value is out of range or the configuration
 * does not offer it. */

/* State the time of the next frame: since 1970 in UTC, and how many minutes local time is ahead
 * of that, or ECGCS_NO_ZONE. */
int ecgcs_set_time(ecgcs_encoder *encoder, uint32_t seconds, uint32_t ms, int32_t zone_minutes);

/* Send the open packets, and keep later ones to this size: the MTU less 3. A size above
 * ECGCS_PAYLOAD counts as that. */
int ecgcs_set_payload(ecgcs_encoder *encoder, size_t bytes);

/* Promise another largest error, from the group of 16 samples in hand on. */
int ecgcs_set_max_error(ecgcs_encoder *encoder, uint32_t microvolts);

/* Carry out a receiver's command, as docs/firmware.md lists them; return 0 if it is none. */
int ecgcs_command(ecgcs_encoder *encoder, const uint8_t *command, size_t length);

/* Return how many samples so far were beyond the ADC's range. */
uint32_t ecgcs_clipped(const ecgcs_encoder *encoder);

/* Send the last, short window and end the stream. Nothing more is sent until ecgcs_init. */
void ecgcs_flush(ecgcs_encoder *encoder);

/* If ecgcs.c was compiled with another ecgcs_config.h, the link fails for want of this name. */
#define ECGCS_JOIN_(a, b, c, d, e, f, g) \
    ecgcs_c_compiled_with_this_config_##a##_##b##_##c##_##d##_##e##_##f##_##g
#define ECGCS_JOIN(a, b, c, d, e, f, g) ECGCS_JOIN_(a, b, c, d, e, f, g)
#define ECGCS_CONFIG_MARK                                                                    \
    ECGCS_JOIN(ECGCS_DESCRIPTION_CRC, ECGCS_CHANNELS, ECGCS_PAYLOAD, ECGCS_MATRIX, ECGCS_ROWS, \
               ECGCS_MAX_HOLES, ECGCS_MAINS)
extern const volatile uint8_t ECGCS_CONFIG_MARK;
#define ecgcs_init(encoder, session, send, user) \
    (ecgcs_init)(encoder, (uint32_t)(session) + ECGCS_CONFIG_MARK, send, user)

#ifdef __cplusplus
}
#endif

#endif
