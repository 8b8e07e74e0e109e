"""The range decoder: the inverse of the encoder's coder.py.

`data` holds framed packets, each behind its length, and `cursor` is the decoder's state.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ecgcs_encoder import models, stream

from ..kernels.arrays import IntArray
from ..kernels.compiling import helper, share_with_kernels, subkernel

share_with_kernels(stream)

# The cursor: the next byte, the packet's end, the value within the range, and the range.
CURSOR_SIZE = 4
_NEXT, _STOP, _VALUE, _RANGE = range(CURSOR_SIZE)
# The value is read in whole bytes, and so has four bits more than the encoder's 28.
_VALUE_BYTES = 4
_EXTRA_BITS = 4


def joined(windows: Sequence[bytes]) -> tuple[NDArray[np.uint8], IntArray]:
    """Return the framed packets of some windows as one array, and where each window ends."""
    ends = np.cumsum([len(window) for window in windows], dtype=np.int64)
    return np.frombuffer(b"".join(windows), np.uint8), ends


@helper
def open_packet(
    data: NDArray[np.uint8], cursor: IntArray, at: int, header_bytes: int, has_index: bool
) -> int:
    """Start on the body of the framed packet at `data[at:]`; return where the next one is.

    The body follows `header_bytes`, and in format 2 also the window's index, whose length varies.
    """
    stop = at + 1 + int(data[at])
    cursor[_STOP] = min(stop, len(data)) - stream.CHECKSUM_BYTES
    cursor[_NEXT] = at + 1 + header_bytes
    if has_index and cursor[_NEXT] < cursor[_STOP]:
        cursor[_NEXT] += stream.index_size(data[cursor[_NEXT]])
    cursor[_VALUE], cursor[_RANGE] = 0, stream.RANGE_TOP
    for _ in range(_VALUE_BYTES):
        _shift_in(data, cursor)
    return stop


@subkernel
def has_overrun(cursor: IntArray) -> bool:
    """Say whether more was read than any encoder could have written."""
    return bool(cursor[_NEXT] > cursor[_STOP] + _VALUE_BYTES)


@subkernel
def _shift_in(data: NDArray[np.uint8], cursor: IntArray) -> None:
    """Append a byte to the value. Past the packet's end, bytes are 0."""
    byte = data[cursor[_NEXT]] if cursor[_NEXT] < cursor[_STOP] else 0
    cursor[_VALUE] = (cursor[_VALUE] << 8 | byte) & 0xFFFFFFFF
    cursor[_NEXT] += 1


@subkernel
def _narrow(data: NDArray[np.uint8], cursor: IntArray, skip: int, size: int) -> None:
    """Keep `size` of the range, after `skip`, as the encoder did."""
    cursor[_VALUE] -= skip << _EXTRA_BITS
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
        digit = min((cursor[_VALUE] >> _EXTRA_BITS) // size, (1 << piece) - 1)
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
        and unit * bounds[symbol + 1] <= cursor[_VALUE] >> _EXTRA_BITS
    ):
        symbol += 1
    _narrow(data, cursor, unit * bounds[symbol], unit * (bounds[symbol + 1] - bounds[symbol]))
    return symbol - at
