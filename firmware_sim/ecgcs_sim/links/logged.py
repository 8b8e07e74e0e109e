"""A sensor that keeps a log: it wakes now and then to drain it, or has no radio at all.

The figures are those of the steady state. The log fills at the recording's mean rate, and the
recording stands for a whole number of periods, however short it is.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from . import ble, internet
from .settings import SECTOR_BYTES, Link
from .traffic import Channel, LinkResult, Packets, Sync

# What the C log takes. tests/firmware_sim/test_logged.py holds these against the emulator.
_PREAMBLE_BYTES = 120  # of each sector: a state, a description, a time and a boot
_INSTRUCTIONS_A_SAMPLE = 1.6
_INSTRUCTIONS_TO_STORE, _INSTRUCTIONS_TO_SEND = 30, 22  # for each byte

_MOST_SYNCS = 1 << 22


def stored_bytes(sizes: NDArray[np.int64]) -> NDArray[np.float64]:
    """Return the flash that each packet takes.

    A record is as long as its packet, and one that does not fit leaves its sector's end unused.
    """
    unused = float((sizes**2).sum() / sizes.sum() / 2)
    return sizes * SECTOR_BYTES / (SECTOR_BYTES - _PREAMBLE_BYTES - unused)


def log_instructions(link: Link, samples: int, stored: float) -> float:
    """Return the log's Cortex-M4 instructions, for so many samples in so many bytes of flash."""
    if not link.is_logged:
        return 0.0
    each_byte = _INSTRUCTIONS_TO_STORE + (_INSTRUCTIONS_TO_SEND if link.period_s else 0)
    return _INSTRUCTIONS_A_SAMPLE * samples + each_byte * stored


def simulate_recorder(packets: Packets, link: Link, _seed: int) -> LinkResult:
    """Keep the packets until the flash is full. They are read afterwards, at no known time."""
    filled = np.cumsum(stored_bytes(packets.sizes))
    fits = filled <= link.flash_bytes
    return LinkResult(
        np.where(fits, np.inf, np.nan),
        overflowed=int((~fits).sum()),
        flash_written=round(filled[-1]),
        flash_peak=round(min(filled[-1], link.flash_bytes)),
    )


def _sync_times(packets: Packets, link: Link, period_s: float) -> tuple[NDArray[np.float64], int]:
    """Return when syncs succeed and how many fail, until recording and outages are over."""
    ends_s = max([packets.duration_s, *(start + length for start, length in link.outages)])
    if ends_s > _MOST_SYNCS * period_s:
        raise ValueError("that is too many syncs to simulate; shorten the outages")
    times = period_s * np.arange(1.0, math.ceil(ends_s / period_s) + 1)
    works = np.full(len(times), Channel(link, 0).chance(link.max_payload) > 1e-3)
    for start, length in link.outages:
        works &= (times < start) | (times >= start + length)
    return times[works], int((~works).sum())


def _costs(packets: Packets, link: Link, seed: int) -> Callable[[float, float], Sync]:
    """Return a function that prices one sync, from its bytes and the seconds since the last."""
    if link.kind != "ble":
        return lambda size, period_s: internet.upload(link, size, period_s)
    whole, total = ble.drain(packets, link, seed), packets.sizes.sum()

    def sync(size: float, _period_s: float) -> Sync:
        cost, set_up_s, _ = ble.connect(link)
        cost.add(whole.cost, size / total)
        return Sync(cost, set_up_s, whole.sending_s * size / total)

    return sync


def simulate_syncs(packets: Packets, link: Link, seed: int) -> LinkResult:
    """Drain the log once in each period, oldest first. A full log overwrites its oldest packets."""
    period_s = link.period_s
    assert period_s
    times, failures = _sync_times(packets, link, period_s)
    span_s = period_s * (len(times) + failures)
    share = packets.duration_s / span_s  # of all that time, which the recording accounts for
    stored = float(stored_bytes(packets.sizes).sum())
    rate = stored / packets.duration_s
    result = LinkResult(np.full(len(packets.sizes), np.nan), flash_written=round(stored))
    failure = ble.failed_connection(link) if link.kind == "ble" else internet.failed_upload(link)
    result.add(failure, failures * share)
    if not len(times):
        result.load = 1e9
        return result

    # One sector is always about to be erased.
    holds_s = (link.flash_bytes - SECTOR_BYTES) / rate
    logged_s = np.clip((packets.ready_s - packets.ready_s[0]) / share, 1e-9, times[-1])
    sync_of = np.searchsorted(times, logged_s)
    waits_s = times[sync_of] - logged_s
    periods = np.rint(np.diff(times, prepend=0) / period_s)
    price, longest_s = _costs(packets, link, seed), 0.0
    for count, syncs in zip(*np.unique(periods, return_counts=True), strict=True):
        since_s = count * period_s
        longest_s = since_s + price(rate * since_s, since_s).busy_s
        kept_s = min(since_s, holds_s)
        sync = price(rate * kept_s, since_s)
        result.load += syncs * sync.busy_s / span_s
        done = min(1.0, since_s / sync.busy_s)  # a radio cannot be on for more than all the time
        result.add(sync.cost, done * syncs * share)
        ours = (periods[sync_of] == count) & (waits_s <= done * kept_s + 1e-6)
        ahead_s = sync.set_up_s + sync.sending_s * (1 - waits_s[ours] / kept_s)
        result.arrival_s[ours] = packets.ready_s[ours] + waits_s[ours] + ahead_s
        if count > 1:
            result.catch_up_s = sync.busy_s
    result.overflowed = int(np.isnan(result.arrival_s).sum())
    if result.load <= 1:
        result.flash_needed = SECTOR_BYTES * (math.ceil(rate * longest_s / SECTOR_BYTES) + 1)
    result.flash_peak = round(min(rate * longest_s, link.flash_bytes))
    return result
