"""The HTTP and WebSocket interface. docs/server.md specifies it."""

import asyncio
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from pathlib import Path

from aiohttp import WSCloseCode, WSMsgType, web

from ecgcs_decoder import Method, Timeline

from ...codec.decoding import choose_runs, timeline_source
from ...files.write_edf import build_edf
from ...files.writers import csv_pieces, npy_pieces
from ...options import InputOptions
from ...recording import Source
from . import limits, status
from .intake import Intake
from .limits import Limits, Refusal, check_name
from .monitor import Monitor
from .store import Store, Stream

_PAGE = Path(__file__).parent / "page"
_FILES = {
    "/": ("index.html", "text/html"),
    "/page.js": ("page.js", "text/javascript"),
    "/page.css": ("page.css", "text/css"),
}
_EDF_SAMPLES = 1 << 26  # an EDF file is built in memory


def _edf_pieces(source: Source) -> Iterator[bytes]:
    data = build_edf(source).to_bytes()
    for at in range(0, len(data), 1 << 20):
        yield data[at : at + (1 << 20)]


def _number(request: web.Request, name: str) -> float | None:
    try:
        return float(request.query[name]) if name in request.query else None
    except ValueError:
        raise Refusal(400, f"{name} is no number; give one such as {name}=10") from None


def _index(request: web.Request, name: str) -> int | None:
    value = _number(request, name)
    if value is not None and not value.is_integer():
        raise Refusal(400, f"{name} is no whole number; count from 0")
    return None if value is None else int(value)


class Routes:
    """The handlers, and the bounded resources that they share."""

    def __init__(self, store: Store, allowed: Limits) -> None:
        self._store, self._limits = store, allowed
        self.monitor = Monitor(store)
        self.intake = Intake(store, allowed, self.monitor.notice)
        self.sockets: set[web.WebSocketResponse] = set()
        self.readers = ThreadPoolExecutor(3, "download")
        self._uploads = asyncio.Semaphore(limits.UPLOADS)
        self._large_edf = asyncio.Lock()
        self._downloads = 0

    def table(self) -> list[web.RouteDef]:
        """Return every route."""
        return [
            *(web.get(path, self._page) for path in _FILES),
            web.get("/healthz", self._health),
            web.get("/metrics", self._metrics),
            web.get("/streams", self._list),
            web.get("/streams/{name}/live", self._live),
            web.get("/streams/{name}/socket", self._socket),
            web.post("/streams/{name}/packets", self._post),
            web.get("/streams/{name}/packets", self._packets, allow_head=False),
            web.get("/streams/{name}/signal.{form:csv|npy|edf}", self._signal, allow_head=False),
        ]

    def _stream(self, request: web.Request) -> Stream:
        stream = self._store.streams.get(check_name(request.match_info["name"]))
        if stream is None:
            raise Refusal(404, "there is no such stream; see /streams")
        return stream

    async def _page(self, request: web.Request) -> web.Response:
        name, kind = _FILES[request.path]
        return web.Response(body=(_PAGE / name).read_bytes(), content_type=kind, charset="utf-8")

    async def _health(self, _: web.Request) -> web.Response:
        failing = self.intake.failure is not None
        return web.json_response(
            {"status": "cannot write" if failing else "ok"}, status=503 if failing else 200
        )

    async def _metrics(self, _: web.Request) -> web.Response:
        text = status.metrics(self._store, self.intake, self.monitor, len(self.sockets))
        return web.Response(text=text, headers={"Content-Type": "text/plain; version=0.0.4"})

    async def _list(self, _: web.Request) -> web.Response:
        streams = sorted(self._store.streams.items())
        return web.json_response([status.describe(s, self.monitor) for _, s in streams])

    async def _live(self, request: web.Request) -> web.Response:
        stream = self._stream(request)
        tail = self.monitor.tails.get(stream.name)
        view: dict[str, object] = {"run": None, "first": 0, "uv": [], "heart_rate_bpm": None}
        if tail is None:  # stored before this server started
            self.monitor.notice(stream.name)
        else:
            view = await asyncio.to_thread(status.live_view, tail, _index(request, "channel") or 0)
        return web.json_response(status.describe(stream, self.monitor) | view)

    async def _post(self, request: web.Request) -> web.Response:
        name, most = check_name(request.match_info["name"]), self._limits.body_mb * 1e6
        too_large = Refusal(413, f"the body is over {self._limits.body_mb:g} MB; send it in parts")
        if (request.content_length or 0) > most:
            raise too_large
        body = bytearray()

        async def read_up_to(size: float) -> None:
            while len(body) <= size and (
                piece := await asyncio.wait_for(request.content.readany(), limits.STALL_SECONDS)
            ):
                body.extend(piece)
                await self.intake.slow_down(name, len(piece))

        await read_up_to(min(most, 4 * limits.MESSAGE_BYTES))
        async with nullcontext() if request.content.at_eof() else self._uploads:
            await read_up_to(most)
            if len(body) > most:
                raise too_large
            return web.json_response(await self.intake.submit(name, bytes(body)))

    async def _socket(self, request: web.Request) -> web.WebSocketResponse:
        name = check_name(request.match_info["name"])
        if len(self.sockets) >= 2 * self._limits.streams:
            raise Refusal(503, "there are too many connections; try again later")
        # The size limit is exclusive.
        socket = web.WebSocketResponse(
            heartbeat=limits.STALL_SECONDS, max_msg_size=limits.MESSAGE_BYTES + 1, compress=False
        )
        self.sockets.add(socket)
        try:
            await socket.prepare(request)
            count = 0
            async for message in socket:
                if message.type is WSMsgType.ERROR:
                    break
                try:
                    if message.type is not WSMsgType.BINARY:
                        raise Refusal(400, "this is a text message; send packets in binary ones")
                    await self.intake.slow_down(name, max(100, len(message.data)))
                    receipt = await self.intake.submit(name, message.data)
                except Refusal as refusal:
                    await socket.send_json({"error": str(refusal), "status": refusal.status})
                    await socket.close(code=WSCloseCode.POLICY_VIOLATION)
                    break
                count += 1
                await socket.send_json({"ack": count, **receipt})
        finally:
            self.sockets.discard(socket)
        return socket

    async def _packets(self, request: web.Request) -> web.StreamResponse:
        stream = self._stream(request)
        return await self._send(request, self._store.export(stream), f"{stream.name}.ecs")

    async def _signal(self, request: web.Request) -> web.StreamResponse:
        stream, form = self._stream(request), request.match_info["form"]
        if not stream.runs:
            raise Refusal(409, "the stream's description has not arrived; try again later")
        part = InputOptions(
            start=_number(request, "start") or 0, duration=_number(request, "duration")
        )
        timeline = Timeline(choose_runs(stream.runs, _index(request, "run")))
        fetch = partial(self._store.fetch, stream.id)
        source = timeline_source(timeline, fetch, stream.bytes, Method(), 1, quiet=True)
        source = source.crop(part.start, part.duration)
        size = source.length * len(source.leads) if form == "edf" else 0
        if size > _EDF_SAMPLES:
            raise Refusal(413, "that is too long for one EDF file; give start and duration")
        pieces = {"csv": csv_pieces, "npy": npy_pieces, "edf": _edf_pieces}[form](source)
        async with self._large_edf if size > _EDF_SAMPLES // 64 else nullcontext():
            return await self._send(request, pieces, f"{stream.name}.{form}")

    async def _send(
        self, request: web.Request, pieces: Iterator[bytes], name: str
    ) -> web.StreamResponse:
        """Make each piece on a thread, and only once the peer has taken the one before."""
        if self._downloads >= limits.DOWNLOADS:
            raise Refusal(503, "there are too many downloads; try again later")
        kind = "text/csv; charset=utf-8" if name.endswith(".csv") else "application/octet-stream"
        response = web.StreamResponse(
            headers={"Content-Type": kind, "Content-Disposition": f'attachment; filename="{name}"'}
        )
        self._downloads += 1
        try:
            # The first piece comes before the status, so that a refusal can still be one.
            while (
                piece := await asyncio.wrap_future(self.readers.submit(next, pieces, None))
            ) is not None:
                await response.prepare(request)
                await asyncio.wait_for(response.write(piece), limits.STALL_SECONDS)
        except ValueError as error:
            if response.prepared:  # a cut connection tells the peer that the file is not whole
                raise ConnectionAbortedError from error
            raise
        finally:
            self._downloads -= 1
        return response
