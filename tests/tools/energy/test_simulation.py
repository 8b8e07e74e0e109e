import numpy as np
import pytest

import ecgcs
from ecgcs_sim.device import profile_path
from support import prd, quietly


def test_simulate_prices_the_real_bytes_beside_raw_and_lossless(cli, record, short, tmp_path):
    facts = cli("simulate", record, "-o", tmp_path / "got.ecs", "--json").json
    stream = (tmp_path / "got.ecs").read_bytes()
    assert stream == ecgcs.encode(short)
    assert (facts["bits_per_sample"], facts["prd"]) == pytest.approx(
        (8 * len(stream) / 7200, prd(short.mv, ecgcs.decode(stream).mv))
    )
    assert 11 < facts["raw"]["bits_per_sample"] < 11.2
    assert facts["raw"]["prd"] == facts["lossless"]["prd"] == 0
    assert facts["current_ua"] < facts["lossless"]["current_ua"] < facts["raw"]["current_ua"]
    assert facts["current_ua"] == pytest.approx(sum(facts["current_by_part_ua"].values()))
    assert 512 / 360 < facts["latency_median_s"] <= facts["latency_worst_s"] < 512 / 360 + 0.11


def test_what_a_lossy_link_delivers_is_repeatable_and_decodes_alike(cli, record, short, tmp_path):
    link = ["--link", "ble-broadcast", "--loss", 0.15, "--outage", "8:3"]
    flags = [*link, "-o", tmp_path / "got.ecs", "--json"]
    other, first, again = (
        cli("simulate", record, *flags, "--seed", seed).json for seed in (2, 1, 1)
    )
    assert first == again and first["prd"] != other["prd"]
    decoded = quietly(ecgcs.read, tmp_path / "got.ecs").mv
    assert first["gap_percent"] == pytest.approx(100 * np.isnan(decoded).mean())
    assert first["gap_percent"] > 10
    assert first["prd"] == pytest.approx(prd(short.mv, decoded))


def test_a_stream_too_fast_for_its_link_is_reported(cli, record):
    result = cli("simulate", record, "--interval", 750, "--data-length", 27, "--json")
    assert result.json["raw"]["too_fast"] and not result.json["too_fast"]
    assert "raw stream is too fast for the link" in result.err


def test_a_link_that_loses_everything_has_no_quality(cli, record):
    facts = cli("simulate", record, "--link", "802.15.4", "--loss", 1, "--json").json
    assert (facts["prd"], facts["gap_percent"], facts["latency_worst_s"]) == (None, 100, None)


def test_a_copied_profile_can_be_edited(cli, record, tmp_path):
    (tmp_path / "mine.toml").write_text(
        cli("devices", "nrf52840").out + "instructions_per_sample = 1000\n", encoding="utf-8"
    )
    assert (tmp_path / "mine.toml").read_bytes().startswith(profile_path("nrf52840").read_bytes())
    facts = cli("simulate", record, "--device", tmp_path / "mine.toml", "--json").json
    assert facts["current_by_part_ua"]["encoding"] == pytest.approx(3300 * 360_000 * 1.5 / 64e6)
    assert (
        cli("simulate", record, "--device", "shimmer", "--json").json["encoding_cost"]
        == "estimated"
    )


def test_a_broadcast_says_that_it_gives_up_the_error_bound(cli, record):
    flags = ["simulate", record, "--link", "ble-broadcast", "--duration", 5]
    assert "the matrix is block, which has no error bound" in cli(*flags).err
    assert "the matrix is" not in cli(*flags, "--matrix", "adaptive").err
