"""The exported example on real MicroPython, with stand-ins for a board's timer and console."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest

import ecgcs
from ecgcs.live.receive.commands import for_serial, set_time
from support import quietly, run_micropython, same

OVERFLOW = """
import example
out, count = bytearray(), [0]
def read(frame):
    frame[0] = count[0] % 97
encoder = example.Encoder(example.CONFIG, lambda p, n: out.extend(bytes([n]) + p[:n]))
buffer = example.Buffer(read)
for count[0] in range(1000):
    buffer.tick()
    if count[0] in (100, 500, 700, 900, 999):
        buffer.drain(encoder)
encoder.flush()
print(out.hex())
"""


def test_the_micropython_example_keeps_time_when_its_buffer_overflows(cli, tmp_path):
    cli("firmware", "export", "-o", tmp_path, "--max-error", 0)
    (tmp_path / "test_stream.ecs").unlink()
    expected = np.arange(1000.0) % 97 / 200
    expected[356:501] = np.nan
    assert same(ecgcs.decode(bytes.fromhex(run_micropython(OVERFLOW, tmp_path))).mv[:, 0], expected)


BOARD = """
import json
class Board:
    POLLIN, us, timer, ctrl_c, typed = 1, 0, None, 3, []
    ticks_us = lambda: round(Board.us)
    ticks_diff = lambda a, b: a - b
    def kbd_intr(byte):
        Board.ctrl_c = byte
    def idle():
        Board.us += Board.timer.period
        Board.timer.callback(Board.timer)
        if TYPED and Board.us > TYPED[0][0]:
            Board.typed += TYPED.pop(0)[1]
            if Board.ctrl_c in Board.typed:
                raise KeyboardInterrupt
    def read(count):
        return bytes([Board.typed.pop(0)])
    class poll:
        register = lambda *_: None
        ipoll = lambda *_: Board.typed[:1]
    class Timer:
        PERIODIC = 1
        def __init__(self, number, period=None, mode=None, callback=None):
            self.period, self.callback, Board.timer = period, callback, self
        def deinit(self):
            Board.timer = None
        def _init(self, freq, callback):
            self.period, self.callback = int(1e6 / freq) // TICK_US * TICK_US, callback
        if TICK_US:
            init = _init
        else:
            start = lambda _: None
import example
for name in ("machine", "select", "micropython"):
    sys.modules[name] = Board
class System:
    class stdin:
        buffer = Board
example.time = Board
example.sys, example.new_session, out = System, lambda: 7, bytearray()
try:
    example.stream(lambda frame: None, lambda p, n: out.extend(bytes([n]) + p[:n]))
except (KeyboardInterrupt, ValueError) as error:
    print(json.dumps([str(error), Board.us, Board.ctrl_c, Board.timer is None, out.hex()]))
"""


@pytest.mark.parametrize(
    ("fs", "tick_us", "refusal"),
    [(360, 1000, "500.0 Hz"), (256, 1000, "333.3 Hz"), (250, 1000, ""), (360, 1, ""), (360, 0, "")],
    ids=["360 in ms", "256 in ms", "250 in ms", "rp2", "nrf"],
)
def test_it_samples_at_the_stated_rate_or_refuses(cli, tmp_path, fs, tick_us, refusal):
    cli("firmware", "export", "-o", tmp_path, "--fs", fs)
    (tmp_path / "test_stream.ecs").unlink()
    moment = datetime.fromtimestamp(0x6B030303 + 0.771, UTC)  # five Ctrl-Cs in a row
    command = list(for_serial(set_time(moment)))
    typed = [[4e6, command], [6e6, command[1:]], [8e6, command[:4]], [9.9e6, [13, 3]]]
    said = run_micropython(f"TICK_US, TYPED = {tick_us}, {typed}\n{BOARD}", tmp_path)
    error, end_us, ctrl_c, is_stopped, stream = json.loads(said)
    assert refusal in error and bool(error) == bool(refusal) and ctrl_c == 3 and is_stopped
    if not refusal:
        decoded = quietly(ecgcs.decode, bytes.fromhex(stream))
        assert end_us == pytest.approx(10e6, abs=1e4) and len(decoded.mv) == 8 * fs // 512 * 512
        assert (moment - decoded.start).total_seconds() == pytest.approx(2, abs=0.02)
