"""What `ecgcs info` says about a file."""

from pathlib import Path
from typing import Any

import numpy as np

from ecgcs_decoder import Capture, Run
from ecgcs_encoder import stream

from ..options import InputOptions
from . import is_stream, naming, open_source


def describe_run(run: Run) -> dict[str, Any]:
    """Return the settings and the length of one start of a sensor."""
    d = run.description
    return {
        "fs": d.fs,
        "samples": run.length,
        "duration_s": run.length / d.fs,
        "channels": [lead.name for lead in d.leads],
        "start": d.start and d.start.isoformat(),
        "matrix": stream.MATRICES[d.matrix],
        "window": d.window,
        "rows": d.rows,
        "cr": 100 * (d.window - d.rows) / d.window,
        "step_counts": list(d.steps),
        "gains": [lead.gain for lead in d.leads],
        "adc_bits": d.adc_bits,
        "shift": d.shift,
        "seed": d.seed,
        "spread": d.spread,
        "payload": d.payload,
        "ended": run.has_ended,
    }


def _describe_stream(path: Path) -> dict[str, Any]:
    capture = Capture(path.read_bytes())
    samples = sum(run.length * len(run.description.leads) for run in capture.runs)
    facts = {
        "kind": "stream",
        "version": stream.VERSION,
        **describe_run(capture.runs[0]),
        "bytes": capture.size,
        "packets": capture.packets,
        "bits_per_sample": 8 * capture.size / samples if samples else None,
        "damaged_bytes": capture.damaged_bytes,
    }
    return facts | {"later_runs": [describe_run(run) for run in capture.runs[1:]]}


def describe(path: Path, options: InputOptions) -> dict[str, Any]:
    """Return the facts of a stream, or of the ECG that would be read from a recording."""
    if is_stream(path):
        with naming(path):
            return _describe_stream(path)
    source = open_source(path, options)
    low = high = np.full(len(source.leads), np.nan)
    missing = np.zeros(len(source.leads), int)
    for block in source.blocks():
        low, high = np.fmin(low, np.fmin.reduce(block)), np.fmax(high, np.fmax.reduce(block))
        missing += np.isnan(block).sum(axis=0)
    return {
        "kind": "recording",
        "fs": source.fs,
        "samples": source.length,
        "duration_s": source.length / source.fs,
        "channels": [lead.name for lead in source.leads],
        "start": source.start and source.start.isoformat(),
        "gains": [lead.gain for lead in source.leads],
        "min_mv": low.tolist(),
        "max_mv": high.tolist(),
        "missing": missing.tolist(),
    }
