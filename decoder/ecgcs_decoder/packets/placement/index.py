"""Where the receiver files packets: by run and window, or under one of three pseudo-runs."""

from typing import NamedTuple, Protocol

# The pseudo-runs stand in place of a run's number, and a packet's "window" there is its CRC-32.
# The server stores these numbers.
PENDING = -1  # until a control packet settles its place
DOUBTFUL = -2  # for good
NOTES = -3  # descriptions of format 2, and repeats that decided another packet's place

NO_SEQUENCE = 0  # for a packet that is never taken back with its sequence


class Entry(NamedTuple):
    """A filed packet. `token` rises in order of arrival; `sequence` is a packet sequence's id."""

    token: int
    packet: bytes
    run: int
    window: int
    sequence: int


class PacketIndex(Protocol):
    """A file's index, a live decoder's memory, or the server's store."""

    def add(self, packet: bytes, run: int, window: int, sequence: int) -> None:
        """File a packet that has just arrived."""

    def at(self, run: int, window: int) -> list[bytes]:
        """Return the packets of one window."""

    def of_sequence(self, run: int, sequence: int, first: int, stop: int) -> list[Entry]:
        """Return a sequence's packets within some windows, in order of arrival."""

    def move(self, entry: Entry, run: int, window: int, sequence: int) -> None:
        """File a packet elsewhere."""


class MemoryIndex:
    """A packet index in a dictionary."""

    def __init__(self) -> None:
        self.runs: dict[int, dict[int, list[Entry]]] = {}
        self._count = 0

    def put(self, entry: Entry) -> None:
        """File a packet that already has its token."""
        self.runs.setdefault(entry.run, {}).setdefault(entry.window, []).append(entry)

    def remove(self, entry: Entry) -> None:
        """Forget a packet."""
        windows = self.runs[entry.run]
        windows[entry.window].remove(entry)
        if not windows[entry.window]:
            del windows[entry.window]

    def add(self, packet: bytes, run: int, window: int, sequence: int) -> None:
        """See `PacketIndex`."""
        self._count += 1
        self.put(Entry(self._count, packet, run, window, sequence))

    def at(self, run: int, window: int) -> list[bytes]:
        """See `PacketIndex`."""
        return [entry.packet for entry in self.runs.get(run, {}).get(window, ())]

    def of_sequence(self, run: int, sequence: int, first: int, stop: int) -> list[Entry]:
        """See `PacketIndex`."""
        windows = (es for w, es in self.runs.get(run, {}).items() if first <= w < stop)
        return sorted(e for entries in windows for e in entries if e.sequence == sequence)

    def move(self, entry: Entry, run: int, window: int, sequence: int) -> None:
        """See `PacketIndex`."""
        self.remove(entry)
        self.put(Entry(entry.token, entry.packet, run, window, sequence))
