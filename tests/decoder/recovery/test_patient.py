"""The method that learns the patient gains where it can, and invents nothing."""

import csv

import numpy as np
import pytest
from scipy.signal.windows import tukey

import ecgcs
from ecgcs import Recording, Settings
from support import cut, join, prd, quietly, same, split, window_of

FS = 360


def sparse(cr, **more):
    return Settings(matrix="sparse", cr=cr, step=0, **more)


def both(recording, settings):
    stream = ecgcs.encode(recording, settings)
    return [quietly(ecgcs.decode, stream, method).mv for method in ("pnp", "patient")]


def heart(odd=None, jitter=0.03, seconds=60):
    """Beats made of Gaussian waves. One in fifteen is `odd`; a ventricular one comes once."""
    rng, t = np.random.default_rng(1), np.arange(seconds * FS) / FS
    x = rng.normal(0, 0.006, len(t)) + 0.05 * np.sin(t)
    for k, at in enumerate(np.cumsum(0.8 + jitter * rng.uniform(-1, 1, int(1.2 * seconds)))):
        kind = odd if (k == 40 if odd == "ventricular" else k % 15 == 7) else None
        waves = {
            "P": (-0.17, 0.025, 0.15),
            "R": (0, 0.01, 1.2),
            "S": (0.03, 0.01, -0.3),
            "T": (0.28, 0.045, 0.3),
        }
        waves = {
            "no P": waves | {"P": (0, 1, 0)},
            "T inverted": waves | {"T": (0.28, 0.045, -0.3)},
            "missing": {},
            "ventricular": {"R": (0, 0.035, -1.5), "T": (0.25, 0.06, 0.5)},
        }.get(kind, waves)
        x += sum(
            size * np.exp(-0.5 * ((t - at - lag) / width) ** 2)
            for lag, width, size in waves.values()
        )
        if kind == "ST moved":
            x[round(at * FS) + 18 :][:72] += 0.15 * tukey(72, 0.4)
    return Recording(x.round(3), FS)


@pytest.mark.parametrize("odd", ["no P", "ST moved", "T inverted", "missing", "ventricular"])
def test_an_odd_beat_is_never_painted_over(odd):
    usual, changed = heart().mv, heart(odd)
    change, decoded = (
        changed.mv - usual,
        ecgcs.decode(ecgcs.encode(changed, sparse(90)), "patient").mv,
    )
    assert ((decoded - usual) * change).sum() / (change**2).sum() > 0.9


def test_atrial_fibrillation_keeps_its_rhythm_and_its_waves():
    t = np.arange(60 * FS)[:, None] / FS
    waves = 0.06 * np.sin(2 * np.pi * (6 * t + np.sin(1.3 * t)))
    beats = heart(jitter=0.35).mv
    original = Recording((beats + waves).round(3), FS)
    pnp, patient = both(original, sparse(90))
    result = ecgcs.compare(original, Recording(patient, FS))
    assert min(result.sensitivity, result.precision) > 97 and result.rr_error_ms < 3
    kept = [((mv - beats) * waves).sum() / (waves**2).sum() for mv in (pnp, patient)]
    assert kept[1] > 0.8 * kept[0] and result.prd < prd(original.mv, pnp)


@pytest.mark.parametrize(
    ("settings", "most"),
    [
        (sparse(90), 0.8),
        (sparse(95), 0.65),
        (Settings(matrix="dct", cr=88), 1),
        (Settings(cr=80, step=150), 1),
        (Settings(matrix="gaussian", cr=85, window=300), 0.95),
    ],
    ids=lambda value: value.flags() if isinstance(value, Settings) else "",
)
def test_it_gains_on_a_real_ecg(ecg, settings, most):
    original = cut(ecg, 0, 90 * FS)
    pnp, patient = both(original, settings)
    assert prd(original.mv, patient) < most * prd(original.mv, pnp)


def test_the_adaptive_matrix_keeps_its_bound():
    original = heart("ventricular")
    pnp, patient = both(original, Settings(preset="low"))
    assert abs(patient - original.mv).max() <= 0.25 and prd(original.mv, patient) < prd(
        original.mv, pnp
    )


@pytest.mark.parametrize("kind", ["noise", "flat", "short", "many rows"])
def test_with_nothing_to_learn_or_gain_it_is_pnp(ecg, kind):
    noise = np.random.default_rng(0).normal(0, 0.3, 30 * FS).round(2)
    mv = {
        "noise": noise,
        "flat": 0 * noise + 1,
        "short": ecg.mv[:2000],
        "many rows": ecg.mv[:12000],
    }[kind]
    assert same(*both(Recording(mv, FS), sparse(50 if kind == "many rows" else 85)))


@pytest.mark.parametrize("start", [100, 300])
def test_fibrillation_is_not_harmed(data, start):
    for header in sorted((data / "cudb").glob("*.hea"))[:2]:
        original = ecgcs.read(header, ecgcs.InputOptions(start=start, duration=40))
        pnp, patient = both(original, sparse(85))
        assert prd(original.mv, patient) < 1.03 * prd(original.mv, pnp)


def test_whole_part_and_live_agree_with_losses_gaps_and_two_leads(cli, ecg, tmp_path):
    mv = np.hstack([ecg.mv[:17500], -ecg.mv[40000:57500]])  # 137 s at this rate: two stretches
    mv[3000:3700, 0] = np.nan
    packets = split(ecgcs.encode(Recording(mv, 128), sparse(75, payload=60)))
    packets = [
        p for i, p in enumerate(packets) if window_of(p) is None or i % 11 and window_of(p) != 9
    ]
    whole = quietly(ecgcs.decode, join(packets), "patient").mv
    pnp = quietly(ecgcs.decode, join(packets)).mv
    assert same(np.isnan(whole), np.isnan(pnp)) and not same(whole, pnp)
    (tmp_path / "a.ecs").write_bytes(join(packets))
    cli(
        "decode",
        tmp_path / "a.ecs",
        "-o",
        tmp_path / "a.npy",
        "--method",
        "patient",
        "--start",
        110,
        "--duration",
        20,
    )
    assert same(np.load(tmp_path / "a.npy"), whole[110 * 128 : 130 * 128])
    decoder = ecgcs.Decoder("patient")
    blocks = [block for packet in packets for block in decoder.push(packet)] + decoder.flush()
    assert same(np.concatenate([block.mv for block in blocks]), whole)


@pytest.mark.parametrize(("cr", "method"), [(50, "pnp"), (90, "pnp"), (85, "patient")])
def test_the_estimated_error_is_near_the_true_one(ecg, cr, method):
    original = cut(ecg, 0, 50 * 512)
    stream = ecgcs.encode(original, sparse(cr))
    error = 1000 * (ecgcs.decode(stream, method).mv - original.mv).reshape(50, 512)
    ratio = ecgcs.uncertainty(stream, method).rms_error_uv[:, 0] / np.sqrt((error**2).mean(axis=1))
    assert np.mean(abs(np.log(ratio)) < np.log(1.6)) >= 0.9


@pytest.mark.parametrize(
    ("flags", "cells", "words"),
    [
        ([], (True, False, "0"), ""),
        (["--cr", 60], (False, False, "0"), ""),
        (["--matrix", "sparse", "--cr", 80], (False, True, "0"), "--method patient"),
        (["--matrix", "sparse", "--cr", 95], (False, False, "1"), "doubtful"),
    ],
)
def test_decode_writes_the_bound_or_the_estimate_or_neither(
    cli, ecg, tmp_path, flags, cells, words
):
    ecgcs.write(cut(ecg, 0, 30 * FS), tmp_path / "a.hea")
    cli("encode", tmp_path / "a.hea", "-o", tmp_path / "a.ecs", *flags)
    said = cli(
        "decode", tmp_path / "a.ecs", "-o", tmp_path / "b.npy", "--uncertainty", tmp_path / "u.csv"
    ).err
    rows = list(csv.DictReader((tmp_path / "u.csv").read_text().splitlines()))
    assert len(rows) == 22 and sum(float(row["duration_s"]) for row in rows) == pytest.approx(30)
    assert (
        bool(rows[2]["max_error_uv"]),
        bool(rows[2]["rms_error_uv"]),
        rows[2]["doubtful"],
    ) == cells
    assert words in said and bool(words) == bool(said)
