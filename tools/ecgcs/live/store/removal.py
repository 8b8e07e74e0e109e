"""Removes streams and old ECG. Every step is short, so that uploads go on between them."""

from .database import Connection, Database

_PURGED_AT_ONCE = 5000  # packets


def take_away(db: Connection, stream: int) -> None:
    """Make a stream cease to exist. Its packets stay in the log, where nothing reads them."""
    db.run("DELETE FROM streams WHERE id = ?", stream)
    for table in ("parts", "surveys"):
        db.run(f"DELETE FROM {table} WHERE stream = ?", stream)


def remove_older(db: Connection, stream: int, since: float, before: float) -> int:
    """Remove the ECG that arrived before a time, and its surveys; return how many packets went.

    Packets without a time of arrival count as having arrived at `since`.
    """
    old = "FROM log WHERE stream = ? AND ecg = 1 AND coalesce(arrived, ?) < ?"
    query = f"SELECT run, max(win), count(*), sum(1 + length(data)) {old} GROUP BY run"
    by_run = db.rows(query, stream, since, before)
    for run, last, count, size in by_run:
        db.run("DELETE FROM surveys WHERE stream = ? AND run = ? AND win <= ?", stream, run, last)
        db.run(
            "UPDATE streams SET revision = revision + 1, packets = packets - ?, "
            "bytes = bytes - ? WHERE id = ?",
            *(count, size, stream),
        )
    if by_run:
        db.run(f"DELETE {old}", stream, since, before)
    return sum(row[2] for row in by_run)


def unerased(database: Database) -> dict[int, str]:
    """Return the names of the deleted streams whose packets may still be in the files, by id."""
    return dict(database.rows("SELECT stream, name FROM deletions WHERE erased = 0"))


def deleted_among(db: Connection, streams: set[int]) -> set[int]:
    """Return the ids of those streams that their owner deleted."""
    query = f"SELECT stream FROM deletions WHERE stream IN ({','.join(map(str, streams))})"
    return {stream for (stream,) in db.rows(query)} if streams else set()


def purge_some(database: Database, stream: int) -> bool:
    """Remove some packets of a deleted stream from the log; say whether there were any."""
    with database.transaction() as db:
        some = f"SELECT id FROM log WHERE stream = ? LIMIT {_PURGED_AT_ONCE}"
        return bool(db.run(f"DELETE FROM log WHERE id IN ({some})", stream).rowcount)


def scrub(database: Database, streams: list[int]) -> bool:
    """Clear purged streams out of the database's files; say whether its readers allowed that."""
    if not database.scrub():
        return False
    with database.transaction() as db:
        for stream in streams:
            db.run("UPDATE deletions SET erased = 1 WHERE stream = ?", stream)
    return True
