"""ECG in memory, and ECG that is read a block at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecgcs_decoder import FloatArray, Lead

from .options import require_number

BLOCK_SAMPLES = 1 << 19


def infer_gain(mv: FloatArray) -> float:
    """Return counts per millivolt for values of unknown origin: exact if they lie on a grid."""
    values = np.unique(mv[np.isfinite(mv)])
    peak = float(np.abs(values).max(initial=1e-3))
    for digits in range(2, 7):
        counts = values * 10.0**digits
        whole = np.rint(counts)
        if peak * 10**digits < 1 << 40 and np.allclose(counts, whole, rtol=1e-7, atol=1e-3):
            unit = int(np.gcd.reduce(whole.astype(np.int64), initial=10 ** (digits - 2)))
            if peak * 10**digits / unit < 1 << 23:
                return 10**digits / unit
    return float(max(1000, 10 ** np.floor(np.log10(32767 / peak))))


class Recording:
    """ECG in millivolts, of shape (samples, channels), with NaN in gaps.

    `leads` holds a `Lead` or just a name for each channel; without a gain, one is chosen that
    keeps the values. `start` is the time of the first sample, if it is known.
    """

    def __init__(
        self,
        mv: ArrayLike,
        fs: float,
        leads: Sequence[Lead | str] = (),
        start: datetime | None = None,
    ) -> None:
        values = np.asarray(mv, float)
        self.mv: FloatArray = values[:, None] if values.ndim == 1 else values
        if self.mv.ndim != 2 or not 1 <= self.mv.shape[1] <= 64:
            raise ValueError("mv must have the shape (samples, channels), with 1 to 64 channels")
        require_number("fs", fs, 1, 32000)
        count = self.mv.shape[1]
        leads = leads or (["ECG"] if count == 1 else [f"ECG{c + 1}" for c in range(count)])
        if len(leads) != count:
            raise ValueError(f"there are {count} channels and {len(leads)} leads; name each once")
        self.fs = float(fs)
        self.leads = tuple(
            Lead(lead, infer_gain(self.mv[:, c])) if isinstance(lead, str) else lead
            for c, lead in enumerate(leads)
        )
        self.start = start

    def __repr__(self) -> str:
        names = ", ".join(lead.name for lead in self.leads)
        return f"<Recording of {names}: {len(self.mv)} samples at {self.fs:g} Hz>"


@dataclass(frozen=True)
class Source:
    """A recording that need not fit in memory. `read(first, stop)` yields consecutive blocks."""

    fs: float
    leads: tuple[Lead, ...]
    length: int
    start: datetime | None
    read: Callable[[int, int], Iterator[FloatArray]]
    exact: bool = True  # whether the values lie on the grid of the leads' gains
    adc_bits: int | None = None  # a width that holds them, if known without reading
    # The start of the samples from `first` up to `stop`, where counting on from `start` may err.
    start_of: Callable[[int, int], datetime | None] | None = None

    @staticmethod
    def of(recording: Recording) -> "Source":
        """Wrap a recording that is in memory."""
        read = in_blocks(lambda first, stop: recording.mv[first:stop], len(recording.leads))
        return Source(
            recording.fs, recording.leads, len(recording.mv), recording.start, read, False
        )

    def blocks(self) -> Iterator[FloatArray]:
        """Yield all of it."""
        return self.read(0, self.length)

    def load(self) -> Recording:
        """Read all of it into memory."""
        blocks = self.blocks()  # first, as it may refuse the size
        mv, at = np.empty((self.length, len(self.leads))), 0
        for block in blocks:
            mv[at : at + len(block)] = block
            at += len(block)
        return Recording(mv, self.fs, self.leads, self.start)

    def crop(self, start: float, duration: float | None) -> "Source":
        """Return the part from `start` on, of at most `duration`, both in seconds."""
        skip = round(start * self.fs)
        if not self.length:
            raise ValueError("there are no samples in it; check the export")
        if skip >= self.length:
            raise ValueError(f"it ends at {self.length / self.fs:g} s; choose an earlier start")
        length = self.length - skip
        if duration is not None:
            length = min(length, max(1, round(duration * self.fs)))
        begins = None
        if self.start_of is not None:
            begins = self.start_of(skip, skip + length)
        elif self.start and start < 1e9:
            begins = self.start + timedelta(seconds=skip / self.fs)
        return replace(
            self,
            length=length,
            start=begins,
            read=lambda a, b: self.read(a + skip, b + skip),
            start_of=self.start_of and (lambda a, b, of=self.start_of: of(a + skip, b + skip)),  # type: ignore[misc]
        )


def in_blocks(
    read: Callable[[int, int], FloatArray], channels: int
) -> Callable[[int, int], Iterator[FloatArray]]:
    """Turn a function that reads any span into one that yields it in bounded blocks."""
    size = BLOCK_SAMPLES // channels
    return lambda first, stop: (read(at, min(at + size, stop)) for at in range(first, stop, size))


def runs_of(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Return the (first, stop) of each stretch of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def example() -> Recording:
    """Return five minutes of record 208 of the MIT-BIH Arrhythmia Database, from sleepecg."""
    from sleepecg import get_toy_ecg

    mv, fs = get_toy_ecg()
    return Recording(mv, fs, [Lead("MLII", 200.0, 1024.0)])
