"""Finds the data in delimited text; title rows, comments and a footer may surround it."""

import re
from collections import Counter, deque
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

from ...options import SEPARATORS, InputOptions
from ..series import DATA, LEAD_OFF, MESSAGE, warn_of_lines
from . import cells as cell_kinds
from .cells import is_missing, is_truth, is_value, stands_out
from .dialect import Row, find_delimiter, is_comment, split

SAMPLE_LINES = 3000
_CHUNK_ROWS = 100_000
_NEW_RATE = re.compile(r"sampl\w* ?(rate|freq)", re.IGNORECASE)  # no mere comment among the rows
_HEXADECIMAL = re.compile(r"(0x)?[\dA-F]+", re.IGNORECASE)

Lines = Iterator[tuple[int, str]]


class Chunk(NamedTuple):
    """Some rows: each one's line number, its kind as series.py names them, and its cells."""

    lines: tuple[int, ...]
    kinds: tuple[int, ...]
    rows: tuple[Row, ...]


class Table(NamedTuple):
    """Every row has `width` cells. Columns that are no `data_columns` hold words."""

    preamble: list[Row]
    width: int
    data_columns: list[int]
    chunks: Iterator[Chunk]


def _is_data(row: Row, columns: list[int]) -> bool:
    """Say whether a row is meant as data, even if a cell after its first is corrupt."""
    cells = [row[c] for c in columns if c < len(row)]
    if len(cells) > 1 and is_value(cells[0]):
        return True
    return any(cells) and all(is_value(c) or is_missing(c) or is_truth(c) for c in cells)


def _data_columns(rows: list[Row], width: int) -> list[int]:
    """Return the columns that hold numbers, times or truths, or nothing; the others hold words."""
    columns, is_hexadecimal = [], False
    for c in range(width):
        cells = [row[c] for row in rows if c < len(row) and not is_missing(row[c])]
        words = [cell for cell in cells if not (is_value(cell) or is_truth(cell))]
        if len(words) > len(cells) / 20 > 1 and all(map(_HEXADECIMAL.fullmatch, cells)):
            is_hexadecimal |= len(set(cells)) > 16
        elif 20 * (len(cells) - len(words)) >= len(words):
            columns.append(c)
    if is_hexadecimal and len(columns) < min(2, width):
        raise ValueError("its numbers are hexadecimal; convert them to signed decimal ones")
    return columns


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
    firsts = [int(other[0]) for other in (row, *below[:3]) if other[0].isdecimal()]
    counts_on = len(firsts) == 4 and 0 < firsts[1] - firsts[0] <= 1.5 * (firsts[3] - firsts[1]) / 2
    counts_on = counts_on and firsts[1] < firsts[2] < firsts[3]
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


def _is_cut(row: Row, whole: list[Row], c: int) -> bool:
    """Say whether a row is cut off in or before cell `c`, by the rows next to it, nearest first."""
    cells = [other[c] for other in whole if c < len(other)]
    if len(cells) < 20 or not all(cells) or not re.match(r"[-+\d']", row[0]):
        return False
    if len(row) <= c or not is_value(row[c]):
        return len(row) <= c or row[c] in ("", "-") or not (is_missing(row[c]) or is_truth(row[c]))
    decimals = [len(re.sub(r"^[^.,]*.?", "", cell)) for cell in (row[c], *cells)]
    is_shortest = len(row[c]) < min(map(len, cells))
    is_short = len(row[c]) < len(cells[0]) and stands_out(
        row[c], cells[: 10 if is_shortest else 20], 1 if is_shortest else 3
    )
    return is_short or decimals[0] < min(decimals[1:]) == max(decimals[1:])


def _widened(rows: list[Row], titles: Row, usual: int) -> tuple[int, list[int]]:
    """Return the width and the further columns of numbers, where rows leave off empty cells."""
    longer = [row for row in rows if len(row) > usual]
    is_header = (usual > 1 or longer) and not any(map(is_value, titles))
    width = max(usual, len(titles)) if is_header else usual
    used = (c for c in _data_columns(longer, width) if any(any(row[c : c + 1]) for row in longer))
    return width, [c for c in used if c >= usual]


class _Body:
    """Sorts the lines from the first row on. Each becomes a row, or is counted in a warning."""

    def __init__(
        self, titles: Row, width: int, columns: list[int], usual: list[Row], bad_lines: str | None
    ) -> None:
        self._titles, self._width, self._columns = titles, width, columns
        self._bad_lines = bad_lines
        # The last column that the usual rows fill, and its longest cell.
        self._last = max((c for c in columns if any(row[c] for row in usual)), default=0)
        self._longest = max(len(row[self._last]) for row in usual)
        self._first: dict[str, int] = {}
        self._counts = Counter[str]()

    def _count(self, number: int, what: str) -> None:
        self._first.setdefault(what, number)
        self._counts[what] += 1

    def _is_spoilt(self, row: Row, line: str) -> bool:
        """Say whether a line that is no row was meant as one."""
        if not re.search(r"[^\W\d]{3}", line) or re.match(r"\s*#[A-Z]", line):
            return bool(re.search(r"[\d#]", line))
        is_like_a_row = len(row) == self._width > 1 and all(map(is_value, row[1:]))
        return is_like_a_row and bool(re.search(r"\d", row[0]))

    def _is_two_lines(self, row: Row) -> bool:
        """Say whether a long row is one whose line end was lost."""
        return any(row[self._width :]) and len(row[self._last]) > self._longest + 1

    def _text_rows(self, text: list[tuple[int, Row, str]]) -> Iterator[tuple[int, int, Row]]:
        for number, row, line in text:
            kind = LEAD_OFF if cell_kinds.LEAD_OFF.search(line) else MESSAGE
            if kind == MESSAGE and not self._bad_lines and self._is_spoilt(row, line):
                raise ValueError(
                    f"line {number} is not numbers; mend it, or give --bad-lines gap or skip"
                )
            yield number, kind, [""] * self._width

    def rows(self, lines: Lines, delimiter: str) -> Iterator[tuple[int, int, Row]]:
        """Yield each row's line number, kind and cells."""
        width = self._width
        recent, text, blanks = deque[Row](maxlen=20), list[tuple[int, Row, str]](), list[int]()
        for number, line in lines:
            row = split(line, delimiter)
            if not any(row):
                if len(row) >= width:  # empty cells, not just a blank line
                    yield number, DATA, [""] * width
                elif recent and line and width == 1:
                    blanks.append(number)
            elif not line.endswith("\n") and _is_cut(row, [*reversed(recent)], self._last):
                self._count(number, "left out, as half written")
            elif is_comment(row[0]) and not _NEW_RATE.search(line):
                self._count(number, "left out, as a comment")
            elif not _is_data(row, self._columns) or self._is_two_lines(row):
                is_greeting = width == 1 and " " in re.sub(r" ?[(\[].*", "", line.strip())
                if row == self._titles and not is_greeting:
                    self._count(number, "left out, as the titles again")
                else:
                    text.append((number, row, line))
            else:
                if text or blanks:
                    yield from self._text_rows(text)
                    for blank in blanks:
                        self._count(blank, "blank, and skipped; write NaN for a missing sample")
                    text, blanks = [], []
                if any(row[width:]):
                    self._count(number, f"read only up to cell {width}")
                recent.append(row)
                yield number, DATA, row if len(row) == width else (row + [""] * width)[:width]
        for number, _, _ in text:
            self._count(number, "left out, as text below the data")
        for what, count in self._counts.items():
            warn_of_lines(self._first[what], count, what)


def _in_chunks(rows: Iterator[tuple[int, int, Row]]) -> Iterator[Chunk]:
    """Group the rows, so that a long file is never in memory as text."""
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        yield Chunk(*zip(*chunk, strict=True))


def _usual_rows(rows: list[Row], lines: list[str]) -> list[Row]:
    """Return the later half of the rows that hold numbers, without those that are short."""
    with_digits = [row for row, line in zip(rows, lines, strict=True) if re.search(r"\b\d", line)]
    with_values = [row for row in with_digits if any(map(is_value, row))]
    later = with_values if len(with_values) > len(with_digits) / 20 else with_digits
    later = later[len(later) // 2 :] or [["!"]]
    usual = Counter(map(len, later)).most_common(1)[0][0]
    return [row for row in later if len(row) >= usual]


def _begins_within_a_line(rows: list[Row]) -> bool:
    """Say whether the first row lacks its first digits."""
    first, *others = (row[0] for row in rows[:21] if row)
    return len(first) < min(map(len, others), default=0) and stands_out(first, others)


def read_table(lines: Lines, options: InputOptions) -> Table:
    """Judge the layout by the first lines. The rest are read lazily, through `Table.chunks`."""
    numbered = list(islice(lines, SAMPLE_LINES))
    numbers, head = [number for number, _ in numbered], [line for _, line in numbered]
    named = options.separator
    delimiter = find_delimiter(head) if named is None else SEPARATORS.get(named, named)
    rows = [split(line, delimiter) for line in head]
    live = [i for i, row in enumerate(rows) if any(row) and not is_comment(row[0])]
    later = _usual_rows([rows[i] for i in live], [head[i] for i in live])
    usual = min(map(len, later))
    columns = _data_columns(later, usual)
    first = _first_data_row(rows, live, columns, usual)

    above = [i for i in range(first) if any(rows[i]) and head[i].strip(" \t\n,;#%")]
    preamble = [split(head[i].lstrip(" #%"), delimiter or ",") for i in above]
    if bare := [i for i in above if i in live and all(map(is_value, rows[i]))]:
        warn_of_lines(numbers[bare[0]], len(bare), "numbers, but taken as part of the header")
    if not above and _begins_within_a_line(rows[first:]):
        warn_of_lines(numbers[first], 1, "left out, as the capture began within it")
        first += 1

    width, further = _widened(rows[first:], preamble[-1] if preamble else [], usual)
    body = _Body(preamble[-1] if preamble else [], width, columns, later, options.bad_lines)
    chunks = _in_chunks(body.rows(chain(numbered[first:], lines), delimiter))
    return Table(preamble, width, columns + further, chunks)
