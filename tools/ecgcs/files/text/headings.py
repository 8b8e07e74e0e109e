"""What the lines above a table say: the columns' names and units, the rate and the start."""

import re
import unicodedata
from datetime import datetime
from typing import NamedTuple

from ..channels import millivolts_per
from ..likeness import is_ecg_name, is_signal_name
from ..plan import Rate
from .cells import parse_datetime
from .dialect import Row
from .table import Table

_TIME = (
    r"time|zeit|temps\b|tiempo|tempo\b|tijd|время|時間|时间|elapsed|"
    r"^(ts?|date|sec\w*|m?s|ticks?|epoch)$"
)
_SECONDS = {
    3600.0: r"h|hh|hours?",
    60.0: r"min(ute[sn]?)?",
    1.0: r"s( since .*)?|se[ck]\w*|с",
    1e-3: r"ms(ec)?|millis\w*(\(\))?",
    1e-6: r"[uμ]s(ec)?|mi[ck]ros\w*(\(\))?",
    1e-9: r"ns(ec)?|nanos\w*",
}
_HERTZ = r"(?:hz|her[ct]\w*|гц|герц\w*|ヘルツ|赫兹|赫茲|헤르츠|sps)"
_RATE_KEY = r"(?:sampl\w*[ _,]?(?:rate|freq\w*)|abtast\w*|messrate|\bfs\b|^freq\w*(?=:))"
_NUMBER = r"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
_FACT = re.compile(r"[^,:=]*(:=|[:=]\s|[:=]$)")  # a line of a key and a value
_NEXT_FACT = re.compile(r"(?<=[\dz])[,;]+ ?(?=[a-z]{2})(?!k?hz|her|sps)", re.IGNORECASE)
_OTHER_RATE = (
    r"filt|notch|pass|mains|band|[lhb]pf?\b|cut.?off|\bline|power|netz|hum|cpu|clock|spi|i2c|"
    r"^(?!.*e[ck]g).*(\bacc|imu|gyro|ppg|\bresp|temp)"
)
_START_KEY = (
    r"start|begin|record|date|time|acqui|measur|session|creat|e[ck]g|auf[zn]|dat[ua]|zeit|fecha"
)
_OTHER_DATE = (
    r"birth|geburt|naiss|nacim|nasc|dob|export|print|modif|calibr|expir|\bend|stop|finish|"
    r"\bets\b|\brom\b|buil[dt]|compil|firmware|version|boot|releas"
)
_NO_UNIT = re.compile(r"no.?units?|n\.?a\.?|none|a\.?u\.?", re.IGNORECASE)


class Heading(NamedTuple):
    """A column's name, which may be empty, and its unit if that is stated."""

    name: str
    unit: str | None
    title: str = ""  # as the file has it

    @property
    def is_voltage(self) -> bool:
        """Whether its unit is one of voltage."""
        return millivolts_per(self.unit or "") is not None

    @property
    def is_time(self) -> bool:
        """Whether it is named as a time."""
        is_interval = "interval" in self.name.lower() and re.match(r"[\d.]", self.unit or "")
        is_named = re.search(_TIME, self.name, re.IGNORECASE) or is_interval
        return bool(is_named) and not self.is_voltage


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
    bracketed = re.fullmatch(r"(.*?) ?[(\[]([^(\[]+)[)\]]", title)
    if bracketed and (_is_unit(bracketed[2]) or not is_ecg_name(bracketed[2])):
        return Heading(bracketed[1], bracketed[2].strip())
    suffixed = re.fullmatch(r"(.*?)(?: in | ?/ ?|[_ ,-]+)(\w+)", title)
    # A bare V after a lead's name, or alone, is a chest lead and not volts.
    if suffixed and _is_unit(suffixed[2]) and not (suffixed[2] == "V" and is_ecg_name(suffixed[1])):
        return Heading(suffixed[1], suffixed[2])
    if title != "V" and _is_unit(title):
        return Heading(f"time in {title}" if seconds_per(title) else "", title)
    return Heading(title, None)


def read_headings(table: Table) -> list[Heading]:
    """Return a heading for each column, from a row of titles and perhaps one of units."""
    width, none = table.width, [""] * table.width
    least = min(max(table.data_columns) + 1, width - 1)
    rows = [
        (row + none)[:width]
        for row in table.preamble[-2:]
        if len(row) >= least and not any(row[width:]) and not _is_fact(row)
    ]
    titles = rows[-1] if rows else _listed(table.preamble, "labels?|channel ?titles?", width)
    units = _listed(table.preamble, "unit ?names?", width)
    if channels := _acqknowledge_channels(table.preamble, width):
        last = slice(max(0, sum(map(bool, titles)) - len(channels)), None)
        for c, (name, unit) in zip(range(width)[last], channels, strict=False):
            titles[c], units[c] = name, unit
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
        headings, titles = (
            [Heading("", None)] * width,
            none,
        )  # a title, which may be a person's name
    stated = _stated_unit(table.preamble)
    is_numbered = any(title in ("0", "1") for title in titles)
    return [
        Heading(
            h.name,
            unit or h.unit or (None if h.is_time else stated),
            title if is_numbered or not title.isdecimal() else "",
        )
        for h, unit, title in zip(headings, units, titles, strict=True)
    ]


def _is_fact(row: Row) -> bool:
    """Say whether a line states something, or reports on a board's start, and so has no titles."""
    is_keyed = _FACT.match(row[0]) and (len(row) < 3 or row[0].endswith("="))
    return bool(is_keyed or re.search(r"\b0x[\da-f]|\.\.\.$|\w[:=] \d", " ".join(row)))


def _listed(preamble: list[Row], key: str, width: int) -> Row:
    """Return a line's words for the last columns, as after `Labels:=` or `ChannelTitle=`."""
    for row in preamble:
        if found := re.match(rf"(?:{key})\s*[:=]+\s*(.+)", "\t".join(row), re.IGNORECASE):
            words = found[1].strip().split("\t" if len(row) > 1 else None)
            if 0 <= width - len(words) <= (len(row) > 1):
                return [""] * (width - len(words)) + words
    return [""] * width


def is_acqknowledge(preamble: list[Row]) -> bool:
    """Say whether it is the header of Biopac's AcqKnowledge."""
    return len(preamble) > 3 and preamble[1][-1].endswith("sec/sample")


def _acqknowledge_channels(preamble: list[Row], width: int) -> list[tuple[str, str]]:
    """Return the name and the unit that this header has for each channel, a line for each."""
    count = re.match(r"(\d+) channel", " ".join(preamble[2])) if is_acqknowledge(preamble) else None
    lines = [",".join(row) for row in preamble[3 : 3 + 2 * int(count[1])]] if count else []
    return list(zip(lines[::2], lines[1::2], strict=False))[:width]


def _stated_unit(preamble: list[Row]) -> str | None:
    found = (
        re.match(r"(?:units?|einheit)\s*[,:=]+\s*(\w+)", ",".join(row), re.IGNORECASE)
        for row in preamble
    )
    return next((match[1] for match in found if match and millivolts_per(match[1])), None)


def _numbers_in(lines: list[str], pattern: str) -> set[float]:
    found = (match for line in lines for match in re.finditer(pattern, line, re.IGNORECASE))
    return {float(match[1].replace(",", ".")) for match in found} - {0}


def stated_rate(preamble: list[Row]) -> tuple[Rate | None, bool]:
    """Return the one rate that the header has, and whether it calls that the sampling rate."""
    lines = [part for row in preamble for part in _NEXT_FACT.split(",".join(row))]
    lines = [line for line in lines if not re.search(_OTHER_RATE, line, re.IGNORECASE)]
    period = r"(?:^interval\W+|^)" + _NUMBER + r" ?%s(?:ec)?(?:/sample|(?<=\d s)$)"
    for rates, is_sure in (
        (_numbers_in(lines, rf"{_RATE_KEY}\D{{0,12}}{_NUMBER}(?![\d.,e+]*[\s,]*k)"), True),
        ({1000 * k for k in _numbers_in(lines, rf"{_RATE_KEY}\D{{0,12}}{_NUMBER}[\s,]*khz")}, True),
        ({round(1 / s, 6) for s in _numbers_in(lines, period % "s")}, True),
        ({round(1000 / ms, 6) for ms in _numbers_in(lines, period % "ms")}, True),
        (_numbers_in(lines, rf"{_NUMBER}[\s,]*{_HERTZ}"), False),
    ):
        if len(rates) == 1:
            evidence = "the header states it" if is_sure else "it is the header's only frequency"
            return Rate(rates.pop(), evidence), is_sure
    return None, True


def stated_start(preamble: list[Row], any_key: bool = False) -> datetime | None:
    """Return the first date and time that stands alone, or under a key that means the recording."""
    for line in (",".join(row) for row in preamble):
        words = re.sub(r"\b(jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)\w*", "", line.lower())
        is_own = any_key or re.search(_START_KEY, words) or not re.search(r"[a-z]{4}", words)
        is_compilers = re.search(r"[A-Z][a-z]{2} [ \d]\d \d{4},? (at )?\d\d:", line)  # C's __DATE__
        if is_compilers and not re.search("start|record", words):
            continue
        if is_own and not re.search(_OTHER_DATE, words) and (start := parse_datetime(line)):
            return start
    return None
