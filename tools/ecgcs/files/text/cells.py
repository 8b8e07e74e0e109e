"""Cells of text to numbers and times."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ...recording import FloatArray

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_DATE = r"(?:\d{1,2}[-. ]+[A-Za-z]{3,9}|[A-Za-z]{3,9}\.? \d{1,2})[-,. ]+\d{4},?"
_DATE = rf"\d{{1,4}}[-/.]\d{{1,2}}[-/.]\d{{1,4}}|{_NAMED_DATE}"
DATE = re.compile(_DATE, re.ASCII)
NUMBER = re.compile(r"'?[-+]?(\d+([.,]\d+|[' ]\d{3})*[.,]?|[.,]\d+)([eE][-+]?\d+)?'?", re.ASCII)
CLOCK = re.compile(
    rf"'?\[?(?:(?P<date>{_DATE})[T ]+)?(?:(?P<h>\d{{1,3}}):)?(?P<m>\d{{1,2}}):"
    r"(?P<s>\d{1,2}(?:[.,]\d+)?) ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|[-+]\d\d(?::?\d\d)?)?\]?'?",
    re.ASCII,
)
LEAD_OFF = re.compile(
    r"(lead|electrode|\blo\b).{0,20}(off|fault|fail|error|loose|disconn|detach|not? con)|"
    r"(check|no|attach|connect).{0,12}(lead|electrode)",
    re.IGNORECASE,
)
_TRUTHS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
_SLASHED = re.compile(r"\b(\d\d?)[-/](\d\d?)[-/](\d{4})")
_MOST_WORDS = 256  # a column with more different ones holds notes, which are all alike to us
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


def is_truth(cell: str) -> bool:
    """Say whether a cell is True or False in words."""
    return cell.lower() in _TRUTHS


def groups_thousands(cells: Sequence[str], mark: str) -> bool:
    """Say whether a mark groups thousands: 998 then goes on to 1,002, as 2.998 does to 3."""
    if not all(re.fullmatch(_GROUPED % re.escape(mark), c) for c in cells if mark in c):
        return False
    if any(cell.count(mark) > 1 for cell in cells):
        return True
    pairs = (sorted(pair, key=lambda cell: mark in cell) for pair in pairwise(cells))
    ratios = [
        abs(float(marked.replace(mark, ""))) / abs(int(plain))
        for plain, marked in pairs
        if mark in marked and re.fullmatch(r"[-+]?[1-9]\d{0,8}", plain)
    ]
    return bool(ratios) and bool(np.median(ratios) < 30)


def stands_out(cell: str, others: Sequence[str], times: int = 3) -> bool:
    """Say whether a number is so many `times` further from `others[0]` than any step in those."""
    try:
        value, *values = (float(text.replace(",", ".")) for text in (cell, *others))
    except ValueError:
        return False
    steps = [abs(a - b) for a, b in pairwise(values)]
    return len(steps) > 8 and abs(value - values[0]) > times * max(steps)


def _decimal_mark(cells: Sequence[str]) -> str:
    """Return the column's decimal mark; the other of "." and "," then groups thousands."""
    marked = {m: [cell for cell in cells if m in cell and NUMBER.fullmatch(cell)] for m in ".,"}
    if both := next((cell for cell in marked[","] if "." in cell), None):
        return "." if both.rfind(".") > both.rfind(",") else ","
    if marked["."] and marked[","]:
        are_grouped = all(re.fullmatch(_GROUPED % r"\.", cell) for cell in marked["."])
        return "," if are_grouped and len(marked[","]) > 1 else "."
    mark, other = (",", ".") if marked[","] else (".", ",")
    return other if marked[mark] and groups_thousands(list(filter(is_value, cells)), mark) else mark


class Column:
    """Reads one column of numbers, times or words, chunk after chunk."""

    def __init__(self, cells: Sequence[str], holds_words: bool = False) -> None:
        first = next(filter(is_value, cells), "")
        clock = None if holds_words else CLOCK.fullmatch(first)
        self.is_clock = clock is not None
        self.has_date = bool(clock and clock["date"])
        self.epoch: datetime | None = None  # the midnight that its times count from
        self.words: dict[str, int] | None = {} if holds_words else None
        self.bad: list[tuple[int, str]] = []  # the lines and cells that are no numbers
        self._mark = "." if holds_words or clock else _decimal_mark(cells)
        self._zone_s = _zone_seconds(clock) if clock else 0
        self._date = clock["date"] if clock else None
        self._last = self._carried = 0.0
        self._chunks: list[FloatArray] = []
        if clock and self._date and (day := _day_of(self._date)):
            zone = timezone(timedelta(seconds=self._zone_s)) if clock["zone"] else None
            self.epoch = day.replace(tzinfo=zone)

    def add(self, lines: Sequence[int], cells: Sequence[str]) -> None:
        """Parse more cells."""
        if (
            self.words is None
            and not self.is_clock
            and self._mark == "."
            and "_" not in "".join(cells)
        ):
            with suppress(ValueError):  # the usual case, quickly
                self._chunks.append(np.array([cell or "nan" for cell in cells], float))
                return
        parse = (
            self._word if self.words is not None else self._clock if self.is_clock else self._number
        )
        values = np.full(len(cells), np.nan)
        for i, cell in enumerate(cells):
            if not is_missing(cell):
                try:
                    values[i] = parse(cell)
                except (ValueError, ArithmeticError):
                    if not LEAD_OFF.search(cell):
                        self.bad.append((lines[i], cell[:30]))
        self._chunks.append(values)

    def values(self) -> FloatArray:
        """Return all that was added."""
        values = np.concatenate(self._chunks)
        return np.where(np.abs(values) < 1e100, values, np.nan)

    def _word(self, cell: str) -> float:
        words = {} if self.words is None else self.words
        return words.setdefault(
            cell if cell in words or len(words) < _MOST_WORDS else "…", len(words)
        )

    def _number(self, cell: str) -> float:
        if is_truth(cell):
            return _TRUTHS[cell.lower()]
        group = "," if self._mark == "." else "."
        whole = cell.strip("'").partition(self._mark)[0]
        is_misgrouped = group in whole and not re.fullmatch(_GROUPED % re.escape(group), whole)
        if not NUMBER.fullmatch(cell) or is_misgrouped:
            raise ValueError
        return float(re.sub(f"[{group}' ]", "", cell).replace(",", "."))

    def _clock(self, cell: str) -> float:
        clock = CLOCK.fullmatch(cell)
        if clock is None:
            raise ValueError
        seconds = _seconds_of_day(clock) + self._zone_s - _zone_seconds(clock)
        if self.epoch and clock["date"] and (day := _day_of(clock["date"], self._date or "")):
            return seconds + 86400 * (day.date() - self.epoch.date()).days
        turn = 86400 if clock["h"] else 3600
        turns = round((self._last - seconds) / turn) if self._chunks or self._last else 0
        if clock["date"] != self._date and not turns:
            raise ValueError  # nothing tells how many days have passed
        self._carried += turns * turn
        self._last, self._date = seconds, clock["date"]
        return seconds + self._carried


def _zone_seconds(clock: re.Match[str]) -> int:
    digits = re.sub(r"\D", "", clock["zone"] or "").ljust(4, "0")
    seconds = (3600 * int(digits[:2]) + 60 * int(digits[2:])) % 86400
    return -seconds if "-" in (clock["zone"] or "") else seconds


@lru_cache(maxsize=64)
def _day_of(date: str, like: str = "") -> datetime | None:
    """Return a date's midnight. `like` is another date of the file, which may show their order."""
    return parse_datetime(f"{_in_order(date, like or date)} 00:00:00")


def _in_order(text: str, like: str) -> str:
    """Write a date like 25/03/2024 year first, if `like` has a day that can be no month."""
    if (found := _SLASHED.search(like)) is None or max(int(found[1]), int(found[2])) <= 12:
        return text
    day, month = (1, 2) if int(found[1]) > 12 else (2, 1)
    return _SLASHED.sub(lambda date: f"{date[3]}-{date[month]:0>2}-{date[day]:0>2}", text)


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
    text = _in_order(text, text)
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
