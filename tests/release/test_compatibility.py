"""What a release offered to programs keeps working."""

import shutil
import subprocess

import numpy as np
import pytest

import ecgcs
import surface
from support import GOLDEN, prd
from surface import recorded

FIRST = GOLDEN / "release-0.1"


def breaks(old, new):
    """Return why a call that suited the `old` parameters could fail with the `new` ones."""
    by_position = [[p[:2] for p in each if p[1] != "KEYWORD_ONLY"] for each in (old, new)]
    found = [] if by_position[1][: len(by_position[0])] == by_position[0] else ["the order"]
    before, after = ({name: default for name, _, default in each} for each in (old, new))
    found += [name for name in before if name not in after]
    found += [name for name, was in before.items() if was not in (None, after.get(name, was))]
    return found + [name for name in after if name not in before and after[name] is None]


def test_the_comparison_of_signatures_notices_each_kind_of_break():
    def of(function):
        return surface.parameters(function)

    old = of(lambda a, b=1, *, c=2: 0)
    assert breaks(old, of(lambda a, b=1, d=0, *, e=3, c=2: 0)) == []
    assert breaks(old, of(lambda a, d=0, b=1, *, c=2: 0)) == ["the order"]
    assert breaks(old, of(lambda a, b=1: 0)) == ["c"]
    assert breaks(old, of(lambda a, b=5, *, c=2: 0)) == ["b"]
    assert breaks(old, of(lambda a, b=1, *, c=2, needed: 0)) == ["needed"]


def test_every_public_name_takes_the_calls_that_it_took():
    now = surface.python_interface()
    assert [name for name, _ in recorded("python") if name not in now] == []
    broken = [(name, breaks(old, now[name])) for name, old in recorded("python") if old is not None]
    # The presets moved to the adaptive matrix on purpose; cr, step and spread still imply blocks.
    moved = {"ecgcs.Settings": ["matrix"], "ecgcs_encoder.Config": ["matrix"]}
    assert {name: why for name, why in broken if why} == moved


def test_every_command_takes_the_flags_that_it_took():
    now = surface.commands()
    for command, flags in recorded("commands"):
        assert flags.keys() <= now[command].keys(), command
        needed = {flag for flag, required in now[command].items() if required}
        assert needed <= {flag for flag, required in flags.items() if required}, command


def test_json_keys_routes_and_the_c_header_are_all_still_there(tmp_path):
    now = surface.names(tmp_path)
    tested_elsewhere = ("demo", "demo files", "reproduce")
    for key in {key for key, _ in recorded("names")} - set(tested_elsewhere):
        assert surface.released(key) <= set(now[key]), key


def test_the_demo_keeps_its_keys_and_files_and_shows_the_papers_case(cli, tmp_path):
    facts = cli("demo", "-o", tmp_path, "--json").json
    assert surface.released("demo") <= set(surface.keys(facts))
    assert facts["bits_per_sample"] < 1.28 and facts["prd"] < 2.7 and facts["times_real_time"] > 0
    assert facts["battery_days"] > facts["lossless_battery_days"] > facts["raw_battery_days"]
    assert surface.released("demo files") <= set(surface.files_in(tmp_path))
    raw, lossless, binary, orthonormal, default = facts["table"]
    assert [row["m_over_n"] for row in facts["table"]] == [1, 1, 0.25, 0.25, 1]
    assert raw["prd"] == lossless["prd"] == 0 and default["prd"] == facts["prd"]
    for row in (binary, orthonormal):
        assert default["prd"] < row["prd"] < 6.7 and row["radio_ua"] < lossless["radio_ua"]
    assert orthonormal["encoding_ua"] > 5 * binary["encoding_ua"] > raw["encoding_ua"]
    assert (tmp_path / "recovery.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("header", ["exported anew", "released"])
def test_firmware_written_against_the_released_header_builds_and_works(cli, tmp_path, header):
    if shutil.which("cc") is None:
        pytest.skip("there is no C compiler on PATH")
    cli("firmware", "export", "-o", tmp_path)
    shutil.copy(FIRST / "example.c", tmp_path)
    if header == "released":
        shutil.copy(FIRST / "ecgcs_config.h", tmp_path)
    command = "cc -std=c99 -Wall -Wextra -Werror ecgcs.c example.c -o example"
    subprocess.run(f"{command} && ./example a.ecs test_samples.txt", shell=True, cwd=tmp_path)
    samples = np.loadtxt(tmp_path / "test_samples.txt", ndmin=2)
    original = np.where(samples < -(2**20), np.nan, samples / 200)
    assert prd(original, ecgcs.read(tmp_path / "a.ecs").mv) < 8
