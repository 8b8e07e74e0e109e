"""EDF, EDF+ and BDF files.

Libraries refuse a whole file for a flaw in one field or one annotation, and devices write such
files. So this reads each field on its own, and a flaw costs only what depends on it.
"""

import math
import re
import warnings
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..recording import FloatArray
from .channels import Contents, FileChannel, check_gaps

# EDF has no missing value, so we mark gaps and padding by annotations that start with these.
GAP = "ecgcs gap in signal "
PADDING = "ecgcs padding"
_FIELDS = (16, 80, 8, 8, 8, 8, 8, 80, 8)  # bytes, for each signal
_OUR_NOTE = re.compile(rb"\+([\d.]+)\x15([\d.]+)\x14(ecgcs [a-z \d]+)\x14")
_INVALID = "it is not a valid EDF or BDF file; export it again"


class _Signal(NamedTuple):
    label: str
    unit: str
    ranges: list[float]  # the physical and the digital one; NaN where a field is no number
    size: int  # samples in a record


def _text(field: bytes) -> str:
    """Headers should be ASCII; µV comes in Latin-1 and in UTF-8 all the same."""
    try:
        return field.replace(b"\0", b" ").decode().strip()
    except UnicodeError:
        return field.replace(b"\0", b" ").decode("latin-1").strip()


def _number(field: bytes) -> float:
    try:
        value = float(_text(field).replace(",", "."))
    except ValueError:
        return math.nan
    return value if abs(value) < 1e30 else math.nan


def _signals(fields: bytes, count: int) -> list[_Signal]:
    starts, signals = np.cumsum([0, *_FIELDS]) * count, []
    for i in range(count):
        own = [fields[at + i * size :][:size] for at, size in zip(starts, _FIELDS, strict=False)]
        if not 0 <= (size := _number(own[8])) < 1e8 or size % 1:
            raise ValueError(_INVALID)
        signals.append(
            _Signal(_text(own[0]), _text(own[2]), list(map(_number, own[3:7])), int(size))
        )
    return signals


def _start(head: bytes, first_onset: float) -> datetime | None:
    numbers = list(map(int, re.findall(rb"\d+", head[168:176] + b" " + head[176:184])))
    if head[88:100] == b"Startdate X " or len(numbers) != 6 or not 0 <= first_onset < 1e8:
        return None
    day, month, year, hour, minute, second = numbers
    try:
        start = datetime(year + (1900 if year >= 85 else 2000), month, day, hour, minute, second)
    except ValueError:
        return None
    return start + timedelta(seconds=first_onset)


def _onset(record: np.ndarray) -> float:
    return _number(record.tobytes().split(b"\x14")[0])


def _channel(
    signal: _Signal,
    records: np.ndarray,
    seconds: float,
    onsets: FloatArray | None,
    gaps: list[tuple[float, float]],
    end: float,
) -> FileChannel:
    """`records` has the shape (records, samples, bytes of a sample)."""
    (low, high, least, most), size, fs = signal.ranges, signal.size, signal.size / seconds
    if not (high - low) * (most - least) or math.isnan(sum(signal.ranges)):
        nothing = FileChannel.of(signal.label, signal.unit or None, fs, np.zeros(0))
        return replace(
            nothing,
            length=len(records) * size,
            fault="has no valid range in the header, so its values have no scale",
        )
    gain = (most - least) / (high - low)
    baseline, starts = least - low * gain, np.arange(len(records)) * size
    if onsets is not None:
        check_gaps(onsets[-1] * fs, len(records) * size)
        starts = np.rint(onsets * fs).astype(np.int64)
    length = max(0, round(min(int(starts[-1]) + size, end * fs)))

    def read(first: int, stop: int) -> FloatArray:
        at = np.arange(first, stop)
        record = np.searchsorted(starts, at, side="right") - 1
        within = at - starts[record]
        digits = records[record, np.minimum(within, size - 1)]
        counts = digits[:, -1].view(np.int8).astype(float)
        for place in range(digits.shape[1] - 2, -1, -1):
            counts = 256 * counts + digits[:, place]
        values = (counts - baseline) / gain
        values[within >= size] = np.nan
        for onset, duration in gaps:
            begins = round(onset * fs) - first
            values[max(0, begins) : max(0, begins + round(duration * fs))] = np.nan
        return values

    return FileChannel(signal.label, signal.unit or None, fs, length, read, gain, baseline)


def read_edf(path: Path) -> Contents:
    """Open a file; a discontinuous one gets gaps between its records."""
    with path.open("rb") as file:
        head = file.read(256)
        count, seconds, stated = (
            _number(head[a:b]) for a, b in ((252, 256), (244, 252), (236, 244))
        )
        if not (1 <= count < 1e4 and seconds > 1e-9):
            raise ValueError(_INVALID)
        signals = _signals(file.read(256 * int(count)), int(count))
    width, offset = 3 if head[0] == 0xFF else 2, 256 * (1 + len(signals))
    edges = np.cumsum([0, *(width * signal.size for signal in signals)])
    held = (path.stat().st_size - offset) // max(1, int(edges[-1]))
    if held < 1 or not edges[-1]:
        raise ValueError("there are no samples in it; check the export")
    if held < stated:
        warnings.warn(
            "it is shorter than its header says, and is read as far as it goes", stacklevel=2
        )
    data = np.memmap(path, np.uint8, "r", offset, (held, int(edges[-1])))
    parts = [
        (s, data[:, a:b]) for s, a, b in zip(signals, edges, edges[1:], strict=False) if s.size
    ]
    notes = [part for signal, part in parts if signal.label.endswith("DF Annotations")]
    first_onset, onsets = float(np.nan_to_num(_onset(notes[0][0]))) if notes else 0.0, None
    if head[192:197] in (b"EDF+D", b"BDF+D"):
        onsets = (
            np.array([_onset(record) for record in notes[0]] if notes else [np.nan]) - first_onset
        )
        if np.isnan(onsets).any() or not (np.diff(onsets) > 0).all():
            raise ValueError("it has pauses, and their times are damaged; export it again")
    ours = [
        (text.decode(), _number(onset) - first_onset, _number(duration))
        for part in notes
        for onset, duration, text in _OUR_NOTE.findall(part.tobytes())
        if not math.isnan(_number(onset) + _number(duration))
    ]
    end = min((onset for text, onset, _ in ours if text == PADDING), default=math.inf)
    channels: list[FileChannel] = []
    for signal, part in (pair for pair in parts if not pair[0].label.endswith("DF Annotations")):
        number = len(channels) + 1
        gaps = [(onset, duration) for text, onset, duration in ours if text == f"{GAP}{number}"]
        named = signal._replace(label=signal.label or f"ECG{number}")
        channels.append(_channel(named, part.reshape(held, -1, width), seconds, onsets, gaps, end))
    return Contents(channels, _start(head, first_onset))
