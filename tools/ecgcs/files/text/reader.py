"""CSV and other text, in stages.

    charset   bytes to lines
    layouts   lines of another layout to one row a sample
    table     lines to titles and rows of cells, by `dialect`
    headings  titles to names, units, the rate and the start
    cells     cells to numbers

`files/columns.py` then tells the time from the signals.
"""

import warnings
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from ..channels import Contents
from ..columns import Series, contents_of
from . import watch as read_watch
from .cells import Column
from .charset import open_text
from .headings import Heading, read_headings, seconds_per, stated_rate, stated_start
from .opensignals import is_opensignals, read_opensignals
from .table import Table, read_table

# Typographic minus signs and spaces, and marks that take no room.
_TIDY = str.maketrans("\u2212\u2013\xa0\u202f", "--  ", "\ufeff\u200b\x1a")


def read_text(path: Path, fs: float | None) -> Contents:
    """Read a text file of any common encoding, separator and decimal mark."""
    with open_text(path) as file:
        if is_opensignals(file):
            return read_opensignals(file)
        return read_lines(file, fs)


def read_lines(lines: Iterator[str], fs: float | None) -> Contents:
    """Read lines, each with its line end. `fs` is the rate that the user gave, if any."""
    lines = (
        line if line.isascii() and "\x1a" not in line else line.translate(_TIDY) for line in lines
    )
    head = list(islice(lines, read_watch.HEAD_LINES))
    if (unit_row := read_watch.find_unit_row(head)) is not None:
        return read_watch.read_watch(head[: unit_row + 1], chain(head[unit_row + 1 :], lines))
    table = read_table(chain(head, lines))
    headings = read_headings(table)
    columns = _read_columns(table, headings)
    series = [_series(headings[c], column) for c, column in columns.items()]
    contents = contents_of(series, stated_rate(table.preamble), fs, stated_start(table.preamble))
    if contents.start is None and any(column.has_date for column in columns.values()):
        warnings.warn(
            "its dates are ambiguous, so the start is left out; write 2024-12-31", stacklevel=2
        )
    return contents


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


def _series(heading: Heading, column: Column) -> Series:
    return Series(
        values=column.values(),
        name=heading.name,
        unit=heading.unit,
        is_time=column.is_clock or heading.is_time,
        seconds=1.0 if column.is_clock else seconds_per(heading.unit),
        origin=column.origin,
        is_clock=column.is_clock,
        start=column.start,
    )
