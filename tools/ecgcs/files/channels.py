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

DEFAULT_GAIN = 200.0  # WFDB's, for an uncalibrated signal

_VOLTS = {
    1e3: r"v|volts?|в",
    1.0: r"mv|milli-?volts?|мв",
    1e-3: r"[uμ]v|mi[ck]ro-?volts?|мкв",
    1e-6: r"nv|nano-?volts?",
}
_ECG = re.compile(
    r"e[ck]g|экг|(^|[\s.])(lead|ableitung)|"
    r"^(ml|d)?i{1,3}$|^av[rlf]$|^v([1-9]r?|[xyz])?$|^(mcl|ml|mv|cm|cc|cs|d|mod\.v)\d$",
    re.IGNORECASE,
)
_OTHER = re.compile(
    r"e[emo]g|eda|gsr|pleth|ppg|resp|spo2|sao2|co2|temp|acc|gyr|press|flow|snor|batt|pulse|"
    r"status|marker|event|trigger|annot|dummy|\b(abp|art|bp|pap|cvp|icp|hr|rr|bpm)\b",
    re.IGNORECASE,
)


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


def is_ecg_name(name: str) -> bool:
    """Say whether a name is that of an ECG or of one of its leads."""
    return bool(_ECG.search(name))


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


def _default_channels(channels: list[FileChannel], options: InputOptions) -> list[FileChannel]:
    def may_be_ecg(channel: FileChannel) -> bool:
        unit_fits = (
            not channel.unit or millivolts_per(channel.unit) or "adc" in channel.unit.lower()
        )
        named = re.search("e[ck]g", channel.name, re.IGNORECASE)
        return bool(unit_fits or named and options.units) and not _OTHER.search(channel.name)

    possible = [channel for channel in channels if may_be_ecg(channel)]
    likely = [channel for channel in possible if is_ecg_name(channel.name)] or possible
    if not likely:
        names = ", ".join(f"{c.name} ({c.unit})" if c.unit else c.name for c in channels)
        raise ValueError(f"none of {names} looks like ECG; choose with --channel and --units")
    chosen = [channel for channel in likely if channel.fs == likely[0].fs]
    if left_out := [c.name for c in channels if not any(c is other for other in chosen)]:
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


def _scale(channel: FileChannel, fs: float, options: InputOptions) -> float:
    """Return the millivolts in one of the channel's units."""
    unit = options.units or channel.unit
    if unit and unit.lower() == "adc":
        if options.gain is None:
            warnings.warn(
                f"raw counts are taken as {DEFAULT_GAIN:g} a millivolt (see --gain)", stacklevel=2
            )
        return (channel.gain or 1) / (options.gain or DEFAULT_GAIN)
    swing, whole = _swing(channel, fs)
    if not unit and not whole and (1e-4 < swing < 0.015 or 0.1 < swing < 15):
        unit = "mV" if swing > 0.1 else "V"
        warnings.warn(f"no unit is stated; only {unit} fits the values (see --units)", stacklevel=2)
    scale = millivolts_per(unit or "")
    if scale is None:
        stated = f"is in '{unit}', which is no voltage" if unit else "has no unit"
        raise ValueError(f"{channel.name} {stated}; give --units mV, uV, V or adc")
    if swing and not 0.01 < swing * scale < 100:
        warnings.warn(
            f"{channel.name} swings by {swing * scale:.3g} mV when read as {unit}, which is "
            "unlike an ECG; check --units",
            stacklevel=2,
        )
    return scale


def select(contents: Contents, options: InputOptions) -> Source:
    """Return the chosen channels in millivolts."""
    channels = contents.channels
    if not any(channel.length for channel in channels):
        raise ValueError("there are no samples in it; check the export")
    indices = choose_indices([channel.name for channel in channels], options.channel)
    chosen = [channels[i] for i in indices] or _default_channels(channels, options)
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
