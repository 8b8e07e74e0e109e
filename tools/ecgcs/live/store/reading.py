"""Reads one stream's placed packets from the store."""

from collections.abc import Hashable

import numpy as np
from numpy.typing import NDArray

from ecgcs_decoder import Run, frame

from .database import Database

_OF_RUN = "FROM log WHERE stream = ? AND run = ?"
_ROWS_BETWEEN = f"{_OF_RUN} AND win >= ? AND win < ? AND ecg = 1"


class StoredPackets:
    """The decoder's `PacketSource` for a stream in the store."""

    def __init__(self, database: Database, stream: int) -> None:
        self._rows, self._stream = database.rows, stream

    def fetch(self, run: Run, first: int, stop: int) -> list[bytes]:
        """See `PacketSource`."""
        windows = [bytearray() for _ in range(first, stop)]
        query = f"SELECT id, win, data {_ROWS_BETWEEN}"
        for _, window, packet in sorted(self._rows(query, self._stream, run.number, first, stop)):
            windows[window - first] += frame(bytes(packet))
        return list(map(bytes, windows))

    def heard(self, run: Run, first: int, stop: int) -> NDArray[np.int64]:
        """See `PacketSource`."""
        rows = self._rows(f"SELECT win {_ROWS_BETWEEN}", self._stream, run.number, first, stop)
        return np.unique(np.array(rows, np.int64))

    def fingerprints(self, run: Run, size: int) -> dict[int, Hashable]:
        """See `PacketSource`."""
        # It steps through the index from piece to piece. GROUP BY would sort every row.
        rows = f"{_OF_RUN} AND ecg = 1"
        query = f"""
            WITH RECURSIVE pieces (number) AS (
                SELECT (SELECT min(win) / {size:d} {rows})
                UNION ALL
                SELECT (SELECT min(win) / {size:d} {rows} AND win >= (number + 1) * {size:d})
                FROM pieces WHERE number IS NOT NULL
            )
            SELECT number, (
                SELECT count(*) || ' ' || sum(id) {rows}
                AND win >= number * {size:d} AND win < (number + 1) * {size:d}
            ) FROM pieces WHERE number IS NOT NULL
        """
        return dict(self._rows(query, *(self._stream, run.number) * 3))

    def statements(self, run: Run) -> list[tuple[int, bytes]]:
        """See `PacketSource`."""
        rows = self._rows(f"SELECT win, data {_OF_RUN} AND ecg = 0", self._stream, run.number)
        return [(window, bytes(packet)) for window, packet in rows]
