"""Rewrites other layouts of text as a table with one row for each sample."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, zip_longest
from typing import NamedTuple

from .cells import LEAD_OFF, NUMBER
from .dialect import find_delimiter, split

_LABELLED = re.compile(r"([^\W\d][\w.+-]*(?: ?[(\[][^)\]]*[)\]])?) ?[:=] ?([^\s,;|]+)")
_COLOUR = re.compile(r'\x1b\[[\d;]*m|"')
_LIST = re.compile(r"\[(\s*(?:[-+.\de]+|nan|null|None)(?:[,; ]+(?:[-+.\de]+|nan|null|None))+\s*)\]")
_ESP_IDF_STAMP = re.compile(r"[EWIDV] \((\d+)\) ")
_STAMP_LABEL = "time (ms)"
_MAX_LEADS = 64


class Layout(NamedTuple):
    """Lines with one row for each sample, each with its number in the file."""

    lines: Iterator[tuple[int, str]]
    is_unpacked: bool = False  # whether the file had a batch of samples in each row


def _cells(line: str) -> list[str]:
    text = line.strip(" \t\n[](),;").replace('"', "")
    cells = (
        re.split(r"\s*[;\t]\s*", text) if re.search(r"[;\t]", text) else re.split(r",?\s+", text)
    )
    return text.split(",") if len(cells) <= _MAX_LEADS else cells


def _quoted(cells: list[str] | tuple[str, ...]) -> str:
    return "\t".join(f'"{cell}"' for cell in cells) + "\n"


def _from_lists(head: list[str], rest: Iterator[str]) -> Layout | None:
    """Rows in which a cell holds a list of samples. Each sample gets a copy of the other cells."""
    rows = [i for i, line in enumerate(head) if _LIST.search(line)]
    if not rows or len(rows) < sum(bool(re.search(r"\d", line)) for line in head[rows[0] :]) / 2:
        return None
    if len(rows) == 1 and _LIST.fullmatch(head[rows[0]].strip(' \n",')):
        return None  # a bare list
    delimiter = find_delimiter([_LIST.sub("@0", head[i]) for i in rows]) or ","

    def lines() -> Iterator[tuple[int, str]]:
        for number, line in enumerate(chain(head, rest), 1):
            lists = [re.split(r"[,; ]+", found.strip()) for found in _LIST.findall(line)]
            cells = split(_LIST.sub("@", line), delimiter)
            if number == rows[0] and cells:  # its titles and the first row may state facts too
                first = split(_LIST.sub("", head[number]), delimiter)
                for key, value in zip(cells, first, strict=False):
                    yield number, f"# {key}: {value}\n"
            for samples in map(iter, zip_longest(*lists, fillvalue="")) if lists else [iter(())]:
                yield number, _quoted([next(samples, "") if c == "@" else c for c in cells])

    return Layout(lines(), is_unpacked=True)


def _from_rows(filled: list[str]) -> list[str] | None:
    """All samples of each lead on one line, perhaps behind its name."""
    long = [i for i, line in enumerate(filled) if len(line) > 200]
    if len(filled) > 2 * _MAX_LEADS or not long or long[-1] - long[0] >= len(long):
        return None
    titles, leads = filled[: long[0]], [_cells(filled[i]) for i in long]
    if not 0 < len(leads) <= _MAX_LEADS or min(map(len, leads)) <= _MAX_LEADS:
        return None
    if len(leads) > 1 and not any(map(NUMBER.fullmatch, leads[0][1:9])):
        return None  # titles: this is a wide table
    footer = [f"# {line}" for line in filled[long[-1] + 1 :]]
    return titles + [_quoted(row) for row in zip_longest(*leads, fillvalue="")] + footer


def _labelled(line: str) -> dict[str, tuple[str, str]]:
    """Return a line's labels and values, by the labels in lower case."""
    line = _COLOUR.sub("", line)
    pairs = _LABELLED.findall(line)
    if pairs and (stamp := _ESP_IDF_STAMP.match(line)):
        pairs.append((_STAMP_LABEL, stamp[1]))
    return {pair[0].lower(): pair for pair in pairs}


def _from_labels(head: list[str], rest: Iterator[str]) -> Layout | None:
    """Lines like `ECG:390,BPM:72`, as serial plotters take them."""
    later = [_labelled(line) for line in head[len(head) // 2 :] if line.strip()]
    numeric = [found for found in later if any(NUMBER.fullmatch(v) for _, v in found.values())]
    if len(head) < 8 or len(numeric) <= 0.6 * len(later):
        return None
    main = Counter(key for found in numeric for key in found if key != _STAMP_LABEL).most_common(1)[
        0
    ][0]
    names = {key: pair[0] for found in numeric if main in found for key, pair in found.items()}
    begin = next(i for i, line in enumerate(head) if main in _labelled(line))

    def row(line: str) -> str:
        found = _labelled(line)
        if found.keys() & names.keys() - {_STAMP_LABEL}:
            cells = [found.get(key, ("", "NaN"))[1] for key in names]
            return "\t".join(cells) + line[len(line.rstrip("\n")) :]
        return line if line.strip() in ("", "!") or LEAD_OFF.search(line) else f"# {line}"

    above = [(n, line) for n, line in enumerate(head[:begin], 1) if line.strip() != "!"]
    rows = enumerate(map(row, chain(head, rest)), 1)
    taken = {number for number, _ in above}
    titles = (begin, "\t".join(names.values()) + "\n")
    return Layout(chain(above, [titles], (pair for pair in rows if pair[0] not in taken)))


def as_rows(head: list[str], rest: Iterator[str]) -> Layout:
    """Return the lines as a table."""
    if layout := _from_lists(head, rest):
        return layout
    if lines := _from_rows([line for line in head if line.strip()]):
        return Layout(enumerate(lines, 1))
    return _from_labels(head, rest) or Layout(enumerate(chain(head, rest), 1))
