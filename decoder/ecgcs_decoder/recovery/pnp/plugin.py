"""PnP-PGD around any denoiser that is a Python function."""

from collections.abc import Callable

import numpy as np

from ...kernels.arrays import FloatArray

Denoiser = Callable[[FloatArray, float], FloatArray]

_STEPS = 40
_MOMENTUM = 0.7


def iterate(
    denoiser: Denoiser, basis: FloatArray, y: FloatArray, start: FloatArray, noise_mv: float
) -> FloatArray:
    """Return x from y = basis @ x, by the steps in fixed.py with σ in millivolts.

    Nothing is frozen, so whether the loop converges depends on the denoiser.
    """
    scale = max(float(start.std()), noise_mv, 1e-9)
    last = np.hypot(0.02 * scale, 0.5 * noise_mv)

    def data_step(x: FloatArray, sigma: float) -> FloatArray:
        return x + (y - basis @ x) @ basis / (1 + 0.6 * (noise_mv / sigma) ** 2)

    x = previous = start
    for sigma in np.geomspace(max(0.6 * scale, last), last, _STEPS):
        z = data_step(x + _MOMENTUM * (x - previous), sigma)
        previous, x = x, np.asarray(denoiser(z, float(sigma)), float)
        if x.shape != z.shape or not np.isfinite(x).all():
            raise ValueError("the denoiser must return finite values in the shape that it is given")
    return data_step(x, last)
