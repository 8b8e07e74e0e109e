"""Tunes the reference methods on the training records, and rewrites their tuned.json.

Each setting is searched in turn, twice over, for the best mean SNR: on one window of every
training record, at CR 50, 75 and 90, with Gaussian rows. The weight of the noise is then
searched on measurements with 10, 20 and 30 dB of SNR.
"""

import argparse
import json
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import ecgcs
from ecgcs.reproduction.data import TRAINING
from ecgcs.reproduction.trials import add_noise, snr_db
from ecgcs_decoder.kernels.arrays import FloatArray
from ecgcs_decoder.kernels.threads import one_blas_thread
from ecgcs_decoder.recovery import references
from ecgcs_decoder.recovery.references import lifting, sparsity
from ecgcs_decoder.recovery.sensing import stream_sensing
from ecgcs_encoder.stream import GAUSSIAN

FLOORS = [0.03, 0.001, 0.01, 0.1, 0.3]
SLOPES = [1.0, 0.0, 0.5, 0.75, 1.5, 2.0]
BSBL: dict[str, list[Any]] = {
    "block": [32, 16, 24, 48, 64],
    "correlation_limit": [0.999, 0.9, 0.99],
    "steps": [20, 10, 30],
}
SOLVERS: dict[str, dict[str, list[Any]]] = {
    "bsbl-bo": BSBL,
    "bsbl-em": BSBL | {"steps": [40, 20]},
    "tv": {"floor": FLOORS},
    "wavelet": {
        "wavelet": ["sym4", "db4", "sym6", "coif2", "bior4.4", "rbio4.4"],
        "slope": SLOPES,
        "floor": FLOORS,
    },
    "ecglet": {"p": [0.7, 0.3, 0.5, 0.9], "slope": SLOPES, "floor": FLOORS},
}
STRENGTHS = [1.0, 0.3, 0.5, 0.7, 0.85, 1.3, 1.6, 2.0]
DENOISERS: dict[str, dict[str, list[Any]]] = {
    "tv": {"strength": STRENGTHS},
    "nlm": {"strength": STRENGTHS, "patch": [11, 3, 5, 7, 21], "reach": [10, 3, 5, 30, 200]},
    "wavelet": {"strength": STRENGTHS, "wavelet": ["sym4", "db2", "db4", "sym6", "coif2"]},
}


def search(
    score: Callable[[dict[str, Any]], float], start: dict[str, Any], grid: dict[str, list[Any]]
) -> dict[str, Any]:
    """Improve one setting at a time."""
    best, scores = start | {name: values[0] for name, values in grid.items()}, {}
    for name in [*grid, *grid]:
        trials = [best | {name: value} for value in grid[name]]
        for trial in trials:
            if repr(trial) not in scores:
                scores[repr(trial)] = score(trial)
        best = max(trials, key=lambda trial: scores[repr(trial)])
    return best


def tune_solver(windows: list[FloatArray], filters: list[list[float]], name: str) -> dict[str, Any]:
    """Return the best settings of one recovery method."""

    def score(cases: list[tuple[int, float | None]], settings: dict[str, Any]) -> float:
        snrs = []
        for i, x in enumerate(windows):
            for rows, input_db in cases:
                basis = stream_sensing(GAUSSIAN, 512, rows, 1000 + i % 4).whitened.basis
                y, noise = add_noise(basis @ x, input_db, i)
                snrs.append(snr_db(x, references.recover(name, basis, y, noise, settings)))
        return float(np.mean(snrs))

    start = {"noise_weight": 1.0} | ({"filters": filters} if name == "ecglet" else {})
    with one_blas_thread():
        clean = search(partial(score, [(256, None), (128, None), (51, None)]), start, SOLVERS[name])
        weights = {"noise_weight": [1.0, 0.3, 3.0, 10.0, 30.0, 100.0]}
        return search(partial(score, [(256, 10), (256, 20), (256, 30)]), clean, weights)


def tune_denoiser(windows: list[FloatArray], name: str) -> dict[str, Any]:
    """Return the best settings of one denoiser, on 200 samples at 15 to 40 dB."""
    pieces = [x[at : at + 200] for x in windows for at in (0, 300)]
    cases = [(x, *add_noise(x, db, i)) for i, x in enumerate(pieces) for db in range(15, 41, 5)]

    def score(settings: dict[str, Any]) -> float:
        denoise = partial(references.DENOISERS[name], **settings)
        return float(np.mean([snr_db(x, denoise(noisy, sigma)) for x, noisy, sigma in cases]))

    return search(score, {}, DENOISERS[name])


def main() -> None:
    """Tune everything, and write the result."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder that holds mitdb/")
    options = ecgcs.InputOptions(channel=(0,), start=300, duration=60)
    signals = [
        ecgcs.read(parser.parse_args().data / "mitdb" / r, options).mv[:, 0] for r in TRAINING
    ]
    filters = lifting.learn(np.concatenate(signals), sparsity.LEVELS).reshape(
        2 * sparsity.LEVELS, -1
    )
    windows = [signal[:512] for signal in signals]
    with ProcessPoolExecutor() as pool:
        solvers = pool.map(partial(tune_solver, windows, filters.round(6).tolist()), SOLVERS)
        denoisers = pool.map(partial(tune_denoiser, windows), DENOISERS)
        tuned = {
            "solvers": dict(zip(SOLVERS, solvers, strict=True)),
            "denoisers": dict(zip(DENOISERS, denoisers, strict=True)),
        }
    references.TUNED.write_text(json.dumps(tuned, indent=1) + "\n")
    print(f"wrote {references.TUNED.name}")


if __name__ == "__main__":
    main()
