"""`ecgcs receive` from a pipe and from a serial port."""

import asyncio
import os
import random
import signal
import struct
import subprocess
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from itertools import groupby
from zlib import crc32

import numpy as np
import pytest
import serial

import ecgcs
from ecgcs.live.receive import commands, relay
from ecgcs.live.receive.conversation import Conversation
from ecgcs.live.receive.outputs import Appender, Outputs
from ecgcs.live.receive.scanner import Scanner
from ecgcs.live.receive.stats import Backlog
from lives import EPOCH
from servers import free_port, until
from support import ECGCS, join, sealed, split


def chatty(packets, seed):
    rng = random.Random(seed)
    noise = [b"", b"", b"ets Jun  8 2016\r\n", b"no newline", b"\x1b[0mI (31) boot\n"]
    return b"".join(
        rng.choice([*noise, rng.randbytes(rng.randrange(300))]) + join([p]) for p in packets
    )


@pytest.mark.parametrize("seed", range(12))
def test_every_packet_is_found_among_chatter_however_it_is_cut(short, seed):
    settings = ecgcs.Settings(payload=[20, 244][seed % 2], format=1 + seed % 3 // 2)
    packets = split(ecgcs.encode(short, settings))[seed % 4 :]
    data, scanner, size = chatty(packets, seed), Scanner(), [1, 7, 64, 9999][seed // 3]
    found = [p for at in range(0, len(data), size) for p in scanner.feed(data[at : at + size])]
    assert found == packets and scanner.feed(b"", is_last=True) == []


def receive(*flags, data=b""):
    return subprocess.run(
        [*ECGCS, "receive", "-", *map(str, flags)], input=data, capture_output=True, timeout=60
    )


def test_packets_wait_on_the_disk_while_the_server_is_away(start, stream, tmp_path):
    port, packets = free_port(), split(stream)
    flags = ["--to", f"http://127.0.0.1:{port}", "--name", "s"]
    flags += ["--spool", tmp_path, "-o", tmp_path / "a.ecs"]
    failed = receive(*flags, "--retry", 0.2, data=chatty(packets[:9], 0))
    assert failed.returncode == 1 and b"9 packets have not reached the server" in failed.stderr
    server = start(port=port)
    assert b"10 packets" in receive(*flags, data=chatty(packets[9:], 1)).stdout
    assert server.ask("/streams/s/packets")[1] == (tmp_path / "a.ecs").read_bytes() == stream


def test_a_port_that_goes_and_returns_loses_nothing_even_to_a_kill(stream, tmp_path):
    pty, link, out = pytest.importorskip("pty"), tmp_path / "port", tmp_path / "a.ecs"
    halves, relay = (join(split(stream)[:9]), join(split(stream)[9:])), None
    with ExitStack() as stack:
        for count, half in enumerate(halves, 1):
            board, port = pty.openpty()
            link.symlink_to(os.ttyname(port))
            if relay is None:
                relay = stack.enter_context(subprocess.Popen([*ECGCS, "receive", link, "-o", out]))
                stack.callback(relay.kill)
            assert os.read(board, 4) == b"\xec\x01D\xbb"
            os.write(board, b"rst:0x1\r\n" + half)
            until(lambda count=count: out.read_bytes() == b"".join(halves[:count]))
            link.unlink()
            os.close(board)
            os.close(port)
    assert out.read_bytes() == stream


@pytest.mark.filterwarnings("ignore:.*has gone")
def test_a_replug_and_a_ctrl_c_end_in_a_summary_even_on_windows(monkeypatch, stream):
    halves = [join(split(stream)[:9]), join(split(stream)[9:])]
    script = iter([halves[0], serial.SerialException(), OSError(5, "I/O"), halves[1], None])

    class Port(serial.Serial):
        def open(self):
            if len(halves) == 1 and isinstance(step := next(script), OSError):
                halves.clear()
                raise step

        def read(self, size):
            if isinstance(step := next(script, b""), OSError):
                halves.pop()
                raise step
            if step is None:
                signal.raise_signal(signal.SIGINT)
            return step or b""

        def write(self, data):
            pass

    monkeypatch.setattr(serial, "Serial", Port)
    monkeypatch.delattr(asyncio.SelectorEventLoop, "add_signal_handler")
    before = signal.getsignal(signal.SIGINT)
    facts = asyncio.run(relay.receive(relay.Reception(source="COM3"), lambda _: None))
    assert facts["packets"] == len(split(stream)) and signal.getsignal(signal.SIGINT) is before


@pytest.mark.parametrize(("level", "scale"), [(0, 1), (10.2, 1), (-11, 1), (1.5, 0)])
def test_a_signal_at_its_rail_is_warned_of(short, level, scale):
    encoder = ecgcs.Encoder(360, [ecgcs.Lead("II", 200)], adc_bits=12)
    counts = np.clip(np.rint(200 * (level + scale * short.mv)), -2048, 2047)
    done = receive(data=join(encoder.push(counts) + encoder.flush()))
    assert (b"II sits at its rail" in done.stderr) == (level != 0)


def test_a_time_is_not_set_in_a_second_or_millisecond_that_reads_as_ctrl_c(monkeypatch):
    sent = []
    for ms in range(0, 256_000, 97):
        moment = EPOCH + timedelta(milliseconds=ms)
        monkeypatch.setattr(commands, "_now", lambda moment=moment: moment)
        sent.append(commands.CommandScheduler().due()[1:])
    assert not any(3 in commands.for_serial(command) for due in sent for command in due)
    assert max(len(list(run)) for is_sent, run in groupby(sent, bool) if not is_sent) < 15


@pytest.mark.parametrize("fill", [b"\0", b"\xff"])
def test_packets_are_added_before_a_preallocated_tail(stream, tmp_path, fill):
    last = next(p for k in range(1 << 16) if (p := sealed(k.to_bytes(6)))[-1:] == fill)
    (tmp_path / "a.ecs").write_bytes(stream + join([last]) + fill * 9000)
    with ExitStack() as stack:
        Appender(tmp_path / "a.ecs", stack).add([last])
    assert (tmp_path / "a.ecs").read_bytes() == stream + join([last, last])


def test_what_cannot_work_is_refused_with_its_cause(cli, short, tmp_path):
    (tmp_path / "notes").write_text("mine")
    assert cli("receive", tmp_path / "ttyNone").refused("--list")
    assert cli("receive", "-", "-o", tmp_path / "notes").refused("no stream")
    assert cli("receive", "-", "--to", "http://127.0.0.1:1").refused("--name")
    cut = receive(data=join(p[:20] for p in split(ecgcs.encode(short)) if len(p) > 20))
    assert cut.returncode == 1 and b"MTU of 23" in cut.stderr


@pytest.mark.parametrize(
    ("delays", "sent_at"),
    [
        ([0.1], [0, 600]),
        ([5, 0.1, 0.1], [0, 5, 6, 606]),
        ([2] * 9, [0, 2, 4, 6, 8, 608, 610, 612, 614]),
    ],
)
def test_a_time_that_waited_on_its_way_is_set_again(monkeypatch, delays, sent_at):
    encoder, scheduler = ecgcs.Encoder(360, [ecgcs.Lead("II", 200)]), commands.CommandScheduler()
    for packet in encoder.describe() + encoder.push(range(2000)):
        scheduler.heard(packet)
    waiting, sent, delays = [], [], iter(delays)
    for tenths in range(6150):
        now = 1000 + tenths / 10
        monkeypatch.setattr(commands.time, "monotonic", lambda now=now: now)
        monkeypatch.setattr(commands, "_now", lambda now=now: EPOCH + timedelta(seconds=now))
        while waiting and waiting[0][0] <= now + 1e-6:
            seconds, ms, _ = struct.unpack(">xIHh", waiting.pop(0)[1])
            for packet in encoder.set_time(datetime.fromtimestamp(seconds + ms / 1000, UTC)):
                scheduler.heard(packet)
        for command in scheduler.due():
            sent.append(tenths / 10)
            waiting.append((now + next(delays, 0.1), command))
    assert sent == sent_at


def checkpoint(packets, serial=1, backlog=0):
    digest = sum(crc32(packet[:-2]) for packet in packets) % 2**32
    fields = (7 << 29, 3 << 5 | serial, len(packets), 3 << 29 | backlog, digest)
    return sealed(b"\x80\x80\0\1" + struct.pack(">IBBII", *fields))


def answers(conversation):
    return [command[:1] for command in conversation.due() if len(command) == 7]


@pytest.fixture
def file_sink(tmp_path):
    with ExitStack() as stack:
        yield Outputs(Appender(tmp_path / "a.ecs", stack), None)


def test_a_batch_is_accepted_only_after_the_file_is_synced(file_sink, stream, monkeypatch):
    conversation, packets, synced = Conversation(file_sink, False), split(stream), []
    monkeypatch.setattr(os, "fsync", lambda file: synced.append(os.fstat(file).st_size))
    conversation.hear([*packets, checkpoint(packets)])
    assert answers(conversation) == [b"A"] and synced == [len(stream)]

    def fail(_):
        raise OSError("Input/output error")

    monkeypatch.setattr(os, "fsync", fail)
    conversation.hear([*packets, checkpoint(packets, 2)])
    with pytest.raises(ValueError, match="cannot write"):
        conversation.due()
    monkeypatch.undo()


def test_a_serial_packet_that_is_intact_by_chance_is_not_kept(file_sink, stream, tmp_path):
    conversation, packets = Conversation(file_sink, True), split(stream)
    forged = sealed(packets[3][:-9])
    conversation.hear([checkpoint([], 0), *packets[:3], forged, checkpoint(packets[:4])])
    assert answers(conversation) == [b"R"]
    conversation.hear([*packets, checkpoint(packets, 2)])
    assert answers(conversation) == [b"A"] and (tmp_path / "a.ecs").read_bytes() == stream


def test_a_sensor_that_hears_no_answer_is_not_held_up(file_sink, stream, tmp_path):
    Conversation(file_sink, True).hear([checkpoint([])] * 4 + split(stream))
    assert (tmp_path / "a.ecs").read_bytes() == stream


def test_the_time_to_catch_up_follows_the_pace_of_the_back_fill(monkeypatch):
    backlog = Backlog()
    for now, size, expected in ((0, 9000, None), (1, 8000, 8), (4, 5000, 5), (9, 0, 0)):
        monkeypatch.setattr(time, "monotonic", lambda now=now: now)
        backlog.note(size)
        assert (backlog.size, backlog.catch_up_s) == (size, expected)
