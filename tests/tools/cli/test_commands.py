import subprocess
import sys

import numpy as np
import pytest
import wfdb

import ecgcs
from support import cut, prd


@pytest.mark.parametrize("suffix", ["hea", "edf", "csv", "npy"])
def test_encode_decode_compare(cli, record, tmp_path, suffix):
    stream, out = tmp_path / "a.ecs", tmp_path / f"out.{suffix}"
    part = ["--start", 2, "--duration", 12.5]
    sizes = cli("encode", record.with_suffix(""), "-o", stream, *part, "--json").json
    assert (
        sizes["bits_per_sample"]
        == 8 * stream.stat().st_size / 4500
        == cli("info", stream, "--json").json["bits_per_sample"]
    )
    assert cli("decode", stream, "-o", out).err == ""
    figures = cli("compare", record, out, *part, "--json", "--plot", tmp_path / "plot.png").json
    assert figures["prd"] == pytest.approx(
        prd(ecgcs.read(record).mv[720:5220], ecgcs.read(stream).mv), rel=2e-3
    )
    assert figures["sensitivity"] == figures["precision"] == 100
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_lossless_returns_the_adc_values(cli, record, tmp_path):
    cli("encode", record, "-o", tmp_path / "a.ecs", "--preset", "lossless")
    cli("decode", tmp_path / "a.ecs", "-o", tmp_path / "out.hea")
    before, after = (wfdb.rdrecord(tmp_path / name, physical=False) for name in ("record", "out"))
    assert np.array_equal(before.d_signal, after.d_signal)
    assert (after.adc_gain, after.baseline) == ([200], [1024])
    assert cli("compare", record, tmp_path / "out", "--json").json["snr_db"] is None


def test_decoding_a_part_gives_that_part(cli, short, tmp_path):
    (tmp_path / "a.ecs").write_bytes(ecgcs.encode(short))
    cli("decode", tmp_path / "a.ecs", "-o", tmp_path / "part.npy", "--start", 5, "--duration", 3)
    assert np.array_equal(
        np.load(tmp_path / "part.npy"), ecgcs.read(tmp_path / "a.ecs").mv[1800:2880]
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("encode nowhere -o a.ecs", "nowhere: No such file"),
        ("encode record.hea -o record.dat", "name of a recording"),
        ("encode record.hea -o a.ecs --cr 120", "0 to 99.9"),
        ("encode record.hea -o a.ecs --cr nan", "0 to 99.9"),
        ("encode record.hea -o a.ecs --cr much", "--cr"),
        ("encode record.hea -o a.ecs --channel V9", "0 (MLII)"),
        ("encode record.hea -o a.ecs --start 99", "ends at 20 s"),
        ("encode record.hea -o a.ecs --payload 0", "20 to 244"),
        ("encode record.hea -o .", "is a folder"),
        ("encode record.hea", "--output"),
        ("decode record.dat -o a.csv", "not an ecgcs stream"),
        ("decode good.ecs -o a.xls", ".hea, .edf"),
        ("decode good.ecs -o a.csv --method magic", "use pnp, paper"),
        ("decode good.ecs -o a.csv --prior record.hea", "not a prior"),
        ("decode good.ecs -o a.csv --jobs 0", "1 or more"),
        ("compare record.hea good.ecs", "--duration"),
        ("train record.hea -o a.npz --duration 2", "too little"),
        ("simulate record.hea --loss 2", "0 to 1"),
        ("simulate record.hea --payload 0", "20 to 244"),
        ("simulate record.hea --outage 5", "START:DURATION"),
        ("simulate record.hea --device shimmer --link ble", "--link 802.15.4"),
        ("study -o a --cr 50,x", "numbers"),
        ("study -o a --matrix magic", "no matrix"),
        ("reproduce --data . -o a", "--download"),
        ("firmware export -o a --adc-bits 32", "8 to 24"),
        ("serve --store a --host 0.0.0.0", "token"),
        ("stream record.hea --to localhost --name a", "http://"),
        ("stream record.hea --to http://127.0.0.1:1 --name ../a", "stream name"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(
    cli, record, short, monkeypatch, arguments, words
):
    monkeypatch.chdir(record.parent)
    monkeypatch.delenv("ECGCS_TOKEN", raising=False)
    record.with_name("good.ecs").write_bytes(ecgcs.encode(cut(short, 0, 900)))
    before = {path: path.read_bytes() for path in record.parent.iterdir()}
    result = cli(*arguments.split())
    assert result.refused(words) and result.err.count("\n") == 1, result
    assert {path: path.read_bytes() for path in record.parent.iterdir()} == before


def test_help_imports_nothing_heavy():
    program = "import sys, ecgcs.cli; ecgcs.cli.run(['study', '--help'])"
    program += "; print({'numpy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).endswith("set()\n")


@pytest.mark.parametrize(
    ("command", "unneeded"),
    [
        ("encode record.hea -o b.ecs", {"numba", "scipy", "wfdb"}),
        ("info record.hea", {"numba", "scipy", "wfdb"}),
        ("info a.ecs", {"scipy.signal", "scipy.ndimage", "wfdb"}),
        ("decode a.ecs -o b.hea", {"scipy.signal", "scipy.ndimage", "wfdb"}),
    ],
)
def test_everyday_commands_import_nothing_slow_that_they_do_not_need(
    record, short, command, unneeded
):
    record.with_name("a.ecs").write_bytes(ecgcs.encode(short))
    program = (
        f"import sys, ecgcs.cli; assert not ecgcs.cli.run({command.split()}); print(*sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], text=True, cwd=record.parent)
    assert not unneeded & set(printed.split())


def test_a_method_for_fewer_rows_says_that_a_default_stream_has_them_all(cli, short, tmp_path):
    (tmp_path / "a.ecs").write_bytes(ecgcs.encode(cut(short, 0, 600)))
    result = cli("decode", tmp_path / "a.ecs", "-o", tmp_path / "a.npy", "--method", "paper")
    assert result.status == 0 and "Φ = I" in result.err and "--matrix gaussian" in result.err


def test_every_public_name_is_documented():
    assert all(getattr(ecgcs, name).__doc__ for name in ecgcs.__all__)
