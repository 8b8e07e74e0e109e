"""Packets to the measurements of a fixed matrix: the inverse of the encoder's packets.py."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcs_encoder import models, stream

from ..kernels.arrays import BoolArray, FloatArray, IntArray
from ..kernels.compiling import kernel, share_with_kernels, subkernel
from .description import Description
from .headers import index_start
from .range_decoder import (
    CURSOR_SIZE,
    has_overrun,
    joined,
    open_packet,
    take,
    take_signed,
    take_symbol,
)

share_with_kernels(models)

_MAX_MEASUREMENT = 1 << 31  # no encoder's measurement is larger
_END_OF_PACKET = -1  # in place of a code word


class Rows(NamedTuple):
    """What arrived of some windows, in ADC counts. The first axes are (channel, window)."""

    y: FloatArray  # Φ(x - level); 0 for a row that did not arrive
    received: BoolArray
    level: FloatArray  # the offset that the measurements are taken from
    step: FloatArray
    missing: BoolArray  # the samples that the sensor did not measure


class _Coding(NamedTuple):
    """What the kernels need of the description."""

    block: bool
    window: int
    rows: int
    spread: int
    offset_bits: int
    recent_shift: int
    bounds: IntArray
    header_bytes: int
    has_index: bool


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
        missing=np.zeros((*shape, d.window), bool),
    )
    coding = _Coding(
        block=d.matrix == stream.BLOCK,
        window=d.window,
        rows=d.rows,
        spread=d.spread,
        offset_bits=d.adc_bits - d.shift,
        recent_shift=models.RECENT_SHIFTS[d.model],
        bounds=_bounds(d.model),
        header_bytes=index_start(d) if d.version > 1 else stream.ROW_HEADER_BYTES,
        has_index=d.version > 1,
    )
    _read_windows(coding, np.array(d.steps), *joined(windows), rows)
    if coding.block:
        lengths = np.diff(np.arange(d.rows + 1) * d.window // d.rows)
        np.subtract(rows.y, rows.level[..., None] * lengths, out=rows.y, where=rows.received)
    return rows


@kernel
def _read_windows(
    coding: _Coding, steps: IntArray, data: NDArray[np.uint8], ends: IntArray, out: Rows
) -> None:
    at = 0
    cursor = np.zeros(CURSOR_SIZE, np.int64)
    for window in range(len(ends)):
        while at < ends[window]:
            at = open_packet(data, cursor, at, coding.header_bytes, coding.has_index)
            _read_packet(coding, steps, data, cursor, window, out)


@subkernel
def _take_code(coding: _Coding, data: NDArray[np.uint8], cursor: IntArray, recent: int) -> int:
    """Return the next code word, or _END_OF_PACKET."""
    context = models.context_at(recent, coding.recent_shift)
    symbol = take_symbol(data, cursor, coding.bounds, context)
    if symbol == models.ESCAPE:
        plain = take(data, cursor, models.WIDTH_BITS)
        return 1 << plain | take(data, cursor, plain)
    plain = models.raw_bits(recent, coding.recent_shift)
    return _END_OF_PACKET if symbol == models.END else symbol << plain | take(data, cursor, plain)


@subkernel
def _read_packet(
    coding: _Coding, steps: IntArray, data: NDArray[np.uint8], cursor: IntArray, w: int, out: Rows
) -> None:
    """Decode a packet of window `w`: its fields, then its rows. Stop at anything unsound."""
    c = take(data, cursor, stream.bit_length(len(steps) - 1))
    if c >= len(steps):
        return
    row = take(data, cursor, stream.bit_length(coding.rows)) if take(data, cursor, 1) else 0
    step = take(data, cursor, stream.bit_length(steps[c])) if take(data, cursor, 1) else steps[c]
    while take(data, cursor, 1):  # a span of missing samples
        first = take(data, cursor, stream.bit_length(coding.window - 1))
        last = take(data, cursor, stream.bit_length(coding.window - 1))
        for i in range(first, min(last + 1, coding.window)):
            out.missing[c, w, i] = True
    offset = take_signed(data, cursor, coding.offset_bits)
    recent = models.starting_sum(take(data, cursor, models.WIDTH_BITS))
    if row >= coding.rows or step == 0:
        return
    # Block packets each have their own offset; the choice must not depend on their order.
    out.level[c, w] = max(out.level[c, w], offset) if out.step[c, w] else offset
    out.step[c, w] = max(out.step[c, w], step)

    length = stream.block_length(row, coding.window, coding.rows)
    y, trend = offset * length, 0
    while True:
        code = _take_code(coding, data, cursor, recent)
        if code == _END_OF_PACKET or has_overrun(cursor):
            return
        recent = models.updated_sum(recent, code, coding.recent_shift)
        # Odd code words go the way of the slope.
        error = step * ((code + 1) // 2) * (-1 if (code & 1 == 1) != (trend > 0) else 1)
        if coding.block:
            last_length, length = length, stream.block_length(row, coding.window, coding.rows)
            level = stream.rescale(y, last_length, length)
            trend = stream.extrapolate(trend, step) + error
            y = level + trend
        else:
            y = error
        if abs(y) > _MAX_MEASUREMENT:
            return
        out.y[c, w, row] = y
        out.received[c, w, row] = True
        if row + coding.spread >= coding.rows and row % coding.spread == coding.spread - 1:
            return  # that was the window's last row
        row = stream.next_row(row, coding.rows, coding.spread)
