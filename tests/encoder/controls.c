/* Reads calls from its input, a letter and its numbers each, and writes the stream. */
#include <stdio.h>

#include "ecgcs.h"

static void send(void *user, const uint8_t *packet, size_t length)
{
    (void)user;
    putchar((int)length);
    fwrite(packet, 1, length, stdout);
}

static long long next(void)
{
    long long value = 0;
    return scanf("%lld", &value) == 1 ? value : 0;
}

int main(void)
{
    static ecgcs_encoder encoder;
    static int32_t frames[1000 * ECGCS_CHANNELS];
    uint8_t command[16];
    char call;
    ecgcs_init(&encoder, (uint32_t)next(), send, NULL);
    while (scanf(" %c", &call) == 1) {
        size_t i, count = (size_t)next();
        if (call == 'f') {
            for (i = 0; i < count * ECGCS_CHANNELS; i++) frames[i] = (int32_t)next();
            ecgcs_push_frames(&encoder, frames, count);
        } else if (call == 's') {
            ecgcs_skip(&encoder, (uint32_t)count);
        } else if (call == 'n') {
            ecgcs_send_now(&encoder);
        } else {
            for (i = 0; i < count; i++) command[i] = (uint8_t)next();
            ecgcs_command(&encoder, command, count);
        }
    }
    ecgcs_flush(&encoder);
    fprintf(stderr, "%lu", (unsigned long)ecgcs_clipped(&encoder));
    return 0;
}
