"""The HTTP client of one mode's OSRM server. Its errors name the mode, and never the address, which may hold a key."""

import threading
from concurrent.futures import wait
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import orjson

from nearfar.app.budgets import check_cancelled
from nearfar.app.errors import RouterError, UnavailableError
from nearfar.app.settings import DEFAULT_TOP_SPEED, Settings
from nearfar.app.travel.osrm import Floats, Table, Tile, read_table, table_path, tiles
from nearfar.engine import Budget
from nearfar.engine.runtime.threads import in_background, in_parallel

if TYPE_CHECKING:
    import httpx

MAX_IN_FLIGHT = 4

_POLL_SECONDS = 0.05
_CONNECT_SECONDS = 3.0
_KEEP_ALIVE_SECONDS = 2.0  # osrm-routed closes an unused connection after 5.
_MAX_ANSWER_BYTES = 4 << 20  # The largest table takes about 150 kB.
_BUSY_STATUSES = (429, 502, 503, 504)
# Only these words of an answer are repeated to the client. Free text could hold the address.
_ERROR_CODES = (
    *("InvalidUrl", "InvalidService", "InvalidVersion", "InvalidOptions", "InvalidQuery", "InvalidValue"),
    *("NoSegment", "NoTable", "NotImplemented", "TooBig"),
)


class Router:
    """All of a worker's queries share it, and together keep at most MAX_IN_FLIGHT requests open."""

    def __init__(self, mode: str, settings: Settings) -> None:
        self.mode = mode
        self.top_speed = settings.top_speeds.get(mode, DEFAULT_TOP_SPEED)  # km/h
        self._url = settings.routers[mode]
        # A query stops waiting at its time limit. This timeout then frees the connection that it left open.
        self._timeout = settings.max_query_seconds + 1
        self._in_flight = threading.BoundedSemaphore(MAX_IN_FLIGHT)
        self._client: httpx.Client | None = None
        self._client_lock = threading.Lock()

    def table(self, sources: Floats, destinations: Floats, budget: Budget) -> Table:
        """Of any size. The requests run in other threads, so that a cancelled budget ends the wait at once."""
        shape = len(sources), len(destinations)
        table = Table(np.empty(shape), np.empty(shape[0]), np.empty(shape[1]))
        fill = partial(self._fill, table, sources, destinations, budget)
        tasks = [(tile,) for tile in tiles(*shape)]
        filled = in_background("router", lambda: in_parallel(fill, tasks, MAX_IN_FLIGHT))
        while not wait([filled], _POLL_SECONDS).done:
            check_cancelled(budget)
        filled.result()
        return table

    def close(self) -> None:
        if self._client is not None:
            self._client.close()

    def _fill(self, table: Table, sources: Floats, destinations: Floats, budget: Budget, tile: Tile) -> None:
        rows, columns = (slice(side.start, side.stop) for side in tile)
        if (part := self._request_table(sources[rows], destinations[columns], budget)) is None:
            for half in tile.halves():
                self._fill(table, sources, destinations, budget, half)
        else:
            table.durations[rows, columns], table.sources_to_road[rows], table.destinations_to_road[columns] = part

    def _request_table(self, sources: Floats, destinations: Floats, budget: Budget) -> Table | None:
        """None if it is too large for one request."""
        if (path := table_path(sources, destinations)) is None:
            return None
        status, body = self._get(path, budget)
        answer: Any = None
        with suppress(orjson.JSONDecodeError):
            answer = orjson.loads(body)
        code = answer.get("code") if isinstance(answer, dict) else None
        if code == "TooBig" and len(sources) * len(destinations) > 1:
            return None
        if status in _BUSY_STATUSES:
            raise self._unavailable(f"answered with status {status}")
        if code in _ERROR_CODES:
            advice = " It must run without `--default-radius`." if code == "NoSegment" else ""
            raise RouterError(f"The router for `{self.mode}` refused a table with the code {code}.{advice}")
        if status == 200 and code == "Ok":
            with suppress(ValueError):
                return read_table(answer, len(sources), len(destinations))
        raise self._not_a_table(f"status {status}")

    def _get(self, path: str, budget: Budget) -> tuple[int, bytes]:
        import httpx

        while not self._in_flight.acquire(timeout=_POLL_SECONDS):
            check_cancelled(budget)
        try:
            # The router may close a kept connection just as it is used again, so that gets a second try.
            with suppress(httpx.RemoteProtocolError, httpx.ReadError, httpx.WriteError):
                return self._download(path, budget)
            return self._download(path, budget)
        except (httpx.ConnectError, httpx.ConnectTimeout):
            raise self._unavailable("cannot be reached") from None
        except httpx.TimeoutException:
            raise self._unavailable("did not answer in time") from None
        except (httpx.HTTPError, httpx.InvalidURL):
            raise self._not_a_table("a broken response") from None
        finally:
            self._in_flight.release()

    def _download(self, path: str, budget: Budget) -> tuple[int, bytes]:
        check_cancelled(budget)
        body = bytearray()
        with self._http().stream("GET", path) as response:
            for chunk in response.iter_bytes():
                check_cancelled(budget)
                body += chunk
                if len(body) > _MAX_ANSWER_BYTES:
                    raise self._not_a_table(f"more than {_MAX_ANSWER_BYTES >> 20} MiB")
        return response.status_code, bytes(body)

    def _http(self) -> "httpx.Client":
        """Made at the first request, since importing httpx would slow the server's start."""
        import httpx

        with self._client_lock:
            if self._client is None:
                self._client = httpx.Client(
                    base_url=self._url.get_secret_value(),
                    headers={"Accept-Encoding": "identity"},
                    timeout=httpx.Timeout(self._timeout, connect=_CONNECT_SECONDS),
                    limits=httpx.Limits(keepalive_expiry=_KEEP_ALIVE_SECONDS),
                    follow_redirects=False,
                    trust_env=False,
                )
            return self._client

    def _unavailable(self, cause: str) -> UnavailableError:
        return UnavailableError(f"The router for `{self.mode}` {cause}. Try again shortly.")

    def _not_a_table(self, what: str) -> RouterError:
        return RouterError(
            f"The router for `{self.mode}` answered with {what}, and no valid table of times. "
            "Check that NEARFAR_ROUTERS names an OSRM server for it."
        )
