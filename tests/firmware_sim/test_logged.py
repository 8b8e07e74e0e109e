"""Sensors that log and then upload, recorders, and broadcasts that repeat."""

import math
from dataclasses import replace

import numpy as np
import pytest

import ecgcs
from ecgcs_decoder import Frames
from ecgcs_sim import energy
from ecgcs_sim.device import load_device
from ecgcs_sim.firmware.emulator import emulate
from ecgcs_sim.links import Link, Packets, log_instructions, transmit
from ecgcs_sim.links.logged import stored_bytes
from ecgcs_sim.metered import compare_with_meters
from support import cut, make_config, quietly


def steady(seconds, size=200):
    """One packet a second."""
    return Packets(np.full(seconds, size), np.arange(seconds) + 1.0, seconds)


def currents(link, packets, device="nrf9160"):
    result = transmit(packets, link)
    return energy.currents_ua(load_device(device), result, packets.duration_s, 1, 0)


@pytest.mark.parametrize("settings", [{}, {"preset": "lossless"}, {"window": 4096}])
def test_space_and_instructions_are_those_of_the_real_log(ecg, settings):
    config = make_config(**settings)
    counts = np.rint(200 * ecg.mv[:60_000]).astype(np.int32)
    plain = emulate(config, counts)
    stored = stored_bytes(np.array([len(packet) for packet in Frames(plain.stream)])).sum()
    for mode, link in (("away", Link(kind="none")), ("connected", Link(sync_every=60))):
        logged = emulate(config, counts, log=mode)
        assert stored == pytest.approx(len(logged.stream.rstrip(b"\0\xff")), rel=0.03)
        assert log_instructions(link, len(counts), stored) == pytest.approx(
            logged.instructions - plain.instructions, rel=0.2
        )


def test_the_model_is_within_a_fifth_of_the_metered_cases_but_for_three():
    cases = compare_with_meters()
    assert all(c.modelled == pytest.approx(c.metered, rel=0.01) for c in cases if c.calibrates)
    off = {c.name: round(100 * (c.modelled / c.metered - 1)) for c in cases}
    assert {name: percent for name, percent in off.items() if abs(percent) > 20} == {
        "LTE-M, UDP every 30 s, tail not stated, mA": 67,
        "BLE, one whole connection, nRF52832, µJ": 22,
        "BLE, one whole connection, nRF54L15, µJ": 36,
    }


def test_an_upload_over_lte_m_matches_a_case_worked_by_hand():
    stored = 900 * 200 * 4096 / (4096 - 120 - 100)  # in three POSTs
    sent = stored + 3 * 250 + 1000
    sent += 40 * math.ceil(sent / 1400)
    parts = currents(Link(kind="lte-m"), steady(900))
    expected_mc = {
        "radio_tx": 45 * sent / 12_500,
        "radio_rx": 45 * (3 * 200 + 3000) / 12_500,
        "connecting": 21 + 10 + 45 * (3 + 3) * 0.245,
        "tail": 8.53 * 11,
        "flash": 0.15 * stored / 1000,
    }
    assert {name: 0.9 * parts[name] for name in expected_mc} == pytest.approx(expected_mc, rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "device"), [("ble", "nrf52840"), ("lte-m", "nrf9160"), ("wifi", "esp32-c3")]
)
def test_a_short_recording_gives_the_steady_state(kind, device):
    link = Link(kind=kind, sync_every=600)
    short, whole, uneven = (currents(link, steady(s), device) for s in (60, 1200, 1500))
    assert short == pytest.approx(whole, rel=0.02) and uneven == pytest.approx(whole, rel=0.02)
    delays = transmit(steady(60), link).arrival_s - steady(60).ready_s
    assert 600 < delays.max() < 610 and np.median(delays) == pytest.approx(310, abs=15)


@pytest.mark.parametrize("kind", ["ble", "lte-m", "wifi"])
def test_the_flash_that_is_needed_loses_nothing_and_half_of_it_the_oldest_half(kind):
    link, packets = Link(kind=kind, sync_every=1000), steady(1000)
    needed = transmit(packets, link).flash_needed
    assert 200_000 < needed < 225_000
    assert transmit(packets, replace(link, flash=needed)).overflowed == 0
    lost = np.isnan(transmit(packets, replace(link, flash=needed // 2)).arrival_s)
    assert lost[:480].all() and not lost[520:].any()


def test_an_outage_costs_failed_attempts_flash_and_delay_but_no_ecg():
    link, packets = Link(kind="lte-m", sync_every=100), steady(1000)
    away = replace(link, outages=((150, 500),))
    usual, result = transmit(packets, link), transmit(packets, away)
    assert not np.isnan(result.arrival_s).any()
    assert 600 < (result.arrival_s - packets.ready_s).max() < 610
    assert result.network.attaches == 5 and result.network.waiting_s > 5 * 10
    assert result.flash_needed > 4 * usual.flash_needed


def test_losses_cost_further_attempts():
    link = Link(kind="lte-m")
    clean, lossy = (currents(replace(link, loss=loss), steady(900)) for loss in (0, 0.2))
    assert lossy["retransmissions"] > 0.25 * clean["radio_tx"] > clean["retransmissions"] == 0
    assert lossy["connecting"] > clean["connecting"]


def test_a_modem_that_never_sleeps_pays_no_more_tail_than_there_is_time():
    assert 8000 < currents(Link(kind="lte-m", sync_every=10), steady(100))["tail"] < 8530


def test_syncing_ends_the_cost_of_androids_open_connection(short):
    android, gateway, open_android = (
        ecgcs.simulate(short, link=Link(central=central, sync_every=period)).current_ua
        for central, period in (("android", 900), ("gateway", 900), ("android", None))
    )
    assert android == pytest.approx(gateway, rel=0.03) and android < 0.7 * open_android


def test_a_recorder_ends_with_its_flash_or_its_battery(short):
    small, large = (ecgcs.simulate(short, link=Link(kind="none", flash=1 << n)) for n in (24, 32))
    assert small.limited_by == "flash" and large.limited_by == "battery"
    assert small.days == pytest.approx((1 << 24) / small.bytes_per_day)
    assert small.raw.days < small.lossless.days < small.days < large.days == large.battery_days
    assert small.bytes_on_air == 0 and small.latency_worst_s is None and small.gap_percent == 0


def test_the_worst_delay_counts_a_long_window(short):
    result = ecgcs.simulate(short, ecgcs.Settings(window=4096), Link(kind="wifi", sync_every=60))
    assert 60 + 4096 / 360 < result.latency_worst_s < 60 + 4096 / 360 + 4


def test_the_median_delay_is_half_a_period_however_short_the_recording(short):
    result = ecgcs.simulate(cut(short, 0, 720), ecgcs.Settings(window=4096), Link(kind="lte-m"))
    assert result.latency_median_s == pytest.approx(455, abs=5)


def test_each_stream_that_a_small_flash_cuts_short_is_named(short):
    with pytest.warns(UserWarning, match="log is full") as caught:
        result = ecgcs.simulate(short, link=Link(kind="lte-m", flash=100_000))
    assert [str(w.message).split(", so ")[1].split()[0] for w in caught] == ["lossless", "raw"]
    enough = ecgcs.simulate(short, link=Link(kind="lte-m", flash=result.raw.flash_needed_bytes))
    assert enough.raw.flash_needed_bytes == result.raw.flash_needed_bytes


def test_an_overloaded_modem_draws_no_more_than_it_can_and_loses_the_rest():
    link, packets = Link(kind="lte-m", ber=0.001), steady(900)
    result = transmit(packets, link)
    assert result.load > 1 and result.flash_needed is None and result.overflowed > 800
    assert 40_000 < sum(currents(link, packets).values()) < 45_400


def test_a_setting_without_effect_is_named(short):
    with pytest.warns(UserWarning, match="--tail has no effect on --link wifi"):
        ecgcs.simulate(short, link=Link(kind="wifi", tail=60))


def test_a_coin_cell_cannot_supply_a_modem(short):
    with pytest.warns(UserWarning, match="draws up to 115 mA.*only about 20 mA"):
        ecgcs.simulate(short, device=load_device("nrf9160", battery="cr2032"))


def test_a_broadcast_keeps_its_bound_with_copies_or_says_that_it_does_not(ecg):
    link = Link(kind="ble-broadcast", loss=0.1, burst=4)
    ecg = cut(ecg, 0, 60_000)
    with pytest.warns(UserWarning, match="no error bound.*--repeat 2"):
        assert ecgcs.simulate(ecg, link=link).max_error_uv is None
    once = ecgcs.simulate(ecg, ecgcs.Settings(max_error=100), link)
    twice = ecgcs.simulate(ecg, link=replace(link, repeat=2))
    assert twice.worst_error_uv <= twice.max_error_uv == 100
    assert twice.bits_per_sample == pytest.approx(2 * once.bits_per_sample, rel=0.01)
    assert twice.gap_percent < once.gap_percent / 3


def test_copies_are_further_apart_than_a_burst():
    link = Link(kind="ble-broadcast", loss=0.2, burst=5, repeat=2)
    lost = np.isnan(transmit(steady(20_000, 27), link).arrival_s).mean()
    assert lost == pytest.approx(0.2**2, rel=0.25)


def test_a_receiver_takes_the_copies_as_the_manual_spaces_them(short):
    packets = list(Frames(ecgcs.encode(short, ecgcs.Settings(payload=27))))
    on_air = [
        packets[k] for i in range(len(packets) + 6) for k in (i, i - 6) if 0 <= k < len(packets)
    ]
    whole, heard = (
        quietly(ecgcs.decode, b"".join(bytes([len(packet)]) + packet for packet in some)).mv
        for some in (packets, [packet for i, packet in enumerate(on_air) if i % 20 not in (8, 10)])
    )
    assert np.array_equal(heard, whole)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"kind": "802.15.4", "sync_every": 60}, "cannot sync"),
        ({"sync_every": 0}, "sync-every is 0"),
        ({"sync_every": math.nan}, "sync-every is nan"),
        ({"repeat": 2}, "needs --link ble-broadcast"),
        ({"kind": "ble-broadcast", "repeat": 0}, "repeat is 0"),
        ({"kind": "none", "flash": 4096}, "two sectors"),
    ],
)
def test_impossible_links_are_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        Link(**arguments)
