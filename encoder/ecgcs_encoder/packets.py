"""The measurements of a fixed matrix to packets: quantiser, predictor and layout.

`s`, `b` and `c` are the encoder's memory and a channel's place in it; see state.py.
"""

from . import models
from . import state as f
from .coder import finish, has_room, put_bits, put_symbol
from .control import open_run_packet
from .stream import BLOCK, bit_length, divide, extrapolate, rescale

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .stream import Ints


def cut_packet(s: "Ints", b: "Ints", c: int) -> None:
    """Close the open packet, if there is one, before the window's last row."""
    if s[c + f.RANGE]:
        put_symbol(s, b, c, s, s[f.BOUNDS_AT] + models.END)  # the same in every context
        finish(s, b, c)


def open_packet(s: "Ints", b: "Ints", c: int, row: int) -> None:
    """Write the header of a packet whose first measurement is `row`."""
    open_run_packet(s, b, c, s[f.PAYLOAD], s[f.INDEX], 0)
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
    width = bit_length(s[c + f.RECENT])
    put_bits(s, b, c, width, models.WIDTH_BITS)
    s[c + f.RECENT] = models.starting_sum(width)


def put_code(s: "Ints", b: "Ints", c: int, code: int) -> bool:
    """Code one code word; return False, with no change, if the packet could not end after it."""
    recent = s[c + f.RECENT]
    plain = models.raw_bits(recent, s[f.MEMORY])
    symbol = min(code >> plain, models.ESCAPE)
    at = s[f.BOUNDS_AT] + models.context_at(recent, s[f.MEMORY]) + symbol
    bits = models.PRECISION + 1 - bit_length(s[at + 1] - s[at]) + models.END_BITS
    if symbol == models.ESCAPE:
        plain = bit_length(code) - 1
        bits += models.WIDTH_BITS
    if not has_room(s, c, bits + plain):
        return False
    put_symbol(s, b, c, s, at)
    if symbol == models.ESCAPE:
        put_bits(s, b, c, plain, models.WIDTH_BITS)
    put_bits(s, b, c, code, plain)
    s[c + f.RECENT] = models.updated_sum(recent, code, s[f.MEMORY])
    return True


def append_row(s: "Ints", b: "Ints", c: int, y: int, length: int) -> bool:
    """Quantise and code `y` into the open packet; return False, with no change, if it is full."""
    step = s[c + f.STEP]
    block = s[f.MATRIX] == BLOCK
    level = predicted = 0
    if block:
        level = rescale(s[c + f.PREVIOUS], s[c + f.PREVIOUS_LENGTH], length)
        predicted = level + extrapolate(s[c + f.TREND], step)
    # A block's error is mostly near zero, where rounding down saves more than it costs.
    rounding = (7 * step) >> 4 if block else step >> 1
    q = (abs(y - predicted) + rounding) // step
    negative = y < predicted
    # Odd code words go the way of the slope, which makes them the likelier ones.
    if not put_code(s, b, c, 2 * q - 1 if q and negative != (s[c + f.TREND] > 0) else 2 * q):
        return False
    if block:
        s[c + f.PREVIOUS] = predicted - q * step if negative else predicted + q * step
        s[c + f.PREVIOUS_LENGTH] = length
        s[c + f.TREND] = s[c + f.PREVIOUS] - level
        y -= s[c + f.OFFSET] * length
    if q > 1:  # enough to catch every beat, at a fraction of the cost
        s[c + f.PEAK] = max(s[c + f.PEAK], abs(y))
    return True


def send_row(s: "Ints", b: "Ints", c: int, row: int, y: int, length: int) -> None:
    """Send one measurement, in a new packet if need be. `length` matters for blocks only.

    In the smallest packets of format 2 an extreme one may not fit, and is then lost.
    """
    opened = 0
    while not (s[c + f.RANGE] and append_row(s, b, c, y, length)):
        if opened:
            s[c + f.RANGE] = s[c + f.RECENT] = 0
            if opened == 2:
                return
        cut_packet(s, b, c)
        if s[f.MATRIX] == BLOCK:
            s[c + f.OFFSET] = divide(y, length)
            s[c + f.PREVIOUS] = s[c + f.OFFSET] * length
            s[c + f.PREVIOUS_LENGTH] = length
            s[c + f.TREND] = 0
        open_packet(s, b, c, row)
        opened += 1
