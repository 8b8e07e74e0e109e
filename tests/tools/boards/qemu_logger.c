/* Firmware for QEMU's mps2-an386, with a log in RAM. It records samples.h's ECG with nobody
 * listening, boots again for a second recording, and then drains both through its UART. */
#include "ecgcs_log.h"
#include "ecgcs_serial.h"
#include "samples.h"

#define UART ((volatile uint32_t *)0x40004000)
#define CENTISECONDS (*(volatile uint32_t *)0x40028014)
#define SAMPLES (sizeof samples / sizeof *samples)
enum { DATA, STATE, CONTROL, DIVIDER = 4 };

static volatile uint8_t cells[32 * 1024];

static int ram_read(void *user, uint32_t at, uint8_t *bytes, size_t length)
{
    while (length--) *bytes++ = cells[at++];
    return 0;
}

static int ram_program(void *user, uint32_t at, const uint8_t *bytes, size_t length)
{
    while (length--) cells[at++] = *bytes++;
    return 0;
}

static int ram_erase(void *user, uint32_t at)
{
    uint32_t i;
    for (i = 0; i < 1024; i++) cells[at + i] = 0xFF;
    return 0;
}

static void put(uint8_t value)
{
    while (UART[STATE] & 1) {}
    UART[DATA] = value;
}

void reset(void)
{
    static const ecgcs_flash ram = {1024, 32, 0, 1, ECGCS_LOG_STOP, ram_read, ram_program, ram_erase};
    static ecgcs_encoder encoder;
    static ecgcs_log ecg_log;
    static ecgcs_serial line;
    static uint8_t queue[ECGCS_LOG_QUEUE_BYTES(0)], frame[ECGCS_LOG_FRAME_BYTES];
    const char *text = "*** Recorded ***\r\n";
    size_t i, size;
    for (i = 0; i < SAMPLES; i++) {
        if (i % (SAMPLES / 2) == 0) ecgcs_log_open(&ecg_log, &encoder, &ram, queue, sizeof queue, 7);
        ecgcs_push(&encoder, samples + i);
        if ((i + 1) % (SAMPLES / 2) == 0) ecgcs_flush(&encoder);
        ecgcs_log_work(&ecg_log);
    }
    UART[DIVIDER] = 16;
    UART[CONTROL] = 3;
    while (!(UART[STATE] & 2)) {}
    while (*text) put((uint8_t)*text++);
    ecgcs_log_sync(&ecg_log);
    while (ecgcs_log_backlog(&ecg_log)) {
        if (UART[STATE] & 2 && ecgcs_serial_parse(&line, (uint8_t)UART[DATA]))
            ecgcs_log_command(&ecg_log, line.command, line.length);
        ecgcs_log_work(&ecg_log);
        size = ecgcs_log_next(&ecg_log, 10 * CENTISECONDS, frame);
        for (i = 0; i < size; i++) put(frame[i]);
    }
    *(volatile uint32_t *)0xE000ED0C = 0x05FA0004; /* a reset, at which QEMU exits */
}

__attribute__((section(".vectors"), used)) static void *const vectors[] = {(void *)0x20010000, reset};
