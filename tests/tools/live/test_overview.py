"""The overview and the events of an hour, from every sample."""

from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest

import ecgcs
from ecgcs.live.store.packets import Store, Upload
from ecgcs.live.store.surveys import StoredSurveys
from ecgcs.live.viewer import overview
from ecgcs.live.viewer.tracks import run_tracks
from ecgcs_decoder import Capture, accounts_of
from servers import picture, until
from support import heartbeats, join, split, window_of

# The first two lie across the edges of pieces.
PAUSE_S, FLAT_S, WAVES_S, NOISE_S, FAST_S, SLOW_S, GAP_S = 544, 1000, 1500, 2000, 2400, 2800, 3200
LOST = range(GAP_S * 360 // 512, GAP_S * 360 // 512 + 7)


@pytest.fixture(scope="module")
def hour():
    mv, rng = heartbeats(3600, 60), np.random.default_rng(0)
    t = np.arange(6 * 360)[:, None] / 360
    parts = {
        PAUSE_S: np.zeros((3 * 360, 1)),
        FLAT_S: np.zeros((240 * 360, 1)),
        WAVES_S: 0.4 * np.sin(31 * t + np.sin(3 * t)) + 0.15 * np.sin(43 * t),
        NOISE_S: rng.normal(0, 0.8, (10 * 360, 1)),
        FAST_S: heartbeats(10, 180),
        SLOW_S: heartbeats(20, 30),
    }
    for at, part in parts.items():
        mv[360 * at :][: len(part)] = part
    mv = np.rint(200 * (mv + rng.normal(0, 0.01, mv.shape))) / 200
    return ecgcs.Recording(mv, 360, [ecgcs.Lead("II", 200)], datetime(2026, 3, 1, 9, tzinfo=UTC))


@pytest.fixture(scope="module")
def packets(hour):
    return split(ecgcs.encode(hour))


def lossy(packets):
    return [packet for packet in packets if window_of(packet) not in LOST]


def finished(server, path):
    return until(lambda: (answer := server.json(path))["complete"] and answer)


def of_kind(answer, kind):
    return np.array(
        [[e["start_s"], e["duration_s"]] for e in answer["events"] if e["kind"] == kind]
    )


def check_events(answer):
    expected = [[PAUSE_S - 0.6, 4], [FLAT_S - 0.6, 241], [WAVES_S - 0.6, 7]]
    assert of_kind(answer, "no_beats") == pytest.approx(np.array(expected), abs=1.1)
    assert of_kind(answer, "unclear") == pytest.approx(np.array([[NOISE_S - 0.6, 11]]), abs=1.1)
    rates = sorted(
        (e["heart_rate_bpm"], e["start_s"]) for e in answer["events"] if "heart_rate_bpm" in e
    )
    assert rates[0] == pytest.approx((30, SLOW_S + 4), abs=4.5)
    assert rates[-1] == pytest.approx((180, FAST_S + 4), abs=4.5)


def test_every_episode_is_listed_and_marked_and_back_fill_closes_the_gap(server, packets):
    server.post("hour", join(lossy(packets)))
    check_events(answer := finished(server, "/streams/hour/events"))
    (gap,) = server.json("/streams/hour/runs")[0]["gaps"]
    assert of_kind(answer, "gap").tolist() == [[gap["start_s"], gap["duration_s"]]]
    (bins,) = finished(server, "/streams/hour/overview")["runs"]

    def at(name, second):
        return bins[name][second * 360 // bins["bin_samples"]]

    assert at("heart_rate_bpm", FLAT_S + 100) is None and at("no_beats", FLAT_S + 100) == 1
    assert 0 < at("no_beats", PAUSE_S) < 1 and at("no_beats", 100) == 0 < at("unclear", NOISE_S + 5)
    for name in ("lowest_bpm", "heart_rate_bpm", "highest_bpm"):
        assert at(name, 100) == pytest.approx(60, abs=0.2)
    assert at("highest_bpm", FAST_S + 5) == pytest.approx(180, abs=2)
    server.post("hour", join(packets))
    assert not len(of_kind(finished(server, "/streams/hour/events"), "gap"))


@pytest.mark.parametrize("name", ["hour.ecs", "hour.edf"])
def test_view_lists_the_same(start, hour, packets, tmp_path, name):
    (tmp_path / "hour.ecs").write_bytes(join(packets))
    ecgcs.write(hour, tmp_path / "hour.edf")
    check_events(finished(start("view", tmp_path / name, store=None), "/streams/hour/events"))


@pytest.mark.parametrize(
    "settings", [{"preset": "lossless"}, {"cr": 66.7}, {"matrix": "sparse", "cr": 60}]
)
def test_other_matrices_show_a_pause_too(server, hour, settings):
    part = ecgcs.Recording(hour.mv[360 * (PAUSE_S - 30) :][: 360 * 60], 360, hour.leads)
    name = "".join(map(str, settings.values()))
    server.post(name, ecgcs.encode(part, ecgcs.Settings(**settings)))
    found = of_kind(finished(server, f"/streams/{name}/events"), "no_beats")
    assert found == pytest.approx(np.array([[29.4, 4]]), abs=0.1)


def test_surveys_are_kept_redone_only_where_needed_and_removed_with_their_ecg(
    place, packets, monkeypatch
):
    surveyed, survey_piece = [], overview.survey_piece
    monkeypatch.setattr(overview, "_WORK_SECONDS", 600)
    monkeypatch.setattr(overview, "survey_piece", lambda *a: surveyed.append(a) or survey_piece(*a))

    def pieces_read_by_a_new_server():
        surveyed.clear()
        stream = store.stream("s")
        tracks = run_tracks(accounts_of(stream.runs, store.packets_of(stream)))
        overview.Overview(StoredSurveys(store.database, stream.id)).events(tracks)
        return len(surveyed)

    def kept():
        return store.database.rows("SELECT count(*) FROM surveys")[0][0]

    with closing(Store(place)) as store:
        store.write([Upload("s", packets[:500], 100.0), Upload("s", lossy(packets), 300.0)], 9)
        assert [pieces_read_by_a_new_server() for _ in range(2)] == [7, 0]
        store.write([Upload("s", packets, 300.0)], 9)
        assert pieces_read_by_a_new_server() == 3  # the piece, and its neighbours for their context
        store.expire("s", 200.0)
        assert kept() == 5
        store.delete("s")
        assert kept() == 0


def test_what_has_not_been_read_is_not_shown(packets, monkeypatch):
    capture, ticks = Capture(join(packets)), iter(np.arange(0, 100, 0.25))
    monkeypatch.setattr(overview, "time", type("Clock", (), {"monotonic": lambda: next(ticks)}))
    answer = overview.Overview().of(run_tracks(accounts_of(capture.runs, capture)), 0)
    (bins,) = answer["runs"]
    assert not answer["complete"] and answer["progress"] == pytest.approx(2 / 6.6, abs=0.01)
    for name in ("received", "no_beats", "doubtful"):
        assert None not in bins[name][:128] and set(bins[name][128:]) == {None}


def test_an_episode_is_one_click_away_and_the_rate_is_that_on_view(start, packets, page):
    server = start()
    server.post("bed", join(lossy(packets)))
    page.goto(server.url)
    page.wait_for_selector("#events button:has-text('Gap')", timeout=120_000)
    assert "not diagnoses" in page.inner_text("#events-note")
    page.wait_for_selector("#heart-rate:text('60 bpm')")
    page.click("#events button:has-text('No beats, 4 min')")
    page.wait_for_selector("#heart-rate:text('–')")
    assert page.evaluate("shown.seconds") == pytest.approx(FLAT_S - 1.5, abs=1)
    page.click("#events button:has-text('Fastest, 18')")
    page.wait_for_selector("#heart-rate:has-text('bpm')")
    assert int(page.inner_text("#heart-rate").split()[0]) > 120
    page.click("#events button:has-text('No beats, 4.0 s')")
    picture(page, "events")
    page.set_viewport_size({"width": 360, "height": 700})
    page.select_option("#kind", "unclear")
    assert page.locator("#events button").count() == 1
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    picture(page, "events-phone")
