"""The methods that the paper compares with, each our reading of its published description.

Their settings, in tuned.json, are fitted to the training records by
tools/benchmarks/tune_references.py.
"""

import json
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ...kernels.arrays import FloatArray
from ..pnp.plugin import Denoiser
from . import bsbl, denoisers, sparsity

SOLVERS: dict[str, Callable[..., FloatArray]] = {
    "bsbl-bo": partial(bsbl.recover, bound=True),
    "bsbl-em": partial(bsbl.recover, bound=False),
    "tv": sparsity.total_variation,
    "wavelet": sparsity.weighted_wavelet,
    "ecglet": sparsity.ecglet,
}
DENOISERS: dict[str, Callable[..., FloatArray]] = {
    "tv": denoisers.total_variation,
    "nlm": denoisers.nonlocal_means,
    "wavelet": denoisers.wavelet_shrinkage,
}
TUNED = Path(__file__).parent / "tuned.json"


@cache
def _tuned() -> Any:
    return json.loads(TUNED.read_text())


def recover(
    name: str,
    basis: FloatArray,
    y: FloatArray,
    noise_mv: float,
    settings: dict[str, Any] | None = None,
) -> FloatArray:
    """Return x from y = basis @ x, for orthonormal rows.

    Each method sees measurements of unit size, freed of the level that fits them best, so
    that it is not judged on a baseline which its prior never claimed to model.
    """
    flat = basis.sum(axis=1)
    level = flat @ y / (flat @ flat + 1e-6)
    y = y - level * flat
    scale = float(np.sqrt(np.mean(y**2)))
    if scale < 1e-9:
        return np.full(basis.shape[1], level)
    settings = _tuned()["solvers"][name] if settings is None else settings
    return level + scale * SOLVERS[name](basis, y / scale, noise_mv / scale, **settings)


def denoiser(name: str) -> Denoiser:
    """Return a tuned denoiser as a function of (x, sigma)."""
    settings = _tuned()["denoisers"][name]
    return lambda x, sigma: DENOISERS[name](np.asarray(x, float), max(sigma, 1e-12), **settings)
