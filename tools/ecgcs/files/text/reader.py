"""CSV and other text, in stages.

    charset   bytes to lines
    lines     tidies each of them
    layouts   lines of another layout to one row a sample
    table     lines to titles and rows of cells, by `dialect`
    headings  titles to names, units, the rate and the start
    cells     cells to numbers

Every line and cell is used, or counted in a warning. `files/columns.py` then gives each column
its role.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ...options import InputOptions
from ..channels import Contents
from ..columns import contents_of
from ..likeness import is_other_name
from ..series import Series, Table, warn_of_lines
from . import headings, watch
from .cells import CLOCK, DATE, Column
from .charset import open_text
from .headings import Heading
from .layouts import as_rows
from .lines import tidied
from .opensignals import is_opensignals, read_opensignals
from .table import SAMPLE_LINES, Chunk, Lines, read_table


def read_text(path: Path, options: InputOptions) -> Contents:
    """Read a text file of any common encoding, separator and decimal mark."""
    with open_text(path) as file:
        if is_opensignals(file):
            return read_opensignals(file)
        return read_lines(file, options)


def read_lines(lines: Iterator[str], options: InputOptions) -> Contents:
    """Read lines, each with its line end."""
    stamps: dict[int, str] = {}
    lines = tidied(lines, stamps)
    head = list(islice(lines, SAMPLE_LINES))
    if (unit_row := watch.find_unit_row(head[: watch.HEAD_LINES])) is not None:
        samples = watch.sample_lines(chain(head[unit_row + 1 :], lines))
        table = parse(enumerate(samples, unit_row + 2), options)
        return contents_of(watch.as_lead(table, head[: unit_row + 1]), options)
    layout = as_rows(head, lines)
    table = replace(parse(layout.lines, options), is_unpacked=layout.is_unpacked)
    if stamps:
        cells = [stamps.get(line, "") for line in table.lines.tolist()]
        (column := Column(cells)).add(table.lines.tolist(), cells)
        monitor = _series(len(table.columns), Heading("the monitor's time", None), column)
        table = replace(table, columns=[*table.columns, monitor])
    return contents_of(table, options)


def parse(lines: Lines, options: InputOptions) -> Table:
    """Return the columns of numbered lines that have one row for each sample."""
    text = read_table(lines, options)
    titles = headings.read_headings(text)
    if (first := next(text.chunks, None)) is None:
        raise ValueError("no rows of numbers were found in it; check the export")
    date = _date_column(first)
    if date is not None and text.preamble and len(text.preamble[-1]) == text.width - 1:
        titles.insert(date, titles[date])  # one title for both
    columns = {
        c: Column(_cells(first, c, date), c not in text.data_columns)
        for c in range(text.width)
        if c != date
    }
    numbers, kinds = [], []
    for chunk in chain([first], text.chunks):
        numbers.append(np.array(chunk.lines))
        kinds.append(np.array(chunk.kinds))
        for c, column in columns.items():
            column.add(chunk.lines, _cells(chunk, c, date))
    for c, column in columns.items():
        _account_for(column, titles[c], options)
    rate, is_rate_sure = headings.stated_rate(text.preamble)
    table = Table(
        columns=[_series(c, titles[c], column) for c, column in columns.items()],
        lines=np.concatenate(numbers),
        kinds=np.concatenate(kinds),
        rate=rate,
        is_rate_sure=is_rate_sure,
        start=headings.stated_start(text.preamble),
    )
    if headings.is_acqknowledge(text.preamble) and str(len(table.lines) - 1) in first.rows[0]:
        return table.take(np.arange(1, len(table.lines)))  # its first row counts the others
    return table


def _date_column(chunk: Chunk) -> int | None:
    """Return the column of dates that stands just before one of times of day, if there is one."""
    row = next((row for row in chunk.rows if any(row)), [])
    pairs = enumerate(zip(row, row[1:], strict=False))
    return next(
        (c for c, (a, b) in pairs if DATE.fullmatch(a) and CLOCK.fullmatch(f"{a} {b}")), None
    )


def _cells(chunk: Chunk, c: int, date: int | None) -> list[str]:
    if c - 1 == date:
        return [f"{row[c - 1]} {row[c]}".strip() for row in chunk.rows]
    return [row[c] for row in chunk.rows]


def _account_for(column: Column, heading: Heading, options: InputOptions) -> None:
    """Refuse cells that are no numbers, or count them."""
    if column.has_date and not column.epoch:
        warnings.warn(
            "its dates are ambiguous, so they give no start; write 2024-12-31", stacklevel=2
        )
    if column.bad:
        line, cell = column.bad[0]
        is_minor = is_other_name(heading.name) or np.isfinite(column.values()).mean() < 0.01
        if not options.bad_lines and not is_minor:
            raise ValueError(
                f"line {line} has '{cell}' for a number; mend it, or give --bad-lines gap"
            )
        warn_of_lines(line, len(column.bad), f"read without a cell that is no number ('{cell}')")


def _series(place: int, heading: Heading, column: Column) -> Series:
    return Series(
        values=column.values(),
        place=place,
        name=heading.name,
        title=heading.title,
        unit=heading.unit,
        words=tuple(column.words or ()),
        is_time=column.is_clock or (heading.is_time and column.words is None),
        seconds=1.0
        if column.is_clock
        else headings.seconds_per(heading.unit)
        if heading.is_time
        else None,
        is_time_of_day=column.is_clock,
        epoch=column.epoch,
    )
