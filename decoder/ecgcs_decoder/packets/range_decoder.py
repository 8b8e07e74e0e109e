"""The inverse of the encoder's coder.py. A `cursor` of four integers is its state."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ecgcs_encoder import models, stream

from ..kernels.arrays import IntArray
from ..kernels.compiling import helper, share_with_kernels, subkernel

share_with_kernels(stream)

# The next byte, the packet's end, and the value within the range.
_NEXT, _STOP, _VALUE, _RANGE = range(4)


def joined(windows: Sequence[bytes]) -> tuple[NDArray[np.uint8], IntArray]:
    """Return the framed packets of some windows as one array, and where each window ends."""
    ends = np.cumsum([len(window) for window in windows], dtype=np.int64)
    return np.frombuffer(b"".join(windows), np.uint8), ends


@helper
def open_packet(data: NDArray[np.uint8], cursor: IntArray, at: int, index_at: int) -> int:
    """Start on the body of the framed packet at `data[at:]`; return where the next one is.

    `index_at` is the place of the window's number in format 2, and 0 in format 1.
    """
    stop = at + 1 + int(data[at])
    cursor[_STOP] = min(stop, len(data)) - stream.CHECKSUM_BYTES
    cursor[_NEXT] = at + 1 + (index_at if index_at else stream.ROW_HEADER_BYTES)
    if index_at and cursor[_NEXT] < cursor[_STOP]:
        first = data[cursor[_NEXT]]
        cursor[_NEXT] += 1 + (first >= 0x80) + (first >= 0xC0) + (first >= 0xE0)
    # Four bits more than the encoder's 28 make whole bytes.
    cursor[_VALUE], cursor[_RANGE] = 0, stream.RANGE_TOP
    for _ in range(4):
        _shift_in(data, cursor)
    return stop


@subkernel
def has_overrun(cursor: IntArray) -> bool:
    """Say whether more was read than any encoder could have written."""
    return bool(cursor[_NEXT] > cursor[_STOP] + 4)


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


@helper
def take(data: NDArray[np.uint8], cursor: IntArray, bits: int) -> int:
    """Return plain bits."""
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
def take_signed(data: NDArray[np.uint8], cursor: IntArray, bits: int) -> int:
    """Return plain bits in two's complement."""
    value = take(data, cursor, bits)
    return value - ((value << 1 >> bits) << bits)


@subkernel
def take_symbol(data: NDArray[np.uint8], cursor: IntArray, bounds: IntArray, at: int) -> int:
    """Return a symbol of the context whose bounds start at `bounds[at]`."""
    unit, symbol = cursor[_RANGE] >> models.PRECISION, at
    while (
        bounds[symbol + 1] < 1 << models.PRECISION
        and unit * bounds[symbol + 1] <= cursor[_VALUE] >> 4
    ):
        symbol += 1
    _narrow(data, cursor, unit * bounds[symbol], unit * (bounds[symbol + 1] - bounds[symbol]))
    return symbol - at
