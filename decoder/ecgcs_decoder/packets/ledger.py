"""Where the receiver files packets: by run and window, or under one of the heaps below."""

from typing import NamedTuple, Protocol

# In place of a run's number. Within a heap, a packet's "window" is its CRC-32.
HELD = -1  # until a description settles its place
DOUBT = -2  # for good
NOTES = -3  # descriptions of format 2, and repeats that decided another packet's place


class Entry(NamedTuple):
    """A filed packet. `token` rises in order of arrival; `strand` is the receiver's own note."""

    token: int
    packet: bytes
    run: int
    window: int
    strand: int


class Ledger(Protocol):
    """A file's index, a live decoder's memory, or the server's store."""

    def add(self, packet: bytes, run: int, window: int, strand: int) -> None:
        """File a packet that has just arrived."""

    def at(self, run: int, window: int) -> list[bytes]:
        """Return the packets of one window."""

    def of_strand(self, run: int, strand: int, first: int, stop: int) -> list[Entry]:
        """Return a strand's packets within some windows, in order of arrival."""

    def move(self, entry: Entry, run: int, window: int, strand: int) -> None:
        """File a packet elsewhere."""


class MemoryLedger:
    """A ledger in a dictionary."""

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

    def add(self, packet: bytes, run: int, window: int, strand: int) -> None:
        """See `Ledger`."""
        self._count += 1
        self.put(Entry(self._count, packet, run, window, strand))

    def at(self, run: int, window: int) -> list[bytes]:
        """See `Ledger`."""
        return [entry.packet for entry in self.runs.get(run, {}).get(window, ())]

    def of_strand(self, run: int, strand: int, first: int, stop: int) -> list[Entry]:
        """See `Ledger`."""
        windows = self.runs.get(run, {}).items()
        return sorted(e for w, es in windows if first <= w < stop for e in es if e.strand == strand)

    def move(self, entry: Entry, run: int, window: int, strand: int) -> None:
        """See `Ledger`."""
        self.remove(entry)
        self.put(Entry(entry.token, entry.packet, run, window, strand))
