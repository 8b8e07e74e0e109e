from dataclasses import replace

import numpy as np
import pytest

from ecgcs_sim import energy
from ecgcs_sim.device import DEVICES, load_device, profile_path, read_toml
from ecgcs_sim.links import CENTRALS, Link, Packets, transmit
from ecgcs_sim.links.ble import air_time_s
from ecgcs_sim.profiler import compare_with_profiler


def steady(size, period_s, count):
    return Packets(np.full(count, size), (np.arange(count) + 0.5) * period_s, count * period_s)


def lost(link_result):
    return np.isnan(link_result.arrival_s)


@pytest.mark.parametrize(
    ("phy", "size", "us"),
    [
        ("1M", 0, 80),
        ("1M", 31, 328),
        ("1M", 255, 2120),
        ("2M", 255, 1064),
        ("coded-s2", 255, 4542),
        ("coded", 255, 17040),
    ],
)
def test_air_times_are_the_published_ones(phy, size, us):
    assert air_time_s(phy, size) == pytest.approx(us * 1e-6)


@pytest.mark.parametrize(
    ("phy", "length", "kbps"),
    [("1M", 27, 236.7), ("1M", 251, 790.9), ("2M", 27, 322.6), ("2M", 251, 1402.3)],
)
def test_a_saturated_connection_reaches_the_published_ceiling(phy, length, kbps):
    link = Link(
        phy=phy,
        data_length=length,
        interval=2000,
        packets_per_event=10_000,
        encrypted=False,
        buffer=1 << 30,
    )
    link_result = transmit(Packets(np.full(10_000, length - 7), np.zeros(10_000), 1.0), link)
    seconds = link_result.arrival_s[-1] - link_result.arrival_s[0]
    assert 8 * (length - 7) * 9999 / seconds / 1000 == pytest.approx(kbps, rel=1e-3)
    assert link_result.load == pytest.approx(8 * (length - 7) * 10_000 / 1000 / kbps, rel=1e-3)


def test_an_802154_frame_takes_its_published_time():
    link_result = transmit(steady(116, 1, 10), Link(kind="802.15.4"))
    assert link_result.data.tx_s == pytest.approx(10 * 133 * 32e-6)
    assert link_result.data.rx_s == pytest.approx(10 * (128 + 192 + 192 + 352) * 1e-6)


def test_a_connection_pays_for_loss_in_retransmissions_and_loses_nothing():
    link_result = transmit(steady(60, 0.5, 5000), Link(loss=0.2))
    assert not lost(link_result).any()
    assert link_result.retransmissions / 5000 == pytest.approx(1 / 0.8**2 - 1, rel=0.1)


def test_802154_gives_up_after_three_retries():
    link_result = transmit(steady(60, 0.1, 20_000), Link(kind="802.15.4", loss=0.5))
    assert lost(link_result).mean() == pytest.approx(0.5**4, rel=0.1)


@pytest.mark.parametrize("burst", [1, 6])
def test_broadcast_losses_have_the_asked_rate_and_burst_length(burst):
    link = Link(kind="ble-broadcast", loss=0.1, burst=burst)
    gone = lost(transmit(steady(20, 0.1, 50_000), link))
    assert gone.mean() == pytest.approx(0.1, rel=0.1)
    bursts = (np.diff(gone.astype(int)) == 1).sum()
    assert gone.sum() / bursts == pytest.approx(max(burst, 1 / 0.9), rel=0.1)


def test_bit_errors_hit_long_packets_harder():
    link = Link(kind="ble-broadcast", ber=1e-4)
    rates = [lost(transmit(steady(size, 0.1, 20_000), link)).mean() for size in (20, 200)]
    assert rates == pytest.approx([1 - (1 - 1e-4) ** (8 * size) for size in (40, 220)], rel=0.12)


def test_the_buffer_bridges_a_short_outage_and_overflows_in_a_long_one():
    short, long = (
        transmit(steady(100, 1, 100), Link(buffer=1000, outages=((10, s),))) for s in (8, 30)
    )
    assert short.overflowed == 0
    assert short.arrival_s[10] == pytest.approx(19, abs=0.11)  # with a second to reconnect
    assert np.flatnonzero(lost(long)).tolist() == list(range(20, 41))


@pytest.mark.parametrize("kind", ["ble", "ble-broadcast", "802.15.4"])
def test_links_are_seeded_and_end_even_if_nothing_gets_through(kind):
    runs = [
        transmit(steady(20, 0.2, 300), Link(kind=kind, loss=0.3), seed).arrival_s
        for seed in (1, 1, 2)
    ]
    assert np.array_equal(*runs[:2], equal_nan=True)
    assert not np.array_equal(*runs[1:], equal_nan=True)
    assert lost(transmit(steady(20, 0.2, 300), Link(kind=kind, loss=1))).all()
    assert transmit(steady(20, 0.001, 3000), Link(kind=kind)).load > 1


def test_peripheral_latency_skips_idle_events_but_not_the_one_that_acknowledges():
    wakeups = [transmit(steady(20, 10, 10), Link(latency=n)).upkeep.wakeups for n in (0, 9)]
    assert wakeups == pytest.approx([1000, 110], abs=1)
    assert transmit(steady(20, 10, 10), Link(latency=149)).upkeep.wakeups == 20


def test_the_model_is_within_15_percent_of_the_profiler_figures_it_was_not_fitted_to():
    fitted, *others = (ours / theirs for _, theirs, ours in compare_with_profiler())
    assert fitted == pytest.approx(1, abs=0.002) and others == pytest.approx([1] * 4, abs=0.15)


def test_a_long_outage_drops_the_connection_and_flash_fills_it_in():
    packets = steady(60, 1.5, 4000)
    away = ((600, 3600),)
    calm, lossy, kept = (
        transmit(packets, link)
        for link in (Link(), Link(outages=away), Link(outages=away, flash=1 << 20))
    )
    assert lossy.reconnections == 1
    assert lossy.upkeep.rx_s < 10
    assert lost(lossy).sum() == pytest.approx(2400 - 136, abs=3)
    assert not lost(kept).any() and kept.flash_peak == pytest.approx(61 * (2400 - 136), rel=0.01)
    assert kept.catch_up_s == pytest.approx(2400 / (60 - 1 / 1.5) + 1.5, abs=1)
    ua = [
        sum(energy.currents_ua(load_device(), link_result, 6000, 1, 0).values())
        for link_result in (calm, kept)
    ]
    assert ua[0] < ua[1] < 1.15 * ua[0]


def test_an_outage_past_the_recordings_end_costs_only_its_part():
    short, long = (
        transmit(steady(60, 1.5, 200), Link(outages=((100, s),))).upkeep for s in (400, 86400)
    )
    assert (short.rx_s, short.wakeups) == (long.rx_s, long.wakeups)


def test_the_central_sets_what_is_not_given():
    phone = replace(Link(latency=4), central="ios")
    assert (phone.interval, phone.latency, phone.max_payload, phone.drift_ppm) == (105, 4, 182, 270)
    assert Link(kind="ble-broadcast").max_payload == 241
    assert [list(Link(central=name).objections()) for name in CENTRALS] == [[]] * 4


@pytest.mark.parametrize(
    ("link", "rule"),
    [
        (Link(interval=2000), "32 s"),
        (Link(interval=101), "1.25 ms"),
        (Link(central="ios", interval=100), "15 ms"),
        (Link(central="ios", interval=300), "at most 2 s"),
        (Link(central="android", latency=9), "Android decides"),
    ],
)
def test_settings_that_are_forbidden_are_named_with_their_rule(link, rule):
    assert [rule in objection for objection in link.objections()] == [True]


def test_a_regulator_feeds_only_the_front_end_that_needs_one():
    def drawn(*choices):
        return [
            energy.front_end_ua(load_device("nrf52840", *choices, regulator=r), 1)
            for r in ("linear", "switching")
        ]

    assert drawn() == drawn("max30003") == pytest.approx([100.5, 100 * 1.8 / 3 / 0.85 + 0.5])
    assert drawn("ads1292r") == [150, 150] and drawn(40) == [40, 40]
    assert "nearest rate is 256" in load_device().lacks_rate(350)
    assert not load_device().lacks_rate(512.5)


def test_energy_parts_match_a_case_worked_by_hand():
    # One 100-byte notification a second on an nRF52832, which wakes for nothing else.
    device = load_device("nrf52832", front_end="ad8232", battery=100)
    link_result = transmit(
        Packets(np.full(100, 100), np.arange(100) + 0.95, 100), Link(interval=1000)
    )
    parts = energy.currents_ua(device, link_result, 100, 2, 64_000, 320)
    assert parts == pytest.approx(
        {
            "front_end": 2 * 170,
            "reading": 3.7 * 320 * (20 / 16 + 2 * 5) / 1000,
            "flash": 0,
            "connecting": 0,
            "tail": 0,
            "encoding": 3700 * 64_000 * 1.5 / 64e6,
            "radio_tx": 7.1 * (80 + 8 * 111) / 1000,
            "radio_rx": 6.5 * (80 + 150) / 1000,
            "retransmissions": 0,
            "upkeep": (6.5 * (100 + 40) + 0.25 * 360 + 3.7 * 474) / 1000,
            "sleep": 2.2 * (1 - 0.0015 - 0.0036 - 0.001812),
        },
        rel=1e-6,
    )
    assert energy.battery_days(device, 350) == pytest.approx(100 * 0.7 / 0.35 / 24)


@pytest.mark.parametrize("name", DEVICES)
def test_every_shipped_value_has_a_source_and_a_grade(name):
    entries = [
        v
        for k, v in read_toml(profile_path(name)).items()
        if k not in ("version", "name", "core", "links", "front_end_name") and v != 0
    ]
    assert len(entries) >= 19
    assert all(entry["source"] and entry["grade"] in "PSU" for entry in entries)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("tx_ma", "tx_mA", "no value"),
        ("6.4,", "-1,", "tx_ma is -1"),
        ("version = 1", "version = 2", "version"),
        ("sleep_ua", "#", "sleep_ua is missing"),
        ("=", "", "TOML"),
    ],
)
def test_a_mistyped_profile_is_refused(tmp_path, old, new, words):
    (tmp_path / "mine.toml").write_bytes(
        profile_path("nrf52840").read_bytes().replace(old.encode(), new.encode())
    )
    with pytest.raises(ValueError, match=words):
        load_device(tmp_path / "mine.toml")
