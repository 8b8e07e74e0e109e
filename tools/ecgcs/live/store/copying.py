"""Copies a store to another, in either database. Every packet is placed anew from the log."""

from collections.abc import Callable
from contextlib import closing
from itertools import chain

from .packets import Store, replay

_TOKENS = "hash, stream, reads, writes, label, made, revoked"
_AUDIT = "time, who, address, action, stream"


def copy_store(source: str, target: str, advance: Callable[[float, float], None]) -> dict[str, int]:
    """Copy streams, tokens and the audit log.

    Each stream is copied in one transaction, so an interrupted copy can be run again to finish it.
    """
    with closing(Store(source, serving=False, create=False)) as old, closing(Store(target)) as new:
        streams = old.streams()
        for stream in streams:
            there = new.stream(stream.name)
            if there and list(chain(*new.log(there))) != list(chain(*old.log(stream))):
                raise ValueError(
                    f"the target has another stream {stream.name}; copy to an empty store"
                )
        _copy_access(old, new)
        for done, stream in enumerate(streams, 1):
            if new.stream(stream.name) is None:
                ((since,),) = old.database.rows("SELECT since FROM streams WHERE id = ?", stream.id)
                log = chain.from_iterable(old.log(stream))
                with new.database.transaction() as db, db.taking_long():
                    replay(db, stream.name, log, stream.heard, since)
            advance(done, len(streams))
        return {"streams": len(streams), "packets": sum(stream.packets for stream in streams)}


def _copy_access(old: Store, new: Store) -> None:
    with new.database.transaction() as db:
        for table, columns in (("tokens", _TOKENS), ("audit", _AUDIT)):
            query = f"SELECT {columns} FROM {table} ORDER BY id"
            there = set(db.rows(query))
            marks = ", ".join("?" * len(columns.split()))
            for row in old.database.rows(query):
                if row not in there:
                    db.run(f"INSERT INTO {table} ({columns}) VALUES ({marks})", *row)
