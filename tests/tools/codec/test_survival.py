"""Hard signals, fuzzed files and awkward hosts: a result or a clear error, and nothing else."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ecgcs
from ecgcs import Recording, Settings
from ecgcs_sim.device import profile_path
from support import GOLDEN, cut, mutated, mutations, prd, quietly

HARD = {
    "zero": lambda x: 0 * x,
    "flat": lambda x: 0 * x + 1.5,
    "saturated": lambda x: np.clip(8 * x, -5, 5),
    "paced": lambda x: x + 8 * (np.arange(len(x)) % 300 == 7),
    "lead-off": lambda x: np.where(np.arange(len(x)) // 900 % 2, 5.115, x),
    "offset": lambda x: x + 300,
    "one sample": lambda x: x[:1],
    "under a window": lambda x: x[:100],
    "all missing": lambda x: x * np.nan,
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("matrix", ["block", "sparse", "dct"])
def test_hard_signals(ecg, name, matrix):
    original = Recording(HARD[name](ecg.mv[:3000, 0]), 360)
    decoded = ecgcs.decode(quietly(ecgcs.encode, original, Settings(matrix=matrix)))
    assert np.array_equal(np.isfinite(decoded.mv), np.isfinite(original.mv))
    result = ecgcs.compare(original, decoded)
    # A spike of one sample is mostly outside what these rows see.
    assert (result.mse_mv2 or 0) ** 0.5 < {"paced": 0.7, "saturated": 0.3, "lead-off": 0.15}.get(
        name, 0.05
    )
    if name in ("zero", "flat", "all missing"):
        assert result.beats == 0


@pytest.mark.parametrize("name", HARD)
def test_hard_signals_do_not_trouble_the_method_that_learns(ecg, name):
    original = Recording(HARD[name](ecg.mv[:7000, 0]), 360)
    stream = quietly(ecgcs.encode, original, Settings(matrix="sparse", cr=93))
    pnp, patient = (quietly(ecgcs.decode, stream, method).mv for method in ("pnp", "patient"))
    errors = [np.nansum((mv - original.mv) ** 2) for mv in (pnp, patient)]
    assert np.array_equal(np.isfinite(patient), np.isfinite(pnp)) and errors[1] <= 1.1 * errors[0]
    assert not np.isinf(ecgcs.uncertainty(stream, "patient").rms_error_uv).any()


@pytest.mark.parametrize("method", ["pnp", "paper", "wavelet"])
@pytest.mark.parametrize("cr", [50, 90])
@pytest.mark.parametrize("matrix", ["block", "sparse", "dct"])
def test_an_exactly_flat_window_beside_beats_is_no_gap(ecg, matrix, cr, method):
    x = ecg.mv[:2048, 0].copy()
    x[512:1536] = 0
    stream = ecgcs.encode(Recording(x, 360), Settings(matrix=matrix, cr=cr, step=0))
    decoded = ecgcs.decode(stream, method).mv[:, 0]
    assert np.isfinite(decoded).all()
    assert np.abs(decoded[640:1408]).max() < 0.05


def test_with_the_default_a_pacing_spike_disturbs_only_its_surroundings(ecg):
    x = HARD["paced"](ecg.mv[:3000, 0])
    far = np.abs((np.arange(3000) - 7 + 150) % 300 - 150) > 18
    assert prd(x[far], ecgcs.decode(ecgcs.encode(Recording(x, 360))).mv[far, 0]) < 6


@given(mutations(2500))
@settings(max_examples=200)
def test_fuzzed_profiles(tmp_path, edits):
    (tmp_path / "p.toml").write_bytes(mutated(profile_path("nrf52840").read_bytes(), edits))
    with suppress(ValueError):
        assert 0 < ecgcs.load_device(tmp_path / "p.toml").battery_usable <= 1


@pytest.mark.parametrize(
    ("suffix", "reach"), [("csv", 120), ("csv", 900), ("hea", 80), ("edf", 770), ("npy", 128)]
)
@given(choices=st.data())
@settings(max_examples=150)
def test_fuzzed_recordings(tmp_path, ecg, suffix, reach, choices):
    path = tmp_path / f"r.{suffix}"
    ecgcs.write(cut(ecg, 100, 160), path)
    path.write_bytes(mutated(path.read_bytes(), choices.draw(mutations(reach))))
    try:
        assert not np.isinf(
            quietly(ecgcs.read, path, ecgcs.InputOptions(fs=360 if suffix == "npy" else None)).mv
        ).any()
    except (ValueError, FileNotFoundError) as error:
        assert "; " in str(error) or isinstance(error, FileNotFoundError)  # a cause, then a cure


def test_threads_decode_at_once(short):
    streams = [
        ecgcs.encode(short, Settings(matrix=m, seed=41))
        for m in ("block", "sparse", "dct", "sparse")
    ]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(ecgcs.decode, streams))
    assert all(
        np.array_equal(a.mv, ecgcs.decode(s).mv) for a, s in zip(together, streams, strict=True)
    )


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
def test_forked_workers_decode_after_their_parent_has():
    program = """
import multiprocessing, sys, ecgcs
stream = open(sys.argv[1], "rb").read()
first = ecgcs.decode(stream).mv.tobytes()
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(all(r.mv.tobytes() == first for r in pool.map(ecgcs.decode, [stream] * 4)))
"""
    assert (
        subprocess.check_output([sys.executable, "-c", program, GOLDEN / "sparse.ecs"], timeout=300)
        == b"True\n"
    )


def test_it_decodes_where_no_cache_can_be_written(short, tmp_path):
    # Permissions do not bind root, so refuse the probe by which numba finds a writable folder.
    program = """
import sys, tempfile, numpy, ecgcs
def refuse(*args, **kwargs):
    raise PermissionError
tempfile.TemporaryFile = refuse
stream = ecgcs.encode(ecgcs.Recording(numpy.load(sys.argv[1]), 360))
numpy.save(sys.argv[2], ecgcs.decode(stream).mv)
from ecgcs_decoder.recovery.pnp import adaptive
print(adaptive.iterate.stats.cache_path)
"""
    np.save(tmp_path / "in.npy", short.mv)
    assert (
        subprocess.check_output(
            [sys.executable, "-c", program, tmp_path / "in.npy", tmp_path / "out.npy"]
        )
        == b"None\n"
    )
    assert prd(short.mv, np.load(tmp_path / "out.npy")) < 4


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_the_old_output_and_no_draft(ecg, tmp_path, number):
    long = Recording(np.tile(ecg.mv, (30, 1)), 360, ecg.leads)
    (tmp_path / "a.ecs").write_bytes(ecgcs.encode(long, Settings(matrix="sparse")))
    (tmp_path / "out.csv").write_text("old")
    # A shell's background jobs inherit SIGINT as ignored; give the child a terminal's handling.
    launcher = (
        "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "runpy.run_module('ecgcs', run_name='__main__')"
    )
    command = [sys.executable, "-c", launcher, "decode", "a.ecs", "-o", "out.csv"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE) as child:
        while child.poll() is None and not any(
            path.stat().st_size for path in tmp_path.glob(".*.part")
        ):
            time.sleep(0.01)
        child.send_signal(number)
        assert (child.stderr.read().strip(), child.wait()) == (b"", 130)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.ecs", "out.csv"]
    assert (tmp_path / "out.csv").read_text() == "old"
