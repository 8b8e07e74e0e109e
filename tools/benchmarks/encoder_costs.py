"""Measures the C encoder over many settings, and rewrites the table that the energy model uses."""

import json
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from scipy.optimize import nnls

from ecgcs.boards.measure import Trial
from ecgcs.options import Adc, Settings
from ecgcs_sim.firmware import costs


def cases() -> list[tuple[Adc, Settings]]:
    """Return the settings to measure."""
    one, two = Adc(), Adc(lead=("I", "II"))
    found = []
    for adc, payload in product((one, two), (20, 60, 116, 244)):
        found += [
            (adc, Settings(preset=p, payload=payload))
            for p in ("high", "balanced", "low", "lossless")
        ]
        found += [
            (adc, Settings(cr=cr, step=step, payload=payload))
            for cr, step in ((30, 20), (60, 0), (90, 60))
        ]
    found += [
        (Adc(fs=fs), Settings(preset=p))
        for fs in (128, 250, 500, 1000)
        for p in ("high", "balanced")
    ]
    for preset, (adc, payload) in product(
        ("high", "balanced", "low", "lossless"), ((one, 27), (one, 244), (two, 20))
    ):
        found.append((adc, Settings(preset=preset, spread=4, payload=payload)))
    for cr, step, payload in product((50, 66.6, 75, 87.5), (0, 30, 150), (116, 244)):
        found.append((one, Settings(cr=cr, step=step, payload=payload)))
    for matrix, cr, (step, payload) in product(
        ("sparse", "bernoulli", "gaussian", "dct"),
        (50, 60, 75, 90),
        ((0, 244), (20, 20), (70, 244)),
    ):
        found.append(
            (
                two if cr == 75 and step else one,
                Settings(matrix=matrix, cr=cr, step=step, payload=payload),
            )
        )
    return found


def measure(case: tuple[Adc, Settings]) -> tuple[str, list[float], float]:
    """Return the code path, the work for a sample, and the instructions that it took."""
    trial = Trial.of(*case, seconds=60)
    facts = trial.measure()
    work = costs.work(
        trial.config, facts["bits_per_sample"] / 8, facts["packets"] / facts["samples"]
    )
    return costs.code_path(trial.config), work, facts["instructions_per_sample"]


def main() -> None:
    """Fit each path's costs by least relative squares."""
    measured: dict[str, list[tuple[list[float], float]]] = defaultdict(list)
    with ProcessPoolExecutor() as pool:
        for path, work, count in pool.map(measure, cases()):
            measured[path].append((work, count))
    paths = {}
    for path, points in measured.items():
        relative = np.array([np.divide(work, instructions) for work, instructions in points])
        fitted, _ = nnls(relative, np.ones(len(points)))
        worst = round(100 * float(np.abs(relative @ fitted - 1).max()), 1)
        instructions = dict(zip(costs.TERMS, fitted.round(3).tolist(), strict=True))
        paths[path] = {
            "instructions": instructions,
            "settings": len(points),
            "worst_error_percent": worst,
        }
        print(f"{path}: {len(points)} settings, worst error {worst} %")
    costs.TABLE.write_text(
        json.dumps({"sources": costs.sources_digest(), "paths": paths}, indent=1) + "\n"
    )


if __name__ == "__main__":
    main()
