"""Bluetooth LE: notifications over a connection, and broadcast in advertisements."""

import math
from dataclasses import replace

import numpy as np

from .settings import ATT_OVERHEAD, LEGACY_BROADCAST_PAYLOAD, Link
from .traffic import DRAIN_SECONDS, Channel, LinkResult, Packets, Queue, Sync

SPACE_S = 150e-6  # the inter-frame space
# For each PHY, in µs: the air time of an empty packet, and of each byte of payload.
_AIR_US = {"1M": (80, 8), "2M": (44, 4), "coded-s2": (462, 16), "coded": (720, 64)}
_FRAME_BYTES = 10  # preamble, access address, header and CRC
_MIC_BYTES = 4  # the message integrity check of an encrypted packet
_MAX_PDU_BYTES = 255
_FAILURES_THAT_CLOSE_EVENT = 2  # in a row
_LONGEST_OVERRUN_S = 0.02  # for which one event can keep the following ones from starting
_ROUNDING = 1e-9  # keeps a time that lies exactly on an event from rounding up to the next

_ADVERTISING_S = 0.020  # the shortest interval; a random delay of up to half as much is added
_MEAN_ADVERTISING_FACTOR = 1.25  # the mean interval with that delay, over the shortest
_ADVERTISING_CHANNELS = 3
_LEGACY_HEADER_BYTES = 10  # the advertiser's address, and the data's length, type and company
_EXTENDED_HEADER_BYTES = 14
_POINTER_BYTES = 7  # the packet on a primary channel that announces an extended advertisement

# Assumed, after a connection has dropped: 30 s of fast advertising, then slow advertising, and
# then the events that negotiate encryption, the MTU and the subscription again.
_FAST_ADVERTISING_S = 0.1
_FAST_ADVERTISEMENTS = 300
_SLOW_ADVERTISING_S = 1.0
_CONNECTABLE_BYTES = 17
_SET_UP_S = 1.0
_SET_UP_EVENTS = 30
_FOUND_S = 5.0  # assumed: how long a sensor that wakes to sync advertises until a central connects
_MOST_ATTEMPTS = 1000  # for each packet of a log, on average, before the sensor gives up

_BURSTS_APART = 3  # the copies of a broadcast packet are this many mean bursts apart


def air_time_s(phy: str, size: float) -> float:
    """Return how long a packet with `size` bytes of link-layer payload is on the air."""
    fixed, per_byte = _AIR_US[phy]
    return (fixed + per_byte * size) * 1e-6


class _Connection:
    """A BLE connection, simulated one connection event at a time.

    The central opens each event and acknowledges with empty packets. The sensor resends a packet
    until it is acknowledged.
    """

    def __init__(self, packets: Packets, link: Link, seed: int) -> None:
        self.link = link
        self.duration_s = packets.duration_s
        self.interval = link.interval / 1000
        self.queue = Queue(packets, link)
        self.channel = Channel(link, seed)
        self.result = self.queue.result
        self.empty_s = air_time_s(link.phy, 0)
        self.overhead = ATT_OVERHEAD + (_MIC_BYTES if link.encrypted else 0)
        self._event = 1
        self._last_attended = 0  # the last event that the sensor was awake for
        self._awaits_ack = False
        self._last_sent: int | None = None  # tells a retransmission from a first attempt
        self._outage_ended_s: float | None = None  # set until the outage's backlog is sent
        # When the sensor gives up. A sensor with flash moves this on while it has a backlog;
        # one with only RAM sends its backlog only if the link returns soon after the recording.
        self._deadline_s = self.duration_s + DRAIN_SECONDS + 2 * self.interval

    def run(self) -> None:
        """Step through the events until everything is sent, or the sensor gives up."""
        while (now := self._event * self.interval) < self._deadline_s:
            self.queue.admit(now)
            if not self.queue.waiting:
                self._record_catch_up(now)
                if self.queue.next_ready_s() is None and now > self.duration_s:
                    break
            if self._may_sleep():
                self._skip_idle_events()
            elif self.channel.is_out(now):
                self._pass_outage(now)
            else:
                self._attend_event(now)

    def _record_catch_up(self, now: float) -> None:
        """The queue is empty: note how long that took since the last outage, if there was one."""
        if self._outage_ended_s is not None:
            self.result.catch_up_s = max(self.result.catch_up_s or 0, now - self._outage_ended_s)
        self._outage_ended_s = None

    def _may_sleep(self) -> bool:
        """Say whether peripheral latency lets the sensor skip this event."""
        within_latency = self._event <= self._last_attended + self.link.latency
        return within_latency and not self.queue.waiting and not self._awaits_ack

    def _skip_idle_events(self) -> None:
        """Go to the next event that has data to send, or that the sensor may not skip."""
        ready_s = self.queue.next_ready_s()
        with_data = math.inf if ready_s is None else math.ceil(ready_s / self.interval)
        mandatory = self._last_attended + self.link.latency + 1
        self._event = max(self._event + 1, int(min(mandatory, with_data)))

    def _pass_outage(self, now: float) -> None:
        """Go to the first event after the outage, by way of a reconnection if it is long."""
        self._outage_ended_s = self.channel.outage_ends(now)
        resumes_s = self._search_for_central(now, self._outage_ended_s)
        self._event = math.ceil(resumes_s / self.interval)
        self._last_attended = self._event - 1
        if self.link.flash:
            self._deadline_s = max(self._deadline_s, self._event * self.interval + DRAIN_SECONDS)

    def _attend_event(self, now: float) -> None:
        """Wake for this event, send what waits, and go to the next event."""
        self._listen((self._event - self._last_attended) * self.interval)
        self._last_attended = self._event
        backlog = len(self.queue.waiting)
        self._awaits_ack = backlog > 0
        if backlog:
            ends = self._send_packets(now)
        else:
            self._exchange_empty_packets()
            ends = now
        is_catching_up = self._outage_ended_s is not None and len(self.queue.waiting) < backlog
        if self.link.flash and is_catching_up:
            self._deadline_s = max(self._deadline_s, now + DRAIN_SECONDS)
        # An exchange longer than the interval takes the next events' place.
        busy_until = min(ends, now + _LONGEST_OVERRUN_S)
        self._event = max(self._event + 1, math.ceil(busy_until / self.interval - _ROUNDING))

    def _listen(self, asleep_s: float) -> None:
        """Wake early by as much as the clocks may have drifted apart, up to half an interval."""
        self.result.upkeep.wakeups += 1
        self.result.upkeep.rx_s += min(1e-6 * self.link.drift_ppm * asleep_s, self.interval / 2)

    def _exchange_empty_packets(self) -> None:
        self.result.upkeep.rx_s += self.empty_s + SPACE_S
        self.result.upkeep.tx_s += self.empty_s
        self.result.bytes_on_air += _FRAME_BYTES

    def _send_packets(self, now: float) -> float:
        """Send as many packets as one event holds, and return when it ends."""
        queue = self.queue
        closes = now + self.interval
        failures = 0
        for exchange in range(self.link.packets_per_event):
            if not queue.waiting or failures == _FAILURES_THAT_CLOSE_EVENT:
                break
            packet = queue.waiting[0]
            size = queue.sizes[packet] + self.overhead
            tx_s = air_time_s(self.link.phy, size)
            now += self.empty_s + tx_s + 2 * SPACE_S
            if exchange and now > closes:
                break
            rx_s = self.empty_s + SPACE_S * (2 if exchange else 1)
            self.result.attempt(packet != self._last_sent, tx_s, rx_s, size + _FRAME_BYTES)
            self._last_sent = packet
            failures += 1
            if self.channel.passes(now, size + _FRAME_BYTES):
                self.result.deliver(packet, now - SPACE_S)
                if self.channel.passes(now, _FRAME_BYTES):  # the acknowledgement
                    queue.pop()
                    failures = 0
        return now

    def _search_for_central(self, now: float, outage_ends: float) -> float:
        """Listen at every event until the outage ends or the supervision timeout expires.

        Return when connection events resume. Only radio time within the recording is counted.
        """
        last_contact_s = self._last_attended * self.interval
        drops = last_contact_s + self.link.supervision_s
        while now < min(outage_ends, drops):
            if now <= self.duration_s:
                self._listen(2 * (now - last_contact_s))  # the central may be early or late
                self.result.upkeep.rx_s += self.empty_s
            now += self.interval
        if outage_ends <= drops:
            return now - _ROUNDING
        return self._reconnect(drops, outage_ends)

    def _reconnect(self, dropped_s: float, outage_ends: float) -> float:
        """Advertise until the outage ends, and set up a connection; return when that is done."""
        away_s = outage_ends - dropped_s
        fast = min(math.ceil(away_s / _FAST_ADVERTISING_S), _FAST_ADVERTISEMENTS)
        fast_s = fast * _FAST_ADVERTISING_S
        slow = math.ceil(max(0, away_s - fast_s) / _SLOW_ADVERTISING_S)
        found_s = dropped_s + fast_s + slow * _SLOW_ADVERTISING_S

        # Only the advertisements within the recording are counted.
        remaining_s = max(0.0, self.duration_s - dropped_s)
        counted = min(fast, remaining_s / _FAST_ADVERTISING_S)
        counted += min(slow, max(0.0, remaining_s - fast_s) / _SLOW_ADVERTISING_S)
        self.result.add(_connectable_advertisement(self.link), counted)
        self.result.reconnections += 1
        if found_s <= self.duration_s:
            self.set_up()
        return found_s + _SET_UP_S

    def set_up(self) -> None:
        """Go through the events that begin a connection."""
        for _ in range(_SET_UP_EVENTS):
            self._listen(_SET_UP_S / _SET_UP_EVENTS)
            self._exchange_empty_packets()

    def drain(self) -> float:
        """Send packets that are all ready, however long it takes; return how long that is."""
        self._deadline_s = _MOST_ATTEMPTS * len(self.queue.sizes) * self.interval
        self.run()
        return (self._event - 1) * self.interval

    def load(self, packets: Packets) -> float:
        """Return the share of the connection's capacity that these packets need, with resends."""
        mean_size = float(packets.sizes.mean()) + self.overhead
        exchange_s = air_time_s(self.link.phy, mean_size) + self.empty_s + 2 * SPACE_S
        # Whole exchanges, unless not even one fits into an interval.
        fitting = self.interval // exchange_s or self.interval / exchange_s
        per_event = min(self.link.packets_per_event, fitting)
        success = self.channel.chance(mean_size + _FRAME_BYTES) * self.channel.chance(_FRAME_BYTES)
        per_second = len(packets.sizes) / packets.duration_s
        return per_second * self.interval / per_event / max(success, 1e-9)


def simulate_connection(packets: Packets, link: Link, seed: int) -> LinkResult:
    """Send the packets as notifications over a connection.

    The central acknowledges an event's last packet in the next event, so the sensor never skips
    the event after one with data.
    """
    connection = _Connection(packets, link, seed)
    connection.run()
    connection.result.load = connection.load(packets)
    return connection.result


def set_up(link: Link) -> LinkResult:
    """Return the cost of beginning a connection, once a central has found the sensor."""
    connection = _Connection(Packets(np.zeros(0, np.int64), np.zeros(0), 0), link, 0)
    connection.set_up()
    return connection.result


def connect(link: Link) -> Sync:
    """Return the cost of advertising until a central connects, and of beginning the connection."""
    cost = set_up(link)
    cost.add(_connectable_advertisement(link), _FOUND_S / _FAST_ADVERTISING_S)
    return Sync(cost, _FOUND_S + _SET_UP_S, 0.0)


def failed_connection(link: Link) -> LinkResult:
    """Return the cost of advertising in vain, for as long as the sensor does so quickly."""
    cost = LinkResult.empty()
    cost.add(_connectable_advertisement(link), _FAST_ADVERTISEMENTS)
    return cost


def drain(packets: Packets, link: Link, seed: int) -> Sync:
    """Return the cost of sending these packets out of a log, over an open connection."""
    waiting = Packets(packets.sizes, np.zeros(len(packets.sizes)), 0)
    connection = _Connection(waiting, replace(link, outages=(), buffer=1 << 30, flash=0), seed)
    return Sync(connection.result, 0.0, connection.drain())


def _connectable_advertisement(link: Link) -> LinkResult:
    """Return the cost of one, after which the sensor listens on each channel."""
    cost = LinkResult.empty()
    cost.upkeep.tx_s, cost.bytes_on_air = _advertisement(link, _CONNECTABLE_BYTES, extended=False)
    cost.upkeep.rx_s = _ADVERTISING_CHANNELS * (2 * SPACE_S + air_time_s("1M", 0))
    cost.upkeep.wakeups = 1
    return cost


def _advertisement(link: Link, size: float, extended: bool) -> tuple[float, float]:
    """Return the air time and the bytes of one advertising event.

    A legacy event repeats the whole packet on each primary channel. An extended one sends a
    pointer on each of those, and the packet once, on a secondary channel.
    """
    if not extended:
        pdu = size + _LEGACY_HEADER_BYTES
        tx_s = _ADVERTISING_CHANNELS * air_time_s("1M", pdu)
        return tx_s, _ADVERTISING_CHANNELS * (pdu + _FRAME_BYTES)
    pdu = size + _EXTENDED_HEADER_BYTES
    pointer_s = air_time_s("coded" if link.phy.startswith("coded") else "1M", _POINTER_BYTES)
    tx_s = _ADVERTISING_CHANNELS * pointer_s + air_time_s(link.phy, min(_MAX_PDU_BYTES, pdu))
    return tx_s, _ADVERTISING_CHANNELS * (_POINTER_BYTES + _FRAME_BYTES) + pdu + _FRAME_BYTES


def repeat_distance(link: Link) -> int:
    """Return after how many new packets a broadcast packet is sent again."""
    return math.ceil(_BURSTS_APART * link.burst / link.repeat)


def _with_copies(packets: Packets, link: Link) -> tuple[Packets, list[int], list[int]]:
    """Return what a broadcast sends: each new packet, and then copies of earlier ones.

    Also return which packet each is, and which copy of it.
    """
    count = len(packets.sizes)
    numbers, copies = np.divmod(np.arange(count * link.repeat), link.repeat)
    turns = numbers + copies * repeat_distance(link)
    order = np.lexsort((copies, turns))
    ready_s = packets.ready_s[np.minimum(turns[order], count - 1)]
    sent = Packets(packets.sizes[numbers[order]], ready_s, packets.duration_s)
    return sent, numbers[order].tolist(), copies[order].tolist()


def simulate_broadcast(originals: Packets, link: Link, seed: int) -> LinkResult:
    """Send each packet in one advertising event, or in `repeat` of them.

    A scanner listens on one channel at a time, so each event has a single chance to arrive.
    """
    packets, numbers, copies = _with_copies(originals, link)
    queue, channel = Queue(packets, link), Channel(link, seed)
    result = queue.result
    result.arrival_s = result.arrival_s[: len(originals.sizes)]
    extended = link.phy != "1M" or packets.sizes.max() > LEGACY_BROADCAST_PAYLOAD
    # Between channels the radio ramps up again, which draws about what receiving does.
    hops = _ADVERTISING_CHANNELS if extended else _ADVERTISING_CHANNELS - 1
    now = queue.wait_for_packet(0.0)
    while now is not None:
        packet = queue.waiting[0]
        tx_s, size = _advertisement(link, queue.sizes[packet], extended)
        result.attempt(not copies[packet], tx_s, hops * SPACE_S, int(size)).wakeups += 1
        if channel.passes(now, queue.sizes[packet] + _LEGACY_HEADER_BYTES + _FRAME_BYTES):
            result.deliver(numbers[packet], now + tx_s)
        queue.pop()
        interval_s = _ADVERTISING_S * (1 + channel.random.random() / 2)
        now = queue.wait_for_packet(now + max(tx_s, interval_s))
    per_second = len(packets.sizes) / packets.duration_s
    result.load = per_second * _MEAN_ADVERTISING_FACTOR * _ADVERTISING_S
    return result
