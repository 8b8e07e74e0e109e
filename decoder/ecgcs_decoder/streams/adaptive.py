"""Decodes the windows of the adaptive matrix."""

import warnings
from collections.abc import Sequence

import numpy as np

from ecgcs_encoder.haar import GROUP
from ecgcs_encoder.stream import BLOCK

from ..kernels.arrays import BoolArray, FloatArray
from ..packets.description import Description
from ..packets.groups import MEASURED, Groups, read_groups
from ..recovery.denoiser import prepare_mixture
from ..recovery.methods import Method, solve
from ..recovery.pnp import adaptive as pnp
from ..recovery.sensing import stream_sensing
from .coverage import sample_states
from .spans import Estimates, Span
from .uncertainty import window_errors


class AdaptiveDecoder:
    """Decodes the windows of one run. It holds no state, so threads can share it."""

    def __init__(self, description: Description, method: Method) -> None:
        d = self.description = description
        self._mixture = self._solver = None
        self._learns = method.learns
        if method.prior_kind == "pnp" and method.denoiser is None:
            self._mixture = prepare_mixture(method.prior_for(d.fs))
            return
        if method.denoiser is None:
            warnings.warn(
                f"this stream's matrix has M = N, so the method '{method.name}' runs with Φ = I "
                "and only denoises; to see it recover from fewer rows, encode with, for example, "
                "--matrix gaussian --cr 50",
                stacklevel=2,
            )
        identity = stream_sensing(BLOCK, d.window, d.window, 0)  # blocks of one sample
        self._solver = method.solver(identity, d.fs)

    def estimate(self, windows: Sequence[bytes]) -> Estimates:
        """Read the framed packets of each window. There is no first pass."""
        groups = read_groups(self.description, windows)
        return Estimates(groups, np.zeros((*groups.step.shape[:2], 0)))

    def finish(self, estimates: Estimates, assessed: BoolArray | None = None) -> Span:
        """Recover all windows but the first and the last, which are context.

        The span has the errors of the `assessed` ones among them.
        """
        d, groups = self.description, estimates.rows
        mv = np.empty((len(d.leads), groups.step.shape[1] - 2, d.window))
        for c, lead in enumerate(d.leads):
            cells = self._cells(groups, c)
            corrections = np.zeros(cells.linear[1:-1].shape)
            if self._mixture is not None:
                pnp.recover(self._mixture, cells, d.window, corrections)
            else:
                self._denoise_by_solver(cells, 16 * abs(lead.gain), corrections)
                pnp.limit_corrections(cells, corrections)
            if self._learns:
                self._add_learned_correction(cells, corrections)
            mv[c] = (
                (cells.linear[1:-1] + corrections)[:, : d.window] / 16 - lead.baseline
            ) / lead.gain
        states = sample_states(d, groups)
        errors = None if assessed is None else window_errors(d, groups, states, assessed)
        return Span.of_windows(mv, states[:, 1:-1], np.zeros(mv.shape, bool), errors)

    @staticmethod
    def _cells(groups: Groups, c: int) -> pnp.Cells:
        """Return what the packets say of one lead."""
        return pnp.Cells(
            groups.linear[c], groups.sign[c], groups.step[c], groups.state[c] == MEASURED
        )

    def _add_learned_correction(self, cells: pnp.Cells, corrections: FloatArray) -> None:
        """Denoise once more, by the patient's other beats."""
        from ..recovery.patient.solver import denoise

        d = self.description
        inner = np.s_[1:-1, : d.window]
        linear = cells.linear[inner]
        step = np.repeat(cells.step, GROUP, axis=1)[inner].astype(float)
        x = (linear + corrections[:, : d.window]).ravel()
        learned = denoise(x, cells.measured[inner].ravel(), pnp.SIGMA * step.ravel(), d.fs)
        if learned is not x:
            corrections[:, : d.window] += (learned - x).reshape(linear.shape)
            pnp.limit_corrections(cells, corrections)

    def _denoise_by_solver(self, cells: pnp.Cells, per_mv: float, corrections: FloatArray) -> None:
        """Let another method take the inverse transform for noisy samples, measured with Φ = I."""
        assert self._solver is not None
        size = self.description.window
        for w, correction in enumerate(corrections, 1):
            known = np.flatnonzero(cells.measured[w, :size])
            if len(known) and cells.step[w].any():
                x = np.interp(np.arange(size), known, cells.linear[w, known])
                x -= x.mean()
                noise = pnp.SIGMA * float(cells.step[w].mean()) / per_mv
                correction[:size] = solve(self._solver, x[None] / per_mv, noise)[0] * per_mv - x
