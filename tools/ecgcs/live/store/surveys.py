"""What was worked out from a stream's ECG for its overview. It can always be worked out again."""

from .database import Database


class StoredSurveys:
    """The overview's `Keeper` for a stream in the store."""

    def __init__(self, database: Database, stream: int) -> None:
        self._database, self._stream = database, stream

    def load(self) -> dict[tuple[int, int], tuple[str, bytes]]:
        """See `Keeper`."""
        query = "SELECT run, win, made_from, data FROM surveys WHERE stream = ?"
        rows = self._database.rows(query, self._stream)
        return {(run, window): (made_from, bytes(data)) for run, window, made_from, data in rows}

    def save(self, surveys: dict[tuple[int, int], tuple[str, bytes]]) -> None:
        """See `Keeper`. Nothing is kept of a stream that was deleted meanwhile."""
        with self._database.transaction() as db:
            query = f"SELECT 1 FROM streams WHERE id = ?{self._database.for_update}"
            for key, survey in surveys.items() if db.rows(query, self._stream) else ():
                db.insert(
                    "INSERT INTO surveys VALUES {} ON CONFLICT (stream, run, win) "
                    "DO UPDATE SET made_from = excluded.made_from, data = excluded.data",
                    *(self._stream, *key, *survey),
                )
