"""The error bound of each window of a run."""

from collections.abc import Iterator

import numpy as np

from ecgcs_encoder.stream import ADAPTIVE

from ..kernels.arrays import FloatArray
from ..packets.groups import MEASURED, read_groups
from ..packets.runs import Run
from .timeline import Fetch

_CHUNK_SAMPLES = 1 << 18


def window_bounds(run: Run, fetch: Fetch, first: int, stop: int) -> Iterator[FloatArray]:
    """Yield µV of shape (windows, channels): NaN for a gap, or where there is no bound."""
    d = run.description
    chunk = max(1, _CHUNK_SAMPLES // (d.window * len(d.leads)))
    for window in range(first, stop, chunk):
        packets = fetch(run, window, min(stop, window + chunk))
        if d.matrix == ADAPTIVE:
            groups = read_groups(d, packets)
            worst = np.where(
                (groups.state == MEASURED).any(axis=2), groups.bound.max(axis=2), np.nan
            )
            yield np.stack([d.microvolts(lead, c) for c, lead in enumerate(worst)], axis=1)
        else:
            stated = np.nan if d.max_error_uv is None else d.max_error_uv
            yield np.array([[stated if p else np.nan] * len(d.leads) for p in packets])


def largest_error(run: Run, fetch: Fetch, heard: np.ndarray) -> tuple[float | None, float]:
    """Return the bound that holds for the whole run, and the share of windows that raised it."""
    stated = largest = run.description.max_error_uv
    if stated is None or largest is None or run.description.matrix != ADAPTIVE or not len(heard):
        return stated, 0.0
    coarser = 0
    for windows in np.split(heard, np.flatnonzero(np.diff(heard) > 64) + 1):
        for bounds in window_bounds(run, fetch, int(windows[0]), int(windows[-1]) + 1):
            largest = max(largest, round(float(np.nanmax(bounds, initial=0)), 3))
            coarser += int((bounds > stated + 1e-3).any(axis=1).sum())
    return largest, coarser / len(heard)
