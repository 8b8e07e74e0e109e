import numpy as np
import pytest
from scipy.signal import resample_poly

import ecgcs
from ecgcs import Recording, Settings
from ecgcs.quality.comparison import without_hum
from support import quietly


def humming(ecg, hertz, mv=0.5, fs=360, harmonic=0):
    clean = resample_poly(ecg.mv[:14400, 0], fs, 360)
    phase = 2 * np.pi * hertz * np.arange(len(clean)) / fs
    hum = mv * (np.sin(phase) + harmonic * np.sin(3 * phase + 1))
    return Recording(clean.round(3), fs), Recording((clean + hum).round(3), fs)


@pytest.mark.parametrize(
    ("mains", "off", "fs"),
    [(50, 0.05, 360), (50, 0.2, 360), (60, -0.2, 250), (50, -0.2, 128), (50, 0.2, 1400)],
)
def test_hum_costs_few_bits_and_little_error_once_cancelled(ecg, mains, off, fs):
    clean, noisy = humming(ecg, mains + off, fs=fs)
    streams = ecgcs.encode(clean), ecgcs.encode(noisy, Settings(mains=mains))
    before, after = ((ecgcs.decode(s).mv - clean.mv)[5 * fs :].std() for s in streams)
    assert after < before + 0.003 and len(streams[1]) < 1.25 * len(streams[0])


@pytest.mark.parametrize("mains", [50, 60])
@pytest.mark.parametrize("fs", [125, 128, 200, 250, 256, 360, 500, 1000])
def test_the_third_harmonic_goes_too_wherever_it_aliases(ecg, mains, fs):
    clean, noisy = humming(ecg, mains + 0.05, fs=fs, harmonic=0.1)
    assert len(ecgcs.encode(noisy, Settings(mains=mains))) < 1.25 * len(ecgcs.encode(clean))


@pytest.mark.parametrize("fs", [250, 360, 1000])
def test_hum_that_stops_is_not_echoed_for_long(ecg, fs):
    clean, noisy = humming(ecg, 50.05, 1, fs, harmonic=0.1)
    mv = np.concatenate([noisy.mv[: 20 * fs], clean.mv[20 * fs :]])
    error = without_hum(Recording(mv, fs), 50).mv - clean.mv
    assert np.abs(error[round(20.5 * fs) :]).max() < 0.1


def test_a_pacing_spike_does_not_make_it_ring():
    x = np.zeros(3600)
    x[1800] = 10
    assert (
        np.abs(without_hum(Recording(x, 360, [ecgcs.Lead("a", 1000)]), 50).mv[:, 0] - x).max()
        <= 0.002
    )


@pytest.mark.parametrize("matrix", ["block", "sparse", "dct"])
def test_every_matrix_gains(ecg, matrix):
    clean, noisy = humming(ecg, 50.05)
    errors = [
        (
            ecgcs.decode(quietly(ecgcs.encode, x, Settings(matrix=matrix, mains=mains))).mv
            - clean.mv
        )[1800:].std()
        for x, mains in ((clean, None), (noisy, 50))
    ]
    assert errors[1] < 1.15 * errors[0]


def test_the_commands_notice_hum_and_hold_the_bound_against_the_filtered_ecg(cli, ecg, tmp_path):
    clean, noisy = humming(ecg, 59.9)
    record, stream = tmp_path / "hum.hea", tmp_path / "a.ecs"
    ecgcs.write(clean, record)
    assert cli("encode", record, "-o", stream).err == ""
    ecgcs.write(noisy, record)
    assert "--mains 60" in cli("encode", record, "-o", stream).err
    assert cli("encode", record, "-o", stream, "--mains", 60).err == ""
    assert cli("info", stream, "--json").json["mains"] == 60
    cli("decode", stream, "-o", tmp_path / "out.hea")
    for decoded in ([stream], [tmp_path / "out.hea", "--mains", 60]):
        assert cli("compare", record, *decoded, "--json").json["max_error_uv"] <= 100
    assert cli("compare", record, stream, "--mains", 0, "--json").json["max_error_uv"] > 450
    assert cli("simulate", record, "--mains", 60, "--json").json["worst_error_uv"] <= 100
