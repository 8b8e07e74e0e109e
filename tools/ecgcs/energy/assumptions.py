"""What a battery figure rests on, in words."""

from ecgcs_sim import energy
from ecgcs_sim.device import Device
from ecgcs_sim.links import Link


def _link(link: Link) -> str:
    losses = f"{100 * link.loss:g} % of transmissions lost, {len(link.outages) or 'no'} outages"
    if link.kind != "ble":
        name = link.kind if link.kind == "802.15.4" else f"{link.kind} on {link.phy}"
        return f"{name}; {losses}"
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
    leads = f"{channels} leads" if channels > 1 else f"{channels} lead"
    return [
        (
            "chip",
            f"{' '.join(device.name.split())} ({device.core}) at 0 dBm, "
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
    ]
