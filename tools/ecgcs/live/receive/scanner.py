"""Finds packets in what a link delivers, and warns if the link cuts them short."""

import warnings

from ecgcs_decoder import Frames, PacketScanner, cut_packets, is_intact, is_text, read_log
from ecgcs_encoder.stream import MIN_PAYLOAD


def _are_cut_alike(one: bytes, other: bytes) -> bool:
    """Say whether two broken notifications have one size, and begin like packets of one run."""
    return len(one) == len(other) >= MIN_PAYLOAD and one[:2] == other[:2]


class Scanner:
    """Takes packets behind their lengths, in pieces of any size, or whole notifications."""

    def __init__(self) -> None:
        self.cut_to: int | None = None  # the size that a small MTU cuts notifications to
        self.notifications = 0
        self._scanner = PacketScanner(live=True)
        self._damage_in_image = 0
        self._has_pieces = False  # notifications of this connection have added up to a packet
        self._broken = b""  # the last notification, if it was neither a packet nor text

    @property
    def skipped_bytes(self) -> int:
        """The bytes that were no part of an intact packet."""
        return self._scanner.damaged_bytes + self._damage_in_image

    def feed(self, data: bytes, is_last: bool = False) -> list[bytes]:
        """Return the packets that these bytes complete."""
        warned_of = self._scanner.cut_short
        found = self._scanner.feed(data, is_last)
        self._has_pieces &= not is_last
        if (cut_short := self._scanner.cut_short) and cut_short != warned_of:
            warnings.warn(cut_short, stacklevel=2)
        return [packet for _, packet in found]

    def read_image(self, image: bytes) -> list[bytes]:
        """Return the packets in the image of a sensor's log, in place of what was fed of it."""
        log = read_log(image)
        self._scanner, self._damage_in_image = PacketScanner(live=True), log.damaged_bytes
        return list(Frames(log.stream))

    def notified(self, data: bytes) -> tuple[list[bytes], bool]:
        """Take a notification: one bare packet, or a piece of a serial stream.

        Return the packets that it completes, and whether it was a piece.
        """
        self.notifications += 1
        if is_intact(data):
            return [data], False
        packets, last = self.feed(data), self._broken
        self._has_pieces |= bool(packets)
        self._broken = b"" if self._has_pieces or is_text(data) else data
        if _are_cut_alike(last, self._broken):
            self.cut_to = len(data)
            warnings.warn(cut_packets(len(data)), stacklevel=2)
        return packets, True
