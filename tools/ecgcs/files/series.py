"""A table as it was parsed, before any column has a role."""

import warnings
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..recording import FloatArray
from .plan import Rate

Rows = NDArray[np.int64]

_JUDGED_ROWS = 50_000

# What a row was in the file. All but the first are lines of text, and have no values.
DATA, LEAD_OFF, MESSAGE = range(3)


@dataclass(frozen=True, kw_only=True)
class Series:
    """One column. Empty cells are NaN, and words are their places in `words`."""

    values: FloatArray
    place: int = 0  # among the file's columns, from 0
    name: str = ""
    title: str = ""  # as the file has it, with any unit
    unit: str | None = None
    words: tuple[str, ...] = ()
    is_time: bool = False  # by its title, or by how it is written
    seconds: float | None = None  # a time's unit, if that is stated
    is_time_of_day: bool = False
    epoch: datetime | None = None  # when a time with a date is 0

    @property
    def label(self) -> str:
        """What messages call it."""
        return self.name or f"column {self.title or self.place}"

    @property
    def known(self) -> FloatArray:
        """Its values without the empty cells."""
        return self.values[np.isfinite(self.values)]


@dataclass(frozen=True, kw_only=True)
class Table:
    """Columns of one length, and what the file's header says."""

    columns: list[Series]
    lines: Rows  # each row's line in the file
    kinds: Rows
    rate: Rate | None = None
    is_rate_sure: bool = True  # whether the header calls it the sampling rate
    start: datetime | None = None
    is_unpacked: bool = False  # whether the file had a batch of samples in each row

    @staticmethod
    def of(columns: list[Series], **header: Any) -> "Table":
        """Wrap columns that came from no lines of text."""
        lines = np.arange(1, len(columns[0].values) + 1)
        return Table(columns=columns, lines=lines, kinds=np.full_like(lines, DATA), **header)

    def take(self, rows: NDArray[Any]) -> "Table":
        """Return these rows, given by their places or by a mask."""
        columns = [replace(series, values=series.values[rows]) for series in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows], kinds=self.kinds[rows])

    def warn_of(self, rows: NDArray[np.bool_], what: str) -> None:
        """Count some rows in a warning, if there are any."""
        if len(lines := np.unique(self.lines[rows])):
            warn_of_lines(lines[0], len(lines), what)


def warn_of_lines(first: int, count: int, what: str) -> None:
    """Say what became of some lines."""
    which = f"line {first} is" if count == 1 else f"{count:,} lines, from line {first} on, are"
    warnings.warn(f"{which} {what}", stacklevel=3)


def roughness(values: FloatArray, lag: int = 1) -> float:
    """Return the mean change between values `lag` apart. An ECG is least rough in its own order."""
    changes = np.abs(values[:_JUDGED_ROWS][lag:] - values[:_JUDGED_ROWS][:-lag])
    changes = changes[np.isfinite(changes)]
    return float(changes.mean()) if len(changes) else np.inf
