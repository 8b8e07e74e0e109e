import numpy as np
import pytest
import wfdb

import ecgcs


def test_figures_match_a_case_worked_by_hand():
    x = np.tile([1.0, 3.0], 1024)
    decoded = x.copy()
    decoded[512:1024] += 0.1
    decoded[1536:] = np.nan
    result = ecgcs.compare(ecgcs.Recording(x, 360), ecgcs.Recording(decoded, 360))
    mse = 0.01 / 3
    assert (result.mse_mv2, result.max_error_uv, result.gap_percent) == pytest.approx(
        (mse, 100, 25)
    )
    assert (result.prd, result.prdn) == pytest.approx((100 * (mse / 5) ** 0.5, 100 * mse**0.5))
    assert result.snr_db == pytest.approx(10 * np.log10(5 / mse))
    assert (result.worst_window_prd, result.worst_window_start_s) == pytest.approx(
        (10 / 5**0.5, 512 / 360)
    )


def test_beats_that_are_lost_or_late_are_counted(short):
    late = ecgcs.compare(short, ecgcs.Recording(np.roll(short.mv, 2), 360))
    assert late.r_peak_error_ms == pytest.approx(2000 / 360, rel=0.05)
    half = ecgcs.compare(
        short, ecgcs.Recording(np.where(np.arange(7200) < 3600, short.mv[:, 0], 0), 360)
    )
    assert 40 < half.sensitivity < 65 and half.precision > 94


def test_annotations_split_the_prd_by_kind_of_beat(cli, record, short, tmp_path):
    wfdb.wrann(
        "record", "atr", np.array([500, 1000, 2000, 3000]), ["+", "N", "V", "N"], write_dir=tmp_path
    )
    mv = short.mv.copy()
    mv[1900:2100] *= 1.1
    ecgcs.write(ecgcs.Recording(mv[720:], 360), tmp_path / "out.csv")
    figures = cli("compare", record, tmp_path / "out.csv", "--start", 2, "--json").json
    assert (figures["beats"], figures["prd_normal"], figures["prd_ventricular"]) == pytest.approx(
        (3, 0, 10), abs=1e-3
    )


def test_it_sees_what_a_reader_of_ecgs_sees():
    notched = [0, -0.2, 1, 0.6, 0.9, 0]
    beat = np.interp(np.arange(400), [180, 184, 190, 198, 206, 216], notched)
    smooth_beat = np.interp(np.arange(400), [180, 184, 190, 206, 216], [0, -0.2, 0.9, 0.85, 0])
    x, smooth = np.tile(beat, 12), np.tile(smooth_beat, 12)
    x[160::400] += 2 * (np.arange(12) < 5)  # five pacing spikes
    smooth += 0.04 * (np.arange(4800) % 400 > 230)
    marks = 400 * np.arange(12)[:, None] + [181, 216]
    result = ecgcs.compare(ecgcs.Recording(x, 500), ecgcs.Recording(smooth, 500), complexes=marks)
    assert (result.notches, result.pacing_spikes, result.pacing_spikes_lost) == (12, 5, 5)
    assert (result.max_error_at_s, result.max_error_lead) == (0.32, "ECG")
    assert result.qrs_height_error_uv == pytest.approx(100)
    assert result.st_error_uv == pytest.approx(40, abs=6)
    found = ecgcs.compare(ecgcs.Recording(np.tile(beat, 12), 500), ecgcs.Recording(smooth, 500))
    assert found.qrs_height_error_uv == pytest.approx(100, abs=1)


def test_a_beat_that_moves_shows_in_rr_and_rmssd():
    beat = np.interp(np.arange(400), [180, 190, 200], [0, 1, 0])
    moved = np.concatenate([np.roll(beat, 5 * (k % 2)) for k in range(20)])
    result = ecgcs.compare(ecgcs.Recording(np.tile(beat, 20), 500), ecgcs.Recording(moved, 500))
    assert (result.rr_error_ms, result.rmssd_error_ms) == pytest.approx((10, 20))
