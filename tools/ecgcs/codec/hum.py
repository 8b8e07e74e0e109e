"""Notices mains hum in a recording."""

import numpy as np

from ..recording import FloatArray, Source

NOTICEABLE_UV = 35
_LEAST_SHARE = 0.015  # of the ECG's swing
_SECONDS = 2
_MOST_PIECES = 16


def _lines(piece: FloatArray, fs: float) -> FloatArray:
    """Return each lead's amplitude in µV at 50 and at 60 Hz, where that stands out as a line."""
    seconds, taper = np.arange(len(piece)) / fs, np.hanning(len(piece))
    hertz = np.add.outer([50, 60], [0, -3, 3])
    waves = np.exp(2j * np.pi * np.multiply.outer(hertz, seconds)) * taper
    uv = 2000 * np.abs(waves @ (piece - piece.mean(axis=0))) / taper.sum()
    floor = np.maximum(2 * uv[:, 1:].mean(axis=1), 1000 * _LEAST_SHARE * np.ptp(piece, axis=0))
    return np.where(uv[:, 0] > floor, uv[:, 0], 0)


def find_hum(source: Source) -> tuple[int, float] | None:
    """Return the frequency and the amplitude in µV of hum, if there is any.

    It must be there for at least a quarter of the time, in at least one lead.
    """
    size = round(_SECONDS * source.fs)
    if source.fs <= 102 or source.length < size:
        return None
    starts = np.linspace(
        0, source.length - size, min(_MOST_PIECES, source.length // size), dtype=int
    )
    pieces = (np.concatenate(list(source.read(at, at + size))) for at in starts.tolist())
    found = [_lines(np.nan_to_num(piece, posinf=0, neginf=0), source.fs) for piece in pieces]
    uv = np.percentile(found, 75, axis=0).max(axis=1)
    which = int(uv.argmax()) if source.fs > 122 else 0
    return ((50, 60)[which], float(uv[which])) if uv[which] >= NOTICEABLE_UV else None
