"""Samples to the measurements of a fixed matrix, one frame at a time.

`s`, `b` and `c` are the encoder's memory and a channel's place in it; see state.py.
"""

from . import state as f
from .coder import finish
from .control import next_window
from .matrices import add_column
from .packets import cut_packet, open_packet, send_row
from .stream import BLOCK, MISSING, block_length, divide, next_row

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .stream import Ints


def note_missing(s: "Ints", c: int) -> None:
    """Add this position to the channel's holes. With none to spare, the last one grows."""
    count = s[c + f.HOLE_COUNT]
    end = c + f.HOLES + 2 * count - 1
    if count == 0 or (s[end] != s[f.POSITION] - 1 and count < s[f.HOLE_LIMIT]):
        s[c + f.HOLE_COUNT] = count + 1
        s[end + 1] = s[f.POSITION]
        end += 2
    s[end] = s[f.POSITION]


def finish_block(s: "Ints", b: "Ints", c: int) -> None:
    """Send or keep the block that just ended. The nearest sample stands in for missing ones."""
    length = s[f.ROW_END] - s[f.ROW_START]
    y = s[c + f.SUM] + s[c + f.ABSENT] * s[c + f.LAST]
    if not s[f.STREAMING]:
        s[s[c + f.SUMS_AT] + s[f.ROW]] = y
    else:
        # A hole must travel in the same packet as the measurement that it touches.
        if s[c + f.HOLE_COUNT]:
            cut_packet(s, b, c)
        if s[c + f.ABSENT] < length:
            send_row(s, b, c, s[f.ROW], y, length)
            s[c + f.HOLE_COUNT] = 0
    s[c + f.SUM] = s[c + f.ABSENT] = 0


def is_empty(s: "Ints", c: int) -> bool:
    """Say whether one hole covers the whole window."""
    return s[c + f.HOLE_COUNT] > 0 and s[c + f.HOLES + 1] - s[c + f.HOLES] == s[f.WINDOW] - 1


def send_sums(s: "Ints", b: "Ints", c: int) -> None:
    """Send a whole window's measurements, unless none of its samples was measured."""
    empty = is_empty(s, c)
    row = 0
    for _ in range(s[f.ROWS]):
        at = s[c + f.SUMS_AT] + row
        if not empty:
            length = block_length(row, s[f.WINDOW], s[f.ROWS]) if s[f.MATRIX] == BLOCK else 0
            send_row(s, b, c, row, s[at], length)
        s[at] = 0
        row = next_row(row, s[f.ROWS], s[f.SPREAD])
    if not empty:
        s[c + f.HOLE_COUNT] = 0


def finish_window(s: "Ints", b: "Ints") -> None:
    """Send what is left of the window, and choose the next one's offset and step."""
    for number in range(s[f.CHANNELS]):
        c = f.FIRST_CHANNEL + number * f.CHANNEL_SIZE
        if not s[f.STREAMING]:
            send_sums(s, b, c)
        if s[c + f.RANGE]:
            finish(s, b, c)
        s[c + f.SILENT] = 1 if s[f.FORMAT] > 1 and is_empty(s, c) else 0
        if s[c + f.HOLE_COUNT] and not s[c + f.SILENT]:
            open_packet(s, b, c, s[f.ROWS])
            finish(s, b, c)
        s[c + f.HOLE_COUNT] = 0
        if s[f.MATRIX] != BLOCK:
            s[c + f.OFFSET] += divide(s[c + f.SUM], ((s[f.WINDOW] - 1) >> s[f.MEAN_SHIFT]) + 1)
            s[c + f.SUM] = 0
        if s[f.RATIO]:
            s[c + f.LEVEL] = max(s[c + f.PEAK], s[c + f.LEVEL] - (s[c + f.LEVEL] >> 3))
            finest = max(1, s[c + f.FULL_STEP] >> 4)
            s[c + f.STEP] = max(finest, min(s[c + f.FULL_STEP], s[c + f.LEVEL] // s[f.RATIO]))
        s[c + f.PEAK] = 0
    s[f.ROW] = s[f.ROW_START] = 0
    s[f.ROW_END] = s[f.WINDOW] // s[f.ROWS]
    s[f.RANDOM] = s[f.SEED_STATE]
    next_window(s, b)


def resize(s: "Ints", b: "Ints", payload: int, hole_limit: int) -> None:
    """Send the open packets, and go on with another payload."""
    s[f.PAYLOAD] = payload
    s[f.HOLE_LIMIT] = hole_limit
    for number in range(s[f.CHANNELS]):
        c = f.FIRST_CHANNEL + number * f.CHANNEL_SIZE
        cut_packet(s, b, c)
        count = s[c + f.HOLE_COUNT]
        if count > hole_limit:
            s[c + f.HOLES + 2 * hole_limit - 1] = s[c + f.HOLES + 2 * count - 1]
            s[c + f.HOLE_COUNT] = hole_limit


def push_frame(s: "Ints", b: "Ints", table: "Ints", samples: "Ints", at: int) -> None:
    """Take one sample for each channel from `samples[at:]`, and queue any finished packets.

    The samples have passed `take_sample`.
    """
    position = s[f.POSITION]
    random = s[f.RANDOM]
    for number in range(s[f.CHANNELS]):
        c = f.FIRST_CHANNEL + number * f.CHANNEL_SIZE
        x = samples[at + number]
        if x == MISSING:
            note_missing(s, c)
        else:
            s[c + f.LAST] = x >> s[f.SHIFT]
        if s[f.MATRIX] == BLOCK:
            if x == MISSING:
                s[c + f.ABSENT] += 1
            else:
                s[c + f.SUM] += s[c + f.LAST]
            if position + 1 == s[f.ROW_END]:
                finish_block(s, b, c)
            continue
        if x != MISSING and not s[c + f.STARTED]:
            s[c + f.STARTED] = 1
            s[c + f.OFFSET] = s[c + f.LAST]
        x = s[c + f.LAST] - s[c + f.OFFSET]
        if position & ((1 << s[f.MEAN_SHIFT]) - 1) == 0:
            s[c + f.SUM] += x
        sums = s[c + f.SUMS_AT]
        random = add_column(s[f.MATRIX], s, sums, s[f.ROWS], table, position, s[f.RANDOM], x)
    s[f.RANDOM] = random
    s[f.POSITION] = position + 1
    if position + 1 == s[f.WINDOW]:
        finish_window(s, b)
    elif position + 1 == s[f.ROW_END]:
        s[f.ROW] += 1
        s[f.ROW_START] = position + 1
        s[f.ROW_END] = (s[f.ROW] + 1) * s[f.WINDOW] // s[f.ROWS]
