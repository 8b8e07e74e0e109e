"""What is known of one start of a sensor."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ecgcs_encoder import stream

from .description import Description

_RECENT = 32  # the windows whose arrival is remembered
_MAX_STATEMENTS = 1024  # that are kept of each kind
_MAX_CONFLICT_WINDOWS = 64


class TimeStatement(NamedTuple):
    """When a sample was taken, by the sensor's clock."""

    sample: int
    utc_ms: int
    zone_minutes: int | None


class Silence(NamedTuple):
    """Unmeasured windows: from `first` up to `stop`, these leads were off."""

    first: int
    stop: int
    first_lead: int
    stop_lead: int


@dataclass(eq=False)
class Run:
    """One start of a sensor. `first` and `last` are the windows heard of so far.

    Every field is immutable, so a shallow copy shares nothing that changes.
    """

    number: int
    stream_id: int  # in format 2, the key and the salt
    description: Description
    first: int
    last: int = -1
    end: int | None = None  # the length in samples, by the end marker
    times: tuple[TimeStatement, ...] = ()
    silences: tuple[Silence, ...] = ()
    conflicts: int = 0  # packets that contradict ones which came first
    conflict_windows: tuple[int, ...] = ()  # where the first few of them are
    contested: bool = False  # two sensors are sending under this run's identity
    recent: int = 0  # bit k is set if rows of window `last` - k arrived
    turn: int = 0  # grows each time that the stream comes back to this run from another
    interleaved: tuple[int, ...] = ()  # runs that went on at the same time as this one

    @property
    def has_ended(self) -> bool:
        """Whether an end marker gives the length."""
        return self.end is not None and self.end > self.last * self.description.window

    @property
    def length(self) -> int:
        """The samples in each channel, counted from the run's start."""
        if self.has_ended and self.end is not None:
            return self.end
        return (self.last + 1) * self.description.window

    @property
    def session(self) -> int:
        """The number that the sensor gave this start."""
        return self.description.session_of(self.stream_id)

    def note_rows(self, window: int) -> None:
        """Take note that rows of a window arrived."""
        self.first = min(self.first, window)
        self._reach(window)
        self.recent |= 1 << self.last - window if self.last - window < _RECENT else 0

    def _reach(self, window: int) -> None:
        if window > self.last:
            self.recent = self.recent << min(_RECENT, window - self.last) & (1 << _RECENT) - 1
            self.last = window

    def recent_loss(self, seconds: float) -> float:
        """Return the share of the latest windows that were lost. Unmeasured ones are not lost."""
        count = math.ceil(seconds * self.description.fs / self.description.window)
        count = max(1, min(count, _RECENT, self.last + 1))
        absent = [self.last - k for k in range(count) if not self.recent >> k & 1]
        return sum(not any(s.first <= w < s.stop for s in self.silences) for w in absent) / count

    def note_conflict(self, window: int) -> None:
        """Count a packet that contradicts this run."""
        self.conflicts += 1
        if (
            window not in self.conflict_windows
            and len(self.conflict_windows) < _MAX_CONFLICT_WINDOWS
        ):
            self.conflict_windows += (window,)

    def note_end(self, window: int, position: int) -> None:
        """Take an end marker."""
        size = self.description.window
        self.end = max(self.end or 0, window * size + min(position, size))

    def note_statement(self, window: int, body: bytes) -> None:
        """Take a statement of format 2. Kinds that are not known yet mean nothing."""
        kind = stream.statement_kind(body)
        if kind == stream.END_STATEMENT:
            self.note_end(window, stream.unpack_end(body))
        elif kind == stream.TIME_STATEMENT and len(body) >= stream.TIME_BYTES:
            position, utc_ms, zone_minutes = stream.unpack_time(body)
            sample = window * self.description.window + position
            self._note_time(TimeStatement(sample, utc_ms, zone_minutes))
        elif kind == stream.UNMEASURED_STATEMENT and len(body) >= stream.UNMEASURED_BYTES:
            first_lead, leads, windows = stream.unpack_unmeasured(body)
            stop = min(stream.WINDOWS, window + windows)
            self._note_unmeasured(Silence(window, stop, first_lead, first_lead + leads))

    def _note_time(self, new: TimeStatement) -> None:
        others = (time for time in self.times if time.sample != new.sample)
        times = sorted([*others, new], key=lambda time: time.sample)
        if len(times) > _MAX_STATEMENTS:  # drop the one that its neighbours predict best

            def misfit(i: int) -> float:
                a, b, c = times[i - 1 : i + 2]
                share = (b.sample - a.sample) / (c.sample - a.sample)
                return abs(a.utc_ms + share * (c.utc_ms - a.utc_ms) - b.utc_ms)

            del times[min(range(1, len(times) - 1), key=misfit)]
        self.times = tuple(times)

    def _note_unmeasured(self, new: Silence) -> None:
        """The statement is repeated while the leads stay off, so keep only its longest form."""
        self.first = min(self.first, new.first)
        self._reach(new.stop - 1)
        alike = [old for old in self.silences if old._replace(stop=new.stop) == new]
        others = (old for old in self.silences if old not in alike)
        self.silences = (*others, max([new, *alike]))[-_MAX_STATEMENTS:]
