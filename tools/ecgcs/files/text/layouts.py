"""Rewrites other layouts of text as a table with one row for each sample."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, zip_longest

from .cells import NUMBER

_LABELLED = re.compile(r"([^\W\d][\w.+-]*(?: ?[(\[][^)\]]*[)\]])?) ?[:=] ?([^\s,;|]+)")
_COLOUR = re.compile(r'\x1b\[[\d;]*m|"')
_MONITOR_STAMP = re.compile(r"^(\d\d:\d\d:\d\d\.\d+) -> ")  # the Arduino IDE's
_LIST = re.compile(r"\[([^\[\]]{200,})\]")
_MAX_LEADS = 64


def _cells(line: str) -> list[str]:
    text = line.strip(" \t\n[](),;").replace('"', "")
    cells = (
        re.split(r"\s*[;\t]\s*", text) if re.search(r"[;\t]", text) else re.split(r",?\s+", text)
    )
    return text.split(",") if len(cells) <= _MAX_LEADS else cells


def _quoted(cells: list[str] | tuple[str, ...]) -> str:
    return "\t".join(f'"{cell}"' for cell in cells) + "\n"


def _from_a_cell(filled: list[str]) -> list[str] | None:
    """One row of metadata, in which a single cell holds the list of all samples."""
    lists = [
        i
        for i, line in enumerate(filled)
        if _LIST.search(line) and not _LIST.fullmatch(line.strip(' \n",'))
    ]
    if not lists or lists[0] == 0:
        return None
    if len(lists) > 1:
        raise ValueError(f"it holds {len(lists)} lists of samples, each in a cell; keep one row")
    line = filled[lists[0]]
    keys, values = csv.reader([filled[lists[0] - 1].strip(), _LIST.sub("", line).strip()])
    facts = [f"# {key}: {value}\n" for key, value in zip(keys, values, strict=False) if value]
    return facts + [_quoted([cell]) for cell in _cells(_LIST.findall(line)[0])]


def _from_rows(filled: list[str]) -> list[str] | None:
    """All samples of each lead on one line, perhaps behind its name."""
    titles = [line for line in filled if len(line) <= 200]
    if len(filled) > 2 * _MAX_LEADS or filled[: len(titles)] != titles:
        return None
    leads = [_cells(line) for line in filled[len(titles) :]]
    if not 0 < len(leads) <= _MAX_LEADS or min(map(len, leads)) <= _MAX_LEADS:
        return None
    if len(leads) > 1 and not any(map(NUMBER.fullmatch, leads[0][1:9])):
        return None  # titles: this is a wide table
    return titles + [_quoted(row) for row in zip_longest(*leads, fillvalue="")]


def _labelled(line: str) -> dict[str, tuple[str, str]]:
    """Return a line's labels and values, by the labels in lower case."""
    return {pair[0].lower(): pair for pair in _LABELLED.findall(_COLOUR.sub("", line))}


def _from_labels(head: list[str], rest: Iterator[str]) -> Iterator[str] | None:
    """Lines like `ECG:390,BPM:72`, as serial plotters take them."""
    later = [_labelled(line) for line in head[len(head) // 2 :] if line.strip()]
    numeric = [found for found in later if any(NUMBER.fullmatch(v) for _, v in found.values())]
    if len(head) < 8 or len(numeric) <= 0.6 * len(later):
        return None
    main = Counter(key for found in numeric for key in found).most_common(1)[0][0]
    names = {key: pair[0] for found in numeric if main in found for key, pair in found.items()}
    stamped = any(map(_MONITOR_STAMP.match, head))

    def row(line: str) -> str:
        found, stamp = _labelled(line), _MONITOR_STAMP.match(line)
        if not found.keys() & names.keys():  # a lead that is off, or a log line
            return "!\n" if line.split()[-1:] == ["!"] else "\n"
        cells = [stamp[1] if stamp else ""] * stamped + [
            found.get(key, ("", "NaN"))[1] for key in names
        ]
        return "\t".join(cells) + line[len(line.rstrip("\n")) :]

    return chain(
        ["\t".join(["time"] * stamped + [*names.values()]) + "\n"], map(row, chain(head, rest))
    )


def as_rows(head: list[str], rest: Iterator[str]) -> tuple[Iterator[str], int]:
    """Return the lines as a table, and the first one's line number for error messages."""
    filled = [line for line in head if line.strip()]
    if lines := _from_a_cell(filled) or _from_rows(filled):
        return iter(lines), 1
    if labelled := _from_labels(head, rest):
        return labelled, 0
    if any(map(_MONITOR_STAMP.match, head)):
        return (_MONITOR_STAMP.sub(r"\1,", line) for line in chain(head, rest)), 1
    return chain(head, rest), 1
