/* ecgcs encoder: ADC samples in, radio packets out. MIT licence.
 *
 * C99, with no heap, no floating point, no 64-bit arithmetic and no library calls. The caller
 * owns the state. All settings are constants in ecgcs_config.h, which `ecgcs firmware export`
 * writes, so code for the other matrices costs no flash.
 *
 * The block matrix sums a few samples, then quantises and codes that sum straight into the
 * open packet. The other matrices keep M sums for each channel, and code them when the window
 * ends. Either way, packets leave through a callback from within ecgcs_push.
 *
 * It gives the same bytes as the Python package ecgcs_encoder. It assumes, as every compiler
 * provides, that >> on a negative number keeps the sign.
 */
#ifndef ECGCS_H
#define ECGCS_H

#include <stddef.h>
#include <stdint.h>

#include "ecgcs_config.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Push this in place of a sample that was not measured, as when a lead is off. */
#define ECGCS_MISSING (-INT32_C(536870912))

/* Transmit or copy the packet before returning: its buffer is reused. Do not push from here. */
typedef void (*ecgcs_send_fn)(void *user, const uint8_t *packet, size_t length);

/* The fields of both structures are private. */
typedef struct {
    int32_t sum, last, previous, trend, step;
    uint32_t recent, low, range, used;
    int32_t previous_length, absent, hole_count, offset, peak, level, started;
    uint16_t holes[ECGCS_MAX_HOLES][2];
    uint8_t packet[ECGCS_PAYLOAD];
#if !ECGCS_STREAMING
    int32_t sums[ECGCS_ROWS];
#endif
} ecgcs_channel;

typedef struct {
    int32_t row, row_end;
    uint32_t random, window, stream_id, ended;
    ecgcs_send_fn send;
    void *user;
    int32_t quick, length, left;
    ecgcs_channel channels[ECGCS_CHANNELS];
} ecgcs_encoder;

/* Start a stream, and send its description. Give each start a new session, such as a boot
 * counter or a random number, so that receivers can tell the runs apart. */
void ecgcs_init(ecgcs_encoder *encoder, uint32_t session, ecgcs_send_fn send, void *user);

/* Take one signed sample for each channel. Samples beyond ECGCS_ADC_BITS are clipped. */
void ecgcs_push(ecgcs_encoder *encoder, const int32_t *frame);

/* Send the last, short window and end the stream. Nothing more is sent until ecgcs_init. */
void ecgcs_flush(ecgcs_encoder *encoder);

#ifdef __cplusplus
}
#endif

#endif
