"""Finds the data in delimited text; title rows, comments and a footer may surround it."""

import re
import warnings
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from .cells import is_missing, is_value
from .dialect import Row, find_delimiter, is_comment, split
from .layouts import as_rows

_SAMPLE_LINES = 3000
_CHUNK_ROWS = 100_000


class Table(NamedTuple):
    """`chunks` yields the line numbers and the cells of the data rows, all of `width` cells."""

    preamble: list[Row]
    width: int
    data_columns: list[int]
    chunks: Iterator[tuple[list[int], list[Row]]]


def _is_data(row: Row, columns: list[int]) -> bool:
    """Say whether a row is meant as data, even if a cell after its first is corrupt."""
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


def _is_numbering(row: Row, below: list[Row]) -> bool:
    """Say whether a row's numbers are titles: pandas's 0, 1, 2, or 1, 2 after a name."""
    numbers = [cell for cell in row if is_value(cell)]
    if numbers not in ([str(first + i) for i in range(len(numbers))] for first in (0, 1)):
        return False
    if any(cell and not is_value(cell) for cell in row):
        return not any(cell.startswith("#") for cell in row)
    if not row[0] and [other[0] for other in below[:2]] == ["0", "1"]:
        return True  # above an index
    fractional = all(re.search(r"[.,]", cell) for other in below for cell in other[-1:])
    counts_on = [other[:1] for other in below[:2]] in ([["1"], ["2"]], [["2"], ["3"]])
    return (len(numbers) > 1 and not counts_on) or (
        numbers == ["0"] and fractional and len(below) > 50
    )


def _first_data_row(rows: list[Row], live: list[int], columns: list[int], width: int) -> int:
    later = [rows[i] for i in live[len(live) // 2 :]]
    lengths = [
        len(row)
        for row in later[:-1] or later
        if _is_data(row, columns) and is_value(max(row, key=is_value))
    ]
    least = min(lengths, default=0)
    is_data = [
        _is_data(rows[i], columns) and (len(rows[i]) >= least or rows[i] == ["!"]) for i in live
    ]
    # The data starts at a data row with at most one other kind of row among the next three. That
    # passes over a lone number among the titles, and allows for one corrupt row.
    starts = (n for n in range(len(live)) if is_data[n] and is_data[n : n + 4].count(False) < 2)
    if (n := next(starts, None)) is None:
        raise ValueError("no rows of numbers were found in it; check the export")
    first, below = live[n], [rows[i] for i in live[n + 1 : n + 200]]
    if n == 0 and below and any(map(is_value, rows[first])) and _is_numbering(rows[first], below):
        rows[first] = [""] * len(rows[first])
        return first + 1
    above = rows[first - 1] if first else []
    if len(above) == width > 1 and any(map(is_value, above)) and not _is_numbering(above, below):
        is_under_titles = (
            n > 1 and len(rows[live[n - 2]]) == width and any(map(is_value, rows[first]))
        )
        words = [cell for cell in above if not is_value(cell)]
        corrupt = any(re.match(r"#[A-Z]", cell) for cell in words)
        corrupt |= is_under_titles and any(re.search(r"\d[.,]\d", cell) for cell in words)
        if corrupt or (2 * sum(map(is_value, above)) > width > 2 and (is_under_titles or n == 1)):
            return first - 1
    return first


def _is_half_written(row: Row, before: list[Row], last: int) -> bool:
    """Say whether a row is cut off in or before column `last`, judged by the rows before it."""
    cells = [other[last] if last < len(other) else "" for other in before if other]
    if not re.match(r"[-+\d']", row[0]) or not all(cells):
        return False
    if len(row) <= last or not is_value(row[last]):
        return len(row) <= last or row[last] in ("", "-") or not is_missing(row[last])
    decimals = {len(cell.partition(".")[2]) for cell in cells}
    return len(decimals) == 1 and len(row[last].partition(".")[2]) < min(decimals)


def _whole_rows(lines: Iterator[str], delimiter: str, last: int) -> Iterator[Row]:
    """Split the lines, and leave out a last one that its writer did not finish."""
    recent = deque[Row](maxlen=20)
    for line in lines:
        row = split(line, delimiter)
        if (
            not line.endswith("\n")
            and row
            and len(recent) == 20
            and _is_half_written(row, list(recent), last)
        ):
            warnings.warn("its last line is half written, and is left out", stacklevel=2)
        else:
            recent.append(row)
            yield row


def _widened(rows: list[Row], titles: Row, usual: int) -> tuple[int, list[int]]:
    """Return the width and the further columns of numbers, where rows leave off empty cells."""
    longer = [row for row in rows if len(row) > usual]
    is_header = (usual > 1 or longer) and not any(map(is_value, titles))
    width = max(usual, len(titles)) if is_header else usual
    used = (c for c in _data_columns(longer, width) if any(any(row[c : c + 1]) for row in longer))
    return width, [c for c in used if c >= usual]


def read_table(lines: Iterator[str]) -> Table:
    """Judge the layout by the first lines. The rest are read lazily, through `Table.chunks`."""
    lines, number = as_rows(list(islice(lines, _SAMPLE_LINES)), lines)
    head = list(islice(lines, _SAMPLE_LINES))
    delimiter = find_delimiter(head)
    rows = [split(line, delimiter) for line in head]
    live = [i for i, row in enumerate(rows) if any(row) and not is_comment(row[0])]
    later = [rows[i] for i in live[len(live) // 2 :] if rows[i] != ["!"]] or [["!"]]
    usual = Counter(map(len, later)).most_common(1)[0][0]
    columns = _data_columns(later, usual)
    first = _first_data_row(rows, live, columns, usual)
    titles = (
        line.lstrip(" #%")
        for line, row in zip(head[:first], rows, strict=False)
        if any(row) and line.strip(" \t\n,;#%")
    )
    preamble = [split(line, delimiter or ",") for line in titles]
    width, further = _widened(rows[first:], preamble[-1] if preamble else [], usual)
    last = max((c for c in columns if any(any(row[c : c + 1]) for row in later)), default=0)
    body = enumerate(_whole_rows(chain(head[first:], lines), delimiter, last), first + number)
    return Table(
        preamble, width, columns + further, in_chunks(data_rows(body, width, columns, preamble))
    )


def data_rows(
    rows: Iterable[tuple[int, Row]], width: int, columns: list[int], preamble: list[Row]
) -> Iterator[tuple[int, Row]]:
    """Yield numbered rows of `width` cells, without blank lines, repeated titles and a footer."""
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
