"""Writes a known ECG as a log, in one of very many ways, and judges what ecgcs makes of it."""

import re
import warnings
from datetime import datetime, timedelta, timezone
from functools import cache
from types import SimpleNamespace

import numpy as np
from scipy.signal import resample_poly

import ecgcs

START = datetime(2024, 3, 31, 1, 59, 55)
GAIN = 200
# Each clock's ticks in a second; the others are written as times of day.
TICKS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9, "32768": 32768, "unix s": 1, "unix ms": 1e3}
CLOCKS = [*TICKS, "ms", "iso", "zone", "day", "date and time", "fields", "monitor", None]
PREAMBLES = [
    [],
    [],
    ["AD8232 ready"],
    ["ets Jul 29 2019 12:21:46", "", "rst:0x1 (POWERON_RESET),boot:0x13", "entry 0x400805e4"],
    ["# Device: patch 7", "# LPF: 150 Hz", "# 512"],
    ["Initializing SD card...", "card initialized."],
]
MESSAGES = ["Battery low", "WiFi reconnected, IP 10.0.0.7", "# marker", "heap: 41200 bytes free"]


@cache
def ecg_at(fs):
    return resample_poly(ecgcs.example().mv[:, 0], fs, 360)


class Log:
    """One log. `places` are its rows' true places, and `flags` what a user must give anyway."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.fs = self.pick(125, 130, 200, 250, 250, 256, 360, 500, 1000)
        self.clock, self.unit = self.pick(*CLOCKS), self.pick("mV", "uV", "adc")
        self.separator = self.pick(",", ",", ", ", ";", "\t", " ", "|")
        self.mark = "." if "," in self.separator else self.pick(".", ",")
        self.has_titles = self.clock == "fields" or self.chance(0.75)
        self.batch = self.pick(1, 1, 1, 8, 25) if self.clock != "monitor" else 8
        self.jitter = self.pick(0, 0, 0.2)  # in periods, or in batches
        self.interval = self.pick(0, 0, 0.015, 0.03) if self.batch > 1 else 0  # of a radio's events
        self.counter = self.pick(None, None, None, 2**8, 2**16, 2**32)
        self.flags, self.is_restarted = {}, False
        self._choose_rows()
        self.text = self._written()

    def pick(self, *values):
        return values[self.rng.integers(len(values))]

    def chance(self, share):
        return self.rng.random() < share

    def _choose_rows(self):
        rng, fs, batch = self.rng, self.fs, self.batch
        count = int(rng.integers(8, 16)) * fs // batch
        kept = np.ones(count, bool)
        self.loss = self.pick(None, None, "bursts", "single", "pauses")
        is_blurred = self.interval + self.jitter * batch / fs > 0.5 * batch / fs
        if not self.counter and (not self.clock or (is_blurred and self.loss != "pauses")):
            self.loss = None  # nothing could show it
        if self.loss == "bursts":
            for at in rng.integers(count // 8, count * 6 // 8, 3):
                kept[at : at + rng.integers(1, 2 + min(count // 12, 70 // batch))] = False
        elif self.loss == "single":
            kept[8:-8] = rng.random(count - 16) > 0.03
        elif self.loss == "pauses" and self.clock:  # it samples, and then stops to upload
            on, off = (
                max(1, round(fs * s / batch)) for s in (self.pick(0.5, 1), self.pick(0.3, 2))
            )
            kept = np.arange(count + 4 * off) % (on + off) < on
        self.places = np.flatnonzero(np.repeat(kept, batch))
        first = rng.integers(0, 200 * fs)
        mv = ecg_at(fs)[first : first + self.places[-1] + 1]
        leads = [mv, 0.6 * np.roll(mv, 2) + 0.2][: self.pick(1, 1, 1, 2)]
        self.mv = np.rint(GAIN * np.column_stack(leads)) / GAIN + 5 * (self.unit == "adc")

    def _seconds(self):
        """Return each row's stamp: its own time, or that at which its batch arrived."""
        batches = self.places // self.batch
        late = self.rng.uniform(0, self.jitter, batches[-1] + 1)[batches]
        seconds = ((batches + 1 + late) * self.batch - 1) / self.fs
        return np.ceil(seconds / self.interval) * self.interval if self.interval else seconds

    def _clock_columns(self):
        clock, seconds = self.clock, self._seconds()
        if clock in TICKS:
            unit, since = (
                clock.split()[-1],
                1_711_361_700 if "unix" in clock else self.pick(0, 83.4),
            )
            ticks = (seconds + since) * TICKS[clock]
            turn = {"ms": 2**16, "us": 2**32, "32768": 2**24}.get(clock)
            if turn and self.chance(0.25):
                ticks = (ticks.round() - round(self.rng.choice(ticks[100:]))) % turn
            elif "unix" not in clock and self.chance(0.04):
                self.is_restarted, half = True, len(ticks) // 2
                ticks[half:] -= ticks[half]
            cells = [f"{t:.{4 if unit == 's' else 0}f}".replace(".", self.mark) for t in ticks]
            stated = [] if unit == "32768" else [f"time_{unit}", f"t ({unit})"]
            return [(self.pick("timestamp", "time", *stated), cells)]
        times = [START + timedelta(seconds=s) for s in seconds]
        if clock == "zone":  # summer time begins
            winter, summer = (timezone(timedelta(hours=hours)) for hours in (1, 2))
            times = [
                t.replace(tzinfo=winter).astimezone(summer if t.hour > 1 else winter) for t in times
            ]
        if clock in ("iso", "zone"):
            return [("time", [t.isoformat("T", "milliseconds") for t in times])]
        if clock == "fields":
            fields = {"hour": "%H", "minute": "%M", "second": "%S", "ms": "%f"}
            return [
                (name, [str(int(t.strftime(f)[:3])) for t in times]) for name, f in fields.items()
            ]
        day = ("Time", [f"{t:%H:%M:%S.%f}"[:-3] for t in times])
        return [("Date", [f"{t:%d.%m.%Y}" for t in times]), day] if "date" in clock else [day]

    def _lead_columns(self):
        scale, digits = {"mV": (1, 3), "uV": (1000, 0), "adc": (GAIN, 0)}[self.unit]
        names = self.pick(("ecg", "ecg2"), ("I", "II"), ("ch1", "ch2"), ("A0", "A1"))
        has_unit = self.has_titles and self.unit != "adc" and self.chance(0.7)
        if not has_unit:
            self.flags |= {"units": self.unit} | ({"gain": GAIN} if self.unit == "adc" else {})
        trim = self.chance(0.3) and digits
        for name, lead in zip(names, self.mv[self.places].T, strict=False):
            cells = [f"{scale * v:g}" if trim else f"{scale * v:.{digits}f}" for v in lead + 0.0]
            yield name + f" ({self.unit})" * has_unit, [c.replace(".", self.mark) for c in cells]

    def _other_columns(self):
        rng, count = self.rng, len(self.places)
        others = {
            "battery": 4100 - np.arange(count) // 900,
            "device_id": np.full(count, 17),
            "ecg_valid": np.ones(count, int),
            "acc_x": np.repeat(rng.integers(-90, 90, count // 10 + 1), 10)[:count] + 980,
            "bpm": np.repeat(rng.integers(60, 110, count // self.fs + 1), self.fs)[:count],
            "state": np.where(np.arange(count) < count // 3, "rest", "walk"),
        }
        for name in rng.permutation(list(others))[: self.pick(0, 0, 1, 2)]:
            yield name, list(map(str, others[name]))

    def _written(self):
        clock = self._clock_columns() if self.clock else []
        stamps = clock.pop()[1] if self.clock == "monitor" else None
        counter = []
        if self.counter:
            numbers = (
                self.places // self.pick(1, self.batch) + self.pick(0, 1, 200)
            ) % self.counter
            counter = [(self.pick("seq", "sample", "n", "index", "i"), list(map(str, numbers)))]
        signals = [*self._lead_columns(), *self._other_columns()]
        columns = self.pick(
            clock + counter + signals, counter + clock + signals, signals + clock + counter
        )
        rows = [
            self.separator.join(row) for row in zip(*(cells for _, cells in columns), strict=True)
        ]
        if self.chance(0.1) and not (len(columns) == 1 and self.mark == ","):
            for at in self.rng.integers(30, len(rows) - 30, 5):
                rows[at] += f"{self.separator}72"
        rows = [f"{t} -> {row}" for t, row in zip(stamps, rows, strict=True)] if stamps else rows
        self.is_reversed = self.clock in ("iso", "unix ms") and self.chance(0.15)
        rows = rows[::-1] if self.is_reversed else rows
        if self.clock and self.batch == 1 and not self.is_reversed and self.chance(0.05):
            rows[420:420] = rows[400:420]  # a packet is sent again
        for at in self.rng.integers(1, len(rows), self.pick(0, 0, 0, 1, 4)):
            rows.insert(at, self.pick(*MESSAGES))
        head = list(self.pick(*PREAMBLES))
        if self.chance(0.2):
            head.append(f"# Sample rate: {self.fs} Hz")
        elif not self.clock or self.chance(0.15):
            self.flags["fs"] = self.fs
        head += [self.separator.join(name for name, _ in columns)] * self.has_titles
        text = "\n".join(head + rows) + "\n"
        self.is_torn = self.chance(0.2)
        text = text[: -self.rng.integers(1, len(rows[-1]) + 1)] if self.is_torn else text
        return text.replace("\n", self.pick("\n", "\r\n")) + "\0" * self.pick(0, 0, 0, 0, 700)

    def fault_in(self, recording):
        """Return how a reading differs from the truth, if it does."""
        got, is_exact = recording.mv, self.batch == 1
        if self.is_restarted or got.shape[1] != self.mv.shape[1]:
            return "it is spliced" if self.is_restarted else f"it has {got.shape[1]} leads"
        if abs(recording.fs / self.fs - 1) > (0.002 if is_exact else 0.01):
            return f"its rate is {recording.fs}"
        values, places = self.mv[self.places], self.places
        found = np.flatnonzero(np.isfinite(got).any(axis=1))
        if self.is_torn:  # the last line may be left out; a number cut short cannot always be told
            part = (
                slice(len(found) - len(places) + 1, None)
                if self.is_reversed
                else slice(len(places) - 1)
            )
            rest = slice(1, None) if self.is_reversed else slice(-1)
            torn, found = np.delete(got[found], part, axis=0), found[part]
            if len(torn) > 1 or np.any(
                np.abs(torn - np.delete(values, rest, axis=0)[: len(torn)]) > 0.5
            ):
                return "its torn line is misread"
            values, places = values[rest], places[rest]
        if len(found) != len(places) or not np.allclose(got[found], values, atol=1e-6):
            return f"its samples differ: {len(found)} for {len(places)}"
        off = np.abs(found - found[0] - places + places[0]).max()
        if off > (0 if is_exact else self.batch / 2 + self.interval * self.fs):
            return f"a sample is {off} places off"
        if recording.start and recording.start.year != 2024:
            return f"it starts at {recording.start}"
        return None


def verdict(seed, folder):
    """Return "read", "asked" or "wrong" for one log, with the refusal or the fault."""
    log, path = Log(seed), folder / f"{seed}.csv"
    path.write_bytes(log.text.encode())
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            fault = log.fault_in(ecgcs.read(path, ecgcs.InputOptions(**log.flags)))
    except ValueError as error:
        said = str(error).removeprefix(f"{path}: ")
        return SimpleNamespace(kind="asked" if re.search(r"; .*--\w", said) else "wrong", said=said)
    finally:
        path.unlink()
    return SimpleNamespace(kind="wrong" if fault else "read", said=fault)
