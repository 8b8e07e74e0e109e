"""EDF, EDF+ and BDF files.

Libraries refuse a whole file for a flaw in one field or one annotation, and devices write such
files. So this reads each field on its own, and drops only what depends on a flawed one.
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

_HEADER_BYTES = 256  # of the file's own header, and of each signal's
# Fields of the file's header.
_RECORDING_ID = slice(88, 168)
_START_DATE = slice(168, 176)
_START_TIME = slice(176, 184)
_VARIANT = slice(192, 197)
_RECORD_COUNT = slice(236, 244)
_RECORD_SECONDS = slice(244, 252)
_SIGNAL_COUNT = slice(252, 256)
# The widths of a signal's fields: label, transducer, unit, physical minimum and maximum, digital
# minimum and maximum, prefiltering, and samples in a record. The header stores each field for
# all signals before the next field.
_FIELDS = (16, 80, 8, 8, 8, 8, 8, 80, 8)
_BDF_FIRST_BYTE = 0xFF
_OUR_NOTE = re.compile(rb"\+([\d.]+)\x15([\d.]+)\x14(ecgcs [a-z \d]+)\x14")
_INVALID = "it is not a valid EDF or BDF file; export it again"


class _Signal(NamedTuple):
    label: str
    unit: str
    ranges: list[float]  # the physical and the digital one; NaN where a field is no number
    size: int  # samples in a record

    @property
    def holds_annotations(self) -> bool:
        return self.label.endswith("DF Annotations")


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
    starts = np.cumsum([0, *_FIELDS]) * count
    signals = []
    for i in range(count):
        own = [fields[at + i * size :][:size] for at, size in zip(starts, _FIELDS, strict=False)]
        label, _, unit, *ranges, _, samples = own
        if not 0 <= (size := _number(samples)) < 1e8 or size % 1:
            raise ValueError(_INVALID)
        signals.append(_Signal(_text(label), _text(unit), list(map(_number, ranges)), int(size)))
    return signals


def _start(head: bytes, first_onset: float) -> datetime | None:
    numbers = list(map(int, re.findall(rb"\d+", head[_START_DATE] + b" " + head[_START_TIME])))
    is_anonymised = head[_RECORDING_ID].startswith(b"Startdate X ")
    if is_anonymised or len(numbers) != 6 or not 0 <= first_onset < 1e8:
        return None
    day, month, year, hour, minute, second = numbers
    try:
        start = datetime(year + (1900 if year >= 85 else 2000), month, day, hour, minute, second)
    except ValueError:
        return None
    return start + timedelta(seconds=first_onset)


def _onset(record: np.ndarray) -> float:
    """Return when a data record starts, which is its first annotation."""
    return _number(record.tobytes().split(b"\x14")[0])


def _record_onsets(notes: list[np.ndarray], first_onset: float) -> FloatArray:
    """Return when each record of a discontinuous file starts, counted from the first."""
    onsets = np.array([_onset(record) for record in notes[0]] if notes else [np.nan]) - first_onset
    if np.isnan(onsets).any() or not (np.diff(onsets) > 0).all():
        raise ValueError("it has pauses, and their times are damaged; export it again")
    return onsets


def _our_annotations(notes: list[np.ndarray], first_onset: float) -> list[tuple[str, float, float]]:
    """Return the text, onset and duration of each annotation that marks a gap or padding."""
    return [
        (text.decode(), _number(onset) - first_onset, _number(duration))
        for part in notes
        for onset, duration, text in _OUR_NOTE.findall(part.tobytes())
        if not math.isnan(_number(onset) + _number(duration))
    ]


def _channel(
    signal: _Signal,
    records: np.ndarray,
    seconds: float,
    onsets: FloatArray | None,
    gaps: list[tuple[float, float]],
    end: float,
) -> FileChannel:
    """`records` has the shape (records, samples, bytes of a sample)."""
    low, high, least, most = signal.ranges
    size = signal.size
    fs = size / seconds
    if not (high - low) * (most - least) or math.isnan(sum(signal.ranges)):
        nothing = FileChannel.of(signal.label, signal.unit or None, fs, np.zeros(0))
        return replace(
            nothing,
            length=len(records) * size,
            fault="has no valid range in the header, so its values have no scale",
        )
    gain = (most - least) / (high - low)
    baseline = least - low * gain
    starts = np.arange(len(records)) * size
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


def _map_records(
    path: Path, signals: list[_Signal], width: int, stated: float
) -> list[tuple[_Signal, np.ndarray]]:
    """Return each signal that has samples, with its bytes in the shape (records, bytes).

    `width` is the bytes of a sample, and `stated` the number of records that the header gives.
    """
    offset = _HEADER_BYTES * (1 + len(signals))
    edges = np.cumsum([0, *(width * signal.size for signal in signals)])
    record_bytes = int(edges[-1])
    records = (path.stat().st_size - offset) // max(1, record_bytes)
    if records < 1 or not record_bytes:
        raise ValueError("there are no samples in it; check the export")
    if records < stated:
        warnings.warn(
            "it is shorter than its header says, and is read as far as it goes", stacklevel=3
        )
    data = np.memmap(path, np.uint8, "r", offset, (records, record_bytes))
    spans = zip(signals, edges, edges[1:], strict=False)
    return [(signal, data[:, first:stop]) for signal, first, stop in spans if signal.size]


def read_edf(path: Path) -> Contents:
    """Open a file; a discontinuous one gets gaps between its records."""
    with path.open("rb") as file:
        head = file.read(_HEADER_BYTES)
        count = _number(head[_SIGNAL_COUNT])
        seconds = _number(head[_RECORD_SECONDS])
        if not (1 <= count < 1e4 and seconds > 1e-9):
            raise ValueError(_INVALID)
        signals = _signals(file.read(_HEADER_BYTES * int(count)), int(count))
    width = 3 if head[0] == _BDF_FIRST_BYTE else 2
    parts = _map_records(path, signals, width, _number(head[_RECORD_COUNT]))

    notes = [part for signal, part in parts if signal.holds_annotations]
    first_onset = float(np.nan_to_num(_onset(notes[0][0]))) if notes else 0.0
    is_discontinuous = head[_VARIANT] in (b"EDF+D", b"BDF+D")
    onsets = _record_onsets(notes, first_onset) if is_discontinuous else None
    ours = _our_annotations(notes, first_onset)
    end = min((onset for text, onset, _ in ours if text == PADDING), default=math.inf)

    channels = []
    sampled = [(signal, part) for signal, part in parts if not signal.holds_annotations]
    for number, (signal, part) in enumerate(sampled, 1):
        gaps = [(onset, duration) for text, onset, duration in ours if text == f"{GAP}{number}"]
        named = signal._replace(label=signal.label or f"ECG{number}")
        records = part.reshape(len(part), -1, width)
        channels.append(_channel(named, records, seconds, onsets, gaps, end))
    return Contents(channels, _start(head, first_onset))
