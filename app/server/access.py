"""Which requests are open to everyone, and which a browser sent for a page of another site."""

from collections.abc import Collection, Mapping

from starlette.types import Scope

PROBES = frozenset({"/healthz", "/readyz"})
WRITES = frozenset({"PUT", "PATCH", "DELETE"})

# These hold no data. Every other path is checked, so a new route is protected by default.
_OPEN_PAGES = frozenset({"/", "/docs", "/docs/oauth2-redirect", "/openapi.json"})
_OPEN_FOLDERS = ("/docs/assets/", "/explorer/")
_READS = frozenset({"GET", "HEAD"})


def route_path(scope: Scope) -> str:
    """The path as routes see it: without the ASGI root path."""
    path: str = scope["path"]
    root = scope.get("root_path")
    return path[len(root) :] if root and path.startswith(root + "/") else path


def is_open_page(method: str, path: str) -> bool:
    return method in _READS and (path in _OPEN_PAGES or path.startswith(_OPEN_FOLDERS))


def is_forbidden_cross_site(method: str, headers: Mapping[bytes, bytes], cors_origins: Collection[str]) -> bool:
    """Whether a page sent the request, from an origin that is neither the server's own nor allowed by CORS."""
    site, origin = headers.get(b"sec-fetch-site"), headers.get(b"origin", b"")
    if site is not None:  # Set by the browser, so it holds whatever a proxy does to the host and scheme.
        if site in (b"same-origin", b"none") or _follows_link(method, headers):
            return False
    # Browsers leave that header out over plain HTTP, except to loopback.
    elif not origin or _names_this_host(origin, headers) or _needs_preflight(method, headers):
        return False
    return "*" not in cors_origins and origin.decode("latin-1") not in cors_origins


def _follows_link(method: str, headers: Mapping[bytes, bytes]) -> bool:
    """A link opens a tab or starts a download, unlike a frame or an image, which load unseen."""
    navigates = method in _READS and headers.get(b"sec-fetch-mode") == b"navigate"
    return navigates and headers.get(b"sec-fetch-dest") in (b"document", b"empty")


def _names_this_host(origin: bytes, headers: Mapping[bytes, bytes]) -> bool:
    forwarded = headers.get(b"x-forwarded-host", b"").partition(b",")[0]
    host = origin.partition(b"://")[2].lower()
    return bool(host) and host in (headers.get(b"host", b"").lower(), forwarded.strip().lower())


def _needs_preflight(method: str, headers: Mapping[bytes, bytes]) -> bool:
    """A browser sends these to another origin only after CORS has allowed it.

    That lets the explorer and /docs through a plain-HTTP proxy that hides the original host.
    """
    media_type = headers.get(b"content-type", b"").partition(b";")[0]
    return method in WRITES or media_type.strip().lower() == b"application/json"
