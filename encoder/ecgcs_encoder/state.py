"""The encoder's memory: one array of 32-bit integers `s` and one of bytes `b`.

Flat arrays let the same plain functions run without allocating on MicroPython and be
compiled by numba on a host. `s` holds the shared fields, then each channel's fields, then
each channel's accumulators, then the coder's table. `b` holds each channel's open packet, the
description, and a queue of finished packets, each behind its length.
"""

from array import array

from . import models
from .config import MAX_HOLES, Config
from .matrices import seeded
from .stream import bit_length, crc16

# Fixed at set-up.
MATRIX = 0
WINDOW = 1
ROWS = 2
CHANNELS = 3
PAYLOAD = 4
SPREAD = 5
STREAMING = 6
ADC_BITS = 7
SHIFT = 8
MEMORY = 9
BOUNDS_AT = 10
RATIO = 11
HOLE_LIMIT = 12
SEED_STATE = 13
STREAM_ID = 14
REPEAT = 15
MEAN_SHIFT = 16  # the window's mean is taken from every 2**MEAN_SHIFT-th sample
DESCRIPTION_AT = 17
QUEUE_AT = 18
# Shared by the channels.
QUEUE_END = 19
INDEX = 20  # of the window
POSITION = 21  # of the next sample in it
ROW = 22  # the block being summed
ROW_START = 23
ROW_END = 24
RANDOM = 25
FIRST_CHANNEL = 26

# For each channel, counted from its first field `c`.
NUMBER = 0
PACKET_AT = 1
SUMS_AT = 2
FULL_STEP = 3
STEP = 4
PEAK = 5  # the largest measurement of this window
LEVEL = 6  # the largest of recent windows
OFFSET = 7  # the level that measurements are taken from
LAST = 8  # the last sample that was measured
STARTED = 9
SUM = 10  # of the block, or of the samples that give the mean
ABSENT = 11  # samples missing from the block
USED = 12  # bytes of the open packet that the coder has written
LOW = 13
RANGE = 14  # 0 when no packet is open
RECENT = 15  # the running sum of code words
PREVIOUS = 16  # the last block's sum as the decoder will see it
PREVIOUS_LENGTH = 17
TREND = 18
HOLE_COUNT = 19
HOLES = 20  # pairs: the first and the last missing position
CHANNEL_SIZE = HOLES + 2 * MAX_HOLES


def allocate(config: Config, session: int) -> "tuple[array[int], bytearray]":
    """Return the memory of a new encoder."""
    channels = len(config.steps)
    sums_at = FIRST_CHANNEL + channels * CHANNEL_SIZE
    sums = 0 if config.streaming else config.rows
    s = array("i", bytes(4 * (sums_at + channels * sums)))
    description = config.description
    s[MATRIX] = config.matrix
    s[WINDOW] = config.window
    s[ROWS] = config.rows
    s[CHANNELS] = channels
    s[PAYLOAD] = config.payload
    s[SPREAD] = config.spread
    s[STREAMING] = int(config.streaming)
    s[ADC_BITS] = config.signal.adc_bits
    s[SHIFT] = config.shift
    s[MEMORY] = models.MEMORY[config.model]
    s[BOUNDS_AT] = len(s)
    s.extend(models.cumulative(config.model))
    s[RATIO] = config.ratio
    s[HOLE_LIMIT] = config.max_holes
    s[SEED_STATE] = s[RANDOM] = seeded(config.seed)
    s[STREAM_ID] = (crc16(description, 0, len(description)) + session) & 0x7FFF
    s[REPEAT] = config.repeat
    s[MEAN_SHIFT] = bit_length((config.window - 1) >> 5)
    s[DESCRIPTION_AT] = channels * config.payload
    s[QUEUE_AT] = s[QUEUE_END] = s[DESCRIPTION_AT] + len(description)
    s[ROW_END] = config.window // config.rows
    for number, step in enumerate(config.steps):
        c = FIRST_CHANNEL + number * CHANNEL_SIZE
        s[c + NUMBER] = number
        s[c + PACKET_AT] = number * config.payload
        s[c + SUMS_AT] = sums_at + number * sums
        s[c + FULL_STEP] = step
        # The amplitude is not known yet, so err on the fine side.
        s[c + STEP] = max(1, step >> 2) if config.ratio else step

    burst = channels * (3 + sums // config.least_rows_per_packet) + config.fragments
    b = bytearray(s[QUEUE_AT] + burst * (config.payload + 1))
    b[s[DESCRIPTION_AT] : s[QUEUE_AT]] = description
    return s, b
