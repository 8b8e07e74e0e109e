"""EDF+ output, through edfio."""

import math
import re
import unicodedata
import warnings
from pathlib import Path

import edfio
import numpy as np

from ecgcs_decoder import Lead

from ..atomic import write_bytes
from ..recording import FloatArray, Source, runs_of
from .read_edf import GAP, PADDING
from .writers import one_line

_MISSING = -32768


def _record_size(fs: float) -> tuple[int, float]:
    """Return a record's samples and seconds; the header gives the seconds only 8 characters."""
    sizes = range(max(1, round(fs)), max(2, round(9 * fs)))
    size = min(sizes, key=lambda n: (round(abs(n / round(n / fs, 5) / fs - 1), 11), n))
    return size, round(size / fs, 5)


def _range(mv: FloatArray, lead: Lead, exact: bool) -> tuple[tuple[float, float], tuple[int, int]]:
    """Return the physical and digital range: the ADC's own steps where the header can say them."""
    measured = mv[np.isfinite(mv)]
    low, high = math.floor(measured.min(initial=0)) - 1, math.ceil(measured.max(initial=0)) + 1
    if high - low > 1e6:
        raise ValueError("these values are too large for EDF; write WFDB instead")
    steps = (high - low) * abs(lead.gain)
    if exact and steps % 1 == 0 and 0 < steps < 65536 and lead.baseline % 1 == 0:
        return (low, high), (_MISSING, _MISSING + int(steps))
    return (low, high), (_MISSING, 32767)


def _build(source: Source) -> edfio.Edf:
    """Return the recording as EDF+. Gaps and padding hold the lowest value and are annotated."""
    size, seconds = _record_size(source.fs)
    fs, padding = size / seconds, -source.length % size
    mv = source.load().mv
    signals, notes = [], []
    for c, lead in enumerate(source.leads):
        physical, digital = _range(mv[:, c], lead, source.exact)
        counts = np.full(len(mv) + padding, _MISSING, np.int16)
        for at in range(0, len(mv), 1 << 20):
            scaled = np.rint(np.interp(mv[at : at + (1 << 20), c], physical, digital))
            counts[at : at + len(scaled)] = np.nan_to_num(scaled, nan=_MISSING)
        label = (
            unicodedata.normalize("NFKD", one_line(lead.name)).encode("ascii", "ignore").decode()
        )
        label = label[:16].strip().replace("EDF Annotations", "") or f"ECG{c + 1}"
        if label != lead.name:
            warnings.warn(
                f"EDF labels are 16 ASCII characters, so a lead is named {label}", stacklevel=2
            )
        signals.append(
            edfio.EdfSignal.from_digital(
                counts,
                fs,
                label=label,
                physical_dimension="mV",
                physical_range=physical,
                digital_range=digital,
            )
        )
        for first, stop in runs_of(~np.isfinite(mv[:, c])).tolist():
            notes.append(
                edfio.EdfAnnotation(
                    round(first / fs, 7), round((stop - first) / fs, 7), f"{GAP}{c + 1}"
                )
            )
    if padding:
        notes.append(edfio.EdfAnnotation(round(len(mv) / fs, 7), round(padding / fs, 7), PADDING))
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
    count = int(data[252:256])
    sizes = [2 * int(data[at : at + 8]) for at in range(256 + 216 * count, 256 + 224 * count, 8)]
    for stop in range(256 * (count + 1) + sum(sizes), len(data) + 1, sum(sizes)):
        notes = re.sub(rb"\d+\.\d{8,}", _rounded, data[stop - sizes[-1] : stop])
        data[stop - sizes[-1] : stop] = notes.ljust(sizes[-1], b"\0")
    return data


def write_edf(source: Source, path: Path) -> None:
    """Write `edf_bytes` to a file."""
    write_bytes(path, edf_bytes(source))
