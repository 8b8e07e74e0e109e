"""Finds heartbeats, reads beat annotations, and pairs the two."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..recording import FloatArray, runs_of

MATCH_SECONDS = 0.15
NORMAL = "NLRej"
VENTRICULAR = "VE"
_BEATS = NORMAL + VENTRICULAR + "BAaJSrFn/fQ?"


class Annotations(NamedTuple):
    """Labelled beats: each one's sample, and its WFDB symbol."""

    samples: NDArray[np.int64]
    symbols: NDArray[np.str_]


def detect_beats(mv: FloatArray, fs: float) -> NDArray[np.int64]:
    """Return the R peaks of one channel, by sleepecg's Pan-Tompkins detector.

    It hangs or invents beats on flat lines, so it sees only live stretches of 2 s or more.
    """
    from sleepecg import detect_heartbeats

    live = np.isfinite(mv)
    steady = runs_of(np.abs(np.diff(np.where(live, mv, 0))) < 1e-6)
    for first, stop in steady[steady[:, 1] - steady[:, 0] > 1.5 * fs]:
        live[first : stop + 1] = False
    beats = [np.zeros(0, np.int64)]
    for first, stop in runs_of(live):
        piece = mv[first:stop]
        # The detector skips a flat start, and its filter needs more than 60 Hz.
        if (
            fs > 60
            and len(piece) - np.argmax(piece != piece[0]) > 2 * fs + 1
            and np.ptp(piece) > 0.01
        ):
            beats.append(first + detect_heartbeats(piece, fs))
    return np.concatenate(beats)


def heart_rate(mv: FloatArray, fs: float) -> float | None:
    """Return the median rate in beats a minute over some seconds of one channel, if they show
    one.
    """
    beats = detect_beats(mv, fs)
    unbroken = np.diff(np.cumsum(np.isnan(mv))[beats]) == 0
    periods = np.diff(beats)[unbroken] / fs
    return 60 / float(np.median(periods)) if len(periods) >= 3 else None


def pair_beats(
    reference: NDArray[np.int64], found: NDArray[np.int64], fs: float
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Pair beats that are each other's nearest and within 150 ms.

    Return which of `reference` have a partner, and its offset in samples.
    """
    if not len(reference) or not len(found):
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    partner = _nearest(found, reference)
    offsets = found[partner] - reference
    mutual = _nearest(reference, found)[partner] == np.arange(len(reference))
    index = np.flatnonzero(mutual & (np.abs(offsets) <= MATCH_SECONDS * fs))
    return index, offsets[index]


def _nearest(among: NDArray[np.int64], to: NDArray[np.int64]) -> NDArray[np.intp]:
    return np.searchsorted((among[1:] + among[:-1]) / 2, to)


def read_annotations(path: Path, fs: float, first: int, length: int) -> Annotations | None:
    """Return the beats of a WFDB annotation file within a span, counted from its start."""
    import wfdb

    try:
        labels = wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
    except Exception:  # wfdb reports a damaged file by whatever error it runs into
        warnings.warn(f"{path} cannot be read as annotations, and is left out", stacklevel=2)
        return None
    samples = np.rint(labels.sample * fs / (labels.fs or fs)).astype(np.int64) - first
    symbols = np.array(labels.symbol, str)
    kept = np.isin(symbols, list(_BEATS)) & (samples >= 0) & (samples < length)
    return Annotations(samples[kept], symbols[kept])


def read_complexes(path: Path, fs: float, first: int) -> NDArray[np.int64] | None:
    """Return the (onset, end) of each QRS, if an annotation file marks them with brackets."""
    import wfdb

    try:
        marks = wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
    except Exception:  # read_annotations has said so
        return None
    at = np.rint(marks.sample * fs / (marks.fs or fs)).astype(np.int64) - first
    found = [
        (at[i - 1], at[i + 1])
        for i in range(1, len(at) - 1)
        if marks.symbol[i] in _BEATS and marks.symbol[i - 1] + marks.symbol[i + 1] == "()"
    ]
    return np.array(found, np.int64) if found else None
