"""A receiver as plain data, so that a server can go on where it or another stopped.

This is part of the store's format: add a field with a default, and never rename one.
"""

from functools import lru_cache
from typing import Any

from ..description import Description, parse_description
from ..log_statements import Boot
from ..runs import Run, TimeStatement, Turns, Unmeasured
from .index import PENDING, PacketIndex
from .receiver import Receiver
from .sequences import Origin, PacketSequence, State

_ATTRIBUTES = {  # of a receiver, by their stored keys
    "held": "pending",
    "doubted": "doubtful",
    "strands": "last_sequence_id",
    "current": "current",
    "problem": "problem",
    "just_described": "just_described",
}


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
    fields.pop("recent", None)  # a store of version 2 has it
    run = Run(**fields)
    run.times = tuple(TimeStatement(*values) for values in run.times)
    run.silences = tuple(Unmeasured(*values) for values in run.silences)
    run.turns = tuple(Turns(*values) for values in run.turns)
    run.boot = run.boot and Boot(*run.boot)
    run.conflict_windows, run.interleaved = tuple(run.conflict_windows), tuple(run.interleaved)
    return run


def _dump_sequence(s: PacketSequence) -> list[Any]:
    """Return a sequence as it is stored, with three flags that stand for its two enums."""
    flags = (s.went_back, s.origin is Origin.BACK_AT_CONTROL, s.state is State.FITS_NOWHERE)
    place = (s.id, s.tag, s.run, s.first, s.furthest, s.runs_when_heard)
    return [*place, *flags, s.awaited_id, s.contradicted_run, s.conflicts]


def _load_sequence(values: list[Any]) -> PacketSequence:
    """Rebuild a sequence. A stored flag may be left over from an earlier state, and is ignored."""
    sequence_id, tag, run, first, furthest, runs_when_heard = values[:6]
    went_back, at_control, fits_nowhere, awaited_id, contradicted_run, conflicts = values[6:]
    if run != PENDING:
        state = State.PLACED
    elif awaited_id is not None:
        state = State.AWAITING_DESCRIPTION
    elif conflicts:
        state = State.CONTRADICTING
    else:
        state = State.FITS_NOWHERE if fits_nowhere else State.PENDING
    origin = Origin.FORWARD
    if went_back:
        origin = Origin.BACK_AT_CONTROL if at_control else Origin.BACK
    place = (sequence_id, tag, run, first, furthest, runs_when_heard)
    return PacketSequence(*place, state, origin, awaited_id, contradicted_run, conflicts)


def dump_receiver(receiver: Receiver) -> dict[str, Any]:
    """Return all but its runs and descriptions, which change rarely and are kept apart."""
    fragments = receiver.fragments.open.items()
    return {key: getattr(receiver, name) for key, name in _ATTRIBUTES.items()} | {
        "lines": [_dump_sequence(s) for with_tag in receiver.sequences.values() for s in with_tag],
        "fragments": [
            [name, [[at, p.hex()] for at, p in parts.items()]] for name, parts in fragments
        ],
    }


def load_receiver(
    index: PacketIndex, data: dict[str, Any], runs: list[Run], descriptions: dict[int, Any]
) -> Receiver:
    """Rebuild a receiver, given its runs in order and its dumped descriptions by key."""
    receiver = Receiver(index)
    vars(receiver).update({name: data[key] for key, name in _ATTRIBUTES.items() if key in data})
    for run in runs:
        receiver.adopt(run)
    for sequence in map(_load_sequence, data["lines"]):
        receiver.sequences.setdefault(sequence.tag, []).append(sequence)
    for name, parts in data["fragments"]:
        receiver.fragments.open[name] = {at: bytes.fromhex(part) for at, part in parts}
    receiver.descriptions = {
        key: dumped and _parsed(*dumped) for key, dumped in descriptions.items()
    }
    return receiver
