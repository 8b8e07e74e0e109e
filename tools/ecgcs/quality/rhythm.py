"""Where ECG has distinct beats, where it has none, and where that cannot be told.

A rate is given only between distinct beats. So unlike a detector that adapts its threshold until
it finds something, this one gives no rate for a flat line, noise or fibrillation. It looks no
further than `CONTEXT_S` to each side, so a long recording can be read in pieces, in any order.

Each peak of the QRS band's envelope that is large for its neighbourhood is one of three things:
a beat, if it stands out from the envelope on both sides; otherwise a wave, if the signal there
swings slowly, as in fibrillation; and otherwise noise, in which a beat could hide.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..recording import FloatArray, runs_of

CONTEXT_S = 16
LEAST_STRETCH_S = 3  # a shorter one without a beat is an RR interval

Spans = NDArray[np.int64]  # rows of (first sample, stop), in order
Mask = NDArray[np.bool_]
Places = NDArray[np.intp]

_WORKING_HZ = 120  # samples are averaged down to about this rate
_LEAST_HZ = 50
_BRIDGED_S = 0.02  # a gap this short hides no beat
_LEAST_INTERVALS = 3  # for a rate

# Tuned on the training records. Heights are of the envelope: about a third of a QRS complex's.
_QRS_BAND_HZ, _SLOW_BAND_HZ = (8, 22), (2, 8)
_SMOOTHING_S = 0.055
_REFRACTORY_S = 0.2
_LEAST_MV = 0.006  # of a peak
_FAINT_MV, _FAINT_SHARE = 0.022, 0.35  # a fainter peak needs a larger share of the usual beat,
_IRREGULARITY = 0.12  # and intervals that differ less than this, as a quantiser's flicker has not
_SMALL_MV = 0.035  # smaller noise hides no beat, and smaller blunt peaks may be P waves
_BLUNT_RATIO = 1.5  # of the slow band to the QRS band, at a peak
_WAVE_RATIO = 1.8  # the same, over the second around it
_USUAL_S, _LEAST_SHARE = 10, 0.22  # a peak must have this share of the usual beat within this time
_T_WAVE_S, _T_WAVE_SHARE = 0.36, 0.45  # and this share of any peak just before it
_P_WAVE_S, _P_WAVE_SHARE = 0.3, 0.4  # and of any just after it
_STEP_S, _STEP_SHARE = 0.1, 0.85  # a step keeps this share of its range, so long to each side
_BACKGROUND_S, _BACKGROUND_QUANTILE = 1.0, 0.25
# A beat is so many times higher than the background: by itself, or less so among good neighbours
# or regular ones.
_CONTRAST_ALONE, _CONTRAST_AMONG, _CONTRAST_OF_NEIGHBOURS = 9, 3, 4.7
_NEIGHBOURS, _MANY_NEIGHBOURS = 5, 15


class Rhythm(NamedTuple):
    """What some ECG shows. Whatever is in none of these is a gap, or too short to list."""

    intervals: Spans  # from one distinct beat to the next
    no_beats: Spans
    unclear: Spans


@cache
def _band_pass(band: tuple[float, float], fs: float) -> FloatArray:
    from scipy.signal import butter

    return np.asarray(butter(2, band, "bandpass", fs=fs, output="sos"))


def _envelope(mv: FloatArray, band: tuple[float, float], fs: float) -> FloatArray:
    from scipy.ndimage import uniform_filter1d
    from scipy.signal import sosfiltfilt

    passed = sosfiltfilt(_band_pass(band, fs), mv, padlen=0)
    power = uniform_filter1d(passed**2, round(_SMOOTHING_S * fs) | 1)
    return np.sqrt(np.maximum(power, 0))


def _quantile(rows: FloatArray, share: float = 0.5) -> FloatArray:
    """Return each row's quantile, apart from NaN. It is far quicker than numpy's."""
    ranks = (share * np.isfinite(rows).sum(axis=1)).astype(int)
    return np.sort(rows, axis=1)[np.arange(len(rows)), ranks]


def _among_neighbours(values: FloatArray, count: int = _NEIGHBOURS) -> FloatArray:
    """Return the median of each peak's value and those of the peaks around it."""
    padded = np.pad(values, count // 2, constant_values=np.nan)
    return _quantile(sliding_window_view(padded, count)) if len(values) else values


def _are_regular(at: Places) -> Mask:
    """Say of each peak whether those around it come at an even pace."""
    if len(at) < _NEIGHBOURS:
        return np.zeros(len(at), bool)
    intervals = np.diff(at)
    changes = np.pad(np.abs(np.diff(intervals)) / intervals[1:], 1, "edge")
    wide, near = (_among_neighbours(changes, count) for count in (_MANY_NEIGHBOURS, 3))
    return np.asarray(np.maximum(wide, near / 3) < _IRREGULARITY)


class _Lead:
    """One lead's peaks. `mv` has straight lines where it is not `known`."""

    def __init__(self, mv: FloatArray, known: Mask, fs: float) -> None:
        self._fs = fs
        sharp = _envelope(mv, _QRS_BAND_HZ, fs) * known
        at = np.flatnonzero((sharp == self._largest(sharp, _REFRACTORY_S)) & (sharp > _LEAST_MV))
        self._usual = np.where(known, self._largest(sharp, 1), np.nan)
        self._sharp = np.where(known, sharp, np.nan)
        self._slow = np.where(known, _envelope(mv, _SLOW_BAND_HZ, fs), np.nan)
        self.peaks = at = at[self._are_large(at)]
        height, is_regular = _among_neighbours(sharp[at]), _are_regular(at)
        is_faint = np.minimum(height, sharp[at]) < _FAINT_MV
        is_alike = sharp[at] > _FAINT_SHARE * _among_neighbours(sharp[at], _MANY_NEIGHBOURS)
        is_credible = ~is_faint | (is_regular & is_alike)
        stands_out = self._stand_out(at, is_regular) & is_credible
        is_like_p = (height < _SMALL_MV) & (_among_neighbours(self._bluntness(at)) > _BLUNT_RATIO)
        is_noise = ~self._are_waves(at) & (sharp[at] > _SMALL_MV)
        self.is_beat = stands_out & ~is_like_p & ~self._are_steps(mv, at)
        self.may_be_beat = stands_out | is_noise

    def _are_steps(self, mv: FloatArray, at: Places) -> Mask:
        """Tell the peaks at which the baseline only moves, as a loose electrode makes it."""
        rows = self._around(mv, at, -_STEP_S, _STEP_S, 25)
        return np.asarray(np.abs(rows[:, -1] - rows[:, 0]) > _STEP_SHARE * np.ptp(rows, axis=1))

    def _bluntness(self, at: Places) -> FloatArray:
        return self._slow[at] / self._sharp[at]

    def _largest(self, values: FloatArray, within_s: float) -> FloatArray:
        from scipy.ndimage import maximum_filter1d

        return np.asarray(maximum_filter1d(values, 2 * round(within_s * self._fs) + 1))

    def _around(
        self, values: FloatArray, at: Places, first_s: float, last_s: float, count: int
    ) -> FloatArray:
        """Return a row of values for each place, spread over a time. Past the ends they are NaN."""
        places = at[:, None] + np.rint(self._fs * np.linspace(first_s, last_s, count)).astype(int)
        return np.where(
            (places >= 0) & (places < len(values)), values.take(places, mode="clip"), np.nan
        )

    def _are_large(self, at: Places) -> Mask:
        """Tell the peaks that may be beats from P waves, T waves and small noise."""
        height = self._sharp[at]
        is_blunt = self._bluntness(at) > _BLUNT_RATIO
        sides = [_quantile(self._around(self._usual, at, 0, s, 11)) for s in (-_USUAL_S, _USUAL_S)]
        # Where large peaks end, smaller ones are beats that shrank, unless they are blunt or faint.
        usual = np.where(is_blunt | (height < _FAINT_MV), np.maximum(*sides), np.minimum(*sides))
        before = np.nanmax(self._around(self._sharp, at, -_T_WAVE_S, 0, 14), axis=1)
        after = np.nanmax(self._around(self._sharp, at, 0, _P_WAVE_S, 10), axis=1)
        share = np.where(height < _FAINT_MV, _FAINT_SHARE, _LEAST_SHARE)
        least = np.maximum.reduce([share * usual, _T_WAVE_SHARE * before, _P_WAVE_SHARE * after])
        return np.asarray(height > least)

    def _stand_out(self, at: Places, is_regular: Mask) -> Mask:
        left, right = (
            _quantile(self._around(self._sharp, at, 0.05 * s, s, 24), _BACKGROUND_QUANTILE)
            for s in (-_BACKGROUND_S, _BACKGROUND_S)
        )
        contrast = self._sharp[at] / np.fmax(np.fmax(left, right), 1e-9)
        needed = np.where(is_regular, _CONTRAST_AMONG, _CONTRAST_OF_NEIGHBOURS)
        is_in_a_row = _among_neighbours(contrast) > needed
        return np.asarray(contrast > np.where(is_in_a_row, _CONTRAST_AMONG, _CONTRAST_ALONE))

    def _are_waves(self, at: Places) -> Mask:
        slow, sharp = (
            _quantile(self._around(v, at, -0.5, 0.5, 17)) for v in (self._slow, self._sharp)
        )
        return _among_neighbours(slow / np.maximum(sharp, 1e-9)) > _WAVE_RATIO


def _averaged(mv: FloatArray, factor: int, fs: float) -> tuple[FloatArray, Mask]:
    """Return the means of `factor` samples each, with gaps filled in, and which are known."""
    known = np.isfinite(mv)
    if not known.all():
        gaps = runs_of(~known)
        if known.any():
            mv = np.interp(np.arange(len(mv)), np.flatnonzero(known), mv[known])
        known = ~mask_of(gaps[gaps[:, 1] - gaps[:, 0] > _BRIDGED_S * fs], len(mv))
    columns = [slice(i, len(mv) // factor * factor, factor) for i in range(factor)]
    total = np.sum([mv[column] for column in columns], axis=0)
    return total / factor, np.all([known[column] for column in columns], axis=0)


def mask_of(spans: Spans, length: int) -> Mask:
    """Return which samples lie in spans that do not overlap."""
    lengths = np.diff(spans.ravel(), prepend=0, append=length)
    return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)


def _long_runs(mask: Mask, fs: float) -> Spans:
    runs = runs_of(mask)
    return runs[runs[:, 1] - runs[:, 0] >= LEAST_STRETCH_S * fs]


def _lie_in(spans: Spans, mask: Mask) -> Mask:
    """Say of each span whether the mask holds all through it."""
    outside = runs_of(~mask)
    ended = np.searchsorted(outside[:, 1], spans[:, 0], "right")
    return np.asarray(ended == np.searchsorted(outside[:, 0], spans[:, 1]))


def find_rhythm(mv: FloatArray, fs: float, first: int = 0) -> Rhythm:
    """Read ECG of the shape (sample, lead), whose first sample has the number `first`.

    Where a lead gives no intervals, the next one is asked. A stretch is without beats if some
    lead shows that clearly, and none shows an interval.
    """
    factor = max(1, round(fs / _WORKING_HZ))
    dropped = -first % factor  # so that any piece of a recording is averaged alike
    length, rate = max(0, len(mv) - dropped) // factor, fs / factor
    found = [np.zeros((0, 2), np.int64)]
    is_open, is_measured, is_still = np.ones(length, bool), *np.zeros((2, length), bool)
    for samples in mv[dropped:].T:
        signal, known = _averaged(samples, factor, fs)
        is_measured |= known
        if fs < _LEAST_HZ or length < rate or not (is_open & known).any():
            continue
        lead = _Lead(signal, known, rate)
        pairs = np.column_stack([lead.peaks[:-1], lead.peaks[1:]])
        pairs = pairs[
            lead.is_beat[:-1] & lead.is_beat[1:] & (np.diff(lead.peaks) < LEAST_STRETCH_S * rate)
        ]
        found.append(pairs[_lie_in(pairs, known & is_open)])
        is_open &= ~mask_of(found[-1], length)
        known[lead.peaks[lead.may_be_beat]] = False
        is_still |= mask_of(_long_runs(known, rate), length)
        if not len(_long_runs(is_open, 3 * rate / 2 / LEAST_STRETCH_S)):
            break
    intervals = np.concatenate(found)
    no_beats = _long_runs(is_open & is_still, rate)
    unclear = _long_runs(is_open & is_measured & ~mask_of(no_beats, length), rate)
    ordered = intervals[np.argsort(intervals[:, 0])]
    return Rhythm(*(first + dropped + factor * spans for spans in (ordered, no_beats, unclear)))


def heart_rate(mv: FloatArray, fs: float) -> float | None:
    """Return the mean rate of some seconds of ECG, (sample, lead), in beats a minute.

    It is None unless there are three intervals, and they go on into the last seconds.
    """
    intervals = find_rhythm(mv, fs).intervals
    if len(intervals) < _LEAST_INTERVALS or len(mv) - intervals[-1, 1] > (LEAST_STRETCH_S + 1) * fs:
        return None
    return 60 * fs / float(np.diff(intervals).mean())
