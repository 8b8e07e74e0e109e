"""No decoded sample is off by more than the stated bound, whatever the input and the losses."""

import json
import re
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ecgcs
from ecgcs import Lead, Recording, Settings
from ecgcs_decoder import Account, Capture
from ecgcs_decoder.packets.groups import read_groups
from ecgcs_encoder import MISSING, haar
from ecgcs_encoder.grids import grid_within
from support import (
    LIMB_LEADS,
    cut,
    fast_bytes,
    join,
    make_config,
    prd,
    quietly,
    same,
    split,
    window_of,
)

BOUNDS_UV = {"high": 40, "balanced": 100, "low": 250}


def attack(rng, ecg, bits, leads, count=1500):
    """Spikes, steps, rails, noise, ramps, gaps and real ECG, a stretch of each at random."""
    top = 2 ** (bits - 1)
    makers = (
        lambda n, a: ecg.mv[(at := rng.integers(90000)) : at + n, 0] * a / 3,
        lambda n, a: a * (rng.random(n) < 0.05) * rng.choice([-1, 1], n),
        lambda n, a: np.where(np.arange(n) // rng.integers(1, 20) % 2, top - 1, -top),
        lambda n, a: rng.uniform(-a, a, n),
        lambda n, a: np.linspace(-a, a, n),
        lambda n, a: np.full(n, rng.choice([-top, top - 1, 0])),
        lambda n, a: np.where(
            rng.random(n) < rng.choice([0.1, 0.9, 1]), np.nan, rng.normal(0, a / 9, n)
        ),
    )
    columns = [
        np.concatenate(
            [rng.choice(makers)(rng.integers(1, 400), top * rng.random() ** 4) for _ in range(60)]
        )[:count]
        for _ in range(leads)
    ]
    return np.clip(np.rint(np.stack(columns, axis=1)), -top, top - 1)


@given(
    seed=st.integers(0, 10**6),
    bits=st.integers(8, 24),
    leads=st.sampled_from([1, 1, 2, 3, 7, 17]),
    fs=st.sampled_from([1, 125, 199.8, 360, 1000, 32000]),
    choices=st.fixed_dictionaries(
        {
            "window": st.sampled_from([32, 33, 100, 512, 4096]),
            "payload": st.sampled_from([20, 21, 40, 185, 244]),
            "max_error": st.sampled_from([None, 0, 1, 7.5, 40, 100, 3000, 65535]),
        }
    ),
    loss=st.sampled_from([0, 0, 0.3]),
)
@settings(max_examples=160)
def test_the_bound_holds_for_any_input(ecg, seed, bits, leads, fs, choices, loss):
    rng = np.random.default_rng(seed)
    counts, gain = attack(rng, ecg, bits, leads), rng.choice([200, -1234.5, 2 ** (bits - 4)])
    names = [*LIMB_LEADS, *"abcdefghijk"][:leads]
    encoder = ecgcs.Encoder(
        fs,
        [Lead(n, gain) for n in names],
        Settings(**choices),
        adc_bits=bits,
        session=seed % 2 << 20,
    )
    description = encoder.push([])
    packets = encoder.push(counts) + encoder.flush()
    assert max(map(len, packets)) <= choices["payload"]
    kept = [p for p in packets[:-1] if rng.random() >= loss]
    mv = quietly(ecgcs.decode, join([*description, *kept, packets[-1]]), jobs=1).mv
    bound = 100 if choices["max_error"] is None else choices["max_error"]
    assert not (np.abs(mv - counts / gain) > bound / 1000 + 1e-12).any()
    assert np.isnan(mv[np.isnan(counts)]).all()
    assert loss or same(np.isnan(mv), np.isnan(counts))


@pytest.mark.parametrize("preset", BOUNDS_UV)
@pytest.mark.parametrize("suffix", ["hea", "edf", "csv"])
def test_it_holds_through_files_for_values_between_the_adcs(cli, ecg, tmp_path, preset, suffix):
    x = attack(np.random.default_rng(1), ecg, 12, 2, 6000) / 200
    x += np.random.default_rng(2).uniform(-0.0025, 0.0025, x.shape)
    (tmp_path / "a.ecs").write_bytes(
        quietly(
            ecgcs.encode,
            Recording(x, 360, [Lead("a", 200), Lead("b", 200)]),
            Settings(preset=preset),
        )
    )
    assert cli("info", tmp_path / "a.ecs", "--json").json["max_error_uv"] == BOUNDS_UV[preset]
    cli("decode", tmp_path / "a.ecs", "-o", tmp_path / f"a.{suffix}")
    error = np.nanmax(np.abs(ecgcs.read(tmp_path / f"a.{suffix}").mv - x))
    assert 0.5 * BOUNDS_UV[preset] < 1000 * error <= BOUNDS_UV[preset]


def test_a_signal_at_the_edge_of_every_cell_reaches_the_bound_and_no_further():
    step, rng = (
        make_config(adc_bits=16, gain=1000, max_error_uv=100).steps[0],
        np.random.default_rng(0),
    )
    x, worst = rng.integers(-80, 80, (4000, 32)), 0
    for _ in range(25):  # breed the groups that err most
        mv = ecgcs.decode(
            fast_bytes(
                make_config(adc_bits=16, gain=1000, window=32, max_error_uv=100), x.reshape(-1, 1)
            )
        ).mv
        errors = np.abs(1000 * mv.reshape(x.shape) - x).max(axis=1)
        worst, best = max(worst, errors.max()), x[np.argsort(-errors)[:40]]
        x = np.concatenate([best, np.repeat(best, 24, axis=0) + rng.integers(-3, 4, (960, 32))])
    assert 0.95 * haar.worst_error(step) / 16 < worst <= 100


@pytest.mark.parametrize("method", ["pnp", "paper", "tv"])
def test_every_method_keeps_each_node_in_its_cell(short, method):
    part = cut(short, 0, 2048)
    stream = ecgcs.encode(part, Settings(max_error=100))
    capture = Capture(stream)
    groups = read_groups(capture.runs[0].description, capture.fetch(capture.runs[0], 0, 4))
    decoded = quietly(ecgcs.decode, stream, method).mv[:, 0]
    for values in (part.mv[:, 0], decoded):
        means = (16 * (200 * values + 1024) - groups.linear.ravel()).reshape(-1, 16)
        for level in range(4, -1, -1):
            size = haar.level_step(int(groups.step.max()), level)
            inward = haar.rounding(size, level)
            node = (means[:, ::2] - means[:, 1::2]) / 2 if level else means
            sign = groups.sign.reshape(-1, 16)[:, 1 << level >> 1 : 1 << level]
            assert (
                np.abs(node).max() <= max(inward, size - 1 - inward) + 1e-6
                and (sign * node).min() >= -inward - 1e-6
            )
            means = (means[:, ::2] + means[:, 1::2]) / 2 if level else means
    correction = 16 * (200 * decoded + 1024) - groups.linear.ravel()
    assert np.abs(correction).max() > 8  # the prior did act


@pytest.mark.parametrize(("cr", "step", "most_uv"), [(0, 10, 5), (75, 40, 75)])
def test_fixed_blocks_never_contradict_their_measurements(short, cr, step, most_uv):
    x = short.mv[:4096] + 4 * (np.arange(4096) % 300 == 7)[:, None]
    mv = ecgcs.decode(ecgcs.encode(Recording(x, 360), Settings(cr=cr, step=step))).mv
    sums = (mv - x).reshape(-1, 100 // (100 - cr)).sum(axis=1)
    assert 1000 * np.abs(sums).max() <= most_uv + 1e-6


def test_the_matrix_follows_the_other_settings_unless_it_is_named():
    from dataclasses import replace

    assert Settings().matrix == Settings(preset="lossless", max_error=9).matrix == "adaptive"
    for fixed in ({"cr": 50}, {"step": 9}, {"spread": 2}, {"format": 1}, {"preset": "lossless"}):
        assert Settings(**fixed).matrix == replace(Settings(), **fixed).matrix == "block"
    assert (
        Settings(matrix="adaptive", step=9).flags()
        == "--preset balanced --matrix adaptive --step 9"
    )


@pytest.mark.parametrize("flags", [[], ["--preset", "lossless"], ["--cr", 50], ["--max-error", 55]])
def test_info_and_simulate_state_the_bound(cli, record, tmp_path, flags):
    bound = {0: 100, "--preset": 0, "--cr": None, "--max-error": 55}[flags[0] if flags else 0]
    cli("encode", record, "-o", tmp_path / "a.ecs", *flags)
    for command in (["info", tmp_path / "a.ecs"], ["simulate", record, *flags]):
        assert json.loads(cli(*command, "--json").out)["max_error_uv"] == bound


def floating(ecg, leads=1):
    x = np.stack([np.roll(ecg.mv[:, 0], 999 * c)[:15360] for c in range(leads)], axis=1)
    x[5120:10240, 0] = np.random.default_rng(0).normal(0, 3, 5120).round(2)
    return Recording(x, 360, [Lead(f"L{c}", 200) for c in range(leads)])


@pytest.mark.parametrize("payload", [20, 244])
@pytest.mark.parametrize("leads", [1, 3])
def test_a_cap_holds_every_window_and_coarsens_only_the_flood(ecg, leads, payload):
    original, cap = floating(ecg, leads), leads * (1400 if payload > 20 else 4200)
    stream = ecgcs.encode(original, Settings(max_bitrate=cap, payload=payload))
    sizes = np.zeros(30)
    for packet in (p for p in split(stream) if window_of(p) is not None):
        sizes[window_of(packet)] += 1 + len(packet)
    assert 8 * sizes.max() * 360 / 512 <= cap and 8 * len(stream) * 360 / 15360 <= cap
    error, capture = np.abs(ecgcs.decode(stream).mv - original.mv), Capture(stream)
    tally = Account(capture.runs[0], capture).tally()
    bound, share = tally.max_error_uv, tally.coarsened_windows / tally.bounded_windows
    assert 100 < 1000 * error.max() <= bound and 0.33 <= share <= 0.4
    assert max(error[:5120].max(), error[11264:].max(), error[:, 1:].max(initial=0)) <= 0.1


def twelve_leads(ecg):
    a, b = (
        np.rint(200 * ecg.mv[:7200, 0]),
        np.rint(120 * ecg.mv[3:7203, 0] + 40 * ecg.mv[9:7209, 0]),
    )
    chest = [np.rint(a * np.cos(k / 2) + b * np.sin(k / 2)) for k in range(6)]
    counts = np.stack([a, b, b - a, -(a + b) // 2, a - b // 2, b - a // 2, *chest], axis=1)
    return counts / 200, [Lead(name, 200) for name in (*LIMB_LEADS, *"123456")]


def test_leads_together_cost_far_less_than_apart(ecg):
    mv, leads = twelve_leads(ecg)
    apart = sum(
        len(ecgcs.encode(Recording(x, 360, [lead]))) for x, lead in zip(mv.T, leads, strict=True)
    )
    together = len(ecgcs.encode(Recording(mv, 360, leads)))
    unnamed = len(ecgcs.encode(Recording(mv, 360, [Lead(f"L{c}", 200) for c in range(12)])))
    assert together < unnamed < 0.75 * apart and together < 0.67 * apart


@pytest.mark.parametrize("fallen", ["missing", "railed", "noise"])
def test_a_lead_that_falls_off_does_not_hurt_the_others(ecg, fallen):
    mv, leads = twelve_leads(ecg)
    alone = [
        ecgcs.decode(ecgcs.encode(Recording(x, 360, leads[:1]), Settings(max_error=100))).mv[:, 0]
        for x in mv.T[1:]
    ]
    mv[2000:, 0] = {
        "missing": np.nan,
        "railed": 10,
        "noise": np.random.default_rng(0).integers(-999, 999, 5200) / 200,
    }[fallen]
    error = (ecgcs.decode(ecgcs.encode(Recording(mv, 360, leads))).mv - mv)[:, 1:]
    assert (
        np.abs(error).max() <= 0.1 and error.std() < 1.15 * (np.transpose(alone) - mv[:, 1:]).std()
    )


@pytest.mark.parametrize(
    "choice",
    [Settings(), Settings(preset="lossless"), Settings(matrix="sparse")],
    ids=Settings.flags,
)
def test_an_hour_of_lead_off_costs_a_few_packets_and_is_no_loss(short, choice):
    mv = np.concatenate([short.mv, np.full((360 * 3600, 1), np.nan), short.mv])
    stream = ecgcs.encode(Recording(mv, 360, short.leads), choice)
    assert len(split(stream)) < 2 * len(split(ecgcs.encode(short, choice))) + 16
    assert same(np.isnan(ecgcs.decode(stream).mv), np.isnan(mv))  # and warns of no missing packet


@pytest.mark.parametrize("bits", [8, 12, 16, 24])
@pytest.mark.parametrize("matrix", ["block", "sparse"])
def test_the_smallest_packets_still_carry_a_fixed_matrix(ecg, bits, matrix):
    x = np.rint(ecg.mv[:2000] * 2 ** (bits - 4))
    x[700:720] = MISSING
    mv = quietly(
        ecgcs.decode,
        fast_bytes(make_config(1, bits, 2 ** (bits - 4), matrix=matrix, payload=20), x),
    ).mv
    assert np.isnan(mv).sum() == 20


@pytest.mark.parametrize("flags", [["--matrix", "sparse", "--cr", 75], []])
def test_the_uncertainty_comes_from_the_one_decoding(cli, ecg, tmp_path, monkeypatch, flags):
    stream, table = tmp_path / "a.ecs", tmp_path / "u.csv"
    for gain in (200, 1000):  # two scales, which a WFDB header must cover
        ecgcs.write(
            ecgcs.Recording(ecg.mv[:5120], 360, [ecgcs.Lead("II", gain)]), tmp_path / "r.hea"
        )
        cli("encode", tmp_path / "r.hea", "-o", tmp_path / f"{gain}.ecs", *flags)
    stream.write_bytes(b"".join((tmp_path / f"{gain}.ecs").read_bytes() for gain in (200, 1000)))
    fetched, fetch = [], Capture.fetch
    monkeypatch.setattr(Capture, "fetch", lambda *a: fetched.append(a[3] - a[2]) or fetch(*a))
    done = cli(
        "decode", stream, "-o", tmp_path / "o.hea", "--uncertainty", table, "--jobs", 1, "--json"
    )
    assert sum(fetched) == 2 * (10 + 2) and len(table.read_text().splitlines()) == 1 + 20
    assert done.json["max_error_uv"] == (None if flags else 100)
    assert np.nanmax(np.abs(ecgcs.read(tmp_path / "o.hea").mv[-5120:] - ecg.mv[:5120])) < 0.5


def test_a_finer_bound_costs_more_bits_but_none_more_than_rounding_would(ecg):
    ecg, sizes = cut(ecg, 0, 20_000), {}
    for uv in (0, 2, 5, 10, 20, 30, 39, 40):
        stream = ecgcs.encode(ecg, Settings(max_error=uv))
        error = 1000 * (ecgcs.decode(stream).mv - ecg.mv)
        assert np.abs(error).max() <= uv + 1e-9 and (uv > 30 or error.std() < 7.5)
        sizes[uv] = len(stream)
    assert all(b <= 1.005 * a for a, b in pairwise(sizes.values()))
    for uv, counts in ((2, 1), (5, 3), (10, 5)):
        gain = 200 / counts
        rounded = Recording(np.rint(gain * ecg.mv) / gain, 360, [ecgcs.Lead("", gain)])
        assert sizes[uv] < 1.1 * len(ecgcs.encode(rounded, Settings(preset="lossless")))


@pytest.mark.parametrize("uv", [5, 10, 13])
def test_a_fine_bound_covers_values_between_the_adcs(ecg, uv):
    mv = ecg.mv[:7200] + np.random.default_rng(0).uniform(-0.0025, 0.0025, (7200, 1))
    stream = ecgcs.encode(Recording(mv, 360, ecg.leads), Settings(max_error=uv))
    assert 1000 * np.abs(ecgcs.decode(stream).mv - mv).max() <= uv


@pytest.mark.parametrize("gain", [200, 204.6, 341.3, 1000, 2621.44])
def test_a_fine_bound_that_is_set_at_run_time_takes_the_same_grid(gain):
    top, bottom = Fraction(str(gain)).as_integer_ratio()
    configs = [make_config(1, 18, (top, bottom), max_error_uv=uv) for uv in range(40)]
    scale = configs[0].grid_scales[0]
    assert [grid_within(uv, *scale) for uv in range(40)] == [c.grids[0] for c in configs]


def test_the_bound_of_each_window_holds_while_a_fine_one_changes(ecg):
    encoder = ecgcs.Encoder(360, [Lead("", 200)], settings=Settings(max_error=10))
    packets, bounds = [], (10, 5, 0, 100, 12)
    for i, uv in enumerate(bounds):
        packets += encoder.set_max_error(uv) + encoder.push(
            np.rint(200 * ecg.mv[2048 * i :][:2048])
        )
    capture = Capture(stream := join(packets + encoder.flush()))
    stated = Account(capture.runs[0], capture).read(0, 20)[1].reshape(5, 4).max(axis=1)
    errors = 1000 * np.abs(ecgcs.decode(stream).mv - ecg.mv[:10240]).reshape(5, -1).max(axis=1)
    assert (errors <= stated + 1e-9).all() and (stated <= bounds).all()


@pytest.mark.parametrize(
    ("leads", "payload", "window"), [(1, 244, 512), (1, 20, 512), (3, 60, 100), (8, 244, 256)]
)
def test_the_lowest_cap_drops_nothing_and_holds_even_for_noise(ecg, leads, payload, window):
    mv, rng = np.tile(ecg.mv[:20_480], leads), np.random.default_rng(0)
    mv[5000:8000] = rng.integers(-2048, 2048, (3000, leads)) / 200
    mv[12_000:18_000:150] += 5  # pacing spikes
    original, settings = Recording(mv, 360), Settings(payload=payload, window=window)
    with pytest.raises(ValueError, match="max-bitrate is too low") as refusal:
        ecgcs.encode(original, replace(settings, max_bitrate=20))
    cap = int(re.search(r"use (\d+)", str(refusal.value))[1])
    stream = ecgcs.encode(original, replace(settings, max_bitrate=cap))
    sizes = np.zeros(205)
    for packet in (p for p in split(stream) if window_of(p) is not None):
        sizes[window_of(packet)] += 1 + len(packet)
    assert 8 * sizes.max() * 360 / window <= cap
    assert np.isfinite(quietly(ecgcs.decode, stream).mv).all()


def test_a_cap_keeps_every_paced_beat(data):
    part = ecgcs.InputOptions(channel=(0,), duration=600)
    original = ecgcs.read(data / "mitdb" / "104", part)
    decoded = quietly(ecgcs.decode, ecgcs.encode(original, Settings(max_bitrate=500)))
    assert np.isfinite(decoded.mv).all() and prd(original.mv, decoded.mv) < 15


def test_a_window_that_ran_out_of_bits_holds_its_level(ecg):
    mv = ecg.mv[:20_480].copy()
    mv[np.random.default_rng(0).random(mv.shape) < 0.05] = np.nan  # their marks use up the bits
    config = make_config(payload=20, max_bitrate=1400)
    capture = Capture(
        stream := fast_bytes(config, np.nan_to_num(200 * mv, nan=MISSING).round().astype(np.int32))
    )
    groups = read_groups(capture.runs[0].description, capture.fetch(capture.runs[0], 0, 40))
    assert groups.bound.max() > 16 * 4096 and np.nanmedian(np.abs(ecgcs.decode(stream).mv - mv)) < 1
