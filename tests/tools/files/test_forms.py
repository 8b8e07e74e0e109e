"""What wearables and their apps really write, made from the bundled ECG."""

import gzip
import json
import struct
import zipfile
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pyedflib
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st

import ecgcs
from ecgcs import InputOptions, Recording
from ecgcs.files import archives
from support import mutated, mutations, quietly

START = datetime(2024, 3, 25, 10, 15)
MV = ecgcs.example().mv[:1600, 0]
UV = np.rint(1000 * MV).astype(int)
BARE = {"fs": 250, "units": "uV"}


def text(header, row, end="\n"):
    def cells(i):
        slow = {"belt": 300 * np.sin(i / 160), "rate": 70 + i // 200, "flag": int(i % 400 == 0)}
        clock = START + timedelta(milliseconds=4 * i)
        return row.format(
            i=i, wrap=i % 256, s=i / 250, ms=4 * i, uv=UV[i], mv=MV[i], clock=clock, **slow
        )

    return ("\n".join([*header, *map(cells, range(len(MV)))]) + end).encode()


def ishne():
    head = bytearray(b"ISHNE1.0".ljust(522, b"\0"))
    for form, at, *values in (
        ("4i", 10, 0, 1600, 522, 522),
        ("3h", 138, 25, 3, 2024),
        ("5h", 150, 10, 15, 0, 1, 6),
        ("h", 206, 1000),
        ("h", 272, 250),
    ):
        struct.pack_into(f"<{form}", head, at, *values)
    return bytes(head) + UV.astype("<i2").tobytes()


def edf(
    unit=b"uV",
    low=b"-32768",
    pad=b" ",
    notes=b"+0\x14\x14\0+1\x14Kammerfl\xe4ttern\x14\0",
    records=b"1",
):
    columns = [
        (16, b"ECG", b"Chest", b"EDF Annotations"),
        (80, b"", b"", b""),
        (8, unit, b"uV", b""),
        (8, low, b"-32768", b""),
        (8, b"32767", b"32767", b"?"),
        (8, *[b"-32768"] * 3),
        (8, *[b"32767"] * 3),
        (80, b"", b"", b""),
        (8, b"1600", b"1600", b"%d" % (20 * bool(notes))),
        (32, b"", b"", b""),
    ]
    head = [
        (8, b"0"),
        (80, b"X"),
        (80, b"X"),
        (8, b"25.03.24"),
        (8, b"10:15:00"),
        (8, b"0"),
        (44, b"EDF+C"),
        (8, records),
        (8, b"6,4"),
        (4, b"3"),
    ]
    belt = (300 * np.sin(np.arange(1600) / 160)).astype("<i2")
    fields = b"".join(
        value.ljust(size, pad) for size, *values in head + columns for value in values
    )
    return fields + UV.astype("<i2").tobytes() + belt.tobytes() + (notes and notes.ljust(40, b"\0"))


PLAIN = text(["time (s),ECG (mV)"], "{s:.3f},{mv:.3f}")
BATCHES = [{"Timestamp": 4 * at, "Samples": MV[at : at + 16].tolist()} for at in range(0, 1600, 16)]
FORMS = {
    "counter.txt": (text([], "{wrap}, {uv}"), BARE),
    "flag.txt": (text([], "{flag},{uv},128"), BARE),
    "rate.csv": (text(["a,b,c"], "{rate},{uv},{belt:.1f}"), BARE),
    "derived.csv": (text(["ECG_Rate,ECG_Raw,ECG_R_Peaks"], "{rate},{uv},{flag}"), BARE),
    "unnamed-time.csv": (text(["Var1\tVar2"], "{s}\t{uv}"), {"units": "uV"}),
    "pandas.csv": (text(["0"], "{mv:.3f}"), {"fs": 250, "units": "mV"}),
    "pandas-index.csv": (text([",0"], "{i},{uv}"), BARE),
    "numbered.csv": (text(["Time,1"], "{s:.3f},{uv}"), {"units": "uV"}),
    "ragged.csv": (
        text(["time,ecg (uV),hr,note"], "{s:.3f},{uv}").replace(b"\n2.004,", b",72,ok\n2.004,"),
        {},
    ),
    "half-a-number.csv": (PLAIN + b"6.400,-0.1", {}),
    "half-a-row.csv": (PLAIN + b"6.4", {}),
    "no-last-line-end.csv": (PLAIN[:-1], {}),
    "plotter.txt": (text(["booting"], "BPM:{rate} ECG:{uv}"), BARE),
    "teleplot.txt": (text([], ">ecg:{uv}"), BARE),
    "monitor.txt": (text([], "{clock:%H:%M:%S.%f} -> {uv}"), {"units": "uV"}),
    "month.csv": (text(["Date,ECG (uV)"], "{clock:%d-%b-%Y %H:%M:%S.%f},{uv}"), {}),
    "stray-byte.csv": (text(["Gerät", "time (s),ECG (@V)"], "{s},{uv}").replace(b"@", b"\xb5"), {}),
    "twice-encoded.csv": (text(["time (s),ECG (ÂµV)"], "{s},{uv}"), {}),
    "facts.txt": (text(["# Sampling Rate (Hz):= 250.00", "# Units:= mV"], "{mv:.6f}"), {}),
    "in-a-row.csv": (f"II,{','.join(map(str, UV))}\nmarker{',0' * 1600}\n".encode(), BARE),
    "packets.csv": (
        "".join(
            f"{4 * at},{','.join(map(str, UV[at : at + 8]))}\n" for at in range(0, 1600, 8)
        ).encode(),
        {"units": "uV"},
    ),
    "in-a-cell.csv": (
        f'date,frequency,signal\n{START},250,"{UV.tolist()}"\n'.encode(),
        {"units": "uV"},
    ),
    "movesense.json": (json.dumps({"Samples": [{"MeasEcgmV": b} for b in BATCHES]}).encode(), {}),
    "list.json": (json.dumps({"fs": 250, "unit": "mV", "data": MV.tolist()}).encode(), {}),
    "records.json": (text([], '{{"time_ms": {ms}, "ecg_uv": {uv}}}'), {}),
    "batches.jsonl": (
        "".join(
            json.dumps({"ts": b["Timestamp"], "ecg_mV": b["Samples"]}) + "\n" for b in BATCHES
        ).encode()
        + b'{"ts": 64',
        {},
    ),
    "pairs.json": (json.dumps([[i / 250, v] for i, v in enumerate(MV)]).encode(), {"units": "mV"}),
    "fhir.json": (
        json.dumps(
            {
                "valueSampledData": {
                    "origin": {"value": -5, "unit": "uV"},
                    "period": 4,
                    "factor": 5,
                    "data": " ".join(map(str, UV // 5 + 1)),
                }
            }
        ).encode(),
        {},
    ),
    "long.csv": (
        text(["time_ms,type,value"], "{ms},ECG,{uv}\n{ms},ACC,{belt:.0f}"),
        {"units": "uV"},
    ),
    "outer-join.csv": (
        text(["time_ms,ecg_uV,acc_x"], "{ms},{uv},").replace(b"\n400,", b"\n397,,9\n400,"),
        {},
    ),
    "labchart.txt": (
        text(
            [
                "Interval=\t0.004 s",
                "ChannelTitle=\tBelt\tECG",
                "Range=\t1 V\t2 V",
                "UnitName=\tV\tmV",
            ],
            "{s}\t{belt:.1f}\t{mv:.3f}",
        ),
        {},
    ),
    "openbci.txt": (
        text(
            ["%Sample Rate = 250.0 Hz"], "{wrap}, {uv}, {belt:.2f}, {flag}.02, {clock:%H:%M:%S.%f}"
        ),
        {"units": "uV"},
    ),
    "cut.txt": (
        text([], "1000{ms:04},{uv}").replace(b"10000000,", b"96,7\n10000000,"),
        {"units": "uV"},
    ),
    "recurs.txt": (text([f"# {UV[5]}"], "{uv}"), BARE),
    "ids-skip.csv": (text(["id,t_ms,ecg_uV"], "{rate}{i:04},{ms},{uv}"), {}),
    "unit-column.csv": (text(["time_s,lead,value,unit"], "{s},I,{uv},uV"), {"units": "uV"}),
    "other-rate.txt": (
        text(["Accel sample rate: 50 Hz", "ECG sample rate: 250 Hz", "uV"], "{uv}"),
        {},
    ),
    "esp-idf.txt": (text([], "I ({ms}) ECG: {uv}"), {"units": "uV"}),
    "columns.json": (json.dumps({"ecg_mV": dict(enumerate(MV))}).encode(), {"fs": 250}),
    "plain.csv.gz": (gzip.compress(PLAIN, mtime=0), {}),
    "holter.ecg": (ishne(), {}),
    "latin-1.edf": (edf(unit=b"\xb5V"), {}),
    "nul.edf": (edf(pad=b"\0", notes=b"", records=b"-1", low=b"-32768,0"), {}),
}


def read(folder, name, data, **options):
    (folder / name).write_bytes(data)
    return quietly(ecgcs.read, folder / name, InputOptions(**options))


def is_the_ecg(recording):
    return (
        recording.fs == 250
        and recording.mv.shape == (1600, 1)
        and np.allclose(recording.mv[:, 0], MV)
    )


@pytest.mark.parametrize("name", FORMS)
def test_it_is_read_right(tmp_path, name):
    recording = read(tmp_path, name, FORMS[name][0], **FORMS[name][1])
    assert is_the_ecg(recording)
    if name in ("month.csv", "in-a-cell.csv") or name.endswith((".edf", ".ecg")):
        assert recording.start == START


def test_a_lead_that_is_off_is_a_gap(tmp_path):
    lines = text([], "{uv}").splitlines()
    printed = read(tmp_path, "a.txt", b"\n".join([b"!", *lines[1:400], b"!", *lines[401:]]), **BARE)
    flagged = read(tmp_path, "b.csv", text(["value,lead_off"], "{uv},{flag}"), **BARE)
    assert np.flatnonzero(np.isnan(printed.mv)).tolist() == [0, 400]
    assert np.flatnonzero(np.isnan(flagged.mv)).tolist() == [0, 400, 800, 1200]


@pytest.fixture(scope="module")
def containers(tmp_path_factory):
    folder, book = tmp_path_factory.mktemp("containers"), openpyxl.Workbook()
    sheet = book.create_sheet("ECG")
    for row in [
        ("Recorded at rest",),
        (),
        ("time (s)", "II (mV)"),
        *zip(np.arange(1600) / 250, MV, strict=True),
    ]:
        sheet.append(row)
    book.save(folder / "a.xlsx")
    ecgcs.write(Recording(MV, 250), folder / "r.hea")
    with zipfile.ZipFile(folder / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("README.txt", "hello")
        for name in ("r.hea", "r.dat"):
            archive.write(folder / name, f"../out/{name}")
    return {name: (folder / name).read_bytes() for name in ("a.xlsx", "a.zip")}


def test_workbooks_and_archives_are_read_within_a_limit(containers, tmp_path, monkeypatch):
    assert all(is_the_ecg(read(tmp_path, *pair)) for pair in containers.items())
    monkeypatch.setattr(archives, "LIMIT_BYTES", 2000)
    for pair in (*containers.items(), ("a.csv.gz", gzip.compress(PLAIN))):
        with pytest.raises(ValueError, match="unpacks to over"):
            read(tmp_path, *pair)


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("a.edf", edf(low=b"32767"), "ECG has no valid range"),
        ("a.edf", edf(unit=b"mmHg"), "no voltage"),
        ("a.csv", text(["ecg,other"], "{wrap},{uv}"), "ecg is a counter"),
        ("a.csv", PLAIN.replace(b"0.000,", b"#DIV/0!,"), "line 2 "),
        ("a.csv", PLAIN.replace(b"0.000,", b"about 0.0,", 1), "line 2 "),
        ("a.txt", text([], "BPM:{rate}"), "looks like ECG"),
        ("a.csv", b"PAR1" + bytes(99), "Parquet"),
        ("a.h5", b"\x89HDF\r\n" + bytes(99), "HDF5"),
        ("a.scp", bytes(16) + b"SCPECG" + bytes(99), "SCP-ECG"),
        ("a.atc", b"ALIVE" + bytes(99), "AliveCor"),
        (
            "a.txt",
            "".join(f"{i % 256:02X},{v % 2**24:06X}\n" for i, v in enumerate(UV)).encode(),
            "hexadecimal",
        ),
        ("a.dcm", bytes(128) + b"DICM", "DICOM"),
        ("a.xml", '<?xml version="1.0"?><a/>'.encode("utf-16"), "XML"),
        ("a.hea", b"a/3 1 250\nb 9\n", "3 segments"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_named(cli, tmp_path, name, data, words):
    (tmp_path / name).write_bytes(data)
    assert cli("info", tmp_path / name, "--fs", 250).refused(words)


def test_odd_rates_and_swings_draw_a_warning(cli, tmp_path):
    (tmp_path / "a.txt").write_text("\n".join(map(str, UV % 2**24)))
    said = cli("info", tmp_path / "a.txt", "--fs", 4, "--units", "adc", "--gain", 1000).err
    assert "no rate of an ECG" in said and "unsigned" in said


def test_a_profile_in_a_legacy_code_page_loads(cli, tmp_path):
    (tmp_path / "a.toml").write_bytes(
        f"# µA\n{cli('devices', 'nrf52840').out}".encode("cp1252", "replace")
    )
    assert ecgcs.load_device(str(tmp_path / "a.toml")).tx_ma == ecgcs.load_device().tx_ma


@given(st.sampled_from([*FORMS, "a.xlsx", "a.zip"]), mutations(1100), st.integers(0, 3))
@settings(max_examples=200)
def test_a_damaged_file_gives_ecg_or_a_clear_error(containers, tmp_path, name, edits, third):
    data, options = FORMS.get(name) or (containers[name], {})
    with suppress(ValueError, FileNotFoundError):
        recording = read(
            tmp_path, name, mutated(data, edits)[: len(data) * third // 3 or None], **options
        )
        assert not np.isinf(recording.mv).any()


@pytest.mark.parametrize("seed", range(40))
def test_independent_readers_take_what_we_write(tmp_path, seed):
    rng = np.random.default_rng(seed)
    fs, mv = round(rng.uniform(100, 1100), seed % 4), np.resize(MV, rng.integers(1, 30_000))
    start = START + timedelta(milliseconds=int(rng.integers(10**9)), microseconds=seed % 2 * 123)
    mv[len(mv) // 2 : len(mv) // 2 + seed] = np.nan
    for name in ("a.edf", "a.hea", "a.csv", "a.npy"):
        ecgcs.write(Recording(mv, fs, ["II"], start), tmp_path / name)
    with pyedflib.EdfReader(str(tmp_path / "a.edf")) as file:
        assert file.getSampleFrequency(0) == pytest.approx(fs, rel=1e-7)
        assert file.starttime_subsecond == 10 * start.microsecond
        theirs = [np.where(np.isnan(mv), np.nan, file.readSignal(0)[: len(mv)])]
    record, table = (
        wfdb.rdrecord(tmp_path / "a"),
        np.genfromtxt(tmp_path / "a.csv", delimiter=",", ndmin=2),
    )
    assert record.fs == fs and abs(record.base_datetime - start) < timedelta(milliseconds=1)
    theirs += [record.p_signal[:, 0], table[1:, 1], np.load(tmp_path / "a.npy")[:, 0]]
    ours = ecgcs.read(tmp_path / "a.edf")
    assert all(np.allclose(x, mv, atol=2e-4, equal_nan=True) for x in [*theirs, ours.mv[:, 0]])
    assert ours.start == start
