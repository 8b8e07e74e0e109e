"""Decodes the windows of the adaptive matrix."""

from collections.abc import Sequence

import numpy as np

from ecgcs_encoder.haar import GROUP
from ecgcs_encoder.stream import BLOCK

from ..kernels.arrays import FloatArray
from ..packets.description import Description
from ..packets.groups import LOST, MEASURED, Groups, read_groups
from ..recovery import leash, patient
from ..recovery.denoiser import prepare_mixture
from ..recovery.methods import Method, solve
from ..recovery.sensing import stream_sensing
from .spans import Estimates, Span


class AdaptiveDecoder:
    """Decodes the windows of one run. It holds no state, so threads can share it."""

    def __init__(self, description: Description, method: Method) -> None:
        d = self.description = description
        self._mixture = self._solver = None
        self._learns = method.learns
        if method.prior_kind == "pnp" and method.denoiser is None:
            self._mixture = prepare_mixture(method.prior_for(d.fs))
        else:  # any other method sees the linear values as noisy samples
            self._solver = method.solver(stream_sensing(BLOCK, d.window, d.window, 0), d.fs)

    def estimate(self, windows: Sequence[bytes]) -> Estimates:
        """Read the framed packets of each window. There is no first pass."""
        groups = read_groups(self.description, windows)
        return Estimates(groups, np.zeros((*groups.step.shape[:2], 0)))

    def finish(self, estimates: Estimates) -> Span:
        """Recover all windows but the first and the last, which are context."""
        d, groups = self.description, estimates.rows
        mv = np.empty((len(d.leads), groups.step.shape[1] - 2, d.window))
        for c, lead in enumerate(d.leads):
            cells = self.cells(groups, c)
            moves = np.zeros(cells.linear[1:-1].shape)
            if self._mixture is not None:
                leash.refine(self._mixture, cells, d.window, moves)
            else:
                self._propose(cells, 16 * abs(lead.gain), moves)
                leash.confine(cells, moves)
            if self._learns:
                self._learn(cells, moves)
            mv[c] = ((cells.linear[1:-1] + moves)[:, : d.window] / 16 - lead.baseline) / lead.gain
        state = groups.state[:, 1:-1, : d.window]
        mv[state != MEASURED] = np.nan
        return Span.of_windows(mv, state == LOST, np.zeros(mv.shape, bool))

    @staticmethod
    def cells(groups: Groups, c: int) -> leash.Cells:
        """Return what the packets say of one lead."""
        return leash.Cells(
            groups.linear[c], groups.sign[c], groups.step[c], groups.state[c] == MEASURED
        )

    def is_complete(self, packets: bytes) -> bool:
        """Say whether these are all the packets of a window."""
        state = read_groups(self.description, [packets]).state
        return bool(state[..., : self.description.window].all())

    def _learn(self, cells: leash.Cells, moves: FloatArray) -> None:
        d = self.description
        inner = np.s_[1:-1, : d.window]
        linear, step = (
            cells.linear[inner],
            np.repeat(cells.step, GROUP, axis=1)[inner].astype(float),
        )
        x = (linear + moves[:, : d.window]).ravel()
        learned = patient.denoise(
            x, cells.measured[inner].ravel(), leash.NOISE * step.ravel(), d.fs
        )
        if learned is not x:
            moves[:, : d.window] += (learned - x).reshape(linear.shape)
            leash.confine(cells, moves)

    def _propose(self, cells: leash.Cells, per_mv: float, moves: FloatArray) -> None:
        assert self._solver is not None
        size = self.description.window
        for w, move in enumerate(moves, 1):
            known = np.flatnonzero(cells.measured[w, :size])
            if len(known) and cells.step[w].any():
                x = np.interp(np.arange(size), known, cells.linear[w, known])
                x -= x.mean()
                noise = leash.NOISE * float(cells.step[w].mean()) / per_mv
                move[:size] = solve(self._solver, x[None] / per_mv, noise)[0] * per_mv - x
