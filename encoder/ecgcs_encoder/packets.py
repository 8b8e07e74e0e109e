"""The measurements of a fixed matrix to packets: quantiser, predictor and layout.

Each measurement is quantised to a code word: 0, then 1 and 2 for one step either way, and so on.
The sum of a block is first predicted from the blocks before it. models.py turns code words into
symbols, and state.py defines `mem`, `buf` and `ch`.
"""

from . import models, state
from .coder import finish, has_room, put_bits, put_symbol
from .control import open_rows
from .stream import BLOCK, bit_length, divide, extrapolate, rescale

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .stream import Ints


def cut_packet(mem: "Ints", buf: "Ints", ch: int) -> None:
    """Close the open packet, if there is one, before the window's last row."""
    if mem[ch + state.RANGE] != state.CLOSED:
        # The end symbol is the same in every context.
        put_symbol(mem, buf, ch, mem, mem[state.BOUNDS_AT] + models.END)
        finish(mem, buf, ch)


def open_packet(mem: "Ints", buf: "Ints", ch: int, row: int) -> None:
    """Write the header of a packet whose first measurement is `row`."""
    open_rows(mem, buf, ch, mem[state.PAYLOAD])
    put_bits(mem, buf, ch, mem[ch + state.NUMBER], bit_length(mem[state.CHANNELS] - 1))
    put_bits(mem, buf, ch, 1 if row else 0, 1)
    if row:
        put_bits(mem, buf, ch, row, bit_length(mem[state.ROWS]))
    refined = mem[ch + state.STEP] != mem[ch + state.FULL_STEP]
    put_bits(mem, buf, ch, 1 if refined else 0, 1)
    if refined:
        put_bits(mem, buf, ch, mem[ch + state.STEP], bit_length(mem[ch + state.FULL_STEP]))
    for span in range(mem[ch + state.SPAN_COUNT]):
        put_bits(mem, buf, ch, 1, 1)
        for end in range(2):
            position = mem[ch + state.SPANS + 2 * span + end]
            put_bits(mem, buf, ch, position, bit_length(mem[state.WINDOW] - 1))
    put_bits(mem, buf, ch, 0, 1)  # no more spans
    put_bits(mem, buf, ch, mem[ch + state.OFFSET], mem[state.ADC_BITS] - mem[state.SHIFT])
    width = bit_length(mem[ch + state.RECENT])
    put_bits(mem, buf, ch, width, models.WIDTH_BITS)
    mem[ch + state.RECENT] = models.starting_sum(width)


def put_code(mem: "Ints", buf: "Ints", ch: int, code: int) -> bool:
    """Code one code word; return False, with no change, if the packet could not end after it."""
    recent = mem[ch + state.RECENT]
    plain = models.raw_bits(recent, mem[state.RECENT_SHIFT])
    symbol = min(code >> plain, models.ESCAPE)
    at = mem[state.BOUNDS_AT] + models.context_at(recent, mem[state.RECENT_SHIFT]) + symbol
    bits = models.PRECISION + 1 - bit_length(mem[at + 1] - mem[at]) + models.END_BITS
    if symbol == models.ESCAPE:
        plain = bit_length(code) - 1
        bits += models.WIDTH_BITS
    if not has_room(mem, ch, bits + plain):
        return False
    put_symbol(mem, buf, ch, mem, at)
    if symbol == models.ESCAPE:
        put_bits(mem, buf, ch, plain, models.WIDTH_BITS)
    put_bits(mem, buf, ch, code, plain)
    mem[ch + state.RECENT] = models.updated_sum(recent, code, mem[state.RECENT_SHIFT])
    return True


def append_row(mem: "Ints", buf: "Ints", ch: int, y: int, length: int) -> bool:
    """Quantise and code `y` into the open packet; return False, with no change, if it is full."""
    step = mem[ch + state.STEP]
    block = mem[state.MATRIX] == BLOCK
    level = predicted = 0
    if block:
        level = rescale(mem[ch + state.PREVIOUS], mem[ch + state.PREVIOUS_LENGTH], length)
        predicted = level + extrapolate(mem[ch + state.TREND], step)
    # A block's error is mostly near zero, where rounding down saves more than it costs.
    rounding = (7 * step) >> 4 if block else step >> 1
    q = (abs(y - predicted) + rounding) // step
    negative = y < predicted
    # Odd code words go the way of the slope, which makes them the likelier ones.
    code = 2 * q - 1 if q and negative != (mem[ch + state.TREND] > 0) else 2 * q
    if not put_code(mem, buf, ch, code):
        return False
    if block:
        mem[ch + state.PREVIOUS] = predicted - q * step if negative else predicted + q * step
        mem[ch + state.PREVIOUS_LENGTH] = length
        mem[ch + state.TREND] = mem[ch + state.PREVIOUS] - level
        y -= mem[ch + state.OFFSET] * length
    if q > 1:  # enough to catch every beat, at a fraction of the cost
        mem[ch + state.PEAK] = max(mem[ch + state.PEAK], abs(y))
    return True


def send_row(mem: "Ints", buf: "Ints", ch: int, row: int, y: int, length: int) -> None:
    """Send one measurement, in a new packet if need be. `length` matters for blocks only.

    If it does not fit an empty packet, it is tried once more with the running sum at 0. In the
    smallest packets of format 2 even that may fail, and the measurement is lost.
    """
    opened = 0
    while not (mem[ch + state.RANGE] != state.CLOSED and append_row(mem, buf, ch, y, length)):
        if opened:
            mem[ch + state.RANGE] = state.CLOSED
            mem[ch + state.RECENT] = 0
            if opened == 2:
                return
        cut_packet(mem, buf, ch)
        if mem[state.MATRIX] == BLOCK:
            mem[ch + state.OFFSET] = divide(y, length)
            mem[ch + state.PREVIOUS] = mem[ch + state.OFFSET] * length
            mem[ch + state.PREVIOUS_LENGTH] = length
            mem[ch + state.TREND] = 0
        open_packet(mem, buf, ch, row)
        opened += 1
