"""An ECG-like test signal from integer arithmetic, the same on every platform."""

import numpy as np
from numpy.typing import NDArray

from ecgcs_encoder import MISSING, matrices

# Centre and half-width in ms, and height in µV: the P, Q, R, S and T waves.
_WAVES = ((150, 60, 150), (280, 18, -120), (305, 28, 1100), (335, 20, -250), (560, 110, 300))
_BEAT_MS = 830
_NOISE_UV = 8  # uniform, up to this much either way


def synthetic_frames(
    count: int, fs: int, channels: int, gain: int, baseline: int = 0
) -> NDArray[np.int32]:
    """Return ADC frames with beats, a little noise, and one short gap in the first channel."""
    ms = np.arange(count, dtype=np.int64) * 1000 // fs % _BEAT_MS
    uv = sum(
        np.maximum(0, half**2 - (ms - centre) ** 2) ** 2 * height // half**4
        for centre, half, height in _WAVES
    )
    state = matrices.seeded(0)
    noise = []
    for _ in range(count * channels):
        state = matrices.advance(state)
        noise.append((state & 0x7FFF) % (2 * _NOISE_UV + 1) - _NOISE_UV)
    eighths = 8 - 3 * (np.arange(channels) % 5)  # some leads are smaller, some inverted
    leads_uv = np.outer(uv, eighths) // 8 + np.reshape(noise, (count, channels))
    frames = leads_uv * gain // 1000 + baseline
    frames[count // 2 : count // 2 + count // 50, 0] = MISSING
    return np.clip(frames, MISSING, -MISSING).astype(np.int32)
