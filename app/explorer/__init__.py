"""Serves the explorer: a page of plain ES modules, in static/, that calls the public API like any other client."""

import hashlib
import html
import re
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response

_STATIC = Path(__file__).parent / "static"
# Listed here, because `mimetypes` asks the system, and a browser refuses a module that is served as plain text.
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
    ".gz": "application/gzip",
}
_OPENSTREETMAP = "https://tile.openstreetmap.org/{z}/{x}/{y}.png#© OpenStreetMap contributors"
_ORIGIN = re.compile(r"https?://[a-z0-9.-]+(:\d+)?(?=/)", re.IGNORECASE)


def router(tile_setting: str | None) -> APIRouter:
    """`/` and its files. The tiles' host is the only other place that the page may call."""
    tile_url = tile_template(tile_setting)
    headers = {
        "Content-Security-Policy": _policy(tile_url),
        "X-Content-Type-Options": "nosniff",
        "Referrer-Policy": "strict-origin",
        "Cache-Control": "no-cache",
    }
    files = {
        path.relative_to(_STATIC).as_posix(): path.read_bytes()
        for path in _STATIC.rglob("*")
        if path.suffix in _MEDIA_TYPES
    }
    page = files.pop("index.html").replace(b"{tile_url}", html.escape(tile_url or "").encode())

    def respond(request: Request, content: bytes, suffix: str) -> Response:
        # The policy is part of the ETag, so that a cached page never keeps an old one.
        etag = f'"{hashlib.sha256(content + repr(headers).encode()).hexdigest()[:16]}"'
        if etag in request.headers.get("if-none-match", ""):
            return Response(status_code=304, headers=headers | {"ETag": etag})
        return Response(content, headers=headers | {"ETag": etag}, media_type=_MEDIA_TYPES[suffix])

    routes = APIRouter(include_in_schema=False)

    @routes.get("/")
    async def get_page(request: Request) -> Response:
        # Relative links suit any proxy, but break at /prefix without its last slash. So a known prefix is added.
        root = request.scope.get("root_path")
        prefix = html.escape(f"{root.rstrip('/')}/") if root else ""
        return respond(request, page.replace(b"{root}", prefix.encode()), ".html")

    @routes.get("/explorer/{name:path}")
    async def get_file(request: Request, name: str) -> Response:
        if name not in files:
            raise HTTPException(404)
        return respond(request, files[name], Path(name).suffix)

    return routes


def tile_template(setting: str | None) -> str | None:
    """The street map's URL, with {z}, {x} and {y}, or None if it is forbidden. ValueError if it is unusable."""
    if setting and setting.lower() == "off":
        return None
    _tile_origin(url := setting or _OPENSTREETMAP)
    return url


def _tile_origin(tile_url: str) -> str:
    origin = _ORIGIN.match(tile_url)
    if origin is None or not all(part in tile_url for part in ("{z}", "{x}", "{y}")):
        raise ValueError(
            "A tile URL has one fixed host and the form https://tiles.example.org/{z}/{x}/{y}.png. For none, set off."
        )
    return origin[0]


def _policy(tile_url: str | None) -> str:
    return "; ".join(
        [
            "default-src 'none'",
            "script-src 'self'",
            "style-src 'self'",
            "connect-src 'self'",
            f"img-src 'self' {_tile_origin(tile_url)}" if tile_url else "img-src 'self'",
            "base-uri 'none'",
            "form-action 'none'",
            "frame-ancestors 'none'",
            "require-trusted-types-for 'script'",  # The browser then refuses to parse any string as HTML.
            "trusted-types 'none'",
        ]
    )
