"""One setting's worst case, and how its battery life depends on the assumptions."""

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

UNCERTAINTY_FACTOR = 1.5  # a value that is not confirmed may be this many times off, either way
_MORE_IS_BETTER = (
    "battery_mah",
    "battery_usable",
    "battery_v",
    "cpu_mhz",
    "fifo_frames",
    "switching_efficiency",
)
_FRACTIONS = ("battery_usable", "switching_efficiency")


class SignOff(NamedTuple):
    """The worst-case figures that an engineer needs to sign off a setting.

    Quality is the worst of any recording. Energy is that of the recording that drains the battery
    most.
    """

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


def _made_worse(device: Device, factor: float) -> Device:
    """Make every value that is not confirmed worse by a factor.

    Fractions and the battery's values change by only the factor's cube root.
    """
    values: dict[str, Any] = {}
    for name in device.unconfirmed:
        change = factor ** (1 / 3) if name in _FRACTIONS or name.startswith("battery") else factor
        value = getattr(device, name) * (1 / change if name in _MORE_IS_BETTER else change)
        values[name] = min(1.0, value) if name in _FRACTIONS else value
    return replace(device, **values)


class SensitivityAnalysis:
    """Simulates one setting again on its most demanding recording, with other links and parts."""

    def __init__(self, study: Study, rows: list[Row]) -> None:
        self._rows = rows
        self._device = study.device
        row = min(rows, key=lambda row: row["battery_days"])
        self._recording = study.read(row["record"])
        self._candidate = row["candidate"]
        self.link: Link = row["case"].link
        self._sent: dict[int, Transmission] = {}  # by packet size

    def _transmission(self, link: Link) -> Transmission:
        settings = self._candidate.settings
        if link.kind == self.link.kind:
            payload = min(settings.payload, link.max_payload)
        else:
            payload = link.usual_payload
        if payload not in self._sent:
            settings = fit_to_link(replace(settings, payload=payload), link)
            self._sent[payload] = transmission(
                self._recording, self._candidate._replace(settings=settings)
            )
        return self._sent[payload]

    def outcome(self, link: Link, device: Device) -> Outcome:
        """Return the energy figures. Nothing is decoded, so ignore those on quality."""
        sent = self._transmission(link)
        link_result = transmit(sent.packets, link, self._candidate.settings.seed)
        return assess(self._recording, sent, link_result, self._recording.mv, device)

    def sign_off(self) -> SignOff:
        """Return the worst case, with the battery life's range and its value for each central."""
        device, link = self._device, self.link

        def worst(name: str) -> float | None:
            return max((row[name] for row in self._rows if row[name] is not None), default=None)

        config = self._transmission(link).config
        assert config is not None
        flash, ram = footprint(config)
        low = self.outcome(link, _made_worse(device, UNCERTAINTY_FACTOR)).battery_days
        high = self.outcome(link, _made_worse(device, 1 / UNCERTAINTY_FACTOR)).battery_days
        by_central = {}
        if "ble" in device.links:
            for name in CENTRALS:
                connection = Link(central=name, phy=link.phy, loss=link.loss, burst=link.burst)
                by_central[name] = self.outcome(connection, device).battery_days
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
        device, link = self._device, self.link
        switching = replace(device, regulator="switching")
        slow = Link(interval=500, latency=9, loss=link.loss, burst=link.burst)
        changes = []
        if energy.front_end_ua(switching, 1) < energy.front_end_ua(device, 1):
            changes.append(("--regulator switching", link, switching))
        if "ble" in device.links:
            changes.append(("a gateway at --interval 500 --latency 9", slow, device))
        yield from changes
        if len(changes) > 1:
            yield " with ".join(name for name, _, _ in changes), slow, switching

    def how_to_reach(self, days: float) -> list[str]:
        """Say what would reach a battery life that this setting misses, or what is to blame."""
        device = self._device
        now = self.outcome(self.link, device)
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
        part = part.replace("_", " ")
        return [
            "Nothing reaches it with these parts: "
            f"the best link and regulator give {best:.1f} days. "
            f"The {part} is to blame: it draws {ua:.0f} µA, "
            f"and the target allows {budget:.0f} µA in all. "
            f"It would take another {part}, or {battery}."
        ]
