"""From a table's columns to channels: which is the time, and which are no ECG."""

import re
import warnings
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from ..recording import FloatArray
from .channels import Contents, FileChannel, millivolts_per
from .likeness import is_ecg_name, is_flag, unlike_ecg
from .time_axis import TimeAxis, is_counter, time_axis, typical_step, unwrapped

_INDEX = r"(sample|row|frame|packet)?[ _]*(#|n|nr|no\.?|num(ber)?|index|idx|nseq|count(er)?)"
_LEAD_OFF = r"(leads?|electrodes?)[ _-]?off.*|lo[ _]?([+-]|plus|minus|[pnm])?"
_UNIX_SECONDS = (1e9, 4.2e9)


@dataclass(frozen=True, kw_only=True)
class Series:
    """One column. A time's `values` count from `origin`, in units of `seconds` if that is known."""

    values: FloatArray
    name: str = ""
    unit: str | None = None
    is_time: bool = False
    seconds: float | None = None
    origin: float = 0.0
    is_clock: bool = False  # whether it was written as a time of day
    start: datetime | None = None  # its first value, if that also has a date


def _role(series: Series, alone: bool) -> str:
    if series.is_time:
        return "time"
    if re.fullmatch(_INDEX, series.name, re.IGNORECASE) or (
        not series.name and np.isnan(series.values).all()
    ):
        return "index"
    is_signal = alone or millivolts_per(series.unit or "") or is_ecg_name(series.name)
    return "rising" if not is_signal and is_counter(series.values) else "signal"


def _seconds(series: Series) -> float | None:
    """Return a time column's unit in seconds.

    If none is stated, take the one of s, ms, µs and ns that gives a plausible rate for an ECG.
    """
    if series.seconds or np.isfinite(series.values).sum() < 2:
        return series.seconds
    units, step = (1, 1e-3, 1e-6, 1e-9), typical_step(unwrapped(series.values))
    first = series.origin + float(series.values[np.isfinite(series.values)][0])
    if unix := [
        s
        for s in units
        if _UNIX_SECONDS[0] < first * s < _UNIX_SECONDS[1] and 1e-4 < step * s < 0.1
    ]:
        return unix[0]
    rises = np.diff(unwrapped(series.values[:10_000]))
    if np.mean((rises == 1) | ((rises == 0) & (not series.is_time))) > 0.9:
        return None  # it numbers rows or packets, or is milliseconds at 1000 Hz
    return next((s for s in units if 1 / 8000 <= step * s <= 1 / 50), None)


def _axis(times: list[Series], stated: float | None) -> tuple[TimeAxis | None, datetime | None]:
    """Return the time axis of the most reliable time column, and the start if any column has it."""
    axis = start = None
    # A sensor's own numeric stamps are steadier than the wall clock of the phone that logged them.
    for series in sorted(times, key=lambda s: (not s.is_time, s.is_clock, s.seconds or 1e9)):
        if (unit := _seconds(series)) is None:
            continue
        seconds = unwrapped(series.values) * unit
        own = None if axis else time_axis(seconds, stated)
        if own and stated and own.fs != stated and not series.is_time:
            continue  # then it counts something else
        axis, first = axis or own, own.first_s if own else float(np.nan_to_num(seconds[0]))
        if series.start:
            start = series.start + timedelta(seconds=first - seconds[np.isfinite(seconds)][0])
        elif _UNIX_SECONDS[0] < series.origin * unit + first < _UNIX_SECONDS[1]:
            start = start or datetime.fromtimestamp(round(series.origin * unit + first, 6), UTC)
    return axis, start


def _are_packets(table: FloatArray) -> bool:
    """Say whether the rows look like packets of one lead: each continues the row before it."""
    if min(table.shape) < 4 or not np.isfinite(table[:-1]).all():
        return False
    table = table[:-1]
    along, onward = (
        np.abs(np.diff(table, axis=1)).mean(),
        np.abs(table[1:, 0] - table[:-1, -1]).mean(),
    )
    return bool(max(along, onward) < 0.7 * np.abs(np.diff(table, axis=0)).mean())


def _unpacked(times: list[Series], signals: list[Series]) -> tuple[list[Series], list[Series]]:
    """Make one signal of columns that hold a packet's samples."""
    stems = {re.sub(r"\d+", "", series.name) for series in signals}
    if (
        len(signals) < 4
        or len(stems) > 1
        or not _are_packets(np.column_stack([s.values[:2000] for s in signals]))
    ):
        return times, signals
    warnings.warn(f"each row is taken as {len(signals)} samples of one lead", stacklevel=2)
    blank = np.full((len(signals[0].values), len(signals) - 1), np.nan)
    values = np.column_stack([series.values for series in signals]).ravel()
    spread = [replace(t, values=np.column_stack([t.values, blank]).ravel()) for t in times]
    return spread, [Series(values=values, unit=signals[0].unit)]


def contents_of(
    columns: list[Series], stated: float | None, given: float | None, start: datetime | None = None
) -> Contents:
    """Return a table's channels. `stated` is the file's rate, and `given` the user's."""
    roles = [_role(series, len(columns) == 1) for series in columns]
    times, signals = (
        [s for s, role in zip(columns, roles, strict=True) if role in wanted]
        for wanted in (("time", "rising"), ("signal",))
    )
    if not signals:
        raise ValueError("no column holds a signal's numbers; write them plainly, like -0.145")
    if all(np.isnan(series.values).all() for series in signals):
        warnings.warn("every sample in it is missing", stacklevel=2)
    # Empty rows are dropped from a table that has times, and from the end of any table.
    # Elsewhere they are gaps.
    filled = np.any([~np.isnan(series.values) for series in columns], axis=0)
    if not any(np.isfinite(series.values).mean() > 0.5 for series in times):
        filled[: len(filled) - np.argmax(filled[::-1])] = True
    times, signals = _unpacked(
        *([replace(s, values=s.values[filled]) for s in part] for part in (times, signals))
    )

    axis, stamped = _axis(times, given or stated)
    if axis and stated and not given and axis.fs != stated:
        warnings.warn(
            f"it says {stated:g} Hz, but its times give {axis.fs:g}, which is used", stacklevel=2
        )
    fs = axis.fs if axis else stated
    off = np.zeros(len(signals[0].values), bool)
    for series in signals:
        if re.fullmatch(_LEAD_OFF, series.name, re.IGNORECASE) and is_flag(series.values):
            off |= (series.values > 0) & (np.mean(series.values > 0) < 0.9)
    channels = []
    for number, series in enumerate(signals, 1):
        doubt = unlike_ecg(series.values, given or fs, series.name, series.unit, in_table=True)
        samples = series.values if doubt else np.where(off, np.nan, series.values)
        if axis:
            samples, values = np.full(axis.positions[-1] + 1, np.nan), samples
            samples[axis.positions] = values
        name = series.name or ("ECG" if len(signals) == 1 else f"ECG{number}")
        channels.append(replace(FileChannel.of(name, series.unit, fs, samples), doubt=doubt))
    return Contents(channels, stamped or start)
