"""Radio links: which packets arrive, when, and how long the radio was on for them."""

from .ble import simulate_broadcast, simulate_connection
from .ieee802154 import simulate_ieee802154
from .internet import NETWORKS
from .logged import log_instructions, simulate_recorder, simulate_syncs
from .settings import CENTRALS, KINDS, LEAST_PERIOD_S, SYNCING_KINDS, Link
from .traffic import LinkResult, Packets

__all__ = [
    "CENTRALS",
    "KINDS",
    "LEAST_PERIOD_S",
    "NETWORKS",
    "SYNCING_KINDS",
    "LinkResult",
    "Link",
    "Packets",
    "log_instructions",
    "transmit",
]

_SIMULATORS = {
    "ble": simulate_connection,
    "ble-broadcast": simulate_broadcast,
    "802.15.4": simulate_ieee802154,
    "none": simulate_recorder,
}


def transmit(packets: Packets, link: Link, seed: int = 0) -> LinkResult:
    """Carry packets over a link. The same seed gives the same losses."""
    simulate = simulate_syncs if link.period_s else _SIMULATORS[link.kind]
    return simulate(packets, link, seed)
