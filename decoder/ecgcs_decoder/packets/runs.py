"""What is known of one start of a sensor."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ecgcs_encoder import stream

from .description import Description
from .log_statements import Boot, parse_boot

MAX_STATEMENTS = 1024  # that are kept of each kind
_MAX_CONFLICT_WINDOWS = 64
_MAX_INTERLEAVED = 16


class TimeStatement(NamedTuple):
    """When a sample was taken, by the sensor's clock."""

    sample: int
    utc_ms: int
    zone_minutes: int | None
    repeated_at: int = 0  # the sample of the description that it first arrived with, if it did

    @property
    def said_at(self) -> int:
        """A sample at which the sensor is known to have held this to be true."""
        return max(self.sample, self.repeated_at)


class Unmeasured(NamedTuple):
    """In the windows from `first` up to `stop`, these leads were off."""

    first: int
    stop: int
    first_lead: int
    stop_lead: int
    ended: bool = True  # otherwise they were still off when this was stated


class Turns(NamedTuple):
    """A run went from window `first` to `last` while its packets took turns with another's."""

    other: int
    first: int
    last: int


def parse_unmeasured(window: int, body: bytes) -> Unmeasured | None:
    """Read a statement of unmeasured windows; return None for any other."""
    is_one = stream.statement_kind(body) == stream.UNMEASURED_STATEMENT
    if not is_one or len(body) < stream.UNMEASURED_BYTES:
        return None
    first_lead, leads, ended, windows = stream.unpack_unmeasured(body)
    stop = min(stream.WINDOWS, window + windows)
    return Unmeasured(window, stop, first_lead, first_lead + leads, ended)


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
    times: tuple[TimeStatement, ...] = ()  # in the order in which they were made
    silences: tuple[Unmeasured, ...] = ()  # the latest; the packet index has them all
    conflicts: int = 0  # packets that contradict ones which came first
    conflict_windows: tuple[int, ...] = ()  # where the first few of them are
    contested: bool = False  # two sensors are sending under this run's identity
    turn: int = 0  # grows each time that the stream comes back to this run from another
    interleaved: tuple[int, ...] = ()  # runs whose packets took turns with this one's
    turns: tuple[Turns, ...] = ()  # for each of those, unless a store of version 2 noted it
    boot: Boot | None = None  # if the sensor keeps a log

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
    def windows(self) -> int:
        """The number of windows, of which the last may be short."""
        return -(-self.length // self.description.window)

    @property
    def session(self) -> int:
        """The number that the sensor gave this start."""
        return self.description.session_of(self.stream_id)

    def shares_log_with(self, other: "Run") -> bool:
        """Say whether two runs are boots of one sensor, by its log."""
        return self.boot is not None and other.boot is not None and self.boot.log == other.boot.log

    def note_rows(self, window: int) -> None:
        """Take note that rows of a window arrived."""
        self.first = min(self.first, window)
        self.last = max(self.last, window)

    def note_turn_with(self, other: int) -> bool:
        """Take note that this run's packets take turns with another's; say whether that is news."""
        is_new = other not in self.interleaved and len(self.interleaved) < _MAX_INTERLEAVED
        if is_new:
            self.interleaved += (other,)
            self.turns += (Turns(other, self.last, self.last),)
        self.turns = tuple(
            t._replace(last=self.last) if t.other == other else t for t in self.turns
        )
        return is_new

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

    def note_statement(self, window: int, body: bytes, described_at: int = 0) -> None:
        """Take a statement of format 2. Kinds that are not known yet mean nothing.

        `described_at` is the window of the description that came right before it, if one did.
        """
        kind, size = stream.statement_kind(body), self.description.window
        if kind == stream.END_STATEMENT:
            self.note_end(window, stream.unpack_end(body))
        elif kind == stream.TIME_STATEMENT and len(body) >= stream.TIME_BYTES:
            position, utc_ms, zone = stream.unpack_time(body)
            self._note_time(
                TimeStatement(window * size + position, utc_ms, zone, described_at * size)
            )
        elif unmeasured := parse_unmeasured(window, body):
            self._note_unmeasured(unmeasured)
        elif boot := parse_boot(body):
            self.boot = max(boot, self.boot or boot)  # it is repeated, and its loss grows

    def _note_time(self, new: TimeStatement) -> None:
        times = sorted([*self.times, new], key=lambda time: time.said_at)

        def surprise(i: int) -> float:
            """Return how badly its neighbours predict a statement."""
            a, b, c = times[i - 1 : i + 2]
            if b.zone_minutes != a.zone_minutes:
                return math.inf
            share = (b.sample - a.sample) / (c.sample - a.sample or 1)
            return abs(a.utc_ms + share * (c.utc_ms - a.utc_ms) - b.utc_ms)

        if len(times) > MAX_STATEMENTS:
            del times[min(range(1, len(times) - 1), key=surprise)]
        self.times = tuple(times)

    def _note_unmeasured(self, new: Unmeasured) -> None:
        """The statement is repeated while the leads stay off, so keep only its longest form."""
        self.first = min(self.first, new.first)
        self.last = max(self.last, new.stop - 1)
        alike = [s for s in self.silences if s._replace(stop=new.stop, ended=new.ended) == new]
        others = (old for old in self.silences if old not in alike)
        self.silences = (*others, max([new, *alike]))[-MAX_STATEMENTS:]
