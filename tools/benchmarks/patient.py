"""Compares the methods `patient` and `pnp`: their errors, and how well each estimates its own.

It uses the quick protocol of docs/quality.md: two minutes of each evaluation record.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

import ecgcs
from ecgcs.quality.beats import VENTRICULAR, read_annotations
from ecgcs.quality.comparison import prd
from ecgcs.reproduction.data import EVALUATION

FS = 360
START_S = 300
WINDOW = 512
WINDOWS = 84  # the whole ones in two minutes
AROUND_BEAT = np.arange(-36, 54)  # samples, from 0.1 s before a beat to 0.15 s after it
GOOD_ESTIMATE = 1.6  # an estimate of the error is good within this factor of the true error
METHODS = ("pnp", "patient")
SPARSE = ecgcs.Settings(matrix="sparse", cr=73, step=42)
# The settings, the method, and how often each packet is sent.
BROADCAST = {
    "the default, twice": (ecgcs.Settings(), "pnp", 2),
    "spread blocks": (ecgcs.Settings(), "pnp", 1),
    "sparse, pnp": (SPARSE, "pnp", 1),
    "sparse, patient": (SPARSE, "patient", 1),
}
LOSSES = ((0, 1), (0.1, 1), (0.1, 4), (0.3, 1), (0.3, 4))  # the loss, and the mean burst


def excerpt(record: Path) -> ecgcs.Recording:
    """Return a record's part of the quick protocol."""
    warnings.simplefilter("ignore")
    return ecgcs.read(record, ecgcs.InputOptions(channel=(0,), start=START_S, duration=120))


def exact_rows(cr: float, record: Path) -> list[list[float]]:
    """Return a row for each method, from unquantised measurements.

    It holds the PRD, the PRD around ventricular beats, and the percentage of windows whose error
    is well estimated.
    """
    x = excerpt(record)
    stream = ecgcs.encode(x, ecgcs.Settings(matrix="sparse", cr=cr, step=0))
    labels = read_annotations(record.with_suffix(".atr"), FS, START_S * FS, len(x.mv))
    beats = (
        labels.samples[np.isin(labels.symbols, list(VENTRICULAR))] if labels else np.zeros(0, int)
    )
    near = np.clip(beats[:, None] + AROUND_BEAT, 0, len(x.mv) - 1).ravel()
    rows = []
    for method in METHODS:
        mv = ecgcs.decode(stream, method, jobs=1).mv
        errors = (mv - x.mv)[: WINDOWS * WINDOW].reshape(WINDOWS, WINDOW)
        true = 1000 * np.sqrt((errors**2).mean(axis=1))
        ratio = ecgcs.uncertainty(stream, method).rms_error_uv[:WINDOWS, 0] / true
        close = 100 * np.mean((ratio < GOOD_ESTIMATE) & (ratio > 1 / GOOD_ESTIMATE))
        rows.append([prd(x.mv, mv) or 0, prd(x.mv[near], mv[near]) or np.nan, close])
    return rows


def broadcast(name: str, loss: float, burst: float, record: Path) -> list[float]:
    """Return the bits a sample, the PRD of what arrived, the gaps, and the largest error."""
    settings, method, repeat = BROADCAST[name]
    link = ecgcs.Link(kind="ble-broadcast", loss=loss, burst=burst, repeat=repeat)
    settings = replace(settings, seed=int(record.name))  # so that each record has its own losses
    result = ecgcs.simulate(excerpt(record), settings, link, method=method)
    return [result.bits_per_sample, result.prd or 0, result.gap_percent, result.worst_error_uv or 0]


def main() -> None:
    """Print both tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder that holds mitdb/")
    records = [parser.parse_args().data / "mitdb" / name for name in EVALUATION]
    with ProcessPoolExecutor() as pool:
        for cr in (50, 75, 80, 90, 95):
            table = np.array(list(pool.map(partial(exact_rows, cr), records)))
            worst = np.nanmax(table[:, 1, :2] / table[:, 0, :2], axis=0)
            print(
                f"CR {cr}: PRD {table[..., 0].mean(axis=0).round(2)}; worst ratio {worst[0]:.3f}, "
                f"of ventricular beats {worst[1]:.3f}; "
                f"good estimates {table[..., 2].mean(axis=0).round()} %"
            )
        for name, (loss, burst) in product(BROADCAST, LOSSES):
            rows = np.array(list(pool.map(partial(broadcast, name, loss, burst), records)))
            bits, error, gaps, _ = rows.mean(axis=0)
            print(
                f"{name}, loss {loss} in bursts of {burst}: {bits:.2f} bits, PRD {error:.2f}, "
                f"{gaps:.1f} % gaps, largest error {rows[:, 3].max():,.0f} µV"
            )


if __name__ == "__main__":
    main()
