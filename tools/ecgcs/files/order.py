"""Puts a table's rows in the order of their time, once each, and one recording at a time."""

import warnings
from dataclasses import replace

import numpy as np

from ..recording import FloatArray
from .series import Rows, Series, Table, roughness
from .time_axis import IGNORE_CLOCK, LONGEST_BATCH_S, typical_step, unwrapped

_LEAP_ROWS = 1 << 24  # a step that is as long as so many rows lies between two recordings


def _column(table: Table, like: Series) -> FloatArray:
    return next(series.values for series in table.columns if series.place == like.place)


def _oldest_first(table: Table, clock: Series, lead: Series) -> Table:
    steps = np.diff(clock.known)
    if np.sum(steps < 0) <= max(3, int(np.sum(steps > 0))):
        return table
    warnings.warn("its newest row comes first, so it is read from the end", stacklevel=2)
    backward = np.arange(len(clock.values))[::-1]
    # Rows that share a stamp may still be in their own order.
    batch = np.r_[0, np.cumsum(np.diff(clock.values) != 0)]
    orders = (backward, np.argsort(-batch, kind="stable"))
    return table.take(min(orders, key=lambda rows: roughness(lead.values[rows])))


def _without_repeats(table: Table, stamps: FloatArray, lead: FloatArray) -> Table:
    """Leave out rows that were sent twice, if no stamp comes again with another sample."""
    firsts = np.flatnonzero(np.diff(stamps, prepend=np.nan) != 0)
    sizes = np.diff(firsts, append=len(stamps))
    size = int(np.median(sizes))
    if not np.isfinite(stamps).all() or (np.all(np.diff(stamps) >= 0) and sizes.max() < 2 * size):
        return table
    within = (np.arange(len(stamps)) - np.repeat(firsts, sizes)) % size
    _, earliest, same = np.unique(stamps + 1j * within, return_index=True, return_inverse=True)
    if not np.array_equal(lead, lead[earliest[same]], equal_nan=True):
        return table
    is_repeat = earliest[same] != np.arange(len(stamps))
    table.warn_of(is_repeat, "left out, as a repeat of earlier rows")
    return table.take(~is_repeat)


def _sorted(table: Table, stamps: FloatArray) -> Table:
    """Sort rows that overtook each other, if they then leave each other room."""
    steps = np.diff(stamps)
    if not np.isfinite(stamps).all() or not (steps < 0).any():
        return table
    order = np.argsort(stamps, kind="stable")
    after, usual = np.diff(stamps[order]), np.median(steps[steps > 0])
    has_room = np.sum(after < usual / 2) <= np.sum((steps >= 0) & (steps < usual / 2))
    if not has_room or steps.min() < -1000 * abs(typical_step(stamps)):
        return table
    warnings.warn("some rows are out of order, and are sorted by their stamps", stacklevel=2)
    return table.take(order)


def _starts_of_parts(table: Table, stamps: FloatArray, rate: float) -> tuple[Rows, str]:
    """Return the rows at which further recordings begin, and what the clock does at the first."""
    known = np.flatnonzero(np.isfinite(stamps))
    steps = np.diff(stamps[known])
    if not (steps > 0).any():
        return known[:0], ""
    period = (
        typical_step(stamps) if typical_step(stamps) > 0 else np.ptp(stamps[known]) / len(stamps)
    )
    # The stamps of batches may overlap a little, and often do so if at all.
    back = (steps < 0).sum() > 3
    falls = steps < -period * rate * (LONGEST_BATCH_S if back else 0.3)
    leaps = steps > _LEAP_ROWS * period
    begins = known[1:][falls | leaps]
    return begins, "runs backward" if falls[np.argmax(falls | leaps)] else "leaps"


def one_part(table: Table, begins: Rows, cause: str, part: int | None, cure: str = "") -> Table:
    """Return the one recording that is asked for, of those that begin at these further rows."""
    if (part is None and len(begins)) or (part or 0) > len(begins):
        count = f"{len(begins) + 1} recordings" if len(begins) else "1 recording"
        where = f", as {cause} at line {table.lines[begins[0]]}" if len(begins) else ""
        raise ValueError(f"it holds {count}{where}; choose with --part 0 to {len(begins)}{cure}")
    edges = [0, *begins, len(table.lines)]
    table = table.take(np.arange(edges[part or 0], edges[(part or 0) + 1]))
    return replace(table, start=None) if part else table


def in_order(table: Table, clock: Series, lead: Series, rate: float, part: int | None) -> Table:
    """Order the rows by a clock or a counter. `rate` need only be near the true one."""
    table = _oldest_first(table, clock, lead)
    table = _without_repeats(table, unwrapped(_column(table, clock)), _column(table, lead))
    table = _sorted(table, unwrapped(_column(table, clock)))
    stamps = unwrapped(_column(table, clock))
    begins, cause = _starts_of_parts(table, stamps, rate)
    steps = np.diff(stamps) * (clock.seconds or 0)
    if table.is_unpacked and steps.any() and (np.abs(steps[steps != 0]) > 60).all():
        begins, cause = 1 + np.flatnonzero(steps), "leaps"
    return one_part(table, begins, f"{clock.label} {cause}", part, f", or give {IGNORE_CLOCK}")
