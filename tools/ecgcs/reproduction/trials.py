"""The experiments' single trials. Each is a task of the runner, and returns plain data."""

from typing import Any

import numpy as np

from ecgcs_decoder import Method, train_paper_prior
from ecgcs_decoder.experiments import (
    METHODS,
    Autoencoder,
    Sensing,
    paper,
    references,
    shipped_prior,
    solve,
    stream_sensing,
)
from ecgcs_encoder.stream import GAUSSIAN, MATRICES

from ..codec.decoding import denoiser
from ..recording import FloatArray
from .data import MITDB_FS

WINDOW = 512
STEPS_BEFORE_FREEZING = 10  # in the convergence experiment, the denoiser's weights then stay fixed
_DENOISED_SAMPLES = 200
_PLOTTED_RECORDS = ("100", "103")
_PRIOR_TRAINING_SAMPLES = 10_800  # as many as the paper trains its prior on
_FETAL_FS = 1000
DENOISERS = ("paper", "pnp", *references.DENOISERS)

Row = dict[str, Any]
Signals = dict[str, FloatArray]


def snr_db(x: FloatArray, estimate: FloatArray) -> float:
    """Return the paper's SNR: 10·log10(‖x‖² / ‖x - x̂‖²)."""
    return float(10 * np.log10((x**2).sum() / ((x - estimate) ** 2).sum()))


def add_noise(values: FloatArray, input_db: float | None, seed: int) -> tuple[FloatArray, float]:
    """Return values with white Gaussian noise at exactly this SNR, and the noise's σ."""
    if input_db is None:
        return values, 0.0
    sigma = float(np.sqrt(np.mean(values**2)) * 10 ** (-input_db / 20))
    noise = np.random.default_rng(seed).standard_normal(values.shape)
    return values + noise * sigma / np.sqrt(np.mean(noise**2)), sigma


def _row(x: FloatArray, estimate: FloatArray, keep_trace: bool, **labels: Any) -> Row:
    row = labels | {"snr_db": snr_db(x, estimate), "mse": float(np.mean((x - estimate) ** 2))}
    return row | ({"trace": estimate.round(4).tolist()} if keep_trace else {})


def denoising(signals: Signals, input_db: float, trial: int) -> list[Row]:
    """Denoise record 115 with every denoiser. The first trial keeps its traces."""
    x = signals["115"][:_DENOISED_SAMPLES]
    noisy, sigma = add_noise(x, input_db, trial)
    estimates = {"noisy": noisy} | {
        name: denoiser(MITDB_FS, name)(noisy, sigma) for name in DENOISERS
    }
    return [
        _row(x, e, trial == 0, record="115", input_db=input_db, trial=trial, method=m)
        for m, e in estimates.items()
    ]


def recovery(
    signals: Signals,
    records: tuple[str, ...],
    matrix: str,
    rows: int,
    input_db: float | None,
    trial: int,
    scored: int | None = None,
) -> list[Row]:
    """Recover the records with every method, from the same Φ and the same y.

    The trial's number seeds Φ and the noise. With `scored`, only that many windows of each record
    are scored, and the method `patient` is run too, which learns from all of the record's windows.
    """
    sensing = stream_sensing(MATRICES.index(matrix), WINDOW, rows, trial)
    if matrix == "gaussian":  # exactly orthonormal, as the paper's
        sensing = Sensing(sensing.whitened.basis)
    labels = {
        "matrix": matrix,
        "m": rows,
        "cr": round(100 * (1 - rows / WINDOW), 1),
        "input_db": input_db,
        "trial": trial,
    }
    results = []
    for method in (m for m in METHODS if scored or m != "patient"):
        solver = Method(method).solver(sensing, MITDB_FS)
        for record in records:
            x = signals[record] if scored is None else signals[record][: scored * WINDOW]
            seen = signals[record] if method == "patient" else x
            y, sigma = add_noise(seen.reshape(-1, WINDOW) @ sensing.phi.T, input_db, trial)
            estimate = solve(solver, y, sigma).ravel()[: len(x)]
            keep_trace = trial == 0 and len(x) == WINDOW and record in _PLOTTED_RECORDS
            results.append(_row(x, estimate, keep_trace, record=record, **labels, method=method))
    return results


def convergence(signals: Signals, record: str) -> list[Row]:
    """Record ‖xₖ₊₁ - xₖ‖ at M = N/2, with the weights frozen after 10 steps."""
    basis = stream_sensing(GAUSSIAN, WINDOW, WINDOW // 2, 0).whitened.basis
    prior = shipped_prior("paper", MITDB_FS)
    y = basis @ signals[record]
    _, moves = paper.recover(prior, basis, y, 0, freeze_after=STEPS_BEFORE_FREEZING)
    return [
        {"record": record, "step": step, "move_mv": move}
        for step, move in enumerate(moves.tolist())
    ]


def against_autoencoder(signals: Signals, cr: float, windows: int, steps: int) -> list[Row]:
    """Train on one fetal recording, and test on the first windows of the other."""
    scale = 0.3 / signals["train"].std()  # the gain is unknown; this gives a usual ECG's size in mV
    train, test = signals["train"] * scale, signals["test"] * scale
    x = test[: min(windows, len(test) // WINDOW) * WINDOW].reshape(-1, WINDOW)
    rows = round(WINDOW * (1 - cr / 100))
    sensing = Sensing(stream_sensing(GAUSSIAN, WINDOW, rows, 0).whitened.basis)
    prior = train_paper_prior([train[:_PRIOR_TRAINING_SAMPLES]], _FETAL_FS)
    methods = {"paper": Method("paper", prior), "pnp": Method()}
    estimates = {
        name: solve(m.solver(sensing, _FETAL_FS), x @ sensing.phi.T, 0)
        for name, m in methods.items()
    }
    estimates["sdae"] = Autoencoder(train, WINDOW, rows, steps).round_trip(x)
    return [
        _row(x, e, False, record="ecgca154", cr=cr, method=method)
        for method, e in estimates.items()
    ]
