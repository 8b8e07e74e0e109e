"""Random lives of sensors: restarts, outages of days, back-fills, loss, repeats and reordering."""

import random
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

import ecgcs
from ecgcs_decoder import Capture, Method, Timeline, frame, has_rows, skipped_samples

FS, N = 360, 32
EPOCH = datetime(2026, 3, 1, tzinfo=UTC)


class Sent(NamedTuple):
    packet: bytes
    boot: int
    window: int


class Boot(NamedTuple):
    start: datetime
    settings: ecgcs.Settings
    gain: int


def counts(boot, first, stop):
    """Samples that tell their boot and their place, so that a misplaced one cannot pass."""
    at = np.arange(first, stop, dtype=np.uint64)
    return ((at + np.uint64(boot << 40)) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(57)).astype(
        int
    ) + 128 * (boot % 200)


def one_boot(rng, number, boot, session):
    encoder = ecgcs.Encoder(
        FS, [ecgcs.Lead("II", boot.gain)], boot.settings, session=session, start=boot.start
    )
    sent, window = [Sent(p, number, 0) for p in encoder.push([])], 0
    for _ in range(rng.choice([1, 1, 2, 3])):
        for _ in range(rng.choice([3, 20, 70, 140])):
            sent += [
                Sent(p, number, window)
                for p in encoder.push(counts(number, window * N, window * N + N))
            ]
            window += 1
        # Out of reach, or off, for seconds or for days. What was sent meanwhile is gone.
        away = rng.choice([0, 0, 9, 300, 40_000, 50_000, 70_000, 200_000, 3_000_000])
        encoder.skip(away * N)
        window += away
    if rng.random() < 0.5:
        sent += [Sent(p, number, window) for p in encoder.flush()]
    return sent, window


def journey(rng, sent):
    """Lose some packets, hold some back to send later, swap neighbours, and repeat a few."""
    loss = rng.choice([0, 0.05, 0.3])
    kept = [s for s in sent if rng.random() >= (loss if has_rows(s.packet) else 2 * loss)]
    if kept and rng.random() < 0.4:
        first = rng.randrange(len(kept))
        late = kept[first : first + rng.choice([1, 10, 100])]
        del kept[first : first + len(late)]
        at = rng.randint(first, len(kept))
        for packet in late:  # a back-fill takes turns with the live packets
            kept.insert(at, packet)
            at += rng.choice([1, 1, 2])
    for i in range(len(kept) - 1):
        if rng.random() < 0.02:
            kept[i], kept[i + 1] = kept[i + 1], kept[i]
    return kept


def life(seed, version, boots=6):
    """Return what arrives, in order, and each boot."""
    rng, arrived, made, now = random.Random(seed), [], [], EPOCH
    sessions = rng.choice(["counted", "random"] + ["zero"] * (version > 1))
    for number in range(boots):
        choices = {"window": N, "format": version, "payload": rng.choice([40, 244])}
        choices |= rng.choice([{"preset": "lossless"}] + [{"max_error": 0}] * (version > 1))
        # Format 2 must tell boots apart even where their descriptions are the same.
        start = (
            None if version > 1 and seed % 2 else now if version > 1 else now.replace(tzinfo=None)
        )
        made.append(Boot(start, ecgcs.Settings(**choices), rng.choice([200, 200, 1000])))
        session = {"counted": number, "random": rng.getrandbits(32), "zero": 0}[sessions]
        sent, windows = one_boot(rng, number, made[-1], session)
        now += timedelta(seconds=windows * N // FS + rng.choice([2, 3600]))
        own = journey(rng, sent)
        if rng.random() < 0.2:  # a second sensor, or an old run's upload, under the same name
            at = rng.randint(0, len(arrived))
            for packet in own:
                arrived.insert(at, packet)
                at += rng.choice([1, 2, 3])
        else:
            arrived += own
        if arrived and rng.random() < 0.3:
            first = rng.randrange(len(arrived))
            arrived += arrived[first : first + rng.choice([1, 30, 500])]
    return arrived, made


def check(pieces, arrived, boots, complete):
    """`pieces` are (run, first sample, mV). Each must be one boot's ECG, in its place."""
    owners, found = {}, set()
    for run, first, mv in pieces:
        at = np.flatnonzero(np.isfinite(mv[:, 0]))
        if len(at):
            fitting = (
                k
                for k in ([owners[run]] if run in owners else range(len(boots)))
                if round(mv[at[0], 0] * boots[k].gain) // 128 == k % 200
                and abs(mv[:, 0] * boots[k].gain - counts(k, first, first + len(mv)))[at].max()
                < 1e-6
            )
            owners[run] = next(fitting, None)
            assert owners[run] is not None, f"run {run} holds the wrong ECG at sample {first}"
            found |= {(owners[run], int(window)) for window in (first + at) // N}
    wanted = {(s.boot, s.window) for s in arrived if has_rows(s.packet) and s.boot in complete}
    return found, wanted


def described(arrived):
    """Return the boots whose packets, taken alone, make a run."""
    boots = set()
    for boot in {s.boot for s in arrived}:
        try:
            Capture(b"".join(frame(s.packet) for s in arrived if s.boot == boot))
            boots.add(boot)
        except ValueError:
            pass
    return boots


def stretches(windows):
    """Return (first, stop) in samples for each stretch of consecutive windows."""
    parts = np.split(windows, np.flatnonzero(np.diff(windows) > 1) + 1)
    return [(int(part[0]) * N, int(part[-1] + 1) * N) for part in parts if len(part)]


def from_file(data):
    capture = Capture(data)
    for run in capture.runs:
        skip = skipped_samples(run)
        for first, stop in stretches(capture.heard(run)):
            spans = Timeline([run]).decode(capture.fetch, first - skip, stop - skip, Method(), 1)
            yield run.number, first, np.concatenate([span.mv for span in spans])
