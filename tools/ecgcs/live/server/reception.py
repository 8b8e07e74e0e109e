"""How well each stream is arriving just now, for the list of streams."""

import time
from collections.abc import Sequence
from typing import NamedTuple

from ecgcs_decoder import TAIL_SECONDS, Account, accounts_of, concurrent_runs

from ..store.packets import Store
from ..store.streams import Stream

_MEASURED_AT_ONCE = 100  # streams; the others keep their last figures until their turn


class Reception(NamedTuple):
    """The figures of a stream's current run. None stands for what is not known."""

    loss_percent: float | None = None
    lag_s: float | None = (
        None  # from the newest window's end, by the sensor's clock, to its arrival
    )
    concurrent_runs: int = 0


class _Measured(NamedTuple):
    revision: int = -1
    at: float = 0.0  # by `time.monotonic`
    reception: Reception = Reception()


def _lag(account: Account, stream: Stream) -> float | None:
    clock = account.stated_clock
    if not (clock and clock.has_zone and stream.newest):
        return None
    sample, arrived = stream.newest
    return round(arrived - clock.time_of(min(sample, account.run.length)), 3)


class Receptions:
    """Measures streams when they are asked for. Call it off the event loop."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._measured: dict[int, _Measured] = {}  # by the stream's id

    def _last(self, stream: Stream) -> _Measured:
        return self._measured.get(stream.id, _Measured())

    def of(self, streams: Sequence[Stream]) -> list[Reception]:
        """Return each stream's figures, having renewed the oldest of those that are outdated."""
        outdated = [stream for stream in streams if self._last(stream).revision < stream.revision]
        for stream in sorted(outdated, key=lambda s: self._last(s).at)[:_MEASURED_AT_ONCE]:
            reception = self._measure(stream)
            self._measured[stream.id] = _Measured(stream.revision, time.monotonic(), reception)
        return [self._last(stream).reception for stream in streams]

    def _measure(self, stream: Stream) -> Reception:
        if stream.current is None:
            return Reception()
        accounts = accounts_of(stream.runs, self._store.packets_of(stream))
        current = accounts[stream.current.number]
        loss = current.recent_loss(TAIL_SECONDS)
        return Reception(
            None if loss is None else 100 * loss,
            _lag(current, stream),
            sum(bool(concurrent_runs(account, accounts)) for account in accounts),
        )

    def forget(self, stream: Stream) -> None:
        """Drop a deleted stream's figures."""
        self._measured.pop(stream.id, None)
