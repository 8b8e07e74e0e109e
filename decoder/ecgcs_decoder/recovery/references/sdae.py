"""A stacked denoising autoencoder whose first layer compresses, after Muduli et al.

    y = xW₁        h₂ = tanh(yW₂ + b₂)        h₃ = tanh(h₂W₃ + b₃)        x̂ = h₃W₄ + yV

The first layer is linear, so that a sensor could apply it as Φ. It and the shortcut V start
at the optimum of a linear autoencoder, which stands in for layer-wise pre-training. Then Adam
trains the whole stack to return clean windows from noisy ones.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...kernels.arrays import Float32Array, FloatArray

_HIDDEN = 256
_BATCH = 64
_NOISE = 0.02  # of the signal's deviation
_RATE = 1e-4


class Autoencoder:
    """Trained on one signal, for windows of `window` samples and `rows` measurements."""

    def __init__(
        self, signal: FloatArray, window: int, rows: int, steps: int, seed: int = 0
    ) -> None:
        rng = np.random.default_rng(seed)
        self._mean, self._scale = signal.mean(), signal.std()
        windows = sliding_window_view(
            ((signal - self._mean) / self._scale).astype(np.float32), window
        )
        sample = windows[rng.integers(len(windows), size=20_000)]
        axes = np.linalg.eigh((sample.T @ sample).astype(float))[1][:, ::-1][:, :rows]
        hidden = [
            rng.normal(0, fan_in**-0.5, (size, _HIDDEN))
            for size, fan_in in ((rows, window), (_HIDDEN, _HIDDEN))
        ]
        start = [
            axes,
            hidden[0],
            np.zeros(_HIDDEN),
            hidden[1],
            np.zeros(_HIDDEN),
            np.zeros((_HIDDEN, window)),
            axes.T,
        ]
        self.weights = [np.array(array, np.float32) for array in start]
        self._train(windows, steps, rng)

    def _forward(self, x: Float32Array) -> tuple[Float32Array, ...]:
        w1, w2, b2, w3, b3, w4, shortcut = self.weights
        y = x @ w1
        h2 = np.tanh(y @ w2 + b2)
        h3 = np.tanh(h2 @ w3 + b3)
        return y, h2, h3, h3 @ w4 + y @ shortcut

    def gradients(self, x: Float32Array, clean: Float32Array) -> list[Float32Array]:
        """Return the gradient of ½‖x̂ - clean‖² for each of `weights`."""
        _, w2, _, w3, _, w4, shortcut = self.weights
        y, h2, h3, estimate = self._forward(x)
        error = estimate - clean
        d3 = (error @ w4.T) * (1 - h3**2)
        d2 = (d3 @ w3.T) * (1 - h2**2)
        dy = d2 @ w2.T + error @ shortcut.T
        return [
            x.T @ dy,
            y.T @ d2,
            d2.sum(axis=0),
            h2.T @ d3,
            d3.sum(axis=0),
            h3.T @ error,
            y.T @ error,
        ]

    def _train(self, windows: Float32Array, steps: int, rng: np.random.Generator) -> None:
        moments = [np.zeros((2, *array.shape), np.float32) for array in self.weights]
        for step in range(1, steps + 1):
            clean = windows[rng.integers(len(windows), size=_BATCH)]
            noisy = clean + _NOISE * rng.standard_normal(clean.shape, np.float32)
            rate = _RATE * (1 - step / (steps + 1)) * (1 - 0.999**step) ** 0.5 / (1 - 0.9**step)
            for array, gradient, (mean, square) in zip(
                self.weights, self.gradients(noisy, clean), moments, strict=True
            ):
                mean += 0.1 * (gradient - mean)
                square += 0.001 * (gradient**2 - square)
                array -= rate * mean / (np.sqrt(square) + 1e-8)

    def round_trip(self, windows: FloatArray) -> FloatArray:
        """Compress and recover windows of shape (count, window)."""
        x = ((windows - self._mean) / self._scale).astype(np.float32)
        return self._forward(x)[-1] * self._scale + self._mean
