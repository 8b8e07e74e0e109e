"""Measures the C encoder over many settings, and rewrites the table that the energy model uses."""

import json
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ecgcs.boards.measure import Trial
from ecgcs.options import Adc, Settings
from ecgcs_encoder.stream import MATRICES
from ecgcs_sim.firmware import costs
from ecgcs_sim.firmware.emulator import CORES


def cases() -> list[tuple[Adc, Settings]]:
    """Return the settings to measure."""
    one, two = Adc(), Adc(lead=("I", "II"))
    found = []
    for adc, payload in product((one, two), (20, 60, 244)):
        found += [
            (adc, Settings(preset=p, matrix=m, payload=payload))
            for p, m in (
                *product(("high", "balanced", "low"), ("block", "adaptive")),
                ("lossless", "block"),
            )
        ]
        found += [
            (adc, Settings(cr=cr, step=step, payload=payload))
            for cr, step in ((30, 20), (60, 0), (90, 60))
        ]
    found += [
        (Adc(fs=fs), Settings(preset=p, matrix=m))
        for fs in (128, 250, 500, 1000)
        for p in ("high", "balanced")
        for m in ("block", "adaptive")
    ]
    found += [(one, Settings(max_error=uv)) for uv in (40, 500)]
    for uv, (adc, payload) in product((0, 5, 10, 30), ((one, 244), (one, 27), (two, 244))):
        found.append((adc, Settings(max_error=uv, payload=payload, mains=50 if uv == 5 else None)))
    found += [(Adc(lead=tuple("abcd")), Settings(max_error=uv)) for uv in (10, 30)]
    found += [(Adc(lead=tuple("abcd")), Settings(preset=p)) for p in ("high", "balanced")]
    found += [(one, Settings(matrix=m, mains=50)) for m in MATRICES]
    found += [(two, Settings(matrix=m, mains=60)) for m in ("block", "adaptive")]
    found.append((one, Settings(spread=4, mains=50)))
    for preset, (adc, payload) in product(
        ("high", "balanced", "low", "lossless"), ((one, 27), (one, 244), (two, 20))
    ):
        found.append((adc, Settings(preset=preset, spread=4, payload=payload)))
    for cr, step, payload in product((50, 66.6, 75, 87.5), (0, 30, 150), (244,)):
        found.append((one, Settings(cr=cr, step=step, payload=payload)))
    for matrix, cr, (step, payload) in product(
        ("sparse", "bernoulli", "gaussian", "dct"),
        (50, 75, 90),
        ((0, 244), (20, 20), (70, 244)),
    ):
        found.append(
            (
                two if cr == 75 and step else one,
                Settings(matrix=matrix, cr=cr, step=step, payload=payload),
            )
        )
    return found


class Point(NamedTuple):
    """One setting's code path, what its costs depend on, and what they were."""

    path: str
    work: list[float]
    instructions: float
    size_terms: list[float]
    flash: int
    ram: int


def measure(case: tuple[Adc, Settings], core: str = "cortex-m4") -> Point:
    """Run one setting."""
    trial = Trial.of(*case, seconds=30 if case[1].matrix in ("adaptive", "block", "sparse") else 9)
    facts, config = trial.measure(core), trial.config
    work = costs.work(config, facts["bits_per_sample"] / 8, facts["packets"] / facts["samples"])
    flash, ram = np.subtract((facts["flash_bytes"], facts["ram_bytes"]), costs.tabled_bytes(config))
    return Point(
        costs.code_path(config),
        work,
        facts["instructions_per_sample"],
        costs.size_terms(config),
        flash,
        ram,
    )


def fit(terms: list[list[float]], values: list[float]) -> tuple[list[float], float]:
    """Return the weights of least relative squares, and their worst error in percent."""
    relative = np.divide(terms, np.array(values)[:, None])
    fitted, _ = nnls(relative, np.ones(len(values)))
    return fitted.round(3).tolist(), round(100 * float(np.abs(relative @ fitted - 1).max()), 1)


def main() -> None:
    """Fit each path's costs, and relate the other cores to the Cortex-M4 on one setting of each."""
    everything, paths = cases(), {}
    with ProcessPoolExecutor() as pool:
        points = list(pool.map(measure, everything))
        for path in dict.fromkeys(point.path for point in points):
            own = [point for point in points if point.path == path]
            usual = sorted(own, key=lambda point: point.instructions)[len(own) // 4]
            others = pool.map(measure, [everything[points.index(usual)]] * len(CORES), CORES)
            weights, worst = fit([p.work for p in own], [p.instructions for p in own])
            paths[path] = {
                "instructions": dict(zip(costs.TERMS, weights, strict=True)),
                "flash": fit([p.size_terms for p in own], [p.flash for p in own])[0],
                "ram": fit([p.size_terms for p in own], [p.ram for p in own])[0],
                "cores": {
                    core: round(p.instructions / usual.instructions, 3)
                    for core, p in zip(CORES, others, strict=True)
                },
                "settings": len(own),
                "worst_error_percent": worst,
            }
            print(f"{path}: {len(own)} settings, worst error {worst} %, {paths[path]['cores']}")
    costs.TABLE.write_text(
        json.dumps({"sources": costs.sources_digest(), "paths": paths}, indent=1) + "\n"
    )


if __name__ == "__main__":
    main()
