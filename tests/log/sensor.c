/* A sensor with a log, on a NOR chip that aborts when one of its rules is broken.
 *
 * It reads calls from its input: a letter, eight numbers, and as many bytes as the first number
 * says. It writes events: a letter, a length, and that many bytes. tests/log_sensor.py drives it.
 */
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "ecgcs_log.h"
#include "ecgcs_serial.h"

#define RULE(holds) ((holds) ? (void)0 : (fprintf(stderr, "broken: %s\n", #holds), abort()))
#define NONE UINT32_MAX

static ecgcs_flash flash;
static uint8_t *cells;
static uint8_t *spent; /* for each byte: it must be erased before it is programmed */
static uint32_t *wear, size, erase_polls, polls_left, erasing = NONE, random_state;
static uint32_t bytes_to_cut = NONE, erases_to_cut = NONE, cut_ruins_sector, faults_in_1000;
static int is_on, is_pushing;
static jmp_buf power_cut;

static ecgcs_encoder encoder;
static ecgcs_log ecg_log;
static ecgcs_serial line;
static uint8_t *queue;

static void event(char letter, const void *bytes, size_t length)
{
    uint32_t count = (uint32_t)length;
    putchar(letter);
    fwrite(&count, sizeof count, 1, stdout);
    fwrite(bytes, 1, length, stdout);
}

static uint32_t draw(uint32_t below)
{
    random_state = random_state * 1664525 + 1013904223;
    return (random_state >> 8) % below;
}

static int is_faulty(void) { return draw(1000) < faults_in_1000; }

/* Leave an erase unfinished: some bits are set, and none may be trusted. */
static void tear_erase(uint32_t address)
{
    uint32_t i, share = draw(101), from = draw(2) ? 0 : draw(flash.sector_bytes);
    for (i = from; i < flash.sector_bytes; i++)
        if (draw(100) < share) cells[address + i] |= (uint8_t)(share % 2 ? 0xFF : draw(256));
    memset(spent + address, 1, flash.sector_bytes);
}

static void cut_power(void)
{
    if (erasing != NONE) tear_erase(erasing);
    erasing = bytes_to_cut = erases_to_cut = NONE;
    is_on = 0;
    event('X', "", 0);
}

static int chip_read(void *user, uint32_t address, uint8_t *bytes, size_t length)
{
    RULE(user == &flash && !is_pushing && erasing == NONE && address + length <= size);
    if (draw(8) == 0 && is_faulty()) return -1;
    memcpy(bytes, cells + address, length);
    return 0;
}

/* Leave a program unfinished at this byte. Only the units that show it count as written. */
static void tear_program(uint32_t address, uint8_t value)
{
    uint32_t i, sector = address - address % flash.sector_bytes;
    cells[address] &= (uint8_t)(value | draw(256));
    for (i = 0; cut_ruins_sector && i < flash.sector_bytes; i++)
        if (spent[sector + i] && draw(cut_ruins_sector) == 0) cells[sector + i] &= (uint8_t)draw(255);
    for (i = address + 1; i > sector && cells[i - 1] == 0xFF; i--) spent[i - 1] = 0;
    spent[address] = cells[address] != 0xFF;
}

static int chip_program(void *user, uint32_t address, const uint8_t *bytes, size_t length)
{
    uint32_t i, page = flash.page_bytes ? flash.page_bytes : flash.sector_bytes;
    int fails = is_faulty();
    RULE(user == &flash && !is_pushing && erasing == NONE && length && address + length <= size);
    RULE(address % flash.unit_bytes == 0 && length % flash.unit_bytes == 0);
    RULE(address % page + length <= page);
    for (i = 0; i < length; i++) RULE(!spent[address + i]);
    for (i = 0; i < length; i++) {
        if (bytes_to_cut != NONE && bytes_to_cut-- == 0) {
            tear_program(address + i, bytes[i]);
            longjmp(power_cut, 1);
        }
        cells[address + i] &= fails && i == 0 ? (uint8_t)(~bytes[i] & 0x7F) : bytes[i];
        spent[address + i] = 1;
    }
    event(fails ? 'F' : 'P', bytes, length);
    return fails && draw(2) ? -1 : 0; /* half of the failures are silent */
}

static int chip_erase(void *user, uint32_t address)
{
    RULE(user == &flash && !is_pushing && address % flash.sector_bytes == 0 && address < size);
    RULE(erasing == NONE || erasing == address);
    if (erasing == NONE) polls_left = erase_polls;
    erasing = address;
    if (erases_to_cut != NONE && erases_to_cut-- == 0) longjmp(power_cut, 1);
    if (polls_left--) return ECGCS_LOG_BUSY;
    erasing = NONE;
    if (is_faulty()) return -1;
    memset(cells + address, 0xFF, flash.sector_bytes);
    memset(spent + address, 0, flash.sector_bytes);
    wear[address / flash.sector_bytes]++;
    return 0;
}

static void make_chip(const uint8_t *image, const uint32_t *n)
{
    ecgcs_flash made = {n[1], n[2], n[3], n[4], (int)n[5], chip_read, chip_program, chip_erase, &flash};
    uint32_t i;
    flash = made;
    size = n[0];
    erase_polls = n[6];
    random_state = n[7];
    cells = memcpy(realloc(cells, size), image, size);
    spent = realloc(spent, size);
    for (i = 0; i < size; i++) spent[i] = cells[i] != 0xFF;
    free(wear);
    wear = calloc(flash.sectors + 1, sizeof *wear);
    erasing = bytes_to_cut = erases_to_cut = NONE;
    faults_in_1000 = 0;
    is_on = 0;
}

static void tap(void *user, const uint8_t *packet, size_t length)
{
    event('E', packet, length);
    ecgcs_log_send(user, packet, length);
}

static void boot(uint32_t seed, uint32_t queue_ms)
{
    size_t queue_bytes = ECGCS_LOG_QUEUE_BYTES(queue_ms);
    uint32_t facts[2];
    memset(&ecg_log, 0xA5, sizeof ecg_log);
    memset(&line, 0, sizeof line);
    queue = realloc(queue, queue_bytes);
    is_on = 1;
    facts[0] = (uint32_t)ecgcs_log_open(&ecg_log, &encoder, &flash, queue, queue_bytes, seed);
    facts[1] = encoder.session;
    encoder.send = tap;
    event('B', facts, sizeof facts);
}

/* Hand out frames until `room` bytes are used: whole, or as notifications of `payload` bytes. */
static void transmit(uint32_t now_ms, size_t room, size_t payload)
{
    uint8_t frame[ECGCS_LOG_FRAME_BYTES];
    size_t used = 0, length, at, piece;
    while (used < room && (length = ecgcs_log_next(&ecg_log, now_ms, frame)) != 0) {
        used += length;
        if (!payload) event('O', frame, length);
        for (at = 0; payload && (piece = ecgcs_log_piece(frame, &at, payload)) != 0; at += piece)
            event('O', frame + at, piece);
    }
}

static void call_firmware(int letter, uint8_t *data, const uint32_t *n)
{
    uint32_t i;
    uint8_t *body;
    switch (letter) {
    case 'p':
        is_pushing = 1;
        ecgcs_push_frames(&encoder, (const int32_t *)(void *)data, n[0] / 4 / ECGCS_CHANNELS);
        is_pushing = 0;
        break;
    case 'w': ecgcs_log_work(&ecg_log); break;
    case 'n': transmit(n[1], n[2], n[3]); break;
    case 'c': ecgcs_log_command(&ecg_log, data, n[0]); break;
    case 'u':
        for (i = 0; i < n[0]; i++)
            if (ecgcs_serial_parse(&line, data[i]))
                ecgcs_log_command(&ecg_log, line.command, line.length);
        break;
    case 'h':
        body = malloc(n[1]);
        event('O', body, ecgcs_log_body(&ecg_log, body, n[1]));
        free(body);
        break;
    case 'd': ecgcs_log_delivered(&ecg_log, (int)n[1]); break;
    case 's': ecgcs_send_now(&encoder); break;
    case 'f': ecgcs_flush(&encoder); break;
    case 'y': ecgcs_log_sync(&ecg_log); break;
    case 'x': cut_power(); break;
    default: RULE(!"a known call");
    }
}

static void call(int letter, uint8_t *data, const uint32_t *n)
{
    uint32_t counts[2] = {0, 0};
    if (letter == 'C') {
        make_chip(data, n);
    } else if (letter == 'A') {
        bytes_to_cut = n[1];
        erases_to_cut = n[2];
        cut_ruins_sector = n[3];
        faults_in_1000 = n[4];
    } else if (letter == 'I') {
        event('I', cells, size);
        event('W', wear, flash.sectors * sizeof *wear);
    } else if (letter == 'S') {
        if (is_on) counts[0] = ecgcs_log_backlog(&ecg_log), counts[1] = ecgcs_log_lost(&ecg_log);
        event('S', counts, sizeof counts);
        fflush(stdout);
    } else if (setjmp(power_cut)) {
        cut_power();
    } else if (letter == 'b') {
        boot(n[1], n[2]);
    } else if (is_on) {
        call_firmware(letter, data, n);
    }
}

int main(void)
{
    uint32_t n[8];
    int letter;
    while ((letter = getchar()) != EOF) {
        uint8_t *data;
        RULE(fread(n, sizeof n, 1, stdin) == 1);
        data = malloc(n[0] + 1);
        RULE(fread(data, 1, n[0], stdin) == n[0]);
        call(letter, data, n);
        free(data);
    }
    return 0;
}
