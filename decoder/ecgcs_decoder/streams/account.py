"""The one account of a run: which samples of which lead exist, their bound, and their time.

`decode`, `info`, the routes and the viewer all present this, and work none of it out themselves.
"""

import math
import time
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Protocol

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

    def tally(self, seconds: float = math.inf) -> Tally:
        """Return the gaps and bounds of the whole run, or of as much as `seconds` allow to read."""
        nothing = Tally.empty(len(self.run.description.leads))
        return Tally.join([nothing, *self._tallies(seconds)])

    def max_error_uv(self, tally: Tally) -> float | None:
        """Return the bound that holds for the whole run; None if its matrix has none."""
        stated = self.run.description.max_error_uv
        return None if stated is None else float(np.fmax(stated, tally.max_error_uv))

    @property
    def _piece_windows(self) -> int:
        d = self.run.description
        return max(1, _PIECE_SAMPLES // (d.window * len(d.leads)))

    def _tallies(self, seconds: float) -> Iterator[Tally]:
        run, size, done = self.run, self._piece_windows, 0
        fingerprints = self.packets.fingerprints(run, size)
        deadline = time.monotonic() + seconds
        for piece in sorted(p for p in fingerprints if p * size < run.windows):
            first, stop = piece * size, min(run.windows, (piece + 1) * size)
            if first > done:
                yield self._tally_without_rows(done, first)
            made_from = (
                fingerprints[piece],
                min(run.length, stop * run.description.window),
                self._unmeasured_in(first, stop).tobytes(),
            )
            known = self._cache.get((run.number, piece))
            if known is None or known[0] != made_from:
                if time.monotonic() > deadline:
                    return
                known = self._cache[run.number, piece] = made_from, self._tally_of(first, stop)
            yield known[1]
            done = stop
        if run.windows > done:
            yield self._tally_without_rows(done, run.windows)

    def _tally_of(self, first: int, stop: int) -> Tally:
        d = self.run.description
        states, bounds = self.read(first, stop)
        edges = first * d.window + np.arange(len(states) + 1)
        return Tally.of(edges, states, d.window).with_bounds(bounds, d.max_error_uv)

    def _tally_without_rows(self, first: int, stop: int) -> Tally:
        """Count windows that have no packets, in a time that does not grow with their number."""
        d, unmeasured = self.run.description, self._unmeasured_in(first, stop)
        edges = np.unique(np.r_[first, stop, unmeasured[:, :2].ravel()])
        states = np.full((len(edges) - 1, len(d.leads)), NOT_RECEIVED, np.uint8)
        for begins, ends, lead in unmeasured:
            states[slice(*np.searchsorted(edges, [begins, ends])), lead] = NOT_MEASURED
        return Tally.of(np.minimum(edges * d.window, self.run.length), states, d.window)
