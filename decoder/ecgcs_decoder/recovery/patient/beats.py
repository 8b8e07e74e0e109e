"""The denoiser of the method `patient`: each beat is predicted from others that look like it."""

from typing import NamedTuple

import numpy as np

from ...kernels.arrays import BoolArray, Float32Array, FloatArray, IntArray
from ...kernels.compiling import kernel
from ..gaussian import blur

BEFORE_S, AFTER_S = 0.39, 0.72  # of a beat's centre
_FEWEST = 12  # beats to learn from
_SIMILAR_BEATS = 28  # that are averaged to predict one


class Templates(NamedTuple):
    """For each beat: the most similar ones, their weights, and their mean on `Beats.grid`."""

    shapes: FloatArray  # (beats, grid): every beat as it is
    similar: IntArray
    weights: FloatArray
    means: FloatArray


def find_beats(x: FloatArray, fs: float) -> FloatArray:
    """Return the centre of each QRS complex's steepness, in samples."""
    from sleepecg import detect_heartbeats

    # The detector hangs on a flat line, so it gets a little noise.
    noise = np.random.default_rng(0).normal(0, 1e-3, len(x))
    centres = detect_heartbeats(x + noise, fs).astype(float)
    steepness = np.gradient(blur(x, 0.0055 * fs)) ** 2 + 1e-12
    near = np.arange(-round(0.078 * fs), round(0.078 * fs) + 1)
    for _ in range(4):
        at = np.clip(np.rint(centres).astype(int)[:, None] + near, 0, len(x) - 1)
        weights = steepness[at] * np.exp(-0.5 * ((at - centres[:, None]) / (0.044 * fs)) ** 2)
        centres = (weights * at).sum(axis=1) / weights.sum(axis=1)
    centres = np.sort(centres)
    return centres[np.diff(centres, prepend=-fs) > 0.15 * fs]


def _cubic(fraction: FloatArray) -> FloatArray:
    """Return Lagrange's weights of the samples at -1, 0, 1 and 2, for each fraction."""
    f = fraction[:, None]
    return (
        np.hstack(
            [
                -f * (1 - f) * (2 - f),
                3 * (1 + f) * (1 - f) * (2 - f),
                3 * (1 + f) * f * (2 - f),
                -(1 + f) * f * (1 - f),
            ]
        )
        / 6
    )


@kernel
def _add_beats(
    rows: Float32Array, taps: Float32Array, share: Float32Array, first: int, out: Float32Array
) -> None:
    """Add `share` of each row, delayed by a fraction of a sample, to `out` from `first` on."""
    size = len(share)
    for k in range(len(rows)):
        row, target = rows[k], out[k, first : first + size]
        for j in range(size - 3):
            value = (
                taps[3] * row[j]
                + taps[2] * row[j + 1]
                + taps[1] * row[j + 2]
                + taps[0] * row[j + 3]
            )
            target[j + 2] += value * share[j + 2]


class Beats:
    """The beats of one lead. Only `known` samples are learned from."""

    def __init__(self, centres: FloatArray, known: BoolArray, fs: float) -> None:
        self.centres, self._known, self._fs = centres, known, fs
        self.grid = np.arange(-round(BEFORE_S * fs), round(AFTER_S * fs))
        self._qrs = np.exp(-0.5 * (self.grid / (0.044 * fs)) ** 2)
        # A beat's share of each sample fades in and out. Between close beats the shares sum to 1.
        intervals, edge = np.diff(centres, prepend=-1e18, append=1e18), 0.055 * fs
        before = np.minimum(0.38 * intervals, -self.grid[0] - edge)
        after = np.minimum(intervals[1:] - before[1:], self.grid[-1] - edge)
        self.shares = self.ramp(self.grid + before[:-1, None]) * self.ramp(
            after[:, None] - self.grid
        )
        seen = self._cut(known.astype(float))
        self._seen = (self.shares * seen).sum(axis=1) / self.shares.sum(axis=1)
        self._sample_weights = self.shares * (0.3 + self._qrs) * np.maximum(seen, 1e-6)

    def ramp(self, samples: np.ndarray) -> FloatArray:
        """Rise smoothly from 0 to 1 around 0."""
        u = np.clip(samples / (0.09 * self._fs) + 0.5, 0, 1)
        return u * u * (3 - 2 * u)

    @property
    def complete(self) -> BoolArray:
        """Which beats were measured whole, and so may predict others."""
        return np.asarray(self._seen > 0.9)

    @property
    def are_enough(self) -> bool:
        """Whether there is anything to learn from."""
        return bool(self.complete.sum() >= _FEWEST)

    def _cut(self, x: FloatArray) -> FloatArray:
        size, whole = len(self.grid), np.floor(self.centres).astype(int)
        pieces = np.lib.stride_tricks.sliding_window_view(np.pad(x, 2 * size), size + 3)
        rows, taps = pieces[whole + self.grid[0] - 1 + 2 * size], _cubic(self.centres - whole)
        return np.asarray(sum(taps[:, i, None] * rows[:, i : i + size] for i in range(4)))

    def _templates(self, x: FloatArray) -> Templates:
        shapes, own = (
            self._cut(x),
            self._sample_weights / self._sample_weights.sum(axis=1, keepdims=True),
        )
        levels = own @ shapes.T  # distances leave the level out
        distance = (own * shapes**2).sum(axis=1)[:, None] - 2 * (own * shapes) @ shapes.T
        distance += own @ (shapes**2).T - (np.diag(levels)[:, None] - levels) ** 2
        distance[:, ~self.complete] = np.inf
        np.fill_diagonal(distance, np.inf)
        similar = np.argsort(distance, axis=1)[:, : min(_SIMILAR_BEATS, self.complete.sum() - 1)]
        distance = np.maximum(np.take_along_axis(distance, similar, axis=1), 1e-8)
        weights = np.exp(-0.5 * (distance / distance[:, 2:3] - 1))
        weights /= weights.sum(axis=1, keepdims=True)
        mixing = np.zeros(levels.shape)
        np.put_along_axis(mixing, similar, weights, axis=1)
        return Templates(shapes, similar, weights, mixing @ shapes)

    def align(self, x: FloatArray) -> Templates:
        """Move each beat to fit its template, by a Newton step; return the new templates."""
        old = self._templates(x)
        slope = np.gradient(old.means, axis=1)
        error = ((old.shapes - old.means) * slope) @ self._qrs / (slope**2 @ self._qrs + 1e-12)
        self.centres = self.centres - np.clip(1.2 * error, -0.0055 * self._fs, 0.0055 * self._fs)
        return self._templates(x)

    def predict(self, templates: Templates) -> tuple[FloatArray, Float32Array]:
        """Return the templates on the time axis, and in rows how their beats differ from them."""
        size, whole = len(self.grid), np.floor(self.centres).astype(int)
        out = np.zeros((1 + templates.similar.shape[1], len(self._known) + 4 * size), np.float32)
        shapes, means, shares, taps, roots = (
            values.astype(np.float32)
            for values in (
                templates.shapes,
                templates.means,
                self.shares,
                _cubic(self.centres - whole),
                templates.weights**0.5,
            )
        )
        for b, first in enumerate(whole + self.grid[0] + 2 * size):
            spread = (shapes[templates.similar[b]] - means[b]) * roots[b, :, None]
            spread -= (spread @ shares[b] / shares[b].sum())[:, None]
            _add_beats(np.vstack([means[b], spread]), taps[b], shares[b], first, out)
        return out[0, 2 * size : -2 * size].astype(float), out[1:, 2 * size : -2 * size]
