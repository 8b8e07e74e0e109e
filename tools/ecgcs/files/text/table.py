"""Finds the data in delimited text; title rows, comments and a footer may surround it."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from .cells import is_missing, is_value
from .dialect import Row, find_delimiter, is_comment, split, unfold

_SAMPLE_LINES = 3000
_CHUNK_ROWS = 100_000


class Table(NamedTuple):
    """`chunks` yields the line numbers and the cells of the data rows, all of `width` cells."""

    preamble: list[Row]
    width: int
    data_columns: list[int]
    chunks: Iterator[tuple[list[int], list[Row]]]


def _is_data(row: Row, columns: list[int]) -> bool:
    """Say whether a row is meant as data, even if a cell after its first is spoilt."""
    cells = [row[c] for c in columns if c < len(row)]
    if len(cells) > 1 and is_value(cells[0]):
        return True
    return any(cells) and all(is_value(cell) or is_missing(cell) for cell in cells)


def _data_columns(rows: list[Row], width: int) -> list[int]:
    """Return the columns that hold numbers or times, or nothing; the others are remarks."""
    cells = [
        (c, is_value(cell)) for row in rows for c, cell in enumerate(row) if not is_missing(cell)
    ]
    counts = Counter(cells)
    return [c for c in range(width) if 20 * counts[c, True] >= counts[c, False]]


def read_table(lines: Iterator[str]) -> Table:
    """Judge the layout by the first lines; the rest are read as `chunks` is."""
    head = unfold(list(islice(lines, _SAMPLE_LINES)))
    delimiter = find_delimiter(head)
    rows = [split(line, delimiter) for line in head]
    live = [i for i, row in enumerate(rows) if any(row) and not is_comment(row[0])]
    later = [rows[i] for i in live[len(live) // 2 :]]
    width = Counter(map(len, later)).most_common(1)[0][0] if later else 0
    columns = _data_columns(later, width)
    least = min((len(row) for row in later if _is_data(row, columns)), default=0)
    is_data = [_is_data(rows[i], columns) and len(rows[i]) >= least for i in live]
    # A lone number among the titles is not the start; a row before a spoilt one is.
    starts = (i for n, i in enumerate(live) if is_data[n] and is_data[n : n + 4].count(False) < 2)
    first = next(starts, None)
    if first is None:
        raise ValueError("no rows of numbers were found in it; check the export")
    if first and 2 * sum(map(is_value, rows[first - 1])) > len(rows[first - 1]) == width > 2:
        first -= 1  # no row of titles is mostly numbers
    titles = (line.lstrip(" #") for line in head[:first] if line.strip(" \t\n,;#"))
    preamble = [split(line, delimiter or ",") for line in titles]
    body = enumerate(chain(rows[first:], (split(line, delimiter) for line in lines)), first + 1)
    return Table(preamble, width, columns, in_chunks(data_rows(body, width, columns, preamble)))


def data_rows(
    rows: Iterable[tuple[int, Row]], width: int, columns: list[int], preamble: list[Row]
) -> Iterator[tuple[int, Row]]:
    """Yield numbered rows of `width` cells, less blank lines, repeated titles and a footer."""
    footer, begun, blank, skipped = 0, False, False, False
    for number, row in rows:
        if not any(row):
            blank = blank or (begun and not row)
            if len(row) >= width:  # empty cells, not just a blank line
                yield number, [""] * width
        elif is_comment(row[0]) or row in preamble:
            continue
        elif not _is_data(row, columns):
            footer = footer or number
        elif footer:
            raise ValueError(f"line {footer} is not numbers; mend or remove it")
        elif any(row[width:]):
            raise ValueError(f"line {number} has more than {width} cells; mend or remove it")
        else:
            begun, skipped = True, blank
            yield number, (row + [""] * width)[:width]
    if width == 1 and skipped:
        warnings.warn("blank lines are skipped; write NaN for a missing sample", stacklevel=2)
    if footer:
        warnings.warn(f"the text from line {footer} on is not data, and is left out", stacklevel=2)


def in_chunks(rows: Iterator[tuple[int, Row]]) -> Iterator[tuple[list[int], list[Row]]]:
    """Group numbered rows, so that a long file is never in memory as text."""
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        yield [number for number, _ in chunk], [row for _, row in chunk]
