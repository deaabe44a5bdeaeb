"""A GeoJSON polygon in a request. Its rings become arrays, which take a ninth of the memory that lists do."""

import hashlib
from contextlib import suppress
from itertools import chain
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, ValidationInfo, WithJsonSchema, field_validator, model_validator
from typing_extensions import TypeAliasType

from nearfar.app.errors import InvalidInputError
from nearfar.app.schemas.common import ACCEPT_LIST, FAIL_FAST, Input

Ring = NDArray[np.float64]

MAX_VERTICES = 1_000_000  # The engine's limit, repeated so that parsing can stop at it.
# Each ring takes about 3 KiB while the polygon is being indexed.
MAX_RINGS = 25_000

PolygonType = TypeAliasType("PolygonType", Literal["Polygon", "MultiPolygon"])
# The innermost items are numbers in a Polygon and positions in a MultiPolygon. Leaving them open avoids a `oneOf`.
_COORDINATES_SCHEMA = {"type": "array", "items": {"type": "array", "items": {"type": "array", "items": {}}}}


class Polygon(Input):
    """A GeoJSON Polygon or MultiPolygon geometry. Its boundary is included, and its holes are not."""

    type: PolygonType
    coordinates: Annotated[Any, WithJsonSchema(_COORDINATES_SCHEMA)] = Field(
        description="A Polygon's closed rings of `[x, y]` positions, outline first. A MultiPolygon lists such polygons."
    )
    bbox: Annotated[tuple[float, ...], FAIL_FAST, ACCEPT_LIST] | None = Field(None, description="Ignored.")

    @model_validator(mode="before")
    @classmethod
    def _is_a_geometry(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("type") in ("Feature", "FeatureCollection"):
            raise ValueError("give a feature's `geometry`, which has the type Polygon or MultiPolygon")
        return given

    @field_validator("coordinates")
    @classmethod
    def _as_rings(cls, coordinates: Any, info: ValidationInfo) -> Any:
        if "type" not in info.data:  # That error is reported already.
            return coordinates
        return _nested_rings(coordinates, 1 if info.data["type"] == "Polygon" else 2, "coordinates", info.data["type"])

    @property
    def parts(self) -> list[list[Ring]]:
        return [self.coordinates] if self.type == "Polygon" else list(self.coordinates)

    def digest(self) -> bytes:
        """The same for any two requests with the same rings, however their numbers are written."""
        digest = hashlib.sha256()
        for rings in self.parts:
            digest.update(np.array([len(rings), *map(len, rings)]).data)
            for ring in rings:
                digest.update(ring.data)
        return digest.digest()


class RingPacker:
    """Turns the rings of one long polygon into arrays as they are parsed, and stops at the limits."""

    def __init__(self, path: str) -> None:
        self._path = path
        self.positions = self._rings = 0

    def pack(self, items: list[Any]) -> Ring | list[Any]:
        """Some consecutive items of an array. Whatever is not valid stays as it is, for `Polygon` to refuse."""
        if (ring := _ring(items)) is not None:
            self._count(len(ring), 0)
            return ring
        return [self._pack_whole(item) for item in items]

    def join(self, packed: list[Ring | list[Any]]) -> Any:
        """The array whose items were packed in turn, or None if only some of those were positions."""
        rings = [part for part in packed if isinstance(part, np.ndarray)]
        if not rings:
            return list(chain.from_iterable(packed))
        self._count(0, 1)
        return np.concatenate(rings) if len(rings) == len(packed) else None

    def _pack_whole(self, item: Any, depth: int = 1) -> Any:
        if not isinstance(item, list):
            return item
        if (ring := _ring(item)) is not None:
            self._count(len(ring), 1)
            return ring
        return [self._pack_whole(one, depth - 1) for one in item] if depth else item

    def _count(self, positions: int, rings: int) -> None:
        self.positions += positions
        self._rings += rings
        if self._rings > MAX_RINGS:
            raise InvalidInputError(f"{self._path} is past the limit of {MAX_RINGS:,} rings. Leave out the smallest.")
        # A ring's last position repeats its first, and the ring being read is not counted yet.
        if self.positions - self._rings - 1 > MAX_VERTICES:
            raise InvalidInputError(f"{self._path} is past the limit of {MAX_VERTICES:,} vertices. Simplify it.")


def _nested_rings(items: Any, depth: int, path: str, kind: str) -> Any:
    if depth and isinstance(items, list):
        return [_nested_rings(item, depth - 1, f"{path}[{place}]", kind) for place, item in enumerate(items)]
    if not depth and (ring := items if isinstance(items, np.ndarray) else _ring(items)) is not None:
        return ring
    wanted = [
        "a ring: a list of positions, each of 2 numbers and perhaps an elevation",
        "a list of rings",
        "a list of polygons",
    ]
    raise ValueError(f"in a {kind}, `{path}` must be {wanted[depth]}")


def _ring(items: Any) -> Ring | None:
    """Positions without their elevations, or None for anything else. NumPy alone would take "1" and true."""
    if not isinstance(items, list) or set(map(type, items)) != {list}:
        return None
    lengths = set(map(len, items))
    if min(lengths) < 2 or not set(map(type, chain.from_iterable(items))) <= {int, float}:
        return None
    numbers = chain.from_iterable(items if lengths == {2} else (position[:2] for position in items))
    with suppress(OverflowError):
        return np.fromiter(numbers, np.float64, 2 * len(items)).reshape(-1, 2).copy()  # A view would keep its base.
    return None
