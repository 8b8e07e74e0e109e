"""The range coder that writes a packet's bytes.

`s`, `b` and `c` are the encoder's memory and a channel's place in it; see state.py. Plain
bits at the start of a packet come out unchanged, so headers can be read without a decoder.
"""

from . import state as f
from .stream import CHECKSUM_BYTES, RANGE_BOTTOM, RANGE_TOP, RAW_PIECE, bit_length, crc16

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .stream import Ints


def begin(s: "Ints", c: int) -> None:
    """Open an empty packet."""
    s[c + f.USED] = s[c + f.LOW] = 0
    s[c + f.RANGE] = RANGE_TOP


def narrow(s: "Ints", b: "Ints", c: int, skip: int, size: int) -> None:
    """Keep `size` of the range, after `skip`, and write the bytes that this settles."""
    low = s[c + f.LOW] + skip
    at = s[c + f.PACKET_AT] + s[c + f.USED]
    if low >= RANGE_TOP:
        low -= RANGE_TOP
        carry = at - 1
        while b[carry] == 0xFF:
            b[carry] = 0
            carry -= 1
        b[carry] += 1
    while size <= RANGE_BOTTOM:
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


def has_room(s: "Ints", c: int, bits: int) -> bool:
    """Say whether the packet surely takes `bits` more, a last byte and its checksum."""
    free = s[f.PAYLOAD] - CHECKSUM_BYTES - s[c + f.USED]
    return free > 8 or bits + 30 - bit_length(s[c + f.RANGE]) < 8 * free


def finish(s: "Ints", b: "Ints", c: int) -> None:
    """Close the packet and queue it with its checksum."""
    if s[c + f.RANGE] != RANGE_TOP or s[c + f.LOW]:
        # One more byte always lands in the range; the decoder reads zeros after it.
        narrow(s, b, c, -s[c + f.LOW] & (RANGE_BOTTOM - 1), RANGE_BOTTOM)
    size = s[c + f.USED]
    at = s[f.QUEUE_END] + 1
    for i in range(size):
        b[at + i] = b[s[c + f.PACKET_AT] + i]
    crc = crc16(b, at, at + size)
    b[at - 1] = size + CHECKSUM_BYTES
    b[at + size] = crc >> 8
    b[at + size + 1] = crc & 0xFF
    s[f.QUEUE_END] = at + size + CHECKSUM_BYTES
    s[c + f.RANGE] = 0
