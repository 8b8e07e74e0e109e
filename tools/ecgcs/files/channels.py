"""From what a file holds to the ECG in it: which channels, at what rate, in what unit."""

import re
import unicodedata
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np

from ecgcs_decoder import Lead
from ecgcs_encoder.stream import MAX_CHANNELS

from ..options import InputOptions, require_number
from ..recording import FloatArray, Source, in_blocks, infer_gain
from .likeness import JUDGED_SAMPLES, is_ecg_name, is_other_name, unlike_ecg

DEFAULT_GAIN = 200.0  # WFDB's, for an uncalibrated signal

# µ is also taken as a wrong code page leaves it.
_VOLTS = {
    1e3: r"v|volts?|в",
    1.0: r"mv|milli-?volts?|мв",
    1e-3: r"(u|â?μ|î1⁄4|[\ufffd?]+|ï¿1⁄2)v|mi[ck]ro-?volts?|мкв",
    1e-6: r"nv|nano-?volts?",
}
_USUAL_RATES = (50, 10_000)


@dataclass(frozen=True)
class FileChannel:
    """One signal of a file. `read(first, stop)` returns values in `unit`, NaN in gaps."""

    name: str
    unit: str | None
    fs: float | None
    length: int
    read: Callable[[int, int], FloatArray]
    gain: float | None = None  # ADC counts per unit, if the file stores counts
    baseline: float = 0.0
    doubt: str | None = None  # what it is, if its values are no ECG's
    fault: str | None = None  # why it cannot be read

    @staticmethod
    def of(name: str, unit: str | None, fs: float | None, values: FloatArray) -> "FileChannel":
        """Wrap values that are in memory."""
        return FileChannel(name, unit, fs, len(values), lambda a, b: np.asarray(values[a:b], float))


class Contents(NamedTuple):
    """Everything that a reader found in a file."""

    channels: list[FileChannel]
    start: datetime | None = None


def millivolts_per(unit: str) -> float | None:
    """Return the size of a unit of voltage, or None for any other unit."""
    text = unicodedata.normalize("NFKC", unit).replace(" ", "").lower()
    return next((size for size, names in _VOLTS.items() if re.fullmatch(names, text)), None)


def check_gaps(length: int, measured: int) -> None:
    """Refuse time stamps that would make a small file a huge recording."""
    if not length <= (1 << 24) + 100 * measured:
        raise ValueError(
            "its times leap so far that it would be nearly all gap; split the file there"
        )


def choose_indices(names: Sequence[str], wanted: Sequence[str | int]) -> list[int]:
    """Return the channels that were asked for, by name or else by index."""
    chosen = []
    folded = [name.casefold() for name in names]
    for key in map(str, wanted):
        if key.isdecimal() and int(key) < len(names):
            chosen.append(int(key))
        elif key in names or key.casefold() in folded:
            chosen.append(names.index(key) if key in names else folded.index(key.casefold()))
        else:
            listing = ", ".join(f"{i} ({name})" for i, name in enumerate(names))
            raise ValueError(f"there is no channel '{key}'; use one of {listing}")
    return list(dict.fromkeys(chosen))


def _doubt(channel: FileChannel, options: InputOptions) -> str | None:
    if channel.doubt or is_ecg_name(channel.name) and channel.gain:
        return channel.doubt
    head = channel.read(0, min(channel.length, JUDGED_SAMPLES))
    return unlike_ecg(head, options.fs or channel.fs, channel.name, channel.unit)


def _default_channels(channels: list[FileChannel], options: InputOptions) -> list[FileChannel]:
    def may_be_ecg(channel: FileChannel) -> bool:
        unit = (channel.unit or "").lower()
        unit_fits = not unit or millivolts_per(unit) or "adc" in unit
        named = re.search("e[ck]g", channel.name, re.IGNORECASE)
        return bool(unit_fits or named and options.units) and not is_other_name(channel.name)

    named = [c for c in channels if is_ecg_name(c.name) and not is_other_name(c.name)]
    possible = [channel for channel in named or channels if may_be_ecg(channel)]
    if named and not possible:  # never another in its place
        raise ValueError(
            f"{named[0].name} is in '{named[0].unit}', which is no voltage; give --units"
        )
    faults = [
        c.fault or (len(channels) > 1 and (d := _doubt(c, options)) and f"is {d}") for c in possible
    ]
    likely = [channel for channel, fault in zip(possible, faults, strict=True) if not fault]
    if named and not likely:
        cure = (
            "export it again" if possible[0].fault else "check the export, or insist with --channel"
        )
        raise ValueError(f"{possible[0].name} {faults[0]}; {cure}")
    if not likely:
        names = ", ".join(f"{c.name} ({c.unit})" if c.unit else c.name for c in channels)
        raise ValueError(f"none of {names} looks like ECG; choose with --channel and --units")
    for channel in possible:
        if channel.fault:
            warnings.warn(f"{channel.name} {channel.fault}, and is left out", stacklevel=2)
    chosen = [channel for channel in likely if channel.fs == likely[0].fs]
    if left_out := [
        c.name for c in channels if not c.fault and not any(c is other for other in chosen)
    ]:
        reason = "not ECG" if len(chosen) == len(likely) else "not ECG, or at another rate"
        warnings.warn(f"left out as {reason}: {', '.join(left_out)} (see --channel)", stacklevel=2)
    return chosen


def _swing(channel: FileChannel, fs: float) -> tuple[float, bool]:
    """Return the range of the first minute, outliers aside, and whether it is all integers."""
    values = channel.read(0, min(channel.length, round(60 * fs)))
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0, False
    low, high = np.percentile(np.clip(values, -1e100, 1e100), [0.5, 99.5])
    return float(high - low), not (values % 1).any()


def _check_swing(channel: FileChannel, mv: float, unit: str | None, suspects: str) -> None:
    if mv and not 0.01 < mv < 100:
        warnings.warn(
            f"{channel.name} swings by {mv:.3g} mV when read as {unit}, which is unlike an ECG; "
            f"check {suspects}",
            stacklevel=2,
        )


def _scale(channel: FileChannel, fs: float, options: InputOptions) -> float:
    """Return the millivolts in one of the channel's units."""
    unit, (swing, whole) = options.units or channel.unit, _swing(channel, fs)
    if unit and unit.lower() == "adc":
        if options.gain is None:
            warnings.warn(
                f"raw counts are taken as {DEFAULT_GAIN:g} a millivolt (see --gain)", stacklevel=2
            )
        per_count = (channel.gain or 1) / (options.gain or DEFAULT_GAIN)
        _check_swing(
            channel,
            swing * per_count,
            "counts",
            "--gain, and that signed counts were not logged as unsigned",
        )
        return per_count
    if not unit and not whole and (1e-4 < swing < 0.015 or 0.1 < swing < 15):
        unit = "mV" if swing > 0.1 else "V"
        warnings.warn(f"no unit is stated; only {unit} fits the values (see --units)", stacklevel=2)
    scale = millivolts_per(unit or "")
    if scale is None:
        stated = f"is in '{unit}', which is no voltage" if unit else "has no unit"
        raise ValueError(f"{channel.name} {stated}; give --units mV, uV, V or adc")
    _check_swing(channel, swing * scale, unit, "--units")
    return scale


def select(contents: Contents, options: InputOptions) -> Source:
    """Return the chosen channels in millivolts."""
    channels = contents.channels
    if not any(channel.length for channel in channels):
        raise ValueError("there are no samples in it; check the export")
    indices = choose_indices([channel.name for channel in channels], options.channel)
    chosen = [channels[i] for i in indices] or _default_channels(channels, options)
    for channel in chosen:
        if channel.fault:
            raise ValueError(f"{channel.name} {channel.fault}; export it again")
    if len(chosen) > MAX_CHANNELS:
        raise ValueError(
            f"it has {len(chosen)} channels; choose up to {MAX_CHANNELS} with --channel"
        )
    if len({channel.fs for channel in chosen}) > 1:
        raise ValueError("these channels have different rates; choose those of one rate")
    stated = chosen[0].fs
    fs = options.fs or stated
    if fs is None:
        raise ValueError("nothing in it tells its sampling rate; give --fs")
    require_number("its sampling rate", fs, 1, 32000)
    if not _USUAL_RATES[0] <= fs <= _USUAL_RATES[1]:
        warnings.warn(
            f"{fs:g} Hz is no rate of an ECG; check the time's unit, or give --fs", stacklevel=2
        )
    if stated and abs(fs / stated - 1) > 1e-3:
        warnings.warn(f"the file says {stated:g} Hz, but --fs {fs:g} is used", stacklevel=2)
    length = min(channel.length for channel in chosen)
    scales = [_scale(channel, fs, options) for channel in chosen]

    def read(first: int, stop: int) -> FloatArray:
        block = np.stack([channel.read(first, stop) for channel in chosen], axis=1)
        block[~(np.abs(block) < 1e100)] = np.nan
        return block * scales

    leads = []
    for channel, scale in zip(chosen, scales, strict=True):
        if channel.gain:
            leads.append(Lead(channel.name, channel.gain / scale, channel.baseline))
        else:
            mv = np.clip(channel.read(0, length), -1e100, 1e100) * scale
            raw = options.units == "adc" and _swing(channel, fs)[1]
            leads.append(Lead(channel.name, 1 / scale if raw else infer_gain(mv)))
    return Source(fs, tuple(leads), length, contents.start, in_blocks(read, len(chosen)))
