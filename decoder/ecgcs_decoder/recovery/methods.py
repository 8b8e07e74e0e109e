"""The recovery methods, behind one interface.

Each solver is imported when it is first set up. Some take a second to import, and a default
stream needs none of them.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from ..kernels.arrays import FloatArray
from ..kernels.threads import one_blas_thread
from ..priors.mixture import Prior, shipped_prior
from .pnp import plugin
from .pnp.plugin import Denoiser
from .sensing import Measurements, Sensing, whiten

METHODS = ("pnp", "paper", "patient", "bsbl-bo", "bsbl-em", "tv", "wavelet", "ecglet")

# (orthonormal rows, their measurements, the noise in those) to the window, all in millivolts.
Recover = Callable[[FloatArray, FloatArray, float], FloatArray]


class Solver(Protocol):
    """Recovers consecutive windows of one channel, in two passes."""

    def estimate(self, batch: Measurements) -> FloatArray:
        """Recover each usable window alone."""

    def refine(self, batch: Measurements, estimates: FloatArray) -> FloatArray:
        """Finish all windows but the first and the last, which are only context."""


class _EachWindowAlone:
    """A method that takes one window at a time, and needs no second pass."""

    def __init__(self, sensing: Sensing, recover: Recover) -> None:
        self._sensing = sensing
        self._recover = recover

    def estimate(self, batch: Measurements) -> FloatArray:
        sensing = self._sensing
        out = np.zeros((len(batch.y), sensing.window))
        row_sums = sensing.phi.sum(axis=1)
        with one_blas_thread():
            for w in np.flatnonzero(batch.usable):
                rows = batch.received[w]
                white = sensing.whitened if rows.all() else whiten(sensing.phi[rows])
                y = white.whiten @ (batch.y[w] + batch.level[w] * row_sums)[rows]
                noise = batch.noise[w] * float(np.median(1 / white.singular_values))
                out[w] = self._recover(white.basis, y, noise)
        return out

    def refine(self, batch: Measurements, estimates: FloatArray) -> FloatArray:
        return estimates[1:-1].copy()


@dataclass(frozen=True)
class Method:
    """A method by name, with the user's own prior or denoiser if there is one."""

    name: str = "pnp"
    prior: Prior | None = None
    denoiser: Denoiser | None = None

    def __post_init__(self) -> None:
        if self.name not in METHODS:
            raise ValueError(f"no method '{self.name}'; use {', '.join(METHODS)}")
        if self.denoiser is not None and (self.name != "pnp" or self.prior is not None):
            raise ValueError("a denoiser replaces the prior of the method 'pnp'; give it alone")
        if self.prior is not None and self.prior.method != self.prior_kind:
            raise ValueError(f"this prior is for the method '{self.prior.method}'; use that method")

    @property
    def prior_kind(self) -> str:
        """The method whose mixture this one uses."""
        return "pnp" if self.learns else self.name

    @property
    def learns(self) -> bool:
        """Whether it learns the patient's beats, and so needs two minutes of windows at once."""
        return self.name == "patient"

    def prior_for(self, fs: float) -> Prior:
        """Return the mixture to use, and warn if it is for a very different rate."""
        prior = self.prior or shipped_prior(self.prior_kind, fs)
        if abs(math.log(prior.fs / fs)) > math.log(1.5):
            warnings.warn(
                f"the prior is for {prior.fs:g} Hz and the ECG is at {fs:g} Hz; "
                "'ecgcs train' makes one that fits",
                stacklevel=2,
            )
        return prior

    def solver(self, sensing: Sensing, fs: float) -> Solver:
        """Set the method up for one matrix and sampling rate."""
        if self.denoiser is not None:
            return _EachWindowAlone(sensing, _with_denoiser(self.denoiser, sensing.window, fs))
        if self.name == "pnp":
            from .pnp.fixed import PnpSolver

            return PnpSolver(sensing, fs, self.prior_for(fs))
        if self.name == "patient":
            from .patient.solver import PatientSolver

            return PatientSolver(sensing, fs, self.prior_for(fs))
        if self.name == "paper":
            from .pnp import paper

            prior = self.prior_for(fs)
            return _EachWindowAlone(sensing, lambda *problem: paper.recover(prior, *problem)[0])
        from . import references

        return _EachWindowAlone(sensing, partial(references.recover, self.name))


def _with_denoiser(denoiser: Denoiser, window: int, fs: float) -> Recover:
    """Return PnP-PGD with the user's denoiser, from the linear estimate under a smooth prior."""
    from .projection import smooth_covariance

    covariance = smooth_covariance(window, fs)

    def recover(basis: FloatArray, y: FloatArray, noise_mv: float) -> FloatArray:
        cross = basis @ covariance
        start = np.linalg.solve(cross @ basis.T, y) @ cross
        return plugin.iterate(denoiser, basis, y, start, noise_mv)

    return recover


def solve(solver: Solver, y: FloatArray, noise: float) -> FloatArray:
    """Recover consecutive windows from complete measurements of shape (windows, M)."""
    y = np.pad(y, ((1, 1), (0, 0)))
    usable = np.pad(np.ones(len(y) - 2, bool), 1)
    batch = Measurements(
        y, np.ones(y.shape, bool), np.zeros(len(y)), np.full(len(y), noise), usable
    )
    return solver.refine(batch, solver.estimate(batch))


def recover_windows(
    method: Method, phi: FloatArray, y: FloatArray, fs: float, noise: float
) -> FloatArray:
    """Like `solve`, for any matrix given by its entries."""
    unit = np.abs(phi).max()  # keeps any scale of Φ within float32
    return solve(method.solver(Sensing(phi / unit), fs), y / unit, float(noise / unit))


def named_denoiser(name: str, fs: float, prior: Prior | None) -> Denoiser:
    """Return a method's Gaussian-mixture denoiser, or a classical one."""
    from . import denoiser, references
    from .pnp import paper

    if name in references.DENOISERS and prior is None:
        return references.denoiser(name)
    if name not in ("pnp", "paper"):
        raise ValueError("use the denoiser pnp or paper, or without a prior tv, nlm or wavelet")
    mixture = Method(name, prior).prior or shipped_prior(name, fs)
    denoise = paper.denoise if name == "paper" else denoiser.denoise
    return lambda x, sigma: denoise(mixture, np.asarray(x, float), float(sigma))
