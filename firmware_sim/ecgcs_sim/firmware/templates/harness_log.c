/* Feeds the encoder and its log on the emulator. Like harness.c it is not counted, and neither are
 * the chip's callbacks. With CONNECTED, a receiver takes every packet and accepts every batch. */
#include "ecgcs_log.h"

#define HARNESS __attribute__((section(".harness")))
#define SECTOR_BYTES 4096
#define PERIOD_SECONDS 8
#define MS_IN_256_FRAMES (256000000 / ECGCS_RATE_MILLIHERTZ)

static ecgcs_encoder encoder;
static ecgcs_log ecg_log;
static struct {
    uint8_t queue[ECGCS_LOG_QUEUE_BYTES(400)], frame[ECGCS_LOG_FRAME_BYTES];
} buffers;

HARNESS static int chip_read(void *cells, uint32_t at, uint8_t *bytes, size_t length)
{
    while (length--) *bytes++ = ((volatile uint8_t *)cells)[at++];
    return 0;
}

HARNESS static int chip_program(void *cells, uint32_t at, const uint8_t *bytes, size_t length)
{
    while (length--) ((volatile uint8_t *)cells)[at++] &= *bytes++;
    return 0;
}

HARNESS static int chip_erase(void *cells, uint32_t at)
{
    uint32_t i;
    for (i = 0; i < SECTOR_BYTES; i++) ((volatile uint8_t *)cells)[at + i] = 0xFF;
    return 0;
}

HARNESS __attribute__((noinline)) static void receive(uint32_t now_ms)
{
    uint8_t *frame = buffers.frame;
    while (ecgcs_log_next(&ecg_log, now_ms, frame)) {
        if (frame[0] != 20 || !(frame[4] & 1) || frame[9] >> 5 != 3) continue;
        frame[13] = 'A'; /* the answer is made around the checkpoint's digest */
        frame[14] = frame[9] & 31;
        frame[19] = PERIOD_SECONDS;
        ecgcs_log_command(&ecg_log, frame + 13, 7);
    }
}

HARNESS uint8_t *run(const int32_t *frames, uint32_t count, uint8_t *cells, uint32_t session)
{
    ecgcs_flash chip = {SECTOR_BYTES, SECTORS,      256,        1,    ECGCS_LOG_OVERWRITE,
                        chip_read,    chip_program, chip_erase, cells};
    uint32_t done, piece;
    if (!count) { /* never; it has the remaining calls linked, so that their flash counts */
        ecgcs_log_sync(&ecg_log);
        ecgcs_log_delivered(&ecg_log, (int)ecgcs_log_body(&ecg_log, cells, 0));
        return cells + ecgcs_log_piece(cells, NULL, 0) + ecgcs_log_backlog(&ecg_log) +
               ecgcs_log_lost(&ecg_log);
    }
    ecgcs_log_open(&ecg_log, &encoder, &chip, buffers.queue, sizeof buffers.queue, session);
    for (done = 0; done < count; done += piece, frames += piece * ECGCS_CHANNELS) {
        piece = FIFO > 1 && count - done >= FIFO ? FIFO : 1;
        if (piece > 1)
            ecgcs_push_frames(&encoder, frames, FIFO);
        else
            ecgcs_push(&encoder, frames);
        if ((done + piece) % 16) continue;
        ecgcs_log_work(&ecg_log);
        if (CONNECTED) receive(done * MS_IN_256_FRAMES >> 8);
    }
    ecgcs_flush(&encoder);
    ecgcs_log_work(&ecg_log);
    return cells + SECTORS * SECTOR_BYTES;
}
