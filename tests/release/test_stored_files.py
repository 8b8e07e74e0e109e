"""What users stored with a release opens, whole. The signals in these files are synthetic.

Most streams are in tests/encoder/test_golden.py, and the servers' stores in test_store.py.
"""

import runpy
import shutil
import subprocess

import numpy as np
import pytest

import ecgcs
from ecgcs.energy.study.grid import make_grid
from ecgcs_encoder import MISSING
from ecgcs_sim.synthetic import synthetic_frames
from support import GOLDEN, prd, python_bytes, split

FIRST, SECOND = GOLDEN / "release-0.1", GOLDEN / "release-0.2"
EXPORTS = {"default": 1, "capped": 2, "sparse": 1}  # the second release's, and their leads


def exported_test_vector(channels):
    return synthetic_frames(1807, 360, channels, 200)


def check_against_the_release(name, stream):
    released = (SECOND / name / "test_stream.ecs").read_bytes()
    if name == "capped":  # its cap could drop ECG, and its hum canceller knew no harmonic
        assert split(stream)[0] == split(released)[0]
        assert prd(ecgcs.decode(released).mv, ecgcs.decode(stream).mv) < 8
    else:
        assert stream == released


@pytest.mark.parametrize("name", EXPORTS)
def test_a_released_c_configuration_gives_the_same_bytes_with_todays_encoder(cli, tmp_path, name):
    if shutil.which("cc") is None:
        pytest.skip("there is no C compiler on PATH")
    cli("firmware", "export", "-o", tmp_path)
    shutil.copy(SECOND / name / "ecgcs_config.h", tmp_path)
    np.savetxt(tmp_path / "samples.txt", exported_test_vector(EXPORTS[name]), "%d")
    command = "cc -std=c99 -Wall -Wextra -Werror ecgcs.c example.c && ./a.out a.ecs samples.txt"
    subprocess.run(command, shell=True, cwd=tmp_path, check=True)
    check_against_the_release(name, (tmp_path / "a.ecs").read_bytes())


@pytest.mark.parametrize("name", EXPORTS)
def test_a_released_micropython_configuration_gives_the_same_bytes(name):
    config = runpy.run_path(str(SECOND / name / "ecgcs_config.py.txt"))["CONFIG"]
    check_against_the_release(name, python_bytes(config, exported_test_vector(EXPORTS[name])))


@pytest.mark.parametrize(("name", "most_prd"), [("exact", 0), ("capped", 30), ("mains", 18)])
def test_a_released_stream_decodes_though_the_encoder_now_writes_another(name, most_prd):
    frames = synthetic_frames(1500, 360, 2, 200)
    original = np.where(frames == MISSING, np.nan, frames / 200)
    decoded = ecgcs.decode((SECOND / "streams" / f"{name}.ecs").read_bytes()).mv
    assert np.array_equal(np.isnan(decoded), np.isnan(original))
    assert prd(original, decoded) <= most_prd


def test_the_first_releases_micropython_configuration_works(short):
    config = runpy.run_path(str(FIRST / "ecgcs_config.py.txt"))["CONFIG"]
    stream = python_bytes(config, np.rint(200 * short.mv[:2000]).astype(int))
    assert prd(short.mv[:2000], ecgcs.decode(stream).mv) < 4


@pytest.mark.parametrize(("method", "row"), [("pnp", 1), ("paper", 2)])
def test_a_prior_of_version_1_denoises_as_it_did(method, row):
    traces = np.load(FIRST / "denoised.npy")  # a synthetic signal, and what the release made of it
    denoise = ecgcs.denoiser(360, method, prior=FIRST / f"prior-{method}.npz")
    assert np.allclose(denoise(traces[0], 0.05), traces[row], atol=1e-4)


def test_the_first_releases_profile_opens_whole(short):
    device = ecgcs.load_device(FIRST / "profile.toml")
    assert (device.name, device.links) == ("nRF52832", ("ble", "ble-broadcast"))
    assert (device.tx_ma, device.wakeup_cpu_us, device.battery_mah) == (7.1, 377, 225)
    assert ecgcs.simulate(short, device=device).current_by_part_ua["front_end"] == 28.3


def test_the_second_releases_profile_opens_whole():
    device = ecgcs.load_device(SECOND / "profile.toml")
    assert (device.front_end_name, device.front_end_v, device.fifo_frames) == ("MAX30003", 1.8, 16)
    assert (device.regulator_ua, device.flash_uc_per_kb) == (0.5, 150)
    assert 199.8 in device.front_end_rates and "fifo_wake_us" in device.unconfirmed


def test_a_released_study_file_opens_whole():
    grid = make_grid(SECOND / "study.toml", {})
    assert (grid.matrix, grid.cr, grid.link) == (("block",), (50, 66.7), ("ble", "802.15.4"))
    assert (grid.front_end, grid.battery, grid.max_prd, grid.min_beats) == ("90", "cr2032", 4, 99)
    assert grid.inputs == (str(SECOND / "ward"),)
