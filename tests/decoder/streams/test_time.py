"""Clock times: stated, drifting and estimated. No output states a wrong one."""

import warnings
from datetime import UTC, datetime, timedelta, timezone
from itertools import zip_longest

import numpy as np
import pytest

import ecgcs
import lives
from ecgcs import Recording, Settings
from ecgcs.live.store.arrivals import Arrivals
from ecgcs_decoder import Account, Capture, stated_clock
from support import cut, join, quietly, same, split, window_of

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
    assert cli("decode", stream, "-o", out, "--from", "noon").refused("cannot be read as a time")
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
    """Ten seconds of ECG at the start of each sensor's hour, with the time stated every six.

    On the first day the sensor's clock is `step_s` slow.
    """
    encoder, packets = ecgcs.Encoder(360, [ecgcs.Lead("II", 200)], EXACT), []

    def time_of(hour):
        return lives.EPOCH + timedelta(seconds=3600 * hour / (1 + ppm / 1e6))

    for hour in range(49):
        stated = time_of(hour) - timedelta(seconds=step_s * (hour < 24))
        packets += encoder.set_time(stated) if hour % 6 == 0 else []
        packets += encoder.push(lives.counts(hour, 0, 3600)) + encoder.skip(360 * 3590)
    return join(packets + encoder.flush()), time_of


@pytest.mark.parametrize(("ppm", "step_s"), [(80, 0), (-150, 0), (80, 5000)])
def test_drift_is_reported_and_times_stay_true_for_days(ppm, step_s):
    stream, time_of = days_of_ecg(ppm, step_s)
    assert stated_clock(Capture(stream).runs[0]).drift_ppm == pytest.approx(ppm, abs=0.1)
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
    clock = Account(run, None, arrivals.points(run)).clock
    assert clock.estimated and clock.drift_ppm == pytest.approx(60, abs=1)
    assert clock.time_of(0) == pytest.approx(1e9, abs=0.05)


FS = 50
SUMMER, WINTER = (timezone(timedelta(hours=hours)) for hours in (2, 1))


def timed(errors, ppm=0, apart_s=600, start=lives.EPOCH, zones=None, boot=0):
    """Return a run's packets, with a time statement for each of `errors`, off by that much."""
    encoder = ecgcs.Encoder(FS, [ecgcs.Lead("II", 200)], EXACT, session=1 << 20 | boot)
    packets, size = [], FS * apart_s
    for k, error in enumerate(errors):
        true = start + timedelta(seconds=k * apart_s / (1 + ppm / 1e6))
        stated = (true + timedelta(seconds=error)).astimezone(zones[k] if zones else UTC)
        packets += encoder.set_time(stated)
        packets += encoder.push(lives.counts(boot, k * size, (k + 1) * size))
    return packets + encoder.flush()


def counts_of(recording):
    return np.rint(200 * recording.mv[:, 0])


def by_clock(stream, begins, seconds):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        part = ecgcs.decode(stream, begins=begins, ends=begins + timedelta(seconds=seconds))
    return part, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("ppm", [0, 8000, -19000])
@pytest.mark.parametrize(
    ("errors", "steps"),
    [
        ([0, 0, 0, 0], []),
        ([420, 420, 0, 0], [(1200, -420, "correction")]),
        ([420, 420, 420, 0, 0], [(1800, -420, "correction")]),
        ([-420, 0, 0], [(600, 420, "correction")]),
        ([0, 0, 86400, 0], [(1200, 86400, "ignored")]),
        ([0, 0, 0, -3600], [(1800, -3600, "ignored")]),
        ([0, 0, -6, 0, 0], [(1200, -6, "ignored")]),
        ([-1.7e9, -1.7e9, -1.7e9, 0], [(1800, 1.7e9, "correction")]),
    ],
)
def test_statements_date_the_samples_and_never_move_one(cli, tmp_path, ppm, errors, steps):
    stream = join(timed(errors, ppm))
    (tmp_path / "a.ecs").write_bytes(stream)
    facts = cli("info", tmp_path / "a.ecs", "--json").json
    assert [(s["at_s"], s["step_s"], s["kind"]) for s in facts["clock_steps"]] == [
        (at, pytest.approx(seconds, abs=0.1), kind) for at, seconds, kind in steps
    ]
    assert facts["drift_ppm"] == pytest.approx(ppm, abs=2)
    assert ("clock step" in cli("info", tmp_path / "a.ecs").out) == bool(steps)
    part, said = by_clock(stream, lives.EPOCH + timedelta(seconds=100), 1600)
    first = round(100 * FS * (1 + ppm / 1e6))
    assert part.fs == pytest.approx(FS * (1 + ppm / 1e6), rel=1e-5)
    assert len(part.mv) == pytest.approx(1600 * part.fs, abs=1)
    assert same(counts_of(part), lives.counts(0, first, first + len(part.mv)))
    assert ("clock steps" in said) == bool(steps)


def test_a_rate_that_wanders_costs_no_sample_and_its_error_is_named():
    stream = join(timed([0, 0, 0, 0, 6, 12, 18]))
    assert stated_clock(Capture(stream).runs[0]).steps == ()
    with pytest.warns(UserWarning, match=r"off by up to 9\.0 s"):
        whole = ecgcs.decode(stream, begins=lives.EPOCH)
    assert same(counts_of(whole), lives.counts(0, 0, 7 * 600 * FS))


def test_two_boots_that_nothing_tells_apart_are_each_dated_by_their_own_statements():
    def boot(number, seconds):
        encoder = ecgcs.Encoder(FS, [ecgcs.Lead("II", 200)], Settings(max_error=0, window=32))
        packets = encoder.push(np.full(64, 2047))  # railed, so that both get one salt
        packets += encoder.set_time(lives.EPOCH + timedelta(hours=8 + number, seconds=64 / FS))
        return packets + encoder.push(lives.counts(number, 64, seconds * FS))

    second = boot(1, 120)
    heard_from = next(i for i, p in enumerate(second) if window_of(p, salted=True) == 80)
    stream = join(boot(0, 30) + second[heard_from:])
    assert len(Capture(stream).runs) == 1
    for number, second_in in ((0, 10), (1, 60)):
        begins = lives.EPOCH + timedelta(hours=8 + number, seconds=second_in)
        part, said = by_clock(stream, begins, 10)
        assert same(counts_of(part), lives.counts(number, second_in * FS, (second_in + 10) * FS))
        assert "each side is dated by its own" in said
        assert "did not arrive" not in said
    between, said = by_clock(stream, lives.EPOCH + timedelta(hours=8, minutes=1), 10)
    lost_s = (80 - 30 * FS // 32) * 32 / FS
    assert np.isnan(between.mv).all() and f"{lost_s:.1f} s of run 0 did not arrive" in said
    assert quietly(ecgcs.decode, stream).start is None


def test_local_times_follow_a_change_of_zone():
    start = datetime(2026, 10, 25, 1, tzinfo=SUMMER)
    stream = join(timed([0] * 8, apart_s=1800, start=start, zones=[SUMMER] * 4 + [WINTER] * 4))
    for local, hours_in, zone in (((1, 30), 0.5, SUMMER), ((3, 30), 3.5, WINTER)):
        part, said = by_clock(stream, datetime(2026, 10, 25, *local), 10)
        first = round(hours_in * 3600 * FS)
        assert same(counts_of(part), lives.counts(0, first, first + 10 * FS)) and not said
        assert part.start.utcoffset() == zone.utcoffset(None)
    assert "02:30:00 came twice" in by_clock(stream, datetime(2026, 10, 25, 2, 30), 10)[1]
    assert "zone changes" in by_clock(stream, start, 4 * 3600)[1]


def test_an_edf_file_takes_any_measured_rate_and_keeps_its_date(cli, tmp_path):
    stream, out = tmp_path / "a.ecs", tmp_path / "a.edf"
    stream.write_bytes(join(timed([0] * 4, ppm=8000)))
    done = cli("decode", stream, "-o", out, "--start", 504, "--duration", 1000)
    late = ecgcs.read(out).start - datetime(2026, 3, 1, 0, 8, 20)
    assert abs(late) < timedelta(milliseconds=1) and "drifts" in done.err
    done = cli("decode", stream, "-o", tmp_path / "a.npy", "--from", "2026-03-01T00:00Z")
    assert "measured 50.4000" in done.err and "not its nominal 50 Hz" in done.err
    rng = np.random.default_rng(0)
    for fs in 128 * (1 + rng.normal(0, 40e-6, 40)):
        recording = Recording(np.zeros(rng.integers(100_000, 400_000)), round(fs, 7))
        ecgcs.write(recording, out)
        back = ecgcs.read(out)
        assert len(back.mv) == len(recording.mv) and back.fs == pytest.approx(fs, rel=2e-7)


def test_dated_runs_come_in_order_of_time_and_a_back_fill_is_no_second_sensor():
    early, late = (
        timed([0], apart_s=300, start=lives.EPOCH + timedelta(seconds=300 * k), boot=k)
        for k in (0, 1)
    )
    mixed = [packet for pair in zip_longest(late, early) for packet in pair if packet]
    for packets in (late + early, mixed):
        whole = ecgcs.decode(join(packets))
        assert whole.start == lives.EPOCH
        assert same(
            counts_of(whole), np.concatenate([lives.counts(k, 0, 300 * FS) for k in (0, 1)])
        )
    twin = timed([0], apart_s=300, boot=1)
    with pytest.warns(UserWarning) as caught:
        ecgcs.decode(join(packet for pair in zip(early, twin, strict=False) for packet in pair))
    assert any("two sensors" in str(warning.message) for warning in caught)


def test_an_undated_back_fill_that_outpaces_the_live_run_is_no_second_sensor(ecg):
    old, live = (split(ecgcs.encode(cut(ecg, k, k + n))) for k, n in ((0, 90_000), (9, 9000)))
    packets = [p for k, own in enumerate(live) for p in (own, *old[10 * k : 10 * k + 10])]
    with pytest.warns(UserWarning) as caught:
        ecgcs.decode(join(packets))
    assert not any("two sensors" in str(warning.message) for warning in caught)
