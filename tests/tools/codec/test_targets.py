"""The quick protocol, and real files. These need the databases."""

import csv

import numpy as np
import pytest
import wfdb

import ecgcs
from ecgcs import InputOptions, Settings
from ecgcs.quality.beats import read_annotations, read_complexes
from ecgcs.quality.waves import wave_errors
from ecgcs.reproduction.data import EVALUATION, TEN
from support import decode_without_the_denoiser, prd, quietly


@pytest.fixture(scope="module")
def records(data):
    return [
        ecgcs.read(data / "mitdb" / r, InputOptions(channel=0, start=300, duration=120))
        for r in EVALUATION
    ]


@pytest.mark.parametrize(
    ("settings", "most_prd", "most_bits"),
    [
        (Settings(preset="high"), 1.9, 1.75),
        (Settings(), 3.6, 0.99),
        (Settings(preset="low"), 6.1, 0.65),
        (Settings(matrix="block", format=1), 4.0, 1.05),
        (Settings(preset="lossless"), 0, 4.35),
        (Settings(matrix="sparse", cr=50, step=0), 2.5, 6),
        (Settings(matrix="sparse", cr=75, step=0), 5.2, 3),
        (Settings(matrix="sparse", cr=80, step=0), 6.5, 3),
        (Settings(matrix="sparse", cr=90, step=0), 14.0, 2),
        (Settings(matrix="dct", cr=90, step=0), 10.3, 3),
    ],
    ids=lambda value: value.flags() if isinstance(value, Settings) else "",
)
def test_quality_and_size(records, settings, most_prd, most_bits):
    streams = [ecgcs.encode(record, settings) for record in records]
    assert np.mean([8 * len(stream) / 43200 for stream in streams]) <= most_bits

    def mean_prd(decode):
        return np.mean([prd(r.mv, decode(s).mv) for r, s in zip(records, streams, strict=True)])

    assert mean_prd(ecgcs.decode) <= most_prd
    if settings.preset != "lossless":
        assert mean_prd(decode_without_the_denoiser) > most_prd


def test_balanced_keeps_the_beats(data, records):
    changes = []
    for name, record in zip(EVALUATION, records, strict=True):
        labels = read_annotations(data / "mitdb" / f"{name}.atr", 360, 108_000, 43_200)
        result = ecgcs.compare(record, ecgcs.decode(ecgcs.encode(record)), labels)
        changes.append(
            (
                result.sensitivity - result.original_sensitivity,
                result.precision - result.original_precision,
            )
        )
    assert np.abs(np.mean(changes, axis=0)).max() <= 0.2


def test_the_sparse_matrix_survives_loss(records):
    settings = Settings(matrix="sparse", cr=50, step=20, payload=20)
    clean, lossy = (
        [
            ecgcs.simulate(r, settings, ecgcs.Link(kind="ble-broadcast", loss=p))
            for r in records[::3]
        ]
        for p in (0, 0.1)
    )
    assert np.mean([run.prd for run in lossy]) <= 1.25 * np.mean([run.prd for run in clean])
    assert np.mean([run.gap_percent for run in lossy]) < 0.1


@pytest.mark.parametrize(("cr", "least_db"), [(50, 29), (75, 19.5), (90, 9)])
def test_the_papers_method(data, cr, least_db):
    firsts = [
        ecgcs.read(data / "mitdb" / r, InputOptions(channel=0, duration=512 / 360)) for r in TEN
    ]
    settings = Settings(matrix="gaussian", cr=cr, step=0)
    prds = np.array(
        [prd(x.mv, ecgcs.decode(ecgcs.encode(x, settings), "paper").mv) for x in firsts]
    )
    assert np.mean(-20 * np.log10(prds / 100)) >= least_db


def folder(data, name):
    if not (data / name).is_dir():
        pytest.skip(f"ECGCS_DATA has no {name}/")
    return data / name


def test_device_exports_read_as_expected(cli, data):
    for row in csv.DictReader((folder(data, "exports") / "EXPECTED.csv").read_text().splitlines()):
        facts = cli(
            "info", data / "exports" / row["file"], *row["flags needed"].split(), "--json"
        ).json
        found = [
            facts["fs"],
            facts["samples"],
            *(facts[key][0] for key in ("missing", "min_mv", "max_mv")),
        ]
        assert found == pytest.approx(
            [float(row[k]) for k in ("fs_hz", "samples", "missing", "min_mv", "max_mv")], abs=6e-4
        ), row


def test_sample_records_read_as_the_wfdb_package_reads_them(data):
    for path in folder(data, "wfdb-samples").glob("*.hea"):
        ours = quietly(ecgcs.read, path)
        theirs = wfdb.rdrecord(path.with_suffix(""), smooth_frames=False)
        for lead, mv in zip(ours.leads, ours.mv.T, strict=True):
            assert np.allclose(
                mv, theirs.e_p_signal[theirs.sig_name.index(lead.name)], equal_nan=True
            ), path
        exact = ecgcs.decode(ecgcs.encode(ours, Settings(preset="lossless")))
        assert (
            np.allclose(exact.mv, ours.mv, rtol=0, atol=1e-9, equal_nan=True)
            and exact.fs == ours.fs
        )


def test_the_twelve_lead_protocol(data):
    bits, errors, waves = [], [], []
    for path in (folder(data, "ludb") / str(number) for number in range(51, 101)):
        record = ecgcs.read(path)
        stream = quietly(ecgcs.encode, record)
        decoded = ecgcs.decode(stream).mv
        bits.append(8 * len(stream) / record.mv.size)
        errors.append(1000 * (decoded - record.mv))
        waves += list(
            wave_errors(record.mv, decoded, read_complexes(path.with_suffix(".ii"), 500, 0), 500)
        )
    height, st, notched, lost = np.transpose(waves)
    assert np.mean(bits) <= 0.46 and np.abs(errors).max() <= 100
    assert np.sqrt(np.mean(np.square(errors), axis=(1, 2))).mean() <= 10.5
    assert (
        np.percentile(height, 95) <= 60
        and np.percentile(st, 95) <= 18
        and lost.sum() <= 0.05 * notched.sum()
    )


def test_pacing_spikes_survive_the_default_and_compare_sees_blocks_lose_them(data):
    record = ecgcs.read(folder(data, "ludb") / "8")
    ours, blocks = (
        ecgcs.compare(record, ecgcs.decode(quietly(ecgcs.encode, record, s)))
        for s in (None, Settings(matrix="block"))
    )
    assert ours.pacing_spikes > 20 and ours.pacing_spikes_lost == 0 < blocks.pacing_spikes_lost
