"""The requests and answers of OSRM's `table` service."""

from collections.abc import Iterator
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# By default, osrm-routed refuses a table of more than 100² cells.
_TABLE_SIDE = 100
# Small enough that several of the router's threads share a search, and that no request delays another's for long.
_LONGEST_SIDE = 250
# osrm-routed drops the connection at about 24,000 bytes. A proxy in front of it often allows only 8 KiB.
_PATH_BYTES = 7800
# OSRM snaps to a small, isolated piece of road only if every coordinate of the request is nearest to that same piece.
# Every request includes these two, as neither sources nor destinations, so that a trip's time does not depend on which
# other places share its request.
_OPPOSITE_CORNERS = np.array([[-180.0, -85.0], [180.0, 85.0]])
# A number outside these bounds makes an answer invalid. Between two places on one segment, rounding can give -0.1 s.
_LEAST_DURATION = -1.0
_LARGEST_VALUE = 1e10


class Table(NamedTuple):
    """Seconds on the road from each source to each destination, infinite with no route, and metres to the road."""

    durations: Floats
    sources_to_road: Floats
    destinations_to_road: Floats


class Tile(NamedTuple):
    """The part of a table that one request asks for."""

    sources: range
    destinations: range

    def halves(self) -> tuple["Tile", "Tile"]:
        sources, destinations = self
        if len(sources) > len(destinations):
            middle = len(sources) // 2
            return Tile(sources[:middle], destinations), Tile(sources[middle:], destinations)
        middle = len(destinations) // 2
        return Tile(sources, destinations[:middle]), Tile(sources, destinations[middle:])


def tiles(sources: int, destinations: int) -> Iterator[Tile]:
    """Cut a table to OSRM's default size. A request costs about the sum of its sides, so squares are cheapest."""
    cells = _TABLE_SIDE**2
    for rows in _even_ranges(sources, min(_LONGEST_SIDE, max(_TABLE_SIDE, cells // destinations))):
        for columns in _even_ranges(destinations, min(_LONGEST_SIDE, cells // len(rows))):
            yield Tile(rows, columns)


def _even_ranges(count: int, longest: int) -> list[range]:
    parts = -(-count // longest)
    return [range(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


def table_path(sources: Floats, destinations: Floats) -> str | None:
    """None if it would be too long. The server ignores the profile's name, since it has only one."""
    line = quote(polyline6(np.concatenate([sources, destinations, _OPPOSITE_CORNERS])), safe="")
    indexes = [str(index) for index in range(len(sources) + len(destinations))]
    path = (
        f"table/v1/driving/polyline6({line})?generate_hints=false"
        f"&sources={';'.join(indexes[: len(sources)])}&destinations={';'.join(indexes[len(sources) :])}"
    )
    return path if len(path) <= _PATH_BYTES else None


def polyline6(points: Floats) -> str:
    """An encoded polyline with six decimals, which is OSRM's own precision."""
    steps: NDArray[np.int64] = np.diff(np.rint(points[:, ::-1] * 1e6), axis=0, prepend=0).ravel().astype(np.int64)
    # Each step is zigzag-coded, and written five bits to a character from the low end. 32 means that more follow.
    rest = ((steps << 1) ^ (steps >> 63))[:, None] >> np.arange(0, 30, 5)
    characters = (rest & 31) + 32 * (rest > 31) + 63
    needed = rest > 0
    needed[:, 0] = True
    return bytes(characters[needed].astype(np.uint8)).decode()


def read_table(answer: Any, sources: int, destinations: int) -> Table:
    """Raises ValueError unless `answer` is a table of that shape, with plausible numbers."""
    try:
        rows = answer["durations"]
        if [len(row) for row in rows] != [destinations] * sources:
            raise ValueError
        durations = _numbers([cell for row in rows for cell in row]).reshape(sources, destinations)
        starts, ends = (_numbers([one["distance"] for one in answer[side]]) for side in ("sources", "destinations"))
    except (KeyError, TypeError):
        raise ValueError from None
    if (len(starts), len(ends)) != durations.shape or not ((starts >= 0).all() and (ends >= 0).all()):
        raise ValueError
    if (durations < _LEAST_DURATION).any():
        raise ValueError
    return Table(np.where(np.isnan(durations), np.inf, np.maximum(durations, 0)), starts, ends)


def _numbers(values: list[Any]) -> Floats:
    """A null becomes NaN."""
    if not set(map(type, values)) <= {int, float, type(None)}:
        raise ValueError
    numbers = np.array(values, np.float64)
    if (numbers > _LARGEST_VALUE).any():
        raise ValueError
    return numbers
