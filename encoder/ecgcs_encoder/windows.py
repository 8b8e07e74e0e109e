"""Computes y = Φx in fixed-point arithmetic for a fixed matrix, one frame at a time.

A fixed matrix is any but the adaptive one: binary, orthonormal, DCT or block. y is "the sums".

The block matrix sums neighbouring samples. If its rows are sent in order ("streaming"), each sum
goes straight into the packet. The other matrices add each sample, times one column, to the
window's sums. They first subtract an offset, the mean of the window before, to keep those small.

The last measured sample stands in for a missing one. Packets list the spans of missing samples, so
that the decoder can mark them as gaps. state.py defines `mem`, `buf` and `ch`.
"""

from . import state
from .coder import finish
from .control import next_window
from .matrices import add_column
from .packets import cut_packet, open_packet, send_row
from .stream import BLOCK, MISSING, block_length, divide, next_row

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .stream import Ints


def note_missing(mem: "Ints", ch: int) -> None:
    """Add this position to the spans of missing samples. With none to spare, the last one grows."""
    count = mem[ch + state.SPAN_COUNT]
    end = ch + state.SPANS + 2 * count - 1
    if count == 0 or (mem[end] != mem[state.POSITION] - 1 and count < mem[state.SPAN_LIMIT]):
        mem[ch + state.SPAN_COUNT] = count + 1
        mem[end + 1] = mem[state.POSITION]
        end += 2
    mem[end] = mem[state.POSITION]


def finish_block(mem: "Ints", buf: "Ints", ch: int) -> None:
    """Send or keep the block that just ended. The nearest sample stands in for missing ones."""
    length = mem[state.ROW_END] - mem[state.ROW_START]
    y = mem[ch + state.SUM] + mem[ch + state.MISSING_COUNT] * mem[ch + state.LAST]
    if not mem[state.STREAMING]:
        mem[mem[ch + state.SUMS_AT] + mem[state.ROW]] = y
    else:
        # A span of missing samples must travel in the same packet as the block that it touches.
        if mem[ch + state.SPAN_COUNT]:
            cut_packet(mem, buf, ch)
        if mem[ch + state.MISSING_COUNT] < length:
            send_row(mem, buf, ch, mem[state.ROW], y, length)
            mem[ch + state.SPAN_COUNT] = 0
    mem[ch + state.SUM] = mem[ch + state.MISSING_COUNT] = 0


def is_unmeasured(mem: "Ints", ch: int) -> bool:
    """Say whether one span of missing samples covers the whole window."""
    length = mem[ch + state.SPANS + 1] - mem[ch + state.SPANS] + 1
    return mem[ch + state.SPAN_COUNT] > 0 and length == mem[state.WINDOW]


def send_sums(mem: "Ints", buf: "Ints", ch: int) -> None:
    """Send a whole window's measurements, unless none of its samples was measured."""
    unmeasured = is_unmeasured(mem, ch)
    row = 0
    for _ in range(mem[state.ROWS]):
        at = mem[ch + state.SUMS_AT] + row
        if not unmeasured:
            length = 0
            if mem[state.MATRIX] == BLOCK:
                length = block_length(row, mem[state.WINDOW], mem[state.ROWS])
            send_row(mem, buf, ch, row, mem[at], length)
        mem[at] = 0
        row = next_row(row, mem[state.ROWS], mem[state.SPREAD])
    if not unmeasured:
        mem[ch + state.SPAN_COUNT] = 0


def choose_step(mem: "Ints", ch: int) -> None:
    """Choose the next window's step from the recent peaks, down to a sixteenth of the full step."""
    full = mem[ch + state.FULL_STEP]
    amplitude = mem[ch + state.AMPLITUDE]
    amplitude = mem[ch + state.AMPLITUDE] = max(mem[ch + state.PEAK], amplitude - (amplitude >> 3))
    mem[ch + state.STEP] = max(1, full >> 4, min(full, amplitude // mem[state.PEAK_STEPS]))


def finish_window(mem: "Ints", buf: "Ints") -> None:
    """Send what is left of the window, and choose the next one's offset and step."""
    for number in range(mem[state.CHANNELS]):
        ch = state.FIRST_CHANNEL + number * state.CHANNEL_SIZE
        if not mem[state.STREAMING]:
            send_sums(mem, buf, ch)
        if mem[ch + state.RANGE] != state.CLOSED:
            finish(mem, buf, ch)
        mem[ch + state.UNMEASURED] = 1 if mem[state.FORMAT] > 1 and is_unmeasured(mem, ch) else 0
        if mem[ch + state.SPAN_COUNT] and not mem[ch + state.UNMEASURED]:
            open_packet(mem, buf, ch, mem[state.ROWS])  # with no rows, only spans
            finish(mem, buf, ch)
        mem[ch + state.SPAN_COUNT] = 0
        if mem[state.MATRIX] != BLOCK:
            summed = ((mem[state.WINDOW] - 1) >> mem[state.MEAN_SHIFT]) + 1
            mem[ch + state.OFFSET] += divide(mem[ch + state.SUM], summed)
            mem[ch + state.SUM] = 0
        if mem[state.PEAK_STEPS]:
            choose_step(mem, ch)
        mem[ch + state.PEAK] = 0
    mem[state.ROW] = mem[state.ROW_START] = 0
    mem[state.ROW_END] = mem[state.WINDOW] // mem[state.ROWS]
    mem[state.RANDOM] = mem[state.SEED_STATE]
    next_window(mem, buf)


def resize(mem: "Ints", buf: "Ints", payload: int, span_limit: int) -> None:
    """Send the open packets, and go on with another payload."""
    mem[state.PAYLOAD] = payload
    mem[state.SPAN_LIMIT] = span_limit
    for number in range(mem[state.CHANNELS]):
        ch = state.FIRST_CHANNEL + number * state.CHANNEL_SIZE
        cut_packet(mem, buf, ch)
        count = mem[ch + state.SPAN_COUNT]
        if count > span_limit:  # merge those that no longer fit into the last that does
            mem[ch + state.SPANS + 2 * span_limit - 1] = mem[ch + state.SPANS + 2 * count - 1]
            mem[ch + state.SPAN_COUNT] = span_limit


def push_frame(mem: "Ints", buf: "Ints", table: "Ints", samples: "Ints", at: int) -> None:
    """Take one sample for each channel from `samples[at:]`, and queue any finished packets.

    The samples have passed `take_sample`.
    """
    position = mem[state.POSITION]
    random = mem[state.RANDOM]
    for number in range(mem[state.CHANNELS]):
        ch = state.FIRST_CHANNEL + number * state.CHANNEL_SIZE
        x = samples[at + number]
        if x == MISSING:
            note_missing(mem, ch)
        else:
            mem[ch + state.LAST] = x >> mem[state.SHIFT]
        if mem[state.MATRIX] == BLOCK:
            if x == MISSING:
                mem[ch + state.MISSING_COUNT] += 1
            else:
                mem[ch + state.SUM] += mem[ch + state.LAST]
            if position + 1 == mem[state.ROW_END]:
                finish_block(mem, buf, ch)
            continue
        if x != MISSING and not mem[ch + state.STARTED]:
            mem[ch + state.STARTED] = 1
            mem[ch + state.OFFSET] = mem[ch + state.LAST]
        x = mem[ch + state.LAST] - mem[ch + state.OFFSET]
        if position & ((1 << mem[state.MEAN_SHIFT]) - 1) == 0:
            mem[ch + state.SUM] += x
        sums = mem[ch + state.SUMS_AT]
        random = add_column(
            mem[state.MATRIX], mem, sums, mem[state.ROWS], table, position, mem[state.RANDOM], x
        )
    mem[state.RANDOM] = random
    mem[state.POSITION] = position + 1
    if position + 1 == mem[state.WINDOW]:
        finish_window(mem, buf)
    elif position + 1 == mem[state.ROW_END]:
        mem[state.ROW] += 1
        mem[state.ROW_START] = position + 1
        mem[state.ROW_END] = (mem[state.ROW] + 1) * mem[state.WINDOW] // mem[state.ROWS]
