"""The rule for two point sets in one query, which the app also applies to a group that comes from a dataset."""

from typing import Protocol

from nearfar.engine.errors import QueryError


class Points(Protocol):
    @property
    def dimensions(self) -> int: ...
    @property
    def metric(self) -> str: ...


def check_same_kind(other_name: str, other: Points, own_name: str, own: Points) -> None:
    if (other.dimensions, other.metric == "haversine") != (own.dimensions, own.metric == "haversine"):
        raise QueryError(
            f"{other_name} has {_kind(other)} points, and {own_name} {_kind(own)} ones. "
            "They must match in dimensions, and in being geographic."
        )


def _kind(points: Points) -> str:
    return "geographic" if points.metric == "haversine" else f"flat {points.dimensions}-D"
