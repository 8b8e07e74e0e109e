"""ECG lands at the right time, or not at all."""

import json
import os
from contextlib import closing
from dataclasses import astuple
from functools import partial

import numpy as np
import pytest

import ecgcs
import lives
from ecgcs import Settings
from ecgcs.live.store.packets import Store, Upload
from ecgcs_decoder import Capture, Receiver, dump_receiver, has_rows, load_receiver
from ecgcs_decoder.packets.placement.index import MemoryIndex
from support import join, same, sealed, split

N = lives.N


def pushed(packets, **options):
    decoder = ecgcs.Decoder(**options)
    blocks = [block for packet in packets for block in decoder.push(packet)] + decoder.flush()
    return [block for block in blocks if len(block.mv) <= N]


def heard(packets, runs):
    return [packets.heard(run, 0, run.windows).tolist() for run in runs]


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("seed", range(int(os.environ.get("ECGCS_LIVES", 10))))
def test_in_any_life_every_sample_is_the_right_one_on_all_three_paths(tmp_path, seed, version):
    arrived, boots = lives.life(seed, version)
    packets, complete = [sent.packet for sent in arrived], lives.described(arrived)
    check = partial(lives.check, arrived=arrived, boots=boots, complete=complete)
    from_file = list(lives.from_file(join(packets)))
    for pieces in (from_file, pushed(packets, late=True)):
        found, wanted = check(pieces)
        assert found >= wanted if version > 1 else len(found) > len(wanted) / 4
    check(pushed(packets))
    for part in np.array_split(np.array(packets, object), 3):  # the server restarts in between
        with closing(Store(str(tmp_path))) as store:
            store.write([Upload("s", part[at : at + 7], 0.0) for at in range(0, len(part), 7)], 1)
            stream = store.stream("s")
            served = heard(store.packets_of(stream), stream.runs)
            exported = b"".join(store.export(stream))
    capture = Capture(exported)
    assert served == heard(capture, capture.runs)
    again = list(lives.from_file(exported))
    assert [piece[:2] for piece in again] == [piece[:2] for piece in from_file]
    assert all(same(a[2], b[2]) for a, b in zip(again, from_file, strict=True))


@pytest.mark.parametrize("version", [1, 2])
def test_packet_sequences_come_back_from_their_stored_form_as_they_were(version):
    def sequences(receiver):
        return [astuple(each) for with_tag in receiver.sequences.values() for each in with_tag]

    restart = boot(0, 5, 40, version) + boot(1, 5, 40, version)
    receiver = Receiver(MemoryIndex())
    for packet in restart + [sent.packet for sent in lives.life(0, version)[0]]:
        receiver.accept(packet)
        stored = json.loads(json.dumps(dump_receiver(receiver)))
        assert sequences(load_receiver(MemoryIndex(), stored, [], {})) == sequences(receiver)


def boot(number, session, windows, version=1, gain=200, first=0, end=True):
    """Return the packets of each window from `first` on, the description with the first."""
    choice = Settings(preset="lossless", window=N, format=version)
    encoder = ecgcs.Encoder(360, [ecgcs.Lead("II", gain)], choice, session=session)
    sent = [encoder.push(lives.counts(number, w * N, w * N + N)) for w in range(windows)]
    return sum(sent[first:], []) + (encoder.flush() if end else [])


def owners(packets, gains=(200,) * 300):
    """Return the (boot, window) of all that comes out, having checked it, for a file and live."""
    boots = [lives.Boot(None, None, gain) for gain in gains]
    lives.check(pushed(packets), [], boots, ())
    return lives.check(lives.from_file(join(packets)), [], boots, ())[0]


def windows(number, *span):
    return {(number, window) for window in range(*span)}


@pytest.mark.parametrize("away", [33_000, 50_625, 65_400, 131_000])
def test_format_1_waits_for_a_description_after_an_outage_or_a_back_fill(away):
    choice = Settings(preset="lossless", window=N, format=1)
    encoder = ecgcs.Encoder(360, [ecgcs.Lead("II", 200)], choice)
    before = encoder.push(lives.counts(0, 0, 300 * N))
    encoder.skip(away * N)
    after = encoder.push(lives.counts(0, (300 + away) * N, (500 + away) * N))
    everything = windows(0, 300) | windows(0, 300 + away, 500 + away)
    assert owners(before + after, [200]) == everything
    assert owners(before[:100] + after[:100] + before[100:] + after[100:], [200]) == everything
    assert len(pushed(before + after[:10] + [before[200]] + after[10:])) == 500


def test_300_boots_with_lost_descriptions_never_mix_and_a_resend_changes_nothing():
    sent = [boot(k, k, 4, end=False) for k in range(300)]
    lossy = [
        p
        for k, own in enumerate(sent)
        for i, p in enumerate(own)
        if (has_rows(p) or k % 7) and (k % 3 or i != 2)
    ]
    found = owners(lossy)
    assert {number for number, _ in found} == {k for k in range(300) if k % 7}
    assert len(Capture(join(lossy)).runs) == 257 and owners(lossy + lossy) == found


def test_rows_are_never_read_under_another_runs_description():
    old = boot(0, 0, 20, end=False)
    new = next(b for s in range(128) if (b := boot(1, s, 40, gain=1))[0][0] == old[0][0])
    del old[1]  # a gap for the newcomer's first packet to fall into
    rows = [p for p in new if has_rows(p)]
    assert owners(old + rows, [200, 1]) == windows(0, 1, 20)
    assert owners(old + new[1:3] + new[4:], [200, 1]) >= windows(0, 1, 20) | windows(1, 1, 40)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("session", [0, 5])
def test_a_restart_under_the_same_session_after_a_late_join_is_a_run_of_its_own(version, session):
    packets = boot(0, session, 200, version, first=100, end=False) + boot(1, session, 260, version)
    boots = [lives.Boot(None, None, 200)] * 2
    found = lives.check(lives.from_file(join(packets)), [], boots, ())[0]
    assert found == windows(0, 100, 200) | windows(1, 260)
    lives.check(pushed(packets), [], boots, ())


@pytest.mark.parametrize(("version", "sessions"), [(1, (1, 2)), (2, (1, 2)), (2, (0, 0))])
def test_two_sensors_under_one_name_are_kept_apart_and_flagged(version, sessions):
    a, b = (boot(k, session, 100, version) for k, session in enumerate(sessions))
    mixed = [packet for pair in zip(a, b, strict=True) for packet in pair]
    assert owners(mixed) == windows(0, 100) | windows(1, 100) and len(pushed(mixed)) == 200
    with pytest.warns(UserWarning) as caught:
        ecgcs.decode(join(mixed))
    assert any("two sensors" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(("version", "session"), [(1, 0), (2, 1 << 20)])
def test_two_sensors_that_nothing_tells_apart_give_gaps_and_conflicts(version, session):
    a, b = (boot(k, session, 200, version) for k in range(2))
    mixed = [packet for pair in zip(a, b, strict=True) for packet in pair]
    assert len(owners(mixed)) < 5 and Capture(join(mixed)).runs[-1].conflicts > 100


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("after", [80, 90, 300])
def test_a_conflicting_packet_is_counted_and_displaces_nothing(cli, tmp_path, version, after):
    packets = boot(0, 1 << 20, 200, version)
    forged = sealed(packets[79][:-3] + bytes([packets[79][-3] ^ 0x80]))
    packets.insert(after, forged)
    assert owners(packets) == windows(0, 200)
    (tmp_path / "a.ecs").write_bytes(join(packets))
    facts = cli("info", tmp_path / "a.ecs", "--json").json
    assert (facts["conflicts"], facts["unplaced_packets"], len(facts["runs"])) == (1, 1, 1)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("number", [0, 3, 200])
def test_one_packet_of_another_version_costs_only_itself(short, version, number):
    stream = ecgcs.encode(short, Settings(format=version))
    first, *rest = split(stream)
    with pytest.warns(UserWarning):
        mv = ecgcs.decode(
            join([first, sealed(first[:1] + bytes([number]) + first[2:-2]), *rest])
        ).mv
    assert same(mv, ecgcs.decode(stream).mv)


def test_late_packets_come_out_of_a_decoder_only_if_it_is_asked(short):
    packets = boot(0, 0, 20, 2)
    packets.append(packets.pop(8))
    for late in (False, True):
        decoder = ecgcs.Decoder(late=late)
        firsts = [block.first for packet in packets for block in decoder.push(packet)]
        assert (
            firsts == [*range(0, 20 * N, N), *[6 * N] * late]
            and decoder.skipped_packets == 1 - late
        )


@pytest.mark.parametrize("size", [20, 182])
def test_packets_that_a_small_mtu_cut_are_named_as_such(short, size):
    packets = split(ecgcs.encode(short, Settings(preset="lossless")))
    cut = join(packet[:size] for packet in packets)
    with (
        pytest.raises(ValueError, match="MTU of 23")
        if size == 20
        else pytest.warns(UserWarning) as caught
    ):
        ecgcs.decode(cut)
    assert size == 20 or any("MTU of 185" in str(warning.message) for warning in caught)
