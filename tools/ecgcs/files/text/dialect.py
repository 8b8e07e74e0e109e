"""How the lines of a text file divide into cells."""

import csv
import re
from itertools import takewhile

import numpy as np

from ..series import roughness
from ..time_axis import is_counter
from .cells import NUMBER, groups_thousands, is_missing

Row = list[str]

SPACES = " "  # as a delimiter: any white space
ONE_COLUMN = ""
_TWO_WAYS = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")
_SPACED_CELL = re.compile(r"'[^']*'|\S+(?: [(\[][^)\]]*[)\]])?")  # "ECG (mV)" is one cell


def is_comment(line: str) -> bool:
    """Say whether a line starts with % or #, other than as a spreadsheet's error such as #N/A."""
    return line.lstrip().startswith(("#", "%")) and not re.match(r"\s*#(N/A|NV|[A-Z/0]+[!?])", line)


def split(line: str, delimiter: str) -> Row:
    """Return a line's cells, without quotes or padding; none for a blank line."""
    if not line.strip(" \n"):
        return []
    if delimiter == ONE_COLUMN:
        return [line.strip().strip("\"'")]
    if '"' in line:
        try:
            cells = next(csv.reader([line.strip("\n")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = line.split(delimiter)
    else:
        cells = _SPACED_CELL.findall(line) if delimiter == SPACES else line.split(delimiter)
    return [cell.strip() for cell in cells]


def find_delimiter(lines: list[str]) -> str:
    """Return the separator of the data, judged by the later half of the lines with digits."""
    lines = [line for line in lines if not is_comment(line) and not is_missing(line.strip())]
    body = [re.sub(r'"[^"]*"', "0", line).strip(" \n") for line in lines if re.search(r"\d", line)]
    body = [line for line in body if not re.match(r"[^\W\d]{3}[^,;\t|]*$", line)] or body
    body = body[len(body) // 2 :]
    for delimiter in "\t;|":
        if sum(delimiter in line for line in body) > len(body) / 2:
            return delimiter
    commas = [line for line in body if "," in line]
    spaced = [line.split() for line in body if len(line.split()) > 1]
    if len(spaced) > len(body) / 2:
        cells = spaced[len(spaced) // 2]
        marked = [cell for cell in cells if "," in cell]
        are_decimal = all(re.fullmatch(r"[-+]?[\d.]+,\d+([eE][-+]?\d+)?", cell) for cell in marked)
        if are_decimal or len(commas) < len(body) / 2:
            return SPACES
    if len(commas) > len(body) / 2:
        pairs = [line for line in commas if _TWO_WAYS.fullmatch(line)]
        if len(pairs) < 0.9 * len(commas):
            return ","
        above = takewhile(lambda line: not _TWO_WAYS.fullmatch(line.strip()), lines)
        return _settle_comma([line for line in above if re.search(r"[^\W\d_]", line)], pairs, body)
    # Few lines have a further cell, if any has; or the mark groups their thousands.
    numbers = [line for line in body if NUMBER.fullmatch(line)]
    for delimiter in "\t;|, ":
        marked = [line for line in body if delimiter in line and re.match(r"[-+]?\d", line)]
        is_decimal = delimiter == "," and any(re.match(r"-0,|[-\d]+,0\d", line) for line in marked)
        if marked and not is_decimal and not groups_thousands(numbers, delimiter):
            return delimiter
    return ONE_COLUMN


def _settle_comma(titles: list[str], pairs: list[str], body: list[str]) -> str:
    """Decide for lines that read both as two integers and as one number with a decimal comma."""
    if any(re.search(r"^-0,|,0\d|[eE]", line) for line in pairs):  # no integer is written so
        return ONE_COLUMN
    left, right = np.array([line.split(",") for line in pairs], float).T
    if is_counter(left) or is_counter(-left) or is_counter(right):  # no ECG counts
        return ","
    if titles and sum(map(bool, split(titles[-1], ","))) > 1:
        return ","
    # Digits after a decimal comma are noise, unless those before it hardly change.
    are_signals = len(np.unique(left)) > 12 and roughness(right) < 0.5 * right.std()
    is_trimmed = sum(bool(re.fullmatch(r"[-+]?\d+", line)) for line in body) > len(body) / 100
    if (titles or is_trimmed) and not are_signals:
        return ONE_COLUMN
    raise ValueError(f"'{pairs[0]}' is two columns or one number; give --separator comma or none")
