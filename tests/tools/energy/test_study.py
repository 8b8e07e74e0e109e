import csv
import json
import re
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest

import ecgcs
from ecgcs.energy import transmissions
from ecgcs.energy.study import sweep
from support import cut

SMALL = ["--matrix", "block", "--cr", "50,75", "--step", 40]


def table(folder):
    return list(csv.DictReader((folder / "results.csv").read_text(encoding="utf-8").splitlines()))


@pytest.fixture
def folder(ecg, tmp_path):
    for name, first in (("=1+1", 0), ("<script>alert(1)", 20000)):
        ecgcs.write(cut(ecg, first, first + 3600), tmp_path / "in" / f"{name}.csv")
    return tmp_path / "in"


def test_the_recommendation_is_the_longest_lived_that_every_record_meets(cli, folder, tmp_path):
    (folder / "broken.csv").write_text("no numbers here")
    result = cli("study", folder, "-o", tmp_path, *SMALL, "--cr", 90, "--max-prd", 7, "--json")
    assert "broken.csv" in result.err
    assert "broken.csv" in (tmp_path / "report.html").read_text(encoding="utf-8")
    rows = [
        row
        for row in table(tmp_path)
        if row["sweep"] == "grid" and row["family"] in ("block", "lossless")
    ]
    assert {row["record"] for row in rows} == {"'=1+1", "<script>alert(1)"}
    failing = {row["setting"] for row in rows if float(row["prd"]) > 7}
    best = max(
        (row for row in rows if row["setting"] not in failing),
        key=lambda row: float(row["battery_days"]),
    )
    assert failing and result.json["flags"].startswith(best["setting"].lstrip("'"))
    pasted = cli(
        "simulate",
        folder / f"{best['record'].lstrip(chr(39))}.csv",
        *result.json["simulate_flags"].split(),
        "--json",
    ).json
    assert (pasted["prd"], pasted["battery_days"]) == pytest.approx(
        (float(best["prd"]), float(best["battery_days"]))
    )
    assert any("radio is not what drains" in sentence for sentence in result.json["advice"])


@pytest.mark.parametrize("limit", [0, 1])
def test_it_says_so_when_compressive_sensing_does_not_win(cli, folder, tmp_path, limit):
    facts = cli("study", folder, "-o", tmp_path, *SMALL, "--max-prd", limit, "--json").json
    assert "lossless" in facts["flags"]
    assert any("not the winner" in sentence for sentence in facts["advice"])


def test_a_study_resumes_and_decodes_each_stream_once(cli, folder, tmp_path, monkeypatch):
    (folder.parent / "study.toml").write_text(
        'inputs = ["in"]\nmatrix = "block"\ncr = 75\nstep = [40]\n'
        "loss = [0, 0.1]\ninterval = [50, 200]"
    )
    arguments = ["study", "--config", folder.parent / "study.toml", "-o", tmp_path / "out"]
    arguments += ["--jobs", 1]
    made, decoded = [], []
    make, timeline = sweep.transmission, transmissions.Timeline

    def interrupted(*task):
        made.append(task[1])
        if len(made) == 5:
            raise KeyboardInterrupt
        return make(*task)

    def counted(accounts):
        decoded.append((accounts[0].run.description.window, accounts[0].run.description.rows))
        return timeline(accounts)

    monkeypatch.setattr(sweep, "transmission", interrupted)
    monkeypatch.setattr(transmissions, "Timeline", counted)
    assert cli(*arguments).status == 130 and not (tmp_path / "out" / "results.csv").exists()
    assert decoded.count((512, 128)) == 1  # for four links
    assert cli(*arguments).status == 0
    assert len(made) == 2 * len(set(made)) + 1  # for two records, and the interrupted one again
    assert (
        sum(row["cr"] == "75.0" and row["family"] == "block" for row in table(tmp_path / "out"))
        == 8
    )


def test_a_dask_cluster_gives_identical_results(cli, folder, tmp_path):
    contact = tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--scheduler-file", contact]
    local += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        for role in (
            ["scheduler", "--port", "0"],
            *[["worker", "--nthreads", "1", "--no-nanny"]] * 2,
        ):
            home = tmp_path / f"elsewhere{len(list(tmp_path.iterdir()))}"
            home.mkdir()
            process = stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-m", "dask", *role, *local],
                    cwd=home,
                    stderr=subprocess.DEVNULL,
                )
            )
            stack.callback(process.kill)
            while not (contact.exists() and contact.stat().st_size):
                assert process.poll() is None
                time.sleep(0.1)
        flags = [folder, *SMALL, "--matrix", "sparse"]
        assert cli("study", *flags, "-o", tmp_path / "here").status == 0
        address = json.loads(contact.read_text())["address"]
        command = [sys.executable, "-m", "ecgcs", "study", *map(str, flags)]
        subprocess.run([*command, "-o", tmp_path / "there", "--scheduler", address], check=True)
    for name in ("results.csv", "report.html"):
        assert (tmp_path / "here" / name).read_bytes() == (tmp_path / "there" / name).read_bytes()


def test_the_report_stands_alone_in_a_browser(cli, folder, tmp_path, page):
    cli("study", folder, "-o", tmp_path / "out", *SMALL)
    page.goto(shutil.copy(tmp_path / "out" / "report.html", tmp_path / "alone.html").as_uri())
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 6
    assert page.locator("script").count() == 0 and "<script>alert(1)" in page.inner_text("body")


def test_an_offset_cannot_flatter_a_setting_into_the_recommendation(cli, short, tmp_path):
    record = tmp_path / "offset.hea"
    ecgcs.write(ecgcs.Recording(short.mv + 300, 360, short.leads), record)
    facts = cli(
        "study", record, "-o", tmp_path, *SMALL, "--cr", 90, "--step", 150, "--max-prd", 4, "--json"
    ).json
    pasted = cli("simulate", record, *facts["simulate_flags"].split(), "--json")
    assert pasted.json["prdn"] <= 4 and "offset flatters PRD" in pasted.err
    assert any("applied to PRDN" in sentence for sentence in facts["advice"])
    cli("encode", record, "-o", tmp_path / "a.ecs")
    assert "offset flatters PRD" in cli("compare", record, tmp_path / "a.ecs").err


def test_lost_beats_are_named_and_each_limit_binds(cli, record, tmp_path):
    def advised(*flags):
        grid = ["--matrix", "adaptive,block", "--cr", "50,97", "--step", 150]
        return cli("study", record, "-o", tmp_path, *grid, *flags, "--json").json

    careless = advised("--max-prd", 90)
    assert careless["recommended"]["beats_kept"] < 100
    assert "loses beats" in " ".join(careless["advice"])
    assert advised("--max-prd", 90, "--min-beats", 100)["recommended"]["beats_kept"] == 100
    bounded = advised("--max-error", 66)
    assert bounded["flags"].startswith("--max-error 66")
    assert bounded["recommended"]["worst_error_uv"] <= 66
    flags = advised("--max-prdn", 3)["simulate_flags"].split()
    assert cli("simulate", record, *flags, "--json").json["prdn"] <= 3


def test_it_notices_hum_and_says_what_reaches_a_target(cli, short, tmp_path):
    hum = 0.5 * np.sin(2 * np.pi * 50 * np.arange(7200) / 360)
    ecgcs.write(ecgcs.Recording((short.mv[:, 0] + hum).round(3), 360), tmp_path / "hum.hea")

    def advice(days, *flags):
        grid = ["--preset", "balanced", "--matrix", "adaptive", "--target-days", days]
        facts = cli("study", tmp_path / "hum.hea", "-o", tmp_path, *grid, *flags, "--json").json
        assert "--mains 50" in facts["flags"]
        return " ".join(facts["advice"]), facts["recommended"]

    words, sign_off = advice(40)
    assert "reaches the target of 40 days, but not with android" in words
    assert "cannot sample at 360" in words
    assert (
        sign_off["battery_days_range"][0]
        < sign_off["battery_days"]
        < sign_off["battery_days_range"][1]
    )
    assert "would reach it: --regulator switching" in advice(58)[0]
    assert "The front end is to blame" in advice(365)[0]


def test_a_study_finds_the_link_period_battery_and_flash_for_a_target(cli, record, tmp_path):
    links = ["--link", "lte-m,wifi", "--sync-every", "60,600,3600", "--max-delay", 700]
    limits = ["--preset", "balanced", "--matrix", "adaptive", "--max-error", 100]
    facts = cli(
        "study", record, "-o", tmp_path, *links, *limits, "--target-days", 60, "--json"
    ).json
    assert "--window 4096" in facts["flags"] and "--sync-every 600" in facts["simulate_flags"]
    assert [(row["link"], row["sync_every_s"]) for row in facts["links"]] == [
        (kind, period) for kind in ("lte-m", "wifi") for period in (60, 600)
    ]
    for row in facts["links"]:
        parts = ["--flash", row["flash_needed_bytes"], "--battery", row["battery_needed_mah"]]
        flags = [*facts["flags"].split(), *row["flags"].split(), *parts]
        built = cli("simulate", record, *flags, "--json").json
        assert 60 <= built["days"] < 60.5 and built["gap_percent"] == 0
        assert built["latency_worst_s"] == row["delay_s"] <= 700
    assert any("guarantees no bound" in sentence for sentence in facts["advice"])


def test_a_short_delay_rules_out_long_windows_and_logs(cli, record, tmp_path):
    facts = cli("study", record, "-o", tmp_path, *SMALL, "--max-delay", 3, "--json").json
    assert not any("4096" in row["setting"] for row in table(tmp_path))
    assert [row["sync_every_s"] for row in facts["links"]] == [None, None]
    facts = cli("study", record, "-o", tmp_path, *SMALL, "--max-delay", 0.5, "--json").json
    assert facts["flags"] is None and "a longer --max-delay" in facts["advice"][0]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--link lte-m --target-days 39", "What would reach it: --sync-every"),
        ("--link lte-m --max-delay 20", "--sync-every 15"),
        ("--link wifi --battery cr2032 --target-days 1", "draws up to 335 mA.* takes 168 mAh"),
        ("--link none", "compression decides"),
        ("--link none --max-delay 60", "a link with a radio"),
        ("--link lte-m --flash 16384", "more --flash"),
        ("--link ble-broadcast --loss 0.1 --repeat 2", "No setting"),
    ],
)
def test_the_advice_names_what_decides(cli, record, tmp_path, flags, words):
    limits = ["--matrix", "adaptive", "--max-error", 100, "--duration", 10, "--jobs", 1]
    advice = cli("study", record, "-o", tmp_path, *limits, *flags.split(), "--json").json["advice"]
    assert re.search(words, " ".join(advice))
