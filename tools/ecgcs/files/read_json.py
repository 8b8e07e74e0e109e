"""JSON: Movesense logs, a list of samples with its metadata, or a record for each sample.

Each is rewritten as lines of a table, which the text reader then reads.
"""

import json
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .channels import Contents
from .likeness import is_ecg_name, is_other_name
from .text.charset import open_text
from .text.reader import read_lines

_LEAST_SAMPLES = 32  # a shorter list is not taken for a signal
_LONGEST_REMARK = 200  # characters; a longer string is taken for a list of samples


def _objects(value: Any, key: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield every object, however deeply nested, as (the key that it stands under, the object)."""
    if isinstance(value, dict):
        yield key, value
        for name, inner in value.items():
            yield from _objects(inner, name)
    elif isinstance(value, list) and value and isinstance(value[0], dict | list):
        for inner in value:
            yield from _objects(inner, key)


def _cell(value: Any) -> str:
    return "" if value is None else " ".join(str(value).replace('"', "").split())


def _samples(value: Any) -> list[Any]:
    """Return a flat list, or the items of a long string; for anything else, an empty list."""
    items = value
    if isinstance(value, str) and len(value) > _LONGEST_REMARK:
        items = value.replace(",", " ").split()
    is_flat = isinstance(items, list) and not any(isinstance(item, dict | list) for item in items)
    return items if is_flat else []


def _from_batches(key: str, batches: list[dict[str, Any]]) -> Iterator[str]:
    """Movesense stamps each batch's first sample, in ms. A key that ends in mV gives the unit."""
    title = "ECG (mV)" if key.lower().endswith("mv") else "ECG"
    yield f"time (ms)\t{title}\n"
    for batch in batches:
        for i, sample in enumerate(batch["samples"]):
            yield f"{'' if i else _cell(batch['timestamp'])}\t{_cell(sample)}\n"


def _lines(document: Any) -> Iterator[str]:
    groups: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for key, found in _objects({"": document}, "/"):
        groups[key].append(found)
    for key in sorted(groups, key=lambda key: not is_ecg_name(key)):
        folded = [{name.lower(): v for name, v in found.items()} for found in groups[key]]
        batches = [b for b in folded if "timestamp" in b and _samples(b.get("samples"))]
        if len(batches) > 1 and not is_other_name(key):
            return _from_batches(key, batches)
    return _from_lists_or_records(groups)


def _from_lists_or_records(groups: dict[str, list[dict[str, Any]]]) -> Iterator[str]:
    """Yield the metadata as comments, then the longest lists or the records as a table."""
    items = [
        item
        for group in groups.values()
        if len(group) < _LEAST_SAMPLES
        for found in group
        for item in found.items()
    ]
    yield from (
        f"# {_cell(k)}: {_cell(v)}\n"
        for k, v in items
        if isinstance(v, str | int | float) and not _samples(v)
    )
    lists = [(name, _samples(value)) for name, value in items]
    longest = max((len(samples) for _, samples in lists), default=0)
    records = max(groups.values(), key=len)
    if longest >= max(_LEAST_SAMPLES, len(records)):
        columns = [(name, samples) for name, samples in lists if len(samples) == longest]
    elif len(records) >= _LEAST_SAMPLES:
        names = [name for name, value in records[0].items() if not isinstance(value, dict | list)]
        columns = [(name, [record.get(name) for record in records]) for name in names]
    else:
        raise ValueError("this JSON holds no list of samples; export it as CSV")
    for row in zip(*([name or "ECG", *values] for name, values in columns), strict=True):
        yield "\t".join(_cell(value) or "NaN" for value in row) + "\n"


def read_json(path: Path, fs: float | None) -> Contents:
    """Read one document, or one on each line."""
    with open_text(path) as file:
        text = file.read()
    try:
        try:
            document = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = [json.loads(line) for line in text.splitlines() if line.strip()]
        lines = list(_lines(document))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"it is not valid JSON ({error}); export it again") from None
    return read_lines(iter(lines), fs)
