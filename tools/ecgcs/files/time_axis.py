"""The sampling rate and the gaps that a column of time stamps implies.

A stamp is the time at which its row was sampled, plus a delay that is never negative. So the
differences stamp - row / rate have a lower envelope, called the floor here. Jitter lifts single
stamps above the floor, but the floor itself steps up only where samples were lost.
"""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..recording import FloatArray
from .channels import check_gaps

_USUAL_RATES = (100, 125, 128, 130, 200, 250, 256, 300, 360, 400, 500, 512, 1000, 1024, 2000)
_LONGEST_BATCH_S = 2.5
_CATCH_UP_S = 30  # a link that stalled has caught up by then
_CLOCK_ERROR = 0.02  # the stamps contradict a stated rate only if they differ by more than this

Rows = NDArray[np.int64]


class TimeAxis(NamedTuple):
    """The rate, each row's place among evenly spaced samples, and the first row's time."""

    fs: float
    positions: Rows
    first_s: float


class _Batches(NamedTuple):
    """Groups of rows that share one stamp: each one's first row, its stamped row, and its stamp."""

    firsts: Rows
    rows: Rows
    seconds: FloatArray


def unwrapped(values: FloatArray) -> FloatArray:
    """Undo a counter's wrap-arounds, at a usual power of two or at 1000, 60,000 or 1,000,000."""
    known = np.flatnonzero(np.abs(values) < 1e100)
    steps = np.diff(values[known])
    if (
        not len(steps)
        or not 0 < (falls := steps < steps.min() / 2).mean() <= 0.13
        or steps.min() >= 0
    ):
        return values
    for turn in (*(2.0**bits for bits in (4, 7, 8, 10, 12, 16, 24, 31, 32)), 1e3, 6e4, 1e6):
        rests = steps[falls] + turn
        if ((rests > 0) & (rests <= turn / 8)).all() and np.ptp(values[known]) < turn:
            values = values.copy()
            values[known[1:]] += turn * np.cumsum(falls)
            break
    return values


def is_counter(values: FloatArray) -> bool:
    """Say whether values rise, as a time or a row number does and an ECG does not."""
    steps = np.diff((values := unwrapped(values))[np.abs(values) < 1e100])
    rises = steps[steps > 0]
    return len(rises) >= 4 and bool(-steps[steps < 0].sum() < 0.02 * np.median(rises) * len(rises))


def typical_step(values: FloatArray, rows: Rows | None = None, most: int = 1 << 30) -> float:
    """Return the usual rise from row to row, over spans that even out jitter and batches."""
    rows = np.flatnonzero(np.abs(values) < 1e100) if rows is None else rows
    values = values[rows] if len(values) > len(rows) else values
    lag = max(1, min(most, len(rows) // 8))
    return float(np.median((values[lag:] - values[:-lag]) / (rows[lag:] - rows[:-lag])))


def _batches(seconds: FloatArray, stated: float | None) -> _Batches:
    known = np.flatnonzero(np.abs(seconds) < 1e100)
    if len(known) < len(seconds) / 2:  # a stamp on each batch's first row, or on its last
        return _Batches(known if known[0] == 0 else np.r_[0, known[:-1] + 1], known, seconds[known])
    times, steps = seconds[known], np.diff(seconds[known])
    inner = max(0.0, float(np.median(steps)))
    ends = np.flatnonzero(
        steps > max(2.5 * inner, 0.9 * float(np.mean(steps.clip(0, _LONGEST_BATCH_S))))
    )
    if len(ends) >= 3 and not (stated and abs(inner * stated - 1) < 0.05):
        busy, idle = np.median(times[ends] - times[np.r_[0, ends[:-1] + 1]]), np.median(steps[ends])
        # Bursts, and not gaps: most of the time passes between them.
        if (
            busy < idle < _LONGEST_BATCH_S
            and steps[ends].clip(max=2 * idle).sum() > steps.clip(max=2 * idle).sum() / 2
        ):
            lasts = np.r_[ends, len(known) - 1]
            return _Batches(known[np.r_[0, ends + 1]], known[lasts], times[lasts])
    return _Batches(known, known, times)


def _minimum_ahead(values: FloatArray, count: int) -> FloatArray:
    """Return the least of `count` values from each on. SciPy has this, but is slow to import."""
    least, covered = values.copy(), 1
    while covered < count:
        step = min(covered, count - covered)
        least[:-step] = np.minimum(least[:-step], least[step:])
        covered += step
    return least


def _rises(
    delays: FloatArray, ahead: int, batch_s: float, overlap: float
) -> tuple[NDArray[np.bool_], float]:
    """Return which batches follow a gap, judged by the next `ahead` ones, and the jitter."""
    floor = _minimum_ahead(delays, ahead)
    jitter = max(overlap, float(np.percentile(delays - floor, 95)))
    return np.diff(floor, prepend=floor[0]) > max(0.55 * batch_s, 1.3 * jitter), jitter


def _fit(batches: _Batches, after_gap: NDArray[np.bool_], period: float) -> float:
    """Return the period. Each stretch has its own offset, so that no gap's length tilts the fit."""
    stretch, rows = np.cumsum(after_gap), batches.rows.astype(float)
    weights = np.ones(len(rows))
    for _ in range(3):
        sizes = np.maximum(1e-9, np.bincount(stretch, weights))
        x, y = (
            v - (np.bincount(stretch, weights * v) / sizes)[stretch]
            for v in (rows, batches.seconds)
        )
        if not (spread := float(weights @ x**2)):
            break
        period = float(weights @ (x * y)) / spread
        errors = np.abs(y - period * x)
        weights = (errors <= 4 * np.median(errors) + 1e-3 * period).astype(float)
    return period


def _tidy(fs: float, uncertainty: float) -> float:
    """Return the roundest rate that the stamps allow."""
    usual = min(_USUAL_RATES, key=lambda rate: abs(rate - fs))
    roundings = (usual, *(round(fs, digits) for digits in range(7)))
    return float(next((r for r in roundings if abs(r / fs - 1) <= max(uncertainty, 1e-9)), fs))


def _overlap(batches: _Batches) -> float:
    """Return the longest step back in time. Refuse one too long for overlapping batches."""
    steps = np.diff(batches.seconds)
    back = -steps[steps < 0]
    if len(back) and back.max() > (_LONGEST_BATCH_S if len(back) > 3 else 0.3):
        row = batches.rows[np.argmin(steps) + 1] + 1
        raise ValueError(f"time runs backward at its sample {row}; sort or split the file")
    if len(back):
        warnings.warn("its time stamps overlap; the rows are taken in order", stacklevel=2)
    return float(back.max(initial=0))


def time_axis(seconds: FloatArray, stated: float | None = None) -> TimeAxis | None:
    """Fit even sampling to stamps that are rounded, late, shared or sparse; None if none fits.

    A `stated` rate is kept unless they clearly contradict it.
    """
    if np.count_nonzero(np.abs(seconds) < 1e100) < 2:
        return None
    batches = _batches(seconds, stated)
    if len(sizes := np.diff(batches.rows)) > 2 and sizes[-1] < np.median(sizes):
        batches = _Batches._make(column[:-1] for column in batches)  # the last one was cut short
    firsts, rows, times = batches
    overlap, period = _overlap(batches), typical_step(times, rows, 32)
    if not 1e-7 < period < 1e7:
        return None
    sizes = np.diff(rows)
    size = float(np.median(sizes))
    for ahead in (3, 3, int(np.clip(_CATCH_UP_S / (size * period), 3, len(rows) + 3))):
        delays = times - period * rows
        after_gap, jitter = _rises(delays, ahead, size * period, overlap)
        if size > 1:  # a last batch that is short or a little late shows no gap
            after_gap[-1] &= delays[-1] - delays[-2] > 2.5 * size * period
        if not (period := _fit(batches, after_gap, period)) > 1e-7:
            return None
    starts = np.r_[0, np.flatnonzero(after_gap)]
    longest = (np.diff(np.r_[rows[starts], rows[-1] + 1]).max()) * period
    uncertainty = max(jitter, _resolution(times) / 2) / longest
    fs = _tidy(1 / period, min(0.03, uncertainty))
    if stated and abs(stated * period - 1) < _CLOCK_ERROR + 2 * uncertainty:
        fs = stated
    # Near each gap, compare the floors on its two sides.
    delays, lost = times - period * rows, np.zeros(len(seconds))
    for before, at, after in zip(starts, starts[1:], np.r_[starts[2:], len(rows)], strict=False):
        near = min(ahead, 64)
        count = (
            delays[at : min(after, at + ahead)].min() - delays[max(before, at - near) : at].min()
        ) / period
        is_whole = np.mean(sizes == size) > 0.8 and abs(count / size - round(count / size)) < 0.3
        lost[firsts[at]] = max(0, round(count / size) * size if is_whole else round(count))
    check_gaps(len(seconds) + lost.sum(), len(seconds))
    first_s = (
        float(seconds[0])
        if size == 1 and rows[0] == 0
        else float(delays[: min(ahead, *starts[1:2], len(rows))].min())
    )
    return TimeAxis(fs, np.arange(len(seconds)) + np.cumsum(lost).astype(np.int64), first_s)


def _resolution(seconds: FloatArray) -> float:
    """Return the last decimal place that the stamps use."""
    for digits in range(10):
        scaled = (seconds[:10_000] - seconds[0]) * 10.0**digits
        if np.allclose(scaled, np.rint(scaled), rtol=0, atol=2e-3):
            return 10.0**-digits
    return 1e-9
