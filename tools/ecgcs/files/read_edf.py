"""EDF, EDF+ and BDF files, through edfio."""

import re
from datetime import datetime
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from ..recording import FloatArray
from .channels import Contents, FileChannel, check_gaps

# EDF has no missing value, so we mark gaps and padding by annotations that start with these.
GAP = "ecgcs gap in signal "
PADDING = "ecgcs padding"


def read_edf(path: Path, is_bdf: bool) -> Contents:
    """Open a file; a discontinuous one gets gaps between its records."""
    try:
        _check_header(path)
        edf: Any = (edfio.read_bdf if is_bdf else edfio.read_edf)(path, header_encoding="latin-1")
        onsets, notes = _record_onsets(edf), edf.annotations
        signals = [(i, s) for i, s in enumerate(edf.signals) if s.samples_per_data_record > 0]
        scales = [_scale(signal) for _, signal in signals]
    except OSError:
        raise
    except Exception as error:  # edfio reports a bad header by whatever error it runs into
        raise ValueError("it is not a valid EDF or BDF file; export it again") from error
    channels = [
        _channel(signal, index, scale, onsets, notes)
        for (index, signal), scale in zip(signals, scales, strict=True)
        if scale is not None
    ]
    return Contents(channels, _start(edf))


def _check_header(path: Path) -> None:
    with path.open("rb") as file:
        head = file.read(256)
    if not 256 * (1 + int(head[252:256])) <= path.stat().st_size:
        raise ValueError


def _scale(signal: Any) -> tuple[float, float] | None:
    """Return the gain and the baseline, or None for a dummy channel without a range."""
    counts, span = (
        signal.digital_max - signal.digital_min,
        signal.physical_max - signal.physical_min,
    )
    if not counts or not span or not np.isfinite(span) or signal.sampling_frequency <= 0:
        return None
    return counts / span, signal.digital_min - signal.physical_min * counts / span


def _start(edf: Any) -> datetime | None:
    try:
        return datetime.combine(edf.startdate, edf.starttime)
    except (ValueError, OverflowError):  # anonymised, or no date at all
        return None


def _record_onsets(edf: Any) -> FloatArray | None:
    """Return when each record starts, if they do not simply follow each other."""
    if not edf.reserved.startswith(("EDF+D", "BDF+D")) or not edf.num_data_records:
        return None
    # edfio has no public way to a record's own time stamp, which opens its annotations.
    records = edf._timekeeping_signal.digital.reshape(edf.num_data_records, -1)
    onsets = np.array([float(record.tobytes().split(b"\x14")[0]) for record in records])
    if not (np.diff(onsets) > 0).all():
        raise ValueError
    return onsets - onsets[0]


def _text(field: str) -> str:
    """Headers should be ASCII; µV comes in Latin-1 and in UTF-8 all the same."""
    try:
        return field.encode("latin-1").decode()
    except UnicodeError:
        return field


def _channel(
    signal: Any, index: int, scale: tuple[float, float], onsets: FloatArray | None, notes: Any
) -> FileChannel:
    (gain, baseline), fs, size = scale, signal.sampling_frequency, signal.samples_per_data_record
    counts = signal.digital
    length, starts = len(counts), np.arange(0, len(counts), size)
    if onsets is not None:
        check_gaps(onsets[-1] * fs, length)
        starts = np.rint(onsets * fs).astype(np.int64)
        length = int(starts[-1]) + size
    gaps = []
    for note in notes:
        first = round(note.onset * fs)
        if note.text == PADDING:
            length = min(length, max(0, first))
        elif re.fullmatch(f"{GAP}{index + 1}", note.text):
            gaps.append((first, first + round((note.duration or 0) * fs)))

    def read(first: int, stop: int) -> FloatArray:
        at = np.arange(first, stop)
        record = np.searchsorted(starts, at, side="right") - 1
        within = at - starts[record]
        values = (counts[record * size + np.minimum(within, size - 1)] - baseline) / gain
        values[within >= size] = np.nan
        for low, high in gaps:
            values[max(0, low - first) : max(0, high - first)] = np.nan
        return values

    name, unit = _text(signal.label), _text(signal.physical_dimension)
    return FileChannel(name or f"ECG{index + 1}", unit or None, fs, length, read, gain, baseline)
