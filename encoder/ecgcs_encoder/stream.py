"""The stream formats: the constants, bit layouts and arithmetic that encoder and decoder share.

docs/format.md and docs/format-2.md are the specification. Each `pack_` function writes bytes at
`data[at:]`, and returns where they end. The `unpack_` function beside it reads them back; only
decoders call those, so they may allocate.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    # array.array or bytearray on a sensor, a NumPy array in a compiled host kernel.
    Ints = Any

VERSION = 2  # the newest

MISSING = -(1 << 29)  # pushed in place of a sample that was not measured

MATRICES = ("block", "sparse", "bernoulli", "gaussian", "dct", "adaptive")
BLOCK = 0
SPARSE = 1
BERNOULLI = 2
GAUSSIAN = 3
DCT = 4
ADAPTIVE = 5
RANDOM_MATRICES = (SPARSE, BERNOULLI, GAUSSIAN)

MIN_PAYLOAD = 20
MAX_PAYLOAD = 244
MIN_WINDOW = 32
MAX_WINDOW = 4096
MAX_CHANNELS = 64
MAX_NAME_BYTES = 64
MAX_SEED = (1 << 24) - 1
MAX_STEP = 1 << 24
BUNDLE_SHIFT = 4  # a lead for each 16 bytes of a packet, or their starts crowd out the ECG
MAX_RATE_HZ = 32000
# M·N for each matrix. It bounds the work that a tiny stream can ask of a decoder.
MAX_ENTRIES = (1 << 24, 1 << 22, 1 << 22, 1 << 20, 1 << 22, 1 << 24)

# Format 1. A run has a 15-bit stream id, whose low seven bits are its tag.
CONTROL = 0x80  # set in the first byte of every packet but format 1's rows
STREAM_ID_MASK = 0x7FFF
ROW_HEADER_BYTES = 3
CONTROL_HEADER_BYTES = 8
MAX_FRAGMENTS = 240  # part numbers from here to END_PART - 1 are reserved
END_PART = 254  # and 255: the end marker is sent twice

# Format 2. A run has a 29-bit key.
RUN_PACKET = 0x80  # set in the second byte of rows and statements; other packets have the format
KEY_MASK = (1 << 29) - 1
WINDOWS = 1 << 29  # in one run
KEY_BYTES = 4
SALT_BYTES = 2
LONGEST_INDEX_BYTES = 4
PREFIX_BYTES = 5  # of a description: whether the run is salted, and its session
FRAGMENT_KEY_BYTES = 5  # before a fragment's indices
MAX_FRAGMENT_PACKET = 128

# The kinds of statement, which stand in the top three bits of its body.
END_STATEMENT = 0
TIME_STATEMENT = 1
UNMEASURED_STATEMENT = 2
TIME_BYTES = 8
UNMEASURED_BYTES = 6
LEADS_OFF_PERIOD = 512  # windows between two statements that the leads are still off
_KIND_SHIFT = 13  # within the first two bytes
_POSITION_MASK = 0xFFF
_CHANNEL_MASK = 0x3F
_NO_ZONE = 0
_ZONE_ZERO = 64  # any other zone is sent in quarter hours, plus this

CHECKSUM_BYTES = 2

# The range coder keeps its range above 2**20 and at most 2**28.
RANGE_TOP = 1 << 28
BYTE_SHIFT = 20  # the next byte to be written is the interval's start >> BYTE_SHIFT
RANGE_BOTTOM = 1 << BYTE_SHIFT
RAW_PIECE = 12  # plain bits are coded at most this many at a time


def bit_length(value: int) -> int:
    """Return the number of bits that `value` needs; MicroPython's int has no such method."""
    bits = 0
    while value:
        value >>= 1
        bits += 1
    return bits


def crc16(data: "Ints", start: int, stop: int) -> int:
    """Return the CRC-16/CCITT-FALSE of `data[start:stop]`."""
    crc = 0xFFFF
    for i in range(start, stop):
        x = (crc >> 8) ^ data[i]
        x ^= x >> 4
        crc = ((crc << 8) ^ (x << 12) ^ (x << 5) ^ x) & 0xFFFF
    return crc


def run_key(description_crc: int, session: int) -> int:
    """Return the number that ties a packet of format 2 to its description and session."""
    # The product mixes in the session's top three bits, which the mask would drop.
    return (description_crc + session + (session >> 29) * 0x1234567) & KEY_MASK


def pack_number(data: "Ints", at: int, value: int, size: int) -> int:
    """Write the low `size` bytes of a number, highest first."""
    for i in range(size):
        data[at + i] = (value >> 8 * (size - 1 - i)) & 0xFF
    return at + size


def _unpack_number(data: bytes, at: int, size: int) -> int:
    return int.from_bytes(data[at : at + size], "big")


def pack_rows_header(data: "Ints", at: int, stream_id: int, window: int) -> int:
    """Start rows of format 1: a 0 bit, the tag (7 bits), and the window's low 16 bits."""
    data[at] = stream_id & 0x7F
    return pack_number(data, at + 1, window, 2)


def pack_control_header(data: "Ints", at: int, stream_id: int, window: int, part: int) -> int:
    """Start a control packet of format 1.

    Its bits: 1, the tag (7), the format (8), the rest of the stream id (8), window (32), part (8).
    """
    data[at] = CONTROL | stream_id & 0x7F
    data[at + 1] = 1
    data[at + 2] = stream_id >> 7
    pack_number(data, at + 3, window, 4)
    data[at + 7] = part
    return at + CONTROL_HEADER_BYTES


def unpack_control_header(packet: bytes) -> "tuple[int, int, int]":
    """Return the stream id, the window and the part."""
    return packet[2] << 7 | packet[0] & 0x7F, _unpack_number(packet, 3, 4), packet[7]


def pack_index(data: "Ints", at: int, index: int) -> int:
    """Write an index in one to four bytes. It starts with a 1 bit for each byte after the first."""
    size = 1
    while size < LONGEST_INDEX_BYTES and index >> 7 * size:
        size += 1
    pack_number(data, at, index, size)
    data[at] |= (0xFF00 >> size - 1) & 0xFF
    return at + size


def index_size(first_byte: int) -> int:
    """Return the bytes of an index that starts with this one."""
    return 1 + (first_byte >= 0x80) + (first_byte >= 0xC0) + (first_byte >= 0xE0)


def unpack_index(packet: bytes, at: int) -> "tuple[int, int]":
    """Return an index, and where it ends. Beyond the packet, it is 0."""
    first = packet[at] if at < len(packet) else 0
    if first < 0x80:
        return first, at + 1
    size = index_size(first)
    return _unpack_number(packet, at, size) & ((1 << 7 * size + 1) - 1), at + size


def pack_run_header(
    data: "Ints", at: int, key: int, is_statement: bool, salted: bool, window: int
) -> int:
    """Start rows or a statement of format 2. The salt is left at 0, to be filled in.

    Its bits: 1, key (7), 1, key (22), is_statement (1), salt (16) if salted, the window's index.
    """
    data[at] = CONTROL | key >> 22
    data[at + 1] = RUN_PACKET | (key >> 15) & 0x7F
    data[at + 2] = (key >> 7) & 0xFF
    data[at + 3] = (key & 0x7F) << 1 | is_statement
    data[at + KEY_BYTES] = data[at + KEY_BYTES + 1] = 0
    return pack_index(data, at + KEY_BYTES + (SALT_BYTES if salted else 0), window)


def unpack_key(packet: bytes) -> int:
    """Return the key of rows or a statement of format 2."""
    return (packet[0] & 0x7F) << 22 | (packet[1] & 0x7F) << 15 | packet[2] << 7 | packet[3] >> 1


def unpack_is_statement(packet: bytes) -> bool:
    """Say whether a packet with that header is a statement."""
    return packet[3] & 1 == 1


def pack_fragment_header(data: "Ints", at: int, key: int, window: int, offset: int) -> int:
    """Start the fragment of a description of format 2 that begins at `offset`.

    Its bits: 1, key (7), the format (8), the rest of the key (24), and the two indices.
    """
    data[at] = CONTROL | key >> 22
    data[at + 1] = 2
    pack_number(data, at + 2, key & (KEY_MASK >> 7), 3)
    return pack_index(data, pack_index(data, at + FRAGMENT_KEY_BYTES, window), offset)


def unpack_fragment(packet: bytes) -> "tuple[int, int, int, bytes]":
    """Return the key, the window, the offset within the description, and the data."""
    key = (packet[0] & 0x7F) << 22 | _unpack_number(packet, 2, 3) & (KEY_MASK >> 7)
    window, at = unpack_index(packet, FRAGMENT_KEY_BYTES)
    offset, at = unpack_index(packet, at)
    return key, window, offset, packet[at:-CHECKSUM_BYTES]


def _first_word(body: bytes) -> int:
    return _unpack_number(body + bytes(2), 0, 2)


def statement_kind(body: bytes) -> int:
    """Return which of the functions below reads a statement's body."""
    return _first_word(body) >> _KIND_SHIFT


def pack_end(data: "Ints", at: int, position: int, copy: int) -> int:
    """State the run's end: kind (3 bits), the frames in its last window (12), copy (1)."""
    return pack_number(data, at, END_STATEMENT << _KIND_SHIFT | position << 1 | copy, 2)


def unpack_end(body: bytes) -> int:
    """Return the frames in the run's last window."""
    return _first_word(body) >> 1 & _POSITION_MASK


def pack_time(
    data: "Ints", at: int, position: int, seconds: int, ms: int, zone_minutes: "int | None"
) -> int:
    """State a sample's time: kind (3 bits), position (12), zone (7), ms (10), seconds (32)."""
    zone = _NO_ZONE if zone_minutes is None else _ZONE_ZERO + (zone_minutes + 7) // 15
    at = pack_number(data, at, TIME_STATEMENT << _KIND_SHIFT | position << 1 | zone >> 6, 2)
    at = pack_number(data, at, zone << 10 | ms, 2)
    return pack_number(data, at, seconds, 4)


def unpack_time(body: bytes) -> "tuple[int, int, int | None]":
    """Return the position, the milliseconds since 1970 in UTC, and the zone in minutes."""
    first, second = _first_word(body), _unpack_number(body, 2, 2)
    zone = (first & 1) << 6 | second >> 10
    utc_ms = 1000 * _unpack_number(body, 4, 4) + (second & 0x3FF)
    zone_minutes = None if zone == _NO_ZONE else 15 * (zone - _ZONE_ZERO)
    return first >> 1 & _POSITION_MASK, utc_ms, zone_minutes


def pack_unmeasured(
    data: "Ints", at: int, first: int, channels: int, ended: bool, windows: int
) -> int:
    """State that some channels measured nothing in some windows.

    Its bits: kind (3), the first channel (6), channels - 1 (6), ended (1), windows (32).
    """
    word = UNMEASURED_STATEMENT << _KIND_SHIFT | first << 7 | (channels - 1) << 1 | ended
    return pack_number(data, pack_number(data, at, word, 2), windows, 4)


def unpack_unmeasured(body: bytes) -> "tuple[int, int, bool, int]":
    """Return the first channel, the number of channels, `ended`, and the number of windows."""
    word = _first_word(body)
    first, channels = word >> 7 & _CHANNEL_MASK, (word >> 1 & _CHANNEL_MASK) + 1
    return first, channels, word & 1 == 1, _unpack_number(body, 2, 4)


def divide(value: int, by: int) -> int:
    """Divide by a positive number, rounding toward zero as C does."""
    return value // by if value >= 0 else -(-value // by)


def block_length(row: int, window: int, rows: int) -> int:
    """Return how many samples a row of the block matrix sums."""
    return (row + 1) * window // rows - row * window // rows


def next_row(row: int, rows: int, spread: int) -> int:
    """Return the row sent after `row`: 0, spread, 2·spread, …, then 1, spread + 1, …"""
    return row + spread if row + spread < rows else row % spread + 1


def rescale(total: int, length: int, new_length: int) -> int:
    """Return what a block's sum would be with `new_length` samples at the same level."""
    if new_length == length:
        return total
    return total + (new_length - length) * divide(total, length)


def extrapolate(trend: int, step: int) -> int:
    """Predict the change to the next block: a steep slope goes on, and a small one is noise."""
    return trend - (trend >> 2) if abs(trend) > 4 * step else 0
