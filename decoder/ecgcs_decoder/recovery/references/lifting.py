"""A wavelet matched to a signal by lifting: each level predicts, then updates.

    detail = odd - predict ∗ even        coarse = even + update ∗ detail

Both filters are least-squares fits: `predict` makes the detail small, and `update` makes the
coarse part alone rebuild the signal best. The transform is periodic.
"""

import numpy as np

from ...kernels.arrays import FloatArray

_AROUND_ODD = (-2, -1, 0, 1, 2, 3)  # the even samples on both sides of an odd one
_AROUND_EVEN = (-3, -2, -1, 0, 1, 2)


def _neighbours(values: FloatArray, offsets: tuple[int, ...]) -> FloatArray:
    return np.stack([np.roll(values, -offset, axis=0) for offset in offsets], axis=-1)


def learn(signal: FloatArray, levels: int) -> FloatArray:
    """Return (predict, update) for each level, finest first."""
    filters = []
    for _ in range(levels):
        even, odd = signal[: len(signal) // 2 * 2].reshape(-1, 2).T
        # Taps that sum to 1 keep any baseline out of the detail.
        near = _neighbours(even, _AROUND_ODD)
        free = np.linalg.lstsq(near[:, 1:] - near[:, :1], odd - near[:, 0], rcond=None)[0]
        predict = np.concatenate([[1 - free.sum()], free])
        detail = odd - near @ predict
        on_even = _neighbours(detail, _AROUND_EVEN)
        on_odd = _neighbours(on_even, _AROUND_ODD) @ predict
        update = np.linalg.lstsq(
            np.vstack([on_even, on_odd]), np.concatenate([0 * detail, detail]), rcond=None
        )[0]
        filters.append((predict, update))
        signal = even + on_even @ update
    return np.array(filters)


def synthesise(coefficients: FloatArray, filters: FloatArray) -> FloatArray:
    """Invert the transform along the first axis, on which the coarsest band comes first."""
    signal = coefficients[: len(coefficients) >> len(filters)]
    for predict, update in filters[::-1]:
        detail = coefficients[len(signal) : 2 * len(signal)]
        even = signal - _neighbours(detail, _AROUND_EVEN) @ update
        odd = detail + _neighbours(even, _AROUND_ODD) @ predict
        signal = np.stack([even, odd], axis=1).reshape(-1, *signal.shape[1:])
    return signal
