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
_BATCH = 250  # packets in one POST
_NO_ANSWER = 0  # in place of an HTTP status


def default_folder() -> Path:
    """Return where this user's programs keep their state."""
    base = os.environ.get("XDG_STATE_HOME") or os.environ.get("LOCALAPPDATA")
    return (Path(base) if base else Path.home() / ".local" / "state") / "ecgcs"


class Spool:
    """One SQLite file for each server and name, so that the same command later carries on."""

    def __init__(self, to: Destination, folder: Path) -> None:
        self._to = to
        self._tls = to.tls()
        self._added = asyncio.Event()
        digest = hashlib.sha256(to.address.encode()).hexdigest()[:8]
        self.path = folder / f"{to.name}-{digest}.spool"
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
        self._is_synced = True

    def close(self) -> None:
        """Close the file."""
        self._db.close()

    def add(self, packets: list[bytes]) -> None:
        """Keep packets for sending."""
        with self._db:
            self._db.executemany("INSERT INTO packets (data) VALUES (?)", zip(packets))
        self.waiting += len(packets)
        self._is_synced = False
        self._added.set()

    def sync(self) -> None:
        """Have the packets survive a power cut: one commit that is synced takes all before it."""
        if not self._is_synced:
            self._db.executescript(
                f"PRAGMA synchronous = FULL; PRAGMA user_version = {VERSION};"
                "PRAGMA synchronous = NORMAL;"
            )
        self._is_synced = True

    async def _post(self, session: aiohttp.ClientSession, body: bytes) -> int:
        """Send packets; return the HTTP status, or `_NO_ANSWER`."""
        url = f"{self._to.address}/packets"
        if url.startswith("ws"):  # ws:// becomes http://, and wss:// https://
            url = "http" + url.removeprefix("ws")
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
            status, problem = _NO_ANSWER, f"no ecgcs server answers at {self._to.url}"
        if status in (401, 403) and not self.acknowledged:
            raise ValueError(problem)
        warnings.warn(f"{problem}; packets wait in {self.path}", stacklevel=1)
        return status

    def _remove(self, rows: list[tuple[int, bytes]]) -> None:
        """Delete a batch that the server has acknowledged."""
        first_id, last_id = rows[0][0], rows[-1][0]
        with self._db:
            self._db.execute("DELETE FROM packets WHERE id BETWEEN ? AND ?", (first_id, last_id))
        self.waiting -= len(rows)
        self.acknowledged += len(rows)

    async def send(self) -> None:
        """Send the waiting packets in order, until cancelled.

        A batch that the server refuses with 400 may need a description that waits behind it. So it
        is passed over, and tried again after the rest.
        """
        query = "SELECT id, data FROM packets WHERE id > ? ORDER BY id LIMIT ?"
        passed_over = 0  # the id up to which packets were passed over
        timeout = aiohttp.ClientTimeout(total=60, connect=10)
        async with aiohttp.ClientSession(headers=self._to.headers, timeout=timeout) as session:
            while True:
                self._added.clear()
                rows = self._db.execute(query, (passed_over, _BATCH)).fetchall()
                if not rows:
                    if passed_over:
                        await asyncio.sleep(1)
                        passed_over = 0
                    else:
                        self.waiting = 0
                        await self._added.wait()
                    continue
                status = await self._post(session, b"".join(frame(packet) for _, packet in rows))
                if status == 200:
                    self._remove(rows)
                elif status == 400:
                    passed_over = rows[-1][0]
                else:
                    await asyncio.sleep(1)
