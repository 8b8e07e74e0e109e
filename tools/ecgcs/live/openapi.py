"""Routes with their descriptions, from which both the router and /openapi.json are made."""

import re
from collections.abc import Awaitable, Callable, Iterable
from typing import Any, NamedTuple

from aiohttp import web

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

PARAMETERS = {
    "start": ("number", "Seconds from the start"),
    "duration": ("number", "Seconds"),
    "run": ("integer", "One start of the sensor, counted from 0"),
    "from": ("string", "A clock time in ISO 8601"),
    "to": ("string", "A clock time in ISO 8601"),
    "method": ("string", "pnp or patient"),
    "channel": ("integer", "A lead, counted from 0"),
    "first": ("integer", "A sample of the run"),
    "count": ("integer", "Samples"),
}
_FORMS = {"csv": "text/csv", "npy": "application/octet-stream", "edf": "application/octet-stream"}
_ERROR = {"type": "object", "properties": {"error": {"type": "string"}}, "required": ["error"]}


class Route(NamedTuple):
    """A route. The first line of its handler's docstring is its summary in /openapi.json."""

    method: str
    path: str
    handler: Handler
    query: tuple[str, ...] = ()
    answer: str = "application/json"


def _operation(route: Route, path: str, answer: str) -> dict[str, Any]:
    named = [("path", name, "string", "The stream's name") for name in re.findall(r"{(\w+)}", path)]
    named += [("query", name, *PARAMETERS[name]) for name in route.query]
    success = "101" if path.endswith("/socket") else "200"
    operation: dict[str, Any] = {
        "summary": (route.handler.__doc__ or "").strip().splitlines()[0],
        "parameters": [
            {
                "in": where,
                "name": name,
                "required": where == "path",
                "description": text,
                "schema": {"type": kind},
            }
            for where, name, kind, text in named
        ],
        "responses": {
            success: {"description": "Done", "content": {answer: {}}},
            "default": {
                "description": "The cause and the cure",
                "content": {"application/json": {"schema": _ERROR}},
            },
        },
    }
    if route.method == "POST":
        operation["requestBody"] = {"required": True, "content": {"application/octet-stream": {}}}
    if path == "/healthz":
        operation["security"] = []
    return operation


def specification(routes: Iterable[Route], version: str) -> dict[str, Any]:
    """Return the OpenAPI document."""
    paths: dict[str, dict[str, Any]] = {}
    for route in routes:
        stem, is_signal, _ = route.path.partition("{form:")
        variants = {stem + form: kind for form, kind in _FORMS.items()}
        for path, answer in (variants if is_signal else {route.path: route.answer}).items():
            paths.setdefault(path, {})[route.method.lower()] = _operation(route, path, answer)
    return {
        "openapi": "3.1.0",
        "info": {"title": "ecgcs", "version": version},
        "paths": paths,
        "components": {"securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
        "security": [{"token": []}],
    }
