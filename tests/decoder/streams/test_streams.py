"""Lost, repeated, reordered and corrupt packets, counter wrap and restarts are ordinary input."""

import gc
import random
import sys
import tracemalloc

import numpy as np
import pytest

import ecgcs
from ecgcs import Settings
from ecgcs_encoder import MISSING
from support import (
    cut,
    fast_bytes,
    join,
    make_config,
    prd,
    quietly,
    same,
    sealed,
    split,
    window_of,
    with_a_far_end,
)


@pytest.fixture(scope="module", params=[1, 2])
def version(request):
    return request.param


@pytest.fixture(scope="module")
def stream(short, version):
    return ecgcs.encode(short, Settings(format=version))


@pytest.fixture(scope="module")
def clean(stream):
    return ecgcs.decode(stream).mv


def pushed(packets):
    decoder = ecgcs.Decoder()
    return [block for packet in packets for block in decoder.push(packet)] + decoder.flush()


def test_result_does_not_depend_on_jobs(stream, clean):
    assert all(same(ecgcs.decode(stream, jobs=jobs).mv, clean) for jobs in (1, 3))


def test_repeats_and_any_order_change_nothing(short, version):
    stream = ecgcs.encode(short, Settings(payload=20, format=version))
    packets = split(stream) * 2
    random.Random(0).shuffle(packets)
    assert same(ecgcs.decode(join(packets)).mv, ecgcs.decode(stream).mv)


def test_a_lost_window_is_a_gap_in_its_place(short, stream):
    with pytest.warns(UserWarning, match="512 samples"):
        mv = ecgcs.decode(join(p for p in split(stream) if window_of(p) != 3)).mv
    assert np.flatnonzero(np.isnan(mv)).tolist() == list(range(1536, 2048))
    assert prd(short.mv, mv) < 4


def test_a_receiver_can_join_late(ecg, version):
    stream = ecgcs.encode(cut(ecg, 0, 40000), Settings(format=version))
    packets = split(stream)
    late = packets[[window_of(p) for p in packets].index(10) :]
    mv = quietly(ecgcs.decode, join(late)).mv
    assert np.isnan(mv[:5120]).all() and same(mv[5632:], ecgcs.decode(stream).mv[5632:])


def test_a_truncated_stream_decodes_as_far_as_it_goes(stream, clean):
    with pytest.warns(UserWarning) as caught:
        mv = ecgcs.decode(stream[: len(stream) // 2]).mv
    assert any("truncated" in str(warning.message) for warning in caught)
    assert len(mv) >= 2560 and same(mv[:-512], clean[: len(mv) - 512])


def test_one_damaged_byte_anywhere_costs_at_most_a_window(short, stream):
    for at in range(0, len(stream), 7):
        damaged = bytearray(stream)
        damaged[at] ^= 0x55
        with pytest.warns(UserWarning) as caught:
            mv = ecgcs.decode(damaged, jobs=1).mv
        assert "damaged" in str(caught[0].message)
        assert len(mv) == 7200 and np.isnan(mv).sum() <= 512 and prd(short.mv, mv) < 4


@pytest.mark.parametrize(
    "data",
    [b"", b"time,ecg\n0,1\n" * 50, random.Random(0).randbytes(200_000)],
    ids=["empty", "text", "noise"],
)
def test_other_files_are_refused(data):
    with pytest.raises(ValueError, match="not an ecgcs stream"):
        ecgcs.decode(data)


def test_a_newer_version_is_refused(stream):
    first, *rest = split(stream)
    rows = [packet for packet in rest if window_of(packet) is not None]
    with pytest.raises(ValueError, match="version 3.*upgrade"):
        ecgcs.decode(join([sealed(first[:1] + b"\3" + first[2:-2]), *rows]))


def test_later_additions_within_version_1_are_ignored(short):
    stream = ecgcs.encode(short, Settings(format=1))
    first, *rest = split(stream)
    longer = sealed(first[:8] + bytes([first[8] + 2]) + first[9:-2] + b"\7\7")
    reserved = sealed(first[:7] + b"\xf0new")
    assert same(ecgcs.decode(join([longer, reserved, *rest])).mv, ecgcs.decode(stream).mv)


def test_statements_of_later_kinds_are_ignored(short):
    stream = ecgcs.encode(short)
    unknown = sealed(split(stream)[-1][:5] + b"\xe0new")
    assert same(ecgcs.decode(stream + join([unknown])).mv, ecgcs.decode(stream).mv)


def test_the_counter_wraps(version):
    x = (np.arange(32 * 66000) // 32 % 1000).astype(np.int32)[:, None]
    stream = fast_bytes(make_config(preset="lossless", window=32, format=version), x, 1 << 20)
    rows_only = [p for i, p in enumerate(split(stream)) if i == 0 or window_of(p) is not None]
    assert same(quietly(ecgcs.decode, join(rows_only)).mv, x / 200)


@pytest.mark.parametrize("sessions", [(0, 1), (0, 0), (0, 128)])
def test_a_restart_follows_a_gap_and_overwrites_nothing(ecg, sessions, version):
    a, b = (np.rint(ecg.mv[first : first + 2000] * 200) for first in (0, 9000))
    one, two = (
        fast_bytes(make_config(preset="lossless", format=version), x, s)
        for x, s in zip((a, b), sessions, strict=True)
    )
    with pytest.warns(UserWarning, match="2 runs"):
        mv = ecgcs.decode(one + two + one).mv
    assert same(mv, np.concatenate([a / 200, np.full((360, 1), np.nan), b / 200]))
    assert [block.run for block in pushed(split(one + two))] == [0] * 4 + [1] * 4


def test_runs_that_differ_in_rate_are_decoded_apart(short, stream):
    both = stream + ecgcs.encode(ecgcs.Recording(short.mv[:900], 250))
    with pytest.raises(ValueError, match="--run"):
        ecgcs.decode(both)
    assert ecgcs.decode(both, run=1).mv.shape == (900, 1)


def test_a_counter_that_leaps_by_years_is_refused_at_once(stream):
    with pytest.raises(ValueError, match="hours, from only"):
        ecgcs.decode(with_a_far_end(stream))


@pytest.mark.parametrize(
    "settings",
    [Settings(), Settings(preset="lossless"), Settings(matrix="sparse"), Settings(spread=4)],
    ids=Settings.flags,
)
def test_missing_input_stays_missing_sample_for_sample(short, settings):
    mv = np.column_stack([short.mv, np.full(7200, np.nan)])
    mv[:3, 0] = mv[700, 0] = mv[900:902, 0] = mv[1500:3000, 0] = mv[-1, 0] = np.nan
    decoded = ecgcs.decode(ecgcs.encode(ecgcs.Recording(mv, 360), settings)).mv
    assert same(np.isnan(decoded), np.isnan(mv)) and prd(mv, decoded) < 8


def test_more_gaps_than_a_packet_lists_never_pass_as_measured(short):
    x = np.rint(short.mv[:1024] * 200)
    x[::17] = MISSING
    mv = ecgcs.decode(fast_bytes(make_config(matrix="sparse", payload=20), x)).mv
    assert np.isnan(mv[::17]).all()


@pytest.mark.parametrize(("kept", "is_gap"), [(0.8, False), (0.2, True)])
def test_a_window_with_too_few_rows_is_a_gap(short, kept, is_gap):
    packets = split(ecgcs.encode(short, Settings(matrix="sparse", cr=50, step=20, payload=20)))
    own = [p for p in packets if window_of(p) == 2]
    mv = quietly(
        ecgcs.decode, join(p for p in packets if p not in own[round(kept * len(own)) :])
    ).mv
    assert np.isnan(mv).sum() == 512 * is_gap and prd(short.mv, mv) < 4


@pytest.mark.parametrize(
    "settings", [Settings(), Settings(matrix="sparse", payload=20)], ids=Settings.flags
)
@pytest.mark.parametrize("loss", [0, 0.3])
def test_pushing_packets_gives_the_same_ecg(short, settings, loss):
    two, rng = ecgcs.Recording(np.column_stack([short.mv, -short.mv[::-1]]), 360), random.Random(1)
    sent = split(ecgcs.encode(two, settings))
    packets = [p for p in sent if rng.random() >= loss or window_of(p) is None]
    blocks = pushed([*packets[:9], b"junk", *packets[9:]])
    assert same(
        np.concatenate([block.mv for block in blocks]), quietly(ecgcs.decode, join(packets)).mv
    )
    assert [block.first for block in blocks[1:]] == np.cumsum([len(b.mv) for b in blocks])[
        :-1
    ].tolist()


def test_each_window_is_at_most_one_window_late(stream):
    decoder, done = ecgcs.Decoder(), 0
    for packet in split(stream):
        done += sum(len(block.mv) for block in decoder.push(packet))
        if (window := window_of(packet)) is not None and window < 14:
            assert done == 512 * window
    assert done == 7200 and decoder.flush() == []


@pytest.mark.parametrize("preset", ["lossless", "balanced"])
def test_the_push_decoders_memory_does_not_grow(ecg, preset):
    packets = split(
        ecgcs.encode(ecgcs.Recording(np.tile(ecg.mv, (4, 1)), 360), Settings(preset=preset))
    )
    decoder, sizes = ecgcs.Decoder(), []
    for packet in packets[:100]:
        decoder.push(packet)
    tracemalloc.start()
    for part in (packets[100:300], packets[300:-5]):
        for packet in part:
            decoder.push(packet)
        # numba's calls leave strings in a bounded cache of the interpreter.
        getattr(sys, "_clear_internal_caches", sys._clear_type_cache)()
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] - sizes[0] < 10_000  # less than the packets alone, let alone their ECG
