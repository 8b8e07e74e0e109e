"""The last seconds of the streams that someone watches. Nothing else is decoded live."""

import threading
import time
from typing import Any

from ecgcs_decoder import Account, Tail, decode_tail

from ...quality.rhythm import heart_rate
from ..store.packets import Store
from ..store.streams import Stream
from ..viewer.tracks import whole_microvolts

_MAX_TAILS = 256


def _live_view(tail: Tail, channel: int) -> dict[str, Any]:
    """Return one channel's last seconds in whole µV, null in gaps, and the heart rate."""
    d = tail.run.description
    if not 0 <= channel < len(d.leads):
        raise ValueError(f"there is no channel {channel}; use 0 to {len(d.leads) - 1}")
    mv = tail.mv()
    return {
        "run": tail.run.number,
        "first": tail.first,
        "uv": whole_microvolts(mv[:, channel]),
        "heart_rate_bpm": heart_rate(mv, d.fs),
    }


class Monitor:
    """Keeps the tail, the decoded last seconds, of each stream that someone watches.

    When packets arrive, only the windows that they change are decoded.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._tails: dict[int, tuple[int, Tail]] = {}  # by the stream's id, with its revision
        self._views: dict[int, tuple[int, int, dict[str, Any]]] = {}  # revision, channel, view
        self._lock = threading.Lock()
        self.backlog = self.updates = 0
        self.lag_total_s = 0.0

    def known(self, stream: Stream) -> Tail | None:
        """Return the stream's tail, if that is up to date."""
        revision, tail = self._tails.get(stream.id, (None, None))
        return tail if revision == stream.revision else None

    def view(self, stream: Stream, channel: int) -> dict[str, Any]:
        """Return one lead's last seconds. It is cached, as viewers poll faster than it changes."""
        if (tail := self.tail(stream)) is None:
            return {"run": None, "first": 0, "uv": [], "heart_rate_bpm": None}
        known = self._views.get(stream.id)
        if known is None or known[:2] != (stream.revision, channel):
            known = self._views[stream.id] = (stream.revision, channel, _live_view(tail, channel))
        return known[2]

    def forget(self, stream: Stream) -> None:
        """Drop a deleted stream's ECG."""
        self._tails.pop(stream.id, None)
        self._views.pop(stream.id, None)

    def tail(self, stream: Stream) -> Tail | None:
        """Return the end of the stream's current run. Call it off the event loop."""
        if stream.current is None or (tail := self.known(stream)):
            return self.known(stream)
        began = time.monotonic()
        _, old = self._tails.get(stream.id, (None, None))
        with self._lock:
            self.backlog += 1
        try:
            tail = decode_tail(Account(stream.current, self._store.packets_of(stream)), old)
        finally:
            with self._lock:
                self.backlog -= 1
        with self._lock:
            self._tails.pop(stream.id, None)
            self._tails[stream.id] = (stream.revision, tail)
            if len(self._tails) > _MAX_TAILS:
                oldest = next(iter(self._tails))
                del self._tails[oldest]
                self._views.pop(oldest, None)
            self.updates += 1
            self.lag_total_s += time.monotonic() - began
        return tail
