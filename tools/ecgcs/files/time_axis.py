"""The sampling rate and the gaps that a column of time stamps implies.

Where each stamp follows the one before by a whole number of periods, the stamps are the sensor's
own, and each longer step is a gap. Otherwise a stamp is the time at which its row was sampled, plus
a delay that is never negative. So the differences stamp - row / rate have a lower envelope, called
the floor here. Jitter lifts single stamps above the floor, but the floor itself steps up only where
samples were lost. Either way, the result is then checked against every stamp.
"""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..recording import FloatArray
from .channels import check_gaps
from .series import Rows

USUAL_RATES = (100, 125, 128, 130, 200, 250, 256, 300, 360, 400, 500, 512, 1000, 1024, 2000)
LONGEST_BATCH_S = 2.5
_CATCH_UP_S = 30  # a link that stalled has caught up by then
CLOCK_ERROR = 0.02  # the stamps contradict a stated rate only if they differ by more than this
_WANDER_S, _WANDER = 0.1, 2e-3  # by which an oscillator may stray, and as a share of the time
_TURNS = (*(2.0**bits for bits in (4, 6, 7, 8, 10, 12, 15, 16, 24, 30, 31, 32)), 100, 1e3, 6e4, 1e6)
_RANK_BETWEEN = 0.67  # a change across a pause ranks at about 0.85
_MOST_ERROR = 0.002  # of a fitted rate; with more, no gap's length would be known
_NO_ECG = np.zeros(0)
IGNORE_CLOCK = "--time-column none with --fs"

Mask = NDArray[np.bool_]


class TimeAxis(NamedTuple):
    """The rate, each row's place among evenly spaced samples, and the first row's time."""

    fs: float
    positions: Rows
    first_s: float
    tolerance_s: float  # no stamp's floor, and hardly any stamp, is further from its sample


class _Batches(NamedTuple):
    """Groups of rows that share one stamp: each one's first row, its stamped row, and its stamp."""

    firsts: Rows
    rows: Rows
    seconds: FloatArray


def unwrapped(values: FloatArray) -> FloatArray:
    """Undo a counter's wrap-arounds. A fall is one only if it is a usual step across the top."""
    known = np.flatnonzero(np.abs(values) < 1e100)
    steps = np.diff(values[known])
    falls = steps < min(0, steps.min(initial=0) / 4)
    if not falls.any() or falls.mean() > 0.13 or not (steps > 0).any() or (steps % 1).any():
        return values
    span, usual = np.ptp(values[known]), np.median(steps[steps > 0])
    longest = max(min(steps.max(), 300 * usual), 2 * usual)
    cycle = [span + 1] if usual == 1 and span < 1024 and falls.sum() > 2 else []
    for turn in sorted([*_TURNS, *cycle]):
        if span < turn and np.median(steps[falls] + turn) <= max(1.2 * longest, turn / 2000):
            values = values.copy()
            values[known[1:]] += turn * np.cumsum(falls)
            break
    return values


def is_counter(values: FloatArray) -> bool:
    """Say whether values nearly always rise, as a time or a row number does and an ECG does not."""
    steps = np.diff(values[np.abs(values) < 1e100])
    return bool((rises := np.sum(steps > 0)) >= 4 and np.sum(steps < 0) < 0.15 * rises)


def typical_step(values: FloatArray, rows: Rows | None = None, most: int = 1 << 30) -> float:
    """Return the usual rise from row to row, over spans that even out jitter and batches."""
    rows = np.flatnonzero(np.abs(values) < 1e100) if rows is None else rows
    values = values[rows] if len(values) > len(rows) else values
    lag = max(1, min(most, len(rows) // 8))
    return float(np.median((values[lag:] - values[:-lag]) / (rows[lag:] - rows[:-lag])))


def _batches(seconds: FloatArray, stamps_first: bool) -> _Batches:
    """Return the groups of rows that have one stamp, or whose stamps came in one burst."""
    known = np.flatnonzero(np.abs(seconds) < 1e100)
    times, steps = seconds[known], np.diff(seconds[known])
    if np.median(np.diff(known)) > 1:  # a stamp on each batch's first row, or on its last
        return _Batches(known if known[0] == 0 else np.r_[0, known[:-1] + 1], known, times)
    inner = max(0.0, float(np.median(steps)))
    ends = np.flatnonzero(steps > max(2.5 * inner, 0.9 * np.mean(steps.clip(0, LONGEST_BATCH_S))))
    if stamps_first or (len(ends) and not inner and len(ends) == np.count_nonzero(steps)):
        ends = np.flatnonzero(steps)
    elif len(ends) >= 3:
        busy, idle = np.median(times[ends] - times[np.r_[0, ends[:-1] + 1]]), np.median(steps[ends])
        between = steps[ends].clip(max=2 * idle).sum() / steps.clip(max=2 * idle).sum()
        if not (busy < idle < LONGEST_BATCH_S and between > 0.5):  # most time passes between bursts
            return _Batches(known, known, times)
    else:
        return _Batches(known, known, times)
    lasts = np.r_[ends, len(known) - 1]
    firsts, lasts, times = known[np.r_[0, ends + 1]], known[lasts], times[lasts]
    # Where batches differ in size, the steps show which of its samples a batch's stamp belongs to.
    spreads = [np.diff(times[:-1]) / np.diff(rows[:-1]) for rows in (firsts, lasts)]
    if len(firsts) > 4:
        first, last = (np.median(np.abs(s - np.median(s))) for s in spreads)
        stamps_first = bool(first < last / 2 or (stamps_first and not last < first / 2))
    return _Batches(firsts, firsts if stamps_first else lasts, times)


def _with_whole_end(batches: _Batches) -> _Batches:
    """Leave out a last batch that was cut short, or fill it up if a gap lies before it."""
    sizes, steps = np.diff(batches.rows), np.diff(batches.seconds)
    if len(sizes) < 3 or sizes[-1] >= (size := int(np.median(sizes))):
        return batches
    if steps[-1] > 2.5 * np.median(steps):
        return batches._replace(rows=np.r_[batches.rows[:-1], batches.rows[-2] + size])
    return _Batches._make(column[:-1] for column in batches)


def _whole_periods(batches: _Batches) -> tuple[Mask, float] | None:
    """Return which batches follow a gap, and the period, if no stamp was delayed."""
    steps, sizes = np.diff(batches.seconds), np.diff(batches.rows)
    most_gaps = 0.45 if np.median(sizes) == 1 else 0.55
    is_usual = steps <= 1.501 * np.quantile(steps / sizes, 0.95 - most_gaps, method="lower") * sizes
    period = steps[is_usual].sum() / max(1, sizes[is_usual].sum())
    late = (steps - period * sizes) / (period * np.median(sizes) or np.inf)
    after_gap = late > 0.5
    if not period > 0 or late.min() < -0.5 or after_gap.mean() > most_gaps:
        return None
    # Stamps with too few digits skip one at even intervals, and nothing is lost there.
    spacing = np.diff(np.flatnonzero(after_gap & (late < 1.5)))
    is_rounding = (
        _resolution(batches.seconds) > 0.6 * period * np.median(sizes) and len(spacing) > 8
    )
    if is_rounding and np.mean(np.abs(spacing - np.median(spacing)) <= 1) > 0.8:
        return None
    return np.r_[False, after_gap], period


def _are_pauses(
    batches: _Batches, after_gap: Mask, period: float, stated: float | None, ecg: FloatArray
) -> bool:
    """Say whether sampling paused at the longer steps. If not, the rows only came unevenly."""
    ends, size = np.flatnonzero(after_gap), np.median(np.diff(batches.rows))
    idle = (np.diff(batches.seconds) - period * np.diff(batches.rows))[ends - 1]
    if size > 1 and (is_short := idle < 1.5 * size * period).sum() >= 3:  # only those are in doubt
        ends, idle = ends[is_short], idle[is_short]
    if len(ends) < 3 or np.median(idle) > LONGEST_BATCH_S:
        return True
    busy = 1 - idle[idle < 3 * np.median(idle) + 0.1].sum() / np.ptp(batches.seconds)
    if stated and abs(stated * period - 1) < CLOCK_ERROR / 4:
        return True
    if period < 4e-4 and busy < 0.5 or (stated and abs(stated * period / busy - 1) < CLOCK_ERROR):
        return False
    spacing = np.diff(ends)
    are_rare = len(ends) < 0.03 * len(after_gap) and spacing.max() > 2 * spacing.min()
    if are_rare or (size == 1 and np.median(idle) < 5 * period):
        return True
    # Across a pause the ECG jumps. From one burst to the next it goes on as it does within them,
    # so that among all its changes, those there rank about in the middle.
    changes = np.abs(np.diff(ecg))
    across = changes[batches.firsts[ends] - 1] if len(ecg) else changes
    across, changes = across[np.isfinite(across)], np.sort(changes[np.isfinite(changes)])
    ranks = np.searchsorted(changes, across) + np.searchsorted(changes, across, "right")
    rank = ranks.mean() / 2 / len(changes) if len(across) else np.nan
    if abs(rank - _RANK_BETWEEN) * len(across) > 0.9:
        return bool(rank > _RANK_BETWEEN)
    if size > 1 and np.median(idle) < 1.5 * size * period:  # a radio skips a turn now and then
        return not len(across) or bool(rank > _RANK_BETWEEN)
    run_s = period * size * np.median(spacing)
    if busy > 2 / 3 or run_s > 0.3:
        return True
    if run_s < 0.05 and size == 1:
        return False
    raise ValueError(
        f"its stamps fit {1 / period:.0f} Hz with pauses, or {busy / period:.0f} without; give --fs"
    )


def _minimum_ahead(values: FloatArray, count: int) -> FloatArray:
    """Return the least of `count` values from each on. SciPy has this, but is slow to import."""
    least, covered = values.copy(), 1
    while covered < count:
        step = min(covered, count - covered)
        least[:-step] = np.minimum(least[:-step], least[step:])
        covered += step
    return least


def _fit(batches: _Batches, after_gap: Mask, period: float) -> float:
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


def _error_of_fit(batches: _Batches, after_gap: Mask, period: float) -> float:
    """Return the standard error of a fitted period, as a share of it."""
    stretch = np.cumsum(after_gap)
    x, y = (v - (np.bincount(stretch, v) / np.bincount(stretch))[stretch] for v in batches[1:])
    freedom = max(1, len(x) - stretch[-1] - 2)
    return float(np.sqrt(np.sum((y - period * x) ** 2) / freedom / max(1.0, float(x @ x))) / period)


def _tidy(fs: float, uncertainty: float) -> float:
    """Return the roundest rate that the stamps allow."""
    usual = min(USUAL_RATES, key=lambda rate: abs(rate - fs))
    roundings = (usual, *(round(fs, digits) for digits in range(7)))
    return float(next((r for r in roundings if abs(r / fs - 1) <= max(uncertainty, 1e-9)), fs))


def _by_the_floor(
    batches: _Batches, stated: float | None, ecg: FloatArray
) -> tuple[Mask, float, int]:
    """Return which batches follow a gap, the period, and the batches in which a delay passes."""
    _, rows, times = batches
    overlap = max(0.0, -np.diff(times).min())
    if overlap:
        warnings.warn("its time stamps overlap; the rows are taken in order", stacklevel=2)
    size, period = float(np.median(np.diff(rows))), typical_step(times, rows, 32)
    steps, sizes = np.diff(times), np.diff(rows)
    is_long = steps > np.quantile(steps, 0.3) + np.quantile(steps, 0.6) + 0.1
    after_gap, ahead = np.r_[False, is_long], 3
    between = steps[~is_long].sum() / sizes[~is_long].sum()
    if 0 < between < 0.9 * period and _are_pauses(batches, after_gap, between, stated, ecg):
        period = between
    if not period > 1e-7:
        return after_gap, period, ahead
    guess = period
    # A short look ahead bears a rough period, but takes the sawtooth of a radio's turns for gaps.
    for looks in ((0, 0, _CATCH_UP_S), (_CATCH_UP_S, _CATCH_UP_S)):
        period = guess
        for seconds in looks:
            ahead = int(np.clip(seconds / (size * period), 3, len(rows) + 3))
            delays = times - period * rows
            floor = _minimum_ahead(delays, ahead)
            jitter = max(overlap, float(np.percentile(delays - floor, 95)))
            after_gap = np.diff(floor, prepend=floor[0]) > max(0.55 * size * period, 1.3 * jitter)
            if size > 1:  # a last batch that is short or a little late shows no gap
                after_gap[-1] &= delays[-1] - delays[-2] > 2.5 * size * period
            period = max(1e-8, _fit(batches, after_gap, period))
        if _are_pauses(batches, after_gap, period, stated, ecg):
            break
    return after_gap, period, ahead


def _lost(batches: _Batches, after_gap: Mask, period: float, ahead: int) -> Rows:
    """Return the samples lost before each batch, from the floors on the two sides of its gap."""
    delays, sizes = batches.seconds - period * batches.rows, np.diff(batches.rows)
    size, lost = float(np.median(sizes)), np.zeros(len(delays))
    is_even = np.mean(sizes == size) > 0.8
    starts = np.r_[0, np.flatnonzero(after_gap), len(delays)]
    for before, at, after in zip(starts, starts[1:], starts[2:], strict=False):
        floors = delays[max(before, at - min(ahead, 64)) : at], delays[at : min(after, at + ahead)]
        count = (floors[1].min() - floors[0].min()) / period
        is_whole = is_even and abs(count / size - round(count / size)) < 0.3
        lost[at] = max(0, round(count / size) * size if is_whole else round(count))
    check_gaps(batches.rows[-1] + lost.sum(), batches.rows[-1])
    return lost.astype(np.int64)


def _check_pace(batches: _Batches, period: float) -> None:
    """Refuse stamps whose usual step is another in one part of the file."""
    steps = np.diff(batches.seconds) / np.diff(batches.rows)
    usual = np.median(steps)
    blur = max(_resolution(batches.seconds) / np.median(np.diff(batches.rows)), 0.05 * period)
    if len(steps) < 64 or np.median(np.abs(np.diff(steps))) > blur:
        return  # with such jitter, only the floor can tell
    local = np.median(steps[: len(steps) // 32 * 32].reshape(-1, 32), axis=1)
    differs = np.abs(local - usual) > 1.2 * blur
    if (local > period / 8).all() and (differs[1:] & differs[:-1]).any():
        rates = sorted(1 / step for step in (usual, np.median(local[differs])))
        raise ValueError(
            f"its rate changes, between {rates[0]:.0f} and {rates[1]:.0f} Hz; mend the sampling, "
            f"or give {IGNORE_CLOCK} to take the samples as even"
        )


def _tolerance(batches: _Batches, places: Rows, period: float, ahead: int) -> float:
    """Return how near each sample is to its stamp. Refuse more than jitter or a batch explains."""
    delays = batches.seconds - period * places
    floor = _minimum_ahead(delays, min(ahead, max(8, len(delays) // 8)))
    jitter = float(np.percentile(delays - floor, 95))
    batch = period * float(np.median(np.diff(batches.rows)))
    strays = float(np.ptp(floor[: max(1, len(floor) - 3)]))
    if strays > batch + jitter + _WANDER_S + _WANDER * period * batches.rows[-1]:
        raise ValueError(
            f"its rate changes: no even one keeps the samples within {strays:.2g} s of their "
            f"stamps; give {IGNORE_CLOCK} to take them as even"
        )
    return round(strays + jitter + batch - period, 6)


def time_axis(
    seconds: FloatArray,
    stated: float | None = None,
    ecg: FloatArray = _NO_ECG,
    stamps_first: bool = False,
) -> TimeAxis | None:
    """Fit even sampling to stamps that are rounded, late, shared or sparse; None if they are few.

    A `stated` rate is kept unless they clearly contradict it. With `stamps_first`, a shared stamp
    is likelier to be that of its batch's first sample than of its last.
    """
    known = np.flatnonzero(np.abs(seconds) < 1e100)
    if len(known) < 2 or not np.ptp(seconds[known]):
        return None
    batches = _Batches(known, known, seconds[known])
    own = _whole_periods(batches) if np.median(np.diff(known)) == 1 else None
    if not (own and _are_pauses(batches, *own, stated, ecg)):
        is_bursts, batches = bool(own), _with_whole_end(_batches(seconds, stamps_first))
        own = (
            None
            if is_bursts or len(batches.rows) == len(known) > len(seconds) / 2
            else _whole_periods(batches)
        )
        own = own if own and _are_pauses(batches, *own, stated, ecg) else None
    after_gap, period, ahead = (
        (own[0], _fit(batches, *own), 8) if own else _by_the_floor(batches, stated, ecg)
    )
    if not 1e-7 < period < 1e7:
        return None
    if not (own and stated and abs(stated * period - 1) < CLOCK_ERROR):
        _check_pace(batches, period)
    starts = np.r_[0, np.flatnonzero(after_gap)]
    longest = period * np.diff(np.r_[batches.rows[starts], batches.rows[-1] + 1]).max()
    delays = batches.seconds - period * batches.rows
    jitter = np.percentile(delays - _minimum_ahead(delays, ahead), 95)
    uncertainty = max(jitter, _resolution(batches.seconds) / 2) / longest
    fs = _tidy(1 / period, min(0.03, uncertainty))
    error = _error_of_fit(batches, after_gap, period)
    if stated and abs(stated * period - 1) < 4 * error:
        fs = stated
    elif not stated and len(starts) > 2 and error > _MOST_ERROR:
        doubt = f"its stamps give only about {1 / period:.0f} Hz between its gaps"
        if len(near := [hz for hz in USUAL_RATES if abs(hz * period - 1) < 4 * error]) != 1:
            raise ValueError(f"{doubt}; give --fs")
        warnings.warn(f"{doubt}, which is taken as {near[0]} (see --fs)", stacklevel=2)
        fs = float(near[0])
    lost = np.zeros(len(seconds), np.int64)
    lost[batches.firsts] = _lost(batches, after_gap, 1 / fs, ahead)
    positions = np.arange(len(seconds)) + np.cumsum(lost)
    tolerance = _tolerance(batches, batches.rows + np.cumsum(lost[batches.firsts]), 1 / fs, ahead)
    is_own = len(batches.rows) == len(seconds)
    first_s = seconds[0] if is_own else delays[: min([ahead, *starts[1:2]])].min()
    is_as_stated = stated and abs(stated / fs - 1) < CLOCK_ERROR + 2 * uncertainty
    return TimeAxis(stated if stated and is_as_stated else fs, positions, float(first_s), tolerance)


def _resolution(seconds: FloatArray) -> float:
    """Return the last decimal place that the stamps use."""
    for digits in range(10):
        scaled = (seconds[:10_000] - seconds[0]) * 10.0**digits
        if np.allclose(scaled, np.rint(scaled), rtol=0, atol=2e-3):
            return 10.0**-digits
    return 1e-9
