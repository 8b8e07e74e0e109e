"""A recording over a simulated link: what arrives, and what it costs."""

import warnings
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ecgcs_decoder import Method, count_jobs
from ecgcs_sim import energy
from ecgcs_sim.device import Device, load_device
from ecgcs_sim.firmware import costs
from ecgcs_sim.links import Link, LinkResult, transmit

from ..options import Settings
from ..quality.comparison import gap_percent, prd, prdn, without_hum, worst_error_uv
from ..recording import FloatArray, Recording
from . import transmissions
from .transmissions import LOSSLESS, Transmission, fit_to_link


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """One way of sending a recording. docs/energy.md defines each figure.

    PRD and PRDN cover the samples that arrived, so read them with `gap_percent`. `too_fast`
    says that the link or the processor cannot keep up. `max_error_uv` is the promise, if there is
    one, and `worst_error_uv` the largest error that occurred.
    """

    prd: float | None
    prdn: float | None
    gap_percent: float
    bits_per_sample: float
    bytes_on_air: int
    packets: int
    packet_loss_percent: float
    retransmissions: int
    overflowed_packets: int
    link_load: float
    cpu_load: float
    too_fast: bool
    latency_median_s: float | None
    latency_worst_s: float | None
    instructions_per_sample: float
    encoding_cost: str
    current_ua: float
    current_by_part_ua: dict[str, float]
    battery_days: float
    max_error_uv: float | None = None
    worst_error_uv: float | None = None
    bytes_per_day: float = 0.0
    day_catch_up_s: float | None = None
    flash_peak_bytes: int = 0
    catch_up_s: float | None = None
    reconnections: int = 0


@dataclass(frozen=True, kw_only=True)
class Simulation(Outcome):
    """The codec's outcome, beside raw streaming and lossless coding over the same link."""

    raw: Outcome
    lossless: Outcome
    settings: Settings
    received: bytes = field(repr=False)


def check_link(device: Device, link: Link) -> None:
    """Refuse a link that the device has no radio for."""
    if link.kind not in device.links:
        raise ValueError(f"the {device.name} has no {link.kind}; use --link {device.links[0]}")
    for objection in link.objections():
        warnings.warn(objection, stacklevel=3)


def assess(
    recording: Recording,
    sent: Transmission,
    airing: LinkResult,
    decoded: FloatArray,
    device: Device,
) -> Outcome:
    """Put the figures of one transmission together."""
    duration_s, samples = sent.packets.duration_s, recording.mv.size
    instructions, basis = sent.instructions_per_sample, "estimated"
    if device.instructions_per_sample is not None and sent.contents:
        instructions, basis = device.instructions_per_sample, "from the profile"
    elif sent.config and (factor := costs.core_factor(device.core, costs.code_path(sent.config))):
        instructions, basis = factor * instructions, "measured" if sent.cost_is_measured else basis
    per_second = instructions * samples / duration_s
    parts = energy.currents_ua(
        device, airing, duration_s, len(recording.leads), per_second, recording.fs
    )
    delays = airing.arrival_s - sent.oldest_s
    delays = delays[np.isfinite(delays)]
    cpu_load = energy.cpu_share(device, per_second)
    return Outcome(
        prd=prd(recording.mv, decoded),
        prdn=prdn(recording.mv, decoded),
        gap_percent=gap_percent(recording.mv, decoded),
        bits_per_sample=8 * float((sent.packets.sizes + 1).sum()) / samples,
        max_error_uv=sent.max_error_uv,
        worst_error_uv=worst_error_uv(recording.mv, decoded),
        bytes_per_day=86400 * float((sent.packets.sizes + 1).sum()) / duration_s,
        day_catch_up_s=86400 * airing.load / (1 - airing.load) if airing.load < 1 else None,
        flash_peak_bytes=airing.flash_peak,
        catch_up_s=airing.catch_up_s,
        reconnections=airing.reconnections,
        bytes_on_air=airing.bytes_on_air,
        packets=len(airing.arrival_s),
        packet_loss_percent=100 * float(np.isnan(airing.arrival_s).mean()),
        retransmissions=airing.retransmissions,
        overflowed_packets=airing.overflowed,
        link_load=float(airing.load),
        cpu_load=float(cpu_load),
        too_fast=bool(airing.load > 1 or cpu_load > 1),
        latency_median_s=float(np.median(delays)) if len(delays) else None,
        latency_worst_s=float(delays.max()) if len(delays) else None,
        instructions_per_sample=float(instructions),
        encoding_cost=basis,
        current_ua=float(sum(parts.values())),
        current_by_part_ua={name: float(value) for name, value in parts.items()},
        battery_days=float(energy.battery_days(device, sum(parts.values()))),
    )


def simulate(
    recording: Recording,
    settings: Settings | None = None,
    link: Link | None = None,
    device: Device | None = None,
    *,
    method: str = "pnp",
) -> Simulation:
    """Send a recording through the real encoder, a simulated link and the real decoder.

    The default is the preset "balanced" on an nRF52840, over the device's first link.
    `settings.seed` also seeds the link, and `method` is that of `decode`.
    """
    device = device or load_device()
    link = link or Link(kind=device.links[0])
    check_link(device, link)
    if not recording.mv.size:
        raise ValueError("the recording has no samples; give a longer one")
    settings = fit_to_link(settings or Settings(), link)
    payload, seed, jobs = settings.payload or link.usual_payload, settings.seed, count_jobs(None)

    def send(
        sent: Transmission, truth: Recording = recording
    ) -> tuple[Outcome, transmissions.Mask]:
        airing = transmit(sent.packets, link, seed)
        arrived = np.isfinite(airing.arrival_s)
        return assess(truth, sent, airing, sent.restore(arrived), device), arrived

    ours = transmissions.codec(recording, settings, Method(method), jobs)
    outcome, arrived = send(ours, without_hum(recording, settings.mains))
    exact = Settings(preset=LOSSLESS.preset, payload=payload, format=settings.format)
    figures: dict[str, Any] = {f.name: getattr(outcome, f.name) for f in fields(outcome)}
    return Simulation(
        **figures,
        raw=send(transmissions.raw(recording, payload))[0],
        lossless=send(transmissions.codec(recording, exact, Method(), jobs))[0],
        settings=settings,
        received=ours.received(arrived),
    )
