"""NumPy and MATLAB files: bare numbers, which say little about themselves."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ecgcs_encoder.stream import MAX_CHANNELS

from ..options import InputOptions
from .channels import Contents, FileChannel
from .columns import contents_of
from .plan import Rate
from .series import Series, Table
from .time_axis import is_counter

_RATE = re.compile(
    r"fs|sr|srate|sfreq|freq(uency)?|(sampl(e|ing)_?)?(rate|freq(uency)?)", re.IGNORECASE
)


def _channels(name: str, values: Any, fs: float | None, unit: str | None) -> list[FileChannel]:
    values = np.atleast_1d(np.squeeze(values))
    if values.dtype.kind not in "iuf" or values.ndim > 2:
        raise ValueError("it holds no table of real numbers; save an array of (samples, channels)")
    table = values[:, None] if values.ndim == 1 else values
    if len(table) <= MAX_CHANNELS < table.shape[1]:
        table = table.T
    if table.shape[1] > MAX_CHANNELS:
        raise ValueError(f"its array is {values.shape}; save one of up to {MAX_CHANNELS} channels")
    columns = list(table.T)
    if len(columns) > 1 and is_counter(np.asarray(columns[0][:100_000], float)):
        return [
            FileChannel.of("time", "s", fs, columns[0]),
            *_channels(name, table[:, 1:], fs, unit),
        ]
    names = [name] if len(columns) == 1 else [f"{name}{c + 1}" for c in range(len(columns))]
    return [
        FileChannel.of(label, unit, fs, column)
        for label, column in zip(names, columns, strict=True)
    ]


def _timed(channels: list[FileChannel], options: InputOptions) -> Contents:
    """Let a column of times give the rate and the gaps. It keeps its place among the channels."""
    signals = [channel for channel in channels if channel.unit != "s"]
    if not signals or len(signals) == len(channels) or len({c.length for c in channels}) > 1:
        return Contents(channels)
    series = []
    for place, channel in enumerate(channels):
        name, unit = ("", None) if channel.unit == "s" else (channel.name, channel.unit)
        values = channel.read(0, channel.length)
        series.append(Series(values=values, place=place, name=name, unit=unit))
    rate = Rate(signals[0].fs, "the file states it") if signals[0].fs else None
    timed = contents_of(Table.of(series, rate=rate), options)
    by_name = {channel.name: channel for channel in timed.channels}
    return timed._replace(channels=[by_name.get(c.name, c) for c in channels])


def read_npy(path: Path, options: InputOptions) -> Contents:
    """Open an array of shape (samples,), (samples, channels) or (channels, samples)."""
    try:
        values = np.load(path, mmap_mode="r", allow_pickle=False)
    except OSError:
        raise
    except Exception as error:  # NumPy's header parser has many ways to fail
        raise ValueError("it is no .npy array of numbers; write it with numpy.save") from error
    return _timed(_channels("ECG", values, None, None), options)


def _variables(values: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if isinstance(value, dict):
            yield from _variables(value)
        elif not name.startswith("__"):
            yield name, np.empty(0, object) if isinstance(value, list) else np.asarray(value)


def read_mat(path: Path, options: InputOptions) -> Contents:
    """Open every numeric vector or table; a scalar such as `fs` gives the rate."""
    from scipy.io import loadmat

    try:
        variables = dict(_variables(loadmat(path, simplify_cells=True)))
    except Exception as error:  # SciPy's parser has many ways to fail
        raise ValueError("it is no MATLAB file up to version 7; save it with '-v7'") from error
    numeric = {name: value for name, value in variables.items() if value.dtype.kind in "iuf"}
    scalars = {name: value.item() for name, value in variables.items() if value.size == 1}
    fs = next((float(v) for k, v in scalars.items() if k in numeric and _RATE.fullmatch(k)), None)
    unit = next((str(v) for k, v in scalars.items() if k.lower() in ("unit", "units")), None)
    longest = max((max(value.shape, default=0) for value in numeric.values()), default=0)
    channels = []
    for name, value in numeric.items():
        if value.ndim in (1, 2) and max(value.shape) == longest > 1:
            clock = value.ndim == 1 and is_counter(value.astype(float))
            channels += _channels(name, value, fs, "s" if clock else unit)
    if not channels and any(value.dtype.kind == "O" for value in variables.values()):
        raise ValueError("its numbers are inside a cell array; save the ECG as a plain array")
    return _timed(channels, options)
