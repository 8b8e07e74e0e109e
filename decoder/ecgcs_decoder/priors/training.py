"""Fits priors to recordings."""

from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..kernels.arrays import Float32Array, FloatArray
from .mixture import MAX_COMPONENTS, MAX_PATCH, Prior

EM_STEPS = 40
_WINDOW = 512
_DRAWS = 400_000
_RIDGE = 2e-5  # keeps every component's covariance invertible


def resample(signal: FloatArray, fs: float, new_fs: float) -> FloatArray:
    """Return a signal at another rate. Gaps widen by the filter's length."""
    from scipy.signal import resample_poly

    ratio = Fraction(new_fs / fs).limit_denominator(200)
    if ratio == 1:
        return signal
    return resample_poly(signal, ratio.numerator, ratio.denominator, padtype="edge")


def train_paper_prior(
    signals: Sequence[FloatArray], fs: float, components: int = 10, patch: int = 30, seed: int = 0
) -> Prior:
    """Fit a mixture to all overlapping patches, in millivolts, as the paper does."""
    from sklearn.mixture import GaussianMixture

    _check_sizes(components, patch, 1)
    long_enough = [signal for signal in signals if len(signal) >= patch]
    stride = max(1, sum(map(len, long_enough)) // 100_000)
    views = [sliding_window_view(signal, patch)[::stride] for signal in long_enough]
    patches = np.concatenate([np.empty((0, patch)), *views])
    patches = patches[np.isfinite(patches).all(axis=1)]
    _check_enough(len(patches), components, patch)
    mixture = GaussianMixture(components, max_iter=500, random_state=seed).fit(patches)
    return Prior("paper", fs, mixture.weights_, mixture.means_, mixture.covariances_)


def train_pnp_prior(
    signals: Sequence[FloatArray],
    fs: float,
    components: int = 32,
    patch: int | None = None,
    seed: int = 0,
    on_step: Callable[[], None] = lambda: None,
) -> Prior:
    """Fit a zero-mean mixture to patches freed of level and scale; they span about 90 ms.

    Zero means make a lead and its inverse equally likely. scikit-learn cannot hold the means
    fixed, hence the expectation-maximisation here.
    """
    if patch is None:
        patch = int(np.clip(16 * round(0.1 * fs / 16), 16, 80))
    _check_sizes(components, patch, 16)
    rng = np.random.default_rng(seed)
    patches = _draw_patches(signals, patch, rng)
    _check_enough(len(patches), components, patch)
    # Start from classes of rising energy, blurred so that they overlap.
    energy = np.log((patches**2).sum(axis=1) + 1e-6) + rng.normal(size=len(patches))
    labels = np.argsort(np.argsort(energy)) * components // len(patches)
    shares = np.eye(components, dtype=np.float32)[:, labels]
    for _ in range(EM_STEPS):
        weights, covariances = _maximise(patches, shares)
        shares = _expect(patches, weights, covariances)
        on_step()
    return Prior("pnp", fs, weights, np.zeros((components, patch)), covariances)


def _check_sizes(components: int, patch: int, multiple: int) -> None:
    if not 1 <= components <= MAX_COMPONENTS:
        raise ValueError(f"components is {components}; use 1 to {MAX_COMPONENTS}")
    if not 4 <= patch <= MAX_PATCH or patch % multiple:
        raise ValueError(f"patch is {patch}; use 4 to {MAX_PATCH}, for pnp a multiple of 16")


def _check_enough(count: int, components: int, patch: int) -> None:
    if count < 2 * components * patch:
        raise ValueError("there is too little ECG to train on; give more, or fewer components")


def _draw_patches(
    signals: Sequence[FloatArray], patch: int, rng: np.random.Generator
) -> Float32Array:
    drawn = [np.empty((0, patch))]
    for signal in signals:
        starts = len(signal) - _WINDOW + 1
        if starts < 1:
            continue
        chosen = rng.choice(starts, min(starts, _DRAWS // len(signals), 50_000), replace=False)
        windows = sliding_window_view(signal, _WINDOW)[chosen]
        windows = windows[windows.std(axis=1) > 1e-4]  # neither flat nor with a gap
        patches = windows[:, (_WINDOW - patch) // 2 :][:, :patch] / windows.std(axis=1)[:, None]
        # The decoder only estimates a window's scale.
        patches *= np.exp(rng.normal(0, 0.3, (len(patches), 1)))
        patches -= patches.mean(axis=1, keepdims=True)
        # Most patches are quiet and alike; spend the components on beats.
        drawn.append(patches[rng.random(len(patches)) < 0.2 + 2 * patches.var(axis=1)])
    return np.concatenate(drawn).astype(np.float32)


def _maximise(patches: Float32Array, shares: Float32Array) -> tuple[FloatArray, FloatArray]:
    totals = shares.sum(axis=1, dtype=float) + 1e-3
    covariances = []
    for share, total in zip(shares, totals, strict=True):
        members = patches[share > 1e-3].astype(float)
        covariances.append((members.T * share[share > 1e-3]) @ members / total)
    return totals / totals.sum(), np.array(covariances)


def _expect(patches: Float32Array, weights: FloatArray, covariances: FloatArray) -> Float32Array:
    scores = np.empty((len(weights), len(patches)), np.float32)
    for k, covariance in enumerate(covariances):
        variances, axes = np.linalg.eigh(covariance + _RIDGE * np.eye(len(covariance)))
        white = patches @ (axes / np.sqrt(variances)).astype(np.float32)
        distance = np.einsum("ij,ij->i", white, white)
        scores[k] = np.log(weights[k]) - (np.log(variances).sum() + distance) / 2
    shares = np.exp(np.maximum(scores - scores.max(axis=0), -30))
    return shares / shares.sum(axis=0)
