"""CSV and other text: which column is time, which are signals, and in what units."""

import re
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..recording import FloatArray
from .channels import Contents, FileChannel, millivolts_per
from .read_opensignals import is_opensignals, read_opensignals
from .text_cells import Column, parse_datetime
from .text_encoding import open_text
from .text_table import Row, Table, read_table, unit_row
from .time_axis import TimeAxis, is_counter, time_axis

_TIME = re.compile(
    r"time|zeit|temps\b|tiempo|tempo\b|tijd|время|時間|时间|elapsed|^(t|date|sec\w*|m?s)$",
    re.IGNORECASE,
)
_INDEX = re.compile(
    r"(sample|row|frame)?[ _]*(#|n|nr|no\.?|num(ber)?|index|idx|nseq|count(er)?)?", re.IGNORECASE
)
_SECONDS = {
    60.0: r"min(ute[sn]?)?",
    1.0: r"s( since .*)?|se[ck]\w*|с",
    1e-3: r"ms(ec)?|millis\w*",
    1e-6: r"[uµμ]s(ec)?|mi[ck]ros\w*",
    1e-9: r"ns(ec)?|nanos\w*",
}
_HERTZ = r"(?:hz|hertz|her[ct]\w*|hercios|гц|герц\w*|ヘルツ|赫兹|赫茲|헤르츠|sps)"
_RATE_KEY = r"sampl\w*[ _]?(?:rate|freq\w*)|abtast\w*|messrate|\bfs\b"


class _Heading(NamedTuple):
    name: str
    unit: str | None


def _seconds_per(unit: str | None) -> float | None:
    text = (unit or "").lower()
    return next((size for size, names in _SECONDS.items() if re.fullmatch(names, text)), None)


def _heading(title: str, unit: str) -> _Heading:
    """Split a title such as `ECG (µV)`, `ecg [uV]`, `ECG/mV` or `time_ms`."""
    title = title[1:-1] if re.fullmatch("'.*'", title) else re.sub(r"^'(?=[=+@-])", "", title)
    if unit:
        return _Heading(title, unit.strip("'()[] "))
    if (found := re.fullmatch(r"(.*?) ?[(\[]([^(\[]*)[)\]]", title)) and not re.search(
        "[ck]g|lead", found[2], re.I
    ):
        return _Heading(found[1], found[2].strip())
    found = re.fullmatch(r"(.*?)(?: in | ?/ ?|[_ ,-]+)(\w+)", title)
    if (
        found
        and (millivolts_per(found[2]) or _seconds_per(found[2]))
        and not re.fullmatch("lead|e[ck]g.*", found[1] if found[2] == "V" else "", re.I)
    ):
        return _Heading(found[1], found[2])
    known = title != "V" and (millivolts_per(title) or _seconds_per(title))
    return _Heading(
        "time" if known and _seconds_per(title) else "" if known else title,
        title if known else None,
    )


def _headings(table: Table) -> list[_Heading]:
    rows = [row for row in table.preamble[-2:] if any(row)]
    if table.width == 1 and (unit := next(filter(None, map(unit_row, table.preamble)), None)):
        # An Apple Watch export. Its other rows describe the person, and are never used.
        return [
            _Heading(
                "I" if any(re.search(r"\bI$", ",".join(row).strip(",")) for row in rows) else "",
                unit,
            )
        ]
    last = max(table.data_columns)
    rows = [
        row + [""] * table.width
        for row in rows
        if len(row) >= min(last + 1, table.width - 1) and not any(row[table.width :])
    ]
    blank = [""] * table.width

    def is_units(row: Row) -> bool:
        cells = [cell.strip("'()[] ") for cell in row if cell]
        return any(map(millivolts_per, cells)) or all(map(_seconds_per, cells))

    if len(rows) == 2 and is_units(rows[1]) and sum(map(bool, rows[0])) >= sum(map(bool, rows[1])):
        titles, units = rows
    else:
        titles, units = (rows[-1] if rows else blank), blank
    if (
        sum(map(bool, titles)) == 1 < len(table.data_columns) - 1
        or ":" in titles[0]
        and not _TIME.search(titles[0])
    ):
        titles = blank  # a title or a remark, not the columns' names
    return [_heading(titles[c], units[c]) for c in range(table.width)]


def _stated_rate(preamble: list[Row]) -> float | None:
    """Return the rate in a line above the data, such as `Sample Rate,512.508 hertz`."""
    lines = [",".join(row) for row in preamble]
    lines = [
        line for line in lines if not re.search("filt|notch|pass|mains|band", line, re.IGNORECASE)
    ]
    number = r"(\d+(?:[.,]\d+)?)"
    for pattern in (rf"(?:{_RATE_KEY})\D{{0,12}}{number}(?![\d.,]*\s*k)", rf"{number}\s*{_HERTZ}"):
        rates = {found[1] for line in lines if (found := re.search(pattern, line, re.IGNORECASE))}
        if len(rates) == 1:
            return float(rates.pop().replace(",", ".")) or None
    return None


def _stated_unit(preamble: list[Row]) -> str | None:
    for row in preamble:
        found = re.match(r"(?:units?|einheit)\s*[,:=]+\s*(\w+)", ",".join(row), re.IGNORECASE)
        if found and millivolts_per(found[1]):
            return found[1]
    return None


def _axis(values: FloatArray, heading: _Heading, is_clock: bool) -> TimeAxis | None:
    """Return what a time column tells. Without a unit, only one makes an ECG's rate of it."""
    if not np.isfinite(values).all():
        known = np.flatnonzero(np.isfinite(values))
        if len(known) < max(2, len(values) / 2):
            return None
        values = np.interp(np.arange(len(values)), known, values[known])
    if scale := 1.0 if is_clock else _seconds_per(heading.unit):
        return time_axis(values * scale)
    steps = np.diff(values)
    typical = float(np.median(steps[steps > 0])) if (steps > 0).any() else 1
    if typical == 1:  # row numbers, or milliseconds at 1000 Hz
        return None
    scale = next((s for s in (1, 1e-3, 1e-6, 1e-9) if 50 <= 1 / (typical * s) <= 8000), None)
    return None if scale is None else time_axis(values * scale)


def _read_columns(table: Table, headings: list[_Heading]) -> dict[int, Column]:
    first = next(table.chunks)
    columns = {
        c: Column([row[c] for row in first[1]], bool(_TIME.search(headings[c].name)))
        for c in table.data_columns
    }
    for lines, rows in chain([first], table.chunks):
        for c, column in columns.items():
            column.add(lines, [row[c] for row in rows])
    return columns


def read_text(path: Path, given_fs: float | None) -> Contents:
    """Read a text file of any common encoding, separator and decimal mark."""
    with open_text(path) as file:
        if is_opensignals(file):
            return read_opensignals(file)
        table = read_table(file)
        headings = _headings(table)
        columns = _read_columns(table, headings)
    values = {c: column.values() for c, column in columns.items()}
    times, signals = [], []
    for c, column in columns.items():
        name, unit = headings[c]
        rises = len(columns) > 1 and not millivolts_per(unit or "") and is_counter(values[c])
        if (
            column.is_clock
            or _TIME.search(name)
            and not millivolts_per(unit or "")
            or rises
            and not name
        ):
            times.append(c)
        elif not (rises or name and _INDEX.fullmatch(name) and name.lower() != "sample") and (
            name or np.isfinite(values[c]).any()
        ):
            signals.append(c)
    # An empty row only spaces out a table that has times, or ends one; otherwise it is a gap.
    filled = np.any([~np.isnan(column) for column in values.values()], axis=0)
    if not times:
        filled[: len(filled) - np.argmax(filled[::-1])] = True
    values = {c: column[filled] for c, column in values.items()}
    # A sensor's own numeric stamps are steadier than the wall clock of the phone that logged them.
    times.sort(key=lambda c: (columns[c].is_clock, _seconds_per(headings[c].unit) or 1e9))
    axis = next(
        filter(None, (_axis(values[c], headings[c], columns[c].is_clock) for c in times)), None
    )
    fs = _stated_rate(table.preamble)
    if axis is not None and (fs is None or abs(fs / axis.fs - 1) > 0.01):
        fs = axis.fs
    if fs is None and given_fs is None and times:
        raise ValueError("its time column does not tell the sampling rate; give --fs")

    channels = []
    for number, c in enumerate(signals):
        samples = values[c]
        if axis is not None:
            samples = np.full(axis.positions[-1] + 1, np.nan)
            samples[axis.positions] = values[c]
        name = headings[c].name or ("ECG" if len(signals) == 1 else f"ECG{number + 1}")
        channels.append(
            FileChannel.of(name, headings[c].unit or _stated_unit(table.preamble), fs, samples)
        )
    return Contents(channels, _start(table.preamble, [columns[c] for c in times]))


def _start(preamble: list[Row], times: list[Column]) -> datetime | None:
    lines = (",".join(row) for row in preamble)
    wanted = (
        line
        for line in lines
        if not re.search("birth|geburt|naiss|nacim|nasc|dob|export", line, re.IGNORECASE)
    )
    return next(
        filter(None, chain((column.start for column in times), map(parse_datetime, wanted))), None
    )
