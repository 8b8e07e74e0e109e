"""The `.ecs` file: packets, each behind one byte of length."""

import math
from binascii import crc_hqx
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


class Frames:
    """Iterates over a file's intact packets, and counts the bytes that it had to skip."""

    def __init__(self, data: bytes, max_damage: float = math.inf) -> None:
        self._data = data
        self._max_damage = max_damage
        self.damaged_bytes = 0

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
                tag = packet[0] & 0x7F
                at += 1 + len(packet)
                yield packet
