"""One interface to SQLite and PostgreSQL. A transaction returns only once it is durable."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

VERSION = 3  # it has the tables of version 2, and more fields in their JSON
# streams  one row for each name, with its totals and its receiver's state as JSON
# parts    the state of each run, and each description, as JSON
# log      every packet in order of arrival, with its run and window; `ecg` is 1 if it holds rows
# chores   a scrub that is still owed after a deletion, and the health check's test write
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

_MAX_ROWS = 500  # of one INSERT
_PRAGMAS = (
    "journal_mode = WAL",
    "synchronous = FULL",
    "fullfsync = ON",  # for macOS
    "secure_delete = ON",
)

Row = tuple[Any, ...]


class StoreError(OSError):
    """The database cannot be reached, or cannot write."""


class Connection:
    """A connection whose statements have `?` for their values, whatever the driver uses."""

    def __init__(self, raw: Any, placeholder: str) -> None:
        self.raw, self._placeholder = raw, placeholder
        self.waiting: dict[str, list[Row]] = {}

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
            marks = ",".join([f"({','.join([self._placeholder] * len(rows[0]))})"] * len(rows))
            self.raw.execute(query.format(marks), [value for row in rows for value in row])

    def run(self, query: str, *values: object) -> Any:
        """Run a statement; return its cursor."""
        self._flush()
        return self.raw.execute(query.replace("?", self._placeholder), values)

    def rows(self, query: str, *values: object) -> list[Row]:
        """Run a statement; return all its rows."""
        return list(self.run(query, *values).fetchall())


class Database:
    """A pool of connections. Any thread may use it."""

    shared = False  # whether other servers may write to it
    for_update = ""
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

    def scrub(self) -> None:
        """Clear what was deleted out of the database's files, as far as it lets us."""
        raise NotImplementedError

    def create_tables(self, db: Connection) -> None:
        """Make this version's tables, within a transaction."""
        for statement in _TABLES.format(**self._types).split(";"):
            db.run(statement)

    def _take(self, first: str) -> Connection:
        """Take a connection from the pool, and run the statement `first` on it.

        A restart of the database breaks the idle connections, so a failure tries the next one.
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
            db.raw.rollback()
        except self._errors:
            db.raw.close()
        else:
            self._idle.append(db)

    def rows(self, query: str, *values: object) -> list[Row]:
        """Run one query in a transaction of its own; return all its rows."""
        with self.transaction(writes=False) as db:
            return db.rows(query, *values)

    def _maintain(self, statements: Sequence[str]) -> None:
        """Run statements, such as VACUUM, that are not allowed inside a transaction."""
        try:
            db = self._take("SELECT 1")
            try:
                for statement in statements:
                    answer = db.run(statement)
                    # A checkpoint answers with a row that starts with 1 if it was blocked.
                    if answer.description and answer.fetchone()[0] == 1:
                        raise StoreError("a reader is keeping the database busy")
            finally:
                db.raw.close()
        except self._errors as error:
            raise StoreError(str(error)) from error

    def close(self) -> None:
        """Close every connection."""
        while self._idle:
            self._idle.pop().raw.close()


class Sqlite(Database):
    """One file in a folder, for one server at a time."""

    _errors = (sqlite3.Error,)
    _types = {"serial": "INTEGER PRIMARY KEY AUTOINCREMENT", "real": "REAL", "blob": "BLOB"}
    _begin = "BEGIN IMMEDIATE"

    def __init__(self, folder: Path, create: bool) -> None:
        super().__init__()
        self.name = str(folder)
        self._path = folder / "packets.sqlite"
        self._claim: sqlite3.Connection | None = None
        if not create and not self._path.is_file():
            raise ValueError(f"there is no store in {folder}; check the path")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)

    @staticmethod
    def _open(path: Path, timeout: float) -> sqlite3.Connection:
        if not path.exists():  # closing a file that is in use would drop SQLite's locks on it
            path.touch(mode=0o600)
        # Few statements are cached: those of many rows are large, and seldom the same twice.
        return sqlite3.connect(
            path, timeout, isolation_level=None, check_same_thread=False, cached_statements=16
        )

    def _connect(self) -> Connection:
        raw = self._open(self._path, 30)
        try:
            for pragma in _PRAGMAS:
                raw.execute(f"PRAGMA {pragma}")
        except sqlite3.Error:
            raw.close()
            raise
        return Connection(raw, "?")

    def claim(self) -> None:
        """Keep other servers out. An open transaction is a lock that ends with the process."""
        if self._claim is None:
            self._claim = self._open(self._path.with_name("lock"), 1)
            try:
                self._claim.execute("BEGIN EXCLUSIVE")
            except sqlite3.Error:
                raise ValueError(
                    f"another server is using {self.name}; stop it, or choose another"
                ) from None

    def version(self, db: Connection) -> int:
        """See `Database`."""
        return int(db.rows("PRAGMA user_version")[0][0])

    def set_version(self, db: Connection) -> None:
        """See `Database`."""
        db.run(f"PRAGMA user_version = {VERSION}")

    def scrub(self) -> None:
        """Rewrite the file, as rows that once moved between pages leave copies behind."""
        self._maintain(("VACUUM", "PRAGMA wal_checkpoint(TRUNCATE)"))

    def close(self) -> None:
        """See `Database`."""
        super().close()
        if self._claim is not None:
            self._claim.close()


class Postgres(Database):
    """One database for any number of servers. They take turns on a stream by locking its row."""

    shared = True
    for_update = " FOR UPDATE"
    _types = {"serial": "BIGSERIAL PRIMARY KEY", "real": "DOUBLE PRECISION", "blob": "BYTEA"}
    _begin_reading = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"

    def __init__(self, url: str) -> None:
        super().__init__()
        try:
            import psycopg
        except ImportError:
            raise ValueError(
                "PostgreSQL needs psycopg; run pip install '.[postgres]' in the ecgcs checkout"
            ) from None
        self.name = "PostgreSQL"
        self._url = url
        self._errors = (psycopg.Error,)
        with suppress(psycopg.Error):
            psycopg.conninfo.conninfo_to_dict(url)
            return
        # The error would quote the address, and with it the password.
        raise ValueError("that is no database's address; write it like postgresql://user@host/name")

    def _connect(self) -> Connection:
        import psycopg

        raw = psycopg.connect(self._url, autocommit=True, connect_timeout=5, prepare_threshold=None)
        # A server that hangs must not keep its streams locked, nor an acknowledgement be lost.
        raw.execute("SET idle_in_transaction_session_timeout = '60s'")
        if raw.execute("SHOW synchronous_commit").fetchone() == ("off",):
            raw.execute("SET synchronous_commit = on")
        return Connection(raw, "%s")

    def version(self, db: Connection) -> int:
        """See `Database`."""
        db.run("SELECT pg_advisory_xact_lock(?)", int.from_bytes(b"ecgcs"))
        if not db.rows(
            "SELECT 1 FROM pg_tables WHERE tablename = 'ecgcs_version' "
            "AND schemaname = current_schema()"
        ):
            return 0
        return int(db.rows("SELECT version FROM ecgcs_version")[0][0])

    def set_version(self, db: Connection) -> None:
        """See `Database`."""
        db.run("DROP TABLE IF EXISTS ecgcs_version")
        db.run(f"CREATE TABLE ecgcs_version AS SELECT {VERSION} AS version")

    def scrub(self) -> None:
        """Free the rows' room for reuse. docs/server.md says what else to do."""
        self._maintain(("VACUUM log",))


def connect(place: str, create: bool = True) -> Database:
    """Return the database at a PostgreSQL address, or in a folder."""
    if place.startswith(("postgresql://", "postgres://")):
        return Postgres(place)
    if "://" in place:
        raise ValueError("a store is a folder or a postgresql:// address; give one of those")
    return Sqlite(Path(place), create)
