"""A stream's runs, or a recording, as the viewer takes them: their facts, and any part."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ecgcs_decoder import (
    NOT_MEASURED,
    Account,
    Clock,
    Method,
    decode_run,
    skipped_samples,
    zone_minutes,
)

from ...quality.rhythm import CONTEXT_S, find_rhythm
from ...recording import FloatArray

_MAX_VALUES = 1 << 20  # in one view


@dataclass(frozen=True, kw_only=True)
class Track:
    """One run, or one recording. Samples count from its start; those before `skip` are unknown."""

    number: int
    fs: float
    leads: list[str]
    skip: int = 0
    length: int
    clock: Clock | None
    read: Callable[[int, int], FloatArray]
    account: Account | None = None  # a recording has none: its gaps show only on reading
    overlay: Callable[[int, int], FloatArray] | None = None

    @property
    def window(self) -> int:
        """The samples in a window."""
        return self.account.run.description.window if self.account else 1

    @property
    def has_ended(self) -> bool:
        """Whether it cannot grow."""
        return not self.account or self.account.run.has_ended

    def facts(self) -> dict[str, Any]:
        """Return what a view and the overview both say of it."""
        return {
            "run": self.number,
            "fs": self.fs,
            "channels": self.leads,
            "skip": self.skip,
            "samples": self.length,
            "ended": self.has_ended,
            "clock": _clock_facts(self.clock),
        }


def _clock_facts(clock: Clock | None) -> dict[str, Any] | None:
    if not clock or not (clock.moment(0) and clock.moment(clock.stretches[-1].stop)):
        return None
    zones = [zone_minutes(stretch.zone) for stretch in clock.stretches]
    return {
        "stretches": [[s.first, s.begins, s.period] for s in clock.stretches],
        "zone_minutes": zones[0],
        "stretch_zone_minutes": zones,
        "estimated": clock.estimated,
        "steps": len(clock.steps),
    }


def _decode(account: Account, first: int, stop: int) -> FloatArray:
    none = np.zeros((0, len(account.run.description.leads)))
    return np.concatenate([none, *(s.mv for s in decode_run(account, first, stop, Method()))])


def run_tracks(accounts: Sequence[Account]) -> list[Track]:
    """Return a track for each run of a stream."""
    return [
        Track(
            number=account.run.number,
            fs=account.run.description.fs,
            leads=[lead.name for lead in account.run.description.leads],
            skip=min(account.run.length, skipped_samples(account.run)),
            length=account.run.length,
            clock=account.clock,
            read=partial(_decode, account),
            account=account,
        )
        for account in accounts
    ]


def whole_microvolts(lead: FloatArray) -> list[int | None]:
    """Return one lead as the page takes it, with None in gaps."""
    return [None if math.isnan(value) else round(1000 * value) for value in lead.tolist()]


def _microvolts(mv: FloatArray) -> list[list[int | None]]:
    return list(map(whole_microvolts, mv.T))


def _account_of_part(track: Track, first: int, stop: int) -> dict[str, Any]:
    """Return the bound of some samples and of each of their windows, and what was not measured."""
    bounds: list[float | None] = []
    not_measured: list[list[list[int]]] = [[] for _ in track.leads]
    if track.account and stop > first:
        states, by_lead = track.account.read(first // track.window, -(-stop // track.window))
        bounds = [None if math.isnan(uv) else uv for uv in np.fmax.reduce(by_lead, 1).tolist()]
        is_off = states[first % track.window :][: stop - first] == NOT_MEASURED
        edges = (np.flatnonzero(np.diff(lead, prepend=False, append=False)) for lead in is_off.T)
        not_measured = [(first + at).reshape(-1, 2).tolist() for at in edges]
    return {
        "max_error_uv": max((uv for uv in bounds if uv is not None), default=None),
        "window": track.window,
        "window_max_error_uv": bounds,
        "not_measured": not_measured,
    }


def view_of(
    tracks: Sequence[Track], run: int | None, first: int | None, count: int | None
) -> dict[str, Any]:
    """Return `count` samples of a run from `first` on; by default its last ten seconds."""
    if run is None or not 0 <= run < len(tracks):
        raise ValueError("there is no such run; see the stream's runs")
    track = tracks[run]
    count = round(10 * track.fs) if count is None else count
    if not 0 < count * len(track.leads) <= _MAX_VALUES:
        raise ValueError(f"count is out of range; ask for up to {_MAX_VALUES // len(track.leads)}")
    first = track.length - count if first is None else first
    first, stop = (min(max(at, track.skip), track.length) for at in (first, first + count))
    context = min(round(CONTEXT_S * track.fs), _MAX_VALUES // len(track.leads))
    begins = max(track.skip, first - context)
    mv = track.read(begins, min(track.length, stop + context))
    intervals = find_rhythm(mv, track.fs, begins).intervals
    return {
        **track.facts(),
        **_account_of_part(track, first, stop),
        "first": first,
        "uv": _microvolts(mv[first - begins : stop - begins]),
        "rr_intervals": intervals[(intervals[:, 1] > first) & (intervals[:, 0] < stop)].tolist(),
        "overlay_uv": _microvolts(track.overlay(first, stop)) if track.overlay else None,
    }
