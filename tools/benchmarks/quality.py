"""Quality and bit rate on the evaluation records' first channel, from the real bytes."""

import argparse
import warnings
from pathlib import Path

import numpy as np

import ecgcs
from ecgcs import Settings
from ecgcs.quality.beats import read_annotations
from ecgcs.reproduction.data import EVALUATION

CASES = [
    *(Settings(preset=preset) for preset in ("high", "balanced", "low", "lossless")),
    Settings(matrix="block"),
    *(Settings(matrix="sparse", cr=cr, step=0) for cr in (50, 75, 90)),
    Settings(matrix="dct", cr=90, step=0),
]
COLUMNS = (
    "prd",
    "prdn",
    "prd_ventricular",
    "sensitivity",
    "precision",
    "rr_error_ms",
)


def mean(values: list[float | None]) -> str:
    """Return the mean over the records that have a value."""
    return f"{np.mean([value for value in values if value is not None]):.2f}"


def main() -> None:
    """Print a Markdown table of means over the records."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder that holds mitdb/")
    parser.add_argument(
        "--quick", action="store_true", help="120 s from 300 s on, not whole records"
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    start, duration = (300, 120) if arguments.quick else (0, None)
    paths = [arguments.data / "mitdb" / record for record in EVALUATION]
    options = ecgcs.InputOptions(channel=(0,), start=start, duration=duration)
    recordings = [ecgcs.read(path, options) for path in paths]
    labels = [
        read_annotations(p.with_suffix(".atr"), 360, start * 360, len(r.mv))
        for p, r in zip(paths, recordings, strict=True)
    ]
    print("| setting | bits a sample | worst prd | largest error |", " | ".join(COLUMNS), "|")
    for settings in CASES:
        streams = [ecgcs.encode(recording, settings) for recording in recordings]
        results = list(map(ecgcs.compare, recordings, map(ecgcs.decode, streams), labels))
        bits = np.mean([8 * len(s) / len(r.mv) for s, r in zip(streams, recordings, strict=True)])
        cells = [mean([getattr(result, name) for result in results]) for name in COLUMNS]
        print(
            f"| `{settings.flags()}` | {bits:.3f} | {max(r.prd or 0 for r in results):.2f} |",
            f"{max(r.max_error_uv or 0 for r in results):.0f} |",
            " | ".join(cells),
            "|",
        )
    print(
        "on the originals: sensitivity",
        mean([r.original_sensitivity for r in results]),
        "precision",
        mean([r.original_precision for r in results]),
    )


if __name__ == "__main__":
    main()
