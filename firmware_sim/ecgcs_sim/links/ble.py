"""Bluetooth LE: notifications over a connection, and broadcast in advertisements."""

import math

from .settings import ATT_OVERHEAD, LEGACY_BROADCAST_PAYLOAD, Link
from .traffic import DRAIN_SECONDS, Channel, LinkResult, Packets, Queue

SPACE_S = 150e-6  # between two packets
_AIR_US = {"1M": (80, 8), "2M": (44, 4), "coded-s2": (462, 16), "coded": (720, 64)}
_FRAME_BYTES = 10  # preamble, access address, header and CRC
_MIC_BYTES = 4
_ADVERTISING_S = 0.020  # the shortest interval; a random delay of up to half as much is added
_ADVERTISING_CHANNELS = 3
# Assumed, after a connection has dropped: 30 s of quick advertising, then slow; and the events
# that agree on encryption, the MTU and the subscription again.
_FAST_ADVERTISING_S, _FAST_ADVERTISEMENTS, _SLOW_ADVERTISING_S = 0.1, 300, 1.0
_CONNECTABLE_BYTES = 17
_SET_UP_S, _SET_UP_EVENTS = 1.0, 30


def air_time_s(phy: str, size: float) -> float:
    """Return how long a packet with `size` bytes of link-layer payload is on the air."""
    fixed, per_byte = _AIR_US[phy]
    return (fixed + per_byte * size) * 1e-6


class _Connection:
    """The central opens each event, and acknowledges by empty packets; the sensor retries for
    ever.
    """

    def __init__(self, packets: Packets, link: Link, seed: int) -> None:
        self.link, self.duration_s, self.interval = link, packets.duration_s, link.interval / 1000
        self.queue, self.channel = Queue(packets, link), Channel(link, seed)
        self.airing, self.empty_s = self.queue.airing, air_time_s(link.phy, 0)
        self.overhead = ATT_OVERHEAD + _MIC_BYTES * link.encrypted
        self._tried = -1

    def run(self) -> None:
        link, queue, interval = self.link, self.queue, self.interval
        # What is in flash is sent whenever the link returns; what is in RAM, only if that is soon.
        deadline = self.duration_s + DRAIN_SECONDS + 2 * interval
        event, heard, owes_ack, back_at = 1, 0, False, None
        while (now := event * interval) < deadline:
            queue.admit(now)
            if not queue.waiting:
                if back_at is not None:
                    self.airing.catch_up_s = max(self.airing.catch_up_s or 0, now - back_at)
                ready, back_at = queue.next_ready_s(), None
                if ready is None and now > self.duration_s:
                    break
                if (
                    event <= heard + link.latency and not owes_ack
                ):  # sleep until there is data, or an event is due
                    with_data = math.inf if ready is None else math.ceil(ready / interval)
                    event = max(event + 1, int(min(heard + link.latency + 1, with_data)))
                    continue
            if self.channel.is_out(now):
                back_at = self.channel.outage_ends(now)
                event = math.ceil(self._ride_out(now, heard * interval, back_at) / interval)
                heard = event - 1
                deadline = (
                    max(deadline, event * interval + DRAIN_SECONDS) if link.flash else deadline
                )
                continue
            self._listen((event - heard) * interval)
            heard, owes_ack, backlog = event, bool(queue.waiting), len(queue.waiting)
            ends = self._exchange(now) if queue.waiting else self._idle(now)
            if link.flash and back_at is not None and len(queue.waiting) < backlog:
                deadline = max(deadline, now + DRAIN_SECONDS)
            # An exchange longer than the interval takes the next events' place.
            event = max(event + 1, math.ceil(min(ends, now + 0.02) / interval - 1e-9))

    def _listen(self, asleep_s: float) -> None:
        """Wake early by as much as the clocks may have drifted apart, up to half an interval."""
        self.airing.upkeep.wakeups += 1
        self.airing.upkeep.rx_s += min(1e-6 * self.link.drift_ppm * asleep_s, self.interval / 2)

    def _idle(self, now: float) -> float:
        self.airing.upkeep.rx_s += self.empty_s + SPACE_S
        self.airing.upkeep.tx_s += self.empty_s
        self.airing.bytes_on_air += _FRAME_BYTES
        return now

    def _exchange(self, now: float) -> float:
        """Send what one event holds, and return when it ends. Two failures in a row close it."""
        link, queue, airing, empty_s = self.link, self.queue, self.airing, self.empty_s
        failures, closes = 0, now + self.interval
        for exchange in range(link.packets_per_event):
            if not queue.waiting or failures == 2:
                break
            packet = queue.waiting[0]
            size = queue.sizes[packet] + self.overhead
            tx_s = air_time_s(link.phy, size)
            now += empty_s + tx_s + 2 * SPACE_S
            if exchange and now > closes:
                break
            rx_s = empty_s + SPACE_S * (2 if exchange else 1)
            airing.attempt(packet != self._tried, tx_s, rx_s, size + _FRAME_BYTES)
            self._tried, failures = packet, failures + 1
            if self.channel.passes(now, size + _FRAME_BYTES):
                airing.deliver(packet, now - SPACE_S)
                if self.channel.passes(now, _FRAME_BYTES):
                    queue.pop()
                    failures = 0
        return now

    def _ride_out(self, now: float, heard_s: float, ends: float) -> float:
        """Listen in vain, then drop the connection and advertise; return when events go on.

        Only what falls within the recording is paid for.
        """
        drops, upkeep = heard_s + self.link.supervision_s, self.airing.upkeep
        while now < min(ends, drops):
            if now <= self.duration_s:
                self._listen(2 * (now - heard_s))  # early and late
                upkeep.rx_s += self.empty_s
            now += self.interval
        if ends <= drops:
            return now - 1e-9
        fast = min(math.ceil((ends - drops) / _FAST_ADVERTISING_S), _FAST_ADVERTISEMENTS)
        slow = math.ceil(max(0, ends - drops - fast * _FAST_ADVERTISING_S) / _SLOW_ADVERTISING_S)
        found = drops + fast * _FAST_ADVERTISING_S + slow * _SLOW_ADVERTISING_S
        within = max(0.0, self.duration_s - drops)
        paid = min(fast, within / _FAST_ADVERTISING_S)
        paid += min(slow, max(0.0, within - fast * _FAST_ADVERTISING_S) / _SLOW_ADVERTISING_S)
        tx_s, size = _advertisement(self.link, _CONNECTABLE_BYTES, extended=False)
        upkeep.wakeups += round(paid)
        upkeep.tx_s += paid * tx_s
        upkeep.rx_s += paid * _ADVERTISING_CHANNELS * (2 * SPACE_S + air_time_s("1M", 0))
        self.airing.bytes_on_air += round(paid * size)
        self.airing.reconnections += 1
        for _ in range(_SET_UP_EVENTS if found <= self.duration_s else 0):
            self._listen(_SET_UP_S / _SET_UP_EVENTS)
            self._idle(found)
        return found + _SET_UP_S


def simulate_connection(packets: Packets, link: Link, seed: int) -> LinkResult:
    """Notifications over a connection.

    The central acknowledges an event's last packet in the next event, which is so never skipped.
    """
    connection = _Connection(packets, link, seed)
    connection.run()
    airing, channel, interval = connection.airing, connection.channel, connection.interval
    overhead, empty_s = connection.overhead, connection.empty_s
    size_mean = float(packets.sizes.mean()) + overhead
    cycle_s = air_time_s(link.phy, size_mean) + empty_s + 2 * SPACE_S
    per_event = min(link.packets_per_event, interval // cycle_s or interval / cycle_s)
    success = channel.chance(size_mean + _FRAME_BYTES) * channel.chance(_FRAME_BYTES)
    airing.load = (
        len(packets.sizes) / packets.duration_s * interval / per_event / max(success, 1e-9)
    )
    return airing


def _advertisement(link: Link, size: float, extended: bool) -> tuple[float, float]:
    """Return the air time and the bytes of one advertising event."""
    if not extended:  # the whole packet on each channel, behind an address and 4 bytes of type
        return _ADVERTISING_CHANNELS * air_time_s("1M", size + 10), _ADVERTISING_CHANNELS * (
            size + 10 + _FRAME_BYTES
        )
    pointer_s = air_time_s("coded" if link.phy.startswith("coded") else "1M", 7)
    tx_s = _ADVERTISING_CHANNELS * pointer_s + air_time_s(link.phy, min(255, size + 14))
    return tx_s, _ADVERTISING_CHANNELS * (7 + _FRAME_BYTES) + size + 14 + _FRAME_BYTES


def simulate_broadcast(packets: Packets, link: Link, seed: int) -> LinkResult:
    """One advertising event for each packet. A scanner listens on one channel: one chance."""
    queue, channel = Queue(packets, link), Channel(link, seed)
    airing = queue.airing
    extended = link.phy != "1M" or packets.sizes.max() > LEGACY_BROADCAST_PAYLOAD
    now = queue.wait_for_packet(0.0)
    while now is not None:
        packet = queue.waiting[0]
        tx_s, size = _advertisement(link, queue.sizes[packet], extended)
        # Between channels the radio ramps up again, which draws about what receiving does.
        hops = _ADVERTISING_CHANNELS - 1 + extended
        airing.attempt(True, tx_s, hops * SPACE_S, int(size)).wakeups += 1
        if channel.passes(now, queue.sizes[packet] + 10 + _FRAME_BYTES):
            airing.deliver(packet, now + tx_s)
        queue.pop()
        now = queue.wait_for_packet(
            now + max(tx_s, _ADVERTISING_S * (1 + channel.random.random() / 2))
        )
    airing.load = len(packets.sizes) / packets.duration_s * 1.25 * _ADVERTISING_S
    return airing
