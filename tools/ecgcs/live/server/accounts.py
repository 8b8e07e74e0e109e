"""Keeps what was worked out about the streams that were read last."""

import threading
from dataclasses import dataclass, field

from ecgcs_decoder import Account, TallyCache, accounts_of

from ..store.packets import Store
from ..store.streams import Stream
from ..store.surveys import StoredSurveys
from ..viewer.overview import Overview

_MAX_STREAMS = 32


@dataclass
class _Known:
    overview: Overview
    tallies: TallyCache = field(default_factory=dict)
    accounts: tuple[int, list[Account]] | None = None  # with the stream's revision


class Accounts:
    """The accounts of stored streams. Call it off the event loop."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._known: dict[int, _Known] = {}  # by the stream's id; the latest to be read is last
        self._lock = threading.Lock()

    def _entry(self, stream: Stream) -> _Known:
        with self._lock:
            new = _Known(Overview(StoredSurveys(self._store.database, stream.id)))
            known = self._known[stream.id] = self._known.pop(stream.id, new)
            if len(self._known) > _MAX_STREAMS:
                del self._known[next(iter(self._known))]
        return known

    def of(self, stream: Stream) -> list[Account]:
        """Return the account of each run."""
        known = self._entry(stream)
        made = known.accounts
        if made is None or made[0] != stream.revision:
            packets = self._store.packets_of(stream)
            accounts = accounts_of(stream.runs, packets, stream.arrivals, known.tallies)
            made = known.accounts = stream.revision, accounts
        return made[1]

    def overview(self, stream: Stream) -> Overview:
        """Return what makes a stream's overview."""
        return self._entry(stream).overview

    def forget(self, stream: Stream) -> None:
        """Drop all that is known of a stream whose ECG was removed."""
        with self._lock:
            self._known.pop(stream.id, None)
