"""WFDB, EDF and arrays in; every format out."""

import csv
from datetime import datetime

import numpy as np
import pyedflib
import pytest
import wfdb
from scipy.io import savemat

import ecgcs
from ecgcs import InputOptions, Lead, Recording
from support import quietly

START = datetime(2024, 5, 8, 5, 5, 15, 250000)


@pytest.fixture(scope="module")
def counts(ecg):
    return np.rint(ecg.mv[:1200, 0] * 50).astype(int)


def record(folder, header, name="r", **files):
    (folder / f"{name}.hea").write_text(header, encoding="utf-8")
    for stem, values in files.items():
        np.asarray(values, "<i2").tofile(folder / f"{stem}.dat")
    return folder / name


def packed(form, x):
    a, b, c = (x & 0x3FF).reshape(-1, 3).T
    return {
        "8": np.diff(x, prepend=0).astype("i1"),
        "61": x.astype(">i2"),
        "160": (x + 32768).astype("<u2"),
        "310": np.column_stack([a << 1 | (c & 31) << 11, b << 1 | c >> 5 << 11]).astype("<u2"),
        "311": (a | b << 10 | c << 20).astype("<u4"),
    }[form]


@pytest.mark.parametrize(
    "form", ["8", "16", "24", "32", "61", "80", "160", "212", "310", "311", "508", "516", "524"]
)
def test_every_wfdb_format_from_any_start(tmp_path, counts, form):
    if form in ("8", "61", "160", "310", "311"):
        packed(form, counts).tofile(tmp_path / "r.dat")
        record(tmp_path, f"r 1 100 1200\nr.dat {form} 50 8 0 0 0 0 II")
    else:
        wfdb.wrsamp(
            "r",
            100,
            ["mV"],
            ["II"],
            d_signal=counts[:, None],
            fmt=[form],
            adc_gain=[50],
            baseline=[0],
            write_dir=tmp_path,
        )
    assert np.array_equal(
        ecgcs.read(tmp_path / "r", InputOptions(start=1.01)).mv[:, 0], counts[101:] / 50
    )


@pytest.mark.parametrize(
    ("scale", "per_mv"),
    [("0.05/µV", 50), ("0.05/uV", 50), ("50000/V", 50), ("50(0)/mV", 50), ("0", 200)],
)
def test_wfdb_units_dots_iso_dates_and_no_length(tmp_path, counts, scale, per_mv):
    counts.astype("<i2").tofile(tmp_path / "a.b.dat")
    path = record(
        tmp_path, f"a.b 1 360 0 2014-05-08 05:05:15\na.b.dat 16 {scale} 12 0 0 0 0 ECG", "a.b"
    )
    recording = quietly(ecgcs.read, path)
    assert np.allclose(recording.mv[:, 0], counts / per_mv) and recording.start == datetime(
        2014, 5, 8, 5, 5, 15
    )


def test_wfdb_rates_skew_invalid_samples_and_other_signals(tmp_path, counts):
    x = np.where(np.arange(1200) == 50, -32768, counts)
    header = "r 2 180 600\nr.dat 16 20/mmHg 12 0 0 0 0 ABP\nr.dat 16x2:3 50 12 0 0 0 0 II"
    with pytest.warns(UserWarning, match="not ECG: ABP"):
        recording = ecgcs.read(
            record(tmp_path, header, r=np.column_stack([np.ones(600), x.reshape(-1, 2)]))
        )
    expected = np.concatenate([np.where(x == -32768, np.nan, x / 50)[6:], np.full(6, np.nan)])
    assert recording.fs == 360 and np.array_equal(recording.mv[:, 0], expected, equal_nan=True)


def test_wfdb_segments_with_other_gains_stay_exact(tmp_path, counts):
    record(tmp_path, "a 1 360 1200\na.dat 16 50 12 0 0 0 0 II", "a", a=counts)
    record(tmp_path, "b 1 360 1200\nb.dat 16 75(10) 12 0 0 0 0 II", "b", b=counts + 10)
    recording = ecgcs.read(record(tmp_path, "r/4 1 360 2500\nr_layout 0\na 1200\n~ 100\nb 1200"))
    exact = ecgcs.decode(ecgcs.encode(recording, ecgcs.Settings(preset="lossless")))
    assert np.allclose(
        exact.mv[:, 0],
        np.concatenate([counts / 50, np.full(100, np.nan), counts / 75]),
        equal_nan=True,
    )


def test_a_short_signal_file_is_read_as_far_as_it_goes(tmp_path, counts):
    with pytest.warns(UserWarning, match="1,200 of the 99,999,999,999"):
        assert (
            len(ecgcs.read(record(tmp_path, "r 1 360 99999999999\nr.dat 16 50", r=counts)).mv)
            == 1200
        )


def write_edf(path, mv, kind):
    limit = 2**23 if kind == pyedflib.FILETYPE_BDFPLUS else 2**15
    headers = [
        pyedflib.highlevel.make_signal_header(label, "uV", fs, -5000, 5000, -limit, limit - 1)
        for label, fs in (("EEG Fpz", 100), ("ECG I", 300), ("Dummy", 1))
    ]
    with pyedflib.EdfWriter(str(path), 3, kind) as file:
        file.setSignalHeaders(headers)
        file.setStartdatetime(START.replace(microsecond=0))
        file.writeAnnotation(1, -1, "note")
        file.writeSamples([np.zeros(400), 1000 * mv, np.zeros(4)])


@pytest.mark.parametrize(
    ("name", "kind"), [("a.edf", pyedflib.FILETYPE_EDFPLUS), ("a.bdf", pyedflib.FILETYPE_BDFPLUS)]
)
@pytest.mark.parametrize("pause", [0, 2])
def test_edf_and_bdf_with_other_channels_and_discontinuities(tmp_path, counts, name, kind, pause):
    path = tmp_path / name
    write_edf(path, counts / 50, kind)
    if pause:
        path.write_bytes(
            path.read_bytes().replace(b"DF+C", b"DF+D").replace(b"+3\x14\x14", b"+5\x14\x14")
        )
    with pytest.warns(UserWarning, match="EEG Fpz, Dummy"):
        recording = ecgcs.read(path)
    expected = np.insert(counts / 50, 900, np.full(300 * pause, np.nan))
    assert (recording.fs, recording.start) == (300, START.replace(microsecond=0))
    exact = ecgcs.decode(ecgcs.encode(recording, ecgcs.Settings(preset="lossless")))
    assert np.allclose(recording.mv[:, 0], expected, atol=2e-4, equal_nan=True)
    assert np.allclose(exact.mv, recording.mv, rtol=0, atol=1e-9, equal_nan=True)


def test_arrays(tmp_path, counts):
    two = np.stack([counts, -counts]) / 50
    np.save(tmp_path / "a.npy", two)
    savemat(
        tmp_path / "a.mat",
        {"data": {"ecg": two.T, "t": np.arange(1200) / 250}, "Fs": 250, "units": "mV"},
    )
    with pytest.raises(ValueError, match="--fs"):
        ecgcs.read(tmp_path / "a.npy")
    assert np.array_equal(
        ecgcs.read(tmp_path / "a.npy", InputOptions(fs=250, units="mV")).mv, two.T
    )
    recording = quietly(ecgcs.read, tmp_path / "a.mat")
    assert recording.fs == 250 and np.array_equal(recording.mv, two.T)


def test_a_pickle_is_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}]))
    with pytest.raises(ValueError, match="numpy.save"):
        ecgcs.read(tmp_path / "a.npy")


@pytest.mark.parametrize("suffix", ["hea", "edf", "csv", "npy", "mat", "ecs"])
def test_an_empty_file_is_refused(cli, tmp_path, suffix):
    (tmp_path / f"a.{suffix}").touch()
    assert cli("info", tmp_path / f"a.{suffix}").refused(f"a.{suffix}: ")


@pytest.fixture(params=[360, 512.508])
def awkward(request, ecg):
    mv = np.column_stack([ecg.mv[:1234, 0], np.full(1234, np.nan)])
    mv[100:137, 0] = np.nan
    recording = Recording(
        mv, request.param, [Lead("=1+1", 200, 1024), Lead("<script>", 200)], START
    )
    return ecgcs.decode(ecgcs.encode(recording))


@pytest.mark.parametrize("name", ["out.hea", "o ut.v2.hea", "out.edf", "out.csv"])
def test_outputs_keep_rate_names_start_and_gaps(tmp_path, awkward, name):
    ecgcs.write(awkward, tmp_path / name)
    back = ecgcs.read(tmp_path / name)
    assert back.fs == pytest.approx(awkward.fs, rel=1e-8) and back.start == START
    assert [lead.name for lead in back.leads] == ["=1+1", "<script>"]
    assert np.allclose(back.mv, awkward.mv, atol=4e-4, equal_nan=True)


def test_outputs_open_in_other_libraries(tmp_path, awkward):
    for name in ("o.v2.hea", "o.edf", "o.csv"):
        ecgcs.write(awkward, tmp_path / name)
    theirs = wfdb.rdrecord(tmp_path / "o.v2")
    assert (theirs.fs, theirs.base_datetime, theirs.units) == (awkward.fs, START, ["mV", "mV"])
    assert np.allclose(theirs.p_signal, awkward.mv, atol=4e-4, equal_nan=True)
    with pyedflib.EdfReader(str(tmp_path / "o.edf")) as edf:
        assert (
            edf.getSampleFrequency(0) == pytest.approx(awkward.fs)
            and edf.getPhysicalDimension(0) == "mV"
        )
        assert np.allclose(edf.readSignal(0)[137:1234], awkward.mv[137:, 0], atol=2e-4)
        assert sorted(edf.readAnnotations()[2]) == [
            "ecgcs gap in signal 1",
            "ecgcs gap in signal 2",
            "ecgcs padding",
        ]
    assert next(csv.reader((tmp_path / "o.csv").read_text().splitlines()))[1:] == [
        "'=1+1 (mV)",
        "<script> (mV)",
    ]


def test_edf_keeps_a_lossless_stream_exact(cli, short, tmp_path):
    (tmp_path / "a.ecs").write_bytes(ecgcs.encode(short, ecgcs.Settings(preset="lossless")))
    cli("decode", tmp_path / "a.ecs", "-o", tmp_path / "a.edf")
    assert np.allclose(ecgcs.read(tmp_path / "a.edf").mv, short.mv, rtol=0, atol=1e-12)


@pytest.mark.parametrize("fs", [360, 199.8])
def test_a_burst_of_gaps_does_not_swell_an_edf_and_other_readers_take_it(ecg, tmp_path, fs):
    import edfio
    import pyedflib

    mv, start = np.tile(ecg.mv, (4, 2)), datetime(2026, 3, 1, 14, 5, 6, 250000)
    ecgcs.write(ecgcs.Recording(mv, fs, start=start), tmp_path / "plain.edf")
    mv[1000:1360:2, 0] = mv[200_000:400_000, 1] = np.nan
    ecgcs.write(ecgcs.Recording(mv, fs, start=start), path := tmp_path / "gaps.edf")
    assert path.stat().st_size < 1.05 * (tmp_path / "plain.edf").stat().st_size
    back = quietly(ecgcs.read, path)
    assert back.start == start and np.allclose(back.mv, mv, atol=1e-4, equal_nan=True)
    with pyedflib.EdfReader(str(path)) as reader:
        assert np.allclose(reader.readSignal(1)[:200_000], mv[:200_000, 1], atol=1e-4)
        onsets = reader.readAnnotations()[0]
    assert onsets[:181] == pytest.approx(np.r_[1000:1360:2, 200_000] / fs)
    assert [note.onset for note in edfio.read_edf(path).annotations] == pytest.approx(onsets)
