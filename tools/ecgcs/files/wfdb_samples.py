"""Unpacks the samples of a WFDB signal file.

The wfdb package knows every format, but importing it takes longer than encoding a short record.
So the three formats that nearly all ECG is stored in are unpacked here.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .wfdb_header import SignalLine

_COMMON_BITS = {"16": 16, "32": 32, "212": 12}

Counts = NDArray[np.integer]


def bytes_per_sample(form: str) -> float:
    """Return the size of a sample; 0 for a compressed format."""
    if form in _COMMON_BITS:
        return _COMMON_BITS[form] / 8
    from wfdb.io._signal import BYTES_PER_SAMPLE

    if form not in BYTES_PER_SAMPLE:
        raise ValueError(f"signal format {form} is unknown; convert the record to 16")
    return float(BYTES_PER_SAMPLE[form])


def invalid_sample(form: str) -> int | None:
    """Return the value that marks a gap, if the format has one."""
    if form in _COMMON_BITS:
        return -(1 << _COMMON_BITS[form] - 1)
    from wfdb.io._signal import INVALID_SAMPLE_VALUE

    value: int | None = INVALID_SAMPLE_VALUE[form]
    return value


def unpack(path: Path, lines: list[SignalLine], frames: int, first: int, stop: int) -> list[Counts]:
    """Return each signal's counts in the frames from `first` up to `stop`, of `frames` in all."""
    form, offset, sizes = lines[0].format, lines[0].offset, [line.per_frame for line in lines]
    if form in _COMMON_BITS:
        width = sum(sizes)
        counts = _read_common(path, _COMMON_BITS[form], offset, first * width, stop * width)
        signals = np.split(counts.reshape(stop - first, width), np.cumsum(sizes)[:-1], axis=1)
        return [signal.ravel() for signal in signals]

    # Not public, but the only way to unpack signals under a header that we parsed ourselves.
    from wfdb.io._signal import _rd_dat_signals

    return _rd_dat_signals(
        file_name=path.name,
        dir_name=str(path.parent.absolute()),
        pn_dir=None,
        fmt=form,
        n_sig=len(lines),
        sig_len=frames,
        byte_offset=offset,
        samps_per_frame=sizes,
        skew=[0] * len(lines),
        init_value=[line.initial for line in lines],
        sampfrom=first,
        sampto=stop,
    )


def _read_common(path: Path, bits: int, offset: int, first: int, stop: int) -> Counts:
    """Return the file's samples from `first` up to `stop`, counted over all signals."""
    if bits != 12:
        return np.fromfile(path, f"<i{bits // 8}", stop - first, offset=offset + first * bits // 8)
    # Three bytes hold two samples: the first's low byte, both high nibbles, the second's low byte.
    pairs = range(first // 2, -(-stop // 2))
    data = np.fromfile(path, np.uint8, 3 * len(pairs), offset=offset + 3 * pairs.start)
    low, nibbles, next_low = np.pad(data, (0, -len(data) % 3)).reshape(-1, 3).T.astype(np.int16)
    counts = np.column_stack([low | (nibbles & 0x0F) << 8, next_low | (nibbles & 0xF0) << 4])
    return ((counts ^ 0x800) - 0x800).ravel()[first % 2 :][: stop - first]
