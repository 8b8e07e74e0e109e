"""Finds packets in what a link delivers, among boot banners, log lines and noise."""

import warnings

from ecgcs_decoder import Frames, cut_packets, described_window, is_intact

_RECENT_BYTES = 4096
_TEXT = bytes(range(32, 127)) + b"\t\r\n\x1b"


def _tag(packet: bytes) -> int:
    return packet[0] & 0x7F


class Scanner:
    """Takes packets behind their lengths, in pieces of any size, or whole notifications.

    One offset in 65,536 passes the checksum by chance, so a packet needs a second sign: it
    follows a packet or a line, describes a run, or bears the tag of the one before.
    """

    def __init__(self) -> None:
        self.skipped_bytes = 0
        self.cut_to: int | None = None  # the size that a small MTU cuts packets to
        self._buffer = self._recent = self._broken = b""
        self._in_step, self._tag = True, -1
        self._suspect: bytes | None = None  # intact, but without a second sign so far

    def notified(self, data: bytes) -> list[bytes]:
        """Take a notification: one bare packet, or a piece of a serial stream."""
        if is_intact(data):
            return [data]
        packets, last = self.feed(data), self._broken
        self._broken = b"" if packets or not data.translate(None, _TEXT) else data
        if (
            len(last) == len(self._broken) >= 20
            and _tag(last) == _tag(data)
            and last[1] >> 7 == data[1] >> 7
        ):
            self.cut_to = len(data)
            warnings.warn(cut_packets(len(data)), stacklevel=2)
        return packets

    def feed(self, data: bytes, is_last: bool = False) -> list[bytes]:
        """Return the packets that these bytes complete."""
        buffer, packets = self._buffer + data, []
        at = done = 0  # `done` bytes are settled; the rest may yet turn out to start a packet
        waiting, skipped = None, self.skipped_bytes
        while at < len(buffer):
            packet = buffer[at + 1 : at + 1 + buffer[at]]
            follows = self._in_step if at == done else buffer[at - 1] in b"\r\n"
            if len(packet) < buffer[at] and not is_last:
                waiting = at if waiting is None else waiting
                if at == done and follows and packet and _tag(packet) == self._tag:
                    break
            elif len(packet) == buffer[at] and is_intact(packet) and packet.translate(None, _TEXT):
                suspect = (
                    self._suspect if self._suspect and _tag(self._suspect) == _tag(packet) else None
                )
                if (
                    follows
                    or suspect
                    or _tag(packet) == self._tag
                    or described_window(packet) is not None
                ):
                    packets += [suspect, packet] if suspect and suspect != packet else [packet]
                    self.skipped_bytes += at - done
                    at = done = at + 1 + len(packet)
                    self._in_step, self._tag, self._suspect, waiting = (
                        True,
                        _tag(packet),
                        None,
                        None,
                    )
                    continue
                self._suspect = packet if waiting is None else self._suspect
            at += 1
        keep = len(buffer) if waiting is None else waiting
        if keep > done:
            self._in_step = buffer[keep - 1] in b"\r\n"
            self.skipped_bytes += keep - done
        self._buffer = buffer[keep:]
        self._watch_for_cuts(data, self.skipped_bytes // 512 > skipped // 512 or is_last)
        return packets

    def _watch_for_cuts(self, data: bytes, look: bool) -> None:
        if len(self._recent) > _RECENT_BYTES:
            self._recent = self._recent[-_RECENT_BYTES // 2 :]
        self._recent += data[: 4 * _RECENT_BYTES]
        if look and self.skipped_bytes:
            frames = Frames(self._recent)
            sum(1 for _ in frames)
            if frames.cut_short:
                warnings.warn(frames.cut_short, stacklevel=3)
