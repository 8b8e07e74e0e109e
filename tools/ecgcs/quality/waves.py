"""What a reader of ECGs sees: QRS heights, ST levels, notches, pacing spikes and rhythm."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..recording import FloatArray, runs_of
from .beats import pair_beats

_BASELINE_S = 0.02  # before the QRS
_ST_S = (0.05, 0.072)  # after it
_NOTCH_MV = 0.1  # a turn this prominent is seen; one of half that is still kept
_SPIKE_MV = 0.3

Samples = NDArray[np.int64]


def find_complexes(mv: FloatArray, beats: Samples, fs: float) -> Samples:
    """Return the (onset, end) around each beat: as far as any lead stays steep."""
    reach, smooth = round(0.1 * fs), max(1, round(0.02 * fs))
    found = []
    for beat in beats[(beats > reach) & (beats < len(mv) - reach - 1)]:
        slope = np.abs(np.diff(np.nan_to_num(mv[beat - reach : beat + reach + 1]), axis=0))
        slope = np.convolve(slope.sum(axis=1), np.ones(smooth), "same")
        steep = runs_of(slope > 0.15 * slope.max())
        near = steep[(steep[:, 0] <= reach + smooth) & (steep[:, 1] >= reach - smooth)]
        if len(near):
            found.append((beat - reach + near[0, 0], beat - reach + near[-1, 1]))
    return np.array(found, np.int64).reshape(-1, 2)


def _turns(wave: FloatArray, prominence: float) -> int:
    from scipy.signal import find_peaks

    wave = wave + 1e-9 * np.arange(len(wave))  # or two equal tops would count twice
    return sum(len(find_peaks(sign * wave, prominence=prominence)[0]) for sign in (1, -1))


def _each_complex(
    original: FloatArray, decoded: FloatArray, complexes: Samples, fs: float
) -> Iterator[tuple[float, float, bool, bool]]:
    """Yield, for each lead of each: the errors in height and ST level, notched, and notch lost."""
    lead_in = max(1, round(_BASELINE_S * fs))
    st_first = round(_ST_S[0] * fs)
    st_stop = max(st_first + 1, round(_ST_S[1] * fs))
    for onset, end in complexes[
        (complexes[:, 0] >= lead_in) & (complexes[:, 1] + st_stop <= len(original))
    ]:
        part, qrs = slice(onset - lead_in, end + st_stop), slice(lead_in, lead_in + end - onset + 1)
        for x, y in zip(original[part].T, decoded[part].T, strict=True):
            if np.isfinite(error := y - x).all():
                st = error[st_first - st_stop :].mean() - error[:lead_in].mean()
                bends = np.count_nonzero(np.diff(np.sign(np.diff(x[qrs]))))
                turns = _turns(x[qrs], _NOTCH_MV) if bends >= 4 else 0
                lost = turns >= 4 and _turns(y[qrs], _NOTCH_MV / 2) < turns
                yield abs(np.ptp(x[qrs]) - np.ptp(y[qrs])), abs(st), turns >= 4, lost


def _spikes(original: FloatArray, decoded: FloatArray, fs: float) -> tuple[int, int]:
    """Count the pacing spikes in each lead, and those that kept under half their height.

    A spike stands out from the median of the 12 ms around it; a QRS is too wide for that.
    """
    from scipy.ndimage import median_filter

    count = lost = 0
    half = max(2, round(0.006 * fs))
    for lead in zip(original.T, decoded.T, strict=True):
        x, y = (np.nan_to_num(v) - median_filter(np.nan_to_num(v), 2 * half + 1) for v in lead)
        steepest = np.abs(np.diff(lead[0], prepend=lead[0][:1]))
        last = -np.inf
        for at in np.flatnonzero(np.abs(x) >= _SPIKE_MV).tolist():
            near = slice(max(0, at - half), at + half + 1)
            is_top = abs(x[at]) >= np.abs(x[near]).max() and at - last > 0.03 * fs
            # Its flank is one step; below 250 Hz an R wave's top stands out too, but less steeply.
            is_sharp = np.nan_to_num(steepest[near]).max() * fs >= 150
            if is_top and is_sharp and np.isfinite(lead[0][near] + lead[1][near]).all():
                last, count = at, count + 1
                lost += (np.sign(x[at]) * y[near]).max() < abs(x[at]) / 2
    return count, int(lost)


def _rhythm(before: Samples, after: Samples, fs: float) -> tuple[float | None, float | None]:
    """Return the RMS error of the RR intervals and the change of RMSSD, in ms."""
    index, offsets = pair_beats(before, after, fs)
    whole = np.diff(index) == 1
    true, error = (np.diff(v) * 1000 / fs for v in (before[index], offsets))
    pairs = whole[1:] & whole[:-1]
    if not pairs.any():
        return None, None
    a, b = (float(np.sqrt(np.mean(np.diff(rr)[pairs] ** 2))) for rr in (true, true + error))
    return float(np.sqrt(np.mean(error[whole] ** 2))), b - a


def wave_errors(
    original: FloatArray, decoded: FloatArray, complexes: Samples, fs: float
) -> FloatArray:
    """Return for each lead of each QRS: errors in height and ST in µV, notched, notch lost."""
    rows = np.array(list(_each_complex(original, decoded, complexes, fs)), float).reshape(-1, 4)
    return rows * [1000, 1000, 1, 1]


def wave_figures(
    original: FloatArray,
    decoded: FloatArray,
    fs: float,
    complexes: Samples,
    beats: tuple[Samples, Samples],
) -> dict[str, Any]:
    """Return the fields of a `Comparison`, given the beats found in each recording."""
    errors = wave_errors(original, decoded, complexes, fs)
    figures: dict[str, Any] = {}
    for name, values in zip(("qrs_height", "st"), errors.T, strict=False):
        figures[f"{name}_error_uv"] = float(np.percentile(values, 95)) if len(values) else None
        figures[f"{name}_error_max_uv"] = float(values.max()) if len(values) else None
    figures["notches"], figures["notches_lost"] = map(int, errors[:, 2:].sum(axis=0))
    figures["pacing_spikes"], figures["pacing_spikes_lost"] = _spikes(original, decoded, fs)
    figures["rr_error_ms"], figures["rmssd_error_ms"] = _rhythm(*beats, fs)
    return figures
