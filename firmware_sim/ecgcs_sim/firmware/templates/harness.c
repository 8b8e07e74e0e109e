/* Feeds the encoder on the emulator. It lives in its own section, which is not counted. */
#include "ecgcs.h"

#define HARNESS __attribute__((section(".harness")))

static ecgcs_encoder encoder;

HARNESS static void keep(void *user, const uint8_t *packet, size_t length)
{
    uint8_t **out = user;
    *(*out)++ = (uint8_t)length;
    while (length--) *(*out)++ = *packet++;
}

HARNESS uint8_t *run(const int32_t *frames, uint32_t count, uint8_t *out, uint32_t session)
{
    ecgcs_init(&encoder, session, keep, &out);
    for (; FIFO > 1 && count >= FIFO; count -= FIFO, frames += FIFO * ECGCS_CHANNELS)
        ecgcs_push_frames(&encoder, frames, FIFO);
    for (; count; count--, frames += ECGCS_CHANNELS) ecgcs_push(&encoder, frames);
    ecgcs_flush(&encoder);
    return out;
}
