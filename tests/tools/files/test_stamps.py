"""Whatever a host does to the time stamps, the rate and the gaps come out right."""

from datetime import UTC, datetime

import numpy as np
import pytest

import ecgcs
from ecgcs.files.time_axis import time_axis, unwrapped
from support import quietly


def stamped(kind, rng, fs, size, count):
    """Return each sample's stamp. Batches come late by up to a third of their length."""
    rows = np.arange(count * size)
    late = rng.uniform(0, min(0.03, size / fs / 3), count)
    if kind == "stall":  # some batches queue up, and then come at once
        late[5:9] += np.arange(4, 0, -1) * size / fs
    arrival = np.repeat(np.maximum.accumulate(np.arange(1, count + 1) * size / fs + late), size)
    return {
        "exact": rows / fs,
        "rounded": (rows / fs).round(3),
        "jitter": (rows + rng.uniform(-0.15, 0.15, len(rows))) / fs,
        "shared": arrival.round(3),
        "stall": arrival + rows * 1e-9,
        "burst": arrival + rows % size * 0.02 / fs + rng.uniform(0, 1e-5, len(rows)),
        "first": np.where(rows % size == 0, rows / fs, np.nan).round(3),
        "last": np.where(rows % size == size - 1, arrival, np.nan),
        "overlap": rows / fs + np.repeat(late, size),
    }[kind]


@pytest.mark.parametrize(
    "kind", ["exact", "rounded", "jitter", "shared", "stall", "burst", "first", "last", "overlap"]
)
def test_the_rate_is_found_and_so_is_a_lost_batch(kind):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        fs, size = rng.choice([125, 130, 250, 256, 360, 500]), rng.choice([8, 16, 73])
        seconds = stamped(kind, rng, fs, size, count := int(rng.choice([20, 90]) * fs / size))
        kept = np.ones(len(seconds), bool)
        if seed % 2 and not (kind == "stall" and size < 73):
            kept[rng.integers(15, count - 8) * size :][: size * rng.choice([1, 3])] = False
        axis = quietly(time_axis, seconds[kept], fs if seed % 3 == 0 else None)
        assert axis.fs == fs, seed
        if kind == "overlap":  # each batch's own stamp is a little off, and so is the gap
            assert abs(axis.positions - np.flatnonzero(kept)).max() <= 0.04 * fs, seed
        else:
            assert np.array_equal(axis.positions, np.flatnonzero(kept)), seed


def test_many_lost_samples_and_long_pauses_are_gaps_and_not_another_rate():
    rows = np.flatnonzero(np.random.default_rng(0).random(5000) > 0.1)
    rows[3000:] += 250 * 600
    axis = time_axis(rows / 250)
    assert axis.fs == 250 and np.array_equal(axis.positions, rows - rows[0])


def test_a_last_batch_that_was_cut_short_does_not_tilt_the_rate():
    assert time_axis((np.arange(399) // 73 * 73 / 130).round(3)).fs == 130


def test_a_clock_of_whole_seconds_gives_the_rate():
    axis = time_axis(np.floor(np.arange(100, 5000) / 250))
    assert axis.fs == 250 and axis.positions[-1] == 4899


@pytest.mark.parametrize(("bits", "step"), [(16, 4), (24, 128), (32, 4000)])
def test_a_counter_that_wraps_goes_on(bits, step):
    true = 2.0**bits - 50 * step + step * np.arange(40_000)
    assert np.array_equal(unwrapped(true % 2**bits), true)


@pytest.mark.parametrize(("stated", "used"), [("2.5e+02", 250), ("251", 251), ("500", 250)])
def test_a_stated_rate_wins_unless_the_stamps_contradict_it(ecg, tmp_path, stated, used):
    rows = (f"{1711361700000 + 4 * i},{v}" for i, v in enumerate(ecg.mv[:900, 0]))
    (tmp_path / "a.csv").write_text("\n".join([f"# Fs: {stated}", "timestamp,ECG (mV)", *rows]))
    recording = quietly(ecgcs.read, tmp_path / "a.csv")
    assert (recording.fs, recording.start) == (used, datetime(2024, 3, 25, 10, 15, tzinfo=UTC))
