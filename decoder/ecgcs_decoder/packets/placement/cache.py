"""Answers the two questions that each new packet asks of its window, without reading it again.

A window can hold thousands of packets, and reading it for each of them would take quadratic time.
"""

from typing import NamedTuple

from .. import headers
from ..description import Description
from ..runs import Run
from .index import PacketIndex

SMALL_CACHE = 1 << 10  # packets; a server has a receiver for each of its streams
LARGE_CACHE = 1 << 15
FEW_PACKETS = 4  # a window with no more than these is cheap to read again
_ALWAYS_KEPT = 2  # windows, however large: the live one and a back-fill's


class _Window(NamedTuple):
    description: Description
    packets: set[bytes]
    slots: set[int]

    def add(self, packet: bytes) -> None:
        self.packets.add(packet)
        if headers.has_rows(packet):
            self.slots.add(headers.slot_of(packet, self.description))


class WindowCache:
    """The packets and slots of the windows of an index that were asked about last.

    Whoever changes the index must call `note_added` or `forget`.
    """

    def __init__(self, index: PacketIndex, most_packets: int) -> None:
        self._index, self._most_packets = index, most_packets
        self._windows: dict[tuple[int, int], _Window] = {}  # the one used last is last
        self._size = 0  # in packets

    def has_packet(self, run: Run, window: int, packet: bytes) -> bool:
        """Say whether a window holds this very packet."""
        found = self._look_up(run, window)
        return packet in (found if isinstance(found, list) else found.packets)

    def has_slot(self, run: Run, window: int, packet: bytes) -> bool:
        """Say whether a window holds rows that begin where this packet's do."""
        found, d = self._look_up(run, window), run.description
        slot = headers.slot_of(packet, d)
        if isinstance(found, list):
            return any(headers.has_rows(p) and headers.slot_of(p, d) == slot for p in found)
        return slot in found.slots

    def note_added(self, run: int, window: int, packet: bytes) -> None:
        """Take note of a packet that has been filed in a window."""
        cached = self._windows.get((run, window))
        if cached and packet not in cached.packets:
            cached.add(packet)
            self._grow(1)

    def forget(self, run: int, window: int) -> None:
        """Take note that a window has lost some or all of its packets."""
        if cached := self._windows.pop((run, window), None):
            self._size -= len(cached.packets)

    def _look_up(self, run: Run, window: int) -> _Window | list[bytes]:
        """Return a window from the cache, or just its packets if they are few."""
        key = (run.number, window)
        if cached := self._windows.pop(key, None):
            self._windows[key] = cached
            return cached
        packets = self._index.at(run.number, window)
        if len(packets) <= FEW_PACKETS:
            return packets
        cached = self._windows[key] = _Window(run.description, set(), set())
        for packet in packets:
            cached.add(packet)
        self._grow(len(cached.packets))
        return cached

    def _grow(self, packets: int) -> None:
        self._size += packets
        while self._size > self._most_packets and len(self._windows) > _ALWAYS_KEPT:
            self.forget(*next(iter(self._windows)))
