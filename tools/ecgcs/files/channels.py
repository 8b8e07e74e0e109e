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

from ..options import MAX_RATE_HZ, InputOptions, require_number
from ..recording import FloatArray, Source, in_blocks, infer_gain
from .likeness import FLAG, JUDGED_SAMPLES, is_ecg_name, is_other_name, unlike_ecg
from .plan import ClockPlan, ColumnRole, Plan, Rate, Scale

DEFAULT_GAIN = 200.0  # WFDB's, for an uncalibrated signal

# The spellings of each unit, by its size in mV. Those of µV include what a wrong code page makes
# of the µ.
_VOLTS = {
    1e3: r"v|volts?|в",
    1.0: r"mv|milli-?volts?|мв",
    1e-3: r"(u|â?μ|î1⁄4|[\ufffd?]+|ï¿1⁄2)v|mi[ck]ro-?volts?|мкв",
    1e-6: r"nv|nano-?volts?",
}
_USUAL_RATES = (50, 10_000)  # Hz; a rate outside this range draws a warning
_USUAL_SWING_MV = (0.01, 100)  # and so does a peak-to-peak amplitude outside this one
_HUGE = 1e100  # values from here on are treated as missing, so that no arithmetic overflows
# Time stamps may stretch a recording to this many samples, and this many more for each measured.
_FREE_SAMPLES = 1 << 24
_MAX_STRETCH = 100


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
    doubt: str | None = None  # what it looks like instead of ECG, such as "a counter"
    fault: str | None = None  # why it cannot be read
    title: str = ""  # as a table has it, with any unit

    @staticmethod
    def of(name: str, unit: str | None, fs: float | None, values: FloatArray) -> "FileChannel":
        """Wrap values that are in memory."""
        return FileChannel(name, unit, fs, len(values), lambda a, b: np.asarray(values[a:b], float))


class Contents(NamedTuple):
    """Everything that a reader found in a file."""

    channels: list[FileChannel]
    start: datetime | None = None
    other_columns: Sequence[ColumnRole] = ()  # of a table; they are no channels
    clock: ClockPlan | None = None
    rate_evidence: str = "the file states it"


def millivolts_per(unit: str) -> float | None:
    """Return the size of a unit of voltage, or None for any other unit."""
    text = unicodedata.normalize("NFKC", unit).replace(" ", "").lower()
    return next((size for size, names in _VOLTS.items() if re.fullmatch(names, text)), None)


def check_gaps(length: int, measured: int) -> None:
    """Refuse time stamps that would make a small file a huge recording."""
    if not length <= _FREE_SAMPLES + _MAX_STRETCH * measured:
        raise ValueError("its times leap so far that it would be nearly all gap; check them")


def choose_indices(
    names: Sequence[str],
    wanted: Sequence[str | int],
    titles: Sequence[str] = (),
    what: str = "channel",
) -> list[int]:
    """Return the channels that were asked for: a string by name, or else by index.

    `titles` count as names too.
    """
    chosen = []
    for key in wanted:
        text = str(key)
        spellings = (
            (titles, text),
            (names, text),
            ([n.casefold() for n in names], text.casefold()),
        )
        by_name = next((among.index(word) for among, word in spellings if word in among), None)
        by_index = int(text) if text.isdecimal() and int(text) < len(names) else None
        first, second = (by_name, by_index) if isinstance(key, str) else (by_index, by_name)
        if (found := second if first is None else first) is None:
            listing = ", ".join(f"{i} ({name})" for i, name in enumerate(names))
            raise ValueError(f"there is no {what} '{key}'; use one of {listing}")
        if isinstance(key, str) and second not in (None, found):
            warnings.warn(
                f"{what} {key} is taken as the one titled {key}, which has index {found}",
                stacklevel=2,
            )
        chosen.append(found)
    return list(dict.fromkeys(chosen))


def _why_not_ecg(channel: FileChannel, options: InputOptions) -> str | None:
    if channel.doubt or (is_ecg_name(channel.name) and channel.gain):
        return channel.doubt
    head = channel.read(0, min(channel.length, JUDGED_SAMPLES))
    return unlike_ecg(head, options.fs or channel.fs, channel.name, channel.unit)


def _objection(channel: FileChannel, is_alone: bool, options: InputOptions) -> str | None:
    """Return why a channel is not taken by default. A lone channel need not look like ECG."""
    if channel.fault:
        return channel.fault
    if not is_alone and (doubt := _why_not_ecg(channel, options)):
        return f"is {doubt}"
    return None


def _warn_of_left_out(channels: list[FileChannel], chosen: list[FileChannel], reason: str) -> None:
    left_out = [c.name for c in channels if not c.fault and not any(c is other for other in chosen)]
    if left_out:
        warnings.warn(f"left out as {reason}: {', '.join(left_out)} (see --channel)", stacklevel=3)


def _is_named_as_ecg(channel: FileChannel) -> bool:
    return is_ecg_name(channel.name) and not is_other_name(channel.name) and channel.doubt != FLAG


def _default_channels(channels: list[FileChannel], options: InputOptions) -> list[FileChannel]:
    """Return the channels to take when the user names none. docs/files.md gives the rules."""

    def may_be_ecg(channel: FileChannel) -> bool:
        unit = (channel.unit or "").lower()
        unit_fits = not unit or millivolts_per(unit) or "adc" in unit
        named = re.search("e[ck]g", channel.name, re.IGNORECASE)
        return bool(unit_fits or (named and options.units)) and not is_other_name(channel.name)

    named = [c for c in channels if _is_named_as_ecg(c)]
    possible = [channel for channel in named or channels if may_be_ecg(channel)]
    if named and not possible:  # no other channel may stand in for one that is named as ECG
        raise ValueError(
            f"{named[0].name} is in '{named[0].unit}', which is no voltage; give --units"
        )
    faults = [_objection(channel, len(channels) == 1, options) for channel in possible]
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
    reason = "not ECG" if len(chosen) == len(likely) else "not ECG, or at another rate"
    _warn_of_left_out(channels, chosen, reason)
    return chosen


def _swing(channel: FileChannel, fs: float) -> tuple[float, bool]:
    """Return the range of the first minute, outliers aside, and whether it is all integers."""
    values = channel.read(0, min(channel.length, round(60 * fs)))
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0, False
    low, high = np.percentile(np.clip(values, -_HUGE, _HUGE), [0.5, 99.5])
    return float(high - low), not (values % 1).any()


def _check_swing(channel: FileChannel, mv: float, unit: str | None, suspects: str) -> None:
    if mv and not _USUAL_SWING_MV[0] < mv < _USUAL_SWING_MV[1]:
        warnings.warn(
            f"{channel.name} swings by {mv:.3g} mV when read as {unit}, which is unlike an ECG; "
            f"check {suspects}",
            stacklevel=2,
        )


def _scale(channel: FileChannel, fs: float, options: InputOptions) -> Scale:
    """Return the millivolts in one of the channel's units."""
    unit = options.units or channel.unit
    evidence = f"--units gives {unit}" if options.units else f"the file states {unit}"
    swing, whole = _swing(channel, fs)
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
        evidence = "--gain gives it" if options.gain else "raw counts; a guess, for want of --gain"
        return Scale(channel.name, per_count, evidence)
    # Fractional values without a unit are taken as mV or V if only that makes an ECG of them.
    fits_mv = 0.1 < swing < 15
    fits_volts = 1e-4 < swing < 0.015
    if not unit and not whole and (fits_mv or fits_volts):
        unit = "mV" if fits_mv else "V"
        evidence = f"no unit is stated; only {unit} fits the values"
        warnings.warn(f"{evidence} (see --units)", stacklevel=2)
    scale = millivolts_per(unit or "")
    if scale is None:
        stated = f"is in '{unit}', which is no voltage" if unit else "has no unit"
        raise ValueError(f"{channel.name} {stated}; give --units mV, uV, V or adc")
    _check_swing(channel, swing * scale, unit, "--units")
    return Scale(channel.name, scale, evidence)


def _choose_channels(channels: list[FileChannel], options: InputOptions) -> list[FileChannel]:
    """Return the channels that were asked for, or the default ones; refuse an unusable choice."""
    if not any(channel.length for channel in channels):
        raise ValueError("there are no samples in it; check the export")
    names, titles = [c.name for c in channels], [c.title for c in channels]
    indices = choose_indices(names, options.channel, titles)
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
    return chosen


def _sampling_rate(stated: float | None, options: InputOptions) -> float:
    """Return the rate that the user gave or else the one that the file states, and check it."""
    fs = options.fs or stated
    if fs is None:
        raise ValueError("nothing in it tells its sampling rate; give --fs")
    require_number("its sampling rate", fs, 1, MAX_RATE_HZ)
    if not _USUAL_RATES[0] <= fs <= _USUAL_RATES[1]:
        warnings.warn(
            f"{fs:g} Hz is no rate of an ECG; check the time's unit, or give --fs", stacklevel=2
        )
    if stated and abs(fs / stated - 1) > 1e-3:
        warnings.warn(f"the file says {stated:g} Hz, but --fs {fs:g} is used", stacklevel=2)
    return fs


def _role(channel: FileChannel, chosen: list[FileChannel], options: InputOptions) -> ColumnRole:
    if any(channel is other for other in chosen):
        why = "it is named as ECG" if _is_named_as_ecg(channel) else "nothing speaks against it"
        return ColumnRole(channel.name, "lead", "--channel names it" if options.channel else why)
    if options.channel:
        why = "--channel does not name it"
    elif is_other_name(channel.name) and not channel.doubt:
        why = "it is named as another signal"
    elif objection := _objection(channel, False, options):
        why = f"it {objection}"
    else:
        why = "its name, unit or rate is not the ECG's"
    return ColumnRole(channel.name, "unused", why)


def select(contents: Contents, options: InputOptions) -> tuple[Source, Callable[[], Plan]]:
    """Return the chosen channels in millivolts, and a function that says how they were read."""
    chosen = _choose_channels(contents.channels, options)
    fs = _sampling_rate(chosen[0].fs, options)
    length = min(channel.length for channel in chosen)
    found = [_scale(channel, fs, options) for channel in chosen]
    scales = [scale.mv_per_unit for scale in found]

    def plan() -> Plan:
        columns = [_role(channel, chosen, options) for channel in contents.channels]
        rate = Rate(fs, "--fs gives it" if options.fs else contents.rate_evidence)
        return Plan([*contents.other_columns, *columns], contents.clock, rate, found)

    def read(first: int, stop: int) -> FloatArray:
        block = np.stack([channel.read(first, stop) for channel in chosen], axis=1)
        block[~(np.abs(block) < _HUGE)] = np.nan
        return block * scales

    leads = []
    for channel, scale in zip(chosen, scales, strict=True):
        if channel.gain:
            leads.append(Lead(channel.name, channel.gain / scale, channel.baseline))
        else:
            mv = np.clip(channel.read(0, length), -_HUGE, _HUGE) * scale
            raw = options.units == "adc" and _swing(channel, fs)[1]
            leads.append(Lead(channel.name, 1 / scale if raw else infer_gain(mv)))
    return Source(fs, tuple(leads), length, contents.start, in_blocks(read, len(chosen))), plan
