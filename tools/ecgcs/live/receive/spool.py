"""Packets that wait on the disk until a server has acknowledged them."""

import asyncio
import hashlib
import os
import sqlite3
import warnings
from pathlib import Path

import aiohttp

from ecgcs_decoder import frame

from ..replay import Destination

VERSION = 1
_BATCH = 250


def default_folder() -> Path:
    """Return where this user's programs keep their state."""
    base = os.environ.get("XDG_STATE_HOME") or os.environ.get("LOCALAPPDATA")
    return (Path(base) if base else Path.home() / ".local" / "state") / "ecgcs"


class Spool:
    """One SQLite file for each server and name, so that the same command later carries on."""

    def __init__(self, to: Destination, folder: Path) -> None:
        self._to, self._added, self._tls = to, asyncio.Event(), to.tls()
        self.path = (
            folder / f"{to.name}-{hashlib.sha256(to.address.encode()).hexdigest()[:8]}.spool"
        )
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.path.touch(mode=0o600)
        self._db = sqlite3.connect(self.path, timeout=30)
        if self._db.execute("PRAGMA user_version").fetchone()[0] > VERSION:
            self.close()
            raise ValueError(f"{self.path} is from a newer version; upgrade ecgcs")
        self._db.executescript(
            f"PRAGMA user_version = {VERSION}; PRAGMA secure_delete = ON;"
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
            "CREATE TABLE IF NOT EXISTS packets (id INTEGER PRIMARY KEY AUTOINCREMENT, data BLOB)"
        )
        self.waiting = int(self._db.execute("SELECT count(*) FROM packets").fetchone()[0])
        self.acknowledged = 0

    def close(self) -> None:
        """Close the file."""
        self._db.close()

    def add(self, packets: list[bytes]) -> None:
        """Keep packets for sending."""
        with self._db:
            self._db.executemany("INSERT INTO packets (data) VALUES (?)", zip(packets))
        self.waiting += len(packets)
        self._added.set()

    async def _post(self, session: aiohttp.ClientSession, body: bytes) -> int:
        """Return the server's status, or 0 without an answer."""
        url = f"{self._to.address.replace('ws', 'http', self._to.url.startswith('ws'))}/packets"
        try:
            async with session.post(
                url, data=body, ssl=self._tls, allow_redirects=False
            ) as response:
                status, answer = response.status, await response.json(content_type=None)
            if status == 200 and "stored" in answer:
                return status
            problem = f"the server refused: {answer['error']}"
        except aiohttp.ClientSSLError as error:
            status, problem = 403, f"TLS failed ({error}); check the address, or give --ca-file"
        except (aiohttp.ClientError, OSError, ValueError, KeyError, TypeError):
            status, problem = 0, f"no ecgcs server answers at {self._to.url}"
        if status in (401, 403) and not self.acknowledged:
            raise ValueError(problem)
        warnings.warn(f"{problem}; packets wait in {self.path}", stacklevel=1)
        return status

    async def send(self) -> None:
        """Send what waits, in order, for ever."""
        after, query = 0, "SELECT id, data FROM packets WHERE id > ? ORDER BY id LIMIT ?"
        timeout = aiohttp.ClientTimeout(total=60, connect=10)
        async with aiohttp.ClientSession(headers=self._to.headers, timeout=timeout) as session:
            while True:
                self._added.clear()
                rows = self._db.execute(query, (after, _BATCH)).fetchall()
                if not rows:
                    self.waiting = self.waiting if after else 0
                    await (asyncio.sleep(1) if after else self._added.wait())
                    after = 0
                elif (
                    status := await self._post(session, b"".join(frame(p) for _, p in rows))
                ) == 200:
                    with self._db:
                        self._db.execute(
                            "DELETE FROM packets WHERE id BETWEEN ? AND ?",
                            (rows[0][0], rows[-1][0]),
                        )
                    self.waiting -= len(rows)
                    self.acknowledged += len(rows)
                elif status == 400:  # they may need a description that waits behind them
                    after = rows[-1][0]
                else:
                    await asyncio.sleep(1)
