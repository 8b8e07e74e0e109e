"""IEEE 802.15.4 at 2.4 GHz: unslotted CSMA on a channel that is always clear, and three retries."""

from .settings import Link
from .traffic import Channel, LinkResult, Packets, Queue

BYTE_S = 32e-6
OVERHEAD_BYTES = 6 + 11  # preamble and length, then the MAC's header and checksum
ACK_BYTES = 11
TURNAROUND_S = 192e-6
ASSESSMENT_S = 128e-6  # the clear-channel assessment
BACKOFF_S = 320e-6  # one back-off period, with the radio off
BACKOFF_CHOICES = 8  # a back-off lasts 0 to 7 periods
ACK_WAIT_S = 864e-6
SPACE_S = 640e-6  # the pause after a long frame
ATTEMPTS = 4


def simulate_ieee802154(packets: Packets, link: Link, seed: int) -> LinkResult:
    """Send each frame until it is acknowledged, and drop it after `ATTEMPTS` attempts."""
    queue, channel = Queue(packets, link), Channel(link, seed)
    result = queue.result
    busy_s = 0.0
    now = queue.wait_for_packet(0.0)
    while now is not None:
        packet, began = queue.waiting[0], now
        size = queue.sizes[packet] + OVERHEAD_BYTES
        for attempt in range(ATTEMPTS):
            backoff_s = channel.random.randrange(BACKOFF_CHOICES) * BACKOFF_S
            now += backoff_s + ASSESSMENT_S + TURNAROUND_S + size * BYTE_S
            acknowledged = False
            if channel.passes(now, size):
                result.deliver(packet, now)
                acknowledged = channel.passes(now, ACK_BYTES)
            waited_s = TURNAROUND_S + ACK_BYTES * BYTE_S if acknowledged else ACK_WAIT_S
            now += waited_s
            rx_s = ASSESSMENT_S + TURNAROUND_S + waited_s
            result.attempt(attempt == 0, size * BYTE_S, rx_s, size).wakeups += 1
            if acknowledged:
                break
        queue.admit(now)
        queue.pop()
        busy_s += now + SPACE_S - began
        now = queue.wait_for_packet(now + SPACE_S)
    sent = len(packets.sizes) - result.overflowed
    result.load = busy_s / sent * len(packets.sizes) / packets.duration_s
    return result
