"""Packets on disk, in one SQLite file. A write returns only once it is durable."""

import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ecgcs_decoder import WATCHED_WINDOWS, Placed, Receiver, Run, frame, parse_description
from ecgcs_encoder.stream import CONTROL

from .limits import UNDESCRIBED_PACKETS, Refusal

VERSION = 1
_UNPLACED = -1  # the run of a packet whose description has not arrived
_SCHEMA = f"""
BEGIN;
CREATE TABLE streams (
    id INTEGER PRIMARY KEY, name TEXT UNIQUE NOT NULL,
    packets INTEGER NOT NULL, bytes INTEGER NOT NULL, heard REAL NOT NULL
);
CREATE TABLE runs (
    stream INTEGER, number INTEGER, stream_id INTEGER NOT NULL, description BLOB NOT NULL,
    first INTEGER NOT NULL, last INTEGER NOT NULL, length INTEGER, cursor INTEGER NOT NULL,
    turn INTEGER NOT NULL, PRIMARY KEY (stream, number)
);
CREATE TABLE packets (
    stream INTEGER NOT NULL, run INTEGER NOT NULL, window INTEGER NOT NULL, data BLOB NOT NULL,
    UNIQUE (stream, run, window, data)
);
CREATE INDEX arrival ON packets (stream, run);
PRAGMA user_version = {VERSION};
COMMIT;
"""


class Stream(NamedTuple):
    """A snapshot of what is stored under one name; other threads may keep it."""

    id: int
    name: str
    packets: int
    bytes: int
    heard: float  # Unix time
    runs: tuple[Run, ...]


class Receipt(NamedTuple):
    """The stream after a write, and how many of the packets were new."""

    stream: Stream
    stored: int


class Store:
    """`write` belongs to one thread; any thread may read."""

    def __init__(self, folder: Path, max_streams: int) -> None:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._path = folder / "packets.sqlite"
        self._max_streams = max_streams
        self._receivers: dict[int, Receiver] = {}
        self._readers: list[sqlite3.Connection] = []
        self._readers_lock = threading.Lock()
        self._connections: list[sqlite3.Connection] = []
        try:
            self._open(folder)
        except (sqlite3.Error, ValueError) as error:
            self.close()
            if "locked" in str(error):
                raise ValueError(
                    f"another server is using {folder}; stop it, or choose another"
                ) from None
            raise ValueError(f"cannot open the store in {folder}: {error}") from None

    def _connect(self, path: Path) -> sqlite3.Connection:
        if not path.exists():  # closing a file that is in use would drop SQLite's locks on it
            path.touch(mode=0o600)
        connection = sqlite3.connect(path, timeout=1, isolation_level=None, check_same_thread=False)
        self._connections.append(connection)
        return connection

    def _open(self, folder: Path) -> None:
        # An open transaction is a lock that the system frees however the process ends.
        self._connect(folder / "lock").execute("BEGIN EXCLUSIVE")
        db = self._db = self._connect(self._path)
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version > VERSION:
            raise ValueError(f"it has version {version}, newer than {VERSION}; upgrade ecgcs")
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        db.execute("PRAGMA fullfsync = ON")  # macOS
        if version == 0:
            db.executescript(_SCHEMA)
        rows = db.execute("SELECT id, name, packets, bytes, heard FROM streams").fetchall()
        self.streams = {
            row[1]: Stream._make([*row, tuple(self._load_runs(row[0], "number"))]) for row in rows
        }

    def close(self) -> None:
        """Close every connection."""
        for connection in reversed(self._connections):
            connection.close()

    def _load_runs(self, stream: int, order: str) -> list[Run]:
        runs = []
        columns = "number, stream_id, description, first, last, length, cursor"
        for number, stream_id, data, *rest in self._db.execute(
            f"SELECT {columns} FROM runs WHERE stream = ? ORDER BY {order}", (stream,)
        ):
            description = parse_description(data)
            if description is None:
                raise ValueError("a description in it is damaged; restore it from a backup")
            runs.append(Run(number, stream_id, description, *rest))
        return runs

    def _receiver(self, stream: int) -> Receiver:
        """Return the stream's receiver, rebuilt from the disk after a restart or a failed write."""
        if stream not in self._receivers:
            receiver = Receiver()
            query = (
                "SELECT window, data FROM packets WHERE stream = ? AND run = ? AND window < ? "
                "ORDER BY rowid"
            )
            for run in self._load_runs(stream, "turn, number"):
                receiver.resume(run, self._db.execute(query, (stream, run.number, WATCHED_WINDOWS)))
            for _, packet in self._db.execute(query, (stream, _UNPLACED, 1)).fetchall():
                receiver.accept(packet)
            self._receivers[stream] = receiver
        return self._receivers[stream]

    def write(self, batch: Sequence[tuple[str, Sequence[bytes]]]) -> list[Receipt | Refusal]:
        """Store several senders' intact packets in one transaction, and answer each."""
        streams = dict(self.streams)
        results: list[Receipt | Refusal] = []
        try:
            self._db.execute("BEGIN IMMEDIATE")
            for name, packets in batch:
                results.append(self._write_one(streams, name, packets))
            self._db.execute("COMMIT")
        except sqlite3.Error as error:
            self._receivers.clear()
            if self._db.in_transaction:
                self._db.execute("ROLLBACK")
            return [
                Refusal(507, f"nothing was stored ({error}); free disk space and resend")
            ] * len(batch)
        self.streams = streams
        return results

    def _write_one(
        self, streams: dict[str, Stream], name: str, packets: Sequence[bytes]
    ) -> Receipt | Refusal:
        stream = streams.get(name)
        if stream is None:
            if len(streams) >= self._max_streams:
                return Refusal(
                    429, f"the server holds its {self._max_streams} streams; raise --max-streams"
                )
            stream = Stream(
                1 + max((other.id for other in streams.values()), default=0), name, 0, 0, 0, ()
            )
        self._db.execute("SAVEPOINT sender")
        try:
            after = self._append(stream, packets)
        except ValueError as error:
            self._db.execute("ROLLBACK TO sender")
            self._db.execute("RELEASE sender")
            self._receivers.pop(stream.id, None)
            return Refusal(400, str(error))
        self._db.execute("RELEASE sender")
        streams[name] = after
        return Receipt(after, after.packets - stream.packets)

    def _append(self, stream: Stream, packets: Sequence[bytes]) -> Stream:
        db, receiver = self._db, self._receiver(stream.id)
        touched: dict[int, Run] = {}
        count = size = 0
        for packet in packets:
            placed = receiver.accept(packet)
            for earlier in placed[:-1]:
                self._move(stream.id, earlier)
            run, window = (placed[-1].run.number, placed[-1].window) if placed else (_UNPLACED, 0)
            new = db.execute(
                "INSERT OR IGNORE INTO packets VALUES (?, ?, ?, ?)",
                (stream.id, run, window, packet),
            ).rowcount
            count, size = count + new, size + new * (1 + len(packet))
            for each in placed:
                touched.pop(each.run.number, None)  # keep them in the order last heard
                touched[each.run.number] = each.run
        if receiver.waiting:
            query = "SELECT count(*) FROM packets WHERE stream = ? AND run = ?"
            if (
                count
                and db.execute(query, (stream.id, _UNPLACED)).fetchone()[0] > UNDESCRIBED_PACKETS
            ):
                raise ValueError("too many packets lack their description; send that first")
            if len(receiver.waiting) > 2 * UNDESCRIBED_PACKETS:  # repeats, which the disk has once
                del self._receivers[stream.id]

        runs = dict(enumerate(stream.runs))
        for run_ in touched.values():
            runs[run_.number] = replace(run_, fingerprints={})
            place = (run_.first, run_.last, run_.end, run_.cursor)
            db.execute(
                "REPLACE INTO runs VALUES (?1, ?, ?, ?, ?, ?, ?, ?, (SELECT 1 + "
                "coalesce(max(turn), 0) FROM runs WHERE stream = ?1))",
                (stream.id, run_.number, run_.stream_id, run_.description.data, *place),
            )
        totals = (stream.id, stream.name, stream.packets + count, stream.bytes + size, time.time())
        db.execute("REPLACE INTO streams VALUES (?, ?, ?, ?, ?)", totals)
        return Stream(*totals, tuple(runs[number] for number in sorted(runs)))

    def _move(self, stream: int, placed: Placed) -> None:
        self._db.execute(
            "UPDATE OR REPLACE packets SET run = ?, window = ? WHERE stream = ? AND run = ? AND "
            "window = 0 AND data = ?",
            (placed.run.number, placed.window, stream, _UNPLACED, placed.packet),
        )

    @contextmanager
    def _reading(self, query: str, *values: int) -> Iterator[sqlite3.Cursor]:
        with self._readers_lock:
            reader = self._readers.pop() if self._readers else self._connect(self._path)
        try:
            with closing(reader.execute(query, values)) as rows:
                yield rows
        finally:
            self._readers.append(reader)

    def fetch(self, stream: int, run: Run, first: int, stop: int) -> list[bytes]:
        """Return the framed packets of each window from `first` up to `stop`."""
        windows = [bytearray() for _ in range(first, stop)]
        query = (
            "SELECT window, data FROM packets WHERE stream = ? AND run = ? AND window >= ? AND "
            "window < ?"
        )
        with self._reading(query, stream, run.number, first, stop) as rows:
            for window, packet in rows:
                if packet[0] < CONTROL:
                    windows[window - first] += frame(packet)
        return list(map(bytes, windows))

    def export(self, stream: Stream) -> Iterator[bytes]:
        """Yield the stream as an `.ecs` file: each run's packets in the order that they came."""
        query = (
            "SELECT rowid, data FROM packets WHERE stream = ? AND run = ? AND rowid > ? ORDER BY "
            "rowid LIMIT 2000"
        )
        for run in [*range(len(stream.runs)), _UNPLACED]:
            last = 0
            while True:
                with self._reading(query, stream.id, run, last) as cursor:
                    rows = cursor.fetchall()
                if not rows:
                    break
                last = rows[-1][0]
                yield b"".join(frame(packet) for _, packet in rows)
