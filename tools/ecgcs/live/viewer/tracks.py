"""What the viewer asks of a stream or a recording: any part of it, and an overview of all."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ecgcs_decoder import (
    Clock,
    Fetch,
    Method,
    Point,
    Run,
    Timeline,
    clock_of,
    skipped_samples,
    window_errors,
)

from ...quality.beats import heart_rate
from ...recording import FloatArray

_BINS = 480  # the overview cuts a stream into about this many at most
# A probe decodes this much of a bin, to find its heart rate and whether it is doubtful.
_PROBE_SECONDS = 8
_PROBING_SECONDS = 0.6  # spent on probes for one answer; later answers fill in the rest
_DOUBTFUL_SHARE = 0.3  # a probe is doubtful if more than this share of its windows is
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
    window: int = 1
    # Returns the windows that arrived. It is None for a recording, whose gaps show only on reading.
    heard: Callable[[], np.ndarray] | None = None
    conflicts: Sequence[int] = ()  # the first sample of each window with conflicting packets
    is_doubtful: Callable[[int, int], bool] = lambda first, stop: False
    overlay: Callable[[int, int], FloatArray] | None = None
    max_error_uv: float | None = None
    ended: bool = True


def _decode(run: Run, fetch: Fetch, first: int, stop: int) -> FloatArray:
    skip = skipped_samples(run)
    spans = Timeline([run]).decode(fetch, first - skip, stop - skip, Method(), 1)
    return np.concatenate([np.zeros((0, len(run.description.leads))), *(span.mv for span in spans)])


def _is_doubtful(run: Run, fetch: Fetch, first: int, stop: int) -> bool:
    size = run.description.window
    errors = window_errors(run, fetch, first // size, -(-stop // size), Method())
    doubtful = np.concatenate([part.doubtful.any(axis=1) for part in errors])
    return bool(doubtful.mean() > _DOUBTFUL_SHARE)


def run_tracks(
    runs: Sequence[Run],
    fetch: Fetch,
    heard: Callable[[Run], np.ndarray],
    arrivals: Mapping[int, Sequence[Point]],
) -> list[Track]:
    """Return a track for each run of a stream."""
    return [
        Track(
            number=run.number,
            fs=run.description.fs,
            leads=[lead.name for lead in run.description.leads],
            skip=min(run.length, skipped_samples(run)),
            length=run.length,
            clock=clock_of(run, arrivals.get(run.number, ())),
            read=partial(_decode, run, fetch),
            window=run.description.window,
            heard=partial(heard, run),
            conflicts=[window * run.description.window for window in run.conflict_windows],
            is_doubtful=partial(_is_doubtful, run, fetch),
            max_error_uv=run.description.max_error_uv,
            ended=run.has_ended,
        )
        for run in runs
    ]


def whole_microvolts(lead: FloatArray) -> list[int | None]:
    """Return one lead as the page takes it, with None in gaps."""
    return [None if math.isnan(value) else round(1000 * value) for value in lead.tolist()]


def _microvolts(mv: FloatArray) -> list[list[int | None]]:
    return list(map(whole_microvolts, mv.T))


def _clock_facts(clock: Clock | None) -> dict[str, Any] | None:
    if not clock or not (moment := clock.moment(clock.time_of(0))):
        return None
    offset = moment.utcoffset()
    return {
        "stretches": [[s.first, s.begins, s.period] for s in clock.stretches],
        "zone_minutes": None if offset is None else offset.total_seconds() / 60,
        "estimated": clock.estimated,
    }


def _facts(track: Track) -> dict[str, Any]:
    return {
        "run": track.number,
        "fs": track.fs,
        "channels": track.leads,
        "skip": track.skip,
        "samples": track.length,
        "ended": track.ended,
        "max_error_uv": track.max_error_uv,
        "clock": _clock_facts(track.clock),
    }


class ViewerBackend:
    """Answers the viewer's requests for one stream or file, and caches the overview's probes."""

    def __init__(self) -> None:
        self._tracks: list[Track] = []
        self._current: int | None = None
        self._probes: dict[tuple[int, int], tuple[float | None, bool, float]] = {}

    def show(self, tracks: list[Track], current: int | None) -> None:
        """Take the stream as it is now."""
        self._tracks, self._current = tracks, current

    def view(self, run: int | None, first: int | None, count: int | None) -> dict[str, Any]:
        """Return `count` samples of a run from `first` on; by default the current run's last."""
        number = self._current if run is None else run
        if number is None or not 0 <= number < len(self._tracks):
            raise ValueError("there is no such run; see the stream's runs")
        track = self._tracks[number]
        count = round(10 * track.fs) if count is None else count
        if not 0 < count * len(track.leads) <= _MAX_VALUES:
            raise ValueError(
                f"count is out of range; ask for up to {_MAX_VALUES // len(track.leads)}"
            )
        first = track.length - count if first is None else first
        first, stop = (min(max(at, track.skip), track.length) for at in (first, first + count))
        return _facts(track) | {
            "first": first,
            "uv": _microvolts(track.read(first, stop)),
            "overlay_uv": _microvolts(track.overlay(first, stop)) if track.overlay else None,
        }

    def overview(self) -> dict[str, Any]:
        """Cut the tracks into bins. Gaps are exact where an index has them; the rest is sampled."""
        tracks = self._tracks
        total = sum((track.length - track.skip) / track.fs for track in tracks)
        # A power of two, so that bins and their heart rates stay as the stream grows.
        seconds = _PROBE_SECONDS * 2 ** math.ceil(math.log2(max(1, total / _BINS / _PROBE_SECONDS)))
        deadline, bins = time.monotonic() + _PROBING_SECONDS, []
        runs: list[dict[str, Any]] = []
        for track in tracks:
            size = max(1, round(seconds * track.fs / track.window)) * track.window
            firsts = range(track.skip // size * size, track.length, size)
            blank = [None] * len(firsts)
            runs.append(_facts(track) | {"bin_first": firsts.start, "bin_samples": size})
            runs[-1] |= {"heart_rate_bpm": [*blank], "received": [*blank], "doubtful": [*blank]}
            bins += [
                (track, runs[-1], i, at)
                for i, at in enumerate(self._locate(track, firsts, runs[-1]))
            ]
        deadline, complete, kept = max(deadline, time.monotonic() + _PROBING_SECONDS / 2), True, {}
        # Coarse to fine, so that an answer that runs out of time still spans everything.
        for place in sorted(range(len(bins)), key=lambda n: -(n & -n) if n else -math.inf):
            track, run, i, at = bins[place]
            if at is None:
                continue
            stop = min(track.length, at + round(_PROBE_SECONDS * track.fs))
            probe = self._probes.get((track.number, at))
            if probe is None and time.monotonic() < deadline:
                mv = track.read(at, stop)
                rates = (heart_rate(lead, track.fs) for lead in mv.T[:3])
                probe = (
                    next(filter(None, rates), None),
                    track.is_doubtful(at, stop),
                    float(np.isfinite(mv).any(axis=1).mean()),
                )
            if probe is None:
                complete = False
                continue
            if stop < track.length or track.ended:
                kept[track.number, at] = probe
            run["heart_rate_bpm"][i] = probe[0] and round(probe[0], 1)
            run["doubtful"][i] = bool(run["doubtful"][i] or probe[1])
            run["received"][i] = probe[2] if track.heard is None else run["received"][i]
        self._probes = kept
        return {"runs": runs, "current": self._current, "complete": complete}

    @staticmethod
    def _locate(track: Track, firsts: range, run: dict[str, Any]) -> list[int | None]:
        """Fill in each bin's conflicts and its share of received windows, without decoding.

        Return the first received sample of each bin, or None for a bin that has none.
        """
        for sample in track.conflicts:
            if firsts.start <= sample < track.length:
                run["doubtful"][(sample - firsts.start) // firsts.step] = True
        if track.heard is None:
            return list(firsts)
        heard = track.heard()
        edges = -(-np.clip([*firsts, track.length], track.skip, None) // track.window)
        places = np.searchsorted(heard, edges)
        run["received"] = (np.diff(places) / np.maximum(1, np.diff(edges))).round(4).tolist()
        return [
            int(heard[a]) * track.window if b > a else None
            for a, b in zip(places, places[1:], strict=False)
        ]
