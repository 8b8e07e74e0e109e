"""Starts and stops the server."""

import asyncio
import errno
import gc
import signal
import ssl
import warnings
from collections.abc import Awaitable, Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from aiohttp import WSCloseCode, web

from ...codec.decoding import decode
from ...codec.encoding import encode
from ...options import require_number
from ...quality.rhythm import heart_rate
from ...recording import Recording, example
from ..limits import Limits
from ..openapi import Route
from ..store.database import Database
from ..store.packets import Store
from .guard import HEADERS, guard, is_loopback
from .queries import add_warning
from .routes import Routes

# The decoder's kernels are loaded this long after the start, so that sensors can reconnect first.
_SETTLING_SECONDS = 4


def _is_plain_token(token: str) -> bool:
    return token != "" and token == token.strip() and token.isascii() and token.isprintable()


@dataclass(frozen=True, kw_only=True)
class Listener:
    """Where to listen, and how that is protected."""

    host: str = "127.0.0.1"
    port: int = 8000
    token: str | None = None
    certificate: Path | None = None
    key: Path | None = None

    def __post_init__(self) -> None:
        require_number("port", self.port, 0, 65535)
        if self.token is not None and not _is_plain_token(self.token):
            raise ValueError("the token is empty or not plain text; use a long random string")
        if not is_loopback(self.host) and self.token is None:
            raise ValueError(
                f"'{self.host}' would open health data to the network; "
                "set ECGCS_TOKEN or give --token"
            )
        if self.key and not self.certificate:
            raise ValueError("--tls-key needs its certificate; give --tls-cert too")

    def tls(self) -> ssl.SSLContext | None:
        """Load the certificate, if there is one."""
        if self.certificate is None:
            if not is_loopback(self.host):
                warnings.warn(
                    "without --tls-cert, the token and the ECG travel unencrypted", stacklevel=2
                )
            return None
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        try:
            context.load_cert_chain(self.certificate, self.key)
        except OSError as error:
            raise ValueError(
                f"cannot load the certificate ({error}); give PEM files to --tls-cert and --tls-key"
            ) from None
        return context


def allow_many_sockets() -> None:
    """Raise the limit on open files, which is often below the number of sensors."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 1 << 16)), hard))


def application(
    table: Sequence[Route], owner: str | None, database: Database | None
) -> web.Application:
    """Return the routes behind their guard."""
    app = web.Application(middlewares=[guard(owner, database)])
    known = {}  # each route's query parameters
    for route in table:
        known[app.router.add_route(route.method, route.path, route.handler)] = route.query
        if route.method == "GET" and not route.path.endswith(("/packets", "}")):
            app.router.add_route("HEAD", route.path, route.handler)

    async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(HEADERS)
        expected = known.get(request.match_info.route, request.query)
        if unknown := sorted(request.query.keys() - set(expected)):
            add_warning(response, f"unknown query parameters were ignored: {', '.join(unknown)}")

    app.on_response_prepare.append(add_headers)
    return app


async def run_until_stopped(
    app: web.Application,
    listener: Listener,
    on_ready: Callable[[str], None],
    workers: Sequence[Callable[[], Awaitable[None]]] = (),
) -> None:
    """Serve until SIGINT or SIGTERM. `on_ready` gets the page's address."""
    tls = listener.tls()
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        with suppress(NotImplementedError):  # Windows interrupts by an exception instead
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    # A compressed body could unpack to far more than the limit before it is counted.
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=2, auto_decompress=False)
    await runner.setup()
    tasks = [asyncio.ensure_future(work()) for work in (stop.wait, *workers)]
    try:
        await _listen(runner, listener, tls)
        host = f"[{listener.host}]" if ":" in listener.host else listener.host
        on_ready(f"{'https' if tls else 'http'}://{host}:{runner.addresses[0][1]}")
        loop = asyncio.get_running_loop()
        loop.call_later(_SETTLING_SECONDS, loop.run_in_executor, None, _load_kernels)
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()  # a worker ends only by an error, which this raises
    finally:
        await runner.cleanup()
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def _load_kernels() -> None:
    """Have the default decoder and the beat detector ready before the first viewer needs them."""
    ecg = example()
    heart_rate(decode(encode(Recording(ecg.mv[:2048], ecg.fs)), jobs=1).mv, ecg.fs)
    gc.freeze()  # or every full collection would stall all senders to walk numba's objects


async def serve(
    place: str, listener: Listener, limits: Limits, on_ready: Callable[[str], None]
) -> None:
    """Serve the store in a folder or a database."""
    allow_many_sockets()
    with closing(Store(place)) as store:
        routes = Routes(store, limits)
        app = application(routes.table(), listener.token, store.database)

        async def close_sockets(_: web.Application) -> None:
            sockets = [socket for socket in routes.uploads.sockets if socket.prepared]
            with suppress(TimeoutError):
                await asyncio.wait_for(
                    asyncio.gather(*(s.close(code=WSCloseCode.GOING_AWAY) for s in sockets)), 2
                )

        app.on_shutdown.append(close_sockets)
        workers = [routes.intake.run, routes.uploads.close_unwanted, routes.eraser.run]
        if limits.keep_days:
            workers.append(routes.expire)
        try:
            await run_until_stopped(app, listener, on_ready, workers)
        finally:
            for threads in (routes.downloads.readers, routes.surveyor):
                threads.shutdown(cancel_futures=True)


async def _listen(runner: web.AppRunner, listener: Listener, tls: ssl.SSLContext | None) -> None:
    site = web.TCPSite(runner, listener.host, listener.port, ssl_context=tls, backlog=1024)
    try:
        await site.start()
    except OSError as error:
        is_about_port = error.errno in (errno.EADDRINUSE, errno.EACCES)
        cure = "choose another --port" if is_about_port else "check --host"
        raise ValueError(
            f"cannot listen on {listener.host}:{listener.port} ({error.strerror}); {cure}"
        ) from None
