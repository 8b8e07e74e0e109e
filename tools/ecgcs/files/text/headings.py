"""What the lines above a table say: the columns' names and units, the rate and the start."""

import re
import unicodedata
from datetime import datetime
from typing import NamedTuple

from ..channels import millivolts_per
from ..likeness import is_ecg_name, is_signal_name
from .cells import parse_datetime
from .dialect import Row
from .table import Table

_TIME = r"time|zeit|temps\b|tiempo|tempo\b|tijd|время|時間|时间|elapsed|^(t|date|sec\w*|m?s)$"
_SECONDS = {
    60.0: r"min(ute[sn]?)?",
    1.0: r"s( since .*)?|se[ck]\w*|с",
    1e-3: r"ms(ec)?|millis\w*",
    1e-6: r"[uμ]s(ec)?|mi[ck]ros\w*",
    1e-9: r"ns(ec)?|nanos\w*",
}
_HERTZ = r"(?:hz|her[ct]\w*|гц|герц\w*|ヘルツ|赫兹|赫茲|헤르츠|sps)"
_RATE_KEY = r"(?:sampl\w*[ _]?(?:rate|freq\w*)|abtast\w*|messrate|\bfs\b|^freq\w*(?=:))"
_NUMBER = r"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
_FACT = re.compile(r"[^,:=]*(:=|[:=]\s|:$)")  # a line of a key and a value
_NO_UNIT = re.compile(r"no.?units?|n\.?a\.?|none|a\.?u\.?", re.IGNORECASE)


class Heading(NamedTuple):
    """A column's name, which may be empty, and its unit if that is stated."""

    name: str
    unit: str | None

    @property
    def is_voltage(self) -> bool:
        """Whether its unit is one of voltage."""
        return millivolts_per(self.unit or "") is not None

    @property
    def is_time(self) -> bool:
        """Whether it is named as a time."""
        is_interval = "interval" in self.name.lower() and re.match(r"[\d.]", self.unit or "")
        return (
            bool(re.search(_TIME, self.name, re.IGNORECASE) or is_interval) and not self.is_voltage
        )


def seconds_per(unit: str | None) -> float | None:
    """Return the size of a unit of time, or None for any other unit."""
    text = unicodedata.normalize("NFKC", unit or "").lower()
    count, text = re.findall(r"(?s)(?:(\d*\.?\d+) +)?(.*)", text)[0]  # as in "0.004 sec"
    sizes = (size for size, names in _SECONDS.items() if re.fullmatch(names, text))
    return next((size * float(count or 1) for size in sizes), None)


def _is_unit(text: str) -> bool:
    return bool(millivolts_per(text) or seconds_per(text))


def _split_title(title: str) -> Heading:
    """Split a title such as `ECG (µV)`, `ecg [uV]`, `ECG/mV` or `time_ms`."""
    title = title.translate(str.maketrans("（）", "()"))
    # Remove quotes, or the apostrophe that our CSV writer puts before a name like a formula.
    title = title[1:-1] if re.fullmatch("'.*'", title) else re.sub(r"^'(?=[=+@-])", "", title)
    bracketed = re.fullmatch(r"(.*?) ?[(\[]([^(\[]*)[)\]]", title)
    if bracketed and (_is_unit(bracketed[2]) or not is_ecg_name(bracketed[2])):
        return Heading(bracketed[1], bracketed[2].strip())
    suffixed = re.fullmatch(r"(.*?)(?: in | ?/ ?|[_ ,-]+)(\w+)", title)
    # A bare V after a lead's name, or alone, is a chest lead and not volts.
    if suffixed and _is_unit(suffixed[2]) and not (suffixed[2] == "V" and is_ecg_name(suffixed[1])):
        return Heading(suffixed[1], suffixed[2])
    if title != "V" and _is_unit(title):
        return Heading("time" if seconds_per(title) else "", title)
    return Heading(title, None)


def read_headings(table: Table) -> list[Heading]:
    """Return a heading for each column, from a row of titles and perhaps one of units."""
    width, none = table.width, [""] * table.width
    least = min(max(table.data_columns) + 1, width - 1)
    rows = [
        (row + none)[:width]
        for row in table.preamble[-2:]
        if len(row) >= least and not any(row[width:]) and not (_FACT.match(row[0]) and len(row) < 3)
    ]
    titles, units = rows[-1] if rows else _stated_labels(table.preamble, width) or none, none
    if len(rows) == 2:
        cells = ["" if _NO_UNIT.fullmatch(cell) else cell.strip("'()[] -") for cell in rows[1]]
        is_units = any(map(millivolts_per, cells)) or all(map(seconds_per, filter(None, cells)))
        if is_units and sum(map(bool, rows[0])) >= sum(map(bool, cells)):
            titles, units = rows[0], cells
    headings = [_split_title("" if title.isdecimal() else title) for title in titles]
    if (
        sum(map(bool, titles)) == 1
        and not (is_signal_name(headings[0].name) or any(h.unit or h.is_time for h in headings))
        and titles[0]
    ):
        headings = [Heading("", None)] * width  # a title, which may be a person's name
    stated = _stated_unit(table.preamble)
    return [
        Heading(h.name, unit or h.unit or (None if h.is_time else stated))
        for h, unit in zip(headings, units, strict=True)
    ]


def _lines_without(preamble: list[Row], words: str) -> list[str]:
    lines = (",".join(row) for row in preamble)
    return [line for line in lines if not re.search(words, line, re.IGNORECASE)]


def _stated_labels(preamble: list[Row], width: int) -> Row | None:
    found = (re.match(r"labels?\s*[:=]+\s*(.+)", " ".join(row), re.IGNORECASE) for row in preamble)
    return next(
        (match[1].split() for match in found if match and len(match[1].split()) == width), None
    )


def _stated_unit(preamble: list[Row]) -> str | None:
    found = (
        re.match(r"(?:units?|einheit)\s*[,:=]+\s*(\w+)", ",".join(row), re.IGNORECASE)
        for row in preamble
    )
    return next((match[1] for match in found if match and millivolts_per(match[1])), None)


def stated_rate(preamble: list[Row]) -> float | None:
    """Return the rate in a line such as `Sample Rate,512.508 hertz`, if there is just one."""
    lines = _lines_without(preamble, "filt|notch|pass|mains|band")
    for pattern in (rf"{_RATE_KEY}\D{{0,12}}{_NUMBER}(?![\d.,e+]*\s*k)", rf"{_NUMBER}\s*{_HERTZ}"):
        rates = {found[1] for line in lines if (found := re.search(pattern, line, re.IGNORECASE))}
        if len(rates) == 1:
            return float(rates.pop().replace(",", ".")) or None
    for line in lines:
        if found := re.search(rf"{_RATE_KEY}\D{{0,12}}{_NUMBER}\s*khz", line, re.IGNORECASE):
            return 1000 * float(found[1].replace(",", ".")) or None
    return None


def stated_start(preamble: list[Row]) -> datetime | None:
    """Return the first date and time that is not a date of birth or of export."""
    lines = _lines_without(preamble, "birth|geburt|naiss|nacim|nasc|dob|export")
    return next(filter(None, map(parse_datetime, lines)), None)
