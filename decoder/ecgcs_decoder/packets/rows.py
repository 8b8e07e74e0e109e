"""Packets to measurements: the inverse of the encoder's packets.py."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcs_encoder import models, stream

from ..kernels.arrays import BoolArray, FloatArray, IntArray
from ..kernels.compiling import kernel, share_with_kernels, subkernel
from .description import Description

share_with_kernels(stream)
share_with_kernels(models)

_SANE = 1 << 31  # no encoder's measurement is larger
# The range decoder's state: the next byte, the packet's end, and the value within the range.
_NEXT, _STOP, _VALUE, _RANGE = range(4)


class Rows(NamedTuple):
    """What arrived of some windows, in ADC counts. The first axes are (channel, window)."""

    y: FloatArray  # Φ(x - level); 0 for a row that did not arrive
    received: BoolArray
    level: FloatArray
    step: FloatArray
    holes: BoolArray  # samples that the sensor did not measure


class _Coding(NamedTuple):
    block: bool
    window: int
    rows: int
    spread: int
    offset_bits: int
    memory: int
    bounds: IntArray


@cache
def _bounds(model: int) -> IntArray:
    return np.array(models.cumulative(model), np.int64)


def read_rows(description: Description, windows: Sequence[bytes]) -> Rows:
    """Decode the framed packets of each window."""
    d = description
    shape = (len(d.leads), len(windows))
    rows = Rows(
        y=np.zeros((*shape, d.rows)),
        received=np.zeros((*shape, d.rows), bool),
        level=np.zeros(shape),
        step=np.zeros(shape),
        holes=np.zeros((*shape, d.window), bool),
    )
    sizes = (d.window, d.rows, d.spread, d.adc_bits - d.shift, models.MEMORY[d.model])
    coding = _Coding(d.matrix == stream.BLOCK, *sizes, _bounds(d.model))
    data = np.frombuffer(b"".join(windows), np.uint8)
    ends = np.cumsum([len(window) for window in windows], dtype=np.int64)
    _read_windows(coding, np.array(d.steps), data, ends, rows)
    if coding.block:
        lengths = np.diff(np.arange(d.rows + 1) * d.window // d.rows)
        np.subtract(rows.y, rows.level[..., None] * lengths, out=rows.y, where=rows.received)
    return rows


@kernel
def _read_windows(
    coding: _Coding, steps: IntArray, data: NDArray[np.uint8], ends: IntArray, out: Rows
) -> None:
    at = 0
    cursor = np.zeros(4, np.int64)
    for window in range(len(ends)):
        while at < ends[window]:
            cursor[_NEXT] = at + 1 + stream.ROW_HEADER_BYTES
            at += 1 + int(data[at])
            cursor[_STOP] = min(at, len(data)) - stream.CHECKSUM_BYTES
            # Four bits more than the encoder's 28 make whole bytes.
            cursor[_VALUE], cursor[_RANGE] = 0, stream.RANGE_TOP
            for _ in range(4):
                _shift_in(data, cursor)
            _read_packet(coding, steps, data, cursor, window, out)


@subkernel
def _shift_in(data: NDArray[np.uint8], cursor: IntArray) -> None:
    byte = data[cursor[_NEXT]] if cursor[_NEXT] < cursor[_STOP] else 0
    cursor[_VALUE] = (cursor[_VALUE] << 8 | byte) & 0xFFFFFFFF
    cursor[_NEXT] += 1


@subkernel
def _narrow(data: NDArray[np.uint8], cursor: IntArray, skip: int, size: int) -> None:
    cursor[_VALUE] -= skip << 4
    while size <= stream.RANGE_BOTTOM:
        size <<= 8
        _shift_in(data, cursor)
    cursor[_RANGE] = size


@subkernel
def _take(data: NDArray[np.uint8], cursor: IntArray, bits: int) -> int:
    value = 0
    while bits:
        piece = min(bits, stream.RAW_PIECE)
        bits -= piece
        size = cursor[_RANGE] >> piece
        digit = min((cursor[_VALUE] >> 4) // size, (1 << piece) - 1)
        _narrow(data, cursor, digit * size, size)
        value = value << piece | digit
    return value


@subkernel
def _take_code(coding: _Coding, data: NDArray[np.uint8], cursor: IntArray, recent: int) -> int:
    """Return the next code word, or -1 at the packet's end."""
    bounds, at = coding.bounds, models.context_at(recent, coding.memory)
    unit, symbol = cursor[_RANGE] >> models.PRECISION, 0
    while symbol < models.END and unit * bounds[at + symbol + 1] <= cursor[_VALUE] >> 4:
        symbol += 1
    at += symbol
    _narrow(data, cursor, unit * bounds[at], unit * (bounds[at + 1] - bounds[at]))
    if symbol == models.ESCAPE:
        plain = _take(data, cursor, models.WIDTH_BITS)
        return 1 << plain | _take(data, cursor, plain)
    plain = models.raw_bits(recent, coding.memory)
    return -1 if symbol == models.END else symbol << plain | _take(data, cursor, plain)


@subkernel
def _read_packet(
    coding: _Coding, steps: IntArray, data: NDArray[np.uint8], cursor: IntArray, w: int, out: Rows
) -> None:
    c = _take(data, cursor, stream.bit_length(len(steps) - 1))
    if c >= len(steps):
        return
    row = _take(data, cursor, stream.bit_length(coding.rows)) if _take(data, cursor, 1) else 0
    step = _take(data, cursor, stream.bit_length(steps[c])) if _take(data, cursor, 1) else steps[c]
    while _take(data, cursor, 1):
        first = _take(data, cursor, stream.bit_length(coding.window - 1))
        last = _take(data, cursor, stream.bit_length(coding.window - 1))
        for i in range(first, min(last + 1, coding.window)):
            out.holes[c, w, i] = True
    offset = _take(data, cursor, coding.offset_bits)
    offset -= (offset >> (coding.offset_bits - 1)) << coding.offset_bits
    recent = models.starting_sum(_take(data, cursor, models.WIDTH_BITS))
    if row >= coding.rows or step == 0:
        return
    # Block packets each have their own offset; the choice must not depend on their order.
    out.level[c, w] = max(out.level[c, w], offset) if out.step[c, w] else offset
    out.step[c, w] = max(out.step[c, w], step)

    length = stream.block_length(row, coding.window, coding.rows)
    y, trend = offset * length, 0
    while True:
        code = _take_code(coding, data, cursor, recent)
        if code < 0 or cursor[_NEXT] > cursor[_STOP] + 4:
            return
        recent = models.updated_sum(recent, code, coding.memory)
        error = step * ((code + 1) // 2) * (-1 if (code & 1 == 1) != (trend > 0) else 1)
        if coding.block:
            last_length, length = length, stream.block_length(row, coding.window, coding.rows)
            level = stream.rescale(y, last_length, length)
            trend = stream.extrapolate(trend, step) + error
            y = level + trend
        else:
            y = error
        if abs(y) > _SANE:
            return
        out.y[c, w, row] = y
        out.received[c, w, row] = True
        if row + coding.spread >= coding.rows and row % coding.spread == coding.spread - 1:
            return
        row = stream.next_row(row, coding.rows, coding.spread)
