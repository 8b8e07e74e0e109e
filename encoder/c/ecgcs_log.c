/* The ecgcs log. ecgcs_log.h describes its calls, and docs/log-format.md in ecgcs specifies what it
 * stores and sends. MIT licence.
 *
 * The flash is a ring of sectors, which are filled in turn with records. A position counts the
 * bytes since the log began, so it goes on growing when the ring starts another lap. Records are
 * written at the head. Those from the tail on are not known to be with a receiver.
 *
 * The stages follow in this order, and each opens with its own explanation:
 *
 *   records   reading and writing one record
 *   ring      making room, and storing the queue
 *   sending   what is due, and what an answer settles
 *   opening   finding the head after a boot
 */
#include "ecgcs.h"

#ifdef ECGCS_LOG /* so that this file may stay in a build whose settings offer no log */
#include "ecgcs_log.h"

#define CHECKSUM_BYTES 2 /* a packet's own CRC-16 */
#define KEY_BYTES 4      /* the start of a packet of rows or a statement */
#define LONGEST_PACKET 244

/* Positions wrap at 2^32, so only their difference tells which comes first. */
#define BEFORE(a, b) ((uint32_t)((a) - (b)) >> 31)

/* For a small function that is called from many places, and is smaller as a call. */
#ifdef __GNUC__
#define NOINLINE static __attribute__((noinline))
#else
#define NOINLINE static
#endif

NOINLINE uint32_t get32(const uint8_t *at)
{
    return (uint32_t)at[0] << 24 | (uint32_t)at[1] << 16 | (uint32_t)at[2] << 8 | at[3];
}

NOINLINE void put32(uint8_t *at, uint32_t value)
{
    int i;
    for (i = 3; i >= 0; i--, value >>= 8) at[i] = (uint8_t)value;
}

/* `volatile`, or the compiler would call memcpy. */
NOINLINE void copy(volatile uint8_t *to, const uint8_t *from, size_t length)
{
    while (length--) *to++ = *from++;
}

/* Return the CRC-32 of zlib, four bits at a time. */
static uint32_t crc32(const uint8_t *bytes, size_t length)
{
    static const uint32_t table[16] = {
        0x00000000, 0x1DB71064, 0x3B6E20C8, 0x26D930AC, 0x76DC4190, 0x6B6B51F4,
        0x4DB26158, 0x5005713C, 0xEDB88320, 0xF00F9344, 0xD6D6A3E8, 0xCB61B38C,
        0x9B64C2B0, 0x86D3D2D4, 0xA00AE278, 0xBDBDF21C};
    uint32_t crc = UINT32_MAX;
    while (length--) {
        crc ^= *bytes++;
        crc = crc >> 4 ^ table[crc & 15];
        crc = crc >> 4 ^ table[crc & 15];
    }
    return ~crc;
}

/* Return the CRC-16 that ends a packet. That of a whole, intact packet is 0. */
static uint32_t crc16(const uint8_t *bytes, size_t length)
{
    uint32_t crc = 0xFFFF;
    while (length--) {
        uint32_t x = ((crc >> 8) ^ *bytes++) & 0xFF;
        x ^= x >> 4;
        crc = (crc << 8) ^ (x << 12) ^ (x << 5) ^ x;
    }
    return crc & 0xFFFF;
}

/* Complete a frame whose packet lacks only its CRC-16; return the frame's size. */
static size_t seal(uint8_t *frame)
{
    size_t length = frame[0];
    uint32_t crc = crc16(frame + 1, length - CHECKSUM_BYTES);
    frame[length - 1] = (uint8_t)(crc >> 8);
    frame[length] = (uint8_t)crc;
    return length + 1;
}

/* What follows runs once for each packet at most, so only its size matters. */
#ifdef __clang__
#pragma clang attribute push(__attribute__((minsize)), apply_to = function)
#endif

/* `ecgcs firmware export` puts these stages in place, so that firmware gets one file. */
#include "log_records.c"
#include "log_ring.c"
#include "log_sending.c"
#include "log_opening.c"

#ifdef __clang__
#pragma clang attribute pop
#endif

#endif
