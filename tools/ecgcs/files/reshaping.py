"""Gives a table one row for each sample, one column for each lead, and each clock in one column."""

import re
import warnings
from dataclasses import replace
from itertools import compress

import numpy as np

from ecgcs_encoder.stream import MAX_CHANNELS

from ..recording import FloatArray
from .likeness import is_ecg_name, is_lead_name, is_other_name
from .series import Rows, Series, Table, roughness

_JUDGED_ROWS = 50_000
_SOURCE = re.compile(r"(dev(ice)?|mac|node|patient|subject|user)[ _]?(name|id)?", re.IGNORECASE)
_KEY = re.compile(r"(lead|ch(an(nel)?)?|sensor|signal|type)[ _]?(name|id|type|no)?", re.IGNORECASE)


def by_source(table: Table) -> tuple[Table, Rows, str] | None:
    """Group the rows by device or person, if there are several; also say where and why."""
    for series in table.columns:
        if _SOURCE.fullmatch(series.name) and 1 < len(np.unique(series.known)) <= MAX_CHANNELS:
            order = np.argsort(series.values, kind="stable")
            begins = 1 + np.flatnonzero(np.diff(series.values[order]) > 0)
            return table.take(order), begins, f"{series.label} changes"
    return None


def with_whole_clocks(table: Table) -> Table:
    """Add up the fields of a clock, such as hours, minutes, seconds and milliseconds."""
    fields = [s for s in table.columns if s.seconds and len(s.known)]
    if not fields:
        return table
    clock, *finer = sorted(fields, key=lambda series: -(series.seconds or 0))
    unit = coarsest = clock.seconds or 1
    total, parts = clock.values * unit, [clock]
    for series in finer:
        seconds = series.values * (series.seconds or 1)
        if not (parts[-1].known % 1).any() and 0 <= np.nanmin(seconds) <= np.nanmax(seconds) < unit:
            total, unit = total + seconds, series.seconds or 1
            parts.append(series)
    if len(parts) == 1:
        return table
    turn = 24 * coarsest if coarsest == 3600 else 60 * coarsest
    if np.nanmax(total) < turn:  # midnight, or the full hour or minute
        total += turn * np.cumsum(np.diff(total, prepend=total[0]) < -0.9 * turn)
    whole = replace(clock, values=total, seconds=1.0, name=" + ".join(s.title for s in parts))
    others = [s for s in table.columns if not any(s is part for part in parts)]
    return replace(table, columns=[whole, *others])


def _is_key(series: Series, signal: Series) -> bool:
    """Say whether a column tells whose value each row holds."""
    kinds = np.unique(series.known)
    if not 1 < len(kinds) <= MAX_CHANNELS or len(series.known) < 0.9 * len(series.values):
        return False
    if _KEY.fullmatch(series.name) or any(map(is_lead_name, series.words)):
        return True
    apart = signal.values[np.argsort(series.values[:_JUDGED_ROWS], kind="stable")]
    is_label = bool(series.words) or len(kinds) <= 3  # more numbers may count along with hum
    return is_label and roughness(apart) < 0.5 * roughness(signal.values)


def from_long_form(table: Table, signals: list[Series], clock: Series | None) -> Table:
    """Make a column of each lead that has rows of its own, and leave out other sensors' rows."""
    has_few = [len(np.unique(s.known[:_JUDGED_ROWS])) <= 12 for s in signals]
    varied = [s for s, few in zip(signals, has_few, strict=True) if not few]
    keys = [*(s for s in table.columns if s.words), *compress(signals, has_few)]
    if not varied or (key := next((s for s in keys if _is_key(s, varied[0])), None)) is None:
        return table
    names = {
        k: key.words[int(k)] if key.words else f"{key.name or 'ECG'}{k:g}"
        for k in np.unique(key.known)
    }
    wanted = [k for k in names if not is_other_name(names[k])]
    wanted = [k for k in wanted if is_ecg_name(names[k])] or wanted
    if not wanted:
        raise ValueError(
            f"no {key.label} of its rows is an ECG ({', '.join(names.values())}); export one"
        )
    others = ", ".join(name for k, name in names.items() if k not in wanted)
    is_other = np.isfinite(key.values) & ~np.isin(key.values, wanted)
    table.warn_of(is_other, f"left out, as rows of {others}")
    if len(wanted) == 1:
        return replace(table, columns=[s for s in table.columns if s is not key]).take(~is_other)
    rows = [np.flatnonzero(key.values == k) for k in wanted]
    # A lead's row belongs with those of the same stamp, and of the same rank within that stamp.
    stamps = clock.values if clock else np.zeros(len(key.values))
    marks = [stamps[own] + 1j * _ranks(stamps[own]) for own in rows]
    every, first = np.unique(np.concatenate(marks), return_index=True)
    if (
        len(varied) > 1
        or len(every) > 1.3 * max(map(len, rows))
        or (not clock and np.ptp([*map(len, rows)]) > 1)
    ):
        raise ValueError(
            f"the rows of each {key.label} do not pair up in time; export each as a column"
        )
    warnings.warn(f"each {key.label} has rows of its own, and is taken as a lead", stacklevel=2)
    order = np.argsort(np.concatenate(rows)[first], kind="stable")
    frames, leads = table.take(np.concatenate(rows)[first][order]), []
    for i, (k, own, mark) in enumerate(zip(wanted, rows, marks, strict=True)):
        values = np.full(len(every), np.nan)
        values[np.searchsorted(every, mark)] = varied[0].values[own]
        leads.append(
            replace(varied[0], values=values[order], name=names[k], place=len(table.columns) + i)
        )
    kept = [s for s in frames.columns if s.place not in (key.place, varied[0].place)]
    return replace(frames, columns=kept + leads)


def _ranks(stamps: FloatArray) -> FloatArray:
    """Return how many rows before each have its stamp."""
    order, ranks = np.argsort(stamps, kind="stable"), np.zeros(len(stamps))
    ranks[order] = np.arange(len(stamps)) - np.searchsorted(stamps[order], stamps[order])
    return ranks


def _are_packets(parts: list[Series]) -> bool:
    """Say whether columns hold one lead's samples in turn, and each row goes on from the last."""
    if len(parts) < 2:
        return False
    head = np.column_stack([series.values[:2000] for series in parts])
    if len(head := head[np.isfinite(head).all(axis=1)]) < 4:
        return False
    along = np.abs(np.diff(head, axis=1)).mean()
    joins = (head[1:, 0] - head[:-1, -1], head[:-1, 0] - head[1:, -1])  # in either order of rows
    onward = min(np.sort(np.abs(join))[: 1 + 9 * len(join) // 10].mean() for join in joins)
    return bool(along and max(along, onward) < 0.7 * np.abs(np.diff(head, axis=0)).mean())


def from_packets(table: Table, signals: list[Series]) -> Table:
    """Make leads of columns that hold a packet's samples, one lead after another or in turns."""
    stems = [re.sub(r"\d+", "", series.name) for series in signals]
    parts = [
        s for s, stem in zip(signals, stems, strict=True) if stem == max(stems, key=stems.count)
    ]
    groupings = []
    for count in (count for count in (1, 2, 3) if parts and len(parts) % count == 0):
        size = len(parts) // count
        groupings.append([parts[i::count] for i in range(count)])
        groupings.append([parts[i * size :][:size] for i in range(count)])
    if (groups := next((g for g in groupings if all(map(_are_packets, g))), None)) is None:
        return table
    size, what = len(groups[0]), "one lead" if len(groups) == 1 else f"{len(groups)} leads"
    warnings.warn(f"each row is taken as {size} samples of {what}", stacklevel=2)
    others = replace(table, columns=[s for s in table.columns if not any(s is p for p in parts)])
    spread = others.take(np.repeat(np.arange(len(table.lines)), size))
    leads = [
        replace(
            group[0],
            values=np.column_stack([s.values for s in group]).ravel(),
            title="",
            name=f"ECG{number}" if len(groups) > 1 else "ECG",
        )
        for number, group in enumerate(groups, 1)
    ]
    return replace(spread, columns=[*spread.columns, *leads], is_unpacked=True)


def refuse_interleaved(lead: Series) -> None:
    """Refuse a column in which several leads take turns."""
    values = lead.known[:_JUDGED_ROWS]
    for count in (2, 3):
        turns = values[: len(values) // count * count].reshape(-1, count)
        if len(turns) < 100 or not roughness(values, count) < 0.4 * roughness(values):
            continue
        # Hum can repeat like that too, but it leaves the slow waves alike in every turn.
        slow = turns[: len(turns) // 20 * 20].reshape(-1, 20, count).mean(axis=1)
        if np.diff(slow, axis=1).std(axis=0).max() > 0.3 * slow.std(axis=0).min():
            raise ValueError(
                f"{count} signals seem to take turns in {lead.label}; write each as a column, or "
                "insist with --channel 0"
            )
