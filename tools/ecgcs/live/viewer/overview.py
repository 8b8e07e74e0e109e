"""The viewer's overview and its list of events, put together from the surveys of a stream."""

import math
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ecgcs_decoder import in_order_of_time

from ...quality.rhythm import Spans
from ...recording import FloatArray
from .survey import (
    EXTREMES,
    RATE_INTERVALS,
    Column,
    Kind,
    Survey,
    cell_windows,
    extremes,
    pieces_of,
    survey_piece,
)
from .tracks import Track

_BINS = 480  # a stream is cut into about this many at most
_WORK_SECONDS = 0.6  # that one answer spends on surveys; later answers make the rest
_SHARE_DIGITS = 6
_LEAST_INTERVALS = 2  # for a bin's rate
_MOST_LISTED = 2000  # the longest of each kind, but for those without beats, which are all listed
_STILL_GROWING = 2  # the last pieces of a run that has not ended; their surveys soon change

# For a run's number and a piece's first window: the digest of what it was made from, and a survey.
Kept = dict[tuple[int, int], tuple[str, bytes]]


class Keeper(Protocol):
    """Keeps a stream's surveys for other processes, and for later ones."""

    def load(self) -> Kept:
        """Return all of them."""

    def save(self, surveys: Kept) -> None:
        """Add or replace some."""


class _Run(NamedTuple):
    """A track, and its surveys joined: from its start, as far as they have been made."""

    track: Track
    survey: Survey

    @property
    def is_complete(self) -> bool:
        return bool(self.survey.edges[-1] >= self.track.length)

    def spans(self, kind: Kind) -> Spans:
        """Return the events of one kind."""
        spans = self.survey.events[self.survey.events[:, 0] == kind, 1:]
        if kind in (Kind.FASTEST, Kind.SLOWEST):
            return extremes(spans, kind, self.track.fs)
        if kind >= Kind.GAP and not self.track.has_ended:  # the newest window may be on its way
            spans = spans[spans[:, 0] < self.track.length - self.track.window]
        goes_on = np.flatnonzero(spans[:-1, 1] == spans[1:, 0])  # into the next piece
        return np.delete(spans.ravel(), np.r_[2 * goes_on + 1, 2 * goes_on + 2]).reshape(-1, 2)


def _joined(track: Track, surveys: list[Survey]) -> _Run:
    start = Survey.blank(np.array([track.skip]))
    survey = Survey(
        np.concatenate([start.edges, *(one.edges[1:] for one in surveys)]),
        np.concatenate([one.cells for one in (start, *surveys)]),
        np.concatenate([one.events for one in (start, *surveys)]),
        float(np.fmax.reduce([one.max_error_uv for one in (start, *surveys)])),
    )
    return _Run(track, survey)


def _in_bins(bins: NDArray[np.int64], edges: NDArray[np.int64], amounts: FloatArray) -> FloatArray:
    """Add up, for each bin, amounts that are spread evenly between edges."""
    return np.diff(np.interp(bins, edges, np.r_[0, np.cumsum(amounts)]))


def _shares(amounts: FloatArray, totals: FloatArray) -> FloatArray:
    """Round shares so that only all gives 1, and only none gives 0."""
    least = 10.0**-_SHARE_DIGITS
    rounded = (amounts / np.maximum(1, totals)).round(_SHARE_DIGITS).clip(least, 1 - least)
    return np.where(amounts == 0, 0, np.where(amounts >= totals, 1, rounded))


def _figures(run: _Run, bins: NDArray[np.int64]) -> dict[str, NDArray[Any]]:
    """Return each figure of the bins between these edges, which have all been surveyed."""
    edges, cells = run.survey.edges, run.survey.cells.astype(float)
    # Only cells without ECG may reach into several bins.
    firsts = np.searchsorted(edges, bins[:-1], "right") - 1

    def samples(share: FloatArray) -> FloatArray:
        return _in_bins(bins, edges, share * np.diff(edges))

    def over_cells(function: np.ufunc, column: Column) -> FloatArray:
        return np.asarray(
            function.reduceat(cells[: np.searchsorted(edges, bins[-1]), column], firsts)
        )

    def covered_by(kind: Kind) -> FloatArray:
        ends = np.r_[bins[0], run.spans(kind).ravel()]
        amounts = np.diff(ends) * (np.arange(len(ends) - 1) % 2)
        return _shares(_in_bins(bins, ends, amounts), np.diff(bins).astype(float))

    received, absent = samples(cells[:, Column.RECEIVED]), samples(1 - cells[:, Column.RECEIVED])
    count, length = (over_cells(np.add, c) for c in (Column.INTERVALS, Column.INTERVAL_SAMPLES))
    mean = 60 * run.track.fs * count / np.where(count >= _LEAST_INTERVALS, length, np.nan)
    lowest, highest = over_cells(np.fmin, Column.LOWEST), over_cells(np.fmax, Column.HIGHEST)
    return {
        "received": _shares(received, received + absent),
        "not_measured": _shares(samples(cells[:, Column.NOT_MEASURED]), received + absent),
        "doubtful": over_cells(np.maximum, Column.DOUBTFUL) > 0,
        "heart_rate_bpm": mean.round(1),
        "lowest_bpm": np.minimum(mean, np.fmin(lowest, mean)).round(1),
        "highest_bpm": np.maximum(mean, np.fmax(highest, mean)).round(1),
        "no_beats": covered_by(Kind.NO_BEATS),
        "unclear": covered_by(Kind.UNCLEAR),
    }


def _bins(run: _Run, seconds: float) -> dict[str, Any]:
    """Return a run's part of the overview, with None for all that has not been surveyed."""
    track, size = run.track, cell_windows(run.track) * run.track.window
    size *= 2 ** max(0, round(math.log2(seconds * track.fs / size)))
    firsts = range(track.skip // size * size, track.length, size)
    edges = np.clip([*firsts, track.length], track.skip, None)
    facts = track.facts()
    facts.update(bin_first=firsts.start, bin_samples=size, max_error_uv=None)
    if track.account and run.is_complete:
        facts["max_error_uv"] = track.account.max_error_uv(run.survey.max_error_uv)
    for name, values in _figures(run, edges[edges <= run.survey.edges[-1]]).items():
        known = [None if math.isnan(value) else value for value in values.tolist()]
        facts[name] = known + [None] * (len(firsts) - len(known))
    for window in track.account.run.conflict_windows if track.account else ():
        if firsts.start <= window * track.window < track.length:
            facts["doubtful"][(window * track.window - firsts.start) // size] = True
    return facts


def _event(kind: Kind, track: Track, first: int, stop: int) -> dict[str, Any]:
    event: dict[str, Any] = {
        "kind": min(kind, Kind.GAP).name.lower(),
        "run": track.number,
        "start_s": first / track.fs,
        "duration_s": (stop - first) / track.fs,
    }
    if kind >= Kind.GAP:
        event["all_leads"] = kind == Kind.GAP
    elif kind in (Kind.FASTEST, Kind.SLOWEST):
        event["heart_rate_bpm"] = round(60 * RATE_INTERVALS / event["duration_s"], 1)
    return event


def _order(tracks: Sequence[Track]) -> list[int]:
    in_time = in_order_of_time([track.account for track in tracks if track.account])
    return [account.run.number for account in in_time] or list(range(len(tracks)))


class Overview:
    """Surveys one stream or file, a little with each answer, and redoes only what has changed."""

    def __init__(self, keeper: Keeper | None = None) -> None:
        self._keeper = keeper
        self._kept: Kept | None = None
        self._lock = threading.Lock()

    def _survey(self, tracks: Sequence[Track]) -> list[_Run]:
        with self._lock:
            if self._kept is None:
                self._kept = self._keeper.load() if self._keeper else {}
            plans = [list(pieces_of(track)) for track in tracks]
            deadline, runs, settled = time.monotonic() + _WORK_SECONDS, [], {}
            for track, pieces in zip(tracks, plans, strict=True):
                surveys = []
                for i, (piece, digest) in enumerate(pieces):
                    key = track.number, piece.first
                    if piece.made_from is None:  # that takes no time
                        surveys.append(survey_piece(track, piece))
                        continue
                    if self._kept.get(key, [None])[0] != digest:
                        if time.monotonic() > deadline:
                            break
                        self._kept[key] = digest, survey_piece(track, piece).to_bytes()
                        if track.has_ended or i < len(pieces) - _STILL_GROWING:
                            settled[key] = self._kept[key]
                    surveys.append(Survey.from_bytes(self._kept[key][1]))
                runs.append(_joined(track, surveys))
            if settled and self._keeper:
                with suppress(OSError):  # a full disk must not stop anyone from reading
                    self._keeper.save(settled)
            return runs

    def of(self, tracks: Sequence[Track], current: int | None) -> dict[str, Any]:
        """Return the gaps, heart rates and doubts of the tracks, in bins."""
        runs = self._survey(tracks)
        total = sum((track.length - track.skip) / track.fs for track in tracks)
        done = sum((run.survey.edges[-1] - run.track.skip) / run.track.fs for run in runs)
        # A power of two, so that bins stay as they are while the stream grows.
        seconds = 2 ** math.ceil(math.log2(max(1, total / _BINS)))
        return {
            "runs": [_bins(run, seconds) for run in runs],
            "order": _order(tracks),
            "current": current,
            "complete": all(run.is_complete for run in runs),
            "progress": float(done / total) if total else 1.0,
        }

    def events(self, tracks: Sequence[Track]) -> dict[str, Any]:
        """Return the places to look at, in order of time."""
        runs, events, omitted = self._survey(tracks), [], 0
        for kind in Kind:
            spans = [(run.track, a, b) for run in runs for a, b in run.spans(kind).tolist()]
            spans.sort(key=lambda s: (s[2] - s[1]) / s[0].fs, reverse=kind != Kind.FASTEST)
            if kind in (Kind.FASTEST, Kind.SLOWEST):
                del spans[EXTREMES:]
            elif kind != Kind.NO_BEATS:
                omitted += len(spans[_MOST_LISTED:])
                del spans[_MOST_LISTED:]
            events += [_event(kind, *span) for span in spans]
        rank = {number: place for place, number in enumerate(_order(tracks))}
        events.sort(key=lambda event: (rank[event["run"]], event["start_s"]))
        return {"complete": all(r.is_complete for r in runs), "events": events, "omitted": omitted}
