"""Clock times: stated, drifting and estimated. No output states a wrong one."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

import ecgcs
import lives
from ecgcs import Recording, Settings
from ecgcs.live.store.arrivals import Arrivals
from ecgcs_decoder import Capture, clock_of
from support import cut, join, quietly, same

EIGHT = datetime(2026, 3, 1, 8)
EXACT = Settings(preset="lossless")


def at(recording, start):
    return Recording(recording.mv, recording.fs, recording.leads, start)


@pytest.mark.parametrize("version", [1, 2])
def test_runs_hours_apart_are_never_stamped_as_if_they_followed_each_other(
    cli, ecg, tmp_path, version
):
    a, b, choice = (
        cut(ecg, 0, 3600),
        cut(ecg, 9000, 12600),
        Settings(preset="lossless", format=version),
    )
    stream, out = tmp_path / "a.ecs", tmp_path / "a.csv"
    stream.write_bytes(
        ecgcs.encode(at(a, EIGHT), choice) + ecgcs.encode(at(b, EIGHT.replace(hour=14)), choice)
    )
    assert (
        "no one start time" in cli("decode", stream, "-o", out).err
        and ecgcs.read(out).start is None
    )
    cli("decode", stream, "-o", out, "--start", 13)
    assert ecgcs.read(out).start == datetime(2026, 3, 1, 14, 0, 2)
    assert (
        cli(
            "decode",
            stream,
            "-o",
            out,
            "--from",
            "2026-03-01T13:59:58",
            "--to",
            "2026-03-01T14:00:03",
        ).status
        == 0
    )
    part = ecgcs.read(out)
    assert part.start == datetime(2026, 3, 1, 13, 59, 58)
    assert same(part.mv, np.concatenate([np.full((720, 1), np.nan), b.mv[:1080]]))
    assert cli("decode", stream, "-o", out, "--from", "2026-03-01T14:00Z").refused("without a zone")
    assert cli("decode", stream, "-o", out, "--from", "noon").refused("is no time")
    assert [run["start"] for run in cli("info", stream, "--json").json["runs"]] == [
        "2026-03-01T08:00:00",
        "2026-03-01T14:00:00",
    ]


def test_a_change_of_settings_costs_no_false_second(ecg):
    a, b = at(cut(ecg, 0, 3600), EIGHT), at(cut(ecg, 3600, 7200), EIGHT + timedelta(seconds=10))
    whole = ecgcs.decode(ecgcs.encode(a, EXACT) + ecgcs.encode(b, Settings(preset="high")))
    assert whole.start == EIGHT and np.abs(whole.mv - ecg.mv[:7200]).max() <= 0.04


def test_a_zone_is_kept_and_any_zone_may_ask(short, tmp_path):
    start = EIGHT.replace(tzinfo=timezone(timedelta(hours=5.75)))
    stream = ecgcs.encode(at(short, start), EXACT)
    ecgcs.write(ecgcs.decode(stream), tmp_path / "a.csv")
    assert ecgcs.read(tmp_path / "a.csv").start.isoformat() == "2026-03-01T08:00:00+05:45"
    for begins in (datetime(2026, 3, 1, 2, 15, 5, tzinfo=UTC), EIGHT.replace(second=5)):
        part = ecgcs.decode(stream, begins=begins)
        assert (
            same(part.mv, short.mv[1800:]) and part.start.isoformat() == "2026-03-01T08:00:05+05:45"
        )


def days_of_ecg(ppm, step_s=0):
    """Ten seconds of ECG at the start of each sensor's hour, with the time stated every six."""
    encoder, packets = ecgcs.Encoder(360, [ecgcs.Lead("II", 200)], EXACT), []

    def time_of(hour):
        return lives.EPOCH + timedelta(
            seconds=3600 * hour / (1 + ppm / 1e6) + step_s * (hour >= 24)
        )

    for hour in range(49):
        packets += encoder.set_time(time_of(hour)) if hour % 6 == 0 else []
        packets += encoder.push(lives.counts(hour, 0, 3600)) + encoder.skip(360 * 3590)
    return join(packets + encoder.flush()), time_of


@pytest.mark.parametrize(("ppm", "step_s"), [(80, 0), (-150, 0), (80, 5000)])
def test_drift_is_reported_and_times_stay_true_for_days(ppm, step_s):
    stream, time_of = days_of_ecg(ppm, step_s)
    assert clock_of(Capture(stream).runs[0]).drift_ppm == pytest.approx(ppm, abs=0.1)
    for hour in (0, 23, 40):
        part = quietly(
            ecgcs.decode, stream, begins=time_of(hour), ends=time_of(hour) + timedelta(seconds=5)
        )
        assert same(
            200 * part.mv[:, 0].round(3), (lives.counts(hour, 0, 1800) / 200).round(3) * 200
        )
    long = quietly(
        ecgcs.decode, stream, begins=time_of(30), ends=time_of(33) + timedelta(seconds=20)
    )
    last = np.flatnonzero(np.isfinite(long.mv[:, 0]))[-3600]
    assert (
        abs((long.start + timedelta(seconds=last / long.fs) - time_of(33)).total_seconds()) < 0.01
    )


def test_arrivals_give_the_time_and_the_drift_despite_jitter_and_a_back_fill(short):
    run, arrivals, rng = Capture(ecgcs.encode(short)).runs[0], Arrivals(), np.random.default_rng(0)
    run.end = None
    for window in range(20000):
        run.last, taken = window, 1e9 + (window + 1) * 512 / 360 / (1 + 60e-6)
        arrivals.note(run, max(taken + 0.02 + rng.exponential(0.3), 1e9 + 14000 * (window > 5000)))
    clock = clock_of(run, arrivals.points(run))
    assert clock.estimated and clock.drift_ppm == pytest.approx(60, abs=1)
    assert clock.time_of(0) == pytest.approx(1e9, abs=0.05)
