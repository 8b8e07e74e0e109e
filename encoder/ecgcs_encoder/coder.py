"""The range coder that writes a packet's bytes.

The bytes are the digits of a number within the interval from LOW to LOW + RANGE. Each symbol
narrows that interval in proportion to its frequency. Once the range is small, the top byte of LOW
is settled, but for a carry, and is written out. Plain bits at the start of a packet come out
unchanged, so a header can be written and read without the coder.

state.py defines `mem`, `buf` and `ch`.
"""

from . import state, stream
from .models import PRECISION
from .stream import BYTE_SHIFT, CHECKSUM_BYTES, RANGE_BOTTOM, RANGE_TOP, RAW_PIECE, bit_length

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .stream import Ints

_RANGE_BITS = 29  # the bit length of RANGE_TOP
_AMPLE_BYTES = 8  # with more than this free, any code word and the end will fit


def begin(mem: "Ints", ch: int, size: int, header_end: int) -> None:
    """Open a packet of at most `size` bytes, which `buf` already holds up to `header_end`."""
    mem[ch + state.ROOM] = size - CHECKSUM_BYTES
    mem[ch + state.USED] = header_end - mem[ch + state.PACKET_AT]
    mem[ch + state.LOW] = 0
    mem[ch + state.RANGE] = RANGE_TOP


def narrow(mem: "Ints", buf: "Ints", ch: int, skip: int, size: int) -> None:
    """Keep `size` of the range, after `skip`, and write the bytes that this settles.

    Bytes beyond the packet's room are only counted: the caller then takes them back.
    """
    low = mem[ch + state.LOW] + skip
    at = mem[ch + state.PACKET_AT] + mem[ch + state.USED]
    stop = mem[ch + state.PACKET_AT] + mem[ch + state.ROOM]
    if low >= RANGE_TOP and at <= stop:
        carry = at - 1
        while buf[carry] == 0xFF:
            buf[carry] = 0
            carry -= 1
        buf[carry] += 1
    low &= RANGE_TOP - 1
    while size <= RANGE_BOTTOM:
        if at < stop:
            buf[at] = low >> BYTE_SHIFT
        at += 1
        low = (low & (RANGE_BOTTOM - 1)) << 8
        size <<= 8
    mem[ch + state.USED] = at - mem[ch + state.PACKET_AT]
    mem[ch + state.LOW] = low
    mem[ch + state.RANGE] = size


def put_bits(mem: "Ints", buf: "Ints", ch: int, value: int, bits: int) -> None:
    """Code the low `bits` of `value`, highest first, all values being equally likely."""
    while bits:
        piece = min(bits, RAW_PIECE)
        bits -= piece
        size = mem[ch + state.RANGE] >> piece
        narrow(mem, buf, ch, size * ((value >> bits) & ((1 << piece) - 1)), size)


def put_symbol(mem: "Ints", buf: "Ints", ch: int, bounds: "Ints", at: int) -> None:
    """Code the symbol whose lower bound is `bounds[at]`."""
    unit = mem[ch + state.RANGE] >> PRECISION
    narrow(mem, buf, ch, unit * bounds[at], unit * (bounds[at + 1] - bounds[at]))


def last_byte(mem: "Ints", buf: "Ints", ch: int) -> int:
    """Return the last byte written, by which `take_back` sees a carry."""
    return buf[mem[ch + state.PACKET_AT] + mem[ch + state.USED] - 1]


def take_back(mem: "Ints", buf: "Ints", ch: int, used: int, low: int, size: int, last: int) -> None:
    """Return to an earlier state. At most one carry can have reached the bytes written by then."""
    mem[ch + state.USED] = used
    mem[ch + state.LOW] = low
    mem[ch + state.RANGE] = size
    at = mem[ch + state.PACKET_AT] + used - 1
    if buf[at] != last:
        while buf[at] == 0:
            buf[at] = 0xFF
            at -= 1
        buf[at] -= 1


def bits_used(mem: "Ints", ch: int) -> int:
    """Return the open packet's length so far, to within a bit."""
    return 8 * mem[ch + state.USED] + _RANGE_BITS - bit_length(mem[ch + state.RANGE])


def has_room(mem: "Ints", ch: int, bits: int) -> bool:
    """Say whether the packet surely takes `bits` more, a last byte and its checksum."""
    free = mem[ch + state.ROOM] - mem[ch + state.USED]
    if free > _AMPLE_BYTES:
        return True
    return bits + _RANGE_BITS + 1 - bit_length(mem[ch + state.RANGE]) < 8 * free


def _write_last_byte(mem: "Ints", buf: "Ints", ch: int) -> None:
    """Write the byte that lands in the interval, given that the decoder reads zeros after it.

    Format 2 leaves that byte out where it can be zero.
    """
    skip = -mem[ch + state.LOW] & (RANGE_TOP - 1)
    is_zero = mem[state.FORMAT] > 1 and skip < mem[ch + state.RANGE]
    narrow(mem, buf, ch, skip if is_zero else skip & (RANGE_BOTTOM - 1), RANGE_BOTTOM)
    if is_zero:
        mem[ch + state.USED] -= 1


def finish(mem: "Ints", buf: "Ints", ch: int) -> None:
    """Close the packet, and queue it with its salt and its checksum."""
    if mem[ch + state.RANGE] != RANGE_TOP or mem[ch + state.LOW]:
        _write_last_byte(mem, buf, ch)
    size = mem[ch + state.USED]
    at = mem[state.QUEUE_END] + 1
    buf[at - 1] = size + CHECKSUM_BYTES
    for i in range(size):
        buf[at + i] = buf[mem[ch + state.PACKET_AT] + i]
    if mem[state.SALT] != state.NO_SALT and buf[at + 1] & stream.RUN_PACKET:
        # The salt tells apart two runs that have the same session. It is the checksum of the first
        # packet, which holds the ADC's noise or the time, and so differs from run to run.
        if mem[state.SALT] == state.SALT_PENDING:
            mem[state.SALT] = stream.crc16(buf, at, at + size)
        stream.pack_number(buf, at + stream.KEY_BYTES, mem[state.SALT], stream.SALT_BYTES)
    crc = stream.crc16(buf, at, at + size)
    mem[state.QUEUE_END] = stream.pack_number(buf, at + size, crc, CHECKSUM_BYTES)
    mem[ch + state.RANGE] = state.CLOSED
