"""A recording over a simulated link: what arrives, and what it costs."""

import math
import warnings
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ecgcs_decoder import Method, count_jobs
from ecgcs_sim import energy
from ecgcs_sim.device import Device, device_for, load_device
from ecgcs_sim.firmware import costs
from ecgcs_sim.links import Link, LinkResult, log_instructions, transmit

from ..options import Settings
from ..quality.comparison import gap_percent, prd, prdn, without_hum, worst_error_uv
from ..recording import FloatArray, Recording
from . import transmissions
from .transmissions import LOSSLESS, Transmission, fit_to_link

_SECONDS_A_DAY = 86400


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """One way of sending a recording. docs/energy.md defines each figure.

    PRD and PRDN cover the samples that arrived, so read them with `gap_percent`. `too_fast`
    says that the link or the processor cannot keep up. `max_error_uv` is the error bound, if there
    is one, and `worst_error_uv` the largest error that occurred. `days` is how long the sensor
    records, until what it is `limited_by` runs out: its "battery", or a recorder's "flash".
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
    days: float = 0.0
    limited_by: str = "battery"
    flash_days: float | None = None
    flash_needed_bytes: int | None = None
    log_instructions_per_sample: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Simulation(Outcome):
    """The codec's outcome, beside raw streaming and lossless coding over the same link."""

    raw: Outcome
    lossless: Outcome
    settings: Settings
    received: bytes = field(repr=False)


def check_link(device: Device, link: Link) -> None:
    """Refuse a link that the device has no radio for, and warn of what may not work."""
    if not device.has(link.kind):
        raise ValueError(
            f"the {device.name} has no {link.kind}; use --link {device.links[0]}, "
            f"or --device {device_for(link.kind)}"
        )
    for objection in (*link.objections(), link.kind != "none" and device.weak_battery()):
        if objection:
            warnings.warn(objection, stacklevel=3)


def _encoding_cost(sent: Transmission, device: Device) -> tuple[float, str]:
    """Return the instructions a sample on this device, and where that figure comes from."""
    if device.instructions_per_sample is not None and sent.contents:
        return device.instructions_per_sample, "from the profile"
    if sent.config and (factor := costs.core_factor(device.core, costs.code_path(sent.config))):
        basis = "measured" if sent.cost_is_measured else "estimated"
        return factor * sent.instructions_per_sample, basis
    return sent.instructions_per_sample, "estimated"


def _latencies_s(sent: Transmission, link: Link, link_result: LinkResult) -> dict[str, Any]:
    """Return the median and the worst time from a packet's oldest sample to its arrival."""
    delays = link_result.arrival_s - sent.oldest_s
    if not len(delays := delays[np.isfinite(delays)]):
        return {"latency_median_s": None, "latency_worst_s": None}
    median, worst = np.median(delays), delays.max()
    if link.period_s:  # in the long run, a packet of any age may wait for any part of a period
        ages_s = sent.packets.ready_s - sent.oldest_s
        longest_wait_s = np.nanmax(link_result.arrival_s - sent.packets.ready_s)
        worst = np.nanmax(ages_s) + longest_wait_s
        if not link.outages:
            median = np.nanmedian(ages_s) + longest_wait_s / 2
    return {"latency_median_s": float(median), "latency_worst_s": float(worst)}


def _day_catch_up_s(load: float) -> float | None:
    """Return the time to send a day's backlog with the capacity that the live stream leaves."""
    return _SECONDS_A_DAY * load / (1 - load) if load < 1 else None


def _endurance(
    link: Link, result: LinkResult, battery_days: float, recorded_days: float
) -> dict[str, Any]:
    """Return how long the sensor records, what ends that, and the flash that it needs."""
    figures: dict[str, Any] = {"days": battery_days, "flash_needed_bytes": result.flash_needed}
    if link.kind != "none":
        return figures
    bytes_per_day = result.flash_written / recorded_days
    flash_days = link.flash_bytes / bytes_per_day
    return {
        "days": min(battery_days, flash_days),
        "limited_by": "flash" if flash_days < battery_days else "battery",
        "flash_days": flash_days,
        "flash_needed_bytes": math.ceil(battery_days * bytes_per_day),
    }


def carry(sent: Transmission, link: Link, seed: int) -> tuple[LinkResult, transmissions.Mask]:
    """Send packets over a link; return the result, and which of them arrived."""
    link_result = transmit(sent.packets, link, seed)
    arrived = ~np.isnan(link_result.arrival_s)
    if link.is_logged and arrived.any():  # each sector of a log repeats the description
        arrived |= np.isnan(sent.oldest_s)
    return link_result, arrived


def assess(
    recording: Recording,
    sent: Transmission,
    link: Link,
    link_result: LinkResult,
    decoded: FloatArray,
    device: Device,
) -> Outcome:
    """Return the quality, traffic and energy figures of one transmission over one link."""
    duration_s = sent.packets.duration_s
    samples = recording.mv.size
    stream_bytes = float((sent.packets.sizes + 1).sum())  # each packet with its length byte
    instructions, basis = _encoding_cost(sent, device)
    instructions_per_s = instructions * samples / duration_s
    logging = log_instructions(link, samples, link_result.flash_written)
    cpu_load = energy.cpu_share(device, instructions_per_s + logging / duration_s)
    parts = energy.currents_ua(
        device,
        link_result,
        duration_s,
        len(recording.leads),
        instructions_per_s,
        recording.fs,
        logging / duration_s,
    )
    battery_days = float(energy.battery_days(device, sum(parts.values())))
    stored_bytes = link_result.flash_written if link.is_logged else stream_bytes
    return Outcome(
        prd=prd(recording.mv, decoded),
        prdn=prdn(recording.mv, decoded),
        gap_percent=gap_percent(recording.mv, decoded),
        bits_per_sample=8 * stream_bytes * link.repeat / samples,
        max_error_uv=sent.max_error_uv,
        worst_error_uv=worst_error_uv(recording.mv, decoded),
        bytes_per_day=_SECONDS_A_DAY * stored_bytes / duration_s,
        day_catch_up_s=None if link.kind == "none" else _day_catch_up_s(link_result.load),
        flash_peak_bytes=link_result.flash_peak,
        catch_up_s=link_result.catch_up_s,
        reconnections=link_result.reconnections,
        bytes_on_air=round(link_result.bytes_on_air),
        packets=len(link_result.arrival_s),
        packet_loss_percent=100 * float(np.isnan(link_result.arrival_s).mean()),
        retransmissions=round(link_result.retransmissions),
        overflowed_packets=link_result.overflowed,
        link_load=float(link_result.load),
        cpu_load=float(cpu_load),
        too_fast=bool(link_result.load > 1 or cpu_load > 1),
        instructions_per_sample=float(instructions),
        encoding_cost=basis,
        current_ua=float(sum(parts.values())),
        current_by_part_ua={name: float(value) for name, value in parts.items()},
        battery_days=battery_days,
        log_instructions_per_sample=logging / samples,
        **_latencies_s(sent, link, link_result),
        **_endurance(link, link_result, battery_days, duration_s / _SECONDS_A_DAY),
    )


def send(
    sent: Transmission, truth: Recording, link: Link, device: Device, seed: int = 0
) -> tuple[Outcome, transmissions.Mask]:
    """Carry packets over a link and decode them; return the figures, and which packets arrived."""
    link_result, arrived = carry(sent, link, seed)
    return assess(truth, sent, link, link_result, sent.restore(arrived), device), arrived


def _warn_if_flash_is_small(name: str, outcome: Outcome) -> None:
    if outcome.overflowed_packets and outcome.flash_needed_bytes:
        warnings.warn(
            f"the log is full before it is drained, so {name} loses about "
            f"{outcome.packet_loss_percent:.2g} % of its packets, and its days count for little; "
            f"give --flash {outcome.flash_needed_bytes}, or a shorter --sync-every",
            stacklevel=3,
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

    The default is the preset "balanced" over the device's first link. The default device is an
    nRF52840, or the first shipped one that has the link.
    `settings.seed` also seeds the link, and `method` is that of `decode`.
    """
    device = device or load_device(device_for(link.kind if link else None))
    link = link or Link(kind=device.links[0])
    check_link(device, link)
    if not recording.mv.size:
        raise ValueError("the recording has no samples; give a longer one")
    settings = fit_to_link(settings or Settings(), link)
    payload = settings.payload or link.usual_payload
    seed = settings.seed
    jobs = count_jobs(None)

    ours = transmissions.codec(recording, settings, Method(method), jobs)
    outcome, arrived = send(ours, without_hum(recording, settings.mains), link, device, seed)
    exact = Settings(preset=LOSSLESS.preset, payload=payload, format=settings.format)
    lossless = transmissions.codec(recording, exact, Method(), jobs)
    figures: dict[str, Any] = {f.name: getattr(outcome, f.name) for f in fields(outcome)}
    result = Simulation(
        **figures,
        raw=send(transmissions.raw(recording, payload), recording, link, device, seed)[0],
        lossless=send(lossless, recording, link, device, seed)[0],
        settings=settings,
        received=ours.received(arrived),
    )
    if link.period_s:
        for name, one in (("ecgcs", result), ("lossless", result.lossless), ("raw", result.raw)):
            _warn_if_flash_is_small(name, one)
    return result
