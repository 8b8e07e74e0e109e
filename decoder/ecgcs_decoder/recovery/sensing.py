"""The sensing matrix Φ, and the factors of it that solvers need."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcs_encoder import matrices, stream

from ..kernels.arrays import BoolArray, FloatArray, IntArray
from ..kernels.compiling import kernel, share_with_kernels
from ..kernels.threads import one_blas_thread

share_with_kernels(matrices)

LEAST_ROWS_PER_SECOND = 28  # below this, a wrong ECG can fit all rows well


class Whitened(NamedTuple):
    """Φ's singular value decomposition: y = Φx becomes `whiten @ y = basis @ x`."""

    basis: FloatArray  # orthonormal rows
    singular_values: FloatArray
    whiten: FloatArray


class Measurements(NamedTuple):
    """Consecutive windows of one channel, in millivolts. The first axis is the window."""

    y: FloatArray  # Φ(x - level); 0 for a row that did not arrive
    received: BoolArray
    level: FloatArray
    noise: FloatArray  # the standard deviation of the error in y
    usable: BoolArray  # whether enough arrived to recover the window


def whiten(phi: FloatArray) -> Whitened:
    """Factor a matrix, leaving out the directions that its rows do not reach."""
    with one_blas_thread():
        power, left = np.linalg.eigh(phi @ phi.T)
        kept = power > 1e-9 * power[-1]
        singular_values = np.sqrt(power[kept])
        weights = (left[:, kept] / singular_values).T
        return Whitened(weights @ phi, singular_values, weights)


class Sensing:
    """A matrix given by its entries."""

    edges: IntArray | None = None

    def __init__(self, phi: FloatArray) -> None:
        self.phi = phi
        self.rows, self.window = phi.shape
        self.row_norm = float(np.sqrt((phi**2).sum() / self.rows))

    @cached_property
    def whitened(self) -> Whitened:
        """The factors for a window whose rows all arrived."""
        return whiten(self.phi)

    def part_seen(self, x: FloatArray, received: BoolArray) -> FloatArray:
        """Return the projection of `x` onto the rows that arrived."""
        basis = self.whitened.basis if received.all() else whiten(self.phi[received]).basis
        return np.asarray(basis @ x @ basis)

    @cached_property
    def is_low_pass(self) -> bool:
        """Whether the rows vary slowly. For random rows this ratio is near 2."""
        return bool((np.diff(self.phi) ** 2).sum() < 0.5 * (self.phi**2).sum())


class BlockSensing(Sensing):
    """Row i sums the samples from `edges[i]` up to `edges[i + 1]`."""

    def __init__(self, window: int, rows: int) -> None:
        self.rows, self.window = rows, window
        self.row_norm = float(np.sqrt(window / rows))
        self.lengths = np.array([stream.block_length(row, window, rows) for row in range(rows)])
        self.edges = np.concatenate([[0], np.cumsum(self.lengths)])

    @cached_property
    def phi(self) -> FloatArray:  # type: ignore[override]
        """The entries, which only the reference methods need."""
        return np.repeat(np.eye(self.rows), self.lengths, axis=1)


@lru_cache(maxsize=16)
def stream_sensing(matrix: int, window: int, rows: int, seed: int) -> Sensing:
    """Return exactly the integer matrix that an encoder with these settings used."""
    if matrix == stream.BLOCK:
        return BlockSensing(window, rows)
    table = matrices.make_table(matrix, window, rows, seed, _fill_gaussian)
    columns = np.zeros((window, rows), np.int32)
    _fill_columns(columns, matrix, np.asarray(table), matrices.seeded(seed))
    return Sensing(columns.T.astype(float))


@kernel
def _fill_gaussian(table: memoryview, work: memoryview, window: int, rows: int, state: int) -> None:
    matrices.fill_gaussian(table, work, window, rows, state)


@kernel
def _fill_columns(
    columns: NDArray[np.int32], matrix: int, table: NDArray[np.int8], state: int
) -> None:
    window, rows = columns.shape
    for column in range(window):
        state = matrices.add_column(matrix, columns[column], 0, rows, table, column, state, 1)
