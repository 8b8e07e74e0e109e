"""Finds packets in what a link delivers, and warns if the link cuts them short."""

import warnings

from ecgcs_decoder import PacketScanner, cut_packets, is_intact, is_text, tag_of
from ecgcs_encoder.stream import MIN_PAYLOAD


def _are_cut_alike(one: bytes, other: bytes) -> bool:
    """Say whether two broken notifications have one size, and begin like packets of one run."""
    return (
        len(one) == len(other) >= MIN_PAYLOAD
        and tag_of(one) == tag_of(other)
        and one[1] >> 7 == other[1] >> 7
    )


class Scanner:
    """Takes packets behind their lengths, in pieces of any size, or whole notifications."""

    def __init__(self) -> None:
        self.cut_to: int | None = None  # the size that a small MTU cuts notifications to
        self._scanner = PacketScanner(live=True)
        self._broken = b""  # the last notification, if it was neither a packet nor text

    @property
    def skipped_bytes(self) -> int:
        """The bytes that were no part of an intact packet."""
        return self._scanner.damaged_bytes

    def feed(self, data: bytes, is_last: bool = False) -> list[bytes]:
        """Return the packets that these bytes complete."""
        warned_of = self._scanner.cut_short
        found = self._scanner.feed(data, is_last)
        if (cut_short := self._scanner.cut_short) and cut_short != warned_of:
            warnings.warn(cut_short, stacklevel=2)
        return [packet for _, packet in found]

    def notified(self, data: bytes) -> list[bytes]:
        """Take a notification: one bare packet, or a piece of a serial stream."""
        if is_intact(data):
            return [data]
        packets, last = self.feed(data), self._broken
        self._broken = b"" if packets or is_text(data) else data
        if _are_cut_alike(last, self._broken):
            self.cut_to = len(data)
            warnings.warn(cut_packets(len(data)), stacklevel=2)
        return packets
