/* Firmware for QEMU's mps2-an386: it waits for the host, chatters, and sends samples.h's ECG. */
#include "ecgcs_serial.h"
#include "samples.h"

#define UART ((volatile uint32_t *)0x40004000)
enum { DATA, STATE, CONTROL, DIVIDER = 4 };

static void put(uint8_t value)
{
    while (UART[STATE] & 1) {}
    UART[DATA] = value;
}

static void say(const char *text)
{
    while (*text) put((uint8_t)*text++);
}

static void send(void *user, const uint8_t *packet, size_t length)
{
    put((uint8_t)length);
    while (length--) put(*packet++);
}

void reset(void)
{
    static ecgcs_encoder encoder;
    static ecgcs_serial line;
    size_t i;
    UART[DIVIDER] = 16;
    UART[CONTROL] = 3;
    while (!(UART[STATE] & 2)) {}
    say("*** Booting ***\r\n");
    ecgcs_init(&encoder, 7, send, NULL);
    for (i = 0; i < 2;) /* the description is asked for, and the clock is set */
        if (UART[STATE] & 2) i += (size_t)ecgcs_serial_take(&line, &encoder, (uint8_t)UART[DATA]);
    for (i = 0; i < sizeof samples / sizeof *samples; i++) {
        ecgcs_push(&encoder, samples + i);
        if (i % 700 == 0) say("[00:00:01] <inf> battery: 2.98 V\r\n");
    }
    ecgcs_flush(&encoder);
    for (;;) __asm__("wfi");
}

__attribute__((section(".vectors"), used)) static void *const vectors[] = {(void *)0x20010000, reset};
