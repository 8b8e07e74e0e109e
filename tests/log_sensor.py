"""Drives log/sensor.c: the exported C log on an emulated NOR chip, under ASan and UBSan."""

import shutil
import struct
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from ecgcs_decoder import has_rows
from ecgcs_sim.firmware.sources import TEMPLATES, c_files, log_files
from support import STRICT_C

NEVER = 2**32 - 1


@dataclass(frozen=True)
class Chip:
    sector: int = 4096
    sectors: int = 16
    page: int = 256
    unit: int = 1
    stops: bool = False
    erase_polls: int = 0

    @property
    def size(self):
        return self.sector * self.sectors


def build(config, folder):
    if shutil.which("cc") is None:
        pytest.skip("there is no C compiler on PATH")
    for name, data in (c_files(config) | log_files()).items():
        (folder / name).write_bytes(data)
    shutil.copy(TEMPLATES / "ecgcs_serial.h", folder)
    sources = ["ecgcs.c", "ecgcs_log.c", Path(__file__).parent / "log" / "sensor.c"]
    subprocess.run(["cc", *STRICT_C, "-I.", *sources, "-o", "sensor"], cwd=folder, check=True)
    return folder / "sensor"


class Sensor:
    """Calls are queued, and run when `settle` asks for their events."""

    def __init__(self, program):
        self._process = subprocess.Popen(
            [program],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"ASAN_OPTIONS": "detect_leaks=0"},  # the leak checker needs ptrace
        )

    def close(self):
        self._process.communicate()
        assert self._process.returncode == 0

    def _call(self, letter, *numbers, data=b""):
        padded = (*numbers, *[0] * (7 - len(numbers)))
        self._process.stdin.write(struct.pack("=c8I", letter, len(data), *padded) + data)
        return self

    def settle(self):
        """Return what the calls have handed to the link."""
        self._call(b"S")._process.stdin.flush()
        sent, read = [], self._process.stdout.read
        while True:
            header = read(5)
            assert header, "the sensor crashed, or broke a rule of its chip"
            letter, size = struct.unpack("=cI", header)
            data = read(size)
            if letter == b"S":
                self.backlog, self.lost = struct.unpack("=2I", data)
                return sent
            if letter == b"O":
                sent.append(data)
            else:
                self._note(letter, data)

    def _note(self, letter, data):
        if letter == b"E" and has_rows(data):
            self.rows[data] = self.sessions[-1]
        elif letter == b"P":
            self.programmed[-1] += data
        elif letter in (b"F", b"X"):
            self.programmed.append(bytearray())
            self.is_on &= letter == b"F"
        elif letter == b"B":
            self.is_usable, session = struct.unpack("=2I", data)
            self.is_on = True
            self.sessions.append(session)
        elif letter == b"I":
            self._image = data
        elif letter == b"W":
            self.wear = np.frombuffer(data, np.uint32).tolist()

    def fit(self, chip=Chip(), image=None, seed=0):  # noqa: B008
        """Start over with another chip."""
        self.rows = {}  # every packet of rows that the encoder made, with its session
        self.sessions = []
        self.programmed = [bytearray()]  # what the chip has stored, cut at each failure
        self.is_on = False
        numbers = (chip.sector, chip.sectors, chip.page, chip.unit, chip.stops, chip.erase_polls)
        return self._call(b"C", *numbers, seed, data=image or b"\xff" * chip.size)

    def written(self):
        """Return the packets of rows whose records the chip has stored to their last byte."""
        parts = [bytes(part[:-4]) for part in self.programmed]
        return {packet for packet in self.rows if any(packet[4:-2] in part for part in parts)}

    def image(self):
        self._call(b"I").settle()
        return self._image

    def plan(self, cut_at_byte=NEVER, cut_at_erase=NEVER, ruins_one_in=0, faults_in_1000=0):
        return self._call(b"A", cut_at_byte, cut_at_erase, ruins_one_in, faults_in_1000)

    def boot(self, seed=0x12345678, queue_ms=400):
        self._call(b"b", seed, queue_ms).settle()
        return self

    def cut_power(self):
        return self._call(b"x")

    def push(self, counts):
        return self._call(b"p", data=np.asarray(counts, np.int32).tobytes())

    def work(self):
        return self._call(b"w")

    def record(self, counts):
        for at in range(0, len(counts), 64):
            self.push(counts[at : at + 64]).work().settle()
        return self

    def send_now(self):
        return self._call(b"s")

    def flush(self):
        return self._call(b"f").work()

    def sync(self):
        return self._call(b"y")

    def command(self, command):
        return self._call(b"c", data=command)

    def hear_uart(self, data):
        return self._call(b"u", data=data)

    def transmit(self, now_ms, room=1 << 14, payload=0):
        return self.work()._call(b"n", now_ms % 2**32, room, payload).settle()

    def body(self, capacity):
        return b"".join(self.work()._call(b"h", capacity).settle())

    def delivered(self, is_stored):
        return self._call(b"d", is_stored)
