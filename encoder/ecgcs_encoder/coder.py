"""The range coder that writes a packet's bytes.

`s`, `b` and `c` are the encoder's memory and a channel's place in it; see state.py. Plain
bits at the start of a packet come out unchanged, so headers can be read without a decoder.
"""

from . import state as f
from .models import PRECISION
from .stream import CHECKSUM_BYTES, KEY_BYTES, RANGE_BOTTOM, RANGE_TOP, RAW_PIECE, bit_length, crc16

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .stream import Ints


def begin(s: "Ints", c: int, size: int) -> None:
    """Open an empty packet of at most `size` bytes."""
    s[c + f.ROOM] = size - CHECKSUM_BYTES
    s[c + f.USED] = s[c + f.LOW] = 0
    s[c + f.RANGE] = RANGE_TOP


def narrow(s: "Ints", b: "Ints", c: int, skip: int, size: int) -> None:
    """Keep `size` of the range, after `skip`, and write the bytes that this settles.

    Bytes beyond the packet's room are only counted: the caller then takes them back.
    """
    low = s[c + f.LOW] + skip
    at = s[c + f.PACKET_AT] + s[c + f.USED]
    stop = s[c + f.PACKET_AT] + s[c + f.ROOM]
    if low >= RANGE_TOP and at <= stop:
        carry = at - 1
        while b[carry] == 0xFF:
            b[carry] = 0
            carry -= 1
        b[carry] += 1
    low &= RANGE_TOP - 1
    while size <= RANGE_BOTTOM:
        if at < stop:
            b[at] = low >> 20
        at += 1
        low = (low & (RANGE_BOTTOM - 1)) << 8
        size <<= 8
    s[c + f.USED] = at - s[c + f.PACKET_AT]
    s[c + f.LOW] = low
    s[c + f.RANGE] = size


def put_bits(s: "Ints", b: "Ints", c: int, value: int, bits: int) -> None:
    """Code the low `bits` of `value`, highest first, all values being equally likely."""
    while bits:
        piece = min(bits, RAW_PIECE)
        bits -= piece
        size = s[c + f.RANGE] >> piece
        narrow(s, b, c, size * ((value >> bits) & ((1 << piece) - 1)), size)


def put_symbol(s: "Ints", b: "Ints", c: int, bounds: "Ints", at: int) -> None:
    """Code the symbol whose lower bound is `bounds[at]`."""
    unit = s[c + f.RANGE] >> PRECISION
    narrow(s, b, c, unit * bounds[at], unit * (bounds[at + 1] - bounds[at]))


def last_byte(s: "Ints", b: "Ints", c: int) -> int:
    """Return the last byte written, by which `take_back` sees a carry."""
    return b[s[c + f.PACKET_AT] + s[c + f.USED] - 1]


def take_back(s: "Ints", b: "Ints", c: int, used: int, low: int, size: int, last: int) -> None:
    """Return to an earlier state. At most one carry can have reached the bytes written by then."""
    s[c + f.USED] = used
    s[c + f.LOW] = low
    s[c + f.RANGE] = size
    at = s[c + f.PACKET_AT] + used - 1
    if b[at] != last:
        while b[at] == 0:
            b[at] = 0xFF
            at -= 1
        b[at] -= 1


def bits_used(s: "Ints", c: int) -> int:
    """Return the open packet's length so far, to within a bit."""
    return 8 * s[c + f.USED] + 29 - bit_length(s[c + f.RANGE])


def has_room(s: "Ints", c: int, bits: int) -> bool:
    """Say whether the packet surely takes `bits` more, a last byte and its checksum."""
    free = s[c + f.ROOM] - s[c + f.USED]
    return free > 8 or bits + 30 - bit_length(s[c + f.RANGE]) < 8 * free


def finish(s: "Ints", b: "Ints", c: int) -> None:
    """Close the packet and queue it with its checksum."""
    if s[c + f.RANGE] != RANGE_TOP or s[c + f.LOW]:
        # One more byte always lands in the range; the decoder reads zeros after it.
        # Format 2 leaves that byte out where it can be zero.
        skip = -s[c + f.LOW] & (RANGE_TOP - 1)
        spare = s[f.FORMAT] > 1 and skip < s[c + f.RANGE]
        narrow(s, b, c, skip if spare else skip & (RANGE_BOTTOM - 1), RANGE_BOTTOM)
        s[c + f.USED] -= 1 if spare else 0
    size = s[c + f.USED]
    at = s[f.QUEUE_END] + 1
    for i in range(size):
        b[at + i] = b[s[c + f.PACKET_AT] + i]
    if s[f.SALT] != f.UNSALTED and b[at + 1] & 0x80:
        # The first packet holds the ADC's noise, or the time, and so differs from run to run.
        if s[f.SALT] == f.UNSEALED:
            s[f.SALT] = crc16(b, at, at + size)
        b[at + KEY_BYTES] = s[f.SALT] >> 8
        b[at + KEY_BYTES + 1] = s[f.SALT] & 0xFF
    crc = crc16(b, at, at + size)
    b[at - 1] = size + CHECKSUM_BYTES
    b[at + size] = crc >> 8
    b[at + size + 1] = crc & 0xFF
    s[f.QUEUE_END] = at + size + CHECKSUM_BYTES
    s[c + f.RANGE] = 0
