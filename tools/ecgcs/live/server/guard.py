"""Who may talk to the server."""

import hmac
import ipaddress
from base64 import b64decode
from collections.abc import Awaitable, Callable
from typing import Any

from aiohttp import web

from .limits import Refusal

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def is_loopback(host: str) -> bool:
    """Say whether a name or an address is this machine's own, without asking any resolver."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _offered_token(request: web.Request) -> bytes:
    """Return a bearer token, or the password of basic authentication, which browsers ask for."""
    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    try:
        return b64decode(value).partition(b":")[2] if scheme.lower() == "basic" else value.encode()
    except ValueError:
        return b""


def _check(request: web.Request, token: str | None) -> None:
    origin, site = request.headers.get("Origin"), request.headers.get("Sec-Fetch-Site")
    following_link = request.path == "/" and request.headers.get("Sec-Fetch-Dest") == "document"
    foreign = origin is not None and origin.partition("://")[2].lower() != request.host.lower()
    if foreign or site in ("cross-site", "same-site") and not following_link:
        raise Refusal(
            403, "requests from other web origins are refused; open this server's own page"
        )
    if request.path == "/healthz":
        return
    if token is None:
        # Another site can point its own name at 127.0.0.1, and would then pass as our origin.
        host = request.host if request.host.endswith("]") else request.host.rsplit(":", 1)[0]
        if not is_loopback(host):
            raise Refusal(403, "without a token only loopback names are served; use 127.0.0.1")
    elif not hmac.compare_digest(_offered_token(request), token.encode()):
        raise Refusal(401, "the token is missing or wrong; send 'Authorization: Bearer TOKEN'")


def guard(token: str | None) -> Any:
    """Return the middleware that checks each request, and turns refusals into answers."""

    @web.middleware
    async def middleware(
        request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        try:
            _check(request, token)
            return await handler(request)
        except ValueError as error:
            status = error.status if isinstance(error, Refusal) else 400
            ask = (
                {"WWW-Authenticate": 'Basic realm="ecgcs: the token is the password"'}
                if status == 401
                else None
            )
            return web.json_response({"error": str(error)}, status=status, headers=ask)
        except (ConnectionError, TimeoutError):  # the peer left, or stalled
            if request.transport is not None:
                request.transport.abort()
            return web.Response(status=408)

    return middleware
