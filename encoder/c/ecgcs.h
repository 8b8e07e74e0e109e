/* ecgcs encoder: ADC samples in, radio packets out. MIT licence.
 *
 * C99, with no heap, no floating point, no 64-bit arithmetic and no library calls. The caller
 * owns the state. All settings are constants in ecgcs_config.h, which `ecgcs firmware export`
 * writes, so code for the other matrices costs no flash.
 *
 * The adaptive matrix is a predictive Haar transform. It codes 16 samples at a time, and the block
 * matrix a few, straight into the open packet. The other matrices keep M sums for each channel,
 * and code them when the window ends. Packets leave through a callback from within the calls
 * below. Make all calls on one encoder from one task, never from an interrupt that could cut into
 * another.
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

#ifndef ECGCS_HAS_GRIDS /* only that of a fine error bound has this */
#define ECGCS_HAS_GRIDS 0
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* Push this in place of a sample that was not measured, as when a lead is off. */
#define ECGCS_MISSING (-INT32_C(536870912))
#define ECGCS_NO_ZONE (-INT32_C(32768))

/* The value of ECGCS_MATRIX that selects the adaptive matrix. */
#define ECGCS_MATRIX_ADAPTIVE 5

/* Transmit or copy the packet before returning: its buffer is reused. Do not push from here. */
typedef void (*ecgcs_send_fn)(void *user, const uint8_t *packet, size_t length);

/* The structures are here so that the caller can allocate an ecgcs_encoder. Their fields are
 * private, and ecgcs.c defines the terms that describe them. */

/* A range coder, which writes one packet. */
typedef struct {
    uint32_t low;   /* the start of the coder's interval */
    uint32_t range; /* its length; 0 while no packet is open */
    uint32_t used;  /* the bytes written so far */
    uint32_t room;  /* the bytes that the packet may have, without its checksum */
    int32_t buffer; /* where the packet is, in bytes from here, so that the state may be moved */
} ecgcs_coder;

/* One tone of the hum, a * cos + b * sin. Each pair is for the cosine and the sine. */
typedef struct {
    int32_t amplitudes[2]; /* a and b */
    int32_t sums[2];       /* of this block's correlation */
    int32_t residuals[2];  /* of the last block */
    int32_t clip;          /* the limit on a residual */
    int32_t alike;         /* the blocks in a row that repeated a large residual */
} ecgcs_tone;

/* One lead's hum canceller. */
typedef struct {
    uint32_t phase;
    int32_t detuning;     /* added to the phase's nominal advance for each sample */
    int32_t last;         /* the last output */
    int32_t has_last;     /* that was measured */
    int32_t taken;        /* the samples of this block so far */
    int32_t old_a, old_b; /* the fundamental's a and b a block ago, >> 8 */
    ecgcs_tone tones[2];  /* the fundamental, and the third harmonic */
} ecgcs_hum;

/* The quantiser of one level of the Haar tree. */
typedef struct {
    int32_t size;      /* its step */
    int32_t rounding;  /* added to an error's magnitude before it is divided by `size` */
    int32_t dead_zone; /* the largest error that is quantised to 0 */
} ecgcs_level;

typedef struct {
#if ECGCS_MATRIX == ECGCS_MATRIX_ADAPTIVE
    ecgcs_coder coder;       /* used only by the first lead of a bundle */
    uint16_t missing;        /* a bit for each missing sample of the current group */
    uint8_t context;         /* in which the next group's mean is coded */
    uint8_t is_fresh;        /* the open packet holds no group to predict the next one from */
    uint8_t is_large;        /* this window's swing is so large that it need not be tracked */
    int32_t step;            /* the quantiser's step, in sixteenths of a count */
    int32_t sent_step;       /* the step that a decoder of the open packet has */
    int32_t levels_step;     /* the step that `levels` was computed for */
    int32_t mean_change;     /* predicted, from the last group to the next */
    int32_t past[5];         /* the last group's mean, then its last detail on levels 1 to 4 */
    uint32_t past_codes[3];  /* its nodes 3, 7 and 15, as left neighbours in a context */
    int32_t samples[16];     /* of the current group; once that is sent, its residuals */
    int32_t full_step;       /* the step that just meets the error bound */
    int32_t full_swing;      /* the swing from which on the full step is used */
    int32_t peak, trough;    /* the extremes of this window's sums of four samples */
    int32_t amplitude;       /* the largest swing of recent windows, which decays */
    ecgcs_level levels[5];   /* kept, because the step seldom changes */
#if ECGCS_CHANNELS > 1
    int32_t fit[5];          /* the sums of the least-squares fit of the weights */
    int8_t sent_weights[2];  /* the weights that a decoder of the open packet has */
    int8_t weights[2];       /* of the two reference leads, in sixteenths */
    uint8_t residual_count;  /* the residuals from this node on are all 0 */
#endif
#if ECGCS_LEAD_BYTES
    uint8_t coarsened;       /* the cap on the bit rate forced a larger step in this window */
    int32_t start_step;      /* the step that this window began with */
    int32_t bits_left;       /* of this lead's share of the cap */
#endif
#if ECGCS_HAS_GRIDS
    int32_t grid;            /* the spacing, in counts, that samples may be rounded to */
    int32_t sent_grid;       /* the one that a decoder of the open packet has */
    int32_t regret;          /* the bits that the other quantiser would lately have saved */
    uint8_t on_grid;         /* groups are put on the grid just now */
    uint8_t sent_on_grid;
#endif
#else /* a fixed matrix */
    int32_t sum;             /* of the current block, or of the samples that give the next offset */
    int32_t last;            /* the last measured sample, which stands in for missing ones */
    int32_t previous;        /* the last block's sum, as the decoder will see it */
    int32_t trend;           /* how far that lay above the block before */
    int32_t step;            /* the quantiser's step */
    uint32_t recent;         /* a running sum of code words, which chooses their context */
    int32_t previous_length; /* the samples in the last block */
    int32_t missing_count;   /* the missing samples in the current block */
    int32_t span_count;      /* the entries of `spans` that are in use */
    int32_t offset;          /* the baseline that measurements are taken from */
    int32_t peak;            /* the largest measurement of this window */
    int32_t amplitude;       /* the largest of recent windows, which decays */
    int32_t started;         /* a sample was measured, and gave the first offset */
    uint16_t spans[ECGCS_MAX_HOLES][2]; /* of missing samples: the first and the last position */
    ecgcs_coder coder;
    uint8_t packet[ECGCS_PAYLOAD]; /* must follow `coder` */
#if !ECGCS_STREAMING
    int32_t sums[ECGCS_ROWS]; /* this window's measurements so far */
#endif
#endif
    uint8_t unmeasured;        /* this window has no measured sample */
    uint32_t unmeasured_since; /* the first of such windows in a row, plus 1; 0 for none */
#if ECGCS_MAINS
    ecgcs_hum hum;
#endif
} ecgcs_channel;

typedef struct {
    uint32_t random;         /* the state of a random matrix's generator */
    uint32_t window;         /* the index of the current window */
    uint32_t stream_id;      /* in format 2, the run's key */
    uint32_t session;        /* as given to ecgcs_init */
    uint32_t clipped;        /* the samples that were beyond the ADC's range */
    uint32_t time_window;    /* the window of the last statement of time, plus 1; 0 for none */
    int32_t salt;            /* negative until the first packet has given it */
    uint16_t time[4];        /* the body of the last statement of time */
    uint8_t payload;         /* the largest packet, in bytes */
    uint8_t bundle;          /* the number of leads that share packets */
    uint8_t span_limit;      /* the spans of missing samples that a packet of this size can list */
    uint8_t salted;          /* this run's packets carry a salt */
    uint8_t description_due; /* the description is to be repeated */
    uint8_t ended;           /* ecgcs_flush was called */
    ecgcs_send_fn send;
    void *user;
    int32_t row;             /* the current block or group, counted within the window */
    int32_t row_end;         /* the position at which the current block ends */
    int32_t quick;           /* the blocks that may still take the quick path */
    int32_t length;          /* the frames in the current block or group */
    int32_t left;            /* the frames that it still lacks */
    ecgcs_channel channels[ECGCS_CHANNELS];
#if ECGCS_MATRIX == ECGCS_MATRIX_ADAPTIVE
#if ECGCS_LEAD_BYTES
    int32_t packet_cost;     /* the bits of the newest packet that hold no groups */
#endif
    uint8_t packets[ECGCS_PACKET_BYTES]; /* the open packet of each bundle */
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

/* Send the open packets and go on, as before a sleep or a battery's end. It leaves only the samples
 * of the current group of 16 or the current block; with the other matrices, of the window. */
void ecgcs_send_now(ecgcs_encoder *encoder);

/* The next three return 0, and change nothing, if a value is out of range or the configuration
 * does not offer it. */

/* State the time of the next frame: since 1970 in UTC, and how many minutes local time is ahead
 * of that, or ECGCS_NO_ZONE. After ecgcs_flush there is no next frame. */
int ecgcs_set_time(ecgcs_encoder *encoder, uint32_t seconds, uint32_t ms, int32_t zone_minutes);

/* Send the open packets, and keep later ones to this size: the MTU less 3. A size above
 * ECGCS_PAYLOAD counts as that. */
int ecgcs_set_payload(ecgcs_encoder *encoder, size_t bytes);

/* Change the error bound, starting with the group of 16 samples that is being collected. */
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
