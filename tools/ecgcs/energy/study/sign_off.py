"""One setting's worst case, and how its battery life depends on the assumptions."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from ecgcs_sim import energy
from ecgcs_sim.device import Device
from ecgcs_sim.firmware.costs import footprint
from ecgcs_sim.links import CENTRALS, Link

from ..simulation import Outcome, assess, carry
from ..transmissions import LOSSLESS, Transmission, fit_to_link
from .grid import USUAL_PERIODS_S, Candidate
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
    flash_needed_bytes: float | None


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
        row = min(rows, key=lambda row: row["battery_days"])
        self._recording = study.read(row["record"])
        self._candidate = row["candidate"]
        self.link: Link = row["case"].link
        self._device: Device = row["case"].device
        self._may_wait = study.grid.max_delay is None
        self._sent: dict[Candidate, Transmission] = {}

    def _transmission(self, link: Link, family: str | None = None) -> Transmission:
        candidate, settings = self._candidate, self._candidate.settings
        if link.kind == self.link.kind:
            payload = min(settings.payload, link.max_payload)
        else:
            payload = link.usual_payload
        if family:
            candidate = Candidate(family, replace(LOSSLESS, window=settings.window))
        settings = fit_to_link(replace(candidate.settings, payload=payload), link, quiet=True)
        if (candidate := candidate._replace(settings=settings)) not in self._sent:
            self._sent[candidate] = transmission(self._recording, candidate)
        return self._sent[candidate]

    def outcome(self, link: Link, device: Device, family: str | None = None) -> Outcome:
        """Return the energy figures, or those of "raw" or "lossless" in the setting's place.

        Nothing is decoded, so ignore those on quality.
        """
        sent = self._transmission(link, family)
        link_result, _ = carry(sent, link, self._candidate.settings.seed)
        return assess(self._recording, sent, link, link_result, self._recording.mv, device)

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
        if device.has("ble") and link.kind != "none":
            for name in CENTRALS:
                connection = Link(
                    central=name,
                    sync_every=link.sync_every,
                    phy=link.phy,
                    loss=link.loss,
                    burst=link.burst,
                )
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
            flash_needed_bytes=worst("flash_needed_bytes"),
        )

    def _remedies(self) -> Iterator[tuple[str, Link, Device]]:
        """Yield each change that could help, alone, and then all together."""
        device, link = self._device, self.link
        switching = replace(device, regulator="switching")
        slow = Link(interval=500, latency=9, loss=link.loss, burst=link.burst)
        changes = []
        if energy.front_end_ua(switching, 1) < energy.front_end_ua(device, 1):
            changes.append(("--regulator switching", link, switching))
        if device.has("ble") and not link.is_logged:
            changes.append(("a gateway at --interval 500 --latency 9", slow, device))
        elif link.period_s and self._may_wait:
            changes += [
                (f"--sync-every {period}", replace(link, sync_every=period, flash=0), device)
                for period in USUAL_PERIODS_S
                if period > link.period_s
            ]
        yield from changes
        if len(changes) > 1 and changes[0][2] is switching:
            yield f"{changes[0][0]} with {changes[-1][0]}", changes[-1][1], switching

    def how_to_reach(self, days: float) -> Iterator[str]:
        """Say what would reach a battery life that this setting misses, or what is to blame."""
        device = self._device
        now = self.outcome(self.link, device)
        if now.flash_days is not None and now.flash_days < days:
            size = math.ceil(days * now.bytes_per_day)
            yield f"Its flash is full after {now.flash_days:.1f} days; give --flash {size}."
        if now.battery_days >= days:
            return
        lives = [
            (name, self.outcome(link, chip).battery_days) for name, link, chip in self._remedies()
        ]
        needed = device.battery_for(days, now.battery_days)
        battery = f"a battery of {needed:,} mAh (--battery {needed})"
        if enough := [f"{name} ({life:.1f} days)" for name, life in lives if life >= days]:
            yield f"What would reach it: {enough[0]}; or {battery}."
            return
        part, ua = max(now.current_by_part_ua.items(), key=lambda item: item[1])
        if part in energy.RADIO_PARTS:
            ua = sum(now.current_by_part_ua[name] for name in energy.RADIO_PARTS)
        budget = now.current_ua * now.battery_days / days
        best = max([life for _, life in lives] + [now.battery_days])
        part = "radio" if part in energy.RADIO_PARTS else part.replace("_", " ")
        cure = "fewer bits" if part == "radio" and self.link.period_s else f"another {part}"
        yield (
            "Nothing reaches it with these parts: "
            f"the best link and regulator give {best:.1f} days. "
            f"The {part} is to blame: it draws {ua:.0f} µA, "
            f"and the target allows {budget:.0f} µA in all. "
            f"It would take {cure}, or {battery}."
        )
