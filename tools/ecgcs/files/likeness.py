"""Whether a channel is ECG, by its name and by its values."""

import re

import numpy as np

from ..recording import FloatArray

_ECG = re.compile(
    r"e[ckx]g|экг|(^|[\s.])(lead(?!s?[ _-]?off)|ableitung)|"
    r"^(ml|d)?i{1,3}$|^av[rlf]$|^v([1-9]r?|[xyz])?$|^(mcl|ml|mv|cm|cc|cs|d|mod\.v)\d$",
    re.IGNORECASE,
)
_OTHER = re.compile(
    r"e[emo]g|eda|gsr|pleth|ppg|resp|spo2|sao2|co2|temp|acc|gyr|press|flow|snor|batt|pulse|"
    r"status|marker|event|trigger|annot|dummy|quality|peak|onset|flag|leads?[ _-]?off|belt|"
    r"heart.?rate|not.?used|(?<![a-z])(abp|art|bp|pap|cvp|icp|hr|rr|bpm|rate|phase|rssi)(?![a-z])",
    re.IGNORECASE,
)
_NUMBERED = re.compile(r"(ecg)?\d*", re.IGNORECASE)  # as we name columns that have no title
JUDGED_SAMPLES = 200_000


def is_ecg_name(name: str) -> bool:
    """Say whether a name is that of an ECG or of one of its leads."""
    return bool(_ECG.search(name))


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


def unlike_ecg(
    values: FloatArray, fs: float | None, name: str, unit: str | None, in_table: bool = False
) -> str | None:
    """Return what a channel looks like, such as "a counter", if its first values are unlike ECG.

    A real lead can be flat for a long time. So few distinct values count against a channel only if
    it is a bare column: one in a table, with neither a unit nor an ECG's name.
    """
    head = values[:JUDGED_SAMPLES]
    head = head[np.abs(head) < 1e100]
    steps, is_bare = np.diff(head), in_table and not unit and not is_ecg_name(name)
    if len(head) < 32:
        return "empty" if is_bare and not len(head) else None
    if (usual := np.median(steps)) > 0 and np.isclose(steps, usual).mean() > 0.9:
        return "a counter"
    if is_bare and (is_flag(values) or np.mean(steps != 0) < 0.05):
        return "a flag or a status"
    is_named = is_ecg_name(name) and not _NUMBERED.fullmatch(name)
    return "too slow" if fs and not is_named and _is_slow(head, fs) else None
