"""The store in SQLite."""

import sqlite3
from pathlib import Path

from .database import VERSION, Connection, Database

_LEAST_VERSION = "3.32"  # earlier ones allow a statement too few values
_PRAGMAS = (
    "journal_mode = WAL",
    "synchronous = FULL",
    "fullfsync = ON",  # for macOS
    "secure_delete = ON",
)
_BUSY_S = 30  # how long a writer waits for another
_CHECKPOINT_WAIT_MS = 300  # for readers; all writers wait with it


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
        if sqlite3.sqlite_version_info < tuple(map(int, _LEAST_VERSION.split("."))):
            raise ValueError(
                f"this Python has SQLite {sqlite3.sqlite_version}, and a store needs "
                f"{_LEAST_VERSION}; upgrade it, or use a postgresql:// address"
            )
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
        raw = self._open(self._path, _BUSY_S)
        try:
            for pragma in _PRAGMAS:
                raw.execute(f"PRAGMA {pragma}")
        except sqlite3.Error:
            raw.close()
            raise
        return Connection(raw)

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

    def scrub(self) -> bool:
        """Rewrite the file, as rows that once moved between pages leave copies behind."""
        with self._outside_transaction() as db:

            def checkpoint() -> bool:
                db.run(f"PRAGMA busy_timeout = {_CHECKPOINT_WAIT_MS}")
                is_blocked = db.rows("PRAGMA wal_checkpoint(TRUNCATE)")[0][0]
                db.run(f"PRAGMA busy_timeout = {1000 * _BUSY_S}")
                return not is_blocked

            # A reader, such as a backup, keeps the old pages. Then a rewrite would be in vain.
            if not checkpoint():
                return False
            db.run("VACUUM")
            return checkpoint()

    def close(self) -> None:
        """See `Database`."""
        super().close()
        if self._claim is not None:
            self._claim.close()
