"""The `.ecs` file: packets, each behind one byte of length."""

import math
import mmap
import re
from binascii import crc_hqx
from collections.abc import Iterator

from ecgcs_encoder import stream

from .headers import described_window

_SHORTEST = stream.ROW_HEADER_BYTES + 1 + stream.CHECKSUM_BYTES
_HOPELESS = 1 << 20  # a file that starts with this much damage is some other kind of file
_MOST_BETWEEN = 1024  # bytes between a packet and the next, if that is to confirm it
_MOST_BETWEEN_CUTS = 4096  # bytes
_MOST_UNCONFIRMED = 4  # so that a chance match inside a packet does not displace it
_PIECE_BYTES = 1 << 16
_TEXT = bytes(range(32, 127)) + b"\t\r\n\x1b"
_LINE_ENDS = b"\r\n"
_ERASED = 0xFF
_LEAST_BLANK = 16  # so many bytes of erased flash are not taken for damage
# What stands where nothing was written yet. Neither byte is a packet's length.
_FILL = {fill: re.compile(re.escape(bytes([fill])) + b"+") for fill in (0, _ERASED)}

Found = tuple[int, bytes]  # the offset of a packet's length byte, and the packet


def is_intact(packet: bytes) -> bool:
    """Say whether a packet has a possible length and a matching checksum."""
    return _SHORTEST <= len(packet) <= stream.MAX_PAYLOAD and crc_hqx(packet, 0xFFFF) == 0


def starts_with_packet(data: bytes | mmap.mmap) -> bool:
    """Say whether these bytes begin as an `.ecs` file does."""
    return len(data) > 0 and is_intact(data[1 : 1 + data[0]])


def is_text(data: bytes) -> bool:
    """Say whether these bytes could all be part of a sensor's log."""
    return not data.translate(None, _TEXT)


def tag_of(packet: bytes) -> int:
    """Return the seven bits that all packets of a run begin with, in either format."""
    return packet[0] & 0x7F


def frame(packet: bytes) -> bytes:
    """Return a packet as it stands in a file."""
    return bytes([len(packet)]) + packet


def cut_packets(size: int) -> str:
    """Return the cause and the cure of packets that all end at one size, with bad checksums."""
    return (
        f"packets arrive cut to {size} bytes, as an MTU of {size + 3} cuts them; raise the MTU, or "
        f"have the sensor keep to it (ecgcs_set_payload, or --payload {size})"
    )


class PacketScanner:
    """Finds packets behind their lengths, among damage, boot banners and log lines.

    What it finds does not depend on how the bytes are cut into pieces. One offset in 65,536
    passes the checksum by chance, so a packet needs a second sign: it follows a packet, it has
    the tag of the last one, or the next one or the end confirms it.

    Erased flash is blank, not damaged, and so are the zeros at the end of a preallocated file.

    A `live` scanner reads a port, where the next bytes may be long in coming, and so must not
    wait for them. It also trusts a packet that follows a line or describes a run. And as noise
    may claim any length, a packet within that length shows it to be noise. A file is read without
    these rules, which would now and then find a packet in a foreign file, or inside a good packet.
    """

    def __init__(self, live: bool = False, max_damage: float = math.inf) -> None:
        self.damaged_bytes = 0
        self.blank_bytes = 0
        self._fill = (0, 0)  # the byte that the input has ended with so far, and how many of it
        self._live, self._max_damage = live, max_damage
        self._buffer = b""  # the bytes that are not settled yet,
        self._start = 0  # and the offset of the first
        self._in_step = True  # a packet has just ended, or on a port a line
        self._tag: int | None = None  # of the last packet
        self._unconfirmed: list[Found] = []  # intact, but without a second sign so far
        self._cuts: dict[int, int] = {}  # how many packets were cut to each size
        self._cut_end = 0  # the offset after the last of them

    @property
    def has_given_up(self) -> bool:
        """Whether the damage has reached its limit, or this is plainly some other kind of file."""
        is_hopeless = self._tag is None and self.damaged_bytes >= _HOPELESS and not self._live
        return is_hopeless or self.damaged_bytes >= self._max_damage

    @property
    def cut_short(self) -> str | None:
        """What to say if packets look cut to one size, as a link with a small MTU leaves them."""
        size, count = max(self._cuts.items(), key=lambda cut: cut[1], default=(0, 0))
        return cut_packets(size) if count > 1 else None

    def feed(self, data: bytes, is_last: bool = False) -> list[Found]:
        """Return the packets that these bytes complete. After the last, nothing is waited for."""
        self._buffer += data
        found: list[Found] = []
        at = 0
        while at < len(self._buffer) and not self.has_given_up:
            if self._fill[1] and self._buffer[at] != self._fill[0]:
                self._end_fill(self._start + at, is_last=False)
                continue
            after = self._skip_fill(at)
            if after == at and self._in_step and not self._live:
                after = self._take_clean(at, found)
            if after == at:
                after = self._examine(at, is_last, found)
            if after == at:
                break
            at = after
        self._buffer, self._start = self._buffer[at:], self._start + at
        if is_last:
            self._end_fill(self._start, is_last)
            self._confirm(self._start, None, found)
        return found

    def _skip_fill(self, at: int) -> int:
        """Pass over bytes that may never have been written; return where they end."""
        byte = self._buffer[at]
        if byte not in _FILL or not (run := _FILL[byte].match(self._buffer, at)):
            return at
        self._fill = (byte, self._fill[1] + run.end() - at)
        return run.end()

    def _end_fill(self, offset: int, is_last: bool) -> None:
        """Count the fill that ends at this offset as blank, or as damage."""
        (byte, count), self._fill = self._fill, (0, 0)
        if count >= _LEAST_BLANK and (is_last or byte == _ERASED):
            self.blank_bytes += count
        elif count:
            self.damaged_bytes += count
            self._in_step = self._live and offset == self._cut_end

    def _take_clean(self, at: int, found: list[Found]) -> int:
        """Take packets for as long as each follows the last; return where they end."""
        buffer, start, size, first = self._buffer, self._start, len(self._buffer), at
        while at < size and (end := at + 1 + buffer[at]) <= size:
            packet = buffer[at + 1 : end]
            if not is_intact(packet):
                break
            found.append((start + at, packet))
            at = end
        if at > first:
            self._tag = tag_of(found[-1][1])
        return at

    def _examine(self, at: int, is_last: bool, found: list[Found]) -> int:
        """Settle what begins at one place; return where to go on, or `at` to wait for more."""
        buffer = self._buffer
        end = at + 1 + buffer[at]
        is_next = self._in_step and self._begins_like_next(at)
        if end > len(buffer):
            if not is_last and (is_next or not self._is_overtaken(at)):
                return at
        elif is_intact(packet := buffer[at + 1 : end]):
            is_plausible = is_next or not (is_text(packet) or self._is_overtaken(at))
            if is_plausible and self._offer(self._start + at, packet, found):
                return end
        elif is_next and stream.MIN_PAYLOAD <= len(packet) < stream.MAX_PAYLOAD:
            # It has been cut short if the run's next packet follows it.
            following = buffer[end + 1 : end + 2]
            if not following and not is_last:
                return at
            if following and tag_of(following) == tag_of(packet):
                self._note_cut(self._start + end, packet)
                if not self._live:  # a port has noise enough to look like this, so search it too
                    self.damaged_bytes += end - at
                    return end
        self.damaged_bytes += 1
        self._in_step = self._live and (
            buffer[at] in _LINE_ENDS or self._start + at + 1 == self._cut_end
        )
        return at + 1

    def _offer(self, offset: int, packet: bytes, found: list[Found]) -> bool:
        """Take an intact packet if it has a second sign, after any that it confirms; say if so."""
        if not self._has_second_sign(offset, packet, self._in_step):
            self._unconfirmed.append((offset, packet))
            del self._unconfirmed[:-_MOST_UNCONFIRMED]
            return False
        self._confirm(offset, tag_of(packet), found)
        found.append((offset, packet))
        self._in_step, self._tag = True, tag_of(packet)
        return True

    def _confirm(self, offset: int, tag: int | None, found: list[Found]) -> None:
        """Take the unconfirmed packet that a packet or the end confirms, and forget the others."""
        if confirmed := self._confirmed_by(offset, tag):
            found.append(confirmed)
            self.damaged_bytes -= 1 + len(confirmed[1])
        self._unconfirmed.clear()

    def _begins_like_next(self, at: int) -> bool:
        """Say whether these bytes begin like the run's next packet, or like a stream's first."""
        head = self._buffer[at : at + 3]  # the length, the tag, and a control packet's version
        if len(head) < 3 or is_text(head):
            return False
        if self._tag is None:
            return head[1] >= stream.CONTROL and 1 <= head[2] <= stream.VERSION
        return tag_of(head[1:]) == self._tag

    def _has_second_sign(self, offset: int, packet: bytes, in_step: bool) -> bool:
        return (
            in_step
            or tag_of(packet) == self._tag
            or self._confirmed_by(offset, tag_of(packet)) is not None
            or (self._live and described_window(packet) is not None)
        )

    def _confirmed_by(self, offset: int, tag: int | None) -> Found | None:
        """Return the unconfirmed packet that ends at this offset, or soon before with this tag."""
        for at, packet in reversed(self._unconfirmed):
            gap = offset - (at + 1 + len(packet))
            if gap == 0 or (0 < gap <= _MOST_BETWEEN and tag_of(packet) == tag):
                return at, packet
        return None

    def _is_overtaken(self, at: int) -> bool:
        """Say whether, on a port, a trusted packet has arrived within the length claimed here."""
        if not self._live:
            return False
        buffer = self._buffer
        stop = min(len(buffer), at + 1 + buffer[at])
        for inner in range(at + 1, stop):
            end = inner + 1 + buffer[inner]
            if end <= stop and is_intact(packet := buffer[inner + 1 : end]) and not is_text(packet):
                follows_line = buffer[inner - 1] in _LINE_ENDS
                if self._has_second_sign(self._start + inner, packet, follows_line):
                    return True
        return False

    def _note_cut(self, end: int, packet: bytes) -> None:
        """Count a cut packet. A port is read for days, and two far apart are mere damage."""
        if self._live and end - self._cut_end > _MOST_BETWEEN_CUTS:
            self._cuts.clear()
        self._cuts[len(packet)] = self._cuts.get(len(packet), 0) + 1
        self._cut_end, self._tag = end, tag_of(packet)


def _written_size(data: bytes | mmap.mmap) -> int:
    """Return where the unwritten tail of a file begins, or else its size."""
    stop = size = len(data)
    fill = data[-1:]
    while stop and fill[0] in _FILL and data[stop - 1] == fill[0]:
        start = max(0, stop - _PIECE_BYTES)
        stop = start + len(data[start:stop].rstrip(fill))
    return stop if size - stop >= _LEAST_BLANK else size


def end_of_stream(data: bytes | mmap.mmap) -> int:
    """Return where the next packet belongs in a file, which may have a preallocated tail."""
    written = _written_size(data)
    start = max(0, written - _MOST_BETWEEN_CUTS)
    last = Frames(data[start : written + _LEAST_BLANK])  # its checksum may look like the tail
    return max([written, *(start + last.offset + 1 + len(packet) for packet in last)])


class Frames(PacketScanner):
    """Iterates once over a file's intact packets, and counts the bytes that it had to skip."""

    def __init__(self, data: bytes | mmap.mmap, max_damage: float = math.inf) -> None:
        super().__init__(False, max_damage)
        self._data = data
        self.offset = 0  # of the last packet's length byte

    def __iter__(self) -> Iterator[bytes]:
        size = len(self._data)
        # A packet with more than its checksum in the tail was torn, and is intact by chance.
        last_end = _written_size(self._data) + stream.CHECKSUM_BYTES
        for at in range(0, size, _PIECE_BYTES):
            stop = at + _PIECE_BYTES
            for offset, packet in self.feed(self._data[at:stop], stop >= size):
                if offset + 1 + len(packet) > last_end:
                    self.damaged_bytes += 1 + len(packet)
                    continue
                self.offset = offset
                yield packet
            if self.has_given_up:
                return
