"""Plug-and-play rounds over two minutes of one lead, with the patient's beats as the prior.

    t, E = each beat's template from other beats of x, and how those differ from it
    x    = data step from the mean t + smooth(x - t), under a covariance made of E and of x - t

The covariance grows wherever a beat is unlike its template, which lets odd beats through. There
the result also falls back to the first pass's. All constants were tuned on the training records.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.arrays import BoolArray, FloatArray
from ...kernels.threads import one_blas_thread
from ...priors.mixture import Prior
from ..gaussian import GaussianStep, Roughness, blur, gaussian_around, height_of, in_unit, roughness
from ..pnp.fixed import PnpSolver
from ..sensing import Measurements, Sensing
from .beats import Beats, Templates, find_beats
from .scope import has_room_to_gain, stretch_windows
from .search import Search

_ROUNDS = 5
_OVER_RELAXATION = 0.85
_SEARCH_ROWS = 32  # a second; with fewer, the first pass misses beats
# By rows a second, interpolated: how much of the learned correction is applied, and how strongly
# that is reduced around a beat that is unlike its template.
_ROWS = (18, 36, 72, 90, 140)
_SHARES = (1.0, 1.0, 0.85, 0.67, 0.5)
_CAUTION = (0.0, 0.65, 1.8, 2.0, 2.0)
# The correction fades out as the templates leave this share of the roughness unexplained.
_UNEXPLAINED = (0.28, 0.38)
# It fades in as the crest factor rises: fibrillation is rough all the time, beats now and then.
_CREST = (1.4, 1.8)


def _aligned(beats: Beats, x: FloatArray, fs: float) -> Templates:
    return beats.align(x - blur(x, 0.27 * fs))


def _interpolated(x: FloatArray, known: BoolArray) -> FloatArray:
    at = np.arange(len(x))
    return np.interp(at, at[known], x[known])


def _trust(
    residual: Roughness, x: FloatArray, known: BoolArray, caution: float, fs: float
) -> FloatArray:
    """Return for each sample, from 0 to 1, how well the templates explain the ECG around it."""
    own = roughness(x, fs, known).local + 1e-9
    unexplained = blur(residual.local, 2 * fs) / blur(own, 2 * fs)
    excess, whole = (blur(v, 0.055 * fs) for v in (residual.local - 2 * residual.usual, own))
    odd = np.sqrt(np.clip(excess / (whole + 2 * residual.usual), 0, 1))
    crest = blur(own, fs) / blur(np.sqrt(own), fs) ** 2
    regular = np.interp(unexplained, _UNEXPLAINED, (1, 0)) * np.interp(crest, _CREST, (0, 1))
    return np.asarray(regular * np.maximum(0, 1 - caution * odd))


class Learned(NamedTuple):
    """Windows in millivolts, and each one's held-out error: NaN where the first pass stands."""

    windows: FloatArray
    held_out: FloatArray


def learn(sensing: Sensing, fs: float, batch: Measurements, first: FloatArray) -> Learned:
    """Refine the default method's windows."""
    held_out, rate = np.full(len(first), np.nan), sensing.rows * fs / sensing.window
    known = np.repeat(batch.usable, sensing.window)
    if not has_room_to_gain(rate, fs) or known.sum() < 8 * fs:
        return Learned(first, held_out)
    unit = height_of(first[batch.usable], fs)
    batch, step = in_unit(batch, unit), GaussianStep(sensing, fs)
    x = start = _interpolated(first.ravel() / unit, known)
    rate *= batch.received[batch.usable].mean()
    searches = rate < _SEARCH_ROWS and Search.suits(sensing, fs)
    rate *= max(1, 360 / fs)  # at a lower rate, the same rows leave less open
    centres = np.zeros(0)
    for number in range(_ROUNDS):
        if number == 0 or (number == 2 and not searches):
            centres = find_beats(x, fs)
        beats = Beats(centres, known, fs)
        if searches and number in (0, 2) and beats.are_enough:
            x, centres = Search(sensing, batch, beats, _aligned(beats, x, fs), fs).run(x)
            beats = Beats(centres, known, fs)
        if not beats.are_enough:
            return Learned(first, held_out)
        template, ensemble = beats.predict(_aligned(beats, x, fs))
        residual, centres = roughness(x - template, fs, known), beats.centres
        mean, covariance = gaussian_around(x, template, ensemble, residual, fs)
        new = x.reshape(first.shape).copy()
        for w in np.flatnonzero(batch.usable).tolist():
            new[w], held_out[w] = step.solve(batch, w, mean, covariance, number == _ROUNDS - 1)
        x = new.ravel() + (_OVER_RELAXATION if number < _ROUNDS - 2 else 0) * (new.ravel() - x)
    trust = _trust(residual, x, known, float(np.interp(rate, _ROWS, _CAUTION)), fs).reshape(
        first.shape
    )
    corrections = np.interp(rate, _ROWS, _SHARES) * trust * (x - start).reshape(first.shape)
    corrections[~batch.usable] = 0
    for w in np.flatnonzero(batch.usable & (batch.noise == 0)).tolist():
        corrections[w] -= sensing.part_seen(corrections[w], batch.received[w])
    held_out[trust.mean(axis=1) < 0.5] = np.nan
    return Learned(first + unit * corrections, unit * held_out)


def denoise(x: FloatArray, known: BoolArray, noise: FloatArray, fs: float) -> FloatArray:
    """Draw each beat toward its template, as far as an error of RMS `noise` allows."""
    if not has_room_to_gain(0, fs) or known.sum() < 8 * fs:
        return x
    unit = height_of(x[known], fs)
    z = _interpolated(x / unit, known)
    with one_blas_thread():
        beats = Beats(find_beats(z, fs), known, fs)
        if not beats.are_enough:
            return x
        _aligned(beats, z, fs)
        rest = z - beats.predict(_aligned(beats, z, fs))[0]
    residual = roughness(rest, fs, known)
    fine = rest - blur(rest, 0.04 * fs)
    share = np.minimum(0.7, (0.6 * noise / unit) ** 2 / (blur(fine**2, 0.03 * fs) + 1e-12))
    return np.asarray(x - unit * _trust(residual, z, known, 1.0, fs) * share * fine)


class PatientSolver(PnpSolver):
    """The default method, and then `learn` on each stretch of what it is given."""

    def __init__(self, sensing: Sensing, fs: float, prior: Prior) -> None:
        super().__init__(sensing, fs, prior)
        self._sensing, self._fs = sensing, fs

    def learned(self, batch: Measurements, estimates: FloatArray) -> Learned:
        """Like `refine`, with the held-out errors."""
        first, parts = super().refine(batch, estimates), []
        count = -(-len(first) // stretch_windows(self._sensing.window, self._fs))
        with one_blas_thread():
            for at in np.array_split(np.arange(len(first)), count):
                own = Measurements._make(values[at + 1] for values in batch)
                parts.append(learn(self._sensing, self._fs, own, first[at]))
        return Learned._make(map(np.concatenate, zip(*parts, strict=True)))

    def refine(self, batch: Measurements, estimates: FloatArray) -> FloatArray:
        """Finish all windows but the first and the last, which only supply margins."""
        return self.learned(batch, estimates).windows
