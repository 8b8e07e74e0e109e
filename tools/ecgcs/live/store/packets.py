"""The store of packets: a log in order of arrival, with each packet's place beside it."""

import secrets
import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgcs_decoder import frame, has_rows

from ..limits import UNDESCRIBED_PACKETS, Refusal
from . import removal
from .database import VERSION, Connection, Database, Row, StoreError
from .postgres import Postgres
from .reading import StoredPackets
from .sqlite import Sqlite
from .streams import COLUMNS, Stream, Writer

_PAGE = 500  # rows that one query takes by their ids
_PROBE_BYTES = 1 << 16  # of the health check's test write
# A batch that may hold the missing description is accepted up to this many times the usual limit.
_DESCRIPTION_ALLOWANCE = 4
DELETED = 410, "the stream was deleted; stop sending to it"
_LOCKED = 503, "another connection keeps this stream locked; resend"

Logged = tuple[float | None, bytes]  # a packet's time of arrival, and the packet


class Upload(NamedTuple):
    """Intact packets for the stream of some name, and their time of arrival."""

    name: str
    packets: Sequence[bytes]
    arrived: float
    stream: int | None = None  # the id of the stream that their sender has been sending to


class Receipt(NamedTuple):
    """How many packets were new, how many of those contradict earlier ones, and the stream's id."""

    stored: int
    conflicts: int
    stream: int


class Locked(Refusal):
    """Another server is writing to the stream."""


def _connect(place: str, serving: bool, create: bool) -> Database:
    """Return the database at a PostgreSQL address, or in a folder."""
    if place.startswith(("postgresql://", "postgres://")):
        return Postgres(place, serving)
    if "://" in place:
        raise ValueError("a store is a folder or a postgresql:// address; give one of those")
    return Sqlite(Path(place), create)


class Store:
    """The packets of every stream. Any thread may read, but only one may call methods that write.

    A `serving` store locks a SQLite folder against other servers. Commands such as `ecgcs token`
    open it without `serving`, and so work beside a running server.
    """

    def __init__(self, place: str, serving: bool = True, create: bool = True) -> None:
        self.database = _connect(place, serving, create)
        self._writers: dict[str, Writer] = {}
        self._snapshots: dict[str, Stream] = {}
        self._is_alone = serving and not self.database.shared  # then the snapshots are current
        try:
            if serving and isinstance(self.database, Sqlite):
                self.database.claim()
            self._upgrade()
            self._refresh(None)
        except (StoreError, ValueError) as error:
            self.close()
            if "another server" in str(error):
                raise
            raise ValueError(f"cannot open the store in {self.database.name}: {error}") from None

    def close(self) -> None:
        """Close every connection."""
        self.database.close()

    def _upgrade(self) -> None:
        """Make or migrate the tables. It is one transaction, so a kill leaves the old store."""
        with self.database.transaction() as db:
            version = self.database.version(db)
            if version > VERSION:
                raise ValueError(f"it has version {version}, newer than {VERSION}; upgrade ecgcs")
            if version == 1 and isinstance(self.database, Sqlite):
                self.database.claim()
                db.run("ALTER TABLE streams RENAME TO streams_1")
            if version < VERSION:
                self.database.create_tables(db, version)
                self.database.set_version(db)
            if version == 1:
                _migrate_version_1(db)

    # ---- Reading ----

    def _refresh(self, name: str | None) -> None:
        """Bring one stream's snapshot up to date, or all."""
        where, values = ("", ()) if name is None else (" WHERE name = ?", (name,))
        with self.database.transaction(writes=False) as db:
            rows = db.rows("SELECT name, id, revision FROM streams" + where, *values)
            for found, *state in rows:
                old = self._snapshots.get(found)
                if old is None or (old.id, old.revision) < tuple(state):
                    (row,) = db.rows(f"SELECT {COLUMNS} FROM streams WHERE name = ?", found)
                    self._snapshots[found] = Writer(db, row).snapshot
        for gone in ({name} if name else set(self._snapshots)) - {row[0] for row in rows}:
            self._snapshots.pop(gone, None)

    def stream(self, name: str) -> Stream | None:
        """Return a stream as it is now."""
        if not self._is_alone:
            self._refresh(name)
        return self._snapshots.get(name)

    def streams(self) -> list[Stream]:
        """Return all of them, by name."""
        if not self._is_alone:
            self._refresh(None)
        return sorted(self._snapshots.copy().values(), key=lambda stream: stream.name)

    def packets_of(self, stream: Stream) -> StoredPackets:
        """Return what reads a stream's packets by their places."""
        return StoredPackets(self.database, stream.id)

    def log(self, stream: Stream) -> Iterator[list[Logged]]:
        """Yield the stream's packets in the order that they came, some at a time."""
        with self.database.transaction(writes=False) as db, db.taking_long():
            rows = db.rows("SELECT id FROM log WHERE stream = ?", stream.id)
        ids = np.sort(np.array(rows, np.int64).ravel())
        del rows
        for at in range(0, len(ids), _PAGE):
            listed = ",".join(map(str, ids[at : at + _PAGE].tolist()))
            query = f"SELECT arrived, data FROM log WHERE id IN ({listed}) ORDER BY id"
            yield [(arrived, bytes(data)) for arrived, data in self.database.rows(query)]

    def export(self, stream: Stream) -> Iterator[bytes]:
        """Yield the stream as an `.ecs` file."""
        return (b"".join(frame(packet) for _, packet in page) for page in self.log(stream))

    # ---- Writing ----

    def write(self, batch: Sequence[Upload], max_streams: int) -> list[Receipt | Refusal]:
        """Store a batch in one transaction; return a receipt or a refusal for each of its items."""
        results: dict[int, Receipt | Refusal] = {}
        snapshots = {}
        try:
            with self.database.transaction() as db:
                rows, results = self._rows_for(db, batch, max_streams)
                accepted = (item for item in enumerate(batch) if item[0] not in results)
                by_name = sorted(accepted, key=lambda item: item[1].name)
                for name, items in groupby(by_name, lambda item: item[1].name):
                    writer = self._writer(db, name, rows.get(name))
                    for i, upload in items:
                        results[i] = _take(writer, upload, max_streams)
                    if writer:
                        snapshots[name] = writer.save()
        except StoreError as error:
            self._writers.clear()
            if self.database.shared:
                status, cure = 503, "resend"
            else:
                status, cure = 507, "free disk space and resend"
            return [Refusal(status, f"nothing was stored ({error}); {cure}")] * len(batch)
        self._snapshots.update(snapshots)
        return [results[i] for i in range(len(batch))]

    def _rows(self, db: Connection, names: Iterable[str], lock: str = "") -> dict[str, Row]:
        """Return the rows of these streams."""
        names = list(names)
        query = f"SELECT {COLUMNS} FROM streams WHERE name IN ({', '.join('?' * len(names))})"
        return {row[1]: row for row in db.rows(query + lock, *names)} if names else {}

    def _rows_for(
        self, db: Connection, batch: Sequence[Upload], most: int
    ) -> tuple[dict[str, Row], dict[int, Receipt | Refusal]]:
        """Lock and return the rows of the streams whose cached writers may be out of date.

        Streams that do not exist yet are made, as long as fewer than `most` are open. Also return
        a refusal for each item whose stream was deleted or is locked: the others must not wait.
        """
        names = {upload.name for upload in batch}
        ids = {
            name: self._writers[name].id
            for name in names
            if self._is_alone and name in self._writers
        }
        rows = self._rows(db, names - ids.keys(), self.database.unless_locked)
        ids |= {name: row[0] for name, row in rows.items()}
        locked = self._rows(db, names - ids.keys())
        former = {u.stream for u in batch if u.stream and u.stream != ids.get(u.name)}
        gone = removal.deleted_among(db, former)
        refusals: dict[int, Receipt | Refusal] = {
            i: Refusal(*DELETED) if upload.stream in gone else Locked(*_LOCKED)
            for i, upload in enumerate(batch)
            if upload.stream in gone or upload.name in locked
        }
        if new := sorted({u.name for i, u in enumerate(batch) if i not in refusals} - ids.keys()):
            room = max(0, most - db.rows("SELECT count(*) FROM streams WHERE ended = 0")[0][0])
            for name in new:
                self._writers.pop(name, None)  # another server may have deleted it
            for name in new[:room]:  # in order of name, so that servers cannot deadlock
                _add_stream(db, name, time.time())
            rows |= self._rows(db, new[:room], self.database.for_update)
        return rows, refusals

    def _writer(self, db: Connection, name: str, row: Row | None) -> Writer | None:
        """Return a stream's writer; a new one after a restart, a failure or another server."""
        writer = self._writers.get(name)
        if row and (writer is None or (writer.id, writer.revision) != (row[0], row[2])):
            writer = self._writers[name] = Writer(db, row)
        if writer:
            writer.db = db
        return writer

    def can_write(self) -> bool:
        """Say whether the store takes a write that is large enough to fail on a full disk."""
        name = f"probe {secrets.token_hex(8)}"  # no other server waits for this row
        try:
            with self.database.transaction() as db:
                for table, key in (("streams", "id"), ("parts", "stream"), ("log", "id")):
                    db.run(f"DELETE FROM {table} WHERE {key} = -1")  # it waits as an upload would
                db.run("INSERT INTO chores VALUES (?, ?)", name, secrets.token_bytes(_PROBE_BYTES))
            with self.database.transaction() as db:
                db.run("DELETE FROM chores WHERE name = ?", name)
        except StoreError:
            return False
        return True

    def delete(self, name: str) -> None:
        """Remove a stream, and note that its packets are still to be erased."""
        self._writers.pop(name, None)
        with self.database.transaction() as db:
            for stream, *_ in self._rows(db, [name], self.database.for_update).values():
                removal.take_away(db, stream)
                db.run("INSERT INTO deletions VALUES (?, ?, 0)", stream, name)
        self._snapshots.pop(name, None)

    def expire(self, name: str, before: float) -> int:
        """Remove a stream's ECG that arrived before a time; return how many packets went.

        A stream that was last heard before then goes altogether.
        """
        self._writers.pop(name, None)
        with self.database.transaction() as db, db.taking_long():
            query = "SELECT id, heard, since, packets FROM streams WHERE name = ?"
            if not (rows := db.rows(query + self.database.unless_locked, name)):
                return 0
            stream, heard, since, count = rows[0]
            if heard < before:
                removal.take_away(db, stream)
                db.run("DELETE FROM log WHERE stream = ?", stream)
            else:
                count = removal.remove_older(db, stream, since, before)
        self._refresh(name)
        return int(count)


def _migrate_version_1(db: Connection) -> None:
    """Replay every stream from the tables of version 1 into the current ones, and drop the old."""
    query = "SELECT data FROM packets WHERE stream = ? ORDER BY rowid"
    for old_id, name, heard in db.rows("SELECT id, name, heard FROM streams_1 ORDER BY id"):
        log = ((None, data) for (data,) in db.run(query, old_id))  # it kept no times of arrival
        replay(db, name, log, heard, heard)
    for table in ("packets", "runs", "streams_1"):
        db.run(f"DROP TABLE {table}")


def _add_stream(db: Connection, name: str, since: float) -> None:
    db.insert(
        "INSERT INTO streams (name, revision, packets, bytes, heard, since, ended, receiver) "
        "VALUES {} ON CONFLICT DO NOTHING",
        *(name, 0, 0, 0, 0.0, since, 0, "{}"),
    )


def _take(writer: Writer | None, upload: Upload, most: int) -> Receipt | Refusal:
    if writer is None:
        return Refusal(429, f"the server holds its {most} open streams; raise --max-streams")
    receiver = writer.receiver
    waiting = 0 if receiver.runs else receiver.pending + receiver.doubtful
    allowance = 1 if all(map(has_rows, upload.packets)) else _DESCRIPTION_ALLOWANCE
    if waiting >= UNDESCRIBED_PACKETS * allowance:
        return Refusal(400, "too many packets lack their description; send that first")

    def conflicts() -> int:
        if not (receiver.pending or receiver.doubtful):
            return 0
        return sum(run.conflicts for run in receiver.runs)

    before = conflicts()
    try:
        stored = writer.take(upload.packets, upload.arrived)
        return Receipt(stored, max(0, conflicts() - before), writer.id)
    except ValueError as error:
        return Refusal(400, str(error))


def replay(db: Connection, name: str, log: Iterable[Logged], heard: float, since: float) -> None:
    """Make a stream from a log, placing every packet anew."""
    _add_stream(db, name, since)
    writer = Writer(db, db.rows(f"SELECT {COLUMNS} FROM streams WHERE name = ?", name)[0])
    for arrived, together in groupby(log, lambda logged: logged[0]):
        writer.take((packet for _, packet in together), arrived)
    writer.heard = heard
    writer.save()
