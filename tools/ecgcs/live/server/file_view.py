"""Serves the viewer's page for one file, without a store."""

import asyncio
import re
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from aiohttp import web

from ecgcs_decoder import Account, Capture, Method, accounts_of, steady_clock

from ...codec.opening import Part, timeline_source
from ...files import is_stream, naming, open_source
from ...options import InputOptions
from ...quality.file_comparison import options_for_decoded
from ...recording import FloatArray, Source
from ..openapi import Route
from ..viewer.overview import Overview
from ..viewer.page import page_routes
from ..viewer.tracks import Track, run_tracks, view_of
from .downloads import Downloads
from .queries import index, number
from .routes import SIGNAL_PATH
from .serve import Listener, application, run_until_stopped


def _reader(source: Source, leads: list[int | None]) -> Callable[[int, int], FloatArray]:
    """Return a function that reads the leads with these indices.

    A lead given as None is all gap, and so is everything past the source's end.
    """

    def read(first: int, stop: int) -> FloatArray:
        mv = np.full((stop - first, len(source.leads) + 1), np.nan)  # the last column stays NaN
        at = 0
        if first < (end := min(stop, source.length)):
            for block in source.read(first, end):
                mv[at : at + len(block), :-1] = block
                at += len(block)
        return mv[:, [-1 if lead is None else lead for lead in leads]]

    return read


def _overlay(source: Source, other: Source) -> Callable[[int, int], FloatArray]:
    """Pair the leads by their names, or else by their order."""
    if abs(other.fs / source.fs - 1) > 1e-4:
        raise ValueError(f"the files are at {source.fs:g} and {other.fs:g} Hz; view each alone")
    ours, theirs = ([lead.name for lead in one.leads] for one in (source, other))
    if len(ours) == len(theirs) and (set(ours) != set(theirs) or len(set(ours)) < len(ours)):
        return _reader(other, list(range(len(ours))))
    if not set(ours) & set(theirs):
        raise ValueError("the files have no lead in common; choose with --channel")
    return _reader(other, [theirs.index(name) if name in theirs else None for name in ours])


def _track(source: Source, other: Source | None) -> Track:
    return Track(
        number=0,
        fs=source.fs,
        leads=[lead.name for lead in source.leads],
        length=source.length,
        clock=steady_clock(source.start, source.length, source.fs) if source.start else None,
        read=_reader(source, list(range(len(source.leads)))),
        overlay=_overlay(source, other) if other else None,
    )


class FileView:
    """The routes that the viewer's page needs, answered from files.

    A stream that is opened alone and whole is shown run by run, as a server would show it.
    """

    def __init__(self, path: Path, decoded: Path | None, options: InputOptions) -> None:
        self._source_of: Callable[[int], Source]
        if is_stream(path) and decoded is None and options == InputOptions():
            with naming(path):
                capture = Capture(path)
            accounts = accounts_of(capture.runs, capture)
            tracks = run_tracks(accounts)
            self._source_of = partial(_run_source, accounts, capture.size)
        else:
            source = open_source(path, options)
            other = None
            if decoded is not None:
                other = open_source(decoded, options_for_decoded(decoded, source))
            tracks = [_track(source, other)]
            self._source_of = lambda _: source
        self._downloads = Downloads()
        self._tracks = tracks
        self._overviews = Overview()
        self._name = re.sub(r"[^A-Za-z0-9._-]", "_", path.stem)[:64]
        seconds = sum(track.length / track.fs for track in tracks)
        names = " and ".join(file.name for file in (path, decoded) if file)
        self._entry = {
            "name": self._name,
            "file": names,
            "runs": len(tracks),
            "duration_s": seconds,
        }

    def table(self) -> list[Route]:
        """Return every route."""
        return [
            *page_routes(),
            Route("GET", "/streams", self._list),
            Route("GET", "/streams/{name}/overview", self._overview),
            Route("GET", "/streams/{name}/events", self._events),
            Route("GET", "/streams/{name}/view", self._view, ("run", "first", "count")),
            Route("GET", SIGNAL_PATH, self._signal, ("run", "start", "duration")),
        ]

    async def _list(self, _: web.Request) -> web.Response:
        return web.json_response([self._entry])

    async def _overview(self, _: web.Request) -> web.Response:
        return web.json_response(await asyncio.to_thread(self._overviews.of, self._tracks, 0))

    async def _events(self, _: web.Request) -> web.Response:
        return web.json_response(await asyncio.to_thread(self._overviews.events, self._tracks))

    async def _view(self, request: web.Request) -> web.Response:
        run, first, count = (index(request, name) for name in ("run", "first", "count"))
        view = await asyncio.to_thread(view_of, self._tracks, run or 0, first, count)
        return web.json_response(view)

    async def _signal(self, request: web.Request) -> web.StreamResponse:
        span = InputOptions(
            start=number(request, "start") or 0, duration=number(request, "duration")
        )
        source = self._source_of(index(request, "run") or 0).crop(span.start, span.duration)
        return await self._downloads.signal(request, source, self._name)


def _run_source(accounts: list[Account], stream_bytes: int, run: int) -> Source:
    return timeline_source(Part(run=run).timeline(accounts), stream_bytes, Method(), 1, quiet=True)


async def view(
    path: Path,
    decoded: Path | None,
    options: InputOptions,
    port: int,
    on_ready: Callable[[str], None],
) -> None:
    """Serve on loopback until stopped."""
    listener = Listener(port=port)
    routes = FileView(path, decoded, options)
    # The page itself shows gaps and doubtful stretches.
    warnings.filterwarnings("ignore", "packets are missing|.* comes from only some")
    await run_until_stopped(application(routes.table(), None, None), listener, on_ready)
