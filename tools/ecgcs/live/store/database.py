"""One interface to SQLite and PostgreSQL. A transaction returns only once it is durable."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

VERSION = 4
# streams  one row for each name, with its totals and its receiver's state as JSON
# parts    the state of each run, and each description, as JSON
# log      every packet in order of arrival, with its run and window; `ecg` is 1 if it holds rows
# chores   the health check's test write
_TABLES = """
CREATE TABLE streams (
    id {serial}, name TEXT UNIQUE NOT NULL, revision BIGINT NOT NULL, packets BIGINT NOT NULL,
    bytes BIGINT NOT NULL, heard {real} NOT NULL, since {real} NOT NULL, ended INTEGER NOT NULL,
    receiver TEXT NOT NULL
);
CREATE TABLE parts (
    stream BIGINT, kind TEXT, number BIGINT, state TEXT NOT NULL,
    PRIMARY KEY (stream, kind, number)
);
CREATE TABLE log (
    id {serial}, stream BIGINT NOT NULL, arrived {real}, data {blob} NOT NULL,
    run INTEGER NOT NULL, win BIGINT NOT NULL, strand BIGINT NOT NULL, ecg INTEGER NOT NULL
);
CREATE INDEX places ON log (stream, run, win, ecg);
CREATE TABLE tokens (
    id {serial}, hash TEXT UNIQUE NOT NULL, stream TEXT NOT NULL, reads INTEGER NOT NULL,
    writes INTEGER NOT NULL, label TEXT NOT NULL, made {real} NOT NULL, revoked {real}
);
CREATE TABLE audit (
    id {serial}, time {real} NOT NULL, who TEXT NOT NULL, address TEXT NOT NULL,
    action TEXT NOT NULL, stream TEXT NOT NULL
);
CREATE TABLE chores (name TEXT PRIMARY KEY, data {blob})
"""
# surveys    what the overview found in the piece of a run that starts at window `win`
# deletions  each stream that was deleted, and whether its packets have left the files
_TABLES_OF_VERSION_4 = """
CREATE TABLE surveys (
    stream BIGINT, run INTEGER, win BIGINT, made_from TEXT NOT NULL, data {blob} NOT NULL,
    PRIMARY KEY (stream, run, win)
);
CREATE TABLE deletions (stream BIGINT PRIMARY KEY, name TEXT NOT NULL, erased INTEGER NOT NULL);
INSERT INTO deletions SELECT 0, '', 0 FROM chores WHERE name = 'scrub';
DELETE FROM chores
"""

_MAX_ROWS = 500  # of one INSERT

Row = tuple[Any, ...]


class StoreError(OSError):
    """The database cannot be reached, or cannot write."""


class Connection:
    """A connection whose statements have `?` for their values, whatever the driver uses."""

    placeholder = "?"

    def __init__(self, raw: Any) -> None:
        self.raw = raw
        self.waiting: dict[str, list[Row]] = {}

    def execute(self, query: str, values: Any = ()) -> Any:
        """Hand a statement to the driver as it is."""
        return self.raw.execute(query, values)

    @contextmanager
    def taking_long(self) -> Iterator[None]:
        """Allow statements that go through all of a stream, where there is a time limit."""
        yield

    def insert(self, query: str, *values: object) -> None:
        """Queue a row for an INSERT, whose `query` has `{}` where the rows go.

        Queued rows are inserted together before the next statement. Each statement gives up the
        GIL or waits for the network, so a few large ones are far quicker than many small ones.
        """
        rows = self.waiting.setdefault(query, [])
        rows.append(values)
        if len(rows) >= _MAX_ROWS:
            self._flush()

    def _flush(self) -> None:
        while self.waiting:
            query, rows = self.waiting.popitem()
            marks = ",".join([f"({','.join([self.placeholder] * len(rows[0]))})"] * len(rows))
            self.execute(query.format(marks), [value for row in rows for value in row])

    def run(self, query: str, *values: object) -> Any:
        """Run a statement; return its cursor."""
        self._flush()
        return self.execute(query.replace("?", self.placeholder), values)

    def rows(self, query: str, *values: object) -> list[Row]:
        """Run a statement; return all its rows."""
        return list(self.run(query, *values).fetchall())


class Database:
    """A pool of connections. Any thread may use it."""

    shared = False  # whether other servers may write to it
    for_update = unless_locked = ""  # what locks the rows of a SELECT
    name: str
    _errors: tuple[type[Exception], ...]
    _types: dict[str, str]
    _begin = _begin_reading = "BEGIN"

    def __init__(self) -> None:
        self._idle: list[Connection] = []
        self._lock = threading.Lock()

    def _connect(self) -> Connection:
        raise NotImplementedError

    def version(self, db: Connection) -> int:
        """Return the store's version, 0 if it is new, and keep others from changing it."""
        raise NotImplementedError

    def set_version(self, db: Connection) -> None:
        """Mark the store as one of this version."""
        raise NotImplementedError

    def scrub(self) -> bool:
        """Clear what was deleted out of the database's files; say whether readers allowed that."""
        raise NotImplementedError

    def create_tables(self, db: Connection, version: int) -> None:
        """Make the tables that a store of an earlier version lacks, within a transaction."""
        for tables in (_TABLES, _TABLES_OF_VERSION_4)[version > 1 :]:
            for statement in tables.format(**self._types).split(";"):
                db.run(statement)

    def _take(self, first: str) -> Connection:
        """Take a connection from the pool, and run the statement `first` on it.

        What breaks or stalls one idle connection has often done so to all, so a new one is next.
        """
        while True:
            with self._lock:
                old = self._idle.pop() if self._idle else None
            db = old or self._connect()
            try:
                db.run(first)
            except self._errors:
                db.raw.close()
                if old is None or not self.shared:
                    raise
                self._close_idle()
            else:
                return db

    @contextmanager
    def transaction(self, writes: bool = True) -> Iterator[Connection]:
        """Yield a connection whose statements all happen, or none. Reads see one moment."""
        try:
            db = self._take(self._begin if writes else self._begin_reading)
            try:
                yield db
                db.run("COMMIT")
            except BaseException:
                self._abandon(db)
                raise
        except self._errors as error:
            raise StoreError(" ".join(str(error).split()[:30])) from error
        self._idle.append(db)

    def _abandon(self, db: Connection) -> None:
        """Roll back, and keep the connection if it still works."""
        db.waiting.clear()
        try:
            db.execute("ROLLBACK")
        except self._errors:
            db.raw.close()
        else:
            self._idle.append(db)

    def rows(self, query: str, *values: object) -> list[Row]:
        """Run one query in a transaction of its own; return all its rows."""
        with self.transaction(writes=False) as db:
            return db.rows(query, *values)

    @contextmanager
    def _outside_transaction(self) -> Iterator[Connection]:
        """Yield a connection of its own, for statements such as VACUUM."""
        try:
            db = self._connect()
            try:
                yield db
            finally:
                db.raw.close()
        except self._errors as error:
            raise StoreError(str(error)) from error

    def _close_idle(self) -> None:
        with self._lock:
            while self._idle:
                self._idle.pop().raw.close()

    def close(self) -> None:
        """Close every connection."""
        self._close_idle()
