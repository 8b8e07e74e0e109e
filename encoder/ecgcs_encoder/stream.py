"""The stream formats: the constants and arithmetic that encoder and decoder must share.

docs/format.md is the specification.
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
MAX_RATE_HZ = 32000
# M·N for each matrix. It bounds the work that a tiny stream can ask of a decoder.
MAX_ENTRIES = (1 << 24, 1 << 22, 1 << 22, 1 << 20, 1 << 22, 1 << 24)

# Format 1.
CONTROL = 0x80  # in a packet's first byte; the other seven bits are the stream's tag
ROW_HEADER_BYTES = 3
CONTROL_HEADER_BYTES = 8
MAX_FRAGMENTS = 240  # part numbers from here to END_PART - 1 are reserved
END_PART = 254  # and 255: the end marker is sent twice

# Format 2.
KEY_MASK = (1 << 29) - 1
WINDOWS = 1 << 29  # in one run
KEY_BYTES = 4
SALT_BYTES = 2
LONGEST_INDEX_BYTES = 4
PREFIX_BYTES = 5  # of a description: whether the run is salted, and its session
MAX_FRAGMENT_PACKET = 128
END = 0
TIME = 1
ABSENT = 2
ZONE_ZERO = 64  # a zone is sent in quarter hours, plus this; 0 means none

CHECKSUM_BYTES = 2

# The range coder keeps its range above 2**20 and at most 2**28.
RANGE_TOP = 1 << 28
RANGE_BOTTOM = 1 << 20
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
    return (description_crc + session + (session >> 29) * 0x1234567) & KEY_MASK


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
    """Return the expected rise to the next block: a steep slope goes on, a small one is noise."""
    return trend - (trend >> 2) if abs(trend) > 4 * step else 0
