"""OpenSignals text files, from BITalino and biosignalsplux devices: a JSON header, raw counts."""

import json
import warnings
from datetime import datetime
from typing import Any, TextIO

import numpy as np

from ...recording import FloatArray
from ..channels import Contents, FileChannel, check_gaps

# The ECG sensors' range: 3.3 V over a gain of 1100, or 3 V over about 1000.
_RANGE_MV = 3.0


def is_opensignals(file: TextIO) -> bool:
    """Look at the first line, and rewind."""
    first = file.readline(200)
    file.seek(0)
    return "opensignals text file" in first.lower()


def read_opensignals(file: TextIO) -> Contents:
    """Read the channels of every device in the file."""
    try:
        header = next(line for line in file if line.lstrip("# ").startswith("{"))
        devices = sorted(
            json.loads(header.lstrip("# ")).values(), key=lambda d: d.get("position", 0)
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of an empty table, which is refused below
            table = np.loadtxt(file, ndmin=2)
        channels, at = [], 0
        for device in devices:
            width = len(device["column"])
            channels += _device_channels(device, table[:, at : at + width], len(devices) == 1)
            at += width
    except (
        StopIteration,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        ArithmeticError,
    ) as error:
        raise ValueError(
            "its OpenSignals header and columns do not agree; export it again"
        ) from error
    try:
        start = datetime.strptime(
            f"{devices[0]['date']} {devices[0]['time']}", "%Y-%m-%d %H:%M:%S.%f"
        )
    except (LookupError, ValueError):
        start = None
    return Contents(channels, start)


def _device_channels(device: dict[str, Any], table: FloatArray, alone: bool) -> list[FileChannel]:
    columns, labels, sensors = device["column"], device["label"], device["sensor"]
    positions = np.arange(len(table))
    if alone and columns[0] == "nSeq" and len(table) > 1:
        # The sequence number skips where packets were lost. A BITalino's has four bits.
        counter = table[:, 0].astype(np.int64)
        steps = (np.diff(counter) - 1) % (1 << max(4, int(counter.max()).bit_length())) + 1
        if (steps == 1).mean() > 0.9:
            positions = np.concatenate([[0], np.cumsum(steps)])
            check_gaps(positions[-1], len(table))
    channels = []
    for i, (label, sensor) in enumerate(zip(labels, sensors, strict=True)):
        # The analog channels are the last columns. Resolutions are listed for these or for all.
        column = columns.index(label) if label in columns else len(columns) - len(labels) + i
        bits = device["resolution"]
        levels = 2.0 ** int(bits[column if len(bits) == len(columns) else i])
        values = np.full(positions[-1] + 1, np.nan)
        values[positions] = table[:, column]
        fs = float(device["sampling rate"])
        if "ECG" not in sensor.upper():
            channels.append(FileChannel.of(f"{sensor} {label}", None, fs, values))
        elif device.get("convertedValues"):
            channels.append(FileChannel.of(f"ECG {label}", "mV", fs, values))
        else:
            read = FileChannel.of("", None, fs, (values / levels - 0.5) * _RANGE_MV).read
            channels.append(
                FileChannel(
                    f"ECG {label}", "mV", fs, len(values), read, levels / _RANGE_MV, levels / 2
                )
            )
    return channels
