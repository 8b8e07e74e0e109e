"""What a receiver knows, and the bookkeeping that keeps it consistent with its packet index."""

from collections.abc import Sequence
from typing import NamedTuple
from zlib import crc32

from ecgcs_encoder import stream

from .. import headers
from ..description import Description
from ..fragments import Fragments
from ..runs import Run
from . import tags
from .cache import SMALL_CACHE, WindowCache
from .index import DOUBTFUL, NO_SEQUENCE, NOTES, PENDING, Entry, PacketIndex
from .sequences import Origin, PacketSequence, State

MAX_RUNS = 100_000
_TAG_LIFE = 32  # runs after which a tag of format 1 may have passed to another
_MOST_TAGS = 2048
_MOST_SEQUENCES = 2048  # with one tag
_MOST_PLACED_SEQUENCES = 6  # with one tag
_ALL_CRCS = (0, 1 << 32)  # the "windows" of a pseudo-run

Packet = bytes | Entry  # one that has just arrived, or one that is filed already


class Repeat(NamedTuple):
    """A packet that arrived again, and where its first copy is filed."""

    packet: bytes
    tag: int
    run: int
    window: int


def bytes_of(packet: Packet) -> bytes:
    """Return a packet's bytes, whether or not it is filed."""
    return packet if isinstance(packet, bytes) else packet.packet


class ReceiverState:
    """The runs, the descriptions and the packet sequences of one stream."""

    def __init__(self, index: PacketIndex, cache: WindowCache | None = None) -> None:
        self.index = index
        self.cache = cache or WindowCache(index, SMALL_CACHE)
        self.runs: list[Run] = []
        self.runs_by_tag: dict[int, list[Run]] = {}
        self.current = -1  # the run that went on last
        self.descriptions: dict[int, Description | None] = {}  # by key; None if two share it
        self.fragments = Fragments()
        self.sequences: dict[int, list[PacketSequence]] = {}  # by tag; the one heard last is last
        self.last_sequence_id = NO_SEQUENCE
        self.last_repeat: Repeat | None = None  # a resend or a restart may go on from there
        # The key and the window of the last new packet, if that was part of a description.
        self.just_described: Sequence[int] | None = None
        self.pending = self.doubtful = 0  # counts of packets
        self.problem: str | None = None  # why a packet could not be read
        self.changed: set[int] = set()  # runs, for the caller to clear
        self.changed_keys: set[int] = set()  # likewise

    # ---- Filing packets ----

    def place(self, packet: Packet, run: Run, window: int, sequence_id: int) -> None:
        """File a packet in a run, and let the run take note of it."""
        data = bytes_of(packet)
        self.changed.add(run.number)
        if headers.has_rows(data):
            if window > run.last and run.number != self.current:
                self._turn_to(run)
            run.note_rows(window)
        elif run.description.version > 1:
            key, described_at = self.just_described or (None, 0)
            is_repeated = isinstance(packet, bytes) and key == headers.key_of(data)
            body = headers.body_of(data, run.description)
            run.note_statement(window, body, described_at if is_repeated else 0)
        elif headers.control_1(data)[2] >= stream.END_PART:
            run.note_end(window, int.from_bytes(data[stream.CONTROL_HEADER_BYTES :][:2]))
        self._file(packet, run.number, window, sequence_id)
        self.cache.note_added(run.number, window, data)

    def file_pending(self, packet: Packet, sequence: PacketSequence) -> None:
        """File a packet until its sequence is settled."""
        self.pending += 1
        self._file(packet, PENDING, crc32(bytes_of(packet)), sequence.id)

    def file_doubtful(self, packet: Packet) -> None:
        """File a packet that will never have a place."""
        self.doubtful += 1
        self._file(packet, DOUBTFUL, crc32(bytes_of(packet)), NO_SEQUENCE)

    def file_note(self, packet: bytes) -> None:
        """File a packet that belongs to no window, but that a replay of the log needs."""
        self._file(packet, NOTES, crc32(packet), NO_SEQUENCE)

    def _file(self, packet: Packet, run: int, window: int, sequence_id: int) -> None:
        if isinstance(packet, bytes):
            self.index.add(packet, run, window, sequence_id)
        else:
            self.index.move(packet, run, window, sequence_id)
            self.cache.forget(packet.run, packet.window)
            self.pending -= packet.run == PENDING

    def pending_of(self, sequence: PacketSequence) -> list[Entry]:
        """Return a sequence's pending packets, in order of arrival."""
        return self.index.of_sequence(PENDING, sequence.id, *_ALL_CRCS)

    def take_back_rows(self, sequence: PacketSequence, first: int, stop: int) -> None:
        """Make the rows doubtful that a sequence has placed within some windows."""
        for entry in self.index.of_sequence(sequence.run, sequence.id, first, stop):
            if headers.has_rows(entry.packet):
                self.file_doubtful(entry)
        self.changed.add(sequence.run)

    # ---- Runs ----

    def adopt(self, run: Run) -> None:
        """Take up the next run."""
        self.runs.append(run)
        self.runs_by_tag.setdefault(tags.of_run(run), []).append(run)

    def start_run(self, stream_id: int, description: Description, window: int) -> Run:
        """Begin a run, and drop the sequences that it shows to be over."""
        if len(self.runs) >= MAX_RUNS:
            raise ValueError(f"the stream holds over {MAX_RUNS:,} restarts; split it")
        run = Run(len(self.runs), stream_id, description, first=window)
        self.adopt(run)
        self.changed.add(run.number)
        for sequence in [each for with_tag in self.sequences.values() for each in with_tag]:
            if self._is_over(sequence, run):
                self.drop(sequence)
        return run

    def _is_over(self, sequence: PacketSequence, new: Run) -> bool:
        """Say whether a sequence was last heard long ago, or a new run has taken its tag.

        Pending packets of format 2 name their run in full, so they can wait for ever.
        """
        is_old = sequence.runs_when_heard < len(self.runs) - _TAG_LIFE
        if not sequence.is_placed:
            return is_old and tags.is_format_1(sequence.tag)
        has_other_id = self.runs[sequence.run].stream_id != new.stream_id
        return is_old or (has_other_id and sequence.tag == tags.of_run(new))

    def _turn_to(self, run: Run) -> None:
        """Note that the stream goes on with another run. A, B, A, B shows two at once."""
        before = self.runs[self.current] if self.current >= 0 else None
        if before and run.turn and before.turn > 1 and not before.has_ended:
            run.note_turn_with(before.number)
            if run.number not in before.interleaved and before.note_turn_with(run.number):
                self.changed.add(before.number)
        run.turn += 1
        self.current = run.number

    def runs_heard(self, tag: int) -> list[Run]:
        """Return the runs of the placed sequences with a tag, the one heard last first."""
        return [self.runs[sequence.run] for sequence in reversed(self.placed_sequences(tag))]

    def add_fragment(self, name: int, place: int, data: bytes, version: int) -> Description | None:
        """Return the description that a fragment completes. An unsound one is a `problem`."""
        try:
            return self.fragments.add(name, place, data, version)
        except ValueError as error:
            self.problem = str(error)
            return None

    # ---- Packet sequences ----

    def placed_sequences(self, tag: int) -> list[PacketSequence]:
        """Return the placed sequences with a tag, the one heard last last."""
        return [sequence for sequence in self.sequences.get(tag, ()) if sequence.is_placed]

    def start_sequence(
        self, tag: int, run: int, window: int, origin: Origin = Origin.FORWARD
    ) -> PacketSequence:
        """Begin a sequence in a run, or in PENDING."""
        self.last_sequence_id += 1
        state = State.PENDING if run == PENDING else State.PLACED
        sequence = PacketSequence(
            self.last_sequence_id, tag, run, window, window, len(self.runs), state, origin
        )
        self.sequences.setdefault(tag, []).append(sequence)
        self._limit_sequences(tag)
        return sequence

    def _limit_sequences(self, tag: int) -> None:
        """Drop the oldest sequences if there are too many. A back-fill goes before a live one."""
        placed = self.placed_sequences(tag)
        if len(placed) > _MOST_PLACED_SEQUENCES:
            self.drop(next((old for old in placed[:-1] if old.went_back), placed[0]))
        if len(self.sequences[tag]) > _MOST_SEQUENCES:
            self.drop(self.sequences[tag][0])
        if len(self.sequences) > _MOST_TAGS:
            for old in list(next(iter(self.sequences.values()))):
                self.drop(old)

    def advance(self, sequence: PacketSequence, number: int) -> None:
        """Note that a sequence has been heard at a window number."""
        if (ahead := sequence.ahead(number)) > 0:
            sequence.furthest += ahead
        sequence.runs_when_heard = len(self.runs)
        with_tag = self.sequences[sequence.tag]
        if with_tag[-1] is not sequence:
            with_tag.remove(sequence)
            with_tag.append(sequence)

    def drop(self, sequence: PacketSequence) -> None:
        """Forget a sequence. Its packets that are still pending become doubtful."""
        for entry in () if sequence.is_placed else self.pending_of(sequence):
            self.file_doubtful(entry)
        self.sequences[sequence.tag].remove(sequence)
        if not self.sequences[sequence.tag]:
            del self.sequences[sequence.tag]

    def drop_placed(self, tag: int) -> None:
        """Forget the placed sequences with a tag, so that its next packets are pending."""
        for sequence in self.placed_sequences(tag):
            self.drop(sequence)
