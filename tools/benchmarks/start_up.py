"""How long commands keep a user waiting, beside an earlier commit. It needs Linux and git."""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from against_release import LAST_RELEASE, ROOT, check_out, environment_for

import ecgcs

COMMANDS = (
    "decode a.ecs -o out.csv",
    "info a.ecs",
    "info a.hea",
    "encode a.hea -o out.ecs",
    "encode a.csv -o out.ecs",
)
ROUNDS = 7


def run(command: str, tree: Path, folder: Path) -> tuple[float, float]:
    """Return the processor time and the elapsed time of one command, in seconds."""

    def processor_time() -> float:
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        return used.ru_utime + used.ru_stime

    environment = environment_for(tree) | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
    used, began = processor_time(), time.perf_counter()
    arguments = [sys.executable, "-m", "ecgcs", *command.split()]
    subprocess.run(arguments, cwd=folder, env=environment, check=True, capture_output=True)
    return processor_time() - used, time.perf_counter() - began


def main() -> None:
    """Print both sides' times: the demo with no kernel compiled, then everyday commands."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default=LAST_RELEASE, help="by default the last release")
    commit, ecg = parser.parse_args().commit, ecgcs.example()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        trees = (check_out(commit, folder / "earlier"), ROOT)
        for title in ("first demo", "second demo"):
            before, after = (run("demo", tree, folder)[1] for tree in trees)
            print(
                f"{title}: {after:.0f} s elapsed against {before:.0f}, ratio {after / before:.2f}"
            )
        two_minutes = ecgcs.Recording(ecg.mv[: round(120 * ecg.fs)], ecg.fs, ecg.leads)
        for suffix in ("hea", "csv"):
            ecgcs.write(two_minutes, folder / f"a.{suffix}")
        (folder / "a.ecs").write_bytes(ecgcs.encode(two_minutes))
        for command in COMMANDS:
            rounds = [[run(command, tree, folder)[0] for tree in trees] for _ in range(ROUNDS)]
            before, after = np.median(rounds, axis=0)
            times = f"{after:.2f} s of processor time against {before:.2f}"
            print(f"{command}: {times}, ratio {after / before:.2f}")


if __name__ == "__main__":
    main()
