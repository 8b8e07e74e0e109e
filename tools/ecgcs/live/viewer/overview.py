"""The viewer's overview: the gaps, heart rate and doubts of a whole stream, in bins."""

import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ecgcs_decoder import MEASURED, NOT_MEASURED, Method, decode_run, in_order_of_time

from ...quality.beats import heart_rate
from .tracks import Track

_BINS = 480  # a stream is cut into about this many at most
# A probe decodes this much of a bin, to find its heart rate and whether it is doubtful.
_PROBE_SECONDS = 8
# One answer spends about this long on gaps, and as long on probes. Later answers fill in the rest.
_WORK_SECONDS = 0.6
_DOUBTFUL_SHARE = 0.3  # a probe is doubtful if more than this share of its windows is
_SHARE_DIGITS = 6


class _Probe(NamedTuple):
    heart_rate_bpm: float | None
    is_doubtful: bool
    received: float  # the share of its samples that exist


def _probe(track: Track, first: int, stop: int) -> _Probe:
    is_doubtful = False
    if track.account:
        spans = list(decode_run(track.account, first, stop, Method(), assess_every=1))
        mv = np.concatenate([span.mv for span in spans])
        doubtful = np.concatenate([s.errors.doubtful.any(axis=1) for s in spans if s.errors])
        is_doubtful = bool(doubtful.mean() > _DOUBTFUL_SHARE)
    else:
        mv = track.read(first, stop)
    rate = next(filter(None, (heart_rate(lead, track.fs) for lead in mv.T[:3])), None)
    return _Probe(rate and round(rate, 1), is_doubtful, float(np.isfinite(mv).mean()))


def _shares(counts: np.ndarray, totals: np.ndarray) -> list[float]:
    """Round shares so that only all gives 1, and only none gives 0."""
    least = 10.0**-_SHARE_DIGITS
    rounded = (counts / np.maximum(1, totals)).round(_SHARE_DIGITS).clip(least, 1 - least)
    return list(np.where(counts == 0, 0, np.where(counts == totals, 1, rounded)).tolist())


class _Bins:
    """One track's bins: `facts` is its part of the answer, with None for what is not known yet."""

    def __init__(self, track: Track, seconds: float, deadline: float) -> None:
        self.track = track
        size = max(1, round(seconds * track.fs / track.window)) * track.window
        firsts = range(track.skip // size * size, track.length, size)
        self._edges = np.clip([*firsts, track.length], track.skip, None)
        self.probe_at: list[int | None] = self._edges[:-1].tolist()  # None if there is no ECG
        self.is_counted = True
        self.facts = track.facts()
        self.facts.update(bin_first=firsts.start, bin_samples=size, max_error_uv=None)
        for name in ("heart_rate_bpm", "received", "not_measured", "doubtful"):
            self.facts[name] = [None] * len(firsts)
        if track.account:
            self._count_gaps(deadline)
            for window in track.account.run.conflict_windows:
                if firsts.start <= window * track.window < track.length:
                    self.facts["doubtful"][(window * track.window - firsts.start) // size] = True

    def _count_gaps(self, deadline: float) -> None:
        assert (account := self.track.account)
        tally = account.tally(deadline - time.monotonic())
        self.is_counted = bool(tally.edges[-1] == self.track.length)
        if self.is_counted:
            self.facts["max_error_uv"] = account.max_error_uv(tally)
        edges = self._edges[self._edges <= tally.edges[-1]]
        counts = tally.counts(edges)
        for name, state in (("received", MEASURED), ("not_measured", NOT_MEASURED)):
            self.facts[name][: len(counts)] = _shares(counts[:, state], counts.sum(axis=1))
        places = zip(tally.next_measured(edges[:-1]).tolist(), counts[:, MEASURED], strict=True)
        self.probe_at[: len(counts)] = [at if measured else None for at, measured in places]

    def take(self, i: int, probe: _Probe) -> None:
        """Fill in what a probe found in one bin."""
        self.facts["heart_rate_bpm"][i] = probe.heart_rate_bpm
        self.facts["doubtful"][i] = bool(self.facts["doubtful"][i] or probe.is_doubtful)
        if not self.track.account:
            self.facts["received"][i] = probe.received
            self.facts["not_measured"][i] = 1 - probe.received


def _coarse_to_fine(count: int) -> list[int]:
    """Return an order in which work that runs out of time still spans everything."""
    return sorted(range(count), key=lambda n: -(n & -n) if n else -math.inf)


class Overview:
    """Makes the overview of one stream or file, and keeps its probes for the next time."""

    def __init__(self) -> None:
        self._probes: dict[tuple[int, int], _Probe] = {}  # by run and sample

    def of(self, tracks: Sequence[Track], current: int | None) -> dict[str, Any]:
        """Cut the tracks into bins. A stream's gaps are exact; the rest is sampled."""
        total = sum((track.length - track.skip) / track.fs for track in tracks)
        # A power of two, so that bins and their heart rates stay as the stream grows.
        seconds = _PROBE_SECONDS * 2 ** math.ceil(math.log2(max(1, total / _BINS / _PROBE_SECONDS)))
        deadline = time.monotonic() + _WORK_SECONDS
        runs = [_Bins(track, seconds, deadline) for track in tracks]
        is_probed = self._probe_all(runs)
        in_time = in_order_of_time([track.account for track in tracks if track.account])
        return {
            "runs": [bins.facts for bins in runs],
            "order": [account.run.number for account in in_time] or list(range(len(tracks))),
            "current": current,
            "complete": is_probed and all(bins.is_counted for bins in runs),
        }

    def _probe_all(self, runs: Sequence[_Bins]) -> bool:
        """Probe as many bins as time allows; say whether that was all."""
        places = [(bins, i, at) for bins in runs for i, at in enumerate(bins.probe_at)]
        deadline, is_complete, kept = time.monotonic() + _WORK_SECONDS, True, {}
        for bins, i, at in (places[n] for n in _coarse_to_fine(len(places))):
            if at is None:
                continue
            track = bins.track
            stop = min(track.length, at + round(_PROBE_SECONDS * track.fs))
            probe = self._probes.get((track.number, at))
            if probe is None and time.monotonic() < deadline:
                probe = _probe(track, at, stop)
            if probe is None:
                is_complete = False
                continue
            if stop < track.length or track.has_ended:
                kept[track.number, at] = probe
            bins.take(i, probe)
        self._probes = kept
        return is_complete
