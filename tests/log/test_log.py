"""The C log's promises, one at a time."""

from binascii import crc_hqx
from contextlib import closing
from itertools import groupby
from zlib import crc32

import numpy as np
import pytest

import ecgcs
from ecgcs.live.receive.commands import answer, for_serial, set_time
from ecgcs_decoder import Capture, checkpoint_of, has_rows, is_intact, read_log
from ecgcs_encoder import MISSING
from ecgcs_sim.synthetic import synthetic_frames
from lives import EPOCH
from log_sensor import Chip, Sensor
from support import GOLDEN, join, quietly, split


def rows_in(packets):
    return list(filter(has_rows, packets))


def on_chip(sensor):
    return rows_in(split(read_log(sensor.image()).stream))


def accept_all(sensor, now_ms=0):
    """Be a receiver until nothing is due; return the packets."""
    packets = []
    while frames := sensor.transmit(now_ms):
        for packet in (frame[1:] for frame in frames):
            if checkpoint := checkpoint_of(packet):
                sensor.command(answer(checkpoint, True, 0))
            else:
                packets.append(packet)
    return packets


@pytest.mark.parametrize("unit", [1, 8])
def test_a_cut_at_any_byte_loses_only_what_was_not_written(sensor, counts, unit):
    for cut in range(1400):
        sensor.fit(Chip(512, 8, 32, unit), seed=cut).plan(cut_at_byte=cut).boot()
        sensor.push(counts[:2500]).work().push(counts[2500:5000]).work()
        sensor.push(counts[5000:7500]).work().settle()
        assert not sensor.is_on
        written = sensor.written()
        assert written <= set(on_chip(sensor)) <= sensor.rows.keys()
        assert written <= set(accept_all(sensor.boot(seed=cut)))
    assert len(written) > 5


def test_a_torn_record_that_passes_the_packets_own_checksum_is_no_ecg(sensor, counts):
    sensor.boot().record(counts[:1100])
    image, (first, second) = bytearray(sensor.image()), sensor.rows
    at = image.index(second[4:-2]) + 20
    image[at : at + 3] = bytes(a ^ b for a, b in zip(image[at:], b"\x01\x10\x21", strict=False))
    assert crc_hqx(second[:4] + image[at - 20 :][: len(second) - 6] + second[-2:], 0xFFFF) == 0
    assert rows_in(split(read_log(bytes(image)).stream)) == [first]
    assert rows_in(accept_all(sensor.fit(image=bytes(image)).boot())) == [first]
    assert sensor.lost >= len(second)


def test_live_packets_go_first_and_back_fill_oldest_first(sensor, counts):
    sensor.boot().record(counts[:36000])
    backlog = list(sensor.rows)
    (probe,) = sensor.transmit(0)
    sensor.command(answer(checkpoint_of(probe[1:]), True, 0))
    sent = [frame[1:] for frame in sensor.transmit(0, room=500)]
    sensor.record(counts[36000:36512])
    assert sensor.transmit(0, room=1) == [join([[*sensor.rows][-1]])]
    assert rows_in(sent + accept_all(sensor)) == backlog and sensor.backlog == sensor.lost == 0


def test_only_the_answer_to_the_open_checkpoint_frees_anything(sensor, counts):
    accept_all(sensor.boot())
    *_, asked = sensor.record(counts[:1100]).transmit(0)
    checkpoint, backlog = checkpoint_of(asked[1:]), sensor.backlog
    for other in ({"digest": checkpoint.digest ^ 1}, {"serial": checkpoint.serial - 1}):
        sensor.command(answer(checkpoint._replace(**other), True, 0)).settle()
        assert sensor.backlog == backlog > 0
    accept = answer(checkpoint, True, 0)
    sensor.command(accept).record(counts[1100:1600]).command(accept).settle()
    assert rows_in(accept_all(sensor)) == [[*sensor.rows][-1]]


def test_a_receiver_that_never_answers_gets_each_live_packet_once(sensor, counts):
    sensor.boot()
    sent = []
    for second in range(300):
        sent += sensor.push(counts[360 * second :][:360]).transmit(1000 * second)
    assert rows_in(frame[1:] for frame in sent) == list(sensor.rows)
    assert sum(bool(checkpoint_of(frame[1:])) for frame in sent) <= 300 / 8 + 6
    assert sensor.backlog > sum(map(len, sensor.rows))
    assert np.isfinite(quietly(ecgcs.decode, b"".join(sent)).mv).sum() == 210 * 512


def test_a_slow_and_late_link_carries_each_packet_once(sensor, counts):
    sent, answers = [], {}
    sensor.boot()
    for tick in range(600):  # the ECG comes twice as fast as the link takes it
        for command in answers.pop(tick, ()):
            sensor.command(command)
        for frame in sensor.push(counts[1024 * tick :][:1024]).transmit(100 * tick, room=1):
            if checkpoint := checkpoint_of(frame[1:]):
                answers.setdefault(tick + 8, []).append(answer(checkpoint, True, 0))
            sent.append(frame[1:])
    assert sorted(rows_in(sent)) == sorted(sensor.rows) and sensor.backlog == 0


@pytest.mark.parametrize("kept", range(1, 10))
def test_a_command_that_lost_bytes_does_not_take_the_next_with_it(sensor, kept):
    (probe,) = sensor.boot().transmit(0)
    whole = for_serial(answer(checkpoint_of(probe[1:]), True, 0))
    assert not sensor.hear_uart(whole[:kept]).transmit(1) and sensor.hear_uart(whole).transmit(2)


def test_a_receiver_learns_what_the_log_has_lost(sensor, counts):
    for _ in range(4):
        sensor.boot().record(counts).cut_power()
    capture = Capture(join(accept_all(sensor.boot())))
    assert capture.log_lost_bytes == sensor.lost > 4096


def test_a_synced_log_sends_nothing_again_after_a_boot(sensor, counts):
    accept_all(sensor.boot().record(counts[:9000]).flush().sync())
    again = accept_all(sensor.cut_power().boot().record(counts[:600]))
    assert [run.session for run in Capture(join(again)).runs] == sensor.sessions[1:]


def test_a_new_receiver_gets_the_description_of_a_boot_that_another_began(sensor, counts):
    sensor.boot().command(set_time(EPOCH)).record(counts[:3000])
    accept_all(sensor.sync())
    sensor.record(counts[3000:6000]).flush().cut_power().boot()
    capture = Capture(join(accept_all(sensor)))
    (old,) = (run for run in capture.runs if run.session == sensor.sessions[0])
    assert capture.heard(old, 0, 99).tolist() == [*range(5, 12)] and old.times
    assert capture.unplaced_packets == 0


def test_each_sector_decodes_alone_with_its_time_and_wear_is_even(sensor, counts):
    sensor.fit(Chip(1024, 5)).boot().command(set_time(EPOCH)).record(counts)
    image = sensor.image()
    assert max(sensor.wear) - min(sensor.wear) <= 1 < min(sensor.wear)
    for at in range(0, len(image), 1024):
        part = quietly(ecgcs.decode, image[at : at + 1024])
        first = round((part.start - EPOCH).total_seconds() * 360)
        assert np.nanmax(abs(part.mv[:, 0] - counts[first:][: len(part.mv)] / 200)) <= 0.1


@pytest.mark.parametrize("stops", [False, True])
def test_a_full_log_keeps_the_newest_or_the_oldest_and_counts_the_rest(sensor, counts, stops):
    sensor.fit(Chip(1024, 5, stops=stops)).boot().record(counts)
    made, kept = list(sensor.rows), on_chip(sensor)
    assert len(kept) > 35 and kept == (made[: len(kept)] if stops else made[-len(kept) :])
    assert 1 <= sensor.lost / sum(len(p) for p in made if p not in kept) < 1.3
    assert rows_in(accept_all(sensor))[-len(kept) :] == kept
    lost = sensor.lost
    assert rows_in(accept_all(sensor.record(counts[:512]))) and sensor.lost == lost


def test_a_stopped_log_still_sends_live_packets_and_renews_sessions(sensor, counts):
    sensor.fit(Chip(1024, 2, stops=True)).boot().record(counts[:20000])
    kept = on_chip(sensor)
    for seed in range(1, 40):
        sensor.cut_power().boot(seed << 16).transmit(0)
        assert join([*sensor.record(counts[:512]).rows][-1:]) in sensor.transmit(1000)
    assert len(set(sensor.sessions)) == 40 and on_chip(sensor) == kept


def test_boots_get_new_sessions_from_one_seed_and_erase_nothing(sensor, counts):
    sensor.boot(seed=0).record(counts[:2000])
    for cut in range(0, 120, 6):
        sensor.cut_power().plan(cut_at_byte=cut).boot(seed=0).cut_power().plan().boot(seed=0)
    sensor.image()
    assert len(set(sensor.sessions)) == len(sensor.sessions) and min(sensor.sessions) > 0xFFFF
    assert sum(sensor.wear) <= 2


@pytest.mark.parametrize("name", ["default", "three exact leads", "lossless blocks"])
def test_the_stated_queue_outlasts_the_slowest_erase_with_the_worst_signal(program, name):
    leads, rng = 3 if "three" in name else 1, np.random.default_rng(0)
    with closing(Sensor(program(name))) as sensor:
        sensor.fit(Chip(sectors=64, erase_polls=9)).boot(queue_ms=400 + 45)
        for _ in range(1500):  # 16 frames are 44 ms, so nine polls are 400 ms
            sensor.push(rng.choice([-2048, 2047, 0], (16, leads))).work().settle()
        assert sensor.lost == 0 and sensor.backlog > 8 * 4096


@pytest.mark.parametrize(
    "chip",
    [
        Chip(256, 64),
        Chip(3072, 4),
        Chip(sectors=1),
        Chip(unit=3),
        Chip(unit=64),
        Chip(page=4, unit=8),
    ],
    ids=str,
)
def test_an_impossible_geometry_leaves_the_chip_alone_and_live_packets_going(sensor, counts, chip):
    sensor.fit(chip).boot().transmit(0)
    assert join([*sensor.record(counts[:512]).rows]) in sensor.transmit(1000)
    assert not sensor.is_usable and set(sensor.image()) == {0xFF}


def with_state(image, offset, value):
    """Change four bytes of the first state, and mend its check."""
    state = bytearray(image[2:38])
    state[offset : offset + 4] = value.to_bytes(4)
    check = (crc32(state) + int.from_bytes(state[8:12]) + 3) % 2**32
    return image[:2] + state + check.to_bytes(4) + image[42:]


def test_a_log_of_another_layout_or_version_is_not_overwritten(sensor, counts):
    image = sensor.boot().record(counts[:2000]).image()
    newer = with_state(image, 4, 2 << 24 | 1 << 16 | 8)
    for chip, held in ((Chip(unit=4), image), (Chip(2048, 32), image), (Chip(), newer)):
        sensor.fit(chip, held).boot().record(counts[:2000])
        assert not sensor.is_usable and sensor.image() == held
    with pytest.raises(ValueError, match="version 2.*upgrade"):
        ecgcs.decode(newer)


def test_positions_may_wrap(sensor, counts):
    chip, start = Chip(1024, 7), 2**32 - 3072
    empty = sensor.fit(chip).boot().image()[:42].ljust(chip.size, b"\xff")
    sensor.fit(chip, with_state(with_state(empty, 28, start), 8, start))
    for _ in range(3):
        sensor.boot().record(counts[:9000]).cut_power()
    assert on_chip(sensor) == list(sensor.rows) == rows_in(accept_all(sensor.boot()))
    assert sensor.lost == 0


def test_pieces_add_up_to_frames_and_none_looks_like_a_packet(sensor, counts):
    sensor.boot().record(counts[:600]).transmit(0)
    pieces = sensor.transmit(1000, payload=20)
    whole = [b"".join(run) for intact, run in groupby(pieces, is_intact) if not intact]
    assert max(map(len, pieces)) == 20 and rows_in(split(b"".join(whole))) == list(sensor.rows)


def test_a_broken_chip_is_not_erased_through(sensor, counts):
    sensor.fit(Chip(1024, 40)).boot().record(counts[:30000])
    kept = on_chip(sensor)
    sensor.plan(faults_in_1000=1000).record(counts[30000:]).plan()
    assert on_chip(sensor) == kept and sensor.lost > 10000
    sensor.record(counts[:40000])
    assert on_chip(sensor)[-1] == [*sensor.rows][-1]


def golden_life(sensor, chip):
    """Three boots that wrap the ring. The second learns the time, and loses power in a program."""
    frames = synthetic_frames(40000, 360, 1, 200)
    sensor.fit(chip).boot(seed=0x5EED5EED).record(frames).flush().cut_power()
    sensor.boot().record(frames[:1000]).command(set_time(EPOCH)).record(frames[1000:6000])
    sensor.plan(cut_at_byte=30).record(frames[6000:7000])
    return sensor.boot().record(frames[:3000]).flush().image(), frames


@pytest.mark.parametrize(("name", "chip"), [("nor", Chip(1024, 4)), ("words", Chip(512, 8, 0, 4))])
def test_the_golden_images_are_still_written_read_and_continued(sensor, name, chip):
    golden = GOLDEN / "log-1" / f"{name}.img"
    image, frames = golden_life(sensor, chip)
    assert image == golden.read_bytes()
    runs = Capture(golden).runs
    assert [(run.boot.number > 0, bool(run.times), run.end) for run in runs] == [
        (True, False, 40000),
        (True, True, None),
        (True, False, 3000),
    ]
    mv = quietly(ecgcs.read, golden).mv[-3000:]
    assert np.nanmax(abs(mv - np.where(frames == MISSING, np.nan, frames / 200)[:3000])) <= 0.1
    held = rows_in(split(read_log(golden.read_bytes()).stream))
    sent = rows_in(accept_all(sensor.fit(chip, golden.read_bytes()).boot()))
    assert len(sent) > 30 and sent == held[-len(sent) :]
