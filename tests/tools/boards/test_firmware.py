import importlib.util
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest

import ecgcs
from ecgcs.boards.measure import Trial
from ecgcs.options import Adc, Settings
from ecgcs_sim.firmware import costs
from support import run_micropython


def test_the_default_keeps_to_its_cost(cli):
    facts = cli("firmware", "measure", "--json").json
    assert 30 < facts["instructions_per_sample"] <= 74 and facts["frames_per_call"] == 16
    assert facts["flash_bytes"] <= 8192 and facts["ram_bytes"] <= 1024
    flash, ram = costs.footprint(Trial.of(Adc(), Settings(), 2).config)
    assert (flash, ram) == pytest.approx((facts["flash_bytes"], facts["ram_bytes"]), rel=0.12)


@pytest.mark.parametrize("core", ["cortex-m0+", "rv32"])
def test_other_cores_give_the_same_bytes_and_the_energy_model_uses_them(short, core):
    measured = Trial.of(Adc(), Settings(), 20).measure(core)  # which checks the bytes
    result = ecgcs.simulate(short, device=replace(ecgcs.load_device(), core=core))
    assert result.encoding_cost == "measured"
    assert result.instructions_per_sample == pytest.approx(
        measured["instructions_per_sample"], rel=0.2
    )


def test_the_log_keeps_to_its_cost(cli):
    log = cli("firmware", "measure", "--log", "--json").json["log"]
    assert 2 < log["storing_instructions_per_sample"] <= 8 < log["instructions_per_sample"] <= 13
    assert 2048 < log["flash_bytes"] <= 4300 and 140 < log["ram_bytes"] <= 600
    assert 0 < log["space_percent"] <= 5 and 1.6 < log["days"]["8 MB"] < 1.7
    assert cli("firmware", "measure", "--log", "--format", 1).refused("format 2")


def test_fixed_blocks_meet_their_budget(cli):
    facts = cli("firmware", "measure", "--matrix", "block", "--json").json
    assert facts["samples"] == 108_000
    assert 20 < facts["instructions_per_sample"] <= 45
    assert 1000 < facts["flash_bytes"] <= 4096 and 244 < facts["ram_bytes"] <= 1024
    assert facts["stack_bytes"] > 0 and facts["worst_call_instructions"] > 500


def test_sparse_meets_its_budget(cli):
    facts = cli("firmware", "measure", "--matrix", "sparse", "--cr", 75, "--json").json
    assert facts["instructions_per_sample"] <= 120 and facts["ram_bytes"] <= 2048


def test_the_cost_table_is_for_these_sources():
    assert costs.load_table()["sources"] == costs.sources_digest(), (
        "run tools/benchmarks/encoder_costs.py"
    )


@pytest.mark.parametrize(
    "settings",
    [
        Settings(),
        Settings(preset="lossless", window=256),
        Settings(cr=72, payload=40),
        Settings(matrix="sparse", cr=65),
        Settings(matrix="dct", cr=85, window=256),
    ],
    ids=Settings.flags,
)
def test_the_cost_table_predicts_the_emulator(settings):
    trial = Trial.of(Adc(), settings, seconds=30)
    facts = trial.measure()
    predicted = costs.instructions_per_sample(
        trial.config, facts["bits_per_sample"] / 8, facts["packets"] / facts["samples"]
    )
    assert predicted == pytest.approx(facts["instructions_per_sample"], rel=0.12)


def test_without_the_extra_it_says_how_to_install_it(cli, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name: None if name == "ziglang" else find(name)
    )
    assert cli("firmware", "measure").refused(".[firmware]")


@pytest.mark.parametrize(
    "flags",
    [
        [],
        [
            "--matrix",
            "gaussian",
            "--window",
            128,
            "--fs",
            250.5,
            "--lead",
            "*/ \"'\n#µ",
            "--lead",
            "II",
            "--adc-bits",
            14,
            "--gain",
            1234.5,
        ],
        ["--format", 1],
    ],
    ids=["default", "gaussian", "format 1"],
)
def test_the_exported_examples_build_run_and_match_the_test_vector(cli, tmp_path, flags):
    assert cli("firmware", "export", "-o", tmp_path, *flags).status == 0
    assert "same bytes" in run_micropython("import example", tmp_path)
    assert b"same bytes" in subprocess.check_output(
        [sys.executable, "-S", "example.py"], cwd=tmp_path
    )
    assert cli("decode", tmp_path / "test_stream.ecs", "-o", tmp_path / "test.csv").err == ""
    if shutil.which("cmake") is None or shutil.which("cc") is None:
        pytest.skip("the C example needs cmake and a C compiler")
    subprocess.run(
        "cmake -B build && cmake --build build && cd build && ctest",
        shell=True,
        cwd=tmp_path,
        check=True,
    )
    assert (tmp_path / "build" / "out.ecs").read_bytes() == (
        tmp_path / "test_stream.ecs"
    ).read_bytes()


def test_export_spares_another_projects_files(cli, tmp_path):
    (tmp_path / "CMakeLists.txt").write_text("mine")
    assert cli("firmware", "export", "-o", tmp_path).refused("new folder")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
