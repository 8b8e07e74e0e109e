"""The bits and the RMS error under fine error bounds, beside a simple rival.

The rival rounds each sample to the bound, and codes the result losslessly.
"""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import ecgcs
from ecgcs import Lead, Recording, Settings
from ecgcs.reproduction.data import EVALUATION

BOUNDS_UV = (0, 2, 5, 10, 15, 20, 25, 30, 35, 39, 40)


def finer(recording: Recording, gain: float) -> Recording:
    """Return it as a finer ADC would have taken it, with noise that fills the coarser counts."""
    count_mv = 1 / recording.leads[0].gain
    mv = recording.mv + count_mv * np.random.default_rng(0).uniform(-0.5, 0.5, recording.mv.shape)
    return Recording(np.rint(gain * mv) / gain, recording.fs, [Lead("", gain)])


def ours(recording: Recording, bound_uv: float) -> tuple[float, float]:
    """Return the bits a sample, and the RMS error in µV."""
    stream = ecgcs.encode(recording, Settings(max_error=bound_uv))
    error = 1000 * (ecgcs.decode(stream).mv - recording.mv)
    assert np.abs(error).max() <= bound_uv + 1e-6
    return 8 * len(stream) / error.size, np.sqrt(np.mean(error**2))


def rival(recording: Recording, bound_uv: float) -> float:
    """Return its bits a sample."""
    gain = recording.leads[0].gain
    gain /= 2 * int(bound_uv * gain / 1000) + 1
    rounded = Recording(np.rint(gain * recording.mv) / gain, recording.fs, [Lead("", gain)])
    return 8 * len(ecgcs.encode(rounded, Settings(preset="lossless"))) / recording.mv.size


def print_rows(name: str, recordings: Sequence[Recording]) -> None:
    """Print the means of the bits and of the RMS error, for each bound."""
    means = np.array([np.mean([ours(x, uv) for x in recordings], axis=0) for uv in BOUNDS_UV])
    print(f"| {name}, bits |", " | ".join(f"{bits:.3f}" for bits in means[:, 0]), "|")
    print("| RMS error, µV |", " | ".join(f"{uv:.1f}" for uv in means[:, 1]), "|")


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder that holds mitdb/ and ludb/")
    data = parser.parse_args().data
    warnings.simplefilter("ignore", UserWarning)
    quick = ecgcs.InputOptions(channel=(0,), start=300, duration=120)
    records = [ecgcs.read(data / "mitdb" / name, quick) for name in EVALUATION]
    print("| `--max-error` |", " | ".join(map(str, BOUNDS_UV)), "|")
    print_rows("The quick protocol", records)
    rivals = (np.mean([rival(x, uv) for x in records]) for uv in BOUNDS_UV)
    print("| The rival, bits |", " | ".join(f"{bits:.3f}" for bits in rivals), "|")
    print_rows("As from 18 bits", [finer(x, 2621.44) for x in records])
    print_rows("As from 24 bits", [finer(x, 20971.52) for x in records])
    print_rows("Twelve leads", [ecgcs.read(data / "ludb" / str(n)) for n in range(51, 101)])


if __name__ == "__main__":
    main()
