"""Finding packets among damage and text, in a file and on a port."""

import random
from itertools import count, pairwise

import pytest

import ecgcs
from ecgcs_decoder import Frames, PacketScanner, frame, is_text
from support import join, sealed, split

both_ways = pytest.mark.parametrize("live", [False, True])


@pytest.fixture
def stream(short):
    return ecgcs.encode(short)


def rows(tag, body=b"\0\0\0"):
    return sealed(bytes([tag]) + body)


def scan(data, live, cuts=()):
    scanner, edges = PacketScanner(live), [0, *cuts, len(data)]
    found = [each for first, stop in pairwise(edges) for each in scanner.feed(data[first:stop])]
    return found + scanner.feed(b"", is_last=True), scanner.damaged_bytes, scanner.cut_short


def packets_in(data, live):
    return [packet for _, packet in scan(data, live)[0]]


def mangled(packets, rng):
    """Mix in text, noise, cut packets, other runs, and packets that hold a packet."""
    for packet in packets:
        other = rows(rng.randrange(3))
        holder = sealed(bytes([rng.choice([1, packet[0]])]) + b"\n" + frame(other) + b"\0")
        noise = rng.randbytes(rng.randrange(300))
        extras = [b"boot\r\n", b"no newline", noise, *map(frame, (packet[:20], other, holder))]
        yield from rng.choices(extras, k=rng.choice([0, 0, 1, 3]))
        yield frame(packet)


@both_ways
@pytest.mark.parametrize("seed", range(8))
def test_the_result_does_not_depend_on_how_the_bytes_are_cut(short, live, seed):
    rng = random.Random(seed)
    settings = ecgcs.Settings(payload=[40, 244][seed % 2], format=1 + seed // 2 % 2)
    data = b"".join(mangled(split(ecgcs.encode(short, settings))[seed // 4 : 40], rng))
    whole = found, damaged_bytes, _ = scan(data, live)
    assert scan(data, live, range(1, len(data))) == whole
    assert scan(data, live, sorted(rng.sample(range(len(data)), 40))) == whole
    assert found and all(data.startswith(frame(packet), offset) for offset, packet in found)
    assert damaged_bytes + sum(1 + len(packet) for _, packet in found) == len(data)


def test_a_clean_file_gives_all_its_packets_whatever_they_hold():
    text = next(p for k in count() if is_text(p := sealed(b"flat%d" % k)))
    packets = [text, rows(1, b"\n" + frame(rows(2)) + b"\0"), rows(2)] * 4000
    frames = Frames(data := join(packets))
    assert [data[frames.offset + 1 :][: len(packet)] for packet in frames] == packets
    assert frames.damaged_bytes == 0


@both_ways
def test_after_damage_a_packet_needs_a_second_sign(live):
    a, b, noise = rows(1), rows(2), b"\0" * 9
    assert packets_in(noise + frame(a) + noise, live) == []
    assert packets_in(frame(a) + noise + frame(b) + noise + frame(a) + noise, live) == [a, a]
    assert packets_in(noise + join([a, b]) + noise, live) == [a, b]
    assert packets_in((noise + frame(a)) * 2 + noise, live) == [a, a]
    assert packets_in((noise * 200 + frame(a)) * 2 + noise, live) == []
    assert packets_in(noise + frame(a), live) == [a]


def test_a_port_gives_a_packet_at_once_after_a_line_or_if_it_describes_a_run(stream):
    for before, packet in ((b"ready\r\n", rows(1)), (b"no newline", split(stream)[0])):
        assert PacketScanner(live=True).feed(before + frame(packet)) == [(len(before), packet)]


@both_ways
def test_text_is_no_packet_even_if_its_checksum_matches(live):
    line = next(p for k in count() if is_text(p := sealed(b"e" * 40 + b"%d" % k)))
    assert packets_in(b"boot\n" + join([line, line]), live) == []


@both_ways
def test_a_log_line_is_not_skipped_as_a_cut_packet(live):
    packet, line = rows(ord("e"), bytes(8) + b"e" * 80), b"Hello\n"
    assert packets_in(frame(packet) + line + frame(packet), live) == [packet, packet]


def test_a_port_blames_the_mtu_only_for_cut_packets_that_come_close_together():
    packet = rows(1, bytes(100))
    for between, is_blamed in ((1, True), (100, False)):
        data = join(([packet] * between + [packet[:20]]) * 2 + [packet])
        assert bool(scan(data, live=True)[2]) == is_blamed


def test_the_search_of_a_file_ends_at_too_much_damage(stream):
    foreign = Frames(random.Random(0).randbytes(1 << 20) + b"\0" + stream)
    assert list(foreign) == [] and foreign.damaged_bytes == 1 << 20
    limited = Frames(stream + b"\1" * 500 + stream, max_damage=100)
    assert list(limited) == split(stream) and limited.damaged_bytes == 100


@pytest.mark.parametrize("fill", [b"\0", b"\xff"])
@pytest.mark.parametrize("size", [16, 1000, 3 << 20])
def test_a_preallocated_tail_is_not_damage(stream, fill, size):
    frames = Frames(stream + fill * size)
    assert list(frames) == split(stream)
    assert (frames.damaged_bytes, frames.blank_bytes) == (0, size)


def test_erased_flash_is_blank_anywhere_but_zeros_among_packets_are_damage(stream):
    erased = Frames(b"\xff" * (1 << 20) + stream + b"\xff" * 4000 + stream)
    assert list(erased) == 2 * split(stream) and erased.damaged_bytes == 0
    zeroed = Frames(stream + bytes(4000) + stream)
    assert list(zeroed) == 2 * split(stream) and zeroed.damaged_bytes == 4000


def test_a_torn_packet_is_not_completed_by_the_tail(stream):
    torn = frame(rows(1, b"ECG") + bytes(20))  # zeros keep a matching checksum matching
    frames = Frames(stream + torn + bytes(100))
    assert list(frames) == split(stream) and frames.damaged_bytes == len(torn)
