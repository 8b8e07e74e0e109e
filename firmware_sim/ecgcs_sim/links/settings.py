"""What a link is like."""

import math
from dataclasses import dataclass

KINDS = ("ble", "ble-broadcast", "802.15.4")
PHYS = ("1M", "2M", "coded", "coded-s2")  # "coded" is S = 8

ATT_OVERHEAD = 7  # L2CAP's 4 bytes and ATT's 3
LEGACY_BROADCAST_PAYLOAD = 27  # 31 bytes of advertising data, less type, length and company
IEEE802154_PAYLOAD = 116


@dataclass(frozen=True, kw_only=True)
class Link:
    """A radio link and the conditions on it.

    `loss` is the chance that one transmission fails, in either direction; failures come in
    bursts of `burst` transmissions on average. `ber` adds failures that grow with length.
    Nothing gets through in `outages`, each a (start, duration) in seconds. Packets that do not
    fit the sensor's `buffer` of bytes are dropped.

    For a BLE connection: the `interval` in ms, the idle events that the sensor may skip
    (`latency`), and the link layer's `data_length` in bytes.
    """

    kind: str = "ble"
    loss: float = 0.0
    burst: float = 1.0
    ber: float = 0.0
    outages: tuple[tuple[float, float], ...] = ()
    buffer: int = 8192
    phy: str = "1M"
    interval: float = 100.0
    latency: int = 9
    packets_per_event: int = 6
    data_length: int = 251
    encrypted: bool = True

    def __post_init__(self) -> None:
        for name, choices in (("kind", KINDS), ("phy", PHYS)):
            if getattr(self, name) not in choices:
                what = "link" if name == "kind" else name
                raise ValueError(f"no {what} '{getattr(self, name)}'; use {', '.join(choices)}")
        limits = {
            "loss": (0, 1),
            "burst": (1, 1e6),
            "ber": (0, 0.5),
            "buffer": (244, 1 << 30),
            "interval": (7.5, 4000),
            "latency": (0, 499),
            "packets_per_event": (1, 10_000),
            "data_length": (27, 251),
        }
        for name, (low, high) in limits.items():
            if not low <= getattr(self, name) <= high:
                raise ValueError(f"{name} is {getattr(self, name)}; use {low:g} to {high:g}")
        if 1 < self.burst < self.loss / max(1 - self.loss, 1e-9) and self.loss < 1:
            raise ValueError(f"bursts of {self.burst:g} cannot add up to that loss; lengthen them")
        if not all(start >= 0 and 0 < length < math.inf for start, length in self.outages):
            raise ValueError("an outage needs a start of 0 or more, and a positive duration")

    @property
    def max_payload(self) -> int:
        """The largest packet that one transmission carries."""
        if self.kind == "ble":
            return self.data_length - ATT_OVERHEAD
        return IEEE802154_PAYLOAD if self.kind == "802.15.4" else 244

    @property
    def usual_payload(self) -> int:
        """The packet size to use unless told otherwise: a broadcast that every scanner hears."""
        legacy = self.kind == "ble-broadcast" and self.phy == "1M"
        return LEGACY_BROADCAST_PAYLOAD if legacy else self.max_payload
