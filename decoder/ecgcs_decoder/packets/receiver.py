"""The one rule that places packets, for files, the live decoder and the server.

It depends on the packets and their order alone, so a log of them rebuilds every place. A repeat
changes nothing. A packet that continues a strand takes its place from that strand. Any other is
held, unless format 2 names its place in full, until a control packet vouches for it. A packet
never displaces another: one that contradicts its run is held too, and turns out to be a restart
or stays in doubt. docs/format.md gives the rule in full.
"""

from typing import NamedTuple
from zlib import crc32

from ecgcs_encoder import stream

from . import headers
from .description import Description
from .fragments import Fragments
from .headers import CONTROL_1, FRAGMENT_2, ROWS_1, ROWS_2, STATEMENT_2
from .ledger import DOUBT, HELD, NOTES, Entry, Ledger
from .runs import Run
from .strands import NEAR, TAGS, WRAP, Strand

MAX_RUNS = 100_000
_LIFE = 32  # runs after which a tag of format 1 may have passed to another
_MOST_STRANDS = 2048
_MOST_PLACED = 6  # strands on one line

Packet = bytes | Entry  # one that has just arrived, or one that was held


class _Echo(NamedTuple):
    """The last packet, if it was a repeat: a resend or a restart may go on from there."""

    packet: bytes
    line: int
    run: int
    window: int


def _bytes(packet: Packet) -> bytes:
    return packet if isinstance(packet, bytes) else packet.packet


def _line(key: int, salt: bytes) -> int:
    return TAGS + (key << 16 | int.from_bytes(salt))


def line_of(run: Run) -> int:
    """Return what a run's packets call it."""
    return run.stream_id if run.description.version > 1 else run.stream_id % TAGS


class Receiver:
    """Files each packet in `ledger`, and keeps the runs."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.runs: list[Run] = []
        self.changed: set[int] = set()  # runs, for the caller to clear
        self.changed_keys: set[int] = set()  # likewise
        self.descriptions: dict[int, Description | None] = {}  # by key; None if two share it
        self.lines: dict[int, list[Strand]] = {}  # the most recent last; -1 - key for a lone key
        self.fragments = Fragments()
        self.held = self.doubted = self.strands = 0  # two counts of packets, and the last id
        self.current = -1  # the run that went on last
        self.problem: str | None = None  # why a packet could not be read
        self._runs_of: dict[int, list[Run]] = {}
        self._echo: _Echo | None = None

    def adopt(self, run: Run) -> None:
        """Take up the next run."""
        self.runs.append(run)
        self._runs_of.setdefault(line_of(run), []).append(run)

    def accept(self, packet: bytes) -> bool:
        """Take an intact packet; return whether it is new."""
        kind = headers.kind_of(packet)
        if kind == ROWS_1:
            return self._rows(packet, packet[0], packet[1] << 8 | packet[2])
        if kind in (ROWS_2, STATEMENT_2):
            return self._run_packet(packet)
        if kind == CONTROL_1:
            return self._control(packet)
        if kind == FRAGMENT_2:
            return self._fragment(packet)
        self.problem = headers.unreadable(packet)
        return not self._is_unplaced(packet) and self._heap(packet, DOUBT)

    # ---- Filing ----

    def _file(self, packet: Packet, run: int, window: int, strand: int) -> bool:
        if isinstance(packet, bytes):
            self.ledger.add(packet, run, window, strand)
        else:
            self.ledger.move(packet, run, window, strand)
            self.held -= packet.run == HELD
        return True

    def _heap(self, packet: Packet, heap: int, strand: int = 0) -> bool:
        self.held += heap == HELD
        self.doubted += heap == DOUBT
        return self._file(packet, heap, crc32(_bytes(packet)), strand)

    def _place(self, packet: Packet, run: Run, window: int, strand: int) -> bool:
        data = _bytes(packet)
        self.changed.add(run.number)
        if headers.has_rows(data):
            if window > run.last and run.number != self.current:
                self._turn_to(run)
            run.note_rows(window)
        elif run.description.version > 1:
            run.note_statement(window, headers.body_of(data, run.description))
        elif data[7] >= stream.END_PART:
            run.note_end(window, int.from_bytes(data[8:10]))
        return self._file(packet, run.number, window, strand)

    def _turn_to(self, run: Run) -> None:
        """Note that the stream goes on with another run. A, B, A, B shows two at once."""
        before = self.runs[self.current] if self.current >= 0 else None
        if before and run.turn and before.turn > 1 and not before.has_ended:
            for one, other in ((run, before), (before, run)):
                if other.number not in one.interleaved and len(one.interleaved) < 16:
                    one.interleaved += (other.number,)
                    self.changed.add(one.number)
        run.turn += 1
        self.current = run.number

    def _held_by(self, strand: Strand) -> list[Entry]:
        return self.ledger.of_strand(HELD, strand.id, 0, 1 << 32)

    # ---- Strands and runs ----

    def _start_strand(self, line: int, run: int, window: int, jumped: bool = False) -> Strand:
        self.strands += 1
        strand = Strand(self.strands, line, run, window, window, len(self.runs), jumped)
        strands = self.lines.setdefault(line, [])
        strands.append(strand)
        placed = [other for other in strands if not other.is_held]
        if len(placed) > _MOST_PLACED:
            self._drop(min(placed[:-1], key=lambda other: not other.jumped))
        if len(strands) > _MOST_STRANDS:
            self._drop(strands[0])
        if len(self.lines) > _MOST_STRANDS:
            for old in list(next(iter(self.lines.values()))):
                self._drop(old)
        return strand

    def _drop(self, strand: Strand) -> None:
        """Forget a strand. What it still holds stays in doubt."""
        for entry in self._held_by(strand) if strand.is_held else ():
            self._heap(entry, DOUBT)
        self.lines[strand.line].remove(strand)
        if not self.lines[strand.line]:
            del self.lines[strand.line]

    def _advance(self, strand: Strand, window: int) -> None:
        strand.window += max(0, strand.ahead(window))
        strand.age = len(self.runs)
        strands = self.lines[strand.line]
        if strands[-1] is not strand:
            strands.remove(strand)
            strands.append(strand)

    def _start_run(self, stream_id: int, description: Description, window: int) -> Run:
        if len(self.runs) >= MAX_RUNS:
            raise ValueError(f"the stream holds over {MAX_RUNS:,} restarts; split it")
        run = Run(len(self.runs), stream_id, description, first=window)
        self.adopt(run)
        self.changed.add(run.number)
        for line, strands in list(self.lines.items()):
            for strand in list(strands):
                stale = strand.age < len(self.runs) - _LIFE and (
                    0 <= line < TAGS or not strand.is_held
                )
                owner = None if strand.is_held else self.runs[strand.run].stream_id
                if stale or (line == line_of(run) and owner not in (None, stream_id)):
                    self._drop(strand)
        return run

    def _nearest(self, line: int, window: int) -> tuple[Strand | None, int]:
        """Return the strand that a packet continues best, and its misfit."""
        best, least, rank = None, NEAR + 1, 2 * NEAR
        for strand in reversed(self.lines.get(line, ())):
            misfit = strand.misfit(window)
            if misfit is None:
                continue
            # One that has not been heard since a restart is most likely over.
            own = max(1, misfit) + 8 * (strand.age < len(self.runs))
            if own < rank:
                best, least, rank = strand, misfit, own
        return best, least

    def _last_run(self, line: int, stream_id: int | None = None) -> Run | None:
        """Return the run that was heard last on a line, or that last had this id."""
        heard = (self.runs[s.run] for s in reversed(self.lines.get(line, ())) if not s.is_held)
        if stream_id is None:
            return next(heard, None)
        runs = (*heard, *reversed(self._runs_of.get(line, ())))
        return next((run for run in runs if run.stream_id == stream_id), None)

    # ---- Repeats and conflicts ----

    def _is_unplaced(self, packet: bytes) -> bool:
        heaps = [heap for heap, count in ((HELD, self.held), (DOUBT, self.doubted)) if count]
        return any(packet in self.ledger.at(heap, crc32(packet)) for heap in heaps)

    def _is_repeat(self, packet: bytes, line: int, window: int, wraps: bool) -> bool:
        for run in reversed(self._runs_of.get(line, ())):
            for at in range(window, run.last + 1, WRAP) if wraps else (window,):
                if packet in self.ledger.at(run.number, at):
                    self._echo = _Echo(packet, line, run.number, at)
                    return True
        if self._is_unplaced(packet):
            self._echo = _Echo(packet, line, HELD, window)
            return True
        return False

    def _contradicts(self, packet: bytes, run: Run, window: int) -> bool:
        d = run.description
        if window > run.last:
            return run.has_ended and window * d.window >= run.length
        others = [other for other in self.ledger.at(run.number, window) if headers.has_rows(other)]
        slot = headers.slot_of(packet, d) if others else None
        return any(headers.slot_of(other, d) == slot for other in others)

    @staticmethod
    def _looks_restarted(run: Run, window: int) -> bool:
        """A sensor that gives no session, and goes back to a start we missed, has restarted."""
        return window < NEAR <= run.first and not run.session and not run.description.salted

    # ---- Rows ----

    def _rows(self, packet: Packet, line: int, number: int) -> bool:
        data, echo = _bytes(packet), self._echo if self._echo and self._echo.line == line else None
        strand, misfit = self._nearest(line, number)
        # The next packet of a live strand may well equal an old one, as on a flat line.
        if strand and misfit <= 1 and not strand.is_held and not echo:
            run, window = self.runs[strand.run], strand.window + misfit
            if window > run.last and not run.has_ended and not run.contested:
                self._advance(strand, number)
                strand.jumped = False
                return self._place(packet, run, window, strand.id)
        if isinstance(packet, bytes) and self._is_repeat(data, line, number, line < TAGS):
            return False
        if echo:
            self._echo = None
            strand = self._follow(echo, strand, misfit, number)
        strand = strand or self._jump(line, number)
        window = strand.window + strand.ahead(number)
        if strand.is_held:
            return self._hold(packet, strand, window)
        run = self.runs[strand.run]
        if window < 0 or run.contested:
            return self._hold(packet, self._start_strand(line, HELD, number), window)
        if self._contradicts(data, run, window):
            return self._conflict(packet, strand, run, window)
        self._advance(strand, number)
        self._place(packet, run, window, strand.id)
        if self.held and line < TAGS and run.has_ended:
            self._settle_strays(run, run.length // run.description.window, window)
        return True

    def _follow(
        self, echo: _Echo, strand: Strand | None, misfit: int, number: int
    ) -> Strand | None:
        """Go on from a repeat, if that fits better. It then matters, and is filed."""
        ahead = number - echo.window if echo.line >= TAGS else (number - echo.window) % WRAP
        vouches = not headers.has_rows(echo.packet)
        if echo.run == HELD:  # a resend of what has no place must not borrow another's
            if ahead > 2 or (strand and strand.is_held) or echo.line >= TAGS:
                return strand
        elif (
            not 0 <= ahead < misfit + (vouches and number < 2)
            or strand
            and strand.run == echo.run
            and not vouches
            or echo.line >= TAGS
            and len(self._runs_of[echo.line]) == 1
        ):
            return strand
        self._heap(echo.packet, NOTES)
        strand = self._start_strand(echo.line, echo.run, echo.window, jumped=True)
        strand.vouched = vouches
        return strand

    def _jump(self, line: int, number: int) -> Strand:
        """Begin a strand: placed if the window is beyond doubt, and otherwise held."""
        run = self._last_run(line, line if line >= TAGS else None)
        if run is None:
            return self._start_strand(line, HELD, number)
        window, sure = number, line >= TAGS or (run.has_ended and number <= run.last < WRAP)
        for strand in self.lines.get(line, ()):
            if not sure and strand.run == run.number and -NEAR <= strand.ahead(number) < 0:
                window, sure = strand.window + strand.ahead(number), True
        # While another sensor's description is on its way, the tag is no longer this run's.
        if not sure or window < 0 or self._looks_restarted(run, window):
            return self._start_strand(line, HELD, number)
        return self._start_strand(line, run.number, window, jumped=window <= run.last)

    def _hold(self, packet: Packet, strand: Strand, window: int) -> bool:
        self._advance(strand, window)
        rival = None if strand.rival is None else self.runs[strand.rival]
        if rival and self._contradicts(_bytes(packet), rival, window):
            strand.conflicts += 1
            rival.note_conflict(window)
            self.changed.add(rival.number)
            if strand.conflicts > 1 and strand.line < TAGS:  # a restart: the old run is over
                for old in [old for old in self.lines[strand.line] if not old.is_held]:
                    self._drop(old)
        return self._heap(packet, HELD, strand.id)

    def _conflict(self, packet: Packet, strand: Strand, run: Run, window: int) -> bool:
        """What a strand placed just before contradicting its run was not that run's either."""
        went_back, suspects = strand.jumped, []
        if went_back and (strand.vouched or window - strand.window <= 2):
            suspects = self.ledger.of_strand(run.number, strand.id, strand.first - 1, window + 2)
            self.changed.add(run.number)
        if went_back and strand.vouched:
            restart = self._start_run(run.stream_id, run.description, strand.first)
            strand = self._start_strand(strand.line, restart.number, window)
            for entry in suspects:
                self._place(entry, restart, entry.window, strand.id)
            return self._place(packet, restart, window, strand.id)
        for entry in suspects:
            self._heap(entry, DOUBT)
        if went_back:
            self._drop(strand)
        held = self._start_strand(strand.line, HELD, window, went_back or window < 2)
        held.rival = run.number
        return self._hold(packet, held, window)

    # ---- Settling what is held ----

    def _leading_to(self, line: int, window: int, stream_id: int) -> Strand | None:
        """Return the strand that a control packet for `window` continues."""
        fitting = [
            strand
            for strand in reversed(self.lines.get(line, ()))
            if strand.awaits in (None, stream_id) and strand.misfit(window) is not None
        ]
        return min(fitting, key=lambda strand: max(1, strand.ahead(window)), default=None)

    def _windows_of(self, strand: Strand, last: int) -> list[tuple[Entry, int]]:
        """Return what a strand holds, with the windows that follow if its furthest is `last`."""
        found, window = [], last
        for entry in reversed(self._held_by(strand)):
            if strand.line >= TAGS:
                d = self._runs_of[strand.line][0].description
                window = headers.index_at(entry.packet, headers.index_start(d))[0]
            elif headers.has_rows(entry.packet):
                window += (
                    int.from_bytes(entry.packet[1:3]) - window + WRAP // 2
                ) % WRAP - WRAP // 2
            else:
                window = headers.control_1(entry.packet)[1]
            found.append((entry, window))
        return found[::-1]

    def _clashes(self, batch: list[tuple[Entry, int]], run: Run) -> tuple[list[int], list[int]]:
        """Return the tokens that contradict the run, and those that contradict the batch."""
        outer, inner, slots = [], [], set()
        for entry, window in batch:
            if headers.has_rows(entry.packet):
                slot = (window, headers.slot_of(entry.packet, run.description))
                if window < 0 or slot in slots:
                    inner.append(entry.token)
                elif self._contradicts(entry.packet, run, window):
                    outer.append(entry.token)
                slots.add(slot)
        return outer, inner

    def _settle(self, strand: Strand, run: Run, last: int) -> Run:
        """Give a held strand to the run that vouches for it, or to a restart under its name."""
        batch = self._windows_of(strand, last)
        outer, inner = self._clashes(batch, run)
        first = min((max(0, window) for _, window in batch), default=last)
        if strand.rival is not None:  # counted again below, if they are conflicts after all
            rival = self.runs[strand.rival]
            rival.conflicts -= strand.conflicts
            rival.conflict_windows = rival.conflict_windows if rival.conflicts else ()
            self.changed.add(rival.number)
        run.contested = len(inner) > (0 if outer else 1)
        if run.contested:  # then nothing says whose the packets were that came first, either
            for placed in [s for s in self.lines[strand.line] if s.run == run.number]:
                for entry in self.ledger.of_strand(run.number, placed.id, first, last + 1):
                    if headers.has_rows(entry.packet):
                        self._heap(entry, DOUBT)
        early = outer and strand.jumped and first < NEAR and len(batch) > 1
        if not run.contested and (len(outer) > 1 or early or self._looks_restarted(run, first)):
            run, outer = self._start_run(run.stream_id, run.description, first), []
        self.changed.add(run.number)
        for entry, window in batch:
            if entry.token in outer or entry.token in inner:
                run.note_conflict(max(0, window))
                self._heap(entry, DOUBT)
            elif run.contested and headers.has_rows(entry.packet):
                self._heap(entry, DOUBT)
            else:
                self._place(entry, run, window, 0)
        self._drop(strand)
        return run

    def _settle_strays(self, run: Run, frontier: int, around: int | None = None) -> None:
        """Place held strands of format 1 that fit into one place only, before the frontier."""
        for strand in list(self.lines.get(line_of(run), ())):
            if not strand.is_held or strand.conflicts or strand.awaits is not None:
                continue
            span = strand.window - strand.first
            if strand.age < run.number or strand.foreign:
                continue
            if around is not None and not -span <= strand.ahead(around) <= 0:
                continue
            places = range(strand.window % WRAP, frontier + 1, WRAP)
            free = [
                at for at in places if self._clashes(self._windows_of(strand, at), run) == ([], [])
            ]
            strand.foreign = run.has_ended and not free
            if len(free) != 1 or self._looks_restarted(run, free[0] - span):
                continue
            # Packets in good order from before the run's first description were another start's,
            # unless they dovetail with the run's own.
            own = (
                p for w in range(free[0] - span, free[0] + 1) for p in self.ledger.at(run.number, w)
            )
            if strand.age > run.number or span <= 2 or any(map(headers.has_rows, own)):
                self._settle(strand, run, free[0])

    # ---- Format 1's control packets ----

    def _control(self, packet: bytes) -> bool:
        stream_id, window, part = headers.control_1(packet)
        line = stream_id % TAGS
        lead = self._leading_to(line, window, stream_id)
        # A restart under the same id sends the same control packets, and its strand needs them.
        wanted = lead is not None and not (self._echo and self._echo.line == line)
        if lead is not None and wanted:
            wanted = lead.awaits is None if lead.is_held else self._lacks(lead, packet, window)
        if not wanted and self._is_repeat(packet, line, window, False):
            return False
        self._echo = None
        if lead and not lead.is_held and not self._is_at(lead, stream_id, window):
            self._retract(lead, stream_id, window)
            lead = None
        run = self.runs[lead.run] if lead and not lead.is_held else self._last_run(line, stream_id)
        if run is None:
            return self._await(packet, lead, stream_id, window, part)
        if lead and lead.is_held:
            run, lead = self._settle(lead, run, window - lead.ahead(window)), None
        elif lead is None and part < stream.END_PART:
            after_end = run.has_ended and window * run.description.window > run.length + NEAR
            if self._looks_restarted(run, window) or after_end and window > run.last + 1:
                run = self._start_run(stream_id, run.description, window)
        if lead is None:
            lead = self._start_strand(line, run.number, window, jumped=window <= run.last)
            lead.vouched = lead.jumped = lead.jumped and part < stream.END_PART
        elif not lead.jumped:  # what it placed so far is now certain
            self.strands += 1
            lead.id, lead.first = self.strands, window
        self._advance(lead, window)
        self._place(packet, run, window, lead.id)
        if window >= run.last:
            self._settle_strays(run, window)
        return True

    def _is_at(self, strand: Strand, stream_id: int, window: int) -> bool:
        return self.runs[strand.run].stream_id == stream_id and abs(window - strand.window) <= NEAR

    def _lacks(self, strand: Strand, packet: bytes, window: int) -> bool:
        """Say whether a control packet is the next of a placed strand, and new to its run."""
        is_next = self._is_at(strand, headers.control_1(packet)[0], window)
        return is_next and window > 0 and packet not in self.ledger.at(strand.run, window)

    def _retract(self, strand: Strand, stream_id: int, window: int) -> None:
        """A strand has led up to a control packet of another run, or of another day."""
        same_run = self.runs[strand.run].stream_id == stream_id
        if strand.ahead(window) > 0 and (same_run or strand.ahead(window) <= 4):
            span = (strand.first - 1, strand.window + 1)
            for entry in self.ledger.of_strand(strand.run, strand.id, *span):
                if headers.has_rows(entry.packet):
                    self._heap(entry, DOUBT)
            self.changed.add(strand.run)
        self._drop(strand)

    def _await(
        self, packet: bytes, lead: Strand | None, stream_id: int, window: int, part: int
    ) -> bool:
        """Hold a control packet of an unknown run; if it completes the description, start that."""
        line = stream_id % TAGS
        for old in [old for old in self.lines.get(line, ()) if not old.is_held]:
            self._drop(old)  # what follows is not the old run's
        strand = lead or self._start_strand(line, HELD, window)
        shift = window - strand.ahead(window) - strand.window
        strand.awaits, strand.first, strand.window = (
            stream_id,
            strand.first + shift,
            strand.window + shift,
        )
        self._advance(strand, window)
        self._heap(packet, HELD, strand.id)
        data = packet[stream.CONTROL_HEADER_BYTES : -stream.CHECKSUM_BYTES]
        description = (
            self._assemble(-1 - stream_id, part, data, 1) if part < stream.MAX_FRAGMENTS else None
        )
        if description is not None:
            run, frontier = self._start_run(stream_id, description, window), window
            for waiting in [other for other in self.lines[line] if other.awaits == stream_id]:
                frontier = max(frontier, waiting.window)
                run = self._settle(waiting, run, waiting.window)
            self._start_strand(line, run.number, frontier)
            if window < frontier - 1:
                self._start_strand(line, run.number, window, jumped=True)
            self._settle_strays(run, frontier)
        return True

    def _assemble(self, name: int, place: int, data: bytes, version: int) -> Description | None:
        try:
            return self.fragments.add(name, place, data, version)
        except ValueError as error:
            self.problem = str(error)
            return None

    # ---- Format 2 ----

    def _run_packet(self, packet: Packet) -> bool:
        data = _bytes(packet)
        key = headers.key_of(data)
        description = self.descriptions.get(key)
        if description is None:
            if isinstance(packet, bytes) and self._is_unplaced(data):
                return False
            waiting = self.lines.get(-1 - key) or [self._start_strand(-1 - key, HELD, 0)]
            return self._heap(packet, HELD, waiting[0].id)
        at = headers.index_start(description)
        line, window = _line(key, data[stream.KEY_BYTES : at]), headers.index_at(data, at)[0]
        if line not in self._runs_of:
            self._start_run(line, description, window)
        if headers.has_rows(data):
            return self._rows(packet, line, window)
        is_end = headers.body_of(data, description)[:1] < b"\x20"
        settled = is_end and self._vouch(line, window)
        if not settled and isinstance(packet, bytes) and self._is_repeat(data, line, window, False):
            return False
        return self._place(packet, self._last_run(line, line) or self.runs[-1], window, 0)

    def _vouch(self, line: int, window: int) -> bool:
        """Settle the held strand that leads up to a description or an end, if there is one."""
        lead, run = self._leading_to(line, window, line), self._last_run(line, line)
        if run is None or lead is None or not lead.is_held or self._echo:
            return False
        run = self._settle(lead, run, lead.window)
        self._start_strand(line, run.number, lead.window)
        return True

    def _fragment(self, packet: bytes) -> bool:
        key, window, offset, data = headers.fragment_2(packet)
        lines = [line for line in self.lines if line >= TAGS and line - TAGS >> 16 == key]
        settled = [line for line in lines if self._vouch(line, window)]
        if not settled and packet in self.ledger.at(NOTES, crc32(packet)):
            return False
        self._heap(packet, NOTES)
        known = self.descriptions.get(key)
        if known is not None and known.data[offset : offset + len(data)] == data:
            return True
        description = self._assemble(key, offset, data, 2)
        if description is None or description.key != key or description == known:
            return True
        if key in self.descriptions:
            self.problem = "two runs share one key, so their packets cannot be told apart"
        self.changed_keys.add(key)
        self.descriptions[key] = None if key in self.descriptions else description
        if self.descriptions[key] is not None:
            if not description.salted:
                self._start_run(_line(key, b""), description, window)
            for strand in list(self.lines.get(-1 - key, ())):
                for entry in self._held_by(strand):
                    self._run_packet(entry)
                self._drop(strand)
        return True
