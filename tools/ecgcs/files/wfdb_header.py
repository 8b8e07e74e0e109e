"""WFDB header files.

The wfdb package's own parser drops the µ of µV, and fails on ISO dates and on dots in names.
"""

import math
import re
import warnings
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from .channels import DEFAULT_GAIN
from .text.cells import parse_datetime
from .text.charset import open_text

_FORMAT = re.compile(r"(\d+)(?:x(\d+))?(?::(\d+))?(?:\+(\d+))?")
_GAIN = re.compile(r"([^(/]+)(?:\((-?\d+)\))?(?:/(.*))?")


class SignalLine(NamedTuple):
    """One signal: where it is stored and what its values mean."""

    file: str
    format: str
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: int
    unit: str
    initial: int
    name: str


class Header(NamedTuple):
    """A record of one segment has `signals`; one of several has `segments`, as (name, frames)."""

    fs: float
    frames: int | None
    start: datetime | None
    signals: list[SignalLine]
    segments: list[tuple[str, int]]


def read_header(path: Path) -> Header:
    """Parse a header file."""
    with open_text(path) as file:
        lines = [line.strip() for line in file if line.strip() and line.strip()[0] != "#"]
    try:
        name, count, *rest = lines[0].split()
        fs = float(rest[0].split("/")[0]) if rest else 250.0
        frames = int(rest[1]) or None if len(rest) > 1 else None
        expected = int(name.partition("/")[2] or count)
        body = lines[1 : 1 + expected]
        if not 0 < fs < math.inf or (frames or 0) < 0:
            raise ValueError
        if len(body) != expected or not expected:
            kind = "segment" if "/" in name else "signal"
            problem = (
                f"states {expected} {kind}s and lists {len(body)}; mend it"
                if expected
                else "has no signal, only annotations perhaps; choose another record"
            )
        elif "/" in name:
            segments = [(line.split()[0], int(line.split()[1])) for line in body]
            if any(length < 0 for _, length in segments):
                raise ValueError
            return Header(fs, frames, _start(rest[2:]), [], segments)
        else:
            signals = list(map(_signal, body, range(expected)))
            return Header(fs, frames, _start(rest[2:]), signals, [])
    except (ValueError, IndexError):
        problem = "is not a valid WFDB header; check its lines"
    raise ValueError(f"{path.name} {problem}")


def _signal(line: str, number: int) -> SignalLine:
    given = line.split(maxsplit=8)
    file, layout, scale, _, zero, initial, _, _, name = [*given, *[""] * 9][:9]
    form, gain = _FORMAT.fullmatch(layout), _GAIN.fullmatch(scale or "0")
    if form is None or gain is None or not abs(float(gain[1])) < 1e15:
        raise ValueError
    signal = SignalLine(
        file=file,
        format=form[1],
        per_frame=int(form[2] or 1) or 1,
        skew=int(form[3] or 0),
        offset=int(form[4] or 0),
        gain=float(gain[1]) or DEFAULT_GAIN,
        baseline=int(gain[2] or zero or 0),
        unit=gain[3] or "mV",
        initial=int(initial or zero or 0),
        name=name or f"ECG{number + 1}",
    )
    if (
        max(signal.per_frame, signal.skew) > 1 << 20
        or max(abs(signal.baseline), abs(signal.initial)) > 1 << 31
    ):
        raise ValueError
    if not float(gain[1]):
        warnings.warn(f"{signal.name} is uncalibrated; WFDB's gain of 200 is used", stacklevel=2)
    return signal


def _start(words: list[str]) -> datetime | None:
    """Return the start, if there is both a time and a date, in either order."""
    time = next((word for word in words if ":" in word), None)
    date = next((word for word in words if ":" not in word), None)
    if time is None or date is None:
        return None
    for day in ("%d/%m/%Y", "%Y-%m-%d"):
        for clock in ("%H:%M:%S", "%H:%M:%S.%f", "%M:%S"):
            try:
                return datetime.strptime(f"{date} {time}", f"{day} {clock}")
            except ValueError:
                continue
    return parse_datetime(f"{date} {time}")
