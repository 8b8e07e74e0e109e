"""Which column times a table's rows, in what unit, and what its counters say was lost."""

import re
import warnings
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from ..options import InputOptions
from ..recording import FloatArray
from .channels import check_gaps
from .likeness import has_hearts_pace
from .plan import ClockPlan, Rate
from .series import Rows, Series, Table
from .time_axis import CLOCK_ERROR, USUAL_RATES, TimeAxis, time_axis, typical_step, unwrapped

_COUNTER_NAME = re.compile(
    r"(sample|row|frame|packet|pkt)?[ _]*"
    r"(#|n|nr|no\.?|num(ber)?|index|idx|n?seq(uence)?|cnt|count(er)?)|id?|sample|packet",
    re.IGNORECASE,
)
_LARGEST_PACKET = 512  # rows
_UNIX_SECONDS = (1e9, 4.2e9)
_DECIMAL_UNITS = (1.0, 1e-3, 1e-6, 1e-9)
_WATCH_CRYSTAL = 1 / 32768
_COMMON_UNITS = (*_DECIMAL_UNITS, _WATCH_CRYSTAL)
_RARE_UNITS = (1e-2, 1e-4, 1e-5, 1e-7, 60.0)
_LIKELY_RATES = (50, 8000)  # Hz


class Timing(NamedTuple):
    """Where a table's rows lie in time, and which columns say so."""

    positions: Rows
    rate: Rate | None
    start: datetime | None
    clock: ClockPlan | None
    roles: dict[int, tuple[str, str]]  # by a column's place: its role, and the evidence


class _Fit(NamedTuple):
    clock: Series
    unit: float
    evidence: str
    axis: TimeAxis


def is_counter_name(name: str) -> bool:
    """Say whether a title is that of a row's or a packet's number."""
    return bool(_COUNTER_NAME.fullmatch(name))


def _first(series: Series, unit: float) -> float:
    return float(series.known[0]) * unit


def _unix_unit(series: Series) -> float | None:
    """Return the unit in which a column's values are times since 1970, a sample apart."""
    step = typical_step(series.values) or np.ptp(series.known) / len(series.values)
    fits = (u for u in _DECIMAL_UNITS if _UNIX_SECONDS[0] < _first(series, u) < _UNIX_SECONDS[1])
    return next((unit for unit in fits if 1e-4 < abs(step) * unit < 0.1), None)


def is_surely_time(series: Series) -> bool:
    """Say whether a column is a time by its title or its notation, or as it counts from 1970."""
    return series.is_time or (len(series.known) > 1 and _unix_unit(series) is not None)


def counts(series: Series) -> bool:
    """Say whether a column numbers rows or packets, or could as well: it rises by 1."""
    if series.seconds or len(series.known) < 2 or _unix_unit(series):
        return False
    steps = np.abs(np.diff(series.known))
    if (steps % 1).any() or np.mean(steps > 0) < 1 / _LARGEST_PACKET:
        return False
    return is_counter_name(series.name) or bool(np.median(steps[steps > 0]) == 1)


def _counted(counter: Series) -> Rows | None:
    """Return each row's place among the samples; None if the column does not count them."""
    values = unwrapped(counter.values)
    known = np.flatnonzero(np.isfinite(values))
    firsts = known[np.diff(values[known], prepend=np.nan) != 0]
    steps, sizes = np.diff(values[firsts]), np.diff(firsts)
    if len(steps) < 2 or steps.min() < 0:
        return None
    step, size = np.median(steps), np.median(sizes)
    if np.mean(steps == sizes) > 0.6:  # it counts samples
        lost = steps - sizes
    elif np.mean(steps == step) > 0.6 and np.mean(sizes == size) > 0.8 and not (steps % step).any():
        lost = (steps / step - 1) * size
    else:
        return None
    if lost.min() < 0:
        return None
    check_gaps(len(values) + lost.sum(), len(values))
    before = np.zeros(len(values), np.int64)
    before[firsts[1:]] = lost
    return np.arange(len(values)) + np.cumsum(before)


def _is_usual(fs: float) -> bool:
    return any(abs(fs / usual - 1) < CLOCK_ERROR for usual in USUAL_RATES)


def _confirm(what: str, fs: float, leads: list[FloatArray], cure: str) -> str:
    """Check an inferred rate against the heartbeats; return what they say."""
    if has_hearts_pace(leads, fs):
        return "the beats then come at a heart's pace"
    others = [] if _is_usual(fs) else [fs * factor for factor in (1 / 30, 1 / 10, 4, 10)]
    fits_another = any(50 <= hz <= 10_000 and has_hearts_pace(leads, hz) for hz in others)
    if fits_another or fs > 1.1 * USUAL_RATES[-1]:
        raise ValueError(f"{what} gives {fs:.4g} Hz, at which no heart beats so; give {cure}")
    warnings.warn(f"{what} gives {fs:.4g} Hz, but no beats confirm that (see {cure})", stacklevel=2)
    return "no beats confirm it"


def _units(clock: Series, rate: float | None) -> list[tuple[float, str]]:
    """Return the units that a clock could have. Each has its evidence, unless it is a guess."""
    if clock.seconds:
        return [(clock.seconds, "the file states it")]
    if unit := _unix_unit(clock):
        return [(unit, "only so are its values times since 1970")]
    values = unwrapped(clock.values)
    known = np.flatnonzero(np.isfinite(values))
    changes = known[np.diff(values[known], prepend=np.nan) != 0]
    # Pauses lengthen the mean step, and bursts shorten the usual one.
    usual = np.median(np.diff(values[changes]) / np.diff(changes)) if len(changes) > 1 else 0
    periods = [float(step) for step in (typical_step(values), usual) if step > 0]
    errors = {  # only a close fit speaks for a rare unit
        unit: min(abs(np.log(step * unit * (rate or 1))) for step in periods or [np.inf]) * weight
        for units, weight in ((_COMMON_UNITS, 1), (_RARE_UNITS, 12))
        for unit in units
    }
    unit = min(errors, key=errors.__getitem__)
    if rate and errors[unit] < 0.25:
        return [(unit, "only so does it agree with the rate")]
    likely = [
        unit
        for unit in _COMMON_UNITS
        if any(_LIKELY_RATES[0] <= 1 / (step * unit) <= _LIKELY_RATES[1] for step in periods)
    ]
    if rate and clock.is_time and periods and not likely:
        return [(1 / (rate * periods[0]), "it ticks at the rate")]
    return [(unit, "") for unit in likely]


def _is_likely(fit: _Fit) -> bool:
    """Say whether a guessed unit gives an ECG's rate. A watch crystal must give a usual one."""
    if fit.unit == _WATCH_CRYSTAL:
        return _is_usual(fit.axis.fs)
    return fit.axis.fs <= 1.1 * _LIKELY_RATES[1]


def _spread(values: FloatArray, rows: Rows) -> FloatArray:
    spread = np.full(rows[-1] + 1, np.nan)
    spread[rows] = values
    return spread


def _fit(
    table: Table,
    clock: Series,
    rows: Rows,
    leads: list[FloatArray],
    rate: float | None,
    given: float | None,
) -> _Fit | None:
    """Time the rows by one column. `rows` are their places so far, and `given` the user's unit."""
    values, ecg = _spread(unwrapped(clock.values) - clock.known[0], rows), _spread(leads[0], rows)
    fits, errors = [], []
    for unit, evidence in [(given, "--time-unit gives it")] if given else _units(clock, rate):
        try:
            if axis := time_axis(values * unit, rate, ecg, table.is_unpacked):
                fits.append(
                    _Fit(clock, unit, evidence, axis._replace(positions=axis.positions[rows]))
                )
        except ValueError as error:
            errors.append(error)
    if errors and not any(
        fit.unit in _DECIMAL_UNITS and fit.axis.fs <= USUAL_RATES[-1] for fit in fits
    ):
        raise errors[0]
    fits = [fit for fit in fits if fit.evidence or _is_likely(fit)]
    if not fits or fits[0].evidence:
        return fits[0] if fits else None
    placed = [_spread(lead, fits[0].axis.positions) for lead in leads]
    fits = [fit for fit in fits if has_hearts_pace(placed, fit.axis.fs)] or fits
    if len(fits) > 1:
        rates = " or ".join(f"{fit.axis.fs:g}" for fit in fits)
        raise ValueError(f"{clock.label} has no unit, and could mean {rates} Hz; give --time-unit")
    evidence = "only so does it give an ECG's rate"
    if not rate:
        what = f"{clock.label}, in units of {fits[0].unit:.3g} s,"
        evidence += ", and " + _confirm(what, fits[0].axis.fs, placed, "--time-unit")
    return fits[0]._replace(evidence=evidence)


def _best_fit(
    table: Table,
    clocks: list[Series],
    counted: Rows,
    leads: list[FloatArray],
    options: InputOptions,
) -> tuple[_Fit | None, Rows]:
    """Return the steadiest clock that agrees with the surest, and the places that it built on."""
    stated = options.fs or (table.rate.hz if table.rate and table.is_rate_sure else None)
    plain, best, errors = np.arange(len(counted)), None, []
    used = counted
    for clock in clocks:
        rate = stated or (best.axis.fs if best and is_surely_time(best.clock) else None)
        given = options.seconds_per_tick if clock is clocks[0] else None
        # A counter's skips are losses only if the stamps then lie as near their samples.
        tries = []
        for rows in (counted, plain) if counted[-1] > plain[-1] else (plain,):
            try:
                if fit := _fit(table, clock, rows, leads, rate, given):
                    slack = 0.75 / fit.axis.fs + fit.axis.tolerance_s / 4 if rows is counted else 0
                    is_off = bool(rate) and fit.axis.fs != rate
                    tries.append(((is_off, fit.axis.tolerance_s - slack), fit, rows))
            except ValueError as error:
                errors.append(error)
        _, fit, rows = min(tries, key=lambda found: found[0]) if tries else (0, None, plain)
        if fit is None or (rate and fit.axis.fs != rate and (best or not is_surely_time(clock))):
            continue  # it counts something else
        if best and not rate and abs(fit.axis.fs / best.axis.fs - 1) > CLOCK_ERROR:
            raise ValueError(
                f"{best.clock.label} and {clock.label} could each be the time; give --time-column"
            )
        if best is None or (
            fit.axis.tolerance_s < best.axis.tolerance_s / 2 and not options.time_unit
        ):
            best, used = fit, rows
    if errors and best is None:
        raise errors[-1]
    return best, used


def _start(clocks: list[Series], fit: _Fit | None) -> datetime | None:
    """Return the first sample's time, by the clock in use or else by any other that has a date."""
    for clock in ([fit.clock] if fit else []) + clocks:
        is_used = fit is not None and clock is fit.clock
        unit = fit.unit if fit and is_used else clock.seconds or _unix_unit(clock) or 0
        first = round(_first(clock, unit) + (fit.axis.first_s if fit and is_used else 0), 6)
        if clock.epoch:
            return clock.epoch + timedelta(seconds=first)
        if unit in _DECIMAL_UNITS and _UNIX_SECONDS[0] < first < _UNIX_SECONDS[1]:
            return datetime.fromtimestamp(first, UTC)
    return None


def find_timing(
    table: Table, timers: list[Series], leads: list[FloatArray], options: InputOptions
) -> Timing:
    """Place the rows by the columns that rise. The surest of those comes first."""
    is_given = bool(options.time_unit and timers)
    counters = [s for s in timers[is_given:] if counts(s)]
    clocks = [s for s in timers if not any(s is c for c in counters)]
    positions = plain = np.arange(len(table.lines))
    roles = {s.place: ("unused", "it rises, but does not time the samples") for s in timers}
    counter = None
    for series in counters:
        if (rows := _counted(series)) is not None and (not counter or rows[-1] > positions[-1]):
            counter, positions = series, rows
    fit, used = _best_fit(table, clocks, positions, leads, options)
    if counter and used[-1] == positions[-1]:
        lost = positions[-1] - plain[-1]
        roles[counter.place] = "counter", f"it rises evenly, and skips {lost:,} samples"
        if fit and fit.axis.positions[-1] > used[-1]:
            note = f"{fit.clock.label} shows gaps that {counter.label} does not, and they are kept"
            warnings.warn(note, stacklevel=2)
        elif lost and not fit:
            note = f"{counter.label} skips {lost:,} samples, which are gaps (see --time-column)"
            warnings.warn(note, stacklevel=2)
    rate, plan = table.rate, None
    if fit:
        clock, axis = fit.clock, fit.axis
        positions, plan = (
            axis.positions,
            ClockPlan(clock.label, fit.unit, axis.tolerance_s, fit.evidence),
        )
        roles[clock.place] = "clock", "it is a time" if is_surely_time(clock) else "it rises evenly"
        if rate and not options.fs and abs(axis.fs / rate.hz - 1) > CLOCK_ERROR:
            warnings.warn(
                f"it says {rate.hz:g} Hz, but its times give {axis.fs:g}, which is used",
                stacklevel=2,
            )
        if not rate or axis.fs != rate.hz:
            rate = Rate(axis.fs, f"it is fitted to {clock.label}")
        if positions[-1] > used[-1] and axis.tolerance_s > 2 / axis.fs:
            warnings.warn(
                f"its stamps place its gaps only to within {axis.tolerance_s:.2g} s", stacklevel=2
            )
    elif rate and not table.is_rate_sure and not options.fs:
        warnings.warn(f"{rate.hz:g} Hz in its header is taken as the rate (see --fs)", stacklevel=2)
        rate = Rate(rate.hz, f"{rate.evidence}; {_confirm('its header', rate.hz, leads, '--fs')}")
    elif not rate and not options.fs and timers and timers[0].is_time:
        raise ValueError(f"{timers[0].label} does not tell the rate; give --time-unit or --fs")
    if not fit and not counter and timers:
        warnings.warn(
            f"{timers[0].label} does not time the samples, so no loss can be seen", stacklevel=2
        )
    return Timing(positions, rate, _start(clocks, fit) or table.start, plan, roles)
