"""Sends ECG and packets as files, in bounded memory."""

import asyncio
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

from aiohttp import web

from ...files.write_edf import edf_pieces
from ...files.writers import csv_pieces, npy_pieces
from ...recording import Source
from .. import limits
from ..limits import Refusal
from ..store.database import StoreError
from .queries import add_warning

_EDF_SAMPLES = 1 << 26  # an EDF's samples wait in a temporary file, at four bytes each
_LARGE_EDF_SAMPLES = _EDF_SAMPLES // 64  # larger files are made one at a time


class Downloads:
    """The threads and the limits that all downloads share."""

    def __init__(self) -> None:
        self.readers = ThreadPoolExecutor(3, "download")
        self._large_edf = asyncio.Lock()
        self._downloads = 0

    async def signal(
        self, request: web.Request, source: Source, name: str, notes: Iterable[str] = ()
    ) -> web.StreamResponse:
        """Send ECG in the form that the route names."""
        form = request.match_info["form"]
        size = source.length * len(source.leads) if form == "edf" else 0
        if size > _EDF_SAMPLES:
            raise Refusal(413, "that is too long for one EDF file; give start and duration")
        pieces = {"csv": csv_pieces, "npy": npy_pieces, "edf": edf_pieces}[form](source)
        async with self._large_edf if size > _LARGE_EDF_SAMPLES else nullcontext():
            return await self.send(request, pieces, f"{name}.{form}", notes)

    async def _next_piece(self, pieces: Iterator[bytes]) -> bytes | None:
        return await asyncio.wrap_future(self.readers.submit(next, pieces, None))

    async def send(
        self, request: web.Request, pieces: Iterator[bytes], name: str, notes: Iterable[str] = ()
    ) -> web.StreamResponse:
        """Make each piece on a thread, and only once the peer has taken the one before."""
        if self._downloads >= limits.DOWNLOADS:
            raise Refusal(503, "there are too many downloads; try again later")
        kind = "text/csv; charset=utf-8" if name.endswith(".csv") else "application/octet-stream"
        response = web.StreamResponse(
            headers={"Content-Type": kind, "Content-Disposition": f'attachment; filename="{name}"'}
        )
        for note in notes:
            add_warning(response, note)
        self._downloads += 1
        try:
            # The first piece is made before the headers go out, so that a failure to make it can
            # still be answered with an error status.
            while (piece := await self._next_piece(pieces)) is not None:
                await response.prepare(request)
                await asyncio.wait_for(response.write(piece), limits.STALL_SECONDS)
        except (ValueError, StoreError) as error:
            if response.prepared:  # a cut connection tells the peer that the file is not whole
                raise ConnectionAbortedError from error
            raise
        finally:
            self._downloads -= 1
        return response
