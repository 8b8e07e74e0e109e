"""A request's query parameters."""

from aiohttp import web

from ..limits import Refusal


def number(request: web.Request, name: str) -> float | None:
    """Return a parameter, if it is given."""
    try:
        return float(request.query[name]) if name in request.query else None
    except ValueError:
        raise Refusal(400, f"{name} is no number; give one such as {name}=10") from None


def index(request: web.Request, name: str) -> int | None:
    """Return a parameter that must be a whole number, if it is given."""
    value = number(request, name)
    if value is not None and not value.is_integer():
        raise Refusal(400, f"{name} is no whole number; count from 0")
    return None if value is None else int(value)


def add_warning(response: web.StreamResponse, text: str) -> None:
    """Add a `Warning` header. Characters that could break out of its quotes become "?"."""
    plain = "".join(c if " " <= c <= "~" and c not in '"\\' else "?" for c in text[:500])
    response.headers.add("Warning", f'299 ecgcs "{plain}"')
