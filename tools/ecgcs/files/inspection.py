"""What `ecgcs info` says about a file."""

from pathlib import Path
from typing import Any

import numpy as np

from ..options import InputOptions
from . import is_stream, naming, open_recording


def _describe_stream(path: Path) -> dict[str, Any]:
    from ecgcs_decoder import Capture, accounts_of, skipped_samples

    from ..codec.runs import describe_runs

    capture = Capture(path)
    runs = describe_runs(accounts_of(capture.runs, capture))
    samples = sum(
        max(0, run.length - skipped_samples(run)) * len(run.description.leads)
        for run in capture.runs
    )
    bounds_uv = [run["max_error_uv"] for run in runs]
    return {
        "kind": "stream",
        "version": max(run["format"] for run in runs),
        **runs[0],
        "max_error_uv": None if None in bounds_uv else max(bounds_uv),
        "conflicts": sum(run["conflicts"] for run in runs),
        "bytes": capture.size,
        "packets": capture.packets,
        "bits_per_sample": 8 * capture.size / samples if samples else None,
        "damaged_bytes": capture.damaged_bytes,
        "unplaced_packets": capture.unplaced_packets,
        "log_lost_bytes": capture.log_lost_bytes,
        "runs": runs,
        "later_runs": runs[1:],
    }


def describe(path: Path, options: InputOptions) -> dict[str, Any]:
    """Return the facts of a stream, or of the ECG that would be read from a recording."""
    if is_stream(path):
        with naming(path):
            return _describe_stream(path)
    source, plan = open_recording(path, options)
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
        "plan": plan(),
    }
