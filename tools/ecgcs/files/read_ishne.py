"""ISHNE, the Holter exchange format: a fixed header, then frames of 16-bit samples."""

import struct
import warnings
from datetime import datetime
from pathlib import Path

import numpy as np

from ..recording import FloatArray
from .channels import Contents, FileChannel
from .likeness import is_ecg_name

MAGIC = b"ISHNE1.0"
_HEADER_BYTES = 522
_MAX_LEADS = 12
# Offsets in the header.
_SIZES_AT = 14  # the number of samples, and the offsets of the variable block and of the ECG
_DATE_AT = 138
_TIME_AT = 150
_LEADS_AT = 156  # their number, and a code for each
_RESOLUTIONS_AT = 206
_RATE_AT = 272
_LEAD_FAULT = -32768
_LEADS = dict(enumerate("X Y Z I II III aVR aVL aVF V1 V2 V3 V4 V5 V6 ES AS AI".split(), 2))  # noqa: SIM905


def _channel(counts: np.ndarray, name: str, fs: int, nanovolts: int) -> FileChannel:
    def read(first: int, stop: int) -> FloatArray:
        values = counts[first:stop]
        return np.where(values == _LEAD_FAULT, np.nan, values * (nanovolts / 1e6))

    fault = None if nanovolts > 0 else "has no resolution in the header"
    return FileChannel(name, "mV", fs, len(counts), read, 1e6 / max(1, nanovolts), fault=fault)


def read_ishne(path: Path) -> Contents:
    """Open a file. The patient's name and birth date are never used."""
    with path.open("rb") as file:
        head = file.read(_HEADER_BYTES).ljust(_HEADER_BYTES, b"\0")
    stated, _, offset = struct.unpack_from("<3i", head, _SIZES_AT)
    day, month, year = struct.unpack_from("<3h", head, _DATE_AT)
    hour, minute, second = struct.unpack_from("<3h", head, _TIME_AT)
    count, *codes = struct.unpack_from(f"<{1 + _MAX_LEADS}h", head, _LEADS_AT)
    resolutions = struct.unpack_from(f"<{_MAX_LEADS}h", head, _RESOLUTIONS_AT)
    (fs,) = struct.unpack_from("<h", head, _RATE_AT)
    holds_a_frame = _HEADER_BYTES <= offset <= path.stat().st_size - 2 * count
    if not (1 <= count <= _MAX_LEADS and fs > 0 and holds_a_frame):
        raise ValueError("its ISHNE header is not valid; export it again")
    frames = (path.stat().st_size - offset) // (2 * count)
    if frames < stated and frames * count < stated:  # writers count either frames or samples
        warnings.warn(
            "it is shorter than its header says, and is read as far as it goes", stacklevel=2
        )
    table = np.memmap(path, "<i2", "r", offset, (frames, count))
    try:
        start = datetime(year, month, day, hour, minute, second)
    except ValueError:
        start = None
    names = [_LEADS.get(code, f"ECG{c + 1}") for c, code in enumerate(codes[:count])]
    names = [name if is_ecg_name(name) else f"Lead {name}" for name in names]
    channels = [_channel(table[:, c], names[c], fs, resolutions[c]) for c in range(count)]
    return Contents(channels, start)
