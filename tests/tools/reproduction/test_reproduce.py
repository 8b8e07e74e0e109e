"""A tiny run of every experiment, on stand-in records that a loopback mirror serves."""

import csv
import socket
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from scipy.signal import resample_poly

import ecgcs
import surface
from ecgcs.reproduction.claims import wins_everywhere
from ecgcs.reproduction.data import EVALUATION, FETAL, NEEDED, TRAINING
from support import ROOT


@pytest.fixture
def mirror(ecg, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    site = tmp_path / "site"
    for i, name in enumerate(sorted({*NEEDED, *EVALUATION})):
        mv = np.resize(np.roll(ecg.mv[:, 0], -700 * i), 110_000)
        ecgcs.write(ecgcs.Recording(mv, 360, ecg.leads), site / "mitdb" / "1.0.0" / f"{name}.hea")
    for i, name in enumerate(FETAL):
        mv = resample_poly(ecg.mv[2000 * i : 2000 * i + 2000], 1000, 360)
        ecgcs.write(
            ecgcs.Recording(mv, 1000, ["Thorax_1"]), site / "nifecgdb" / "1.0.0" / f"{name}.edf"
        )
    handler = type("Quiet", (SimpleHTTPRequestHandler,), {"log_message": lambda *_: None})
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(handler, directory=site)) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_every_experiment_runs_on_downloaded_records(cli, mirror, tmp_path):
    out, flags = tmp_path / "out", ["--data", tmp_path / "data", "--download", "--mirror", mirror]
    facts = cli("reproduce", *flags, "-o", out, "--quick", "--trials", 2, "--json").json
    assert surface.released("reproduce") <= set(surface.keys(facts))
    claims = facts["claims"]
    tested = {claim["experiment"] for claim in claims if claim["holds"] is not None}
    assert tested == {*"12345678", "ours"}
    assert all(claim["holds"] for claim in claims if claim["experiment"] in ("2", "6", "ours"))
    assert len(list(out.glob("*.csv"))) == len(list(out.glob("*.png"))) == 11
    rows = list(csv.DictReader((out / "ten_records.csv").read_text().splitlines()))
    assert len(rows) == 10 * 7 * 2
    trained_on = {row["record"] for row in rows if row["trained_on_by"]}
    assert trained_on == {"101", "104", "106", "107", "108", "109"}
    assert "published 2.70" in (out / "report.html").read_text(encoding="utf-8")


def test_a_failed_download_leaves_no_file(cli, mirror, tmp_path):
    flags = ["--data", tmp_path / "data", "--download", "--mirror", f"{mirror}/wrong"]
    result = cli("reproduce", *flags, "-o", tmp_path / "out")
    assert result.refused("cannot download") and not (tmp_path / "data").exists()


def test_one_lost_point_fails_a_claim():
    table = {1: {"a": 10, "b": 9}, 2: {"a": 10, "b": 10.5}}
    evidence = "best in 1 of 2; least margin -0.50 dB, against b at M = 2"
    assert wins_everywhere(table, "a", ["b"], "M = {}") == (False, evidence)
    assert wins_everywhere({1: table[1]}, "a", ["b"], "{}")[0] is True


def test_priors_are_trained_on_the_training_records_only():
    assert f"TRAINING = {' '.join(TRAINING)}\n" in (ROOT / "Makefile").read_text()
    assert not set(TRAINING) & set(EVALUATION)


def test_a_silent_mirror_is_given_up_on(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("ecgcs.reproduction.data.TIMEOUT_SECONDS", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        flags = ["--download", "--mirror", f"http://127.0.0.1:{silent.getsockname()[1]}"]
        assert cli("reproduce", "--data", tmp_path, "-o", tmp_path, *flags).refused("timed out")
