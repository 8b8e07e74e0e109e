"""The work for a packet does not grow with the packets in its window."""

import random
from contextlib import closing

import numpy as np
import pytest

import ecgcs
from ecgcs.live.store.packets import Store, Upload
from ecgcs_decoder import Capture, Receiver, has_rows
from ecgcs_decoder.packets import groups, headers, rows
from ecgcs_decoder.packets.placement.cache import WindowCache
from ecgcs_decoder.packets.placement.index import MemoryIndex
from ecgcs_decoder.streams import live
from ecgcs_decoder.streams.coverage import are_complete, read_windows
from support import join, window_of

WINDOW = 256
SETTINGS = {
    "adaptive": {"max_error": 0},
    "blocks": {"preset": "lossless", "format": 1},
    "dense": {"matrix": "bernoulli", "cr": 50},
}


def sent(settings, seed=0, leads=12, windows=3):
    """Return noise in the smallest packets, with some samples missing."""
    choice = ecgcs.Settings(window=WINDOW, payload=20, **SETTINGS[settings])
    names = [ecgcs.Lead(f"L{lead}", 200) for lead in range(leads)]
    encoder = ecgcs.Encoder(360, names, choice, session=1 << 20)
    counts = np.random.default_rng(seed).integers(-500, 500, (windows * WINDOW, leads)) * 1.0
    counts[WINDOW + 20 : WINDOW + 120, -1] = np.nan
    return encoder.push(counts) + encoder.flush()


def into_a_file(packets, folder):
    Capture(join(packets))


def into_a_store(packets, folder):
    with closing(Store(str(folder))) as store:
        for at in range(0, len(packets), 10):
            store.write([Upload("s", packets[at : at + 10], 0.0)], 1)


def into_a_decoder(packets, folder):
    decoder = ecgcs.Decoder()
    for packet in packets:
        decoder.push(packet)


@pytest.mark.parametrize("take", [into_a_file, into_a_store, into_a_decoder])
@pytest.mark.parametrize("settings", ["adaptive", "blocks"])
def test_each_packet_is_read_only_a_few_times(monkeypatch, tmp_path, take, settings):
    first, restart = sent(settings), sent(settings, seed=1)
    late = slice(len(first) // 5, len(first) // 4)
    packets = first[: late.start] + first[late.stop :] + first[late] + first + restart
    headers_read, bytes_decoded = [], []

    def count_header(packet, description, slot_of=headers.slot_of):
        headers_read.append(packet)
        return slot_of(packet, description)

    def count_bytes(windows, joined=rows.joined):
        bytes_decoded.extend(map(len, windows))
        return joined(windows)

    monkeypatch.setattr(headers, "slot_of", count_header)
    monkeypatch.setattr(rows, "joined", count_bytes)
    monkeypatch.setattr(groups, "joined", count_bytes)
    take(packets, tmp_path)
    assert len(first) > 1000
    assert len(headers_read) < 4 * len(packets) and sum(bytes_decoded) < 4 * len(join(packets))


@pytest.mark.parametrize("settings", SETTINGS)
def test_a_window_is_complete_with_its_last_packet_in_any_order(settings):
    packets, rng = sent(settings, leads=2), random.Random(0)
    memory = live._Memory()
    decoder = live._RunDecoder(Capture(join(packets)).runs[0], memory, live.Method())
    for window in (0, 1):
        own = [packet for packet in packets if window_of(packet) == window]
        rng.shuffle(own)
        for count, packet in enumerate(own, 1):
            memory.add(packet, 0, window, 0)
            contents = read_windows(decoder.run.description, [join(own[:count])])
            complete = are_complete(decoder.run.description, contents).all()
            assert decoder.is_complete(window) == complete
        assert complete
        memory.remove(memory.runs[0][window][0])
        assert not decoder.is_complete(window)


def test_the_cache_stays_small_and_follows_packets_that_move():
    index = MemoryIndex()
    cache = WindowCache(index, most_packets=0)
    receiver, packets = Receiver(index, cache), sent("adaptive", leads=1, windows=6)
    for packet in packets:
        receiver.accept(packet)
    (run,) = receiver.runs
    entry = next(entry for entry in index.runs[0][5] if has_rows(entry.packet))
    assert len(cache._windows) == 2 and cache.has_slot(run, 5, entry.packet)
    receiver.file_doubtful(entry)
    assert not cache.has_slot(run, 5, entry.packet) and not cache.has_packet(run, 5, entry.packet)


def test_what_a_live_decoder_forgets_leaves_the_cache_too():
    memory = live._Memory()
    receiver = Receiver(memory, memory.cache)
    for packet in sent("adaptive", leads=1, windows=200):
        receiver.accept(packet)
    memory.forget(0, before=200)
    assert {window for _, window in memory.cache._windows} == set(memory.runs[0]) - {200}
    assert len(memory.runs[0]) < 200
    memory.forget_run(0)
    assert not memory.cache._windows
