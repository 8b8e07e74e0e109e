"""The five figures of Nordic's Online Power Profiler that the energy model is checked against.

The profiler is itself a model, fitted to Nordic's measurements. Its payload is the link layer's.
"""

from dataclasses import replace

import numpy as np

from . import energy
from .device import Device, load_device
from .links import Link, Packets, transmit
from .links.settings import ATT_OVERHEAD

_EVENTS = 3100  # connection events that each case is averaged over


def _currents(device: Device, link: Link, link_layer_bytes: int) -> dict[str, float]:
    """Return the currents of a connection with this payload in every event."""
    seconds = _EVENTS / 1000 * link.interval
    count = _EVENTS if link_layer_bytes else 1  # the simulator needs one packet even when idle
    ready = (np.arange(count) + 0.5) * seconds / count
    packets = Packets(np.full(count, link_layer_bytes - ATT_OVERHEAD), ready, seconds)
    link_result = transmit(packets, replace(link, encrypted=False))
    return energy.currents_ua(device, link_result, seconds, channels=0, instructions_per_s=0)


def compare_with_profiler() -> list[tuple[str, float, float]]:
    """Return each case, the profiler's figure and ours. `wakeup_cpu_us` is fitted to the first."""
    nrf52840, nrf52832 = (load_device(name, front_end=0) for name in ("nrf52840", "nrf52832"))
    ldo = _currents(replace(nrf52840, tx_ma=10.8, rx_ma=10.1, cpu_ma=6.3), Link(interval=40), 20)
    slow = _currents(nrf52832, Link(interval=1000, drift_ppm=40), 3)
    event_uc = 0.04 * (sum(ldo.values()) - ldo["sleep"])  # the mean current over one 40 ms interval
    cases = [
        ("nRF52840, LDO, one event of 20 bytes, µC", 8.43, event_uc),
        ("nRF52832, 3 bytes a second, 40 ppm, µA", 6.4, sum(slow.values())),
    ]
    for interval, latency, theirs in ((15, 0, 297.0), (45, 0, 101.0), (15, 30, 12.0)):
        idle = _currents(nrf52840, Link(interval=interval, latency=latency), 0)
        cases.append(
            (f"nRF52840, idle at {interval} ms, latency {latency}, µA", theirs, sum(idle.values()))
        )
    return cases
