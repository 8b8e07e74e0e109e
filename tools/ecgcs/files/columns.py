"""From a table to channels: each column's role, and each row's place in time.

    reshaping   one row for each sample, and one column for each lead
    order       the rows in order, once each, of one recording
    clocks      the clock, its unit and the counters; `time_axis` fits and checks the stamps

Each of these either has evidence in the file, or asks for the flag that settles the matter.
"""

import re
import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..options import InputOptions
from . import reshaping
from .channels import Contents, FileChannel, choose_indices, millivolts_per
from .clocks import counts, find_timing, is_counter_name, is_surely_time
from .likeness import is_ecg_name, is_flag, is_other_name, unlike_ecg, without_beats
from .order import in_order, one_part
from .plan import ColumnRole
from .series import DATA, LEAD_OFF, MESSAGE, Series, Table
from .time_axis import is_counter

_LEAD_OFF = re.compile(r"(leads?|electrodes?)[ _-]?off.*|lo[ _]?([+-]|plus|minus|[pnm])?", re.I)
_SOME_RATE = 250  # Hz; it is near enough to tell a restart from stamps that overlap


def _is_timer(series: Series, is_alone: bool) -> bool:
    """Say whether a column is meant to rise: a time, or a number of the row or the packet."""
    if series.is_time or (is_counter_name(series.name) and is_counter(series.values)):
        return True
    is_ecg = millivolts_per(series.unit or "") or re.fullmatch(r"e[ck]g\d*", series.name, re.I)
    if is_alone or is_ecg or is_other_name(series.name):
        return False
    if is_counter(-series.values):  # a battery's voltage falls too, but seldom
        return bool(np.mean(np.diff(series.known) < 0) > 0.5) or is_surely_time(series)
    return is_counter(series.values)


def _sorted_columns(table: Table, options: InputOptions) -> tuple[list[Series], list[Series]]:
    """Return the columns that could time the rows, the surest first, and those of signals."""
    numbers = [s for s in table.columns if not s.words and (s.name or len(s.known))]
    timers = [s for s in numbers if _is_timer(s, len(numbers) == 1)]
    if options.time_column not in (None, "none"):
        by_place = {s.place: s for s in table.columns}
        listed = [by_place.get(place, table.columns[0]) for place in range(max(by_place) + 1)]
        names, titles = [s.label for s in listed], [s.title for s in listed]
        (place,) = choose_indices(names, [options.time_column or 0], titles, "column")
        named = [replace(s, is_time=True) for s in numbers if s.place == place]
        if not named or len(named[0].known) < 2:
            raise ValueError(f"{names[place]} holds no times; give another --time-column")
        others = [s for s in timers if s.place != place]
        return named + [s for s in others if counts(s)], _others(numbers, named + others)
    signals = _others(numbers, timers)
    # A short list that stands beside the samples, as of beat times, does not time them.
    timers = [s for s in timers if np.isfinite(s.values[len(s.values) // 2 :]).any()]
    timers = [s for s in timers if len(s.known) > 1 and options.time_column is None]
    timers.sort(key=lambda s: (not is_surely_time(s), counts(s), not s.seconds, s.is_time_of_day))
    return timers, signals


def _others(columns: list[Series], taken: list[Series]) -> list[Series]:
    return [s for s in columns if s.place not in {other.place for other in taken}]


def _likeliest_first(signals: list[Series]) -> list[Series]:
    """Order signals by how much their names and values are like an ECG's."""
    if not signals:
        raise ValueError("no column holds a signal's numbers; write them plainly, like -0.145")
    return sorted(
        signals, key=lambda s: (is_other_name(s.name), is_flag(s.values), not is_ecg_name(s.name))
    )


def _only_samples(table: Table, options: InputOptions) -> Table:
    """Leave out the rows that stand for no sample of the ECG."""
    timers, signals = _sorted_columns(table, options)
    leads = [s for s in signals if is_ecg_name(s.name) and not is_other_name(s.name)]
    leads = leads or [s for s in signals if not is_other_name(s.name)]
    has_ecg, is_stamped = _any_known(table, leads), _any_known(table, timers)
    is_timed = bool(timers) and is_stamped[has_ecg].sum() > 0.5 * has_ecg.sum()
    sparse = [
        s
        for s in _others(signals, leads)
        if np.isfinite(s.values[has_ecg]).sum() <= (0.5 * has_ecg.sum() if is_timed else 0)
    ]
    is_foreign = ~has_ecg & _any_known(table, sparse) & has_ecg.any()
    is_message, is_off = table.kinds == MESSAGE, table.kinds == LEAD_OFF
    if is_message.any() and not timers and not options.bad_lines:
        raise ValueError(
            f"line {table.lines[is_message][0]} is text, and no clock shows whether samples were "
            "lost there; give --bad-lines gap if each such line stands for one, or else skip"
        )
    # A line of text stands for a sample only where no clock could show that.
    stands = np.where(is_off, options.bad_lines != "skip", options.bad_lines == "gap")
    stands &= (is_message | is_off) & (is_stamped | (not is_timed))
    table.warn_of(stands, "text, and taken as one missing sample each")
    is_empty = ~_any_known(table, table.columns) & (table.kinds == DATA)
    if not is_timed:  # empty rows are then gaps, except at the end
        is_empty[: len(is_empty) - np.argmin(is_empty[::-1])] = False
    is_text = (is_message | is_off) & ~stands
    table.warn_of(is_text, "left out, as text")
    table.warn_of(is_foreign, "left out, as rows of another sensor")
    return table.take(~(is_text | is_foreign | is_empty))


def _any_known(table: Table, columns: list[Series]) -> NDArray[np.bool_]:
    return np.any(
        [np.zeros(len(table.lines), bool), *(np.isfinite(s.values) for s in columns)], axis=0
    )


def _in_rows(table: Table, options: InputOptions) -> Table:
    """Return a table with one row for each sample that it holds, in order."""
    if sources := reshaping.by_source(table):
        table, options = one_part(*sources, options.part), replace(options, part=None)
    table = reshaping.with_whole_clocks(table)
    timers, signals = _sorted_columns(table, options)
    table = reshaping.from_long_form(table, signals, timers[0] if timers else None)
    table = _only_samples(table, options)
    table = reshaping.from_packets(table, _sorted_columns(table, options)[1])
    timers, signals = _sorted_columns(table, options)
    if not timers:
        return one_part(table, table.lines[:0], "", options.part)
    clock = timers[0]
    if is_counter(-clock.values) and not (is_surely_time(clock) or is_counter_name(clock.name)):
        raise ValueError(
            f"{clock.label} falls, as if the newest row came first; give --time-column "
            f"{clock.place} if so, or else --time-column none"
        )
    rate = options.fs or (table.rate.hz if table.rate else _SOME_RATE)
    return in_order(table, clock, _likeliest_first(signals)[0], rate, options.part)


def _doubts(signals: list[Series], fs: float | None) -> list[str | None]:
    """Return what each column looks like, if not like ECG."""
    doubts = [unlike_ecg(s.values, fs, s.name, s.unit, in_table=True) for s in signals]
    bare = [
        i
        for i, s in enumerate(signals)
        if not (doubts[i] or s.unit or is_ecg_name(s.name) or is_other_name(s.name))
    ]
    changing = {i: np.mean(np.diff(signals[i].values) != 0) for i in bare}
    for i in [i for i in bare if changing[i] < 0.3 * max(changing.values())]:
        doubts[i] = "held for several rows at a time"
        bare.remove(i)
    if fs and len(bare) > 1:
        for i, lacks in zip(
            bare, without_beats([signals[i].values for i in bare], fs), strict=True
        ):
            doubts[i] = "without the heartbeats that another column has" if lacks else None
    return doubts


def contents_of(table: Table, options: InputOptions) -> Contents:
    """Return a table's channels."""
    table = _in_rows(table, options)
    timers, signals = _sorted_columns(table, options)
    leads = _likeliest_first(signals)
    if not any(len(series.known) for series in signals):
        warnings.warn("every sample in it is missing", stacklevel=2)
    if not len(table.lines):
        return Contents([])
    if not options.channel:
        reshaping.refuse_interleaved(leads[0])
    timing = find_timing(table, timers, [s.values for s in leads[:3]], options)
    fs = timing.rate.hz if timing.rate else None
    off, doubts, channels = np.zeros(len(table.lines), bool), _doubts(signals, options.fs or fs), []
    for i, series in enumerate(signals):
        is_on = series.values > 0
        if _LEAD_OFF.fullmatch(series.name) and is_flag(series.values) and is_on.mean() < 0.9:
            off, doubts[i] = off | is_on, "a flag that marks the gaps while a lead is off"
    for number, (series, doubt) in enumerate(zip(signals, doubts, strict=True), 1):
        samples = np.full(timing.positions[-1] + 1, np.nan)
        samples[timing.positions] = series.values if doubt else np.where(off, np.nan, series.values)
        name = "ECG" if len(signals) == 1 else f"ECG{number}"
        name = series.label if any(other.name for other in signals) else name
        channel = FileChannel.of(name, series.unit, fs, samples)
        channels.append(replace(channel, doubt=doubt, title=series.title))
    others = [
        ColumnRole(
            s.label, *timing.roles.get(s.place, ("unused", "it is no signal, and times nothing"))
        )
        for s in _others(table.columns, signals)
        if s.name or len(s.known)
    ]
    if unused := [s.label for s in table.columns if s.words]:
        warnings.warn(f"left out as words: {', '.join(unused)}", stacklevel=2)
    evidence = timing.rate.evidence if timing.rate else ""
    return Contents(channels, timing.start, others, timing.clock, evidence)
