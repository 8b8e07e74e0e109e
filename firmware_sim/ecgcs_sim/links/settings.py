"""The settings of a radio link, and the rules that Bluetooth and phones impose on them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

KINDS = ("ble", "ble-broadcast", "802.15.4", "lte-m", "wifi", "none")
SYNCING_KINDS = ("ble", "lte-m", "wifi")
PHYS = ("1M", "2M", "coded", "coded-s2")  # "coded" is S = 8

_ATT_HEADER_BYTES = 3
ATT_OVERHEAD = 4 + _ATT_HEADER_BYTES  # with L2CAP's header
LEGACY_BROADCAST_PAYLOAD = 27  # 31 bytes of advertising data, less type, length and company
EXTENDED_BROADCAST_PAYLOAD = 241
IEEE802154_PAYLOAD = 116
MAX_SUPERVISION_S = 32
SECTOR_BYTES = 4096  # of a log's flash
LEAST_PERIOD_S = 10
_LOGGED_PAYLOAD = 244
_USUAL_PERIOD_S = 900.0  # of LTE-M and Wi-Fi
_USUAL_RECORDER_BYTES = 16 << 20
_WITHOUT_EFFECT = dict.fromkeys(KINDS, ("tail",)) | {
    "lte-m": ("central", "phy"),
    "wifi": ("central", "phy", "tail"),
    "none": ("central", "phy", "tail", "loss", "ber"),
}
_ANDROID_TOLERANCE = 1.25  # a sleep this many times its default is still expected to be granted


class Central(NamedTuple):
    """What the other end of a BLE connection settles on. docs/energy.md gives the sources."""

    interval: float
    latency: int
    mtu: int
    drift_ppm: float  # of both sleep clocks together


CENTRALS = {
    "gateway": Central(100.0, 9, 247, 100.0),
    "ios": Central(105.0, 9, 185, 270.0),
    "android": Central(45.0, 0, 247, 270.0),
    "android-low-power": Central(112.5, 2, 247, 270.0),
}


# These types mark a value that the caller did not give. Such a value is taken from the central,
# and taken again when `dataclasses.replace` changes the central.
class _ImpliedFloat(float): ...


class _ImpliedInt(int): ...


@dataclass(frozen=True, kw_only=True)
class Link:
    """A radio link and the conditions on it.

    `loss` is the chance that one transmission fails, in either direction; failures come in
    bursts of `burst` transmissions on average. `ber` adds failures that grow with length.
    Nothing gets through in `outages`, each a (start, duration) in seconds. Packets that do not
    fit the sensor's `buffer` of bytes go to its `flash`, and beyond that are dropped.

    For a BLE connection, the `central` sets whichever of these is not given: the `interval` in ms,
    the idle events that the sensor may skip (`latency`), the `mtu`, and the clocks' `drift_ppm`.
    `data_length` is the link layer's, in bytes.

    With `sync_every`, the sensor logs to its flash, and connects only once in so many seconds.
    LTE-M and Wi-Fi always do, by default every 900 s. Without `flash`, such a log has all that it
    needs. The kind "none" only logs, by default to 16 MB. After an upload, an LTE-M network keeps
    the modem awake for `tail` seconds. A broadcast sends each packet `repeat` times.
    """

    kind: str = "ble"
    loss: float = 0.0
    burst: float = 1.0
    ber: float = 0.0
    outages: tuple[tuple[float, float], ...] = ()
    buffer: int = 8192
    phy: str = "1M"
    interval: float = _ImpliedFloat(100.0)
    latency: int = _ImpliedInt(9)
    packets_per_event: int = 6
    data_length: int = 251
    encrypted: bool = True
    central: str = "gateway"
    mtu: int = _ImpliedInt(247)
    drift_ppm: float = _ImpliedFloat(100.0)
    flash: int = 0
    sync_every: float | None = None
    tail: float = 11.0
    repeat: int = 1

    def __post_init__(self) -> None:
        self._check_names()
        self._take_defaults_from_central()
        self._check_numbers()
        self._check_kind()

    def _check_names(self) -> None:
        for name, choices in (("kind", KINDS), ("phy", PHYS), ("central", tuple(CENTRALS))):
            if getattr(self, name) not in choices:
                what = "link" if name == "kind" else name
                raise ValueError(f"no {what} '{getattr(self, name)}'; use {', '.join(choices)}")

    def _take_defaults_from_central(self) -> None:
        for name, value in CENTRALS[self.central]._asdict().items():
            if isinstance(implied := getattr(self, name), _ImpliedFloat | _ImpliedInt):
                object.__setattr__(self, name, type(implied)(value))

    def _check_numbers(self) -> None:
        limits = {
            "mtu": (23, 517),
            "drift_ppm": (0, 1000),
            "flash": (0, 1 << 40),
            "loss": (0, 1),
            "burst": (1, 1e6),
            "ber": (0, 0.5),
            "buffer": (244, 1 << 30),
            "interval": (7.5, 4000),
            "latency": (0, 499),
            "packets_per_event": (1, 10_000),
            "data_length": (27, 251),
            "tail": (0, 600),
            "repeat": (1, 16),
        }
        for name, (low, high) in limits.items():
            if not low <= getattr(self, name) <= high:
                raise ValueError(f"{name} is {getattr(self, name)}; use {low:g} to {high:g}")
        if 1 < self.burst < self.loss / max(1 - self.loss, 1e-9) and self.loss < 1:
            raise ValueError(f"bursts of {self.burst:g} cannot add up to that loss; lengthen them")
        if not all(start >= 0 and 0 < length < math.inf for start, length in self.outages):
            raise ValueError("an outage needs a start of 0 or more, and a positive duration")

    def _check_kind(self) -> None:
        if self.sync_every is not None and self.kind not in SYNCING_KINDS:
            raise ValueError(f"{self.kind} cannot sync; use --link {', '.join(SYNCING_KINDS)}")
        if self.sync_every is not None and not LEAST_PERIOD_S <= self.sync_every <= 1e8:
            raise ValueError(f"sync-every is {self.sync_every:g}; use {LEAST_PERIOD_S} to 1e+08")
        if self.repeat != 1 and (self.kind != "ble-broadcast" or self.repeat % 1):
            raise ValueError("--repeat takes a whole number, and needs --link ble-broadcast")
        if self.is_logged and self.flash_bytes < 2 * SECTOR_BYTES:
            raise ValueError(f"a log needs two sectors; give --flash {2 * SECTOR_BYTES} or more")

    @property
    def period_s(self) -> float | None:
        """The time from one sync to the next; None for a link that is always on, or for none."""
        return self.sync_every or (_USUAL_PERIOD_S if self.kind in ("lte-m", "wifi") else None)

    @property
    def is_logged(self) -> bool:
        """Whether every packet goes through the flash."""
        return self.kind == "none" or self.period_s is not None

    @property
    def flash_bytes(self) -> float:
        """The size of the log."""
        return self.flash or (_USUAL_RECORDER_BYTES if self.kind == "none" else math.inf)

    @property
    def tail_s(self) -> float:
        """How long the radio stays awake after an upload."""
        return self.tail if self.kind == "lte-m" else 0.0

    @property
    def supervision_s(self) -> float:
        """The supervision timeout, after which a connection without contact drops.

        It is five seconds, or three of the sensor's longest sleeps if that is more.
        """
        return min(MAX_SUPERVISION_S, max(5, 3 * (1 + self.latency) * self.interval / 1000))

    def objections(self) -> Iterator[str]:
        """Yield each setting that has no effect, or breaks a rule of Bluetooth or the phone."""
        for name in _WITHOUT_EFFECT[self.kind]:
            if getattr(self, name) != getattr(Link, name):
                yield f"--{name} has no effect on --link {self.kind}; leave it out"
        if self.kind != "ble":
            return
        sleep_s = (1 + self.latency) * self.interval / 1000
        if self.interval % 1.25:
            yield "Bluetooth's connection interval is a multiple of 1.25 ms; round --interval"
        if 2 * sleep_s >= MAX_SUPERVISION_S:
            yield (
                "Bluetooth's supervision timeout is at most 32 s, and must exceed "
                f"2 × (1 + latency) × interval, here {2 * sleep_s:g} s; "
                "lower --latency or --interval"
            )
        if self.central == "ios" and self.interval % 15:
            yield (
                "Apple allows only connection intervals that are multiples of 15 ms; "
                "round --interval"
            )
        if self.central == "ios" and (self.latency > 30 or sleep_s > 2):
            yield (
                "Apple allows a latency of at most 30, and interval × (latency + 1) of at most 2 s "
                "(6 s in newer guidelines); lower --latency or --interval"
            )
        usual = CENTRALS[self.central]
        granted_s = _ANDROID_TOLERANCE * 1e-3 * (1 + usual.latency) * usual.interval
        if self.central.startswith("android") and sleep_s > granted_s:
            yield (
                "Android decides the interval and the latency, and may not grant these; "
                "check on the phone"
            )

    @property
    def max_payload(self) -> int:
        """The largest packet that one transmission carries."""
        if self.kind == "ble":
            return min(self.data_length - ATT_OVERHEAD, self.mtu - _ATT_HEADER_BYTES)
        limits = {"802.15.4": IEEE802154_PAYLOAD, "ble-broadcast": EXTENDED_BROADCAST_PAYLOAD}
        return limits.get(self.kind, _LOGGED_PAYLOAD)

    @property
    def usual_payload(self) -> int:
        """The default packet size.

        It is the largest that the link carries, except that a broadcast on the 1M PHY keeps to
        legacy advertisements, which every scanner receives.
        """
        legacy = self.kind == "ble-broadcast" and self.phy == "1M"
        return LEGACY_BROADCAST_PAYLOAD if legacy else self.max_payload
