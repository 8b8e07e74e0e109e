"""EDF+ output, in bounded memory. Libraries build such a file whole."""

import math
import tempfile
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from ecgcs_decoder import Lead

from ..atomic import replacing
from ..recording import Source, runs_of
from .read_edf import GAP, PADDING
from .writers import one_line

_MISSING = -32768  # the lowest digital value
_HIGHEST = 32767
_LABEL_CHARACTERS = 16
_BLOCK_VALUES = 1 << 18
_IN_MEMORY_BYTES = 1 << 23  # more samples than that wait in a temporary file
_HEADER_BYTES = 256  # of the file's own header, and of each signal's
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


class _Signal(NamedTuple):
    label: str
    unit: str
    physical: tuple[int, int]
    digital: tuple[int, int]
    samples: int  # in each record


def _record_size(fs: float) -> tuple[int, float]:
    """Return the samples and seconds of a record that come closest to the rate.

    The header gives the seconds only 8 characters.
    """
    sizes = range(max(1, round(fs)), max(2, round(9 * fs)))
    size = min(sizes, key=lambda n: round(abs(n / round(n / fs, 5) / fs - 1), 11))
    return size, round(size / fs, 5)


def _ranges(
    least: float, most: float, lead: Lead, exact: bool
) -> tuple[tuple[int, int], tuple[int, int]]:
    """Return the physical and the digital range.

    Exact samples keep the ADC's own steps if 16 bits can hold those. Otherwise all 16 are used.
    """
    low, high = math.floor(least) - 1, math.ceil(most) + 1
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


def _decimal(seconds: float) -> str:
    """EDFlib counts in 100 ns, and refuses finer times."""
    return f"{seconds:.7f}".rstrip("0").rstrip(".")


def _set_aside(source: Source, file: IO[bytes], size: int) -> tuple[list[_Signal], list[list[int]]]:
    """Copy the samples to a file; return what the header and the annotations must say of them.

    That is the signals, and for each the first sample and the stop of every gap, in one list.
    """
    least, most = np.zeros((2, len(source.leads)))
    gaps: list[list[int]] = [[] for _ in source.leads]
    at = 0
    for block in source.blocks():
        is_gap = ~np.isfinite(block)
        least = np.minimum(least, block.min(axis=0, where=~is_gap, initial=0))
        most = np.maximum(most, block.max(axis=0, where=~is_gap, initial=0))
        for edges, own in zip(gaps, is_gap.T, strict=True):
            new = (at + runs_of(own)).ravel().tolist()
            goes_on = bool(edges and new and edges[-1] == new[0])
            edges[len(edges) - goes_on :] = new[goes_on:]
        with np.errstate(over="ignore"):  # `_ranges` refuses such values
            file.write(np.where(is_gap, np.nan, block).astype(np.float32).tobytes())
        at += len(block)
    signals = [
        _Signal(_label(lead, c + 1), "mV", *_ranges(least[c], most[c], lead, source.exact), size)
        for c, lead in enumerate(source.leads)
    ]
    return signals, gaps


def _header(
    start: datetime | None, records: int, seconds: float, signals: Sequence[_Signal]
) -> bytes:
    day = f"{start.day:02}-{_MONTHS[start.month - 1]}-{start.year}" if start else "X"
    fields = [
        (8, 0),
        (80, "X X X X"),
        (80, f"Startdate {day} X X X"),
        (16, f"{start or datetime(1985, 1, 1):%d.%m.%y%H.%M.%S}"),
        (8, _HEADER_BYTES * (1 + len(signals))),
        (44, "EDF+C"),
        (8, records),
        (8, _decimal(seconds)),
        (4, len(signals)),
    ]
    rows = [(s.label, "", s.unit, *s.physical, *s.digital, "", s.samples, "") for s in signals]
    for i, width in enumerate((_LABEL_CHARACTERS, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
        fields += [(width, row[i]) for row in rows]
    if any(len(str(value)) > width for width, value in fields):
        raise ValueError("this recording does not fit an EDF header; write WFDB instead")
    return "".join(str(value).ljust(width) for width, value in fields).encode("ascii")


def edf_pieces(source: Source) -> Iterator[bytes]:
    """Yield the file. Gaps and the last record's padding hold the lowest value, and are annotated.

    Any record may hold any annotation, and all have the same room. So the annotations are dealt
    out evenly, and a burst of gaps makes no record larger.
    """
    size, seconds = _record_size(source.fs)
    records, leads = -(-source.length // size), len(source.leads)
    start = source.start if source.start and 1985 <= source.start.year <= 2084 else None
    offset = start.microsecond / 1e6 if start else 0.0  # the header has only whole seconds

    def note(first: int, stop: int, text: str) -> str:
        onset, duration = offset + first * seconds / size, (stop - first) * seconds / size
        return f"+{_decimal(onset)}\x15{_decimal(duration)}\x14{text}\x14\0"

    with tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES) as file:
        signals, gaps = _set_aside(source, file, size)
        marks = sorted(
            (first, stop, f"{GAP}{number}")
            for number, edges in enumerate(gaps, 1)
            for first, stop in zip(edges[::2], edges[1::2], strict=True)
        )
        marks += [(source.length, records * size, PADDING)] * (source.length < records * size)
        each = -(-len(marks) // max(1, records))

        def notes(record: int) -> bytes:
            own = (note(*mark) for mark in marks[record * each : (record + 1) * each])
            return f"+{_decimal(offset + record * seconds)}\x14\x14\0{''.join(own)}".encode()

        room = -(-max((len(notes(record)) for record in range(records)), default=2) // 2)
        full = (_MISSING, _HIGHEST)
        yield _header(
            start, records, seconds, [*signals, _Signal("EDF Annotations", "", full, full, room)]
        )

        file.seek(0)
        at_once = max(1, _BLOCK_VALUES // (size * leads))
        for first in range(0, records, at_once):
            numbers = range(first, min(records, first + at_once))
            mv = np.frombuffer(file.read(4 * len(numbers) * size * leads), np.float32).reshape(
                -1, leads
            )
            counts = np.full((leads, len(numbers) * size), _MISSING, "<i2")
            for c, signal in enumerate(signals):
                scaled = np.rint(np.interp(mv[:, c], signal.physical, signal.digital))
                counts[c, : len(mv)] = np.nan_to_num(scaled, nan=_MISSING)
            by_record = counts.reshape(leads, -1, size).swapaxes(0, 1)
            yield b"".join(
                samples.tobytes() + notes(record).ljust(2 * room, b"\0")
                for record, samples in zip(numbers, by_record, strict=True)
            )


def write_edf(source: Source, path: Path) -> None:
    """Write `edf_pieces` to a file."""
    with replacing(path) as file:
        file.writelines(edf_pieces(source))
