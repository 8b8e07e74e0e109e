"""Random lives of sensors: restarts, outages of days, back-fills, loss, repeats and reordering.

`life` troubles the placing of packets, and `troubled_life` what is said of the ECG.
"""

import random
from datetime import UTC, datetime, timedelta, timezone
from typing import NamedTuple

import numpy as np

import ecgcs
from ecgcs_decoder import Account, Capture, Method, decode_run, frame, has_rows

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
        for first, stop in stretches(capture.heard(run, 0, run.windows)):
            spans = decode_run(Account(run, capture), first, min(stop, run.length), Method())
            yield run.number, first, np.concatenate([span.mv for span in spans])


SLOW_FS, SET_EVERY_S = 40, 300
LEADS = [ecgcs.Lead("II", 200), ecgcs.Lead("V1", 200)]
# By how many seconds each of a boot's statements is off.
CLOCK_FAULTS = ([0] * 5, [420, 420, 420, 0, 0], [0, 0, 99_999, 0, 0], [0, 0, -5, 0, 0])


class Truth(NamedTuple):
    """All about one boot. Arrays have a row for each sample."""

    packets: list[bytes]  # that arrive
    lost_any: bool
    mv: np.ndarray  # NaN where nothing was measured
    asked_uv: np.ndarray  # the error bound that the sensor was given
    start: datetime
    rate: float
    steps: int
    zone_changes: int


def troubled_boot(rng, number, start):
    """A loose electrode, a lead that is off, a new bound, loss, drift, and a faulty clock."""
    size = SLOW_FS * SET_EVERY_S
    errors, rate = rng.choice(CLOCK_FAULTS), SLOW_FS * (1 + rng.choice([0, 40e-6, 0.008, -0.015]))
    adc = np.stack([counts(2 * number + c, 0, size * len(errors)) for c in (0, 1)], axis=1) * 1.0
    if rng.random() < 0.5:
        first = rng.randrange(len(adc) // 2)
        loose = adc[first : first + rng.choice([300, 30_000]), : rng.choice([1, 2])]
        loose[np.arange(len(loose)) % rng.choice([23, N]) < 9] = np.nan
    for leads in rng.sample([[0], [1], [0, 1]], rng.randrange(3)):
        first = rng.randrange(N, len(adc))
        adc[first : first + rng.choice([5, 100, 20_000]), leads] = np.nan
    settings = ecgcs.Settings(window=rng.choice([N, 200]), payload=rng.choice([23, 244]))
    encoder = ecgcs.Encoder(SLOW_FS, LEADS, settings, session=rng.getrandbits(32))
    new_bound_at, new_zone_at = rng.randrange(1, 8), rng.choice([3, 4, 9])
    packets, asked_uv = [], np.full(len(adc), 100)
    for k, error in enumerate(errors):
        zone = timezone(timedelta(hours=2 - (k >= new_zone_at)))
        stated = start + timedelta(seconds=k * size / rate + error)
        packets += encoder.set_time(stated.astimezone(zone))
        if k == new_bound_at:
            packets += encoder.set_max_error(800)
            asked_uv[k * size - 200 :] = 800  # a window has one bound
        packets += encoder.push(adc[k * size : (k + 1) * size])
    loss = rng.choice([0, 0.25])
    kept = [p for p in packets + encoder.flush() if not has_rows(p) or rng.random() >= loss]
    return Truth(kept, loss > 0, adc / 200, asked_uv, start, rate, any(errors), new_zone_at < 5)


def troubled_life(seed):
    """Return what arrives, and the truth of each run in the order in which they arrive."""
    rng = random.Random(seed)
    truths = [troubled_boot(rng, k, EPOCH + timedelta(hours=k)) for k in rng.sample([0, 1], 2)]
    return [packet for truth in truths for packet in truth.packets], truths
