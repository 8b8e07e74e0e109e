"""The `.ecs` file: packets, each behind one byte of length."""

import math
import mmap
from binascii import crc_hqx
from collections import Counter
from collections.abc import Iterator

from ecgcs_encoder import stream

_SHORTEST = stream.ROW_HEADER_BYTES + 1 + stream.CHECKSUM_BYTES
_HOPELESS = 1 << 20  # a file that starts with this much damage is some other kind of file


def is_intact(packet: bytes) -> bool:
    """Say whether a packet has a possible length and a matching checksum."""
    return _SHORTEST <= len(packet) <= stream.MAX_PAYLOAD and crc_hqx(packet, 0xFFFF) == 0


def frame(packet: bytes) -> bytes:
    """Return a packet as it stands in a file."""
    return bytes([len(packet)]) + packet


def cut_packets(size: int) -> str:
    """Return the cause and the cure of packets that all end at one size, with bad checksums."""
    return (
        f"packets arrive cut to {size} bytes, as an MTU of {size + 3} cuts them; raise the MTU, or "
        f"have the sensor keep to it (ecgcs_set_payload, or --payload {size})"
    )


class Frames:
    """Iterates over a file's intact packets, and counts the bytes that it had to skip."""

    def __init__(self, data: bytes | mmap.mmap, max_damage: float = math.inf) -> None:
        self._data = data
        self._max_damage = max_damage
        self._cuts = Counter[int]()
        self.offset = 0  # of the last packet's length byte
        self.damaged_bytes = 0

    @property
    def cut_short(self) -> str | None:
        """What to say if packets look cut to one size, as a link with a small MTU leaves them."""
        return next((cut_packets(size) for size, n in self._cuts.most_common(1) if n > 1), None)

    def _is_cut(self, at: int, tag: int | None) -> bool:
        """Say whether this is a packet with a bad checksum, followed by another of its run."""
        data, size = self._data, self._data[at]
        after = at + 1 + size
        if not stream.MIN_PAYLOAD <= size < stream.MAX_PAYLOAD or after + 1 >= len(data):
            return False
        own = data[at + 1] & 0x7F
        is_first = at == 0 and data[1] >= stream.CONTROL and data[2] in (1, 2)
        return (own == tag or is_first) and own == data[after + 1] & 0x7F

    def _packet_at(self, at: int) -> bytes | None:
        length = self._data[at]
        packet = self._data[at + 1 : at + 1 + length]
        return packet if len(packet) == length and is_intact(packet) else None

    def __iter__(self) -> Iterator[bytes]:
        at, size = 0, len(self._data)
        tag, in_step = None, True
        self.damaged_bytes = 0
        while at < size and self.damaged_bytes < self._max_damage:
            if tag is None and at >= _HOPELESS:
                return
            packet = self._packet_at(at)
            if packet is None and in_step and self._is_cut(at, tag):
                length, tag = self._data[at], self._data[at + 1] & 0x7F
                self._cuts[length] += 1
                self.damaged_bytes += 1 + length
                at += 1 + length
                continue
            if packet is not None and not in_step and packet[0] & 0x7F != tag:
                # One offset in 65,536 passes the checksum by chance, so ask for a second sign.
                after = at + 1 + len(packet)
                if after < size and self._packet_at(after) is None:
                    packet = None
            in_step = packet is not None
            if packet is None:
                self.damaged_bytes += 1
                at += 1
            else:
                tag, self.offset = packet[0] & 0x7F, at
                at += 1 + len(packet)
                yield packet
