"""What all links share: the sensor's queue, the channel's failures, and the result."""

import random
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .settings import Link

DRAIN_SECONDS = 60  # after the recording, how long the sensor keeps trying
_LENGTH_BYTES = 1  # in flash, each packet is stored behind its length


class Packets(NamedTuple):
    """What a sensor wants to send during a recording, in order."""

    sizes: NDArray[np.int64]
    ready_s: NDArray[np.float64]
    duration_s: float


@dataclass
class RadioTime:
    """Seconds in each state, and wake-ups, each of which has a fixed cost."""

    tx_s: float = 0.0
    rx_s: float = 0.0
    wakeups: float = 0


@dataclass
class NetworkUse:
    """What LTE-M and Wi-Fi take besides the bytes."""

    attaches: float = 0
    handshakes: float = 0  # of TLS
    waiting_s: float = 0.0  # with the receiver on, for an answer or for a network
    tail_s: float = 0.0


@dataclass
class LinkResult:
    """The outcome on a link. `load` is the share of its capacity that the stream asks for.

    Counts have fractions where the recording is only a part of the time between two syncs.
    """

    arrival_s: NDArray[np.float64]  # NaN for a packet that never arrived
    load: float = 0.0
    overflowed: int = 0  # packets dropped because the buffer and the flash were full
    flash_written: int = 0  # bytes, each packet behind its length
    flash_peak: int = 0
    flash_needed: int | None = None  # by a log that syncs, to lose nothing
    reconnections: int = 0
    catch_up_s: float | None = None  # the longest, from an outage's end to an empty queue
    retransmissions: float = 0
    bytes_on_air: float = 0  # all that the sensor transmitted, with the link's own overhead
    data: RadioTime = field(default_factory=RadioTime)  # first attempts
    repeats: RadioTime = field(default_factory=RadioTime)  # retransmissions
    upkeep: RadioTime = field(default_factory=RadioTime)  # keeping a connection alive
    network: NetworkUse = field(default_factory=NetworkUse)

    @staticmethod
    def empty() -> "LinkResult":
        """Return a result without packets, to collect costs in."""
        return LinkResult(np.zeros(0))

    def add(self, other: "LinkResult", times: float) -> None:
        """Add another result's costs, so many times."""
        self.retransmissions += times * other.retransmissions
        self.bytes_on_air += times * other.bytes_on_air
        for part in ("data", "repeats", "upkeep", "network"):
            ours = vars(getattr(self, part))
            for name, value in vars(getattr(other, part)).items():
                ours[name] += times * value

    def attempt(self, first: bool, tx_s: float, rx_s: float, size: int) -> RadioTime:
        """Log one transmission of data; return the `RadioTime` that it was added to."""
        account = self.data if first else self.repeats
        account.tx_s += tx_s
        account.rx_s += rx_s
        if not first:
            self.retransmissions += 1
        self.bytes_on_air += size
        return account

    def deliver(self, packet: int, at_s: float) -> None:
        """Note an arrival, unless the packet has arrived before."""
        if np.isnan(self.arrival_s[packet]):
            self.arrival_s[packet] = at_s


class Sync(NamedTuple):
    """What it costs to connect once and to drain a log."""

    cost: LinkResult
    set_up_s: float
    sending_s: float

    @property
    def busy_s(self) -> float:
        """How long it takes."""
        return self.set_up_s + self.sending_s


class Queue:
    """The sensor's buffer, and behind it its flash. A packet that finds both full is dropped."""

    def __init__(self, packets: Packets, link: Link) -> None:
        self.result = LinkResult(np.full(len(packets.sizes), np.nan))
        self.waiting: deque[int] = deque()
        self.sizes: list[int] = packets.sizes.tolist()
        self._ready: list[float] = packets.ready_s.tolist()
        self._buffer_free = link.buffer
        self._flash_size = link.flash
        self._flash_used = 0
        self._in_flash: set[int] = set()
        self._next = 0

    def admit(self, now_s: float) -> None:
        """Take in the packets that have become ready."""
        while self._next < len(self.sizes) and self._ready[self._next] <= now_s:
            size = self.sizes[self._next]
            if size <= self._buffer_free:
                self._buffer_free -= size
                self.waiting.append(self._next)
            elif self._flash_used + size + _LENGTH_BYTES <= self._flash_size:
                self._flash_used += size + _LENGTH_BYTES
                self.result.flash_written += size + _LENGTH_BYTES
                self.result.flash_peak = max(self.result.flash_peak, self._flash_used)
                self._in_flash.add(self._next)
                self.waiting.append(self._next)
            else:
                self.result.overflowed += 1
            self._next += 1

    def pop(self) -> None:
        """Free the oldest packet."""
        packet = self.waiting.popleft()
        if packet in self._in_flash:
            self._in_flash.remove(packet)
            self._flash_used -= self.sizes[packet] + _LENGTH_BYTES
        else:
            self._buffer_free += self.sizes[packet]

    def wait_for_packet(self, now_s: float) -> float | None:
        """Return the first time from now at which a packet waits; None if none ever will."""
        self.admit(now_s)
        if not self.waiting and self._next < len(self.sizes):
            now_s = self._ready[self._next]
            self.admit(now_s)
        return now_s if self.waiting else None

    def next_ready_s(self) -> float | None:
        """Return when the next packet will be ready."""
        return self._ready[self._next] if self._next < len(self.sizes) else None


class Channel:
    """Decides at random which transmissions get through.

    Bursts follow the Gilbert-Elliott model, with a good state that loses nothing and a bad state
    that loses everything.
    """

    def __init__(self, link: Link, seed: int) -> None:
        self._link = link
        self.random = random.Random(seed)
        self._bad = self.random.random() < link.loss
        self._stay_bad = self._turn_bad = link.loss
        if link.burst > 1 and link.loss < 1:
            self._stay_bad = 1 - 1 / link.burst
            self._turn_bad = link.loss / (link.burst * (1 - link.loss))

    def is_out(self, at_s: float) -> bool:
        """Say whether an outage is on."""
        return any(start <= at_s < start + length for start, length in self._link.outages)

    def outage_ends(self, at_s: float) -> float:
        """Return the first time from this one on that lies in no outage."""
        for start, length in sorted(self._link.outages):
            if start <= at_s < start + length:
                at_s = start + length
        return at_s

    def chance(self, size: float) -> float:
        """Return the long-run chance that a transmission of `size` bytes gets through."""
        return (1 - self._link.loss) * (1 - self._link.ber) ** (8 * size)

    def passes(self, at_s: float, size: int) -> bool:
        """Draw whether one transmission of `size` bytes gets through."""
        self._bad = self.random.random() < (self._stay_bad if self._bad else self._turn_bad)
        clean = not self._link.ber or self.random.random() < (1 - self._link.ber) ** (8 * size)
        return clean and not self._bad and not self.is_out(at_s)
