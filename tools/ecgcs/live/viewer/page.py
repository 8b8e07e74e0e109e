"""The page's files as routes."""

from pathlib import Path

from aiohttp import web

from ..openapi import Route

_FOLDER = Path(__file__).parent / "page_files"
_KINDS = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}


async def _file(request: web.Request) -> web.Response:
    """A part of the viewer's page."""
    path = _FOLDER / (request.path[1:] or "index.html")
    return web.Response(body=path.read_bytes(), content_type=_KINDS[path.suffix], charset="utf-8")


def page_routes() -> list[Route]:
    """Return a route for each file."""
    paths = sorted(path for path in _FOLDER.iterdir() if path.suffix in _KINDS)
    return [
        Route("GET", "/" + path.name.replace("index.html", ""), _file, answer=_KINDS[path.suffix])
        for path in paths
    ]
