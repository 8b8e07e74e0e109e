/* Runs a sketch in simavr: millivolts from standard input at 250 Hz go to A0, -1 lifts a lead,
 * and the serial port's bytes go to standard output. */
#include <simavr/avr_adc.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <stdio.h>

static void keep(avr_irq_t *irq, uint32_t value, void *file) { fputc((int)value, file); }

int main(int count, char **arguments)
{
    static elf_firmware_t firmware;
    avr_t *avr = avr_make_mcu_by_name("atmega328p");
    FILE *out = fopen(arguments[2], "wb");
    uint32_t flags = 0;
    long mv, samples = 0;
    if (!out || elf_read_firmware(arguments[1], &firmware)) return 1;
    avr_init(avr);
    avr_load_firmware(avr, &firmware);
    avr->frequency = 16000000;
    avr->vcc = avr->avcc = avr->aref = 5000;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), keep, out);
    while (scanf("%ld", &mv) == 1) {
        avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), 2), mv < 0);
        avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0), mv < 0 ? 0 : mv);
        /* Half a period is added, so that no reading falls on a change. */
        for (samples++; avr->cycle < (avr_cycle_count_t)samples * 64000 + 32000;)
            if (avr_run(avr) == cpu_Crashed) return 2;
    }
    return fclose(out);
}
