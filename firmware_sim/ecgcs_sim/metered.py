"""The metered cases that the models of a sync are held against. docs/energy.md cites each."""

from dataclasses import replace
from typing import NamedTuple

from . import energy
from .device import Device, load_device
from .links import Link, LinkResult, ble
from .links.internet import attached, exchange

_TCP_ROUND_TRIPS = 3  # to open, for the protocol's greeting or request, and to close
_RELEASED_TAIL_S = 2.9  # with it, an upload costs 60 % less, as Nordic says of release assistance
_DAY_S = 86400  # so long that no radio would rather stay connected


class Case(NamedTuple):
    """A published measurement, and the model's figure for it."""

    name: str
    metered: float
    modelled: float
    calibrates: bool = False  # a value of the model is fitted to it


def _charge_mc(device: Device, cost: LinkResult) -> float:
    parts = energy.currents_ua(device, cost, _DAY_S, channels=0, instructions_per_s=0)
    return sum(parts[name] for name in energy.RADIO_PARTS) * _DAY_S / 1000


def _upload_mc(device: Device, link: Link, size: int, round_trips: int = 0) -> float:
    return _charge_mc(device, attached(link, exchange(link, size, round_trips)).cost)


def _lte_m() -> list[Case]:
    modem = load_device("nrf9160")

    def charge(size: int, tail: float, round_trips: int = 0) -> float:
        return _upload_mc(modem, Link(kind="lte-m", tail=tail), size, round_trips)

    def every_30_s(tail: float) -> float:
        return charge(38, tail) / 30 + modem.sleep_ua / 1000

    empty, full = (charge(size, 0, _TCP_ROUND_TRIPS) for size in (0, 4096))
    return [
        Case("LTE-M, UDP, 40 bytes, mC", 115.06, charge(40, 11), calibrates=True),
        Case("LTE-M, MQTT, without bytes or tail, mC", 54.1, empty, calibrates=True),
        Case("LTE-M, UDP, 120 bytes, mC", 116.57, charge(120, 11)),
        Case("LTE-M, MQTT, µC a byte", 3.38, 1000 * (full - empty) / 4096),
        Case("LTE-M, MQTT, a tail of 10.24 s, mC", 99.2, charge(0, 10.24) - charge(0, 0)),
        Case("LTE-M, MQTT, 4 kB, mC", 167, charge(4096, 10.24, _TCP_ROUND_TRIPS)),
        Case("LTE-M, CoAP over DTLS, 12 s in all, mC", 105, charge(200, 10.4, round_trips=1)),
        Case("LTE-M, UDP every 30 s, tail not stated, mA", 2.3, every_30_s(Link.tail)),
        Case("The same with release assistance, mA", 1.7, every_30_s(_RELEASED_TAIL_S)),
    ]


def _wifi() -> list[Case]:
    by_dhcp = load_device("esp32-c3")
    static = replace(by_dhcp, address_mc=0)
    fixed, leased = (
        _upload_mc(device, Link(kind="wifi"), 100, _TCP_ROUND_TRIPS) for device in (static, by_dhcp)
    )
    return [
        Case("Wi-Fi, a static address and MQTT, mC", 108.6, fixed, calibrates=True),
        Case("Wi-Fi, DHCP and HTTP, mC", 341, leased, calibrates=True),
        Case("Wi-Fi, another author's wake, mC", 122, fixed),
    ]


def _bluetooth() -> list[Case]:
    older = load_device("nrf52832")
    newer = replace(older, tx_ma=4.8, rx_ma=3.4, cpu_ma=2.6)
    connection = ble.set_up(Link())
    return [
        Case(f"BLE, one whole connection, {name}, µJ", metered, 3000 * _charge_mc(chip, connection))
        for name, metered, chip in (("nRF52832", 308.3, older), ("nRF54L15", 174.9, newer))
    ]


def compare_with_meters() -> list[Case]:
    """Return every case."""
    return [*_lte_m(), *_wifi(), *_bluetooth()]
