"""Splits delimited text into the lines above the data and columns of cells."""

import csv
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from .channels import millivolts_per
from .text_cells import CLOCK, NUMBER, is_missing

Row = list[str]

_SAMPLE_LINES = 3000
_CHUNK_ROWS = 100_000
_TIDY = str.maketrans(
    {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None}
)


class Table(NamedTuple):
    """`chunks` yields the line numbers and the cells of the data rows, all of `width` cells."""

    preamble: list[Row]
    width: int
    data_columns: list[int]
    chunks: Iterator[tuple[list[int], list[Row]]]


def _split(line: str, delimiter: str) -> Row:
    if not line.strip(" \n"):
        return []
    if delimiter == "":
        return [line.strip().strip("\"'")]
    if delimiter == " " and '"' not in line:
        return (
            re.findall(r"'[^']*'|\S+(?: [(\[][^)\]]*[)\]])?", line)
            if re.search(r"[('\[]", line)
            else line.split()
        )
    if '"' in line:
        try:
            cells = next(csv.reader([line.strip("\n")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = line.split(delimiter)
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def unit_row(row: Row) -> str | None:
    """Return the unit of a row such as `Unit,µV`, in any language."""
    cells = [cell for cell in row if cell]
    if len(cells) == 2 and millivolts_per(cells[1]) and len(cells[0]) >= 2:
        return (
            None
            if re.fullmatch(r"[mnuµμ]s|sec\w*|t(ime)?.*", cells[0], re.IGNORECASE)
            else cells[1]
        )
    return None


def _delimiter(lines: list[str]) -> str:
    """Return the separator of the data lines: " " for any white space, "" for one column."""
    body = [re.sub(r'"[^"]*"', "0", line).strip(" \n") for line in lines if re.search(r"\d", line)]
    body = body[len(body) // 2 :]
    for delimiter in "\t;|":
        if sum(delimiter in line for line in body) > len(body) / 2:
            return delimiter
    commas = [line for line in body if "," in line]
    spaced = [line.split() for line in body if len(line.split()) > 1]
    if len(spaced) > len(body) / 2 and all(
        NUMBER.fullmatch(c) and c[-1] != "," for c in spaced[len(spaced) // 2]
    ):
        return " "
    if not commas:
        return " " if len(spaced) > len(body) / 2 else ""
    if sum(
        bool(re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", line)) for line in commas
    ) < 0.99 * len(commas):
        return ","
    # Every line reads both as two integers and as one number with a decimal comma.
    above = [_split(line, ",") for line in lines if re.search(r"[^\W\d_eE]", line)]
    if (
        any(map(unit_row, above))
        or len(commas) < 0.99 * len(body)
        or any(re.search(r",0\d", c) for c in commas)
    ):
        return ""
    if above:
        return "," if sum(map(bool, above[-1])) > 1 else ""
    firsts = [int(line.split(",")[0]) for line in commas]
    if len(firsts) > 1 and firsts == sorted(set(firsts)):
        return ","
    raise ValueError(
        f"'{commas[0]}' is two columns or one number; add a row that names the columns"
    )


def _is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or CLOCK.fullmatch(cell))


def _is_data(row: Row, columns: list[int]) -> bool:
    cells = [row[c] for c in columns if c < len(row)]
    return any(cells) and all(_is_value(cell) or is_missing(cell) for cell in cells)


def read_table(file: Iterable[str]) -> Table:
    """Find the data in a text file; title rows, comments and a footer may surround it."""
    lines = (line.translate(_TIDY) for line in file)
    head = list(islice(lines, _SAMPLE_LINES))
    filled = [line for line in head if line.strip()]
    if filled and len(filled[-1]) > 200 and sum(len(line) > 200 for line in filled) == 1:
        cells = re.split(r"\s*[;\t]\s*|,?\s+", filled[-1].strip(" \t\n[](),;"))
        cells = cells[0].split(",") if len(cells) == 1 else cells
        if len(cells) > 64:  # all samples on one line
            head = [*filled[:-1], *(f'"{cell.strip(chr(34))}"' for cell in cells)]
    delimiter = _delimiter([line for line in head if not line.lstrip().startswith("#")])
    rows = [_split(line, delimiter) for line in head]
    live = [i for i, row in enumerate(rows) if any(row) and not row[0].startswith("#")]
    tail = [rows[i] for i in live[len(live) // 2 :]]
    votes = Counter(c for row in tail for c, cell in enumerate(row) if _is_value(cell))
    words = Counter(
        c
        for row in tail
        for c, cell in enumerate(row)
        if not _is_value(cell) and not is_missing(cell)
    )
    width = Counter(map(len, tail)).most_common(1)[0][0] if tail else 0
    columns = [c for c in range(width) if votes[c] > words[c] or not words[c]]
    least = min((len(row) for row in tail if _is_data(row, columns)), default=0)
    is_data = [_is_data(rows[i], columns) and len(rows[i]) >= least for i in live]
    first = next((i for n, i in enumerate(live) if all(is_data[n : n + 3])), None)
    if first is None:
        raise ValueError("no rows of numbers were found in it; check the export")
    preamble = [
        _split(line.lstrip(" #"), delimiter or ",")
        for line in head[:first]
        if line.strip(" \t\n,;#")
    ]
    body = chain(rows[first:], (_split(line, delimiter) for line in lines))
    return Table(preamble, width, columns, _chunks(body, first + 1, width, columns, preamble))


def _chunks(
    rows: Iterable[Row], first_line: int, width: int, columns: list[int], preamble: list[Row]
) -> Iterator[tuple[list[int], list[Row]]]:
    numbers: list[int] = []
    chunk: list[Row] = []
    footer: tuple[int, Row] | None = None
    blank = skipped = 0
    for number, row in enumerate(rows, first_line):
        lead = row[columns[0]] if columns[0] < len(row) else ""
        if footer is not None or not lead[-1:].isdigit() or not _is_value(lead):
            if not any(row) or row[0].startswith("#") or row in preamble:
                if not any(row) and len(row) >= width:  # empty cells, or only a blank line
                    numbers.append(number)
                    chunk.append([""] * width)
                blank += not row
                continue
            if not _is_data(row, columns):
                footer = footer or (number, row)
                continue
            if footer is not None:
                raise ValueError(f"line {footer[0]} is not numbers; mend or remove it")
        if any(row[width:]):
            raise ValueError(f"line {number} has more than {width} cells; mend or remove it")
        skipped = blank
        numbers.append(number)
        chunk.append(row if len(row) == width else (row + [""] * width)[:width])
        if len(chunk) >= _CHUNK_ROWS:
            yield numbers, chunk
            numbers, chunk = [], []
    if width == 1 and skipped:
        warnings.warn("blank lines are skipped; write NaN for a missing sample", stacklevel=2)
    if footer is not None:
        warnings.warn(
            f"the text from line {footer[0]} on is not data, and is left out", stacklevel=2
        )
    if chunk:
        yield numbers, chunk
