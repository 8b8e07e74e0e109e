"""Finds heartbeats, reads beat annotations, and pairs the two, to judge a codec by.

The detector is a third party's on purpose. Heart rates come from rhythm.py.
"""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..recording import FloatArray, runs_of

MATCH_SECONDS = 0.15
# WFDB's annotation symbols for beats.
NORMAL = "NLRej"
VENTRICULAR = "VE"
_BEATS = NORMAL + VENTRICULAR + "BAaJSrFn/fQ?"

_FLAT_SECONDS = 1.5  # a longer stretch without any change is a flat line
# What the detector needs.
_MIN_RATE_HZ = 60  # for its band-pass filter
_MIN_SECONDS = 2
_MIN_RANGE_MV = 0.01


class Annotations(NamedTuple):
    """Labelled beats: each one's sample, and its WFDB symbol."""

    samples: NDArray[np.int64]
    symbols: NDArray[np.str_]


def detect_beats(mv: FloatArray, fs: float) -> NDArray[np.int64]:
    """Return the R peaks of one channel, by sleepecg's Pan-Tompkins detector.

    The detector hangs or invents beats on flat lines. So it is given only the stretches between
    gaps and flat lines, and of those only the ones that last 2 s or more.
    """
    from sleepecg import detect_heartbeats

    usable = np.isfinite(mv)
    steady = runs_of(np.abs(np.diff(np.where(usable, mv, 0))) < 1e-6)
    for first, stop in steady[steady[:, 1] - steady[:, 0] > _FLAT_SECONDS * fs]:
        usable[first : stop + 1] = False
    beats = [np.zeros(0, np.int64)]
    for first, stop in runs_of(usable):
        piece = mv[first:stop]
        flat_start = np.argmax(piece != piece[0])  # the detector skips these samples
        is_long_enough = len(piece) - flat_start > _MIN_SECONDS * fs + 1
        if fs > _MIN_RATE_HZ and is_long_enough and np.ptp(piece) > _MIN_RANGE_MV:
            beats.append(first + detect_heartbeats(piece, fs))
    return np.concatenate(beats)


def pair_beats(
    reference: NDArray[np.int64], found: NDArray[np.int64], fs: float
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Pair beats that are each other's nearest and within 150 ms.

    Return the indices of the beats in `reference` that have a partner, and each partner's offset
    in samples.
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
    except Exception:  # `read_annotations` warns of a damaged file
        return None
    at = np.rint(marks.sample * fs / (marks.fs or fs)).astype(np.int64) - first
    found = [
        (at[i - 1], at[i + 1])
        for i in range(1, len(at) - 1)
        if marks.symbol[i] in _BEATS and marks.symbol[i - 1] + marks.symbol[i + 1] == "()"
    ]
    return np.array(found, np.int64) if found else None
