"""Packets to measurements: the inverse of the encoder's packets.py."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcs_encoder import stream

from .arrays import BoolArray, FloatArray, IntArray
from .description import Description
from .runtime import kernel, share_with_kernels, subkernel

share_with_kernels(stream)

_SANE = 1 << 31  # no encoder's measurement is larger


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
    escape_bits: int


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
    sizes = (d.window, d.rows, d.spread, d.adc_bits - d.shift, d.memory, d.escape_bits)
    data = np.frombuffer(b"".join(windows), np.uint8)
    ends = np.cumsum([len(window) for window in windows], dtype=np.int64)
    _read_windows(_Coding(d.matrix == stream.BLOCK, *sizes), np.array(d.steps), data, ends, rows)
    return rows


@kernel
def _read_windows(
    coding: _Coding, steps: IntArray, data: NDArray[np.uint8], ends: IntArray, out: Rows
) -> None:
    at = 0
    cursor = np.zeros(2, np.int64)  # the next bit, and the end of the packet's bits
    for window in range(len(ends)):
        while at < ends[window]:
            cursor[0] = 8 * (at + 1 + stream.ROW_HEADER_BYTES)
            at += 1 + int(data[at])
            cursor[1] = 8 * (min(at, len(data)) - stream.CHECKSUM_BYTES)
            _read_packet(coding, steps, data, cursor, window, out)


@subkernel
def _take(data: NDArray[np.uint8], cursor: IntArray, bits: int) -> int:
    """Return the next bits. Beyond the end they are zeros, and the cursor shows it."""
    value = 0
    for at in range(cursor[0], cursor[0] + bits):
        value = 2 * value + ((data[at >> 3] >> (7 - (at & 7))) & 1 if at < cursor[1] else 0)
    cursor[0] += bits
    return value


@subkernel
def _take_code(data: NDArray[np.uint8], cursor: IntArray, k: int, escape_bits: int) -> int:
    for zeros in range(stream.ESCAPE):
        if _take(data, cursor, 1):
            return (zeros << k) | _take(data, cursor, k)
    return _take(data, cursor, escape_bits)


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
    k = _take(data, cursor, stream.RICE_BITS)
    if row >= coding.rows or step == 0 or k > stream.MAX_RICE:
        return
    if out.step[c, w] == 0:
        out.level[c, w] = offset
    out.step[c, w] = max(out.step[c, w], step)

    total = stream.rice_start(k, coding.memory)
    length = stream.block_length(row, coding.window, coding.rows)
    y, trend = offset * length, 0
    while True:
        code = _take_code(data, cursor, stream.rice_parameter(total, coding.memory), coding.escape_bits)
        if cursor[0] > cursor[1]:
            return
        total = stream.rice_update(total, code, coding.memory)
        error = step * (-(code + 1) // 2 if code & 1 else code // 2)
        if coding.block:
            last_length, length = length, stream.block_length(row, coding.window, coding.rows)
            level = stream.rescale(y, last_length, length)
            trend = stream.extrapolate(trend, step) + error
            y = level + trend
            value = y - out.level[c, w] * length
        else:
            value = error
        if abs(value) > _SANE:
            return
        out.y[c, w, row] = value
        out.received[c, w, row] = True
        if row + coding.spread >= coding.rows and row % coding.spread == coding.spread - 1:
            return
        row = stream.next_row(row, coding.rows, coding.spread)
