"""Seeded lives of a sensor with a log, against the real receiver and the real reader of images.

`ECGCS_LIVES=10000 pytest -n 2 tests/log/test_log_lives.py` runs them in full.
"""

import heapq
import os
import random
import warnings
from collections import Counter
from contextlib import closing
from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pytest

from ecgcs.codec.decoding import choose_method
from ecgcs.live.receive import commands, conversation
from ecgcs.live.receive.scanner import Scanner
from ecgcs_decoder import Capture, Timeline, accounts_of, has_rows, in_order_of_time, read_log
from lives import EPOCH
from log_sensor import Chip, Sensor
from support import join, split

LIVES = int(os.environ.get("ECGCS_LIVES", 120))
SEEDS = sorted({*range(LIVES), 4025})  # in that one, pieces of two packets pass the CRC-16
SHARES = 6
TICK_MS, TICK_FRAMES = 200, 72
SETTINGS = {"default": (1, 0.1), "three exact leads": (3, 0), "lossless blocks": (1, 0)}


class Disk:
    """A receiver's file. A kill takes what was not synced."""

    is_durable = True

    def __init__(self):
        self.packets, self._synced = [], 0

    def add(self, packets):
        self.packets += packets

    def sync(self):
        self._synced = len(self.packets)

    def watch(self, packets, checkpoint):
        pass

    def crash(self):
        del self.packets[self._synced :]


class Life:
    def __init__(self, sensor, seed, leads, counts, clock):
        self.sensor, self.leads, self.counts, self.clock = sensor, leads, counts, clock
        self.rng = rng = random.Random(seed)
        self.is_sound = rng.random() < 0.2  # only its link and its receiver fail
        unit = rng.choice([1, 1, 4, 8, 32])
        sector = rng.choice([512, 1024, 4096] if leads == 1 and unit < 8 else [1024, 4096])
        self.chip = Chip(
            sector=sector,
            sectors=(3 << 19) // sector if self.is_sound else rng.choice([2, 3, 4, 12, 40, 100]),
            page=rng.choice([0, 32, 256]),
            unit=unit,
            stops=rng.random() < 0.3,
            erase_polls=rng.choice([0, 1, 0 if self.is_sound else 3]),
        )
        old = rng.choice([None, bytes, rng.randbytes])
        sensor.fit(self.chip, old and not self.is_sound and old(self.chip.size), seed)
        self.payload = rng.choice([0, 0, 20, 100])  # 0 for a serial line
        self.disk, self.pushed, self.answers = Disk(), {}, []
        self.now_ms = rng.choice([0, 2**32 - 9000])
        self.start_receiver()

    def start_receiver(self):
        self.clock.seconds = self.now_ms / 1000
        self.scanner = Scanner()
        self.receiver = conversation.Conversation(self.disk, loses_bytes=not self.payload)

    def lossy(self, data, loss):
        """A serial line loses or changes some bytes; Bluetooth loses a whole notification."""
        if self.rng.random() >= loss:
            return data
        at = self.rng.randrange(len(data))
        changed = self.rng.choice([b"", b"", self.rng.randbytes(1)])
        return b"" if self.payload else data[:at] + changed + data[at + self.rng.randint(1, 9) :]

    def tick(self, room, loss=0.0, is_away=False):
        """Let the link carry what it can. Answers may be lost, late, repeated or another's."""
        rng, sensor = self.rng, self.sensor
        self.now_ms += TICK_MS
        self.clock.seconds = self.now_ms / 1000
        while self.answers and self.answers[0][0] <= self.now_ms:
            command = heapq.heappop(self.answers)[1]
            if self.payload:
                sensor.command(command)
            else:
                sensor.hear_uart(self.lossy(commands.for_serial(command), loss))
        sent = sensor.transmit(self.now_ms, room, self.payload)
        if is_away:
            return
        take = self.scanner.notified if self.payload else lambda data: [self.scanner.feed(data)]
        for data in sent:
            if arrived := self.lossy(data, loss):
                self.receiver.hear(*take(arrived))
        for command in self.receiver.due():
            is_answer = len(command) == 7
            for _ in range(rng.choice([0, 1, 1, 1, 1, 2]) if loss and is_answer else 1):
                delay = rng.choice([0, 0, 0, 400, 3000]) if loss and is_answer else 0
                heapq.heappush(self.answers, (self.now_ms + delay, command))
            if is_answer and rng.random() < loss:
                foreign = b"A" + command[1:2] + rng.randbytes(4) + command[6:]
                heapq.heappush(self.answers, (self.now_ms - 1, foreign))

    def plan_faults(self):
        rng = self.rng
        ruin = rng.choice([1, 50, 500]) if self.chip.sectors > 3 else 0
        plan = rng.choice(
            [
                {},
                {"cut_at_byte": rng.randrange(150)},
                {"cut_at_byte": rng.randrange(3000)},
                {"cut_at_byte": rng.randrange(3000), "ruins_one_in": ruin},
                {"cut_at_erase": rng.randrange(4)},
                {"faults_in_1000": rng.choice([5, 50, 1000])},
            ]
        )
        self.sensor.plan(**({} if self.is_sound else plan))

    def boot(self):
        rng, sensor = self.rng, self.sensor
        self.plan_faults()
        if not sensor.boot(rng.getrandbits(32), 1000).is_on:
            return
        ticks, start = rng.choice([1, 20, 100, 250]), rng.randrange(80000)
        frames = np.stack(
            [self.counts[start + 900 * c :][: ticks * TICK_FRAMES] for c in range(self.leads)], 1
        )
        self.pushed[sensor.sessions[-1]] = frames
        for number, part in enumerate(np.split(frames, ticks)):
            if number == 0 or rng.random() < 0.03:
                room = rng.choice([0, 60, 500, 5000])
                loss, is_away = rng.choice([0, 0.02, 0.2]), rng.random() < 0.3
            if rng.random() < 0.01:
                self.disk.crash()
                self.start_receiver()
            sensor.push(part)
            self.tick(room, loss, is_away)
            if not sensor.is_on:
                return
        rng.choice([sensor.send_now, sensor.flush, sensor.work])()
        for _ in range(8 if self.is_sound else 1):  # time for any erase to end
            sensor.work()
        sensor.cut_power().settle()

    def drain(self):
        """Boot once more, with a sound chip and link, until all is acknowledged."""
        self.disk.crash()
        self.start_receiver()
        self.sensor.plan().boot(self.rng.getrandbits(32)).flush().sync().settle()
        for _ in range(2000):
            self.tick(1 << 14)
            if not self.sensor.backlog:
                self.disk.crash()
                return
        raise AssertionError("the backlog never ended")


def check_samples(life, packets, bound_mv):
    """Every packet is one that was made, and every sample is the one that was pushed there."""
    assert {packet for packet in packets if has_rows(packet)} <= life.sensor.rows.keys()
    try:
        capture = Capture(join(packets))
    except ValueError:
        return 0
    assert not any(run.conflicts for run in capture.runs)
    accounts, decoded = accounts_of(capture.runs, capture), 0
    for account in accounts:
        if not len(capture.heard(account.run, 0, account.run.windows)):
            continue
        timeline = Timeline([account])
        spans = timeline.decode(0, timeline.length, choose_method("pnp"), 1, 0)
        mv = np.concatenate([span.mv for span in spans])
        pushed = life.pushed[account.run.session][timeline.segments[0].skip :] / 200
        assert np.isnan(mv[len(pushed) :]).all()
        errors = abs(mv[: len(pushed)] - pushed[: len(mv)])
        assert np.nanmax(errors, initial=0) <= bound_mv + 1e-9
        decoded += np.isfinite(errors).sum()
    if life.is_sound:
        order = [a.run.session for a in in_order_of_time(accounts) if a.run.boot]
        assert order == sorted(order, key=life.sensor.sessions.index)
    return decoded


def live(life, bound_mv):
    sensor, seen = life.sensor, Counter()
    for _ in range(life.rng.randint(1, 5)):
        life.boot()
    image = sensor.image()
    on_chip = split(read_log(image).stream)
    seen["samples in images"] = check_samples(life, on_chip, bound_mv)
    life.drain()
    seen["samples received"] = check_samples(life, life.disk.packets, bound_mv)
    assert len(set(sensor.sessions)) == len(sensor.sessions)
    missing = sensor.written() - set(life.disk.packets)
    assert sum(map(len, missing)) <= sensor.lost
    if life.is_sound:
        assert not sensor.lost and sensor.rows.keys() <= set(life.disk.packets)
        seen["sound lives"] = 1
    seen["lives with a counted loss"] = bool(missing)
    return seen


@pytest.mark.parametrize("share", range(SHARES))
def test_no_sample_is_wrong_or_misplaced_and_no_loss_is_uncounted(
    program, counts, monkeypatch, record_property, share
):
    name = [*SETTINGS][share % len(SETTINGS)]
    (leads, bound_mv), clock, seen = SETTINGS[name], SimpleNamespace(seconds=0), Counter()
    failures = []
    for module in (commands, conversation):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: clock.seconds))
    monkeypatch.setattr(commands, "_now", lambda: EPOCH + timedelta(seconds=clock.seconds))
    with closing(Sensor(program(name))) as sensor, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "packets arrive cut")
        for seed in (seed for seed in SEEDS if seed % SHARES == share):
            try:
                seen += live(Life(sensor, seed, leads, counts, clock), bound_mv)
            except AssertionError as error:
                failures.append(f"life {seed}: {str(error)[:60]}")
    assert not failures
    record_property("seen", {name: int(count) for name, count in seen.items()})
    assert seen["samples in images"] and seen["samples received"]
    assert seen["lives with a counted loss"] and seen["sound lives"]
