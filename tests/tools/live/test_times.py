"""The server gives ECG its true time, and says what it doubts."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np

import ecgcs
from ecgcs import Recording, Settings
from support import join, same, split

ZONE = timezone(timedelta(hours=2))


def run_at(short, start, session=0, **settings):
    return ecgcs.encode(Recording(short.mv, 360, short.leads, start), Settings(**settings))


def test_a_download_by_clock_times_lies_on_the_true_axis(server, short, tmp_path):
    morning, noon = (run_at(short, datetime(2026, 5, 1, h, tzinfo=ZONE)) for h in (8, 14))
    server.post("day", morning + noon)
    runs = server.json("/streams/day/runs")
    assert [run["start"] for run in runs] == [f"2026-05-01T{h}:00:00+02:00" for h in ("08", "14")]
    query = "?from=2026-05-01T11:59:50Z&to=2026-05-01T12:00:10Z"
    mv = server.signal("day", query)
    assert np.isnan(mv[:3600]).all() and same(mv[3600:], ecgcs.decode(noon).mv[:3600])
    (tmp_path / "a.edf").write_bytes(server.ask(f"/streams/day/signal.edf{query}")[1])
    assert ecgcs.read(tmp_path / "a.edf").start.time().isoformat() == "13:59:50"
    server.signal("day", "?colour=red")
    assert "colour" in server.warnings and "no one start time" in server.warnings


def test_without_a_statement_times_are_estimates_from_arrivals(server, stream):
    server.post("clockless", stream)
    (run,) = server.json("/streams/clockless/runs")
    assert run["clock"] == "estimated"
    assert abs(datetime.fromisoformat(run["end"]) - datetime.now(UTC)) < timedelta(seconds=30)
    mv = server.signal("clockless", "?from=" + run["start"].replace("+", "%2B"))
    assert same(mv, ecgcs.decode(stream).mv) and "estimates" in server.warnings


def test_an_earlier_runs_upload_does_not_end_the_live_one(server, short):
    old, live = (run_at(short, datetime(2026, 5, 1, hour)) for hour in (8, 14))
    server.post("both", join(split(live)[:8]))
    server.post("both", old)
    view = server.json("/streams/both/live")
    assert (view["ended"], view["run"], view["runs"]) == (False, 0, 2)


def test_an_export_uploaded_again_gives_the_same_ecg(server, short):
    a, b = (split(run_at(short, datetime(2026, 5, 1, h), format=1)) for h in (8, 9))
    server.post("first", join(a[:5] + b[:9] + a[7:] + b[10:] + a[:6]))
    server.post("second", server.ask("/streams/first/packets")[1])
    assert same(server.signal("first"), server.signal("second"))
    assert np.isnan(server.signal("second")).sum() == 360 + 2 * 512
