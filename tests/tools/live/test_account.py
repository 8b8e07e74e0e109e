"""Every surface gives the one true account of a stream's gaps, bound and times."""

import os
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import ecgcs
import lives
from ecgcs import Settings
from ecgcs.recording import runs_of
from ecgcs_decoder import has_rows
from servers import until
from support import cut, join, quietly, same, split, window_of

FS = lives.SLOW_FS


def finished_overview(server, name):
    return until(lambda: (o := server.json(f"/streams/{name}/overview"))["complete"] and o)


def check_gaps(facts, truth, mv):
    absent = np.isnan(mv)
    assert (absent >= np.isnan(truth.mv)).all()
    assert truth.lost_any or same(absent, np.isnan(truth.mv))
    assert facts["gap_s"] == absent.any(axis=1).sum() / FS
    listed = np.zeros(absent.shape, bool)
    for gap in facts["gaps"]:
        first = round(gap["start_s"] * FS)
        part = np.s_[first : first + round(gap["duration_s"] * FS)]
        leads = [facts["channels"].index(name) for name in gap["channels"]]
        assert not listed[part, leads].any()
        listed[part, leads] = True
        if gap["cause"] == "not measured":
            assert np.isnan(truth.mv[part, leads]).all()
        else:
            assert truth.lost_any
    known = round(facts["gaps"][-1]["start_s"] * FS) if facts["more_gaps"] else len(mv)
    assert same(listed[:known], absent[:known]) and (listed <= absent).all()
    for lead, own in zip(facts["gaps_by_channel"], absent.T, strict=True):
        assert lead["gap_s"] == own.sum() / FS
        assert lead["not_measured_s"] + lead["not_received_s"] == pytest.approx(lead["gap_s"])


def check_times(facts, truth):
    for name, sample in (("start", 0), ("end", len(truth.mv))):
        stated = datetime.fromisoformat(facts[name]) - truth.start
        assert stated.total_seconds() == pytest.approx(sample / truth.rate, abs=0.01)
    assert len(facts["clock_steps"]) == truth.steps
    assert len(facts["zone_changes"]) == truth.zone_changes and not facts["concurrent_runs"]


def check_view(view, truth, mv):
    part = np.s_[view["first"] : view["first"] + len(view["uv"][0])]
    assert same(np.array(view["uv"], float).T, np.rint(1000 * mv[part]))
    for lead, spans in enumerate(view["not_measured"]):
        is_off = np.zeros(len(mv), bool)
        for first, stop in spans:
            is_off[first:stop] = True
        assert (is_off <= np.isnan(truth.mv[:, lead])).all()
        assert truth.lost_any or same(is_off[part], np.isnan(truth.mv[part, lead]))
    if np.isfinite(mv[part]).any():
        worst = 1000 * np.nanmax(np.abs(mv - truth.mv)[part])
        assert worst <= view["max_error_uv"] <= truth.asked_uv[part].max()


def check_overview(bins, facts, mv):
    shares = [
        np.isfinite(mv[at : at + bins["bin_samples"]]).mean()
        for at in range(0, len(mv), bins["bin_samples"])
    ]
    assert bins["received"] == pytest.approx(shares, abs=1e-6)
    sizes = np.diff([*range(0, len(mv), bins["bin_samples"]), len(mv)])
    off = sum(lead["not_measured_s"] for lead in facts["gaps_by_channel"])
    assert 2 * np.dot(bins["not_measured"], sizes) / FS == pytest.approx(off, abs=0.01)
    assert bins["max_error_uv"] == facts["max_error_uv"]


@pytest.mark.filterwarnings("ignore:the prior is for")
@pytest.mark.parametrize("seed", range(int(os.environ.get("ECGCS_LIVES", 3))))
def test_in_any_life_every_surface_tells_the_same_truth(cli, server, tmp_path, seed):
    seed = 2 * seed + server.store.startswith("postgres")
    (packets, truths), name = lives.troubled_life(seed), f"life-{seed}"
    stream, third = join(packets), len(packets) // 3
    (tmp_path / "a.ecs").write_bytes(stream)
    server.post(name, join(packets[:third]))
    server.json(f"/streams/{name}/runs")  # what the server keeps of this must not go stale
    server.post(name, join(packets[third:]))
    runs, overview = server.json(f"/streams/{name}/runs"), finished_overview(server, name)
    assert runs == cli("info", tmp_path / "a.ecs", "--json").json["runs"]
    assert overview["order"] == sorted(range(2), key=lambda run: truths[run].start)
    for number, (facts, truth) in enumerate(zip(runs, truths, strict=True)):
        mv = quietly(ecgcs.decode, stream, run=number).mv
        assert 1000 * np.nanmax(np.abs(mv - truth.mv)) <= facts["max_error_uv"]
        assert facts["max_error_uv"] <= truth.asked_uv.max()
        check_gaps(facts, truth, mv)
        check_times(facts, truth)
        check_overview(overview["runs"][number], facts, mv)
        for first in range(77, len(mv), 9000):
            view = server.json(f"/streams/{name}/view?run={number}&first={first}&count=500")
            check_view(view, truth, mv)

        begins = truth.start + timedelta(seconds=200)
        ends = begins + timedelta(seconds=1000)
        part = quietly(ecgcs.decode, stream, begins=begins, ends=ends).mv
        assert same(part, mv[round(200 * truth.rate) :][: len(part)])
        assert len(part) == pytest.approx(1000 * truth.rate, abs=2)
        assert same(server.signal(name, f"?from={begins:%FT%TZ}&to={ends:%FT%TZ}"), part)
        assert ("clock steps" in server.warnings) == truth.steps

    decoder, pushed = ecgcs.Decoder(), np.full(mv.shape, np.nan)
    for block in [b for p in truth.packets[:1500] for b in decoder.push(p)]:
        pushed[block.first : block.first + len(block.mv)] = block.mv
    done = block.first + len(block.mv)
    assert same(pushed[:done], mv[:done])


@pytest.mark.parametrize("matrix", ["adaptive", "block", "sparse"])
def test_small_packets_that_are_lost_count_to_the_sample(server, ecg, matrix):
    packets = split(ecgcs.encode(cut(ecg, 0, 20480), Settings(matrix=matrix, payload=23)))
    rng, name = np.random.default_rng(0), f"quarter-{matrix}"
    stream = join(p for p in packets if not has_rows(p) or rng.random() > 0.4)
    server.post(name, stream)
    absent = np.isnan(quietly(ecgcs.decode, stream).mv[:, 0])
    (run,) = server.json(f"/streams/{name}/runs")
    assert run["gap_s"] == absent.sum() / 360 > 5
    assert [[g["start_s"], g["duration_s"]] for g in run["gaps"]] == [
        [first / 360, (stop - first) / 360] for first, stop in runs_of(absent)
    ]
    (entry,) = (entry for entry in server.json("/streams") if entry["name"] == name)
    assert entry["loss_percent"] == pytest.approx(100 * absent[-9 * 512 :].mean())


def test_a_lead_that_is_still_off_is_not_the_links_fault_and_late_packets_fill_gaps(server, ecg):
    encoder = ecgcs.Encoder(360, lives.LEADS, Settings(matrix="block"), session=1 << 20)
    counts = np.rint(200 * np.repeat(ecg.mv[:10240], 2, axis=1))
    counts[1024:, 1] = np.nan
    packets = encoder.push(counts)
    server.post("off", join(p for p in packets if window_of(p) != 5))
    for lost_s in (512 / 360, 0):
        (run,) = server.json("/streams/off/runs")
        assert [(c["not_received_s"], c["not_measured_s"]) for c in run["gaps_by_channel"]] == [
            (lost_s, 0),
            (0, 9216 / 360),
        ]
        assert server.json("/streams/off/live")["loss_percent"] == 0
        server.post("off", join(packets))


def test_more_leads_off_than_a_run_remembers_are_all_told_from_loss(cli, server, tmp_path):
    encoder = ecgcs.Encoder(360, lives.LEADS[:1], Settings(window=32), session=1 << 20)
    counts = np.where(np.arange(1200 * 64) % 64 < 32, 1.0, np.nan)
    (tmp_path / "a.ecs").write_bytes(join(encoder.push(counts) + encoder.flush()))
    server.post("flapping", (tmp_path / "a.ecs").read_bytes())
    for run in (
        cli("info", tmp_path / "a.ecs", "--json").json,
        *server.json("/streams/flapping/runs"),
    ):
        assert run["gaps_by_channel"][0]["not_measured_s"] == run["gap_s"] == 1200 * 32 / 360
        assert len(run["gaps"]) == 1000 and run["more_gaps"]


def test_the_lag_is_measured_by_the_sensors_clock_or_not_given(server, short, stream):
    start = datetime.now(UTC) - timedelta(seconds=20 + 100)
    server.post("lagging", ecgcs.encode(ecgcs.Recording(short.mv, 360, short.leads, start)))
    arrived = (datetime.now(UTC) - start).total_seconds() - 20
    assert 100 <= server.json("/streams/lagging/live")["lag_s"] <= arrived + 0.01
    server.post("timeless", stream)
    assert server.json("/streams/timeless/live")["lag_s"] is None


def test_an_undated_back_fill_is_not_laid_over_a_dated_run(server, ecg, short):
    start = datetime.now(UTC) - timedelta(seconds=20)
    live = ecgcs.encode(ecgcs.Recording(short.mv, 360, short.leads, start))
    server.post("filled", live + ecgcs.encode(cut(ecg, 20000, 60000)))
    assert [run["clock"] for run in server.json("/streams/filled/runs")] == ["stated", None]
    mv = server.signal("filled", f"?from={start - timedelta(seconds=60):%FT%T.%fZ}")
    assert np.isnan(mv[:-7200]).all() and same(mv[-7200:], ecgcs.decode(live).mv)
    assert (
        "for want of a time to compare with yours: run 1" in server.warnings
        and "two sensors" not in server.warnings
    )
