"""Decoding speed beside an earlier commit's, in turns on one core. It needs Linux and git.

Each side encodes and decodes the bundled ECG with its own code and its own defaults.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).parents[2]
LAST_RELEASE = "ee2bb34"
FOLDERS = ("encoder", "decoder", "firmware_sim", "tools")
CASES: dict[str, dict[str, Any]] = {
    "default": {},
    "block": {"matrix": "block"},
    **{f"sparse CR {cr}": {"matrix": "sparse", "cr": cr, "step": 0} for cr in (50, 80, 90)},
    "dct CR 90": {"matrix": "dct", "cr": 90, "step": 0},
}
WORKER = """
import json, sys, time, numpy, ecgcs
ecg = ecgcs.example()
for line in sys.stdin:
    settings, method, path = json.loads(line)
    stream = ecgcs.encode(ecg, ecgcs.Settings(**settings))
    began = time.perf_counter()
    decoded = ecgcs.decode(stream, method, jobs=1)
    seconds = time.perf_counter() - began
    numpy.save(path, decoded.mv - ecg.mv)
    print(seconds, flush=True)
"""


def check_out(commit: str, folder: Path) -> Path:
    """Put a commit's files into a folder, and return that."""
    folder.mkdir(exist_ok=True)
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder


def environment_for(tree: Path) -> dict[str, str]:
    """Return the environment in which Python imports ecgcs from `tree`."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(str(tree / name) for name in FOLDERS)}


def start_worker(stack: ExitStack, tree: Path) -> "subprocess.Popen[str]":
    """Start an interpreter that imports ecgcs from `tree`."""
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    command, environment = [sys.executable, "-c", WORKER], environment_for(tree)
    return stack.enter_context(subprocess.Popen(command, env=environment, text=True, **pipes))


def time_once(worker: "subprocess.Popen[str]", *task: object) -> float:
    """Return the seconds that one decoding took."""
    assert worker.stdin and worker.stdout
    print(json.dumps(task), file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def main() -> None:
    """Print, for each case, the ratio of the best times and both sides' errors."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default=LAST_RELEASE, help="by default the last release")
    commit = parser.parse_args().commit
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])
    with ExitStack() as stack:
        old = check_out(commit, Path(stack.enter_context(tempfile.TemporaryDirectory())))
        workers = [start_worker(stack, tree) for tree in (old, ROOT)]
        files = [str(old / name) for name in ("old.npy", "new.npy")]
        cases = [(name, settings, "pnp") for name, settings in CASES.items()]
        cases.append(("patient at CR 90", CASES["sparse CR 90"], "patient"))
        for name, settings, method in cases:
            sides = list(zip(workers, files, strict=True))
            rounds = [[time_once(w, settings, method, f) for w, f in sides] for _ in range(7)]
            before, after = np.min(rounds, axis=0)
            a, b = (1000 * np.load(file) for file in files)
            print(
                f"{name}: {before / after:.2f} times as fast; RMS error {a.std():.2f} µV then, "
                f"{b.std():.2f} now; values differ by up to {np.abs(a - b).max():.2g} µV"
            )


if __name__ == "__main__":
    main()
