"""A table is read on evidence, or the reader asks, and names the flag that settles the matter."""

import json
import re
from collections import Counter

import numpy as np
import pytest

import ecgcs
from ecgcs import InputOptions
from logs import verdict
from support import quietly

UV = np.rint(1000 * ecgcs.example().mv[:3000, 0]).astype(int)


def rows(pattern, first=0, stop=3000):
    return [
        pattern.format(i=i, ms=4 * i, us=4000 * i, uv=UV[i], other=UV[-i])
        for i in range(first, stop)
    ]


@pytest.fixture
def write(tmp_path):
    def to_a_file(lines, name="a.csv"):
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        return tmp_path / name

    return to_a_file


def test_a_log_is_read_as_the_truth_or_asked_about(tmp_path):
    verdicts = {seed: verdict(seed, tmp_path) for seed in range(80)}
    assert {seed: v.said for seed, v in verdicts.items() if v.kind == "wrong"} == {}
    assert Counter(v.kind for v in verdicts.values())["read"] >= 0.9 * len(verdicts)


READINGS = [{"start": f"2024-03-2{day}T10:00:00", "fs": 250, "ecg": UV.tolist()} for day in (5, 6)]
QUESTIONS = {
    "--part 1": (["ms,ecg", *rows("{ms},{other}", 0, 900), *rows("{ms},{uv}")], "2 recordings"),
    "--part 0": ([json.dumps({"readings": READINGS})], "2 recordings"),
    "--part=0": (["device,ms,ecg", *rows("a,{ms},{uv}\nb,{ms},{other}")], "device changes"),
    "--time-unit ms": (["time,ecg", *rows("{i},{uv}")], "does not tell the rate"),
    "--time-unit 10000Hz": (["time,ecg", *rows("{ms}0,{uv}")], "time"),
    "--time-column 1": (
        [f"{2 * i},{4 * i},{v}" for i, v in enumerate(UV)],
        "could each be the time",
    ),
    "--time-column 0": (rows("{ms},{uv}")[::-1], "newest row came first"),
    "--bad-lines skip --fs 250": (
        [*rows("{uv}", 0, 700), "Battery low", *rows("{uv}", 700)],
        "line 701",
    ),
    "--separator comma --fs 250 --channel 0": (
        ["Ready", *(f"{v},{v // 2 + 3000}" for v in UV)],
        "two columns",
    ),
}


@pytest.mark.parametrize("flags", QUESTIONS)
def test_the_flag_that_is_asked_for_settles_it(cli, write, tmp_path, flags):
    (lines, words), given = QUESTIONS[flags], re.findall(r"--fs \d+", flags)
    path = write(lines)
    asked = cli("info", path, "--units", "uV", *" ".join(given).split())
    assert asked.refused(words) and re.match(r"[-\w]+", flags)[0] in asked.err
    cli(
        "encode",
        path,
        "--units",
        "uV",
        *flags.split(),
        "--preset",
        "lossless",
        "-o",
        tmp_path / "a.ecs",
    )
    decoded = ecgcs.read(tmp_path / "a.ecs")
    assert decoded.fs == (1000 if "unit ms" in flags else 250) and np.allclose(
        1000 * decoded.mv.T, UV
    )


def test_info_shows_the_plan(cli, write):
    path = write(
        [
            "seq,timestamp,ecg (uV),ecg_valid",
            *rows("{i},{us},{uv},1", 0, 900),
            *rows("{i},{us},{uv},1", 950),
        ]
    )
    plan = cli("info", path, "--json").json["plan"]
    roles = {column["name"]: column["role"] for column in plan["columns"]}
    assert roles == {"seq": "counter", "timestamp": "clock", "ecg": "lead", "ecg_valid": "unused"}
    assert (plan["clock"]["unit_s"], plan["rate"]["hz"], plan["scales"][0]["mv_per_unit"]) == (
        1e-6,
        250,
        1e-3,
    )
    said = cli("info", path).out
    assert "skips 50 samples" in said and "at a heart's pace" in said


def test_a_rate_that_changes_is_not_stretched(cli, write):
    lines = [f"{2 * i + 6 * max(0, i - 2000)},{v}" for i, v in enumerate(UV)]
    assert cli("info", write(["ms,ecg (uV)", *lines])).refused("between 125 and 500 Hz")


@pytest.mark.parametrize(("head", "flags"), [("# Sample rate: 2000 Hz", {}), ("", {"fs": 2000})])
def test_a_stated_rate_is_not_refused_for_its_rhythm(write, head, flags):
    assert ecgcs.read(write([head, "ecg (uV)", *rows("{uv}")]), InputOptions(**flags)).fs == 2000


def test_two_leads_in_long_form_stay_two(write):
    lines = rows("{ms},I,{uv}\n{ms},II,{other}")
    lines[70] = lines[70].split("\n")[0]
    recording = quietly(ecgcs.read, write(["ms,lead,uV", *lines]))
    assert recording.fs == 250 and [lead.name for lead in recording.leads] == ["I", "II"]
    assert np.allclose(1000 * recording.mv[:, 0], UV) and np.argwhere(
        np.isnan(recording.mv)
    ).tolist() == [[70, 1]]


def test_all_that_is_left_out_is_counted(cli, write):
    lines = rows("{ms},{uv}")
    lines[9] += ",72"
    lines[500:500] = ["# marker", "Battery low", "Battery low", *lines[480:500]]
    said = cli("info", write(["ms,ecg (uV)", *lines, "The end"])).err
    for words in (
        "line 11 is read only up to",
        "line 502 is left out",
        "2 lines, from line 503",
        "20 lines",
        "line 3025",
    ):
        assert words in said


@pytest.mark.parametrize(
    ("line", "year"),
    [
        ("ets Jul 29 2019 12:21:46", None),
        ("Built 2019-07-29 12:21:46", None),
        ("End time: 2019-07-29 12:21:46", None),
        ("Start: 2024-03-25 10:15:00", 2024),
    ],
)
def test_only_the_recordings_own_date_is_its_start(write, line, year):
    start = ecgcs.read(write([line, "ms,ecg (uV)", *rows("{ms},{uv}")])).start
    assert (start and start.year) == year


def test_a_title_goes_before_an_index_and_says_so(write):
    path = write(["ms,1,2,3", *rows("{ms},{uv},{other},{other}")])
    with pytest.warns(UserWarning, match="titled 1, which has index 0"):
        by_title = ecgcs.read(path, InputOptions(channel=("1",), units="uV"))
    assert np.allclose(1000 * by_title.mv.T, UV)
    assert ecgcs.read(path, InputOptions(channel=(1,), units="uV")).leads[0].name == "ECG2"


@pytest.mark.parametrize("order", ["C", "F"])
def test_packets_of_two_leads_are_two_leads(write, order):
    frames = np.column_stack([UV, UV[::-1]])
    packets = [",".join(map(str, packet.ravel(order))) for packet in frames.reshape(-1, 5, 2)]
    recording = quietly(ecgcs.read, write(packets), InputOptions(fs=250, units="uV"))
    assert np.allclose(1000 * recording.mv, frames)
