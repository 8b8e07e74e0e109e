"""The sampling rate and the gaps that a column of time stamps implies."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...recording import FloatArray
from ..channels import check_gaps


class TimeAxis(NamedTuple):
    """The rate, and each row's place among evenly spaced samples."""

    fs: float
    positions: NDArray[np.int64]


def is_counter(values: FloatArray) -> bool:
    """Say whether values only rise, as a time or a row number does and an ECG does not."""
    finite = values[np.abs(values) < 1e100]
    steps = np.diff(finite)
    return len(steps) >= 4 and bool((steps >= 0).all() and (steps > 0).mean() > 0.2)


def _resolution(seconds: FloatArray) -> float:
    """Return the last decimal place that the stamps use."""
    for digits in range(10):
        scaled = seconds[:10_000] * 10.0**digits
        if np.allclose(scaled, np.rint(scaled), rtol=0, atol=2e-3):
            return 10.0**-digits
    return 1e-9


def time_axis(seconds: FloatArray) -> TimeAxis | None:
    """Fit even sampling to stamps that may be rounded, jitter and skip; None if they tell no rate.

    Jitter and rounding shorten as many steps as they lengthen, and gaps only lengthen. So the
    shortest steps show how much longer a step must be to count as a gap.
    """
    seconds = seconds - seconds[0]
    steps = np.diff(seconds)
    if not len(steps) or not np.isfinite(seconds).all() or not (steps > 0).any():
        return None
    typical = float(np.median(steps[steps > 0]))
    if steps.min() < -typical:
        row = int(np.argmin(steps)) + 2
        raise ValueError(f"time runs backward at its sample {row}; sort or split the file")
    resolution, period = _resolution(seconds), typical
    if (steps <= 0).mean() > 0.2:  # rows share a stamp: a coarse clock, or one for each batch
        if steps.max() > 1.8 * typical or seconds[-1] < 100 * typical:
            return None
        ticks = np.flatnonzero(steps > 0) + 1
        period = (seconds[ticks[-1]] - seconds[ticks[0]]) / (ticks[-1] - ticks[0])
        return TimeAxis(_tidy(1 / period, typical / seconds[-1]), np.arange(len(seconds)))
    for _ in range(3):
        jitter = max(0.0, period - float(np.percentile(steps, 1)))
        even = steps < period + max(0.5 * period, 1.4 * jitter, 0.95 * resolution)
        period = float(steps[even].mean())
    if not period > 0:
        return None
    check_gaps(seconds[-1] / period, len(seconds))
    # Each stretch between gaps has its own offset, so that a gap's length cannot tilt the fit.
    stretch = np.concatenate([[0], np.cumsum(~even)])
    rows, sizes = np.arange(len(seconds), dtype=float), np.bincount(stretch)
    centred = rows - (np.bincount(stretch, rows) / sizes)[stretch]
    period = float(centred @ seconds / (centred @ centred))
    fs = _tidy(1 / period, max(jitter, resolution / 2) / (sizes.max() * period))
    advance = np.where(even, 1, np.maximum(1, np.rint(steps * fs))).astype(np.int64)
    return TimeAxis(fs, np.concatenate([[0], np.cumsum(advance)]))


def _tidy(fs: float, uncertainty: float) -> float:
    """Return the roundest rate that the stamps allow."""
    roundings = (round(fs, digits) for digits in range(7))
    return float(next((r for r in roundings if abs(r / fs - 1) <= max(uncertainty, 1e-9)), fs))
