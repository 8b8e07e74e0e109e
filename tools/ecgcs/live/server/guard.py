"""Who may talk to the server."""

import asyncio
import hmac
import ipaddress
from base64 import b64decode
from collections.abc import Awaitable, Callable
from contextvars import ContextVar
from typing import Any

from aiohttp import web

from ..limits import Refusal
from ..store.access import OWNER, PREFIX, Grant, grant_of, hashed
from ..store.database import Database, StoreError

_GRANT: ContextVar[Grant] = ContextVar("grant")

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_ASK_FOR_TOKEN = {"WWW-Authenticate": 'Basic realm="ecgcs: the token is the password"'}


def grant() -> Grant:
    """Return what the sender of the current request may do."""
    return _GRANT.get()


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


def check_origin(request: web.Request, open_to_loopback: bool) -> None:
    """Refuse cross-origin requests and, on a server without a token, DNS rebinding."""
    origin = request.headers.get("Origin")
    site = request.headers.get("Sec-Fetch-Site")
    following_link = request.path == "/" and request.headers.get("Sec-Fetch-Dest") == "document"
    foreign = origin is not None and origin.partition("://")[2].lower() != request.host.lower()
    if foreign or (site in ("cross-site", "same-site") and not following_link):
        raise Refusal(
            403, "requests from other web origins are refused; open this server's own page"
        )
    # Another site can point its own name at 127.0.0.1, and would then pass as our origin.
    host = request.host if request.host.endswith("]") else request.host.rsplit(":", 1)[0]
    if open_to_loopback and request.path != "/healthz" and not is_loopback(host):
        raise Refusal(403, "without a token only loopback names are served; use 127.0.0.1")


async def current_grant(database: Database, token_hash: str) -> Grant:
    """Return what a token of the store allows at this moment."""
    if database.shared:
        found = await asyncio.to_thread(grant_of, database, token_hash)
    else:
        found = grant_of(database, token_hash)
    if found is None:
        raise Refusal(401, "the token is missing or wrong; send 'Authorization: Bearer TOKEN'")
    return found


async def _identify(request: web.Request, owner: str | None, database: Database | None) -> Grant:
    offered = _offered_token(request)
    if database is None or request.path == "/healthz":
        return OWNER
    if owner:
        is_owner = hmac.compare_digest(offered, owner.encode())
    else:  # without an owner's token, anyone is the owner who brings none of the store's tokens
        is_owner = not offered.startswith(PREFIX.encode())
    if is_owner:
        return OWNER
    return await current_grant(database, hashed(offered))


def guard(owner: str | None, database: Database | None) -> Any:
    """Return the middleware that notes each request's grant, and turns refusals into answers."""

    @web.middleware
    async def middleware(
        request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        try:
            check_origin(request, owner is None)
            _GRANT.set(await _identify(request, owner, database))
            return await handler(request)
        except StoreError as error:
            return web.json_response(
                {"error": f"the store failed ({error}); try again"}, status=503
            )
        except ValueError as error:
            status = error.status if isinstance(error, Refusal) else 400
            headers = _ASK_FOR_TOKEN if status == 401 else None
            return web.json_response({"error": str(error)}, status=status, headers=headers)
        except (ConnectionError, TimeoutError):  # the peer left, or stalled
            if request.transport is not None:
                request.transport.abort()
            return web.Response(status=408)

    return middleware
