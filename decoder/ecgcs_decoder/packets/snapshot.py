"""A receiver as plain data, so that a server can go on where it or another stopped.

This is part of the store's format: add a field with a default, and never rename one.
"""

from functools import lru_cache
from typing import Any

from .description import Description, parse_description
from .ledger import Ledger
from .receiver import Receiver
from .runs import Run, Silence, TimeStatement
from .strands import Strand

_COUNTS = ("held", "doubted", "strands", "current", "problem")


def dump_description(description: Description | None) -> list[Any] | None:
    """Return a description's version and bytes."""
    return None if description is None else [description.version, description.data.hex()]


@lru_cache(maxsize=256)
def _parsed(version: int, text: str) -> Description:
    description = parse_description(bytes.fromhex(text), version)
    if description is None:
        raise ValueError("a description in the store is damaged; restore it from a backup")
    return description


def dump_run(run: Run) -> dict[str, Any]:
    """Return what `load_run` takes."""
    return vars(run) | {"description": dump_description(run.description)}


def load_run(data: dict[str, Any]) -> Run:
    """Rebuild a run."""
    fields: dict[str, Any] = data | {"description": _parsed(*data["description"])}
    run = Run(**fields)
    run.times = tuple(map(TimeStatement._make, run.times))
    run.silences = tuple(map(Silence._make, run.silences))
    run.conflict_windows, run.interleaved = tuple(run.conflict_windows), tuple(run.interleaved)
    return run


def dump_receiver(receiver: Receiver) -> dict[str, Any]:
    """Return all but its runs and descriptions, which change rarely and are kept apart."""
    fragments = receiver.fragments.open.items()
    return {name: getattr(receiver, name) for name in _COUNTS} | {
        "lines": [
            list(vars(strand).values()) for line in receiver.lines.values() for strand in line
        ],
        "fragments": [
            [name, [[at, p.hex()] for at, p in parts.items()]] for name, parts in fragments
        ],
    }


def load_receiver(
    ledger: Ledger, data: dict[str, Any], runs: list[Run], descriptions: dict[int, Any]
) -> Receiver:
    """Rebuild a receiver, given its runs in order and its dumped descriptions by key."""
    receiver = Receiver(ledger)
    vars(receiver).update({name: data[name] for name in _COUNTS})
    for run in runs:
        receiver.adopt(run)
    for strand in (Strand(*values) for values in data["lines"]):
        receiver.lines.setdefault(strand.line, []).append(strand)
    for name, parts in data["fragments"]:
        receiver.fragments.open[name] = {at: bytes.fromhex(part) for at, part in parts}
    receiver.descriptions = {
        key: dumped and _parsed(*dumped) for key, dumped in descriptions.items()
    }
    return receiver
