/* A sensor with a log, on a POSIX system. Each call is one boot:
 *
 *     ./logger IMAGE BYTES [PORT] < samples.txt
 *
 * The file IMAGE stands in for a NOR chip of BYTES bytes, and is created blank. With PORT, a serial
 * device, it also sends, and after the last sample it stays until all is acknowledged.
 */
#define _DEFAULT_SOURCE
#define _DARWIN_C_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include "ecgcs_log.h"
#include "ecgcs_serial.h"

#define SECTOR_BYTES 4096
#define PAGE_BYTES 256
#define LARGEST_CHIP (256L << 20)
#define PATIENCE_MS 3000 /* a receiver that is silent for so long is away */

static ecgcs_encoder encoder;
static ecgcs_log ecg_log;

static void fail(const char *subject, const char *problem)
{
    fprintf(stderr, "logger: %s: %s\n", subject, problem);
    exit(1);
}

static uint32_t now_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)now.tv_sec * 1000 + (uint32_t)(now.tv_nsec / 1000000);
}

static uint32_t random_number(void)
{
    uint32_t value = 0;
    FILE *source = fopen("/dev/urandom", "rb");
    if (!source || fread(&value, sizeof value, 1, source) != 1)
        fail("/dev/urandom", "cannot read it");
    fclose(source);
    return value;
}

/* ---- The chip. In firmware, these three talk to the flash. ---- */

static const char *image_name;
static int image;

static int write_image(uint32_t address, const uint8_t *bytes, size_t length)
{
    if (pwrite(image, bytes, length, address) != (ssize_t)length)
        fail(image_name, "cannot write it; free disk space");
    return 0;
}

static int chip_read(void *user, uint32_t address, uint8_t *bytes, size_t length)
{
    (void)user;
    return pread(image, bytes, length, address) == (ssize_t)length ? 0 : -1;
}

static int chip_program(void *user, uint32_t address, const uint8_t *bytes, size_t length)
{
    uint8_t page[PAGE_BYTES];
    size_t i;
    if (chip_read(user, address, page, length)) return -1;
    for (i = 0; i < length; i++) page[i] &= bytes[i]; /* NOR flash can only clear bits */
    return write_image(address, page, length);
}

static int chip_erase(void *user, uint32_t address)
{
    uint8_t blank[SECTOR_BYTES];
    (void)user;
    memset(blank, 0xFF, sizeof blank);
    return write_image(address, blank, sizeof blank);
}

static void open_image(uint32_t bytes)
{
    uint32_t at;
    off_t size;
    image = open(image_name, O_RDWR | O_CREAT, 0666);
    if (image < 0) fail(image_name, strerror(errno));
    if (lockf(image, F_TLOCK, 0)) fail(image_name, "another logger is using it; stop that first");
    size = lseek(image, 0, SEEK_END);
    if (size && size != (off_t)bytes)
        fail(image_name, "it has another size; give that as BYTES, or name a new file");
    if (size) return;
    if (ftruncate(image, bytes)) fail(image_name, strerror(errno));
    for (at = 0; at < bytes; at += SECTOR_BYTES)
        chip_erase(NULL, at + SECTOR_BYTES <= bytes ? at : bytes - SECTOR_BYTES);
}

/* ---- The serial port ---- */

static const char *port_name;
static int port = -1;
static uint32_t heard_at;

static void open_port(void)
{
    struct termios mode;
    port = open(port_name, O_RDWR | O_NOCTTY | O_NONBLOCK);
    if (port < 0) return;
    if (tcgetattr(port, &mode)) fail(port_name, "it is no serial device; name one as PORT");
    cfmakeraw(&mode);
    cfsetspeed(&mode, B115200);
    mode.c_cflag |= CLOCAL | CREAD;
    tcsetattr(port, TCSANOW, &mode);
    tcflush(port, TCIFLUSH); /* a time that has waited there is no longer true */
}

/* Take the receiver's commands, and send what is due for as long as the port has room. */
static void serve_port(void)
{
    static ecgcs_serial line;
    static uint8_t frame[ECGCS_LOG_FRAME_BYTES];
    static size_t sent, size;
    uint8_t value;
    ssize_t done;
    if (port < 0) open_port();
    if (port < 0) return;
    while ((done = read(port, &value, 1)) > 0) {
        if (!ecgcs_serial_parse(&line, value)) continue;
        ecgcs_log_command(&ecg_log, line.command, line.length);
        heard_at = now_ms();
    }
    ecgcs_log_work(&ecg_log);
    while (done > 0 || (done < 0 && errno == EAGAIN)) {
        if (sent == size) {
            size = ecgcs_log_next(&ecg_log, now_ms(), frame);
            sent = 0;
        }
        if (!size) return;
        done = write(port, frame + sent, size - sent);
        if (done < 0 && errno == EAGAIN) return;
        if (done > 0) sent += (size_t)done;
    }
    close(port); /* it has gone, and may come back */
    port = -1;
}

/* Wait briefly for the port, and for samples if they are wanted; return whether those came. */
static int wait_for_input(int wants_samples)
{
    struct pollfd sources[2] = {{-1, POLLIN, 0}, {-1, POLLIN, 0}};
    sources[0].fd = wants_samples ? STDIN_FILENO : -1;
    sources[1].fd = port;
    return poll(sources, 2, 5) > 0 && sources[0].revents;
}

/* ---- The samples ---- */

static void take_number(const char *text)
{
    static int32_t frame[ECGCS_CHANNELS];
    static int channel;
    char *end;
    long sample = strtol(text, &end, 10);
    if (*end || sample < INT32_MIN || sample > INT32_MAX) {
        ecgcs_flush(&encoder);
        ecgcs_log_work(&ecg_log);
        fail(text, "that is no sample; give whole numbers, one frame a line");
    }
    frame[channel++] = (int32_t)sample;
    if (channel < ECGCS_CHANNELS) return;
    channel = 0;
    ecgcs_push(&encoder, frame);
    ecgcs_log_work(&ecg_log);
}

/* Push the samples that standard input has ready; return 0 at its end. */
static int push_samples(void)
{
    static char number[32];
    static size_t digits;
    char text[512];
    ssize_t i, count = read(STDIN_FILENO, text, sizeof text);
    for (i = 0; i < count || i == 0; i++) {
        if (i < count && !strchr(" ,\t\r\n", text[i])) {
            if (digits < sizeof number - 1) number[digits++] = text[i];
        } else if (digits) {
            number[digits] = 0;
            digits = 0;
            take_number(number);
        }
    }
    return count > 0;
}

int main(int count, char **arguments)
{
    static uint8_t queue[ECGCS_LOG_QUEUE_BYTES(0)]; /* a real chip needs (400), for its erase */
    ecgcs_flash chip = {.sector_bytes = SECTOR_BYTES,
                        .page_bytes = PAGE_BYTES,
                        .unit_bytes = 1,
                        .when_full = ECGCS_LOG_OVERWRITE,
                        .read = chip_read,
                        .program = chip_program,
                        .erase = chip_erase};
    uint32_t lost, nearly_full;
    char *end;
    long bytes;
    if (count < 3 || count > 4) fail("usage", "logger IMAGE BYTES [PORT] < samples.txt");
    bytes = strtol(arguments[2], &end, 10);
    if (*end || bytes < 2 * SECTOR_BYTES || bytes > LARGEST_CHIP)
        fail(arguments[2], "that is no chip's size; give 8192 to 268435456 bytes");
    image_name = arguments[1];
    port_name = count > 3 ? arguments[3] : NULL;
    for (heard_at = now_ms(); port_name && port < 0; wait_for_input(0)) {
        open_port();
        if (port < 0 && now_ms() - heard_at > PATIENCE_MS) fail(port_name, strerror(errno));
    }
    open_image((uint32_t)bytes);
    chip.sectors = (uint32_t)bytes / SECTOR_BYTES;
    if (!ecgcs_log_open(&ecg_log, &encoder, &chip, queue, sizeof queue, random_number()))
        fail(image_name, "it holds another kind of log; name a new file");
    lost = ecgcs_log_lost(&ecg_log);
    nearly_full = (chip.sectors - 2) * SECTOR_BYTES + SECTOR_BYTES / 2;

    for (;;) {
        /* A file has its samples far sooner than an ADC, so give a receiver the time to keep up. */
        int is_ahead = port_name && ecgcs_log_backlog(&ecg_log) > nearly_full &&
                       now_ms() - heard_at < PATIENCE_MS;
        if (port_name) serve_port();
        if (wait_for_input(!is_ahead) && !push_samples()) break;
    }
    ecgcs_flush(&encoder);
    ecgcs_log_work(&ecg_log);
    if (port_name) ecgcs_log_sync(&ecg_log);
    while (port_name && ecgcs_log_backlog(&ecg_log)) {
        wait_for_input(0);
        serve_port();
    }
    if (ecgcs_log_lost(&ecg_log) != lost)
        fprintf(stderr, "logger: up to %lu bytes were lost before a receiver had them\n",
                (unsigned long)(ecgcs_log_lost(&ecg_log) - lost));
    return 0;
}
