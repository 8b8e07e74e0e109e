"""Tokens, which are kept only as hashes, and the log of who read or deleted what."""

import hashlib
import secrets
import time
from datetime import UTC, datetime
from typing import Any, NamedTuple

from ..limits import check_name
from .database import Database

PREFIX = "ecgcs_"
EVERY_STREAM = "*"
_NO_ID = -1  # matches no token's id
_MAX_ID_DIGITS = 17  # so that an id fits a 64-bit integer


class Grant(NamedTuple):
    """What the sender of a request may do."""

    who: str
    stream: str = EVERY_STREAM
    reads: bool = True
    writes: bool = True
    owns: bool = False
    hash: str | None = None

    def covers(self, name: str) -> bool:
        """Say whether it is for this stream."""
        return self.stream in (EVERY_STREAM, name)


OWNER = Grant("owner", owns=True)


def hashed(token: bytes) -> str:
    """Return a token's hash. Ours are 256 random bits, so a fast hash is enough."""
    return hashlib.sha256(token).hexdigest()


def _date(seconds: float | None) -> str | None:
    if seconds is None:
        return None
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")


def add_token(
    database: Database, stream: str, reads: bool, writes: bool, label: str
) -> tuple[int, str]:
    """Return a new token's number, and the token, which cannot be shown again."""
    if not (reads or writes):
        raise ValueError("this token would allow nothing; give --read or --write")
    name = stream if stream == EVERY_STREAM else check_name(stream)
    token = PREFIX + secrets.token_hex(32)
    digest = hashed(token.encode())
    with database.transaction() as db:
        query = "INSERT INTO tokens (hash, stream, reads, writes, label, made) VALUES {}"
        db.insert(query, digest, name, int(reads), int(writes), label, time.time())
        return db.rows("SELECT id FROM tokens WHERE hash = ?", digest)[0][0], token


def list_tokens(database: Database) -> list[dict[str, Any]]:
    """Return the tokens that are not revoked, without their secrets."""
    query = (
        "SELECT id, stream, reads, writes, label, made FROM tokens "
        "WHERE revoked IS NULL ORDER BY id"
    )
    return [
        {
            "id": id_,
            "stream": stream,
            "read": bool(reads),
            "write": bool(writes),
            "label": label,
            "made": _date(made),
        }
        for id_, stream, reads, writes, label, made in database.rows(query)
    ]


def revoke_token(database: Database, which: str) -> int:
    """Revoke a token, given by its number or in full; return its number."""
    number = int(which) if which.isdecimal() and len(which) <= _MAX_ID_DIGITS else _NO_ID
    with database.transaction() as db:
        query = "SELECT id FROM tokens WHERE revoked IS NULL AND (id = ? OR hash = ?)"
        if not (rows := db.rows(query, number, hashed(which.encode(errors="replace")))):
            raise ValueError("there is no such token; see 'ecgcs token list'")
        db.run("UPDATE tokens SET revoked = ? WHERE id = ?", time.time(), rows[0][0])
    return int(rows[0][0])


def grant_of(database: Database, token_hash: str) -> Grant | None:
    """Return what a token allows now."""
    query = "SELECT id, stream, reads, writes FROM tokens WHERE hash = ? AND revoked IS NULL"
    rows = database.rows(query, token_hash)
    if not rows:
        return None
    number, stream, reads, writes = rows[0]
    return Grant(f"token {number}", stream, bool(reads), bool(writes), hash=token_hash)


def record(database: Database, who: str, address: str, action: str, stream: str) -> None:
    """Add a line to the audit log."""
    with database.transaction() as db:
        query = "INSERT INTO audit (time, who, address, action, stream) VALUES (?, ?, ?, ?, ?)"
        db.run(query, time.time(), who, address, action, stream)


def read_audit(database: Database, stream: str | None) -> list[dict[str, Any]]:
    """Return the audit log, of one stream or of all."""
    where, values = ("", ()) if stream is None else ("WHERE stream = ?", (stream,))
    rows = database.rows(
        f"SELECT time, who, address, action, stream FROM audit {where} ORDER BY id", *values
    )
    names = ("time", "who", "address", "action", "stream")
    return [dict(zip(names, (_date(row[0]), *row[1:]), strict=True)) for row in rows]
