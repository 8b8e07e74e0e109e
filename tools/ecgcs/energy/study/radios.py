"""One setting over each radio and period, for the engineer who has yet to choose a radio."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from ecgcs_sim.links import Link

from .grid import USUAL_PERIODS_S, Grid, link_flags
from .sign_off import SensitivityAnalysis

_KINDS = ("ble", "802.15.4", "lte-m", "wifi", "none")  # a broadcast needs other settings


class Radio(NamedTuple):
    """The recommended setting over one link, on the most demanding recording."""

    link: str
    sync_every_s: float | None
    repeat: int
    flags: str  # of `ecgcs simulate`
    device: str
    delay_s: float | None
    current_ua: float
    lossless_ua: float
    raw_ua: float
    battery_mah: float
    days: float
    limited_by: str
    flash_needed_bytes: int | None  # for a recorder, to last as long as the target or its battery
    battery_needed_mah: int | None  # for the target


def _links(grid: Grid, like: Link) -> list[Link]:
    """Return the links that the study names, or else all that its device may have."""
    kinds = grid.link or tuple(kind for kind in _KINDS if grid.load_device(kind).has(kind))
    periods = grid.sync_every or tuple(sorted({*USUAL_PERIODS_S, *grid.periods()}))
    links = replace(
        grid,
        link=kinds,
        sync_every=periods,
        interval=(like.interval,) if like.kind == "ble" else grid.interval[:1],
        phy=(like.phy,),
        loss=(max(grid.loss),),
    ).links()
    return sorted(links, key=lambda link: (kinds.index(link.kind), link.period_s or 0))


def compare_radios(grid: Grid, analysis: SensitivityAnalysis) -> list[Radio]:
    """Return a row for each link that keeps up with the stream and within the delay."""
    rows = []
    for link in _links(grid, analysis.link):
        device = grid.load_device(link.kind)
        ours = analysis.outcome(link, device)
        delay_s = math.inf if ours.latency_worst_s is None else ours.latency_worst_s
        if ours.too_fast or ours.overflowed_packets or delay_s > (grid.max_delay or math.inf):
            continue
        flash, battery = ours.flash_needed_bytes, None
        if grid.target_days:
            battery = device.battery_for(grid.target_days, ours.battery_days)
            if link.kind == "none":
                flash = math.ceil(ours.bytes_per_day * grid.target_days)
        rows.append(
            Radio(
                link=link.kind,
                sync_every_s=link.period_s,
                repeat=link.repeat,
                flags=link_flags(link),
                device=device.name,
                delay_s=ours.latency_worst_s,
                current_ua=ours.current_ua,
                lossless_ua=analysis.outcome(link, device, "lossless").current_ua,
                raw_ua=analysis.outcome(link, device, "raw").current_ua,
                battery_mah=device.battery_mah,
                days=ours.days,
                limited_by=ours.limited_by,
                flash_needed_bytes=flash,
                battery_needed_mah=battery,
            )
        )
    return rows


def in_bytes(size: float) -> str:
    """Return a size of flash, rounded up."""
    kilobytes = math.ceil(size / 1024)
    return f"{kilobytes} kB" if kilobytes < 1024 else f"{math.ceil(kilobytes / 102.4) / 10:,g} MB"


def radio_advice(radios: list[Radio], grid: Grid) -> Iterator[str]:
    """Say what each kind of link would take to reach the target, at its best period."""
    best: dict[str, Radio] = {}
    for radio in sorted(radios, key=lambda radio: radio.current_ua):
        best.setdefault(radio.link, radio)
    for radio in best.values() if grid.target_days else ():
        flash = radio.flash_needed_bytes
        yield (
            f"For {grid.target_days:g} days, {radio.flags} takes {radio.battery_needed_mah:,} mAh"
            + (f" and {in_bytes(flash)} of flash." if flash else ".")
        )
