"""Measurements to packets: the quantiser, the Rice coder and the packet layout.

`s`, `b` and `c` are the encoder's memory and a channel's place in it; see state.py.
"""

from . import state as f
from . import stream
from .stream import (
    BLOCK,
    ESCAPE,
    bit_length,
    crc16,
    divide,
    extrapolate,
    rescale,
    rice_parameter,
    rice_start,
    rice_update,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .stream import Ints


def put_bits(s: "Ints", b: "Ints", c: int, value: int, bits: int) -> None:
    """Append the low `bits` of `value` to the open packet, highest first."""
    used = s[c + f.USED]
    s[c + f.USED] = used + bits
    while bits:
        at = s[c + f.PACKET_AT] + (used >> 3)
        free = 8 - (used & 7)
        taken = min(free, bits)
        bits -= taken
        used += taken
        piece = ((value >> bits) & ((1 << taken) - 1)) << (free - taken)
        b[at] = piece if free == 8 else b[at] | piece


def close_packet(s: "Ints", b: "Ints", c: int) -> None:
    """Queue the channel's open packet, if it has one, with its checksum."""
    size = (s[c + f.USED] + 7) >> 3
    if size:
        at = s[f.QUEUE_END] + 1
        for i in range(size):
            b[at + i] = b[s[c + f.PACKET_AT] + i]
        crc = crc16(b, at, at + size)
        b[at - 1] = size + stream.CHECKSUM_BYTES
        b[at + size] = crc >> 8
        b[at + size + 1] = crc & 0xFF
        s[f.QUEUE_END] = at + size + stream.CHECKSUM_BYTES
        s[c + f.USED] = 0


def open_packet(s: "Ints", b: "Ints", c: int, row: int) -> None:
    """Write the header of a packet whose first measurement is `row`."""
    put_bits(s, b, c, s[f.STREAM_ID] & 0x7F, 8)
    put_bits(s, b, c, s[f.INDEX], 16)
    put_bits(s, b, c, s[c + f.NUMBER], bit_length(s[f.CHANNELS] - 1))
    put_bits(s, b, c, 1 if row else 0, 1)
    if row:
        put_bits(s, b, c, row, bit_length(s[f.ROWS]))
    refined = s[c + f.STEP] != s[c + f.FULL_STEP]
    put_bits(s, b, c, 1 if refined else 0, 1)
    if refined:
        put_bits(s, b, c, s[c + f.STEP], bit_length(s[c + f.FULL_STEP]))
    for hole in range(s[c + f.HOLE_COUNT]):
        put_bits(s, b, c, 1, 1)
        for end in range(2):
            put_bits(s, b, c, s[c + f.HOLES + 2 * hole + end], bit_length(s[f.WINDOW] - 1))
    put_bits(s, b, c, 0, 1)
    put_bits(s, b, c, s[c + f.OFFSET], s[f.ADC_BITS] - s[f.SHIFT])
    k = rice_parameter(s[c + f.RICE], s[f.MEMORY])
    put_bits(s, b, c, k, stream.RICE_BITS)
    s[c + f.RICE] = rice_start(k, s[f.MEMORY])


def append_row(s: "Ints", b: "Ints", c: int, y: int, length: int) -> bool:
    """Quantise and code `y` into the open packet; return False, with no change, if it is full."""
    step = s[c + f.STEP]
    block = s[f.MATRIX] == BLOCK
    level = predicted = 0
    if block:
        level = rescale(s[c + f.PREVIOUS], s[c + f.PREVIOUS_LENGTH], length)
        predicted = level + extrapolate(s[c + f.TREND], step)
    # A block's error is mostly near zero, where rounding down saves more than it costs.
    rounding = (3 * step) >> 3 if block else step >> 1
    q = (abs(y - predicted) + rounding) // step
    negative = y < predicted and q > 0
    code = 2 * q - 1 if negative else 2 * q

    k = rice_parameter(s[c + f.RICE], s[f.MEMORY])
    zeros = min(code >> k, ESCAPE)
    bits = ESCAPE + s[f.ESCAPE_BITS] if zeros == ESCAPE else zeros + 1 + k
    if s[c + f.USED] + bits > 8 * (s[f.PAYLOAD] - stream.CHECKSUM_BYTES):
        return False
    if zeros == ESCAPE:
        put_bits(s, b, c, 0, ESCAPE)
        put_bits(s, b, c, code, s[f.ESCAPE_BITS])
    else:
        put_bits(s, b, c, 0, zeros)
        put_bits(s, b, c, (1 << k) | (code & ((1 << k) - 1)), k + 1)
    s[c + f.RICE] = rice_update(s[c + f.RICE], code, s[f.MEMORY])
    if block:
        s[c + f.PREVIOUS] = predicted - q * step if negative else predicted + q * step
        s[c + f.PREVIOUS_LENGTH] = length
        s[c + f.TREND] = s[c + f.PREVIOUS] - level
        y -= s[c + f.OFFSET] * length
    s[c + f.PEAK] = max(s[c + f.PEAK], abs(y))
    return True


def send_row(s: "Ints", b: "Ints", c: int, row: int, y: int, length: int) -> None:
    """Send one measurement, in a new packet if need be. `length` matters for blocks only."""
    while not (s[c + f.USED] and append_row(s, b, c, y, length)):
        close_packet(s, b, c)
        if s[f.MATRIX] == BLOCK:
            s[c + f.OFFSET] = divide(y, length)
            s[c + f.PREVIOUS] = s[c + f.OFFSET] * length
            s[c + f.PREVIOUS_LENGTH] = length
            s[c + f.TREND] = 0
        open_packet(s, b, c, row)


def open_control(s: "Ints", b: "Ints", window: int, part: int) -> None:
    """Start a control packet. Between windows the first channel's buffer is free for it."""
    c = f.FIRST_CHANNEL
    put_bits(s, b, c, stream.CONTROL | (s[f.STREAM_ID] & 0x7F), 8)
    put_bits(s, b, c, stream.VERSION, 8)
    put_bits(s, b, c, s[f.STREAM_ID] >> 7, 8)
    put_bits(s, b, c, 0, 2)
    put_bits(s, b, c, window, 30)
    put_bits(s, b, c, part, 8)


def send_description(s: "Ints", b: "Ints") -> None:
    """Send what a receiver needs to decode the stream, in as many packets as it takes."""
    piece = s[f.PAYLOAD] - stream.CONTROL_HEADER_BYTES - stream.CHECKSUM_BYTES
    at = s[f.DESCRIPTION_AT]
    part = 0
    while at < s[f.QUEUE_AT]:
        open_control(s, b, s[f.INDEX], part)
        for i in range(at, min(at + piece, s[f.QUEUE_AT])):
            put_bits(s, b, f.FIRST_CHANNEL, b[i], 8)
        close_packet(s, b, f.FIRST_CHANNEL)
        at += piece
        part += 1


def send_end(s: "Ints", b: "Ints", window: int, position: int) -> None:
    """Mark the recording's end: it holds `window` whole windows and `position` more frames."""
    for copy in range(2):
        open_control(s, b, window, stream.END_PART + copy)
        put_bits(s, b, f.FIRST_CHANNEL, position, 16)
        close_packet(s, b, f.FIRST_CHANNEL)
