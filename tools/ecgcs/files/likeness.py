"""Whether a channel is ECG, by its name and by its values."""

import re

import numpy as np
from numpy.typing import NDArray

from ..recording import FloatArray

_ECG = re.compile(
    r"e[ckx]g|экг|(^|[\s.])(lead(?!s?[ _-]?off)|ableitung)|"
    r"^(ml|d)?i{1,3}$|^av[rlf]$|^v([1-9]r?|[xyz])?$|^(mcl|ml|mv|cm|cc|cs|d|mod\.v)\d$",
    re.IGNORECASE,
)
_WORD = r"(?-i:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))"  # where one starts, in camel case too
_OTHER = re.compile(
    r"e[emo]g|gsr|pleth|ppg|spo2|sao2|co2|gyr|flow|snor|batt|pulse|status|marker|trigger|annot|"
    r"dummy|quality|peak|onset|flag|leads?[ _-]?off|belt|heart.?rate|not.?used|"
    rf"{_WORD}(eda|re?sp|temp|acc|press|event)|"
    r"(?<![a-z])(abp|art|bp|pap|cvp|icp|hr|rr|bpm|rate|phase|rssi)(?![a-z])",
    re.IGNORECASE,
)
_LEAD = re.compile(r"e[ck]g ?\d*|(e[ck]g |lead |ml)?(i{1,3}|av[rlf]|v[1-9]r?)", re.IGNORECASE)
_NUMBERED = re.compile(r"(ecg)?\d*", re.IGNORECASE)  # as we name columns that have no title
JUDGED_SAMPLES = 200_000
FLAG = "a constant, a flag or a status"
_HEARTS_PACE = (25, 250)  # beats a minute


def is_ecg_name(name: str) -> bool:
    """Say whether a name is that of an ECG or of one of its leads."""
    return bool(_ECG.search(name))


def is_lead_name(name: str) -> bool:
    """Say whether a name can only be a lead's. `ecg_valid` and `D2` can be a flag's too."""
    return bool(_LEAD.fullmatch(name))


def is_other_name(name: str) -> bool:
    """Say whether a name is that of another signal, or of something derived from the ECG."""
    if re.search("e[ck]g", name, re.IGNORECASE):  # some boards call the whole chip ECG_EMG
        name = re.sub("emg", "", name, flags=re.IGNORECASE)
    return bool(_OTHER.search(name))


def is_signal_name(name: str) -> bool:
    """Say whether a title names a kind of signal, and not a person or a recording."""
    return is_ecg_name(name) or bool(_OTHER.fullmatch(name))


def is_flag(values: FloatArray) -> bool:
    """Say whether values take only a few levels."""
    return len(np.unique(values[np.isfinite(values)][:JUDGED_SAMPLES])) <= 4


def _is_slow(values: FloatArray, fs: float) -> bool:
    """Say whether nothing in it is as quick as a QRS complex, in any few seconds."""
    size, lag = round(4 * fs), max(1, round(0.025 * fs))
    if size < 64 or len(values) < size:
        return False
    pieces = values[: len(values) // size * size].reshape(-1, size)
    pieces = pieces - np.linspace(pieces[:, 0], pieces[:, -1], size).T
    bends = np.abs(pieces[:, 2 * lag :] + pieces[:, : -2 * lag] - 2 * pieces[:, lag:-lag])
    return bool((bends.max(axis=1) < 0.15 * np.ptp(pieces, axis=1)).all())


def _slopes(values: FloatArray, fs: float) -> FloatArray:
    """Return how steep the first minute is, over the 20 ms in which hum cancels."""
    head, width = values[: round(60 * fs)], max(1, round(0.02 * fs))
    sums = np.cumsum(np.where(np.abs(head) < 1e100, head, 0))
    counts = np.cumsum(np.abs(head) < 1e100)
    is_whole: NDArray[np.bool_] = counts[2 * width :] - counts[: -2 * width] == 2 * width
    bends = sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width]
    return np.where(is_whole, np.abs(bends), np.nan)


def _beats(values: FloatArray, fs: float) -> NDArray[np.intp]:
    """Return where slopes stand out at a heart's pace; none if they do not."""
    slopes = _slopes(values, fs)
    if len(known := slopes[np.isfinite(slopes)]) < 2 * fs:
        return np.zeros(0, np.intp)
    usual, steepest = np.percentile(known, [50, 98.5])
    steep = np.flatnonzero(slopes > max(0.6 * steepest, 3.5 * usual))
    beats = steep[np.diff(steep, prepend=-fs) > 0.15 * fs]
    is_clear = len(beats) > 2 and steepest > 4 * usual
    if is_clear and _HEARTS_PACE[0] < 60 * fs / np.median(np.diff(beats)) < _HEARTS_PACE[1]:
        return beats
    return beats[:0]


def has_hearts_pace(leads: list[FloatArray], fs: float) -> bool:
    """Say whether any lead has distinct beats at this rate. That tells one several times off."""
    return any(len(_beats(values, fs)) for values in leads)


def without_beats(columns: list[FloatArray], fs: float) -> list[bool]:
    """Say of each column whether another shows heartbeats, of which this one has no trace."""
    beats = [_beats(values, fs) for values in columns]
    if not len(clearest := max(beats, key=len)):
        return [False] * len(columns)
    during = (clearest[:, None] + np.arange(-round(0.02 * fs), round(0.06 * fs))).ravel()
    slopes = (np.nan_to_num(_slopes(values, fs)) for values in columns)
    return [
        not len(own) and steep.take(during, mode="clip").mean() <= 1.3 * steep.mean()
        for own, steep in zip(beats, slopes, strict=True)
    ]


def unlike_ecg(
    values: FloatArray, fs: float | None, name: str, unit: str | None, in_table: bool = False
) -> str | None:
    """Return what a channel looks like, such as "a counter", if its first values are unlike ECG.

    A real lead can be flat for a long time. So few distinct values count against a channel only if
    it is a bare column: one in a table, with neither a unit nor a lead's name.
    """
    head = values[:JUDGED_SAMPLES]
    head = head[np.abs(head) < 1e100]
    steps, is_bare = np.diff(head), in_table and not unit and not is_lead_name(name)
    if is_bare and not is_ecg_name(name) and len(head) <= min(len(values), JUDGED_SAMPLES) / 5:
        return "nearly empty"
    if len(head) < 32:
        return None
    if (usual := np.median(steps)) > 0 and np.isclose(steps, usual).mean() > 0.9:
        return "a counter"
    if is_bare and (is_flag(values) or np.mean(steps != 0) < 0.05):
        return FLAG
    is_named = is_ecg_name(name) and not _NUMBERED.fullmatch(name)
    return "too slow" if fs and not is_named and _is_slow(head, fs) else None
