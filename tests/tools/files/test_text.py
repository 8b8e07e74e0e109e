import json
from datetime import datetime, timedelta

import numpy as np
import pytest

import ecgcs
from ecgcs import InputOptions
from support import quietly


@pytest.fixture(scope="module")
def mv(ecg):
    return ecg.mv[:1200, 0]


@pytest.fixture
def read(tmp_path):
    def write_and_read(lines, encoding="utf-8", end="\n", **options):
        (tmp_path / "ecg.csv").write_bytes((end.join(lines) + end).encode(encoding))
        return ecgcs.read(tmp_path / "ecg.csv", InputOptions(**options))

    return write_and_read


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
@pytest.mark.parametrize(
    ("separator", "mark", "end"),
    [(",", ".", "\n"), (";", ",", "\r\n"), ("\t", ",", "\r"), (" ", ".", "\n"), ("|", ".", "\n")],
)
def test_encodings_separators_and_decimal_marks(read, mv, encoding, separator, mark, end):
    rows = [f"{i / 360:.5f}{separator}{1000 * v:.1f}".replace(".", mark) for i, v in enumerate(mv)]
    recording = read(
        ["Stress test 3", "", f"Zeit (s){separator}EKG (µV)", *rows, ""], encoding, end
    )
    assert (recording.fs, recording.leads[0].name) == (360, "EKG")
    assert np.allclose(recording.mv[:, 0], mv)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (["'Elapsed time','MLII'", "'seconds','mV'"], "{s:.3f},{mv:.3f}"),
        (["'Elapsed time','MLII'", "'hh:mm:ss.mmm','mV'"], "'0:{s:06.3f}',{mv:.3f}"),
        (["time_ms,ecg_uV"], "{ms:.0f},{uv:.0f}"),
        (["t [s], Lead II [V], note"], "{s:.4f}, {v:.6e}, resting"),
        (['"time (s)","ECG (mV)"'], '"{s:.4f}","{mv:.3f}"'),
        (["timestamp,ECG (mV),acc_x (g),"], "{epoch:.3f},{mv:.3f},0.98,"),
        (["Date,ECG/mV"], "{clock},{mv:.3f}"),
        (["# Sampling Rate (Hz):= 360.00", "sample,ECG (mV)"], "{i},{mv:.3f}"),
        (["Sample rate: 360 Hz", "Notch filter: 50 Hz", "ECG (uV)"], '"{uv:,.0f}"'),
        (["fs=360", ",ECG (mV)"], "{i},{mv:.3f}"),
    ],
)
def test_layouts(read, mv, header, row):
    def cells(i, v):
        clock = datetime(2024, 1, 1, 23, 59, 58) + timedelta(seconds=i / 360)
        times = {
            "i": i,
            "s": i / 360,
            "ms": i / 0.36,
            "epoch": 1.7e9 + i / 360,
            "clock": clock.isoformat(" ", "milliseconds"),
        }
        return row.format(mv=v, uv=1000 * v, v=v / 1000, **times)

    recording = quietly(read, [*header, *map(cells, range(len(mv)), mv)])
    assert recording.fs == 360 and recording.mv.shape == (1200, 1)
    assert np.allclose(recording.mv[:, 0], mv)


def test_empty_cells_and_skipped_times_are_gaps_and_blank_rows_are_not(read, mv):
    rows = [
        f"{i / 360:.4f},{'' if i == 9 else 'NaN' if i == 20 else v}"
        for i, v in enumerate(mv)
        if not 500 <= i < 540
    ]
    recording = read(["time (s),I (mV)", *rows[:100], "", ",", *rows[100:]])
    assert np.flatnonzero(np.isnan(recording.mv)).tolist() == [9, 20, *range(500, 540)]


def test_a_row_of_empty_cells_without_a_time_column_is_a_gap(read, mv):
    rows = [f"{v},{v}" for v in mv]
    recording = read(["I (mV),II (mV)", *rows[:100], ",", *rows[101:]], fs=360)
    assert np.flatnonzero(np.isnan(recording.mv[:, 1])).tolist() == [100]


def test_a_quoted_empty_cell_in_one_column_is_a_gap(read, mv):
    recording = read(["I (mV)", *map(str, mv[:100]), '""', *map(str, mv[101:])], fs=360)
    assert np.flatnonzero(np.isnan(recording.mv)).tolist() == [100]


@pytest.mark.parametrize("separator", ["\n", " ", ",", ", ", "\t"])
def test_a_bare_list_needs_its_rate_and_unit(read, mv, separator):
    lines = [separator.join(f"{1000 * v:.0f}" for v in mv)]
    with pytest.raises(ValueError, match="--fs"):
        read(lines, units="uV")
    with pytest.raises(ValueError, match="--units"):
        read(lines, fs=360)
    assert np.allclose(read(lines, fs=360, units="uV").mv[:, 0], mv)
    assert np.allclose(read(lines, fs=360, units="adc", gain=1000).mv[:, 0], mv)
    with pytest.warns(UserWarning, match="unlike an ECG"):
        read(lines, fs=360, units="mV")


def test_a_unit_is_inferred_only_aloud(read, mv):
    with pytest.warns(UserWarning, match="only mV fits"):
        assert np.allclose(read([f"{i / 250},{v}" for i, v in enumerate(mv)]).mv[:, 0], mv)


@pytest.mark.parametrize(
    ("keys", "mark"),
    [
        (("Date of Birth", "Recorded Date", "Sample Rate", "hertz", "Lead", "Unit"), "."),
        (("Geburtstag", "Aufzeichnungsdatum", "Messrate", "Hertz", "Ableitung", "Einheit"), ","),
        (("生年月日", "記録日", "サンプルレート", "ヘルツ", "リード", "単位"), "."),
        (
            (
                "Date de naissance",
                "Date d'enregistrement",
                "Fréquence",
                "hertz",
                "Dérivation",
                "Unité",
            ),
            ",",
        ),
    ],
)
def test_apple_watch_exports(read, mv, keys, mark):
    birth, date, rate, hertz, lead, unit = keys
    lines = [
        "Name,Jane Roe",
        f'{birth},"Jan 1, 1970"',
        f"{date},2024-03-01 10:00:00 +0100",
        'Device,"Watch5,1"',
    ]
    lines += [f"{rate},512{mark}508 {hertz}", "", "", f"{lead},{lead} I", f"{unit},µV", ""]
    recording = read([*lines, *(f"{1000 * v + 0.125:.3f}".replace(".", mark) for v in mv)])
    assert (recording.fs, recording.start) == (512.508, datetime(2024, 3, 1, 10))
    assert [lead.name for lead in recording.leads] == ["I"]
    assert np.allclose(recording.mv[:, 0], mv + 0.000125)


def test_polar_logs_with_jitter_and_a_gap(read, mv):
    jitter = np.random.default_rng(0).integers(-1_000_000, 1_000_000, 1200).tolist()
    rows = [
        f"2024-01-01T10:00:00.000;{599616 * 10**12 + i * 10**9 // 130 + jitter[i]};"
        f"{i / 0.13:.3f};{1000 * v:.0f}"
        for i, v in enumerate(mv)
    ]
    recording = read(
        ["Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]", *rows[:365], *rows[438:]]
    )
    assert recording.fs == 130
    assert np.flatnonzero(np.isnan(recording.mv)).tolist() == list(range(365, 438))


def test_opensignals(read, mv):
    columns = ["nSeq", "I1", "I2", "O1", "O2", "A1", "A2"]
    device = {
        "sensor": ["EDA", "ECG"],
        "label": ["A1", "A2"],
        "column": columns,
        "sampling rate": 1000,
    }
    device |= {"resolution": [4, 1, 1, 1, 1, 10, 10], "date": "2017-1-31", "time": "9:49:30.350"}
    counts = np.rint(mv / 2 / 3 * 1024 + 512)
    rows = [f"{i % 16}\t0\t0\t0\t0\t77\t{count:.0f}\t" for i, count in enumerate(counts) if i != 50]
    with pytest.warns(UserWarning, match="EDA"):
        recording = read(
            [
                "# OpenSignals Text File Format",
                "# " + json.dumps({"20:16": device}),
                "# EndOfHeader",
                *rows,
            ]
        )
    assert (recording.fs, recording.start) == (1000, datetime(2017, 1, 31, 9, 49, 30, 350000))
    assert np.flatnonzero(np.isnan(recording.mv)).tolist() == [50]
    assert np.nanmax(np.abs(recording.mv[:, 0] - mv / 2)) < 0.0015


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({300: "0.8306,oops"}, "line 301"),
        ({300: "0.8306,0.100000.8333,0.2"}, "line 301"),
        ({300: "0.1,0.1"}, "backward"),
        ({1200: "1e9,0.1"}, "leap"),
    ],
)
def test_a_bad_line_is_named(read, mv, change, words):
    lines = ["time (s),I (mV)", *(f"{i / 360:.4f},{v}" for i, v in enumerate(mv))]
    with pytest.raises(ValueError, match=words):
        read([change.get(i, line) for i, line in enumerate(lines)])


def test_a_comma_that_could_be_either_is_asked_about(read, mv):
    with pytest.raises(ValueError, match="two columns or one number"):
        read([f"{v * 100 + 500:.0f},{v * 100 + 600:.0f}" for v in mv], fs=360, units="uV")


@pytest.mark.parametrize("cell", ["#VALUE!", "0.1x", "(0.005)"])
@pytest.mark.parametrize("line", [2, 3])
def test_a_spoilt_cell_near_the_top_is_named_and_not_taken_for_a_title(read, mv, cell, line):
    lines = ["time (s),I (mV)", *(f"{i / 360:.4f},{v}" for i, v in enumerate(mv))]
    lines[line - 1] = f"{(line - 2) / 360:.4f},{cell}"
    with pytest.raises(ValueError, match=f"line {line} "):
        read(lines, fs=360)


def test_a_spreadsheets_missing_value_is_no_comment(read, mv):
    recording = read(["I (mV)", *map(str, mv[:100]), "#N/A", *map(str, mv[101:])], fs=360)
    assert np.flatnonzero(np.isnan(recording.mv)).tolist() == [100]


def test_a_title_does_not_become_a_leads_name(read, mv):
    assert read(["Jane Roe", *map(str, mv)], fs=360, units="mV").leads[0].name == "ECG"


def test_a_watch_export_that_a_spreadsheet_saved_again(read):
    header = [
        "Name;Jane Roe",
        "Geburtstag;01.01.1970",
        "Messrate;512 Hertz",
        "Ableitung;Ableitung I",
        "Einheit;µV",
    ]
    assert read([*header, *["-144,875;"] * 50]).mv.tolist() == [[pytest.approx(-0.144875)]] * 50
    with pytest.raises(ValueError, match="as the watch wrote it"):
        quietly(read, [*header, *["-144;875"] * 50])


@pytest.mark.parametrize("row", ["7,{}", ",{},", "{},note", "{};{}"])
def test_a_watch_export_with_a_further_column(read, mv, row):
    header = [
        "Name,Jane Roe",
        "Date of Birth,1970",
        "Sample Rate,512 hertz",
        "Lead,Lead I",
        "Unit,µV",
    ]
    cells = [f"{1000 * v + 0.125:.3f}" for v in mv]
    lines = [f"{i};{cell}" if ";" in row else row.format(cell) for i, cell in enumerate(cells)]
    header = [line.replace(",", ";") if ";" in row else row.format(line) for line in header]
    recording = quietly(read, header + lines)
    assert recording.fs == 512 and np.allclose(recording.mv.T, mv + 0.000125)
