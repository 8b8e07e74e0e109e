"""CSV and other text: which column is time, and which are signals."""

import re
import warnings
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ...recording import FloatArray
from ..channels import Contents, FileChannel
from . import watch as read_watch
from .cells import Column
from .charset import open_text
from .headings import Heading, read_headings, seconds_per, stated_rate, stated_start
from .opensignals import is_opensignals, read_opensignals
from .table import Table, read_table
from .time_axis import TimeAxis, is_counter, time_axis

_INDEX = r"(sample|row|frame)?[ _]*(#|n|nr|no\.?|num(ber)?|index|idx|nseq|count(er)?)"
# Typographic minus signs and spaces, and marks that take no room.
_TIDY = str.maketrans("\u2212\u2013\xa0\u202f", "--  ", "\ufeff\u200b\x1a")


def read_text(path: Path) -> Contents:
    """Read a text file of any common encoding, separator and decimal mark."""
    with open_text(path) as file:
        if is_opensignals(file):
            return read_opensignals(file)
        lines = (
            line if line.isascii() and "\x1a" not in line else line.translate(_TIDY)
            for line in file
        )
        head = list(islice(lines, read_watch.HEAD_LINES))
        if (unit_row := read_watch.find_unit_row(head)) is not None:
            return read_watch.read_watch(head[: unit_row + 1], chain(head[unit_row + 1 :], lines))
        table = read_table(chain(head, lines))
        headings = read_headings(table)
        return _contents(table, headings, _read_columns(table, headings))


def _read_columns(table: Table, headings: list[Heading]) -> dict[int, Column]:
    first = next(table.chunks, None)
    if first is None:
        raise ValueError("no rows of numbers were found in it; check the export")
    columns = {
        c: Column([row[c] for row in first[1]], headings[c].is_time) for c in table.data_columns
    }
    for lines, rows in chain([first], table.chunks):
        for c, column in columns.items():
            column.add(lines, [row[c] for row in rows])
    return columns


def _role(heading: Heading, column: Column, values: FloatArray, alone: bool) -> str:
    rises = not alone and not heading.is_voltage and is_counter(values)
    if column.is_clock or heading.is_time or rises and not heading.name:
        return "time"
    unused = not heading.name and np.isnan(values).all()
    return (
        "other"
        if rises or unused or re.fullmatch(_INDEX, heading.name, re.IGNORECASE)
        else "signal"
    )


def _axis(values: FloatArray, scale: float | None) -> TimeAxis | None:
    """Return what a time column tells. Without a unit, only one makes an ECG's rate of it."""
    rows, known = np.arange(len(values)), np.flatnonzero(np.abs(values) < 1e100)
    if len(known) < max(2, len(values) / 2):
        return None
    steps = np.diff(values[known]) / np.diff(known)
    typical = float(np.median(steps[steps > 0])) if (steps > 0).any() else 1
    if len(known) < len(values):
        beyond = rows - np.clip(rows, known[0], known[-1])
        values = np.interp(rows, known, values[known]) + typical * beyond
    if scale is None and typical != 1:  # 1 is row numbers, or milliseconds at 1000 Hz
        scale = next((s for s in (1, 1e-3, 1e-6, 1e-9) if 1 / 8000 <= typical * s <= 1 / 50), None)
    return None if scale is None else time_axis(values * scale)


def _contents(table: Table, headings: list[Heading], columns: dict[int, Column]) -> Contents:
    values = {c: column.values() for c, column in columns.items()}
    roles = {c: _role(headings[c], columns[c], values[c], len(columns) == 1) for c in columns}
    times, signals = ([c for c in columns if roles[c] == role] for role in ("time", "signal"))
    if not signals:
        raise ValueError("no column holds a signal's numbers; write them plainly, like -0.145")
    if all(np.isnan(values[c]).all() for c in signals):
        warnings.warn("every sample in it is missing", stacklevel=2)
    # An empty row only spaces out a table that has times, or ends one; otherwise it is a gap.
    filled = np.any([~np.isnan(column) for column in values.values()], axis=0)
    if not times:
        filled[: len(filled) - np.argmax(filled[::-1])] = True
    values = {c: column[filled] for c, column in values.items()}

    scales = {c: 1.0 if columns[c].is_clock else seconds_per(headings[c].unit) for c in times}
    # A sensor's own numeric stamps are steadier than the wall clock of the phone that logged them.
    times.sort(key=lambda c: (columns[c].is_clock, scales[c] or 1e9))
    axis = next(filter(None, (_axis(values[c], scales[c]) for c in times)), None)
    fs = stated_rate(table.preamble)
    if axis is not None and fs is not None and abs(fs / axis.fs - 1) > 0.01:
        warnings.warn(
            f"it says {fs:g} Hz, but its times give {axis.fs:g}, which is used", stacklevel=2
        )
        fs = None
    fs = fs or (axis.fs if axis else None)

    channels = []
    for number, c in enumerate(signals):
        samples = values[c]
        if axis is not None:
            samples = np.full(axis.positions[-1] + 1, np.nan)
            samples[axis.positions] = values[c]
        name = headings[c].name or ("ECG" if len(signals) == 1 else f"ECG{number + 1}")
        channels.append(FileChannel.of(name, headings[c].unit, fs, samples))
    start = next(filter(None, (columns[c].start for c in times)), None) or stated_start(
        table.preamble
    )
    if start is None and any(columns[c].has_date for c in times):
        warnings.warn(
            "its dates are ambiguous, so the start is left out; write 2024-12-31", stacklevel=2
        )
    return Contents(channels, start)
