"""EDF+ output, through edfio."""

import math
import re
import unicodedata
import warnings
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import edfio
import numpy as np
from numpy.typing import NDArray

from ecgcs_decoder import Lead

from ..atomic import write_bytes
from ..recording import FloatArray, Source, runs_of
from .read_edf import GAP, PADDING
from .writers import one_line

_MISSING = -32768  # the lowest digital value
_HIGHEST = 32767
_LABEL_CHARACTERS = 16
_BLOCK_SAMPLES = 1 << 20
_SIZES_TRIED = 32
_HEADER_BYTES = 256  # of the file's own header, and of each signal's
_SIGNAL_COUNT = slice(252, 256)
_BYTES_BEFORE_SIZES = 216  # for each signal, the fields before its samples in a record
_SIZE_FIELD_BYTES = 8


def _record_sizes(fs: float) -> list[tuple[int, float]]:
    """Return the samples and seconds that a record may have, those closest to the rate first.

    The header gives the seconds only 8 characters.
    """
    sizes = range(max(1, round(fs)), max(2, round(9 * fs)))
    by_error = sorted(sizes, key=lambda n: (round(abs(n / round(n / fs, 5) / fs - 1), 11), n))
    return [(size, round(size / fs, 5)) for size in by_error]


def _range(mv: FloatArray, lead: Lead, exact: bool) -> tuple[tuple[float, float], tuple[int, int]]:
    """Return the physical and the digital range.

    Exact samples keep the ADC's own steps if 16 bits can hold those. Otherwise all 16 are used.
    """
    measured = mv[np.isfinite(mv)]
    low, high = math.floor(measured.min(initial=0)) - 1, math.ceil(measured.max(initial=0)) + 1
    if high - low > 1e6:
        raise ValueError("these values are too large for EDF; write WFDB instead")
    steps = (high - low) * abs(lead.gain)
    if exact and steps % 1 == 0 and 0 < steps < 65536 and lead.baseline % 1 == 0:
        return (low, high), (_MISSING, _MISSING + int(steps))
    return (low, high), (_MISSING, _HIGHEST)


def _label(lead: Lead, number: int) -> str:
    """Return a lead's name as far as EDF can hold it, with a warning if it changes."""
    plain = unicodedata.normalize("NFKD", one_line(lead.name)).encode("ascii", "ignore").decode()
    label = plain[:_LABEL_CHARACTERS].strip().replace("EDF Annotations", "") or f"ECG{number}"
    if label != lead.name:
        warnings.warn(
            f"EDF labels are 16 ASCII characters, so a lead is named {label}", stacklevel=3
        )
    return label


def _annotation(first: int, count: int, fs: float, text: str) -> edfio.EdfAnnotation:
    return edfio.EdfAnnotation(round(first / fs, 7), round(count / fs, 7), text)


class _Signal(NamedTuple):
    label: str
    counts: NDArray[np.int16]
    physical: tuple[float, float]
    digital: tuple[int, int]
    gaps: list[list[int]]  # the first sample and the stop of each


def _signal(mv: FloatArray, lead: Lead, number: int, exact: bool) -> _Signal:
    physical, digital = _range(mv, lead, exact)
    counts = np.empty(len(mv), np.int16)
    for at in range(0, len(mv), _BLOCK_SAMPLES):
        scaled = np.rint(np.interp(mv[at : at + _BLOCK_SAMPLES], physical, digital))
        counts[at : at + len(scaled)] = np.nan_to_num(scaled, nan=_MISSING)
    gaps = runs_of(~np.isfinite(mv)).tolist()
    return _Signal(_label(lead, number), counts, physical, digital, gaps)


def _build(source: Source) -> edfio.Edf:
    """Return the recording as EDF+.

    edfio divides the duration by a record's in floating point, and refuses a remainder. At a rate
    that is no round number, rounding leaves one for about an eighth of the sizes of a record.
    """
    mv = source.load().mv
    leads = [_signal(mv[:, c], lead, c + 1, source.exact) for c, lead in enumerate(source.leads)]
    *first_choices, last = _record_sizes(source.fs)[:_SIZES_TRIED]
    for size, seconds in first_choices:
        with suppress(ValueError):
            return _in_records(source, leads, size, seconds)
    return _in_records(source, leads, *last)


def _in_records(source: Source, leads: list[_Signal], size: int, seconds: float) -> edfio.Edf:
    """Gaps, and the padding of the last record, hold the lowest value and are annotated."""
    fs, padding = size / seconds, -source.length % size
    signals = [
        edfio.EdfSignal.from_digital(
            np.pad(lead.counts, (0, padding), constant_values=_MISSING),
            fs,
            label=lead.label,
            physical_dimension="mV",
            physical_range=lead.physical,
            digital_range=lead.digital,
        )
        for lead in leads
    ]
    notes = [
        _annotation(first, stop - first, fs, f"{GAP}{number}")
        for number, lead in enumerate(leads, 1)
        for first, stop in lead.gaps
    ]
    if padding:
        notes.append(_annotation(source.length, padding, fs, PADDING))
    start = source.start if source.start and 1985 <= source.start.year <= 2084 else None
    return edfio.Edf(
        signals,
        recording=edfio.Recording(startdate=start.date() if start else None),
        starttime=start.time() if start else None,
        data_record_duration=seconds,
        annotations=notes,
    )


def _rounded(number: re.Match[bytes]) -> bytes:
    return (b"%.7f" % float(number[0])).rstrip(b"0").rstrip(b".")


def edf_bytes(source: Source) -> bytearray:
    """Return the file.

    edfio adds up onsets in floating point, as in +27.453229999999998. EDFlib counts in 100 ns and
    refuses those, so they are rounded here.
    """
    data = bytearray(_build(source).to_bytes())
    count = int(data[_SIGNAL_COUNT])
    sizes_at = _HEADER_BYTES + _BYTES_BEFORE_SIZES * count
    size_fields = range(sizes_at, sizes_at + _SIZE_FIELD_BYTES * count, _SIZE_FIELD_BYTES)
    signal_bytes = [2 * int(data[at : at + _SIZE_FIELD_BYTES]) for at in size_fields]
    record_bytes = sum(signal_bytes)
    note_bytes = signal_bytes[-1]  # the annotations are the last signal of each record
    for stop in range(_HEADER_BYTES * (count + 1) + record_bytes, len(data) + 1, record_bytes):
        notes = re.sub(rb"\d+\.\d{8,}", _rounded, data[stop - note_bytes : stop])
        data[stop - note_bytes : stop] = notes.ljust(note_bytes, b"\0")
    return data


def write_edf(source: Source, path: Path) -> None:
    """Write `edf_bytes` to a file."""
    write_bytes(path, edf_bytes(source))
