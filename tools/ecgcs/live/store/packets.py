"""The store of packets: a log in order of arrival, with each packet's place beside it."""

import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ecgcs_decoder import frame, has_rows

from ..limits import UNDESCRIBED_PACKETS, Refusal
from .database import VERSION, Connection, Row, Sqlite, StoreError, connect
from .reading import StoredPackets
from .streams import COLUMNS, Stream, Writer

_PAGE = 500  # rows that one query takes by their ids
_PROBE_BYTES = 1 << 16  # of the health check's test write
# A batch that may hold the missing description is accepted up to this many times the usual limit.
_DESCRIPTION_ALLOWANCE = 4

Logged = tuple[float | None, bytes]  # a packet's time of arrival, and the packet


class Receipt(NamedTuple):
    """How many packets were new, and how many of those contradict earlier ones."""

    stored: int
    conflicts: int


class Store:
    """The packets of every stream. Any thread may read, but only one may call methods that write.

    A `serving` store locks a SQLite folder against other servers. Commands such as `ecgcs token`
    open it without `serving`, and so work beside a running server.
    """

    def __init__(self, place: str, serving: bool = True, create: bool = True) -> None:
        self.database = connect(place, create)
        self._writers: dict[str, Writer] = {}
        self._snapshots: dict[str, Stream] = {}
        self._is_alone = serving and not self.database.shared  # then the snapshots are current
        try:
            if serving and isinstance(self.database, Sqlite):
                self.database.claim()
            self._upgrade()
            self._refresh(None)
            if serving and self.database.rows("SELECT 1 FROM chores WHERE name = 'scrub'"):
                self._scrub()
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
            if version <= 1:
                self.database.create_tables(db)
            if version < VERSION:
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
        rows = self.database.rows("SELECT id FROM log WHERE stream = ?", stream.id)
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

    def write(
        self, batch: Sequence[tuple[str, Sequence[bytes], float]], max_streams: int
    ) -> list[Receipt | Refusal]:
        """Store a batch in one transaction; return a receipt or a refusal for each of its items.

        An item is a stream's name, some intact packets, and their time of arrival.
        """
        results: dict[int, Receipt | Refusal] = {}
        snapshots = {}
        try:
            with self.database.transaction() as db:
                rows = self._rows_for(db, sorted({name for name, _, _ in batch}), max_streams)
                by_name = sorted(enumerate(batch), key=lambda item: item[1][0])
                for name, items in groupby(by_name, lambda item: item[1][0]):
                    writer = self._writer(db, name, rows.get(name))
                    for i, (_, packets, arrived) in items:
                        results[i] = _take(writer, packets, arrived, max_streams)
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

    def _locked(self, db: Connection, names: list[str]) -> dict[str, Row]:
        """Lock and return these streams' rows, in order of name so that servers cannot deadlock."""
        query = f"SELECT {COLUMNS} FROM streams WHERE name IN ({', '.join('?' * len(names))})"
        rows = db.rows(f"{query} ORDER BY name{self.database.for_update}", *names) if names else []
        return {row[1]: row for row in rows}

    def _rows_for(self, db: Connection, names: list[str], most: int) -> dict[str, Row]:
        """Lock and return the rows of the streams whose cached writers may be out of date.

        Streams that do not exist yet are made, as long as fewer than `most` are open.
        """
        names = [name for name in names if not (self._is_alone and name in self._writers)]
        rows = self._locked(db, names)
        if new := [name for name in names if name not in rows]:
            room = max(0, most - db.rows("SELECT count(*) FROM streams WHERE ended = 0")[0][0])
            for name in new:
                self._writers.pop(name, None)  # another server may have deleted it
            for name in new[:room]:
                _add_stream(db, name, time.time())
            rows |= self._locked(db, new[:room])
        return rows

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
        try:
            with self.database.transaction() as db:
                db.run("DELETE FROM chores WHERE name = 'probe'")
                db.run(
                    "INSERT INTO chores VALUES ('probe', ?) ON CONFLICT DO NOTHING",
                    np.random.default_rng().bytes(_PROBE_BYTES),
                )
        except StoreError:
            return False
        return True

    def delete(self, name: str) -> None:
        """Remove a stream, and every trace of its packets."""
        with self.database.transaction() as db:
            self._remove(db, name)
            db.run("INSERT INTO chores VALUES ('scrub', NULL) ON CONFLICT DO NOTHING")
        self._snapshots.pop(name, None)
        self._scrub()

    def _remove(self, db: Connection, name: str) -> None:
        self._writers.pop(name, None)
        for (stream,) in db.rows("DELETE FROM streams WHERE name = ? RETURNING id", name):
            for table in ("log", "parts"):
                db.run(f"DELETE FROM {table} WHERE stream = ?", stream)

    def _scrub(self) -> None:
        self.database.scrub()
        with self.database.transaction() as db:
            db.run("DELETE FROM chores WHERE name = 'scrub'")

    def expire(self, name: str, before: float) -> int:
        """Remove a stream's ECG that arrived before a time; return how many packets went.

        A stream that was last heard before then goes altogether.
        """
        with self.database.transaction() as db:
            query = (
                "SELECT id, heard, since, packets FROM streams "
                f"WHERE name = ?{self.database.for_update}"
            )
            if not (rows := db.rows(query, name)):
                return 0
            stream, heard, since, count = rows[0]
            if heard < before:
                self._remove(db, name)
            else:
                query = (
                    "DELETE FROM log WHERE stream = ? AND ecg = 1 AND coalesce(arrived, ?) < ? "
                    "RETURNING length(data)"
                )
                sizes = [1 + size for (size,) in db.rows(query, stream, since, before)]
                count = len(sizes)
                db.run(
                    "UPDATE streams SET revision = revision + 1, packets = packets - ?, "
                    "bytes = bytes - ? WHERE id = ?",
                    count,
                    sum(sizes),
                    stream,
                )
                self._writers.pop(name, None)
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


def _take(
    writer: Writer | None, packets: Sequence[bytes], arrived: float, most: int
) -> Receipt | Refusal:
    if writer is None:
        return Refusal(429, f"the server holds its {most} open streams; raise --max-streams")
    receiver = writer.receiver
    waiting = 0 if receiver.runs else receiver.pending + receiver.doubtful
    allowance = 1 if all(map(has_rows, packets)) else _DESCRIPTION_ALLOWANCE
    if waiting >= UNDESCRIBED_PACKETS * allowance:
        return Refusal(400, "too many packets lack their description; send that first")

    def conflicts() -> int:
        if not (receiver.pending or receiver.doubtful):
            return 0
        return sum(run.conflicts for run in receiver.runs)

    before = conflicts()
    try:
        return Receipt(writer.take(packets, arrived), max(0, conflicts() - before))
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
