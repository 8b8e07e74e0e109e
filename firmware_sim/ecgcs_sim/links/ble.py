"""Bluetooth LE: notifications over a connection, and broadcast in advertisements."""

import math

from .settings import ATT_OVERHEAD, LEGACY_BROADCAST_PAYLOAD, Link
from .traffic import DRAIN_SECONDS, Airing, Channel, Packets, Queue

SPACE_S = 150e-6  # between two packets
CLOCK_DRIFT = 100e-6  # both sleep clocks together; the sensor starts to listen this much early
_AIR_US = {"1M": (80, 8), "2M": (44, 4), "coded-s2": (462, 16), "coded": (720, 64)}
_FRAME_BYTES = 10  # preamble, access address, header and CRC
_MIC_BYTES = 4
_ADVERTISING_S = 0.020  # the shortest interval; a random delay of up to half as much is added
_ADVERTISING_CHANNELS = 3


def air_time_s(phy: str, size: float) -> float:
    """Return how long a packet with `size` bytes of link-layer payload is on the air."""
    fixed, per_byte = _AIR_US[phy]
    return (fixed + per_byte * size) * 1e-6


def simulate_connection(packets: Packets, link: Link, seed: int) -> Airing:
    """The central opens each event, and acknowledges by empty packets; the sensor retries for ever.

    Two failed exchanges in a row close the event. An outage is ridden out by listening at
    every interval: the cost of dropping the connection and making a new one is not modelled.
    """
    queue, channel = Queue(packets, link.buffer), Channel(link, seed)
    airing, interval = queue.airing, link.interval / 1000
    overhead = ATT_OVERHEAD + _MIC_BYTES * link.encrypted
    empty_s = air_time_s(link.phy, 0)
    event, heard, tried = 1, 0, -1
    while (now := event * interval) < packets.duration_s + DRAIN_SECONDS + 2 * interval:
        queue.admit(now)
        if not queue.waiting:
            ready = queue.next_ready_s()
            if ready is None and now > packets.duration_s:
                break
            if event <= heard + link.latency:  # sleep until there is data, or an event is due
                with_data = math.inf if ready is None else math.ceil(ready / interval)
                event = max(event + 1, int(min(heard + link.latency + 1, with_data)))
                continue
        airing.upkeep.wakeups += 1
        airing.upkeep.rx_s += CLOCK_DRIFT * (event - heard) * interval
        if channel.is_out(now):
            airing.upkeep.rx_s += empty_s
            event += 1
            continue
        heard, event = event, event + 1
        if not queue.waiting:
            airing.upkeep.rx_s += empty_s + SPACE_S
            airing.upkeep.tx_s += empty_s
            airing.bytes_on_air += _FRAME_BYTES
        failures, closes = 0, now + interval
        for exchange in range(link.packets_per_event):
            if not queue.waiting or failures == 2:
                break
            packet = queue.waiting[0]
            size = queue.sizes[packet] + overhead
            tx_s = air_time_s(link.phy, size)
            now += empty_s + tx_s + 2 * SPACE_S
            if exchange and now > closes:
                break
            rx_s = empty_s + SPACE_S * (2 if exchange else 1)
            airing.attempt(packet != tried, tx_s, rx_s, size + _FRAME_BYTES)
            tried, failures = packet, failures + 1
            if channel.passes(now, size + _FRAME_BYTES):
                airing.deliver(packet, now - SPACE_S)
                if channel.passes(now, _FRAME_BYTES):
                    queue.pop()
                    failures = 0
        # An exchange longer than the interval takes the next events' place.
        event = max(event, math.ceil(min(now, heard * interval + 0.02) / interval - 1e-9))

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


def simulate_broadcast(packets: Packets, link: Link, seed: int) -> Airing:
    """One advertising event for each packet. A scanner listens on one channel: one chance."""
    queue, channel = Queue(packets, link.buffer), Channel(link, seed)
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
