"""What a battery figure rests on, in words."""

import math

from ecgcs_sim import energy
from ecgcs_sim.device import Device
from ecgcs_sim.links import NETWORKS, Link
from ecgcs_sim.links.ble import repeat_distance


def _log(link: Link) -> str:
    size = f"{link.flash_bytes:,.0f} bytes of" if link.flash_bytes < math.inf else "enough"
    drained = f"drained every {link.period_s:g} s" if link.period_s else "read afterwards"
    return f"in {size} NOR flash, {drained}"


def _link(link: Link) -> str:
    if link.kind == "none":
        return "none: a recorder"
    losses = f"{100 * link.loss:g} % of transmissions lost, {len(link.outages) or 'no'} outages"
    if link.kind in NETWORKS:
        tail = f", and a tail of {link.tail_s:g} s" if link.tail_s else ""
        speed = 8e-3 * NETWORKS[link.kind].bytes_per_s
        return f"{link.kind}: HTTPS at {speed:,.0f} kbit/s{tail}; {losses}"
    if link.kind == "802.15.4":
        return f"{link.kind}; {losses}"
    if link.kind == "ble-broadcast":
        copies = f", each packet {link.repeat} times, {repeat_distance(link)} new packets apart"
        return f"{link.kind} on {link.phy}{copies if link.repeat > 1 else ''}; {losses}"
    return (
        f"BLE to {link.central}: an event every {link.interval:g} ms, of which the sensor may skip "
        f"{link.latency} (peripheral latency); MTU {link.mtu}, {link.drift_ppm:g} ppm of drift, "
        f"{link.phy}, {'encrypted' if link.encrypted else 'unencrypted'}; {losses}"
    )


def assumptions(device: Device, link: Link, channels: int) -> list[tuple[str, str]]:
    """Return each assumption's subject, and what is assumed."""
    supply = "straight from the battery"
    if device.front_end_v is not None and device.front_end_v < device.battery_v:
        supply = f"at {device.front_end_v:g} V behind a {device.regulator} regulator"
    power = "" if link.kind in ("wifi", "none") else " at 0 dBm"
    leads = f"{channels} leads" if channels > 1 else f"{channels} lead"
    return [
        (
            "chip",
            f"{' '.join(device.name.split())} ({device.core}){power}, "
            f"{device.cycles_per_instruction:g} cycles an instruction, and nothing else running",
        ),
        (
            "front end",
            f"{device.front_end_name or 'as given'}, {leads}, {supply}: "
            f"{energy.front_end_ua(device, channels):.0f} µA from the battery",
        ),
        (
            "battery",
            f"{device.battery_mah:g} mAh at {device.battery_v:g} V, "
            f"{100 * device.battery_usable:.0f} % of it usable, without self-discharge",
        ),
        ("link", _link(link)),
        *([("log", _log(link))] if link.is_logged else []),
    ]
