"""Speed on the bundled ECG, as ratios within one run. Every time is the best of several.

It pins itself to cores, so it needs Linux.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import timeit
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import ecgcs
from ecgcs import Settings
from ecgcs.reproduction.trials import snr_db
from ecgcs_decoder.recovery.sensing import stream_sensing
from ecgcs_encoder.stream import SPARSE

PEER_WINDOWS = 12
SPARSE_50 = Settings(matrix="sparse", cr=50, step=0)


def best(action: Callable[[], object]) -> float:
    """Return the least of 15 times, in seconds."""
    return min(timeit.repeat(action, number=1, repeat=15))


def decoding(stream: bytes) -> float:
    """Return the seconds from a stream's bytes to its ECG."""
    return best(lambda: ecgcs.decode(stream, jobs=1))


def two_core_gain(stream: bytes) -> float:
    """Time one core and two in turns, so that a change in the machine's load meets both."""

    def once(jobs: int) -> float:
        return timeit.timeit(lambda: ecgcs.decode(stream, jobs=jobs), number=1)

    one, two = np.min([(once(1), once(2)) for _ in range(15)], axis=0)
    return float(one / two)


def against_peer(python: str, ecg: ecgcs.Recording, ours_s: dict[str, float]) -> None:
    """Run cr-sparse on the same Φ and y, on the same core."""
    x = ecg.mv[: len(ecg.mv) // 512 * 512, 0].reshape(-1, 512)
    chosen = np.linspace(0, len(x) - 1, PEER_WINDOWS, dtype=int)
    phi = stream_sensing(SPARSE, 512, 256, 0).phi
    x, y = x[chosen], x[chosen] @ phi.T
    with tempfile.TemporaryDirectory() as folder:
        np.savez(f"{folder}/in.npz", phi=phi, y=y)
        script = Path(__file__).with_name("peer_bsbl.py")
        subprocess.run([python, script, f"{folder}/in.npz", f"{folder}/out.npz"], check=True)
        peer = dict(np.load(f"{folder}/out.npz"))
    seconds = float(peer["seconds"].min())
    print(f"cr-sparse's BSBL-BO: {1000 * seconds:.0f} ms for its fastest window")
    for name, ours in ours_s.items():
        print(f"  {name} is {seconds / ours:,.0f} times faster")
    estimates = {"cr-sparse": peer["x"]} | {
        m: [ecgcs.recover(phi, row, method=m) for row in y] for m in ("bsbl-bo", "pnp")
    }
    for name, windows in estimates.items():
        print(f"  mean SNR of {name}: {np.mean(list(map(snr_db, x, windows))):.2f} dB")


def main() -> None:
    """Print each ratio."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", metavar="PYTHON", help="an interpreter that has cr-sparse")
    peer = parser.parse_args().peer
    warnings.simplefilter("ignore", UserWarning)
    ecg, cores = ecgcs.example(), sorted(os.sched_getaffinity(0))
    windows, cases = len(ecg.mv) / 512, {"balanced": Settings(), "sparse": SPARSE_50}

    os.sched_setaffinity(0, cores[:1])
    each = {}
    for name, settings in cases.items():
        seconds = decoding(ecgcs.encode(ecg, settings))
        encoding = best(lambda settings=settings: ecgcs.encode(ecg, settings))  # type: ignore[misc]
        each[name] = seconds / windows
        print(
            f"{name}: {1000 * each[name]:.2f} ms a window, {300 / seconds:,.0f} times real time; "
            f"encoding is {seconds / encoding:.1f} times faster"
        )
    robust = Settings(matrix="sparse", cr=50, step=20, payload=20)
    clean, lossy = (
        decoding(ecgcs.simulate(ecg, robust, ecgcs.Link(kind="ble-broadcast", loss=p)).received)
        for p in (0, 0.1)
    )
    print(f"10 % loss makes decoding {lossy / clean:.1f} times slower")
    if peer:
        against_peer(peer, ecg, each)

    os.sched_setaffinity(0, cores[:2])
    long = ecgcs.Recording(np.tile(ecg.mv, (6, 1)), ecg.fs, ecg.leads)
    for name, settings in cases.items():
        stream = ecgcs.encode(long, settings)
        print(f"{name}: two cores are {two_core_gain(stream):.2f} times one, on 30 minutes")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "short.ecs").write_bytes(ecgcs.encode(ecgcs.Recording(ecg.mv[:3600], ecg.fs)))
        command = [sys.executable, "-m", "ecgcs", "decode", "short.ecs", "-o", "short.hea"]
        print(
            "a 10 s file decodes "
            f"{best(lambda: subprocess.check_output(command, cwd=folder)):.1f} s after the "
            "command starts"
        )


if __name__ == "__main__":
    main()
