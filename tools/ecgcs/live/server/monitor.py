"""The last seconds of the streams that someone watches. Nothing else is decoded live."""

import threading
import time
from functools import partial

from ecgcs_decoder import Tail, decode_tail

from ..store.packets import Store
from ..store.streams import Stream

_MOST_TAILS = 256


class Monitor:
    """Keeps each watched stream's tail, so that a new window costs only itself."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._tails: dict[int, tuple[int, Tail]] = {}  # by the stream's id, with its revision
        self._lock = threading.Lock()
        self.backlog = self.updates = 0
        self.lag_total_s = 0.0

    def known(self, stream: Stream) -> Tail | None:
        """Return the stream's tail, if that is up to date."""
        revision, tail = self._tails.get(stream.id, (None, None))
        return tail if revision == stream.revision else None

    def forget(self, stream: Stream) -> None:
        """Drop a deleted stream's ECG."""
        self._tails.pop(stream.id, None)

    def tail(self, stream: Stream) -> Tail | None:
        """Return the end of the stream's current run. Call it off the event loop."""
        if stream.current is None or (tail := self.known(stream)):
            return self.known(stream)
        began, old = time.monotonic(), self._tails.get(stream.id, (0, None))[1]
        with self._lock:
            self.backlog += 1
        try:
            tail = decode_tail(stream.current, partial(self._store.fetch, stream.id), old)
        finally:
            with self._lock:
                self.backlog -= 1
        with self._lock:
            self._tails.pop(stream.id, None)
            self._tails[stream.id] = (stream.revision, tail)
            if len(self._tails) > _MOST_TAILS:
                del self._tails[next(iter(self._tails))]
            self.updates += 1
            self.lag_total_s += time.monotonic() - began
        return tail
