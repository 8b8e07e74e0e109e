/* Takes the commands of `ecgcs receive` from a serial line. MIT licence.
 *
 * Each is 0xEC, its length, the command, and the complement of the command's sum.
 */
#ifndef ECGCS_SERIAL_H
#define ECGCS_SERIAL_H

#include "ecgcs.h"

/* Start it at all zeros. */
typedef struct {
    uint8_t length, command[16];
    uint8_t latest[16 + 3]; /* the bytes that came last, the newest first */
} ecgcs_serial;

/* Take one received byte; return 1 if `command` and `length` now hold a whole command. It looks
 * back from each byte, so a damaged command does not take the next one with it. */
static inline int ecgcs_serial_parse(ecgcs_serial *line, uint8_t value)
{
    volatile uint8_t *latest = line->latest; /* or the compiler would call memmove */
    uint8_t i, length, sum = value;
    for (i = sizeof line->latest - 1; i > 0; i--) latest[i] = latest[i - 1];
    latest[0] = value;
    for (length = 1; length <= sizeof line->command; length++) {
        sum = (uint8_t)(sum + latest[length]);
        if (sum != 0xFF || latest[length + 1] != length || latest[length + 2] != 0xEC) continue;
        for (i = 0; i < length; i++) line->command[i] = latest[length - i];
        line->length = length;
        return 1;
    }
    return 0;
}

/* Take one received byte, from the task that pushes; return 1 if it completed a command, which is
 * then carried out. With a log, call ecgcs_serial_parse and ecgcs_log_command instead. */
static inline int ecgcs_serial_take(ecgcs_serial *line, ecgcs_encoder *encoder, uint8_t value)
{
    return ecgcs_serial_parse(line, value) && ecgcs_command(encoder, line->command, line->length);
}

#endif
