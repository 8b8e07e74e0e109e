"""The kernels against plain NumPy statements of their equations, and the paper's theorems."""

import numba
import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import multivariate_normal

from ecgcs_decoder.kernels.arrays import aligned
from ecgcs_decoder.priors.mixture import shipped_prior
from ecgcs_decoder.recovery import denoiser, projection
from ecgcs_decoder.recovery.pnp import fixed, paper
from ecgcs_decoder.recovery.sensing import Measurements, stream_sensing
from ecgcs_encoder.stream import ADAPTIVE, GAUSSIAN, MATRICES, SPARSE

N, SIGMA = 128, 0.05
PAPER = shipped_prior("paper", 360)


@pytest.fixture(scope="module")
def x(ecg):
    return ecg.mv[60 : 60 + N, 0]


def paper_weights(z):
    patches = np.array([np.roll(z, -i)[:30] for i in range(N)])
    densities = [
        multivariate_normal(mean, covariance + SIGMA**2 * np.eye(30)).logpdf(patches)
        for mean, covariance in zip(PAPER.means, PAPER.covariances, strict=True)
    ]
    return softmax(np.log(PAPER.weights) + np.transpose(densities), axis=1)


def paper_matrix(weights):
    wiener = [c @ np.linalg.inv(c + SIGMA**2 * np.eye(30)) for c in PAPER.covariances]
    takes = [np.roll(np.eye(N), -i, axis=0)[:30] for i in range(N)]
    return (
        sum(p.T @ np.tensordot(b, wiener, 1) @ p for p, b in zip(takes, weights, strict=True)) / 30
    )


def kernel_matrix(z):
    filters = paper.prepare_filters(PAPER, SIGMA)
    band = paper.diagonals(filters, paper.patch_weights(filters, aligned(z)))
    return np.array([paper.apply_band(band, 30, aligned(column)) for column in np.eye(N)], float).T


def run_paper(x, start, adaptive, steps):
    basis, moves = stream_sensing(GAUSSIAN, N, 64, 0).whitened.basis, np.zeros(steps)
    filters = paper.prepare_filters(PAPER, SIGMA)
    return (
        paper.iterate(
            filters, aligned(basis, 32), aligned(basis @ x), aligned(start), adaptive, moves
        ),
        moves,
        basis,
    )


def test_paper_denoiser_follows_its_equations(x):
    weights = paper.patch_weights(paper.prepare_filters(PAPER, SIGMA), aligned(x))
    assert np.allclose(weights, paper_weights(x), atol=2e-4)
    assert np.allclose(kernel_matrix(x), paper_matrix(paper_weights(x)), atol=1e-5)


def test_paper_iteration_follows_its_equations(x):
    result, _, phi = run_paper(x, np.zeros(N), 3, 12)
    expected = np.zeros(N)
    for step in range(12):
        z = expected - 1.9 * phi.T @ (phi @ expected - phi @ x)
        if step <= 3:
            w = paper_matrix(paper_weights(z if step < 3 else expected))
        expected = w @ z
    assert np.allclose(result, expected, atol=1e-3)


def test_w_is_symmetric_with_eigenvalues_from_0_to_below_1(x):
    w = kernel_matrix(x)
    eigenvalues = np.linalg.eigvalsh(w)
    assert np.allclose(w, w.T, atol=1e-6)
    assert eigenvalues[0] >= 0 and eigenvalues[-1] < 1 - 1e-5


def test_frozen_steps_shrink_at_a_linear_rate(x):
    _, moves, _ = run_paper(x, np.zeros(N), 10, 150)
    frozen = moves[10:][moves[10:] > 1e-4]  # above float32's rounding
    assert len(frozen) > 10
    assert (frozen[1:] / frozen[:-1]).max() < 0.99


def test_frozen_iteration_has_one_fixed_point_from_any_start(x):
    limit, _, phi = run_paper(x, x, 0, 1500)
    w, step = kernel_matrix(x), np.eye(N) - 1.9 * phi.T @ phi
    assert np.allclose(
        limit, np.linalg.solve(np.eye(N) - w @ step, 1.9 * w @ phi.T @ phi @ x), atol=1e-3
    )
    other = np.random.default_rng(0).normal(0, 10, N)
    for _ in range(3000):
        other = w @ (other - 1.9 * phi.T @ (phi @ other - phi @ x))
    assert np.allclose(other, limit, atol=1e-3)


@pytest.mark.parametrize("fs", [128, 360, 1000])
def test_default_denoiser_follows_its_equations(ecg, fs):
    prior = shipped_prior("pnp", fs)
    size, rank = prior.means.shape[1], denoiser.prepare_mixture(prior).leading.shape[1]
    x = ecg.mv[:400, 0] + np.random.default_rng(0).normal(0, 0.04, 400)
    z, sigma = np.pad((x - x.mean()) / x.std(), size, "symmetric"), 0.125
    centre, taper = np.eye(size) - 1 / size, np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2 / 2
    variances, axes = np.linalg.eigh(centre @ prior.covariances @ centre - 1 / size)
    variances, axes = np.maximum(variances[:, 1:], 0) + sigma**2, axes[:, :, 1:]
    averaged = variances.copy()
    averaged[:, :-rank] = variances[:, :-rank].mean(axis=1, keepdims=True)
    expected = z.copy()
    for at in range(1, len(z) - size, size // 4):
        along = z[at : at + size] @ axes
        weights = softmax(
            np.log(prior.weights) - (along**2 / averaged + np.log(averaged)).sum(axis=1) / 2
        )
        expected[at : at + size] -= taper * np.einsum(
            "k,kpr,kr->p", weights, axes, sigma**2 / variances * along
        )
    result = denoiser.denoise(prior, x, sigma * x.std())
    assert np.allclose(result, expected[size:-size] * x.std() + x.mean(), atol=2e-4)


def test_default_frozen_denoiser_is_symmetric_with_eigenvalues_below_1(x):
    @numba.njit
    def frozen(mixture, z, units, out):
        work, grid = denoiser.make_scratch(mixture, len(z)), denoiser.grid_for(len(z), 32, 4, 3)
        denoiser.score_patches(mixture, z, grid, 30, work)
        denoiser.weigh_patches(work.scores, grid, 3.0, 0.5)
        for i in range(len(units)):
            denoiser.filter_patches(mixture, units[i], grid, 30, 1, 32, work, out[i])

    units = np.eye(N + 64, dtype=np.float32)
    out = np.zeros_like(units)
    frozen(
        denoiser.prepare_mixture(shipped_prior("pnp", 360)),
        aligned(np.pad(x / x.std(), 32, "edge")),
        units,
        out,
    )
    w = out[32:-32, 32:-32].astype(float)  # the margins are held fixed
    eigenvalues = np.linalg.eigvalsh(w)
    assert np.allclose(w, w.T, atol=1e-6)
    assert eigenvalues[0] > -1e-6 and eigenvalues[-1] < 1 - 1e-5


def test_default_finish_converges_linearly(x):
    sensing = stream_sensing(SPARSE, N, 64, 0)
    solver = fixed.PnpSolver(sensing, 360, shipped_prior("pnp", 360))
    batch = Measurements(
        (sensing.phi @ x)[None], np.ones((1, 64), bool), np.zeros(1), np.zeros(1), np.ones(1, bool)
    )
    start = aligned(np.pad(solver.estimate(batch)[0], 32, "edge"))

    def after(steps):
        schedule = solver.schedules.with_neighbours._replace(frozen_steps=steps)
        return fixed.iterate(
            solver.mixture, solver.operator, schedule, batch, 0, start, (False, False)
        )

    limit = after(3000)
    errors = [np.linalg.norm(after(steps) - limit) for steps in (2, 40, 80, 600)]
    assert errors[1] < 0.7 * errors[0] and errors[2] < 0.7 * errors[1] and errors[3] < 1e-3


@pytest.mark.parametrize("matrix", ["block", "sparse", "dct"])
def test_a_large_offset_changes_nothing_beside_a_gap(ecg, matrix):
    sensing = stream_sensing(MATRICES.index(matrix), 512, 51, 0)
    solver = fixed.PnpSolver(sensing, 360, shipped_prior("pnp", 360))
    y = 0.2 * ecg.mv[: 3 * 512, 0].reshape(3, 512) @ sensing.phi.T

    def middle(level):
        usable = np.array([False, True, False])
        batch = Measurements(y, np.ones(y.shape, bool), np.full(3, level), np.zeros(3), usable)
        return solver.refine(batch, solver.estimate(batch))[0] - level

    assert np.allclose(middle(300.0), middle(0.0), rtol=0, atol=1e-6)


def test_only_low_cosines_count_as_low_pass():
    found = [stream_sensing(matrix, 512, 51, 0).is_low_pass for matrix in range(1, ADAPTIVE)]
    assert found == [name == "dct" for name in MATRICES[1:ADAPTIVE]]
    assert not stream_sensing(MATRICES.index("dct"), 512, 512, 0).is_low_pass


@pytest.mark.parametrize("absent", [[], [1], [3], [1, 3]])
def test_a_joint_pass_fits_its_own_rows_and_ignores_unusable_neighbours(ecg, absent):
    sensing = stream_sensing(MATRICES.index("dct"), 512, 51, 0)
    solver = fixed.PnpSolver(sensing, 360, shipped_prior("pnp", 360))
    assert solver.schedules.with_neighbours.joint
    windows = ecg.mv[: 5 * 512, 0].reshape(5, 512)
    usable = ~np.isin(range(5), absent)

    def middle(level, junk):
        y = (windows - level[:, None]) @ sensing.phi.T
        y[[0, 4, *absent]] += junk
        batch = Measurements(y, np.ones(y.shape, bool), level, np.zeros(5), usable)
        return solver.refine(batch, solver.estimate(batch))[1]

    x = middle(windows.mean(axis=1), 0)
    assert np.abs(sensing.whitened.basis @ (x - windows[2])).max() < 1e-3
    assert np.array_equal(x, middle(windows.mean(axis=1), 1e4))
    # Each window's rows may be relative to any level.
    moved = middle(windows.mean(axis=1) + [0, 0.5, 0, -0.5, 0], 0)
    assert np.sqrt(np.mean((x - moved) ** 2)) < 0.005


@numba.njit
def data_step(operator, target, z):
    projection.data_step(operator, target, 0.0, 1.0, z, 0)


@pytest.mark.parametrize("matrix", range(ADAPTIVE), ids=MATRICES[:ADAPTIVE])
@pytest.mark.parametrize("lost", [0, 9])
def test_data_step_is_the_self_adjoint_projection_onto_the_rows_that_arrived(matrix, lost):
    sensing, rng = stream_sensing(matrix, 100, 40, 1), np.random.default_rng(0)
    operator, received = projection.prepare_operator(sensing, 360), rng.permutation(40) >= lost

    def project(z, y):
        z = aligned(z, 32)
        data_step(operator, projection.make_target(operator, y * received, received, 1.0), z)
        return z[:100]

    u, v, truth = rng.normal(size=(3, 100))
    phi, y = sensing.phi[received], sensing.phi @ truth
    assert np.allclose(project(u, y), u + np.linalg.pinv(phi) @ (y[received] - phi @ u), atol=1e-4)
    assert project(u, 0 * y) @ v == pytest.approx(u @ project(v, 0 * y), abs=1e-3)
