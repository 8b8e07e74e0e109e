"""Decodes packets as they arrive, in fixed memory."""

import warnings
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import FloatArray
from ..packets.description import Description
from ..packets.framing import frame, is_intact
from ..packets.headers import has_rows
from ..packets.placement.cache import LARGE_CACHE, WindowCache
from ..packets.placement.index import PENDING, Entry, MemoryIndex
from ..packets.placement.receiver import Receiver
from ..packets.placement.sequences import NEAR
from ..packets.runs import Run
from ..recovery.methods import Method
from ..recovery.patient.scope import stretch_windows
from .coverage import Completeness
from .spans import Estimates
from .timeline import skipped_samples
from .windows import stretch_of, window_decoder

_REMEMBERED_WINDOWS = 128  # besides a run's first few, which show a restart
_REMEMBERED_RUNS = 256
_OPEN_RUNS = 16
_MOST_PENDING = 1 << 16  # packets
_MOST_SET_ASIDE = 8  # doubtful packets, and as many notes
_MOST_GAPS = 1024


class Block(NamedTuple):
    """Decoded ECG: millivolts of shape (samples, channels), NaN in gaps.

    `first` counts samples from the start of the run; a restarted sensor begins a new `run`.
    """

    run: int
    first: int
    mv: FloatArray


class _Memory(MemoryIndex):
    """A packet index that notes which windows got rows, and forgets the oldest."""

    def __init__(self) -> None:
        super().__init__()
        self.arrivals: list[tuple[int, int]] = []
        self.cache = WindowCache(self, LARGE_CACHE)

    def put(self, entry: Entry) -> None:
        super().put(entry)
        windows = self.runs[entry.run]
        most = _MOST_PENDING if entry.run == PENDING else _MOST_SET_ASIDE
        if entry.run >= 0 and has_rows(entry.packet):
            self.arrivals.append((entry.run, entry.window))
        elif entry.run < 0 and len(windows) > most:
            del windows[next(iter(windows))]

    def forget(self, run: int, before: int) -> None:
        """Keep a run's first windows, the latest to arrive, and all that are not yet decoded."""
        windows = self.runs.get(run, {})
        if len(windows) > NEAR + _REMEMBERED_WINDOWS:
            old = [w for w in windows if NEAR <= w < before]
            for w in old[: len(old) - _REMEMBERED_WINDOWS]:
                del windows[w]
                self.cache.forget(run, w)

    def forget_run(self, run: int) -> None:
        for window in self.runs.pop(run, ()):
            self.cache.forget(run, window)


def _framed_rows(entries: list[Entry]) -> bytes:
    return b"".join(frame(entry.packet) for entry in entries if has_rows(entry.packet))


class _RunDecoder:
    def __init__(self, run: Run, memory: _Memory, method: Method) -> None:
        self.run, self._memory = run, memory
        self._decoder = window_decoder(run.description, method)
        self.next: int | None = None  # the window to emit next
        self.gaps: list[range] = []  # windows that were emitted without all their packets
        self._estimates: dict[int, tuple[bytes, Estimates]] = {}
        d = run.description
        self._completeness = Completeness(d)  # of the window that was asked about last,
        self._counted: list[Entry] = []  # and the packets that it has been given
        self._stretch = stretch_windows(d.window, d.fs) if method.learns else 0
        self._learned = range(0), np.zeros((0, 0))  # the stretch in hand, and its ECG

    def _packets(self, window: int) -> bytes:
        return _framed_rows(self._entries(window))

    def _entries(self, window: int) -> list[Entry]:
        return self._memory.runs.get(self.run.number, {}).get(window, [])

    def _has_rows(self, window: int) -> bool:
        return any(has_rows(entry.packet) for entry in self._entries(window))

    def is_complete(self, window: int) -> bool:
        entries, counted = self._entries(window), self._counted
        # A window grows at its end, so this shows another window, or one that has lost a packet.
        if entries[len(counted) - 1 : len(counted)] != counted[-1:]:
            self._completeness, self._counted = Completeness(self.run.description), []
        if new := entries[len(self._counted) :]:
            self._counted += new
            self._completeness.add(_framed_rows(new))
        return self._completeness.is_complete

    def emit(self, everything: bool) -> list[Block]:
        """Finish each window whose successor is complete, or has been overtaken."""
        run, size = self.run, self.run.description.window
        stop = run.windows
        if not everything:
            complete = not self._has_rows(run.last) or self.is_complete(run.last)
            stop = run.last if complete else run.last - 1
            if complete and run.has_ended and run.length <= (run.last + 1) * size:
                stop += 1
            elif self._stretch:
                stop -= stop % self._stretch
        if stop <= (self.next or 0):
            return []
        window = skipped_samples(run) // size if self.next is None else self.next
        if self.next is None and window:
            self.gaps.append(range(window))
        blocks = []
        for heard in [
            *sorted(w for w in self._memory.runs.get(run.number, ()) if window <= w < stop),
            stop,
        ]:
            # What is emitted cannot be taken back, so a window that is contradicted stays a gap.
            if heard < stop and (not self._has_rows(heard) or heard in run.conflict_windows):
                continue
            if heard > window:  # a view, as an outage may be long
                shape = (min(heard * size, run.length) - window * size, len(run.description.leads))
                blocks.append(Block(run.number, window * size, np.broadcast_to(np.nan, shape)))
                self._note_gap(range(window, heard))
            if heard < stop:
                blocks.append(self.block(heard))
                if np.isnan(blocks[-1].mv).any():
                    self._note_gap(range(heard, heard + 1))
            window = max(window, min(stop, heard + 1))
        self.next = window
        self._memory.forget(run.number, window - 1 - self._stretch)
        self._learned = range(0), np.zeros((0, 0))
        return blocks

    def _note_gap(self, gap: range) -> None:
        if self.gaps and self.gaps[-1].stop == gap.start:
            gap = range(self.gaps.pop().start, gap.stop)
        self.gaps = [*self.gaps[-_MOST_GAPS:], gap]

    def block(self, window: int) -> Block:
        """Decode one window, with whatever has arrived of its neighbours."""
        size = self.run.description.window
        mv = self._from_stretch(window) if self._stretch else self._with_neighbours(window)
        return Block(self.run.number, window * size, mv[: self.run.length - window * size])

    def _from_stretch(self, window: int) -> FloatArray:
        needed, size = stretch_of(self.run, window), self.run.description.window
        if needed != self._learned[0]:
            packets = list(map(self._packets, range(needed.start - 1, needed.stop + 1)))
            self._learned = needed, self._decoder.finish(self._decoder.estimate(packets)).mv
        return self._learned[1][(window - needed.start) * size :][:size]

    def _with_neighbours(self, window: int) -> FloatArray:
        known = {}
        for w in range(window - 1, window + 2):
            packets, old = self._packets(w), self._estimates.get(w)
            known[w] = (
                old if old and old[0] == packets else (packets, self._decoder.estimate([packets]))
            )
        self._estimates = known
        return self._decoder.finish(Estimates.join([both[1] for both in known.values()])).mv


class LiveDecoder:
    """Emits each window once the next is complete.

    Packets for an emitted window are counted, and with `late` that window is emitted again.
    """

    def __init__(self, method: Method, late: bool = False) -> None:
        self._method, self._late = method, late
        self._memory = _Memory()
        self._receiver = Receiver(self._memory, self._memory.cache)
        self._open: dict[int, _RunDecoder] = {}  # the run heard last is last
        self._closed: dict[int, tuple[int | None, list[range]]] = {}
        self._dropped = 0

    @property
    def description(self) -> Description | None:
        """The current run's settings, once they have arrived."""
        if self._open:
            return next(reversed(self._open.values())).run.description
        return next(reversed(self._receiver.descriptions.values()), None)

    @property
    def skipped_packets(self) -> int:
        """The packets that are pending, doubtful, or dropped as late."""
        return self._receiver.pending + self._receiver.doubtful + self._dropped

    def push(self, packet: bytes) -> list[Block]:
        """Take one packet as the radio delivered it; a corrupt one counts as lost."""
        receiver, problem = self._receiver, self._receiver.problem
        if not is_intact(packet) or not receiver.accept(packet):
            return []
        if receiver.problem != problem:
            warnings.warn(f"a packet was skipped: {receiver.problem}", stacklevel=3)
        blocks = []
        arrivals, self._memory.arrivals = self._memory.arrivals, []
        for number in sorted(receiver.changed):
            blocks += self._turn_to(number)
            decoder = self._open[number]
            behind = [w for run, w in arrivals if run == number and w < (decoder.next or 0)]
            behind = [w for w in behind if any(w in gap for gap in decoder.gaps)]
            self._dropped += 0 if self._late else len(behind)
            if self._late:
                blocks += [decoder.block(w) for w in sorted(set(behind))]
            blocks += decoder.emit(everything=False)
        receiver.changed.clear()
        receiver.changed_keys.clear()
        return blocks

    def _turn_to(self, number: int) -> list[Block]:
        """Make a run the current one. A new one is taken to end the others, until they go on."""
        blocks = []
        decoder = self._open.pop(number, None)
        if decoder is None:
            decoder = _RunDecoder(self._receiver.runs[number], self._memory, self._method)
            decoder.next, decoder.gaps = self._closed.pop(number, (None, []))
            for other in self._open.values():
                if (other.next or 0) <= other.run.last:
                    blocks += other.emit(everything=other.is_complete(other.run.last))
        self._open[number] = decoder
        if len(self._open) > _OPEN_RUNS:
            old = self._open.pop(next(iter(self._open)))
            blocks += old.emit(everything=True)
            self._closed[old.run.number] = (old.next, old.gaps)
            if old.run.number >= _REMEMBERED_RUNS:
                self._memory.forget_run(old.run.number - _REMEMBERED_RUNS)
        return blocks

    def flush(self) -> list[Block]:
        """Emit what is held back, when no more packets will come."""
        return [block for _, run in sorted(self._open.items()) for block in run.emit(True)]
