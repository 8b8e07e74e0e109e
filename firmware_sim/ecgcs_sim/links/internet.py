"""LTE-M and Wi-Fi: one upload to the server, from waking the radio until it sleeps again."""

import math
from typing import NamedTuple

from .settings import Link
from .traffic import Channel, LinkResult, Sync


class Network(NamedTuple):
    """How long things take. docs/energy.md gives the sources."""

    bytes_per_s: float
    attach_s: float
    round_trip_s: float
    search_s: float  # for a network that is not there


NETWORKS = {
    "lte-m": Network(bytes_per_s=12_500, attach_s=1.3, round_trip_s=0.245, search_s=10),
    "wifi": Network(bytes_per_s=625_000, attach_s=3, round_trip_s=0.05, search_s=2.5),
}

_SEGMENT_BYTES = 1400
_SEGMENT_OVERHEAD = 40  # TCP and IP
_BODY_BYTES = 1 << 16  # of one POST, which the sensor holds in RAM
_REQUEST_BYTES, _RESPONSE_BYTES = 250, 200  # HTTP's headers
_HANDSHAKE_SENT, _HANDSHAKE_RECEIVED = 1000, 3000  # bytes, for TLS 1.3
_CONNECTION_ROUND_TRIPS = 3  # to open TCP, for TLS, and to close


def exchange(link: Link, sent: float, round_trips: float, received: float = 0.0) -> Sync:
    """Return the cost of moving so many bytes, once the radio is attached.

    A segment that is lost goes again. The radio listens for all of each round trip.
    """
    network, result = NETWORKS[link.kind], LinkResult.empty()
    segments = math.ceil(sent / _SEGMENT_BYTES)
    sent += segments * _SEGMENT_OVERHEAD
    again = 1 / max(Channel(link, 0).chance(sent / max(1, segments)), 1e-9) - 1
    result.data.tx_s = sent / network.bytes_per_s
    result.data.rx_s = received / network.bytes_per_s
    result.network.waiting_s = round_trips * network.round_trip_s
    result.repeats.tx_s = again * result.data.tx_s
    result.repeats.rx_s = again * (result.data.rx_s + result.network.waiting_s)
    result.retransmissions = again * segments
    result.bytes_on_air = (1 + again) * sent
    return Sync(result, (1 + again) * result.network.waiting_s, (1 + again) * result.data.tx_s)


def attached(link: Link, sync: Sync) -> Sync:
    """Add attaching before an exchange, and the network's tail after it.

    An attempt to attach fails as often as a transmission does, and is repeated at once.
    """
    attempts = 1 / max(1 - link.loss, 1e-9)
    sync.cost.network.attaches = attempts
    sync.cost.network.tail_s = link.tail_s
    return sync._replace(set_up_s=sync.set_up_s + attempts * NETWORKS[link.kind].attach_s)


def upload(link: Link, size: float, period_s: float) -> Sync:
    """Return the cost of POSTing so many bytes over HTTPS, once in each period."""
    posts = max(1, math.ceil(size / _BODY_BYTES))
    sent, received = size + posts * _REQUEST_BYTES, posts * _RESPONSE_BYTES
    alone = exchange(link, sent, posts, received)
    if (pause_s := period_s - alone.busy_s) < link.tail_s:  # the connection never gets to close
        alone.cost.network.tail_s = max(0.0, pause_s)
        return alone
    round_trips = posts + _CONNECTION_ROUND_TRIPS
    sync = exchange(link, sent + _HANDSHAKE_SENT, round_trips, received + _HANDSHAKE_RECEIVED)
    sync.cost.network.handshakes = 1
    return attached(link, sync)


def failed_upload(link: Link) -> LinkResult:
    """Return the cost of searching in vain."""
    result = LinkResult.empty()
    result.network.waiting_s = NETWORKS[link.kind].search_s
    return result
