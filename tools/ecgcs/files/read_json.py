"""JSON: lists of samples, whole or in batches, a record for each sample, or FHIR's SampledData.

Each is rewritten as the rows of a table, with the metadata as its header.
"""

import json
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from ..options import InputOptions
from .channels import Contents, millivolts_per
from .clocks import is_counter_name
from .columns import contents_of
from .likeness import is_ecg_name, is_lead_name, is_other_name
from .order import one_part
from .series import warn_of_lines
from .text.charset import open_text
from .text.headings import Heading
from .text.reader import parse

_LEAST_SAMPLES = 32  # fewer are not taken for a signal
_LONGEST_REMARK = 200  # characters; a longer string is taken for a list of samples
_LONGEST_BATCH = 512  # samples; longer lists without times are recordings of their own
_LEADS = re.compile(r"lead|channel|signal|component", re.IGNORECASE)
_FACTOR = re.compile(r"factor|gain|scal(e|ing)|resolution|multiplier|lsb", re.IGNORECASE)

Record = dict[str, Any]


def _cell(value: Any) -> str:
    return "NaN" if value is None else " ".join(str(value).replace('"', "").split())


def _samples(value: Any) -> list[Any]:
    """Return a flat list of numbers, or the items of a long string; for anything else, none."""
    if isinstance(value, str) and len(value) > _LONGEST_REMARK:
        value = value.replace(",", " ").split()
    if isinstance(value, dict) and list(value) == [str(i) for i in range(len(value))]:
        value = list(value.values())  # a column, as pandas writes it
    is_flat = isinstance(value, list) and not any(isinstance(item, dict | list) for item in value)
    return value if is_flat else []


def _plain(record: Record) -> Record:
    """Return the values that are neither lists nor objects."""
    return {k: v for k, v in record.items() if not isinstance(v, dict | list) and not _samples(v)}


def _from_sampled_data(data: Record) -> Record:
    """Return FHIR's SampledData as values in their unit: origin + factor · data."""
    origin, count = data["origin"], int(data.get("dimensions", 1))
    if data.get("intervalUnit", "ms") not in ("s", "ms"):
        raise ValueError(f"its interval is in '{data['intervalUnit']}'; write it in ms or s")
    period = float(data.get("period") or data["interval"])
    values = np.array([re.sub("^[ELU]$", "nan", word) for word in data["data"].split()], float)
    values = (float(origin.get("value", 0)) + float(data.get("factor", 1)) * values).round(9)
    record: Record = {"sampling rate": (1 if data.get("intervalUnit") == "s" else 1000) / period}
    if units := [u for u in (origin.get("code"), origin.get("unit")) if millivolts_per(str(u))]:
        record["unit"] = units[0]
    return record | {
        f"ECG{c + 1}" if count > 1 else "ECG": values[c::count].tolist()
        for c in range(min(count, 999))
    }


def _records(value: Any, key: str = "") -> Iterator[tuple[str, Record]]:
    """Yield every object, however deeply nested, with the key that it stands under."""
    if isinstance(value, dict):
        if isinstance(value.get("origin"), dict) and isinstance(value.get("data"), str):
            key, value = "component", _from_sampled_data(value)
        yield key, value
        for name, inner in value.items():
            yield from () if _samples(inner) else _records(inner, name)
    elif isinstance(value, list) and value and isinstance(value[0], dict | list):
        for inner in value:
            is_row = len(value) >= _LEAST_SAMPLES and _samples(inner)
            yield from _records(dict(enumerate(inner)) if is_row else inner, key)


def _lists(record: Record) -> Record:
    """Return a record's lists of samples: those named as ECG, and any as long as the longest."""
    lists = {str(k): samples for k, v in record.items() if (samples := _samples(v))}
    named = [len(v) for k, v in lists.items() if is_ecg_name(k) and not is_other_name(k)]
    longest = max(named or map(len, lists.values()), default=0)
    return {k: v for k, v in lists.items() if len(v) == longest}


def _size(records: list[Record]) -> int:
    """Return the samples that records hold: in their lists, or else one each."""
    listed = sum(len(next(iter(_lists(record).values()), ())) for record in records)
    return max(listed, len(records))


def _lead_name(key: str, record: Record) -> str | None:
    words = (
        str(v) for k, v in _plain(record).items() if re.search("lead|chan|name|label", str(k), re.I)
    )
    return next((word for word in (key, *words) if is_lead_name(word) or is_other_name(word)), None)


def _side_by_side(found: list[tuple[str, Record]]) -> Record:
    """Make one record of those that each hold a lead."""
    leads: Record = {}
    for key, record in found:
        for samples in _lists(record).values():
            name = _lead_name(key, record) or ""
            leads[f"ECG{len(leads) + 1}" if name in ("", *leads) else name] = samples
    return _plain(found[0][1]) | leads


def _choose(groups: dict[str, list[Record]]) -> tuple[str, list[Record]]:
    """Return the records that hold the ECG, and the key that they stand under."""
    sizes = {key: size for key, group in groups.items() if (size := _size(group)) >= _LEAST_SAMPLES}
    if not sizes:
        raise ValueError("this JSON holds no list of samples; export it as CSV")
    key = max(sizes, key=lambda k: (not is_other_name(k), is_ecg_name(k), sizes[k]))
    alike = [k for k in sizes if sizes[k] == sizes[key] and len(groups[k]) == 1]
    if len(alike) > 1 and key in alike:
        return "", [_side_by_side([(k, groups[k][0]) for k in alike])]
    if others := [k or "the top" for k in sizes if k != key]:
        warnings.warn(f"the numbers under {', '.join(others)} are left out", stacklevel=2)
    listing = [record for record in groups[key] if _lists(record)]
    records = listing if _size(listing) >= sizes[key] else groups[key]
    names = {_lead_name("", record) for record in listing[:99]}
    are_leads = len(names - {None}) == len(records) or (
        _LEADS.search(key) and not any(map(_is_timed, records))
    )
    if 1 < len(records) <= 64 and records is listing and are_leads:
        return "", [_side_by_side([("", record) for record in records])]
    return key, records


def _is_timed(record: Record) -> bool:
    return any(Heading(str(k), None).is_time or is_counter_name(str(k)) for k in _plain(record))


def _lines(key: str, records: list[Record], facts: Record) -> Iterator[tuple[int, str]]:
    """Yield the facts as comments, the titles, and the rows, which are numbered by record."""
    usual = records[len(records) // 2]
    lists = list(_lists(usual)) if _size(records) > len(records) else []
    names = list(_plain(usual)) if len(records) > 1 else []
    if lists:  # what is the same in every batch is a fact about them all
        names = [k for k in names if any(record.get(k) != usual[k] for record in records)]
    facts = facts | {k: v for k, v in _plain(records[0]).items() if lists and k not in names}
    # A stated unit need not be that of the numbers, where a factor stands beside it.
    is_scaled = any(_FACTOR.search(str(k)) and v not in (1, "1") for k, v in facts.items())
    for name, value in facts.items():
        if not (is_scaled and str(name).lower().startswith("unit")):
            yield 0, f"# {_cell(name)}: {_cell(value)}\n"
    titles = [_cell(name) if isinstance(name, str) else "" for name in (*names, *lists)]
    if len(lists) == 1 and len(records) > 1 and not is_ecg_name(titles[-1]) and is_ecg_name(key):
        titles[-1] = "ECG (mV)" if key.lower().endswith("mv") else "ECG"  # as Movesense has it
    yield 0, "\t".join(title or "ECG" if lists else title for title in titles) + "\n"
    for number, record in enumerate(records, 1):
        cells = [_cell(record.get(name)) for name in names]
        batch = zip_longest(*(_samples(record.get(name)) for name in lists)) if lists else [()]
        for samples in batch:
            yield number, "\t".join([*cells, *map(_cell, samples)]) + "\n"


def _load(text: str) -> Any:
    """Parse one document, or one on each line, of which the last may be half written."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    *lines, last = text.split("\n")
    documents = [json.loads(line) for line in lines if line.strip()]
    try:
        return documents + [json.loads(last)] if last.strip() else documents
    except json.JSONDecodeError:
        warn_of_lines(len(lines) + 1, 1, "left out, as half written")
        return documents


def read_json(path: Path, options: InputOptions) -> Contents:
    """Read the ECG in one document, or in one on each line."""
    groups: dict[str, list[Record]] = defaultdict(list)
    try:
        with open_text(path) as file:
            document = _load(file.read())
        for key, record in _records({"": document} if _samples(document) else document):
            groups[str(key)].append(record)
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"it is not valid JSON ({error}); export it again") from None
    except (LookupError, TypeError, ArithmeticError) as error:
        raise ValueError(f"its SampledData is flawed ({error}); export it again") from None
    key, records = _choose(groups)
    facts = {k: v for g in groups.values() if len(g) == 1 for k, v in _plain(g[0]).items()}
    table = parse(_lines(key, records, facts), replace(options, separator="tab"))
    is_batched = len(table.lines) > len(records) > 1
    is_timed = any(series.is_time or is_counter_name(series.name) for series in table.columns)
    if is_batched and not is_timed and len(table.lines) > _LONGEST_BATCH * len(records):
        begins = 1 + np.flatnonzero(np.diff(table.lines))
        table = one_part(table, begins, "another list begins", options.part)
        options = replace(options, part=None)
    return contents_of(replace(table, is_unpacked=is_batched), options)
