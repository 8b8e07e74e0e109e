"""A heart rate needs distinct beats."""

import numpy as np
import pytest

import ecgcs
from ecgcs.quality.beats import read_annotations
from ecgcs.quality.rhythm import CONTEXT_S, find_rhythm, heart_rate
from ecgcs_decoder import Account, Capture, sketch_run
from support import heartbeats, quietly


def seconds(spans, fs=360):
    return np.diff(spans).sum() / fs


@pytest.mark.parametrize("fs", [128, 250, 360, 1000])
@pytest.mark.parametrize("uv", [0, 3, 10, 20])
@pytest.mark.parametrize("other", ["nothing", "wander", "hum"])
def test_a_flat_line_has_no_rate_before_or_after_the_codec(fs, uv, other):
    t = np.arange(60 * fs) / fs
    added = {"nothing": 0, "wander": 0.4 * np.sin(1.7 * t), "hum": 0.3 * np.sin(314.3 * t)}[other]
    mv = np.rint(200 * (np.random.default_rng(uv).normal(0, uv / 1000, len(t)) + added)) / 200
    decoded = ecgcs.decode(quietly(ecgcs.encode, ecgcs.Recording(mv, fs, [ecgcs.Lead("", 200)]))).mv
    for signal in (mv[:, None], decoded):
        assert [heart_rate(part, fs) for part in np.split(signal, 5)] == [None] * 5
        assert seconds(find_rhythm(signal, fs).no_beats, fs) > 55


@pytest.mark.parametrize("fs", [128, 250, 360, 500, 2000])
@pytest.mark.parametrize("bpm", [25, 60, 140, 220])
@pytest.mark.parametrize("size", [-1, 0.15])
def test_slow_fast_small_and_upside_down_beats_have_their_rate(fs, bpm, size):
    assert heart_rate(size * heartbeats(12, bpm, fs), fs) == pytest.approx(bpm, rel=0.02)


@pytest.mark.parametrize("length_s", [4, 8, 10, 15, 30])
@pytest.mark.parametrize("uv", [0, 10, 20])
def test_a_pause_of_any_length_is_one_stretch_despite_the_codecs_ripple(ecg, length_s, uv):
    for first in range(20_000, 23_000, 277):
        mv, stop = ecg.mv[16_000:40_000].copy(), first - 16_000 + 360 * length_s
        part = mv[first - 16_000 : stop]
        part[:] = part[0] + np.random.default_rng(first).normal(0, uv / 1000, part.shape)
        stream = ecgcs.encode(ecgcs.Recording(np.rint(200 * mv) / 200, 360, ecg.leads))
        capture = Capture(stream)
        (span,) = sketch_run(Account(capture.runs[0], capture), 0, capture.runs[0].windows)
        spans = find_rhythm(span.mv, 360).no_beats
        assert ((spans[:, 0] < stop - len(part) + 50) & (spans[:, 1] > stop - 50)).any()


def test_steps_of_the_baseline_in_another_lead_hide_no_pause():
    mv = np.hstack([heartbeats(60, 70), 0.3 * (np.arange(21600)[:, None] // 300 % 2)])
    mv[7200:14400, 0] = 0
    assert seconds(find_rhythm(mv, 360).no_beats) > 20


def test_the_rate_ends_with_the_beats():
    mv = heartbeats(12, 75)
    mv[7 * 360 :] = 0
    assert heart_rate(mv, 360) is None


def test_noise_is_unclear_and_a_gap_is_neither_that_nor_a_pause():
    mv = heartbeats(60, 60)
    mv[3600:7200, 0] += np.random.default_rng(0).normal(0, 1, 3600)
    mv[14400:16200] = np.nan
    rhythm = find_rhythm(mv, 360)
    assert rhythm.unclear / 360 == pytest.approx(np.array([[10, 20]]), abs=1.5)
    assert not len(rhythm.no_beats) and np.diff(rhythm.intervals).max() < 370


def test_another_lead_stands_in_for_one_that_is_flat_or_off():
    mv = np.hstack([heartbeats(60, 80)] * 2)
    mv[3600:7200, 0], mv[10800:14400, 0], mv[18000:19800] = 0, np.nan, 0
    rhythm = find_rhythm(mv, 360)
    assert rhythm.no_beats / 360 == pytest.approx(np.array([[50, 55]]), abs=0.8)
    assert seconds(rhythm.intervals) > 51 and not len(rhythm.unclear)


def test_a_piece_with_its_context_reads_as_the_whole(ecg):
    whole = find_rhythm(ecg.mv, 360).intervals
    for first in range(7001, 90000, 9001):
        begins, stop = first - 360 * CONTEXT_S, first + 9001
        part = find_rhythm(ecg.mv[begins : stop + 360 * CONTEXT_S], 360, begins).intervals
        ours, theirs = (s[(s[:, 1] >= first) & (s[:, 1] < stop)] for s in (part, whole))
        assert np.array_equal(ours, theirs)


@pytest.mark.parametrize("samples", [0, 1, 5, 400])
def test_next_to_nothing_has_no_rate(samples):
    for value in (0.0, np.nan):
        assert heart_rate(np.full((samples, 2), value), 360) is None


@pytest.mark.parametrize("record", ["100", "200", "208"])
def test_each_half_minute_has_the_annotated_rate(data, record):
    mv = quietly(ecgcs.read, data / "mitdb" / record).mv[:, :1]
    beats = read_annotations(data / "mitdb" / f"{record}.atr", 360, 0, len(mv)).samples
    means = [
        np.bincount(spans[:, 1] // 10800, np.diff(spans)[:, 0]) / np.bincount(spans[:, 1] // 10800)
        for spans in (find_rhythm(mv, 360).intervals, np.column_stack([beats[:-1], beats[1:]]))
    ]
    assert means[0] == pytest.approx(means[1], rel=0.15)


def test_fibrillation_has_no_beats(data):
    rhythm = find_rhythm(quietly(ecgcs.read, data / "cudb" / "cu05").mv[90_000:111_000], 250)
    assert len(rhythm.intervals) < 3 and seconds(rhythm.no_beats, 250) > 80
