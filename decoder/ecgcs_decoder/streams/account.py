"""The one account of a run: which samples of which lead exist, their bound, and their time.

`decode`, `info`, the routes and the viewer all present this, and work none of it out themselves.
"""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ecgcs_encoder import stream

from ..kernels.arrays import FloatArray, IntArray
from ..packets.groups import NOT_MEASURED, NOT_RECEIVED
from ..packets.headers import body_of
from ..packets.runs import MAX_STATEMENTS, Run, Unmeasured, parse_unmeasured
from .clock import Clock, Point
from .coverage import States, by_sample, read_windows, sample_states, window_bounds
from .dating import estimated_clock, stated_clock
from .tally import Tally

_PIECE_SAMPLES = 1 << 18  # of all leads; a run is read, and remembered, in such pieces

# The tally of each run's pieces, with what it was made from. A server keeps it between requests.
TallyCache = dict[tuple[int, int], tuple[Hashable, Tally]]


class Piece(NamedTuple):
    """The windows of a run from `first` up to `stop`."""

    first: int
    stop: int
    made_from: Hashable  # changes whenever they do; None if they have no rows at all


class PacketSource(Protocol):
    """A stream's placed packets: in a file, or in the server's store."""

    def fetch(self, run: Run, first: int, stop: int) -> list[bytes]:
        """Return the framed rows of each window from `first` up to `stop`."""

    def heard(self, run: Run, first: int, stop: int) -> IntArray:
        """Return those of these windows of which any rows arrived, in order."""

    def fingerprints(self, run: Run, size: int) -> Mapping[int, Hashable]:
        """Return, for each `window // size` that has rows, a value that changes when they do."""

    def statements(self, run: Run) -> Iterable[tuple[int, bytes]]:
        """Return every statement of a run, with its window."""


class Account:
    """What can be said of one run. Samples and windows count from its start."""

    def __init__(
        self,
        run: Run,
        packets: PacketSource,
        arrivals: Sequence[Point] = (),
        cache: TallyCache | None = None,
    ) -> None:
        self.run = run
        self.packets = packets
        self.arrivals = arrivals
        self._cache = {} if cache is None else cache
        self._pieces: dict[int, list[Piece]] = {}

    # ---- Time ----

    @cached_property
    def stated_clock(self) -> Clock | None:
        """The times that the sensor's own statements give."""
        return stated_clock(self.run, self._longest_outage)

    @cached_property
    def clock(self) -> Clock | None:
        """The stated times or, failing that, an estimate from when the packets arrived."""
        return self.stated_clock or estimated_clock(self.run, self.arrivals)

    def _longest_outage(self, first: int, stop: int) -> range:
        """Return the longest stretch of these windows of which nothing at all is known."""
        stop = min(stop, self.run.windows)
        heard = self.packets.heard(self.run, first, stop)
        unmeasured = self._unmeasured_in(first, stop)
        firsts = np.r_[heard, unmeasured[:, 0], stop]
        stops = np.r_[heard + 1, unmeasured[:, 1], stop]
        order = np.argsort(firsts, kind="stable")
        known_until = np.maximum.accumulate(np.r_[first, stops[order][:-1]])
        longest = np.argmax(firsts[order] - known_until)
        return range(known_until[longest], firsts[order][longest])

    # ---- Windows that the sensor did not measure ----

    def _unmeasured_statements(self) -> Iterable[Unmeasured]:
        run = self.run
        if len(run.silences) < MAX_STATEMENTS:
            return run.silences
        bodies = ((w, body_of(p, run.description)) for w, p in self.packets.statements(run))
        return filter(None, (parse_unmeasured(window, body) for window, body in bodies))

    @cached_property
    def _unmeasured(self) -> IntArray:
        """Rows of (first window, stop, lead)."""
        run, latest = self.run, dict[tuple[int, int], tuple[int, bool]]()
        for said in self._unmeasured_statements():
            for lead in range(said.first_lead, min(said.stop_lead, len(run.description.leads))):
                old = latest.get((said.first, lead), (0, False))
                latest[said.first, lead] = max(old, (said.stop, said.ended))
        rows = []
        for (first, lead), (stop, ended) in latest.items():
            # A lead that is still off is taken to stay off until its next statement is due.
            due = stop - stop % stream.LEADS_OFF_PERIOD + stream.LEADS_OFF_PERIOD
            stays_off = not ended and not run.has_ended and run.last < due
            rows.append((first, due if stays_off else stop, lead))
        return np.array(rows, np.int64).reshape(-1, 3)

    def _unmeasured_in(self, first: int, stop: int) -> IntArray:
        rows = self._unmeasured
        rows = rows[(rows[:, 0] < stop) & (rows[:, 1] > first)]
        rows[:, :2] = rows[:, :2].clip(first, stop)
        return rows

    def excuse(self, states: States, first: int) -> None:
        """Stop blaming the link where the sensor said that it measured nothing.

        `states` has the shape (sample, channel), from the start of window `first` on.
        """
        size = self.run.description.window
        for begins, ends, lead in self._unmeasured_in(first, first + math.ceil(len(states) / size)):
            part = states[(begins - first) * size : (ends - first) * size, lead]
            part[part == NOT_RECEIVED] = NOT_MEASURED

    # ---- Gaps and bounds ----

    def read(self, first: int, stop: int) -> tuple[States, FloatArray]:
        """Return the states of some windows' samples, and each window's bound in µV.

        Both have a column for each lead.
        """
        d = self.run.description
        contents = read_windows(d, self.packets.fetch(self.run, first, stop))
        by_window = sample_states(d, contents)
        states = by_sample(by_window)[: self.run.length - first * d.window]
        self.excuse(states, first)
        return states, window_bounds(d, contents, by_window)

    def recent_loss(self, seconds: float, since: int = 0) -> float | None:
        """Return the share of the latest samples that the link lost, from window `since` on."""
        run, d = self.run, self.run.description
        count = min(math.ceil(seconds * d.fs / d.window), self._piece_windows)
        first = min(max(since, run.windows - max(2, count)), run.windows)
        is_lost = self.read(first, run.windows)[0] == NOT_RECEIVED
        if not run.has_ended and is_lost[-d.window :].any():  # the rest may be on its way
            is_lost = is_lost[: -d.window]
        return float(is_lost.mean()) if is_lost.size else None

    def pieces(self, size: int) -> list[Piece]:
        """Cut the run at each `size` windows. Neighbours that have no rows stay one piece."""
        if size not in self._pieces:
            run, pieces, done = self.run, [], 0
            for number, fingerprint in sorted(self.packets.fingerprints(run, size).items()):
                first, stop = number * size, min(run.windows, (number + 1) * size)
                if first < stop:
                    end = min(run.length, stop * run.description.window)
                    made_from = (fingerprint, end, self._unmeasured_in(first, stop).tobytes())
                    pieces += [Piece(done, first, None), Piece(first, stop, made_from)]
                    done = stop
            pieces.append(Piece(done, run.windows, None))
            self._pieces[size] = [piece for piece in pieces if piece.first < piece.stop]
        return self._pieces[size]

    def states_without_rows(self, piece: Piece) -> tuple[IntArray, States]:
        """Return the samples at which states change, and those states, for a piece without rows.

        The time that this takes does not grow with its length.
        """
        d, unmeasured = self.run.description, self._unmeasured_in(piece.first, piece.stop)
        edges = np.unique(np.r_[piece.first, piece.stop, unmeasured[:, :2].ravel()])
        states = np.full((len(edges) - 1, len(d.leads)), NOT_RECEIVED, np.uint8)
        for begins, ends, lead in unmeasured:
            states[slice(*np.searchsorted(edges, [begins, ends])), lead] = NOT_MEASURED
        return np.minimum(edges * d.window, self.run.length), states

    def tally(self) -> Tally:
        """Return the gaps and bounds of the whole run."""
        nothing = Tally.empty(len(self.run.description.leads))
        return Tally.join([nothing, *map(self._tally_of, self.pieces(self._piece_windows))])

    def max_error_uv(self, largest: float) -> float | None:
        """Return the bound of the whole run, given its windows' largest; None if it has none."""
        stated = self.run.description.max_error_uv
        return None if stated is None else float(np.fmax(stated, largest))

    @property
    def _piece_windows(self) -> int:
        d = self.run.description
        return max(1, _PIECE_SAMPLES // (d.window * len(d.leads)))

    def _tally_of(self, piece: Piece) -> Tally:
        if piece.made_from is None:
            return Tally.of(*self.states_without_rows(piece))
        d, key = self.run.description, (self.run.number, piece.first)
        known = self._cache.get(key)
        if known is None or known[0] != piece.made_from:
            states, bounds = self.read(piece.first, piece.stop)
            edges = piece.first * d.window + np.arange(len(states) + 1)
            tally = Tally.of(edges, states).with_bounds(bounds, d.max_error_uv)
            known = self._cache[key] = piece.made_from, tally
        return known[1]
