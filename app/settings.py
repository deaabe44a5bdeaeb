"""Everything that an operator can set. docs/deployment.md explains each field."""

import ipaddress
import re
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

import platformdirs
from pydantic import AfterValidator, BeforeValidator, ByteSize, Field, PositiveInt, SecretStr, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from nearfar.app.explorer import tile_template

LARGEST_NUMBER = 1e100  # The engine's own limit, repeated because the supervisor must not import the engine.
DEFAULT_TOP_SPEED = 140.0  # km/h
DEFAULT_SHARD_POINTS = 2_000_000
_DEFAULT_PORT = 8000
# With one of these as the root path, the server could not tell whether a proxy had stripped it from a URL.
_OWN_PATHS = re.compile(r"/v1|/(v1/datasets|v1/travel-modes|docs|explorer|healthz|readyz|metrics|openapi\.json)(/.*)?")


def _split_commas(value: object) -> object:
    return [item.strip() for item in value.split(",") if item.strip()] if isinstance(value, str) else value


def _split_modes(value: object) -> object:
    """The messages repeat none of the text, since an address may hold a password."""
    if not isinstance(items := _split_commas(value), list):
        return value
    by_mode = {}
    for item in items:
        if not (pair := re.fullmatch(r"([a-z0-9_-]{1,64})\s*=\s*(.+)", item)):
            raise ValueError("Each item has the form mode=value. A mode is 1 to 64 characters from a-z, 0-9, _ and -.")
        if pair[1] in by_mode:
            raise ValueError(f"The mode {pair[1]} comes twice.")
        by_mode[pair[1]] = pair[2]
    return by_mode


def _checked_router_url(url: SecretStr) -> SecretStr:
    with suppress(ValueError):
        parts = urlsplit(text := url.get_secret_value())
        host = (parts.hostname or "").encode("idna")  # This and `port` raise ValueError for what no socket takes.
        if parts.scheme in ("http", "https") and host and parts.port != 0 and not re.search(r"[\s?#]", text):
            return url
    raise ValueError("A router's address has the form http://127.0.0.1:5000. It may have a path, but no query string.")


def _checked_tile_url(url: str) -> str:
    tile_template(url)
    return url


def _checked_ray_address(address: str) -> str:
    """Ray would start a cluster of its own for `local`, and for `ray://` send every call through a proxy."""
    parts = re.fullmatch(r"(?:[\w.-]+|\[[\da-fA-F:.]+\]):(\d{1,5})", address, re.ASCII)
    if address == "auto" or (parts and 0 < int(parts[1]) < 2**16):
        return address
    raise ValueError("Give the head node's host and port, such as 10.0.0.5:6379, or `auto` for this machine's cluster.")


def _ignore_service_link(port: object) -> object:
    """For a service named nearfar, Kubernetes sets NEARFAR_PORT=tcp://…: the service's address, not this server's."""
    return _DEFAULT_PORT if isinstance(port, str) and port.startswith(("tcp://", "udp://", "sctp://")) else port


def _checked_root_path(path: str) -> str:
    root = f"/{path.strip('/')}".rstrip("/")
    if not re.fullmatch(r"(/[\w~-][\w.~-]*)*", root, re.ASCII):
        raise ValueError("A root path has the form /maps/nearfar, with only letters, digits and `_.~-` in its parts.")
    if _OWN_PATHS.fullmatch(root):
        raise ValueError(f"The server's own routes use {root}. Choose another prefix, such as /nearfar.")
    return root


Names = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split_commas)]
Seconds = Annotated[float, Field(ge=0, allow_inf_nan=False)]
RouterUrl = Annotated[SecretStr, AfterValidator(_checked_router_url)]
Speed = Annotated[float, Field(gt=5.04, allow_inf_nan=False)]  # The way to the road is walked at 5.04 km/h.


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="NEARFAR_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    host: str = "127.0.0.1"
    port: Annotated[int, BeforeValidator(_ignore_service_link)] = Field(default=_DEFAULT_PORT, ge=1, le=65535)
    root_path: Annotated[str, AfterValidator(_checked_root_path)] = ""
    # A load balancer usually reuses a connection for 60 s, and a request fails if the server closes it first.
    keep_alive_seconds: PositiveInt = 75
    workers: PositiveInt = 1
    demo: bool = False
    tile_url: Annotated[str, AfterValidator(_checked_tile_url)] | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "text", "json"] = "auto"

    data_dir: Path = Field(default_factory=lambda: platformdirs.user_data_path("nearfar", appauthor=False))
    store: str | None = None
    sync_seconds: Seconds = 1.0
    grace_seconds: Seconds = 600.0
    store_cache_bytes: ByteSize = ByteSize(20 << 30)
    memory_bytes: ByteSize | None = None
    shard_points: int = Field(default=DEFAULT_SHARD_POINTS, ge=8, le=2**30)
    ray_address: Annotated[str, AfterValidator(_checked_ray_address)] | None = None

    routers: Annotated[dict[str, RouterUrl], NoDecode, BeforeValidator(_split_modes)] = {}
    top_speeds: Annotated[dict[str, Speed], NoDecode, BeforeValidator(_split_modes)] = {}

    api_key: SecretStr | None = None
    read_key: SecretStr | None = None
    allow_keyless: bool = False
    allowed_hosts: Names = ()
    cors_origins: Names = ()

    max_upload_bytes: ByteSize = ByteSize(4 << 30)
    max_points: PositiveInt = 100_000_000
    max_query_bytes: ByteSize = ByteSize(32 << 20)
    max_group: PositiveInt = 100_000
    max_group_from: PositiveInt = 10_000_000
    max_k: PositiveInt = 10_000
    max_reverse_k: PositiveInt = 1_000
    max_page: PositiveInt = 250_000
    max_batch: PositiveInt = 10_000
    max_batch_results: PositiveInt = 1_000_000
    max_member_distances: PositiveInt = 10_000_000
    max_number: float = Field(default=LARGEST_NUMBER, gt=0, le=LARGEST_NUMBER)
    max_query_seconds: Seconds = Field(default=30.0, gt=0)
    max_idle_seconds: Seconds = Field(default=30.0, gt=0)
    max_pending: PositiveInt = 128
    max_pending_bytes: ByteSize = ByteSize(512 << 20)

    @property
    def has_keys(self) -> bool:
        return self.api_key is not None or self.read_key is not None

    @cached_property
    def limits_numbers(self) -> bool:
        """Whether `max_number` is below what the engine enforces anyway."""
        return self.max_number < LARGEST_NUMBER

    @model_validator(mode="after")
    def _refuse_unsafe_access(self) -> Self:
        if not (self.has_keys or self.allow_keyless or is_loopback(self.host)):
            raise ValueError(
                f"With no key, anyone who can reach {self.host} could read and delete your data. "
                "Set NEARFAR_API_KEY, or pass --allow-keyless if something else guards the port."
            )
        if self.api_key is not None and self.api_key == self.read_key:
            raise ValueError("NEARFAR_READ_KEY must differ from NEARFAR_API_KEY, which also grants writes.")
        return self

    @property
    def storage(self) -> dict[str, Any]:
        """The keywords of a `Catalog`."""
        return {
            "store": self.store,
            "sync_seconds": self.sync_seconds,
            "grace_seconds": self.grace_seconds,
            "cache_bytes": self.store_cache_bytes,
            "shard_points": self.shard_points,
        }

    def over_limit(self, limit: str) -> str:
        """The part of an error message that gives an exceeded limit, and the variable that sets it."""
        value = getattr(self, limit)
        shown = f"{value:g}" if isinstance(value, float) else f"{int(value):,}"
        return f"past the limit of {shown} (NEARFAR_{limit.upper()})"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
