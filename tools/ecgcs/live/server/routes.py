"""The HTTP interface of a store. docs/server.md specifies it."""

import asyncio
import logging
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from typing import Any

from aiohttp import web

from ecgcs_decoder import Method

from ...codec.notes import rate_note, timeline_notes
from ...codec.opening import Part, timeline_source
from ...codec.runs import describe_runs
from ...options import InputOptions, parse_time
from ...recording import Source
from ..limits import Limits, Refusal, check_name
from ..openapi import Route, specification
from ..store import access
from ..store.database import StoreError
from ..store.packets import DELETED, Store
from ..store.streams import Stream
from ..viewer.page import page_routes
from ..viewer.tracks import Track, run_tracks, view_of
from . import status
from .accounts import Accounts
from .downloads import Downloads
from .eraser import Eraser
from .guard import grant
from .intake import Intake
from .monitor import Monitor
from .queries import index, number
from .reception import Receptions
from .uploads import Uploads

SIGNAL_PATH = "/streams/{name}/signal.{form:csv|npy|edf}"
_POLLED_SECONDS = 60  # a viewer's repeated reads are logged once in this time
_LONGEST_EXPIRY_PERIOD_SECONDS = 6 * 3600

log = logging.getLogger("ecgcs.audit")


class Routes:
    """The handlers, and the bounded resources that they share."""

    def __init__(self, store: Store, allowed: Limits) -> None:
        self._store, self._limits = store, allowed
        self.monitor = Monitor(store)
        self.downloads = Downloads()
        self.intake = Intake(store, allowed)
        self.uploads = Uploads(self.intake, store.database, allowed)
        self.eraser = Eraser(store.database, self.intake)
        self.surveyor = ThreadPoolExecutor(1, "survey")  # however many look, it takes one core
        self._accounts = Accounts(store)
        self._receptions = Receptions(store)
        self._logged: dict[tuple[str, ...], float] = {}

    def table(self) -> list[Route]:
        """Return every route."""
        span = ("start", "duration", "run", "from", "to", "method")
        packets = "/streams/{name}/packets"
        return [
            *page_routes(),
            Route("GET", "/healthz", self._health),
            Route("GET", "/metrics", self._metrics, answer="text/plain"),
            Route("GET", "/openapi.json", self._openapi),
            Route("GET", "/streams", self._list),
            Route("DELETE", "/streams/{name}", self._delete),
            Route("GET", "/streams/{name}/runs", self._runs),
            Route("GET", "/streams/{name}/live", self._live, ("channel",)),
            Route("GET", "/streams/{name}/overview", self._overview),
            Route("GET", "/streams/{name}/events", self._events),
            Route("GET", "/streams/{name}/view", self._view, ("run", "first", "count")),
            Route("GET", "/streams/{name}/socket", self.uploads.socket),
            Route("POST", packets, self.uploads.post),
            Route("GET", packets, self._packets, answer="application/octet-stream"),
            Route("GET", SIGNAL_PATH, self._signal, span),
        ]

    async def _audit(self, who: str, address: str, action: str, name: str) -> None:
        """Add a line to the audit log.

        It goes to the process's log first, and a store that cannot take it does not fail the
        request: a full disk must not stop anyone from reading.
        """
        log.info("%s at %s: %s %s", who, address, action, name)
        try:
            await asyncio.to_thread(access.record, self._store.database, who, address, action, name)
        except StoreError as error:
            log.error("the store did not take that line of the audit log: %s", error)

    async def _stream(self, request: web.Request, polled: bool = False) -> Stream:
        """Return the stream that a request may read, and log that it does."""
        name = check_name(request.match_info["name"])
        if not (grant().reads and grant().covers(name)):
            raise Refusal(
                403, "this token may not read this stream; ask its owner for one that may"
            )
        stream = await asyncio.to_thread(self._store.stream, name)
        if stream is None:
            raise Refusal(404, "there is no such stream; see /streams")
        # A download is logged with all that follows /streams/NAME/, and so with its query.
        what = request.rel_url.name if polled else request.raw_path.split("/", 3)[3][:200]
        line = (grant().who, request.remote or "", f"read {what}", name)
        now = time.monotonic()
        if not polled or now > self._logged.get(line, 0):
            self._logged = {k: until for k, until in self._logged.items() if until > now}
            self._logged[line] = now + _POLLED_SECONDS
            await self._audit(*line)
        return stream

    async def expire(self) -> None:
        """Periodically remove the ECG that is older than `--keep` allows, until cancelled."""
        seconds = 86400 * (self._limits.keep_days or 0)
        while True:
            try:
                for stream in await asyncio.to_thread(self._store.streams):
                    before = time.time() - seconds
                    if count := await self.intake.chore(self._store.expire, stream.name, before):
                        self._forget(stream)
                        await self._audit("--keep", "", f"expired {count} packets of", stream.name)
            except StoreError as error:
                log.error("cannot expire old ECG: %s", error)
            await asyncio.sleep(min(_LONGEST_EXPIRY_PERIOD_SECONDS, max(1, seconds / 10)))

    def _forget(self, stream: Stream) -> None:
        self.monitor.forget(stream)
        self._accounts.forget(stream)
        self._receptions.forget(stream)

    async def _health(self, _: web.Request) -> web.Response:
        """200, or 503 while the store takes no writes, or is slow to."""
        healthy = await self.intake.is_healthy()
        return web.json_response(
            {"status": "ok" if healthy else "cannot write"}, status=200 if healthy else 503
        )

    async def _metrics(self, _: web.Request) -> web.Response:
        """Counters in Prometheus's text format."""
        if not (grant().reads and grant().stream == access.EVERY_STREAM):
            raise Refusal(403, "this token is not for every stream; use the owner's")
        streams = await asyncio.to_thread(self._store.streams)
        text = status.metrics(streams, self.intake, self.monitor, len(self.uploads.sockets))
        return web.Response(text=text, headers={"Content-Type": "text/plain; version=0.0.4"})

    async def _openapi(self, _: web.Request) -> web.Response:
        """This document."""
        return web.json_response(specification(self.table(), version("ecgcs")))

    async def _list(self, _: web.Request) -> web.Response:
        """The streams that the token may read."""
        if not grant().reads:
            raise Refusal(403, "this token only writes; ask the owner for one that reads")
        streams = await asyncio.to_thread(self._store.streams)
        return web.json_response(
            await self._entries([s for s in streams if grant().covers(s.name)])
        )

    async def _entries(self, streams: list[Stream]) -> list[dict[str, Any]]:
        receptions = await asyncio.to_thread(self._receptions.of, streams)
        pairs = zip(streams, receptions, strict=True)
        return [status.describe(stream, reception, self.monitor) for stream, reception in pairs]

    async def _delete(self, request: web.Request) -> web.Response:
        """Remove a stream and every packet of it. Only the owner may."""
        name = check_name(request.match_info["name"])
        if not grant().owns:
            raise Refusal(403, "only the owner may delete; use ECGCS_TOKEN")
        stream = await asyncio.to_thread(self._store.stream, name)
        if stream is not None:
            await self._audit(grant().who, request.remote or "", "deleted", name)
            sending = [s for s, sender in self.uploads.sockets.items() if sender.name == name]
            await self.uploads.close(sending, *DELETED)
            await self.intake.in_turn(self._store.delete, name)
            self._forget(stream)
        elif not await self.eraser.owes(name):
            raise Refusal(404, "there is no such stream; see /streams")
        answer = {"deleted": name, "packets": stream.packets if stream else 0, "erased": True}
        if why := await self.eraser.erase_soon():
            warning = f"its packets are still in the store's files, as {why}; they go once they can"
            return web.json_response(answer | {"erased": False, "warning": warning}, status=202)
        return web.json_response(answer)

    async def _runs(self, request: web.Request) -> web.Response:
        """Each start of the sensor, with its settings, times, bound, gaps and conflicts."""
        stream = await self._stream(request, polled=True)
        runs = await asyncio.to_thread(lambda: describe_runs(self._accounts.of(stream)))
        return web.json_response(runs)

    async def _live(self, request: web.Request) -> web.Response:
        """The list's entry, with the last 12 s of one lead and its heart rate."""
        stream = await self._stream(request, polled=True)
        view = await asyncio.to_thread(self.monitor.view, stream, index(request, "channel") or 0)
        return web.json_response((await self._entries([stream]))[0] | view)

    async def _tracks(self, stream: Stream) -> list[Track]:
        return await asyncio.to_thread(lambda: run_tracks(self._accounts.of(stream)))

    async def _overview(self, request: web.Request) -> web.Response:
        """Gaps, heart rates and doubtful stretches over the whole stream."""
        stream = await self._stream(request, polled=True)
        tracks, overview = await self._tracks(stream), self._accounts.overview(stream)
        current = stream.current.number if stream.current else None
        answer = self.surveyor.submit(overview.of, tracks, current)
        return web.json_response(await asyncio.wrap_future(answer))

    async def _events(self, request: web.Request) -> web.Response:
        """Places to look at: no beats, the fastest and slowest, unclear stretches, and gaps."""
        stream = await self._stream(request, polled=True)
        tracks, overview = await self._tracks(stream), self._accounts.overview(stream)
        answer = self.surveyor.submit(overview.events, tracks)
        return web.json_response(await asyncio.wrap_future(answer))

    async def _view(self, request: web.Request) -> web.Response:
        """Every lead of a part of one run, in whole µV, with its error bound."""
        stream = await self._stream(request, polled=True)
        run, first, count = (index(request, name) for name in ("run", "first", "count"))
        if run is None and stream.current:
            run = stream.current.number
        tracks = await self._tracks(stream)
        return web.json_response(await asyncio.to_thread(view_of, tracks, run, first, count))

    async def _packets(self, request: web.Request) -> web.StreamResponse:
        """All that is stored, in order of arrival, as an .ecs file."""
        stream = await self._stream(request)
        return await self.downloads.send(request, self._store.export(stream), f"{stream.name}.ecs")

    async def _signal(self, request: web.Request) -> web.StreamResponse:
        """The decoded ECG."""
        stream = await self._stream(request)
        if not stream.runs:
            raise Refusal(409, "the stream's description has not arrived; try again later")
        begins, ends = (parse_time(name, request.query.get(name)) for name in ("from", "to"))
        span = InputOptions(
            start=number(request, "start") or 0, duration=number(request, "duration")
        )
        if (method := request.query.get("method", "pnp")) not in ("pnp", "patient"):
            raise Refusal(400, "the server has no such method; use pnp or patient")
        part = Part(run=index(request, "run"), begins=begins, ends=ends)

        def lay_out() -> tuple[Source, list[str]]:
            accounts = self._accounts.of(stream)
            timeline = part.timeline(accounts)
            source = timeline_source(timeline, stream.bytes, Method(method), 1, quiet=True)
            source = source.crop(span.start, span.duration)
            first = round(span.start * source.fs)
            notes = list(timeline_notes(timeline, accounts, first, first + source.length))
            if request.match_info["form"] == "npy" and (note := rate_note(timeline)):
                notes.append(note)
            return source, notes

        source, notes = await asyncio.to_thread(lay_out)
        if stream.unplaced:
            notes.append(f"{stream.unplaced:,} packets have no description or no sure place")
        return await self.downloads.signal(request, source, stream.name, notes)
