"""Cells of text to numbers and times."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from decimal import Decimal

import numpy as np

from ...recording import FloatArray

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_DATE = r"(?:\d{1,2}[-. ]+[A-Za-z]{3,9}|[A-Za-z]{3,9}\.? \d{1,2})[-,. ]+\d{4},?"
NUMBER = re.compile(r"'?[-+]?(\d+([.,' ]\d+)*[.,]?|[.,]\d+)([eE][-+]?\d+)?'?", re.ASCII)
CLOCK = re.compile(
    rf"'?\[?(?:(?P<date>\d{{1,4}}[-/.]\d{{1,2}}[-/.]\d{{1,4}}|{_NAMED_DATE})[T ]+)?"
    r"(?:(?P<h>\d{1,3}):)?(?P<m>\d{1,2}):"
    r"(?P<s>\d{1,2}(?:[.,]\d+)?) ?(?P<half>[AP]M)? ?(?:Z|UTC|[-+]\d\d:?\d\d)?\]?'?",
    re.ASCII,
)
_GROUPED = r"[-+]?[1-9]\d{0,2}(%s\d{3})+"
_MISSING = {
    "",
    "-",
    "--",
    "nan",
    "-nan",
    "na",
    "n/a",
    "#n/a",
    "#nv",
    "null",
    "none",
    "inf",
    "-inf",
    "?",
    "!",  # what Arduino sketches print while a lead is off
}


def is_missing(cell: str) -> bool:
    """Say whether a cell stands for no value."""
    return cell.lower() in _MISSING


def is_value(cell: str) -> bool:
    """Say whether a cell is a number or a time."""
    return bool(NUMBER.fullmatch(cell) or CLOCK.fullmatch(cell))


def _decimal_mark(cells: Sequence[str]) -> str:
    """Return the column's decimal mark; the other of "." and "," then groups thousands."""
    marked = {mark: [cell for cell in cells if mark in cell] for mark in ".,"}
    grouped = {
        mark: all(re.fullmatch(_GROUPED % re.escape(mark), c) for c in marked[mark])
        for mark in ".,"
    }
    if both := next((cell for cell in marked[","] if "." in cell), None):
        return "." if both.rfind(".") > both.rfind(",") else ","
    if marked["."] and marked[","]:
        return "," if grouped["."] else "."
    mark, other = (",", ".") if marked[","] else (".", ",")
    # The mark groups thousands if three digits always follow it while many cells lack it. As a
    # decimal mark it would be in every cell or, with zeros trimmed, have fewer digits in some.
    unmarked = sum(mark not in cell and cell.strip("-+0").isdigit() for cell in cells)
    several = any(cell.count(mark) > 1 for cell in marked[mark])
    return (
        other
        if marked[mark] and grouped[mark] and (several or unmarked > len(cells) / 100)
        else mark
    )


class Column:
    """Reads one column, chunk after chunk.

    Time stamps count from the first, so that nanoseconds since an epoch keep their precision.
    """

    def __init__(self, cells: Sequence[str], is_time: bool) -> None:
        first = next((cell for cell in cells if not is_missing(cell)), "")
        clock = CLOCK.fullmatch(first)
        self.is_clock = clock is not None
        self.has_date = bool(clock and clock["date"])
        self.start = parse_datetime(first)
        self._mark = _decimal_mark(cells)
        self._is_time = is_time
        self._origin: Decimal | None = None
        self._last = self._carried = 0.0
        self._chunks: list[FloatArray] = []

    @property
    def origin(self) -> float:
        """What a time's values count from."""
        return float(self._origin or 0)

    def add(self, lines: Sequence[int], cells: Sequence[str]) -> None:
        """Parse more cells."""
        if not self.is_clock and self._mark == ".":
            with suppress(ValueError, ArithmeticError):
                self._chunks.append(self._plain_numbers(cells))
                return
        values = np.full(len(cells), np.nan)
        for i, cell in enumerate(cells):
            if not is_missing(cell):
                try:
                    values[i] = self._clock(cell) if self.is_clock else self._number(cell)
                except (ValueError, ArithmeticError):
                    raise ValueError(
                        f"line {lines[i]} has '{cell[:30]}' for a number; mend it"
                    ) from None
        self._chunks.append(values)

    def values(self) -> FloatArray:
        """Return all that was added."""
        return np.concatenate(self._chunks)

    def _plain_numbers(self, cells: Sequence[str]) -> FloatArray:
        """Parse the usual case quickly; raise if any cell needs a closer look."""
        text = "".join(cells)
        if "_" in text or self._is_time and text.strip("-.0123456789"):
            raise ValueError
        if not self._is_time:
            return np.array([cell or "nan" for cell in cells], float)
        times = list(map(Decimal, cells))
        origin = self._origin = times[0] if self._origin is None else self._origin
        return np.array([float(time - origin) for time in times])

    def _number(self, cell: str) -> float:
        group = "," if self._mark == "." else "."
        whole = cell.strip("'").partition(self._mark)[0]
        if (
            not NUMBER.fullmatch(cell)
            or group in whole
            and not re.fullmatch(_GROUPED % re.escape(group), whole)
        ):
            raise ValueError
        text = re.sub(f"[{group}' ]", "", cell).replace(",", ".")
        if not self._is_time:
            return float(text)
        if self._origin is None:
            self._origin = Decimal(text)
        return float(Decimal(text) - self._origin)

    def _clock(self, cell: str) -> float:
        clock = CLOCK.fullmatch(cell)
        if clock is None:
            raise ValueError
        seconds = _seconds_of_day(clock)
        if self.start and (now := parse_datetime(cell)):
            return seconds + 86400 * (now.date() - self.start.date()).days
        turn = 86400 if clock["h"] else 3600
        self._carried += turn if seconds < self._last - turn / 2 else 0
        self._last = seconds
        return seconds + self._carried


def _seconds_of_day(clock: re.Match[str]) -> float:
    hours = int(clock["h"] or 0)
    if clock["half"]:
        hours = hours % 12 + 12 * (clock["half"] == "PM")
    return 3600 * hours + 60 * int(clock["m"]) + float(clock["s"].replace(",", "."))


def _in_digits(named: re.Match[str]) -> str:
    (day, year), month = re.findall(r"\d+", named[0]), re.findall("[a-z]+", named[0].lower())[0][:3]
    return f"{year}-{_MONTHS.index(month) + 1:02}-{day:0>2}" if month in _MONTHS else named[0]


def parse_datetime(text: str) -> datetime | None:
    """Return the first date and time in a text, unless its day and month could be swapped."""
    text = re.sub(r"\b(\d\d)\.(\d\d)\.(\d{4})", r"\3-\2-\1", re.sub(_NAMED_DATE, _in_digits, text))
    found = re.search(
        r"(\d{4}-\d\d-\d\d)(?:T|,? +|,| at )(\d?\d)(:\d\d:\d\d(?:[.,]\d+)?)(?!\d) ?([AP]M)?"
        r"((?<=\d)(?:Z\b|[-+]\d\d:\d\d))?",
        text.replace("/", "-"),
    )
    if found is None:
        return None
    hour = int(found[2]) % 12 + 12 * (found[4] == "PM") if found[4] else int(found[2])
    try:
        return datetime.fromisoformat(f"{found[1]} {hour:02}{found[3]}{found[5] or ''}")
    except ValueError:
        return None
