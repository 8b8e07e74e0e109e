"""Sorts packets, in whatever order they come, into the runs and windows they belong to."""

from bisect import insort
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple
from zlib import crc32

from ecgcs_encoder import stream

from .description import Description, parse_description

# A sensor that restarts with its old session number shows itself by sending these first
# windows again with other contents.
WATCHED_WINDOWS = 64
MAX_RUNS = 10_000
MAX_WAITING = 65_536


@dataclass(eq=False)
class Run:
    """One start of a sensor. `first` and `last` are the windows heard of so far."""

    number: int
    stream_id: int
    description: Description
    first: int
    last: int = -1
    end: int | None = None
    cursor: int = 0
    fingerprints: dict[tuple[int, int, int], int] = field(default_factory=dict)

    @property
    def has_ended(self) -> bool:
        """Whether an end marker gives the length."""
        return self.end is not None and self.end > self.last * self.description.window

    @property
    def length(self) -> int:
        """The samples in each channel, counted from the run's start."""
        if self.has_ended and self.end is not None:
            return self.end
        return (self.last + 1) * self.description.window


class Placed(NamedTuple):
    """A packet and where it belongs."""

    run: Run
    window: int
    packet: bytes

    @property
    def has_rows(self) -> bool:
        """Whether it is a packet of measurements, not a control packet."""
        return self.packet[0] < stream.CONTROL


class Receiver:
    """Follows descriptions, counter wraps and restarts. It keeps no measurements."""

    def __init__(self) -> None:
        self.runs: list[Run] = []
        self.waiting: deque[bytes] = deque(maxlen=MAX_WAITING)
        self._by_id: dict[int, list[Run]] = {}
        self._by_tag: dict[int, Run] = {}
        self._fragments: dict[int, dict[int, bytes]] = {}

    def accept(self, packet: bytes) -> list[Placed]:
        """Take an intact packet; return it placed, or hold it until its description is known."""
        if packet[0] < stream.CONTROL:
            placed = self._place_rows(packet)
        else:
            if packet[1] > stream.VERSION:
                raise ValueError(
                    f"the stream has format version {packet[1]}, and this ecgcs reads up to "
                    f"{stream.VERSION}; upgrade ecgcs"
                )
            if packet[1] == 0 or len(packet) <= stream.CONTROL_HEADER_BYTES + stream.CHECKSUM_BYTES:
                return []
            placed = self._place_control(packet)
            if placed is None and self._describe(packet):
                return self._release(packet)
        if placed is None:
            self.waiting.append(packet)
            return []
        return [placed]

    def resume(self, run: Run, early: Iterable[tuple[int, bytes]]) -> None:
        """Take up a stored run, given the (window, packet) of its watched windows.

        Resume the run that was heard last, last.
        """
        insort(self.runs, run, key=lambda other: other.number)
        self._by_id.setdefault(run.stream_id, []).append(run)
        self._by_tag[run.stream_id & 0x7F] = run
        for window, packet in early:
            if packet[0] < stream.CONTROL:
                run.fingerprints[window, *_channel_and_row(packet, run.description)] = crc32(packet)

    def _place_control(self, packet: bytes) -> Placed | None:
        stream_id, window, part = _control_header(packet)
        tag = packet[0] & 0x7F
        run = self._by_tag.get(tag)
        if run is None or run.stream_id != stream_id:
            if stream_id not in self._by_id:
                self._by_tag.pop(tag, None)  # what follows is not the old run's
                return None
            run = self._by_tag[tag] = self._by_id[stream_id][-1]
        run.cursor = window
        if part >= stream.END_PART:
            size = run.description.window
            position = min(int.from_bytes(packet[8:10]), size)
            run.end = max(run.end or 0, window * size + position)
        return Placed(run, window, packet)

    def _describe(self, packet: bytes) -> bool:
        """Keep a fragment; if it completes a description, start that run."""
        stream_id, window, part = _control_header(packet)
        if part >= stream.MAX_FRAGMENTS:
            return False
        if stream_id not in self._fragments and len(self._fragments) >= 64:
            del self._fragments[next(iter(self._fragments))]
        parts = self._fragments.setdefault(stream_id, {})
        parts[part] = packet[stream.CONTROL_HEADER_BYTES : -stream.CHECKSUM_BYTES]
        known = next(i for i in range(len(parts) + 1) if i not in parts)
        try:
            description = parse_description(b"".join(parts[i] for i in range(known)))
        except ValueError:
            del self._fragments[stream_id]
            raise
        if description is None:
            return False
        del self._fragments[stream_id]
        self._start_run(stream_id, description, window)
        return True

    def _start_run(self, stream_id: int, description: Description, window: int) -> Run:
        if len(self.runs) >= MAX_RUNS:
            raise ValueError(f"the stream holds over {MAX_RUNS} restarts; split it")
        run = Run(len(self.runs), stream_id, description, first=window, cursor=window)
        self.runs.append(run)
        self._by_id.setdefault(stream_id, []).append(run)
        self._by_tag[stream_id & 0x7F] = run
        return run

    def _release(self, last: bytes) -> list[Placed]:
        """Place the packets that waited for the description which `last` completed."""
        stream_id = _control_header(last)[0]
        held = [*self.waiting, last]
        self.waiting.clear()
        released = []
        for packet in held:
            placed = None
            if packet[0] == stream_id & 0x7F:
                placed = self._place_rows(packet)
            elif packet[0] >= stream.CONTROL and _control_header(packet)[0] == stream_id:
                placed = self._place_control(packet)
            if placed is None:
                self.waiting.append(packet)
            else:
                released.append(placed)
        return released

    def _place_rows(self, packet: bytes) -> Placed | None:
        run = self._by_tag.get(packet[0])
        if run is None:
            return None
        # The counter has 16 bits: take the window nearest to the last one heard of.
        window = run.cursor + (int.from_bytes(packet[1:3]) - run.cursor + 0x8000) % 0x10000 - 0x8000
        if window < 0:
            window += 0x10000
        if window < WATCHED_WINDOWS:
            run = self._check_for_restart(run, window, packet)
        run.cursor = window
        run.first = min(run.first, window)
        run.last = max(run.last, window)
        return Placed(run, window, packet)

    def _check_for_restart(self, run: Run, window: int, packet: bytes) -> Run:
        key, fingerprint = (window, *_channel_and_row(packet, run.description)), crc32(packet)
        if run.fingerprints.setdefault(key, fingerprint) == fingerprint:
            return run
        for sibling in self._by_id[run.stream_id]:
            if sibling.fingerprints.get(key) == fingerprint:
                self._by_tag[packet[0]] = sibling
                return sibling
        run = self._start_run(run.stream_id, run.description, window)
        run.fingerprints[key] = fingerprint
        return run


def _control_header(packet: bytes) -> tuple[int, int, int]:
    return packet[2] << 7 | packet[0] & 0x7F, int.from_bytes(packet[3:7]), packet[7]


def _channel_and_row(packet: bytes, description: Description) -> tuple[int, int]:
    bits = f"{int.from_bytes(packet[3:6]):024b}"
    at = (len(description.leads) - 1).bit_length()
    row = bits[at + 1 : at + 1 + description.rows.bit_length()] if bits[at] == "1" else "0"
    return int("0" + bits[:at], 2), int(row, 2)
