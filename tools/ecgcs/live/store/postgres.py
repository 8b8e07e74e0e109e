"""The store in PostgreSQL."""

import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from .database import VERSION, Connection, Database

_CONNECT_S = 5
_BEGIN_S = 2  # an idle connection that takes longer to begin is given up for a new one
_STATEMENT_S = 10  # of a server; a command such as `store copy` takes its time
_LONG_STATEMENT_S = 3600
_WATCH_S = 0.25


class _Watchdog:
    """Cuts the connections whose statements take too long.

    The database's own time limit is no help where the database, or the way to it, is what hangs.
    """

    def __init__(self) -> None:
        self._deadlines: dict[Any, float] = {}  # by psycopg's connection
        self._lock = threading.Lock()
        self.stopped = threading.Event()
        threading.Thread(target=self._watch, name="watchdog", daemon=True).start()

    @contextmanager
    def watching(self, raw: Any, seconds: float) -> Iterator[None]:
        """Make what waits for this connection fail after so many seconds."""
        self._deadlines[raw] = time.monotonic() + seconds
        try:
            yield
        finally:
            with self._lock:
                del self._deadlines[raw]

    def _watch(self) -> None:
        import psycopg

        while not self.stopped.wait(_WATCH_S):
            with self._lock:
                for raw, deadline in self._deadlines.copy().items():
                    if time.monotonic() > deadline:
                        with (
                            suppress(OSError, psycopg.Error),
                            socket.fromfd(raw.fileno(), socket.AF_INET, socket.SOCK_STREAM) as twin,
                        ):
                            twin.shutdown(socket.SHUT_RDWR)


class _TimedConnection(Connection):
    """A connection on which no statement waits for ever."""

    placeholder = "%s"

    def __init__(self, raw: Any, watchdog: _Watchdog, seconds: float) -> None:
        super().__init__(raw)
        self._watchdog, self._usual_s = watchdog, seconds
        self._seconds = seconds

    def execute(self, query: str, values: Any = ()) -> Any:
        # A second longer than the database's own limit, whose error says more.
        seconds = _BEGIN_S if query.startswith("BEGIN") else self._seconds + 1
        with self._watchdog.watching(self.raw, seconds):
            return super().execute(query, values)

    @contextmanager
    def taking_long(self) -> Iterator[None]:
        self.run(f"SET statement_timeout = '{_LONG_STATEMENT_S}s'")
        self._seconds = _LONG_STATEMENT_S
        try:
            yield
        finally:
            self._seconds = self._usual_s
        self.run(f"SET statement_timeout = '{self._usual_s}s'")


class Postgres(Database):
    """One database for any number of servers. They take turns on a stream by locking its row."""

    shared = True
    for_update = " FOR UPDATE"
    unless_locked = " FOR UPDATE SKIP LOCKED"
    _types = {"serial": "BIGSERIAL PRIMARY KEY", "real": "DOUBLE PRECISION", "blob": "BYTEA"}
    _begin_reading = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"

    def __init__(self, url: str, serving: bool) -> None:
        super().__init__()
        try:
            import psycopg
        except ImportError:
            raise ValueError(
                "PostgreSQL needs psycopg; run pip install '.[postgres]' in the ecgcs checkout"
            ) from None
        try:
            psycopg.conninfo.conninfo_to_dict(url)
        except psycopg.Error:  # it would quote the address, and with it the password
            raise ValueError(
                "that is no database's address; write it like postgresql://user@host/name"
            ) from None
        self.name = "PostgreSQL"
        self._url = url
        self._errors = (psycopg.Error,)
        self._seconds = _STATEMENT_S if serving else _LONG_STATEMENT_S
        self._watchdog = _Watchdog()

    def _connect(self) -> Connection:
        import psycopg

        raw = psycopg.connect(
            self._url,
            autocommit=True,
            connect_timeout=_CONNECT_S,
            prepare_threshold=None,
            client_encoding="UTF8",  # or a database in SQL_ASCII would give text back as bytes
        )
        db = _TimedConnection(raw, self._watchdog, self._seconds)
        try:
            # A server that hangs must not keep its streams locked, nor an acknowledgement be lost.
            for limit in ("statement_timeout", "idle_in_transaction_session_timeout"):
                db.run(f"SET {limit} = '{self._seconds}s'")
            if db.rows("SHOW synchronous_commit") == [("off",)]:
                db.run("SET synchronous_commit = on")
        except psycopg.Error:
            raw.close()
            raise
        return db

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

    def scrub(self) -> bool:
        """Free the rows' room for reuse. docs/server.md says what else to do."""
        with self._outside_transaction() as db, db.taking_long():
            db.run("VACUUM log, surveys")
        return True

    def close(self) -> None:
        """See `Database`."""
        super().close()
        self._watchdog.stopped.set()
