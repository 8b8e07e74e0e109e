/* Takes the commands of `ecgcs receive` from a serial line. MIT licence.
 *
 * Each is 0xEC, its length, the command, and the complement of the command's sum.
 */
#ifndef ECGCS_SERIAL_H
#define ECGCS_SERIAL_H

#include "ecgcs.h"

/* Start it at all zeros. */
typedef struct {
    uint8_t count, length, sum, command[16];
} ecgcs_serial;

/* Take one received byte; return 1 if `command` and `length` now hold a whole command. */
static inline int ecgcs_serial_parse(ecgcs_serial *line, uint8_t value)
{
    uint8_t at = line->count++;
    if (at == 0 || (at == 1 && value > sizeof line->command)) {
        line->count = value == 0xEC;
    } else if (at == 1) {
        line->length = value;
        line->sum = 0xFF;
    } else if (at < line->length + 2) {
        line->command[at - 2] = value;
        line->sum = (uint8_t)(line->sum - value);
    } else {
        line->count = 0;
        return value == line->sum;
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
