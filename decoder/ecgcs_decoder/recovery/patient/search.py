"""Looks for the patient's beats in the measurements themselves, where a first pass misses them.

It is matching pursuit with a beam search. An atom is the rows that one of the patient's usual
beat shapes would give at one position.
"""

import numpy as np
from scipy.linalg import solve_triangular, toeplitz
from scipy.signal import fftconvolve

from ...kernels.arrays import FloatArray
from ..gaussian import matern
from ..sensing import Measurements, Sensing
from .beats import Beats, Templates

_LEAST_RR_S = 0.26
_BEAM = 24
_MOST_KINDS, _FEWEST_OF_A_KIND = 3, 4
_ALIKE = 0.25  # a beat's distance from a shape, over that shape's energy
_WHITE, _MID, _SLOW = 0.015, 0.016, 0.06  # amplitudes of what is no beat, in QRS heights
_BEAT_COST = _ODD_INTERVAL_COST = 3.0  # in log-likelihood
# Against the usual misfit: a window is searched above the first, and replaced below the second.
_POOR, _FAIR = 1.5, 4.8

Choice = list[tuple[int, int]]  # each beat's sample and kind


def usual_shapes(beats: Beats, templates: Templates, fs: float) -> tuple[FloatArray, np.ndarray]:
    """Return the few commonest shapes, which fade to 0 at both ends, and each beat's nearest."""
    interval = float(np.percentile(np.diff(beats.centres), 40))
    fade = beats.ramp(beats.grid + min(0.38 * interval, 0.3 * fs))
    fade *= beats.ramp(min(0.62 * interval, 0.55 * fs) - beats.grid)
    shapes, means = (
        (values - np.median(values[:, fade > 0.5], axis=1, keepdims=True)) * fade
        for values in (templates.shapes, templates.means)
    )
    energy = (means**2).sum(axis=1)
    distance = (shapes**2).sum(axis=1) - 2 * means @ shapes.T + energy[:, None]
    alike, unexplained = distance < _ALIKE * energy[:, None], beats.complete.copy()
    chosen: list[int] = []
    while len(chosen) < _MOST_KINDS and (
        not chosen or (alike & unexplained).sum(axis=1).max() >= _FEWEST_OF_A_KIND
    ):
        chosen.append(int((alike & unexplained).sum(axis=1).argmax()))
        unexplained &= distance[chosen[-1]] > 1.5 * _ALIKE * energy[chosen[-1]]
    return means[chosen], distance[chosen].argmin(axis=0)


class Search:
    """Explains each window's rows as a sum of whole beats and a small smooth rest."""

    def __init__(
        self, sensing: Sensing, batch: Measurements, beats: Beats, templates: Templates, fs: float
    ) -> None:
        self._shapes, kinds = usual_shapes(beats, templates, fs)
        self._batch, self._phi, self._size, self._fs = batch, sensing.phi, sensing.window, fs
        self._centres, self._row_sums = beats.centres, sensing.phi.sum(axis=1)
        self._grid, self._interval = beats.grid, float(np.median(np.diff(beats.centres)))
        self.found: Choice = list(
            zip(np.rint(beats.centres).astype(int).tolist(), kinds.tolist(), strict=True)
        )
        lags = np.arange(self._size) / fs
        rest = _MID**2 * matern(lags, 0.03) + _SLOW**2 * matern(lags, 0.33) + 1
        rest[0] += _WHITE**2
        self._cross = self._phi @ toeplitz(rest)
        # The rows of a beat of each kind, from `grid[-1]` samples before the window on.
        atoms = fftconvolve(self._phi[None], self._shapes[:, None, ::-1], axes=2).transpose(0, 2, 1)
        gram = self._cross @ self._phi.T
        known: dict[tuple[bytes, float], tuple[FloatArray, np.ndarray]] = {}
        self._levels = batch.level
        self._whiten: dict[int, FloatArray] = {}
        self._atoms: dict[int, np.ndarray] = {}
        for w in np.flatnonzero(batch.usable).tolist():
            rows = batch.received[w]
            if (key := (rows.tobytes(), batch.noise[w])) not in known:
                own = gram[rows][:, rows] + np.diag(
                    batch.noise[w] ** 2 + 1e-9 * gram.diagonal()[rows]
                )
                whiten = solve_triangular(
                    np.linalg.cholesky(own), np.eye(len(rows))[rows], lower=True
                )
                known[key] = whiten, (atoms @ whiten.T).astype(np.float32)
            self._whiten[w], self._atoms[w] = known[key]

    @staticmethod
    def suits(sensing: Sensing, fs: float) -> bool:
        """Say whether each row sees the whole window, and that holds one beat or a few."""
        return sensing.edges is None and 0.5 < sensing.window / fs < 4.5 and sensing.rows >= 8

    def _rows_of(self, w: int, choice: Choice) -> FloatArray:
        atoms, first = self._atoms[w], w * self._size - self._grid[-1]
        rows, stop = np.zeros(atoms.shape[2]), first + atoms.shape[1]
        for at, kind in choice:
            if first <= at < stop:
                rows += atoms[kind, at - first]
        return rows

    def _residual(self, w: int, choice: Choice) -> FloatArray:
        """Return what these beats leave unexplained of a window's whitened rows."""
        y = self._batch.y[w] + (self._batch.level[w] - self._levels[w]) * self._row_sums
        return np.asarray(self._whiten[w] @ y - self._rows_of(w, choice))

    def _misfit(self, w: int) -> float:
        return float(np.mean(self._residual(w, self.found) ** 2))

    def _proposals(
        self, w: int, residual: FloatArray, fixed: Choice, places: np.ndarray
    ) -> list[Choice]:
        """Add beats one by one, keeping the few best choices of each size."""
        atoms = self._atoms[w][:, places - w * self._size + self._grid[-1]].reshape(
            -1, len(residual)
        )
        at, energy = np.tile(places, len(self._shapes)), (atoms**2).sum(axis=1)
        least = _LEAST_RR_S * self._fs
        free = np.ones((1, len(at)), bool)
        for other, _ in fixed:
            free &= np.abs(at - other) >= least
        residuals, chosen = residual[None].astype(np.float32), np.zeros((1, 0), int)
        proposals: list[Choice] = [[]]
        best = np.inf
        while free.any():
            costs = np.where(
                free, (residuals**2).sum(axis=1)[:, None] + energy - 2 * residuals @ atoms.T, np.inf
            )
            inner = costs[:, 1:-1]  # only local minima are worth a place in the beam
            inner[(inner > costs[:, :-2]) | (inner > costs[:, 2:])] = np.inf
            order = np.argpartition(costs, _BEAM, axis=None)[:_BEAM]
            order = order[np.argsort(costs.flat[order])]
            parent, atom = np.divmod(order[np.isfinite(costs.flat[order])], len(at))
            if costs.flat[order[0]] > 1.2 * best:
                break
            best = min(best, costs.flat[order[0]])
            residuals, chosen = (
                residuals[parent] - atoms[atom],
                np.column_stack([chosen[parent], atom]),
            )
            free = free[parent] & (np.abs(at - at[atom, None]) >= least)
            proposals += [[(int(at[a]), int(a) // len(places)) for a in row] for row in chosen[:5]]
        return proposals

    def _choose(self, w: int, usual: float) -> None:
        """Choose the beats of one window anew, given all others."""
        edge = round(0.05 * self._fs)
        first, stop = w * self._size - edge, (w + 1) * self._size + edge
        others = [beat for beat in self.found if not first <= beat[0] < stop]
        near = [beat for beat in others if first - 2 * self._size < beat[0] < stop + 2 * self._size]
        residuals = {v: self._residual(v, near) for v in (w - 1, w, w + 1) if v in self._atoms}

        def cost(choice: Choice) -> float:
            rests = (residual - self._rows_of(v, choice) for v, residual in residuals.items())
            intervals = np.maximum(1, np.diff(sorted(at for at, _ in near + choice)))
            odd = np.log(intervals / self._interval) / 0.2  # in standard deviations
            rhythm = (_BEAT_COST + np.minimum(0.5 * odd**2, _ODD_INTERVAL_COST)).sum()
            return float(
                rhythm + sum(len(r) / 2 * np.log(r @ r / len(r) + 0.2 * usual) for r in rests)
            )

        own = [beat for beat in self.found if first <= beat[0] < stop]
        places = np.arange(max(0, first), min(stop, len(self._batch.y) * self._size))
        self.found = sorted(
            others + min([own, *self._proposals(w, residuals[w], near, places)], key=cost)
        )

    def run(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the ECG and its beats, replaced in each window that the search explains better."""
        windows, size = x.reshape(-1, self._size).copy(), self._size
        self._levels = np.median(windows, axis=1)
        before = {w: self._misfit(w) for w in self._atoms}
        for _ in range(2):
            usual = float(np.percentile([self._misfit(w) for w in self._atoms], 25)) + 1e-9
            for w in self._atoms:
                if self._misfit(w) > _POOR * usual:
                    self._choose(w, usual)
        after = {w: self._misfit(w) for w in self._atoms}
        usual = float(np.median(list(after.values())))
        taken = [w for w in after if after[w] < min(_FAIR * usual, 0.7 * before[w])]
        pad = 2 * len(self._grid)
        beats = np.zeros(len(x) + 2 * pad)
        for at, kind in self.found:
            beats[pad + at + self._grid] += self._shapes[kind]
        for w in taken:
            rest = self._residual(w, self.found) @ self._whiten[w] @ self._cross
            windows[w] = beats[pad + w * size : pad + (w + 1) * size] + self._levels[w] + rest
        new = np.array([at for at, _ in self.found if at // size in taken], float)
        kept = self._centres[~np.isin(self._centres // size, taken)]
        apart = np.abs(kept[:, None] - new).min(axis=1, initial=np.inf) > 0.15 * self._fs
        return windows.ravel(), np.sort(np.concatenate([new, kept[apart]]))
