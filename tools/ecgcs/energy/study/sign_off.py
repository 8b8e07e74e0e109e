"""What an engineer needs to sign off one setting: its worst case, and how sure its battery life
is.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from ecgcs_sim import energy
from ecgcs_sim.device import Device
from ecgcs_sim.firmware.costs import footprint
from ecgcs_sim.links import CENTRALS, Link, transmit

from ..simulation import Outcome, assess
from ..transmissions import Transmission, fit_to_link
from .sweep import Row, Study, transmission

SPREAD = 1.5  # a value that is not confirmed may be this many times off, either way
_MORE_IS_BETTER = (
    "battery_mah",
    "battery_usable",
    "battery_v",
    "cpu_mhz",
    "fifo_frames",
    "switching_efficiency",
)
_SHARES = ("battery_usable", "switching_efficiency")


class SignOff(NamedTuple):
    """Quality is the worst of any recording; energy is for the one that drains the battery most."""

    max_error_uv: float | None
    worst_error_uv: float | None
    beats_kept: float
    qrs_height_error_uv: float | None
    delay_s: float | None
    ram_bytes: int
    flash_bytes: int
    bytes_per_day: float
    battery_days: float
    battery_days_range: tuple[float, float]
    battery_days_by_central: dict[str, float]
    channels: int


def _shifted(device: Device, factor: float) -> Device:
    """Make every value that is not confirmed worse by a factor; shares by a third as much."""
    values: dict[str, Any] = {}
    for name in device.unconfirmed:
        change = factor ** (1 / 3) if name in _SHARES or name.startswith("battery") else factor
        value = getattr(device, name) * (1 / change if name in _MORE_IS_BETTER else change)
        values[name] = min(1.0, value) if name in _SHARES else value
    return replace(device, **values)


class WhatIf:
    """One setting on its most demanding recording, under other links and parts."""

    def __init__(self, study: Study, rows: list[Row]) -> None:
        self._rows, self._device = rows, study.device
        row = min(rows, key=lambda row: row["battery_days"])
        self._recording, self._candidate = study.read(row["record"]), row["candidate"]
        self.link: Link = row["trip"].link
        self._sent: dict[int, Transmission] = {}

    def _transmission(self, link: Link) -> Transmission:
        settings = self._candidate.settings
        payload = (
            min(settings.payload, link.max_payload)
            if link.kind == self.link.kind
            else link.usual_payload
        )
        if payload not in self._sent:
            settings = fit_to_link(replace(settings, payload=payload), link)
            self._sent[payload] = transmission(
                self._recording, self._candidate._replace(settings=settings)
            )
        return self._sent[payload]

    def outcome(self, link: Link, device: Device) -> Outcome:
        """Return the energy figures; the quality ones mean nothing here."""
        sent = self._transmission(link)
        airing = transmit(sent.packets, link, self._candidate.settings.seed)
        return assess(self._recording, sent, airing, self._recording.mv, device)

    def sign_off(self) -> SignOff:
        """Return the figures."""
        device, link = self._device, self.link

        def worst(name: str) -> float | None:
            return max((row[name] for row in self._rows if row[name] is not None), default=None)

        config = self._transmission(link).config
        assert config is not None
        flash, ram = footprint(config)
        low, high = (
            self.outcome(link, _shifted(device, f)).battery_days for f in (SPREAD, 1 / SPREAD)
        )
        by_central = {
            name: self.outcome(
                Link(central=name, phy=link.phy, loss=link.loss, burst=link.burst), device
            ).battery_days
            for name in (CENTRALS if "ble" in device.links else ())
        }
        return SignOff(
            max_error_uv=worst("max_error_uv"),
            worst_error_uv=worst("worst_error_uv"),
            beats_kept=min(row["beats_kept"] for row in self._rows),
            qrs_height_error_uv=worst("qrs_height_error_uv"),
            delay_s=worst("latency_worst_s"),
            ram_bytes=ram,
            flash_bytes=flash,
            bytes_per_day=worst("bytes_per_day") or 0.0,
            battery_days=min(row["battery_days"] for row in self._rows),
            battery_days_range=(low, high),
            battery_days_by_central=by_central,
            channels=len(self._recording.leads),
        )

    def _remedies(self) -> Iterator[tuple[str, Link, Device]]:
        """Yield each change that could help, alone, and then all together."""
        device, link, changes = self._device, self.link, []
        switching = replace(device, regulator="switching")
        if energy.front_end_ua(switching, 1) < energy.front_end_ua(device, 1):
            changes.append(("--regulator switching", link, switching))
        if "ble" in device.links:
            slow = Link(interval=500, latency=9, loss=link.loss, burst=link.burst)
            changes.append(("a gateway at --interval 500 --latency 9", slow, device))
        yield from changes
        if len(changes) > 1:
            yield " with ".join(name for name, _, _ in changes), changes[1][1], switching

    def reaching(self, days: float) -> list[str]:
        """Say what would reach a battery life that this setting misses, or what is to blame."""
        device, now = self._device, self.outcome(self.link, self._device)
        lives = [
            (name, self.outcome(link, chip).battery_days) for name, link, chip in self._remedies()
        ]
        needed = math.ceil(device.battery_mah * days / now.battery_days)
        battery = f"a battery of {needed:,} mAh (--battery {needed})"
        if enough := [f"{name} ({life:.1f} days)" for name, life in lives if life >= days]:
            return [f"What would reach it: {enough[0]}; or {battery}."]
        part, ua = max(now.current_by_part_ua.items(), key=lambda item: item[1])
        budget = now.current_ua * now.battery_days / days
        best = max([life for _, life in lives] + [now.battery_days])
        return [
            f"Nothing reaches it with these parts: the best link and regulator give {best:.1f} "
            "days. "
            f"The {part.replace('_', ' ')} is to blame: it draws {ua:.0f} µA, and the target "
            "allows "
            f"{budget:.0f} µA in all. It would take another {part.replace('_', ' ')}, or {battery}."
        ]
