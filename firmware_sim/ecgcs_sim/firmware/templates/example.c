/* Samples in, packets out. It reads one frame a line and writes a stream:
 *
 *     ./example out.ecs test_samples.txt      # out.ecs must equal test_stream.ecs
 *
 * In firmware, push from the task that reads the ADC, and hand each packet to the radio.
 */
#include <stdio.h>

#include "ecgcs.h"

/* Only for this check. A sensor must pass a random number or a boot count, which tells receivers
 * one start from the next. */
#define TEST_VECTOR_SESSION 0

static void send(void *file, const uint8_t *packet, size_t length)
{
    fputc((int)length, file); /* only files need the length; a radio frames packets itself */
    fwrite(packet, 1, length, file);
}

static int read_frame(FILE *in, int32_t *frame)
{
    int channel;
    long sample;
    for (channel = 0; channel < ECGCS_CHANNELS; channel++) {
        if (fscanf(in, "%ld", &sample) != 1) return 0;
        frame[channel] = (int32_t)sample;
    }
    return 1;
}

int main(int count, char **arguments)
{
    static ecgcs_encoder encoder;
    int32_t frame[ECGCS_CHANNELS];
    FILE *in = count > 2 ? fopen(arguments[2], "r") : stdin;
    FILE *out = count > 1 && in ? fopen(arguments[1], "wb") : stdout;
    if (!in || !out) {
        perror(arguments[in ? 1 : 2]);
        return 1;
    }
    ecgcs_init(&encoder, TEST_VECTOR_SESSION, send, out);
    while (read_frame(in, frame)) ecgcs_push(&encoder, frame);
    ecgcs_flush(&encoder);
    return fclose(out) != 0;
}
