/* ---- The range coder ---- */

#define RANGE_TOP (UINT32_C(1) << 28)
#define RANGE_BOTTOM (UINT32_C(1) << 20)
#define RAW_PIECE 12u
#define PRECISION 10u
#define END_BITS 7u
#define UNSEALED (-1)

/* With a fixed matrix, each coder's packet follows it in memory. */
USUAL uint8_t *bytes_of(ecgcs_coder *c)
{
    return (uint8_t *)c + (ECGCS_MATRIX == ADAPTIVE ? c->buffer : (int32_t)sizeof *c);
}

/* Write the bytes that are settled. A carry waits in `low` until now, and stays below 2^29.
 * Bytes beyond the packet's room are only counted: the caller then takes them back. */
RARE void write_bytes(ecgcs_coder *c)
{
    do {
        uint32_t low = c->low, used = c->used++;
        c->low = (low & (RANGE_BOTTOM - 1)) << 8;
        if (ECGCS_MATRIX != ADAPTIVE ||
            used <= c->room) { /* the checksum's place takes one too many */
            uint8_t *at = bytes_of(c) + used;
            *at = (uint8_t)(low >> 20);
            if (low >= RANGE_TOP)
                while (++*--at == 0) {
                }
        }
    } while ((c->range <<= 8) <= RANGE_BOTTOM);
}

/* Keep `size` of the range, after `skip`. */
USUAL void narrow(ecgcs_coder *c, uint32_t skip, uint32_t size)
{
    c->low += skip;
    c->range = size;
    if (size <= RANGE_BOTTOM) write_bytes(c);
}

RARE void put_bits(ecgcs_coder *c, uint32_t value, uint32_t bits)
{
    while (bits) {
        uint32_t piece = bits < RAW_PIECE ? bits : RAW_PIECE;
        uint32_t size = c->range >> piece;
        bits -= piece;
        narrow(c, size * ((value >> bits) & ((UINT32_C(1) << piece) - 1)), size);
    }
}

USUAL void put_symbol(ecgcs_coder *c, const uint16_t *bound)
{
    uint32_t unit = c->range >> PRECISION, low = WORD_AT(bound);
    narrow(c, unit * low, unit * (WORD_AT(bound + 1) - low));
}

/* Say whether the packet surely takes `bits` more, a last byte and its checksum. */
USUAL int has_room(const ecgcs_coder *c, uint32_t bits)
{
    return c->used + 8 < c->room || 8 * c->used + bits + 30 - bit_length(c->range) < 8 * c->room;
}

static void begin(ecgcs_coder *c, uint8_t *bytes, uint32_t size)
{
    c->buffer = (int32_t)(bytes - (uint8_t *)c);
    c->room = size - 2;
    c->used = c->low = 0;
    c->range = RANGE_TOP;
}

RARE uint32_t crc16(const uint8_t *bytes, const uint8_t *stop)
{
    uint32_t crc = 0xFFFF;
    do {
        uint32_t x = ((crc >> 8) ^ *bytes++) & 0xFF;
        x ^= x >> 4;
        crc = (crc << 8) ^ (x << 12) ^ (x << 5) ^ x;
    } while (bytes != stop);
    return crc & 0xFFFF;
}

COLD void finish(ecgcs_encoder *e, ecgcs_coder *c)
{
    uint8_t *bytes = bytes_of(c), *stop;
    uint32_t crc;
    if (c->range != RANGE_TOP || c->low) {
        /* One more byte always lands in the range; the decoder reads zeros after it. Format 2
         * leaves that byte out where it can be zero. */
        uint32_t skip = (0u - c->low) & (RANGE_TOP - 1),
                 spare = ECGCS_FORMAT > 1 && skip < c->range;
        narrow(c, spare ? skip : skip & (RANGE_BOTTOM - 1), RANGE_BOTTOM);
        c->used -= spare;
    }
    stop = bytes + c->used;
    if (ECGCS_FORMAT > 1 && e->salted && bytes[1] & 0x80) {
        /* The first packet holds the ADC's noise, or the time, and so differs from run to run. */
        if (e->salt == UNSEALED) e->salt = (int32_t)crc16(bytes, stop);
        bytes[4] = (uint8_t)(e->salt >> 8);
        bytes[5] = (uint8_t)e->salt;
    }
    crc = crc16(bytes, stop);
    stop[0] = (uint8_t)(crc >> 8);
    stop[1] = (uint8_t)crc;
    c->range = 0;
    if (!e->ended) e->send(e->user, bytes, (size_t)c->used + 2);
}
