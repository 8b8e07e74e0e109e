"""What a reader of ECGs sees: QRS heights, ST levels, notches, pacing spikes and rhythm."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..recording import FloatArray, runs_of
from .beats import pair_beats

_QRS_REACH_S = 0.1  # how far from its beat a QRS is searched for, either way
_SLOPE_SMOOTHING_S = 0.02
_STEEP_SHARE = 0.15  # of the steepest slope; the QRS lasts while the slope is above it
_BASELINE_S = 0.02  # the isoelectric level is taken over this time before the QRS
_ST_S = (0.05, 0.072)  # the ST level is taken over this span after the QRS

# A turn is a peak or a trough. In the original it counts from this prominence, and in the decoded
# ECG from half of it.
_NOTCH_MV = 0.1
_NOTCHED_TURNS = 4  # a QRS with at least this many is notched

_SPIKE_MV = 0.3
_SPIKE_HALF_WIDTH_S = 0.006
_SPIKE_SPACING_S = 0.03  # two tops that are closer are one spike
_SPIKE_SLOPE_MV_PER_S = 150

Samples = NDArray[np.int64]


def find_complexes(mv: FloatArray, beats: Samples, fs: float) -> Samples:
    """Return the (onset, end) around each beat: as far as any lead stays steep."""
    reach = round(_QRS_REACH_S * fs)
    smooth = max(1, round(_SLOPE_SMOOTHING_S * fs))
    found = []
    for beat in beats[(beats > reach) & (beats < len(mv) - reach - 1)]:
        slope = np.abs(np.diff(np.nan_to_num(mv[beat - reach : beat + reach + 1]), axis=0))
        slope = np.convolve(slope.sum(axis=1), np.ones(smooth), "same")
        steep = runs_of(slope > _STEEP_SHARE * slope.max())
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
    """Yield the rows of `wave_errors`, with the errors in mV."""
    lead_in = max(1, round(_BASELINE_S * fs))
    st_first = round(_ST_S[0] * fs)
    st_stop = max(st_first + 1, round(_ST_S[1] * fs))
    fits = (complexes[:, 0] >= lead_in) & (complexes[:, 1] + st_stop <= len(original))
    for onset, end in complexes[fits]:
        part = slice(onset - lead_in, end + st_stop)
        qrs = slice(lead_in, lead_in + end - onset + 1)  # within `part`
        for x, y in zip(original[part].T, decoded[part].T, strict=True):
            if np.isfinite(error := y - x).all():
                st = error[st_first - st_stop :].mean() - error[:lead_in].mean()
                # Counting the changes of direction first spares most complexes the peak search.
                bends = np.count_nonzero(np.diff(np.sign(np.diff(x[qrs]))))
                turns = _turns(x[qrs], _NOTCH_MV) if bends >= _NOTCHED_TURNS else 0
                notched = turns >= _NOTCHED_TURNS
                lost = notched and _turns(y[qrs], _NOTCH_MV / 2) < turns
                yield abs(np.ptp(x[qrs]) - np.ptp(y[qrs])), abs(st), notched, lost


def _spikes(original: FloatArray, decoded: FloatArray, fs: float) -> tuple[int, int]:
    """Count the pacing spikes in each lead, and those that kept under half their height.

    A spike stands out from the median of the 12 ms around it; a QRS is too wide for that.
    """
    from scipy.ndimage import median_filter

    count = lost = 0
    half = max(2, round(_SPIKE_HALF_WIDTH_S * fs))
    for lead in zip(original.T, decoded.T, strict=True):
        x, y = (np.nan_to_num(v) - median_filter(np.nan_to_num(v), 2 * half + 1) for v in lead)
        steepest = np.abs(np.diff(lead[0], prepend=lead[0][:1]))
        last = -np.inf
        for at in np.flatnonzero(np.abs(x) >= _SPIKE_MV).tolist():
            near = slice(max(0, at - half), at + half + 1)
            is_top = abs(x[at]) >= np.abs(x[near]).max() and at - last > _SPIKE_SPACING_S * fs
            # Below 250 Hz an R wave's top stands out too, but a spike rises within one sample.
            is_sharp = np.nan_to_num(steepest[near]).max() * fs >= _SPIKE_SLOPE_MV_PER_S
            if is_top and is_sharp and np.isfinite(lead[0][near] + lead[1][near]).all():
                last = at
                count += 1
                if (np.sign(x[at]) * y[near]).max() < abs(x[at]) / 2:
                    lost += 1
    return count, lost


def _rhythm(before: Samples, after: Samples, fs: float) -> tuple[float | None, float | None]:
    """Return the RMS error of the RR intervals and the change of RMSSD, in ms."""
    index, offsets = pair_beats(before, after, fs)
    consecutive = np.diff(index) == 1  # intervals without a lost beat in them
    rr_ms = np.diff(before[index]) * 1000 / fs
    error_ms = np.diff(offsets) * 1000 / fs
    successive = consecutive[1:] & consecutive[:-1]
    if not successive.any():
        return None, None

    def rmssd(intervals: FloatArray) -> float:
        return float(np.sqrt(np.mean(np.diff(intervals)[successive] ** 2)))

    rms_error = float(np.sqrt(np.mean(error_ms[consecutive] ** 2)))
    return rms_error, rmssd(rr_ms + error_ms) - rmssd(rr_ms)


def wave_errors(
    original: FloatArray, decoded: FloatArray, complexes: Samples, fs: float
) -> FloatArray:
    """Return a row for each lead of each QRS complex.

    Its columns are the error in QRS height and the error in ST level, both in µV, then 1 if the
    original is notched, and 1 if decoding lost a notch.
    """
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
