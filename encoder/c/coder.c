/* ---- The range coder ----
 *
 * A packet's bytes are the digits of a number within the interval [low, low + range). Each symbol
 * narrows that interval in proportion to its frequency. Once the range is small, the top byte of
 * `low` is settled, but for a carry, and is written out. Plain bits at the start of a packet come
 * out unchanged, so a header can be written and read without the coder.
 */

#define RANGE_TOP (UINT32_C(1) << 28)
#define RANGE_BITS 29 /* the bit length of RANGE_TOP */
#define BYTE_SHIFT 20 /* the next byte to be written is low >> BYTE_SHIFT */
#define RANGE_BOTTOM (UINT32_C(1) << BYTE_SHIFT)
#define CLOSED 0u     /* the range while no packet is open */
#define RAW_PIECE 12u /* plain bits are coded at most this many at a time */
#define PRECISION 10u /* the frequencies of a context sum to 2^PRECISION */
#define END_BITS 7u   /* the cost of the symbol that ends a packet early */
#define AMPLE_BYTES 8 /* with more than this free, any code word and the end will fit */

#define MIN_PAYLOAD 20
#define CHECKSUM_BYTES 2
#define KEY_BYTES 4       /* the start of a header of format 2; the salt follows */
#define SALT_BYTES 2
#define TOP_BIT 0x80      /* of the first two bytes, it tells the kinds of packet apart */
#define SALT_PENDING (-1) /* the run's first packet will give the salt */

/* Return the coder's packet. With a fixed matrix, it follows the coder in memory. */
INLINE uint8_t *bytes_of(ecgcs_coder *coder)
{
    return (uint8_t *)coder + (ECGCS_MATRIX == ADAPTIVE ? coder->buffer : (int32_t)sizeof *coder);
}

/* Write the bytes that are settled. A carry waits in `low` until now, and stays below 2^29.
 * Bytes beyond the packet's room are only counted: the caller then takes them back. */
NOINLINE void write_bytes(ecgcs_coder *coder)
{
    do {
        uint32_t low = coder->low, used = coder->used++;
        coder->low = (low & (RANGE_BOTTOM - 1)) << 8;
        /* Fixed matrices check for room beforehand. One byte too many lands on the checksum. */
        if (ECGCS_MATRIX != ADAPTIVE || used <= coder->room) {
            uint8_t *at = bytes_of(coder) + used;
            *at = (uint8_t)(low >> BYTE_SHIFT);
            if (low >= RANGE_TOP) /* carry into the bytes before */
                while (++*--at == 0) {
                }
        }
    } while ((coder->range <<= 8) <= RANGE_BOTTOM);
}

/* Keep `size` of the range, after `skip`. */
INLINE void narrow(ecgcs_coder *coder, uint32_t skip, uint32_t size)
{
    coder->low += skip;
    coder->range = size;
    if (size <= RANGE_BOTTOM) write_bytes(coder);
}

/* Code the low `bits` of `value`, highest first, all values being equally likely. */
NOINLINE void put_bits(ecgcs_coder *coder, uint32_t value, uint32_t bits)
{
    while (bits) {
        uint32_t piece = bits < RAW_PIECE ? bits : RAW_PIECE;
        uint32_t size = coder->range >> piece;
        bits -= piece;
        narrow(coder, size * ((value >> bits) & ((UINT32_C(1) << piece) - 1)), size);
    }
}

/* Code the symbol whose interval runs from bound[0] to bound[1]. */
INLINE void put_symbol(ecgcs_coder *coder, const uint16_t *bound)
{
    uint32_t unit = coder->range >> PRECISION, low = WORD_AT(bound);
    narrow(coder, unit * low, unit * (WORD_AT(bound + 1) - low));
}

/* Say whether the packet surely takes `bits` more, a last byte and its checksum. */
INLINE int has_room(const ecgcs_coder *coder, uint32_t bits)
{
    return coder->used + AMPLE_BYTES < coder->room ||
           8 * coder->used + bits + RANGE_BITS + 1 - bit_length(coder->range) < 8 * coder->room;
}

/* Open an empty packet of at most `size` bytes. */
static void begin(ecgcs_coder *coder, uint8_t *bytes, uint32_t size)
{
    coder->buffer = (int32_t)(bytes - (uint8_t *)coder);
    coder->room = size - CHECKSUM_BYTES;
    coder->used = coder->low = 0;
    coder->range = RANGE_TOP;
}

/* Return the CRC-16/CCITT-FALSE of at least one byte, without a table. */
NOINLINE uint32_t crc16(const uint8_t *bytes, const uint8_t *stop)
{
    uint32_t crc = 0xFFFF;
    do {
        uint32_t x = ((crc >> 8) ^ *bytes++) & 0xFF;
        x ^= x >> 4;
        crc = (crc << 8) ^ (x << 12) ^ (x << 5) ^ x;
    } while (bytes != stop);
    return crc & 0xFFFF;
}

/* Close the packet, fill in its salt, and send it with its checksum. */
MINSIZE void finish(ecgcs_encoder *e, ecgcs_coder *coder)
{
    uint8_t *bytes = bytes_of(coder), *stop;
    uint32_t crc;
    if (coder->range != RANGE_TOP || coder->low) {
        /* One more byte always lands in the interval, as the decoder reads zeros after it. Format 2
         * leaves that byte out where it can be zero. */
        uint32_t skip = (0u - coder->low) & (RANGE_TOP - 1);
        uint32_t is_zero = ECGCS_FORMAT > 1 && skip < coder->range;
        narrow(coder, is_zero ? skip : skip & (RANGE_BOTTOM - 1), RANGE_BOTTOM);
        coder->used -= is_zero;
    }
    stop = bytes + coder->used;
    /* The salt tells apart two runs that have the same session. It is the checksum of the first
     * packet, which holds the ADC's noise or the time, and so differs from run to run. A
     * description, whose second byte lacks the top bit, has none. */
    if (ECGCS_FORMAT > 1 && e->salted && bytes[1] & TOP_BIT) {
        if (e->salt == SALT_PENDING) e->salt = (int32_t)crc16(bytes, stop);
        bytes[KEY_BYTES] = (uint8_t)(e->salt >> 8);
        bytes[KEY_BYTES + 1] = (uint8_t)e->salt;
    }
    crc = crc16(bytes, stop);
    stop[0] = (uint8_t)(crc >> 8);
    stop[1] = (uint8_t)crc;
    coder->range = CLOSED;
    if (!e->ended) e->send(e->user, bytes, (size_t)coder->used + CHECKSUM_BYTES);
}
