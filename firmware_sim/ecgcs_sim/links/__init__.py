"""Radio links: which packets arrive, when, and how long the radio was on for them."""

from .ble import simulate_broadcast, simulate_connection
from .ieee802154 import simulate_ieee802154
from .settings import CENTRALS, KINDS, Link
from .traffic import LinkResult, Packets

__all__ = ["CENTRALS", "KINDS", "LinkResult", "Link", "Packets", "transmit"]

_SIMULATORS = dict(
    zip(KINDS, (simulate_connection, simulate_broadcast, simulate_ieee802154), strict=True)
)


def transmit(packets: Packets, link: Link, seed: int = 0) -> LinkResult:
    """Carry packets over a link. The same seed gives the same losses."""
    return _SIMULATORS[link.kind](packets, link, seed)
