"""How the lines of a text file divide into cells."""

import csv
import re

from .cells import NUMBER, is_missing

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
    body = body[len(body) // 2 :]
    for delimiter in "\t;|":
        if sum(delimiter in line for line in body) > len(body) / 2:
            return delimiter
    commas = [line for line in body if "," in line]
    spaced = [line.split() for line in body if len(line.split()) > 1]
    if len(spaced) > len(body) / 2:
        numbers = all(
            NUMBER.fullmatch(cell) and cell[-1] != "," for cell in spaced[len(spaced) // 2]
        )
        if numbers or not commas:
            return SPACES
    if not commas:
        return ONE_COLUMN
    if sum(bool(_TWO_WAYS.fullmatch(line)) for line in commas) < 0.99 * len(commas):
        return ","
    if len(commas) < 0.99 * len(body) or any(re.search(r",0\d", line) for line in commas):
        return ONE_COLUMN
    return _settle_comma([line for line in lines if re.search(r"[^\W\d_eE]", line)], commas)


def _settle_comma(titles: list[str], lines: list[str]) -> str:
    """Decide for lines that read both as two integers and as one number with a decimal comma."""
    if titles:
        return "," if sum(map(bool, split(titles[-1], ","))) > 1 else ONE_COLUMN
    firsts = [int(line.split(",")[0]) for line in lines]
    if len(firsts) > 1 and firsts == sorted(set(firsts)):  # a row number, or a time
        return ","
    raise ValueError(f"'{lines[0]}' is two columns or one number; add a row that names the columns")
