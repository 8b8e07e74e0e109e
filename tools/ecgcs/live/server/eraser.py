"""Erases the packets of deleted streams from the store's files, now or as soon as it can."""

import asyncio

from ..store import removal
from ..store.database import Database, StoreError
from .intake import Intake

_RETRY_SECONDS = 5
_ANSWER_SECONDS = 20  # a request waits no longer for the erasing


class Eraser:
    """Works off what the store owes, which a restart does not make it forget."""

    def __init__(self, database: Database, intake: Intake) -> None:
        self._database = database
        self._call = intake.chore
        self._lock = asyncio.Lock()

    async def _owed(self) -> dict[int, str]:
        return await asyncio.to_thread(removal.unerased, self._database)

    async def owes(self, name: str) -> bool:
        """Say whether a stream of this name was deleted, and is not yet erased."""
        return name in (await self._owed()).values()

    async def erase_soon(self) -> str | None:
        """Erase all that is owed; return the reason if that is not done within some seconds."""
        try:
            return await asyncio.wait_for(asyncio.shield(self._erase()), _ANSWER_SECONDS)
        except TimeoutError:
            return "erasing them takes time"

    async def _erase(self) -> str | None:
        async with self._lock:
            try:
                streams = list(await self._owed())
                for stream in streams:
                    while await self._call(removal.purge_some, self._database, stream):
                        pass
                if streams and not await self._call(removal.scrub, self._database, streams):
                    return "another program, such as a backup, is reading them"
            except StoreError as error:
                return f"the store failed ({error})"
            return None

    async def run(self) -> None:
        """Keep trying, until cancelled."""
        while True:
            await self._erase()
            await asyncio.sleep(_RETRY_SECONDS)
