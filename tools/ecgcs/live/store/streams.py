"""One stream's receiver, with the log as its packet index, and its state in the database."""

import json
from collections.abc import Iterable
from copy import copy
from typing import NamedTuple

from ecgcs_decoder import (
    Entry,
    Point,
    Receiver,
    Run,
    dump_description,
    dump_receiver,
    dump_run,
    has_rows,
    load_receiver,
    load_run,
    stated_clock,
)

from .arrivals import Arrivals
from .database import Connection, Row

COLUMNS = "id, name, revision, packets, bytes, heard, receiver"
_UPDATE = (  # the row is always there; this form takes many at once
    f"INSERT INTO streams ({COLUMNS}, ended, since) VALUES {{}} ON CONFLICT (id) DO UPDATE SET "
    + ", ".join(f"{name} = excluded.{name}" for name in (*COLUMNS.split(", ")[2:], "ended"))
)
_COUNTER_SESSIONS = 4096
_LIVE_SECONDS = 120


class Stream(NamedTuple):
    """A snapshot of what is stored under one name; other threads may keep it."""

    id: int
    name: str
    revision: int
    packets: int
    bytes: int
    heard: float  # Unix time
    unplaced: int
    runs: tuple[Run, ...]
    arrivals: dict[int, tuple[Point, ...]]
    current: Run | None  # the run to show as live
    newest: Point | None  # the end of its newest window, and when that arrived


def _is_later(run: Run, other: Run) -> bool | None:
    """Say whether a run began after another, if their clocks or boot counts tell."""
    a, b = stated_clock(run), stated_clock(other)
    if a and b and a.has_zone == b.has_zone and a.time_of(0) != b.time_of(0):
        return a.time_of(0) > b.time_of(0)
    if run.session != other.session and max(run.session, other.session) < _COUNTER_SESSIONS:
        return run.session > other.session
    return None


class Writer:
    """`db` must be set to the open transaction before each use."""

    db: Connection

    def __init__(self, db: Connection, row: Row) -> None:
        self.db = db
        self.id, self.name, self.revision, self.packets, self.bytes, self.heard, text = row
        self._arrived: float | None = None
        self._at_frontier: set[int] = set()
        self._arrivals: dict[int, Arrivals] = {}
        runs, descriptions = [], {}
        query = "SELECT kind, number, state FROM parts WHERE stream = ? ORDER BY number"
        for kind, number, state in db.rows(query, self.id) if self.revision else ():
            data = json.loads(state)
            if kind == "run":
                runs.append(load_run(data["run"]))
                self._arrivals[number] = Arrivals(**data["arrivals"])
            else:
                descriptions[number] = data
        state = json.loads(text)
        self._current: int | None = state.get("live")
        self.receiver = load_receiver(self, state, runs, descriptions) if state else Receiver(self)
        self.snapshot = self._snapshot({}, {}, range(len(runs)))

    # ---- The receiver's packet index ----

    def add(self, packet: bytes, run: int, window: int, sequence: int) -> None:
        """Append a packet to the log."""
        self.db.insert(
            "INSERT INTO log (stream, arrived, data, run, win, strand, ecg) VALUES {}",
            *(self.id, self._arrived, packet, run, window, sequence, int(has_rows(packet))),
        )
        self.packets, self.bytes = self.packets + 1, self.bytes + 1 + len(packet)
        if run >= 0 and window >= self.receiver.runs[run].last:
            self._at_frontier.add(run)

    def at(self, run: int, window: int) -> list[bytes]:
        """Return the packets of one window."""
        query = "SELECT data FROM log WHERE stream = ? AND run = ? AND win = ?"
        return [bytes(data) for (data,) in self.db.rows(query, self.id, run, window)]

    def of_sequence(self, run: int, sequence: int, first: int, stop: int) -> list[Entry]:
        """Return a sequence's packets within some windows, in order of arrival."""
        query = (
            "SELECT id, data, win FROM log WHERE stream = ? AND run = ? AND win >= ? AND win < ? "
            "AND strand = ?"
        )
        rows = self.db.rows(query, self.id, run, first, stop, sequence)
        return sorted(Entry(token, bytes(data), run, win, sequence) for token, data, win in rows)

    def move(self, entry: Entry, run: int, window: int, sequence: int) -> None:
        """File a packet elsewhere. Its place in the log stays."""
        query = "UPDATE log SET run = ?, win = ?, strand = ? WHERE id = ?"
        self.db.run(query, run, window, sequence, entry.token)

    # ---- Writing ----

    def take(self, packets: Iterable[bytes], arrived: float | None) -> int:
        """Log and place packets that arrived together; return how many were new."""
        self._arrived, self._at_frontier = arrived, set()
        new = sum(map(self.receiver.accept, packets))
        for number in sorted(self._at_frontier):
            self._choose_current(self.receiver.runs[number], arrived)
            if arrived is not None:
                self._arrivals.setdefault(number, Arrivals()).note(
                    self.receiver.runs[number], arrived
                )
        if self._at_frontier:
            self._prefer_latest_boot()
        self.heard = max(self.heard, arrived or 0)
        return new

    def _choose_current(self, run: Run, now: float | None) -> None:
        """A run that goes on is the live one, unless it is plainly an earlier one's upload."""
        if self._current not in (None, run.number):
            other = self.receiver.runs[self._current or 0]
            newest = self._arrivals.get(other.number, Arrivals()).newest
            is_live = not other.has_ended and newest and now and now - newest[1] < _LIVE_SECONDS
            later = _is_later(run, other)
            # A counter or a clock may have been reset, so a run that is live wins over a dead one.
            if (later is False and (is_live or run.has_ended)) or (
                later is None and is_live and run.has_ended
            ):
                return
        self._current = run.number

    def _prefer_latest_boot(self) -> None:
        """Of the runs of one log, all but the latest are back-fill."""
        runs = self.receiver.runs
        boots = [(r.boot, r.number) for r in runs if r.shares_log_with(runs[self._current or 0])]
        self._current = max(boots)[1] if boots else self._current

    def save(self) -> Stream:
        """Write what changed; return the stream as it will be once the transaction is through."""
        receiver = self.receiver
        self.revision += 1
        parts: list[tuple[str, int, object]] = [
            ("key", key, dump_description(receiver.descriptions[key]))
            for key in receiver.changed_keys
        ]
        for number in receiver.changed:
            arrivals = vars(self._arrivals.setdefault(number, Arrivals()))
            parts.append(
                ("run", number, {"run": dump_run(receiver.runs[number]), "arrivals": arrivals})
            )
        for kind, number, state in parts:
            self.db.insert(
                "INSERT INTO parts VALUES {} ON CONFLICT (stream, kind, number) "
                "DO UPDATE SET state = excluded.state",
                *(self.id, kind, number, json.dumps(state)),
            )
        old = self.snapshot
        new = self.snapshot = self._snapshot(
            dict(enumerate(old.runs)), old.arrivals, receiver.changed
        )
        self.db.insert(
            _UPDATE,
            *(self.id, self.name, self.revision, self.packets, self.bytes, self.heard),
            json.dumps(dump_receiver(receiver) | {"live": self._current}),
            int(new.current is not None and new.current.has_ended),
            0.0,
        )
        receiver.changed.clear()
        receiver.changed_keys.clear()
        return new

    def _snapshot(
        self, runs: dict[int, Run], arrivals: dict[int, tuple[Point, ...]], changed: Iterable[int]
    ) -> Stream:
        arrivals = dict(arrivals)
        for number in sorted(changed):
            runs[number] = copy(self.receiver.runs[number])
            arrivals[number] = self._arrivals[number].points(runs[number])
        current = runs.get(len(runs) - 1 if self._current is None else self._current)
        newest = self._arrivals[current.number].newest if current else None
        totals = (self.id, self.name, self.revision, self.packets, self.bytes, self.heard)
        unplaced = self.receiver.pending + self.receiver.doubtful
        return Stream(*totals, unplaced, tuple(runs.values()), arrivals, current, newest)
