"""The answers to queries, for the schema. app.queries writes them without these models, for speed."""

from typing import Any

from pydantic import BaseModel, Field

from nearfar.app.schemas.common import StoredPoint


class GroupResult(StoredPoint):
    """A point, and its score against the group."""

    distance: float = Field(
        description="The aggregate of the weighted distances. Metres if geographic, and seconds with `travel`."
    )
    member_distances: list[float] | None = Field(
        None,
        description="Unweighted and in group order, if asked for. With `travel` and a `quorum` or `min`, a member who "
        "is not counted and has no route gets null.",
    )


class ReverseResult(StoredPoint):
    """A point that has the query point among its nearest."""

    distance: float = Field(description="To the query point. Metres if geographic.")
    radius: float | None = Field(None, description="To its k-th nearest rival. Left out if it has fewer.")


class PairResult(BaseModel):
    """Two points. `a` was uploaded first, except in a join with `to` or `k`, where `b` is its partner."""

    a: StoredPoint
    b: StoredPoint
    distance: float = Field(description="Between them. Metres if geographic.")


class RivalShare(BaseModel):
    """The customers that a site would take from one rival."""

    id: str
    count: int
    weight: float


class SiteResult(StoredPoint):
    """A site, and the customers that it would win."""

    count: int
    weight: float = Field(description="Their total weight, or their count if no `weight` is named.")
    taken_from: list[RivalShare] = Field(description="Up to ten rivals that are nearest to them today, heaviest first.")


class CellGeometry(BaseModel):
    """A GeoJSON Polygon or MultiPolygon."""

    type: str
    coordinates: list[list[list[Any]]]


class CellResult(BaseModel):
    """All the places at which a new site would win the same points."""

    polygon: CellGeometry
    point: list[float] = Field(description="One of those places.")
    ids: list[str] = Field(description="The points that are won, in upload order.")
    weight: float = Field(description="Their total weight, or their count if no `weight` is named.")


class Answer(BaseModel):
    metric: str = Field(description="The metric of the distances.")
    method: str = Field(description="The method that ran, never `auto`.")
    version: int = Field(description="The version of the dataset that answered.")
    work: int = Field(
        description="How many points, pairs, nodes and cells the search evaluated, or with `travel`, trips."
    )
    took_ms: float = Field(description="Time in the engine. Queries that ran together share theirs equally.")


class GroupAnswer(Answer):
    results: list[GroupResult] = Field(description="Best first, and equal distances in upload order.")


class ReverseAnswer(Answer):
    results: list[ReverseResult] = Field(description="Nearest first.")
    total: int = Field(description="How many points qualify, those past `limit` included.")
    total_weight: float | None = Field(None, description="The sum of their weights, if a `weight` is named.")


class PairAnswer(Answer):
    results: list[PairResult] = Field(description="Closest first.")


class JoinAnswer(Answer):
    results: list[PairResult] = Field(description="By `a` in upload order, then nearest first, then by `b`.")
    total: int = Field(description="How many pairs there are, those past `limit` included.")


class BestSitesAnswer(Answer):
    results: list[SiteResult] = Field(description="Heaviest first, and equal weights in upload order.")


class ReverseVoronoiAnswer(Answer):
    results: list[CellResult] = Field(description="Heaviest first.")
    total: int = Field(description="How many cells win something, those past `limit` included.")


class GroupAnswers(BaseModel):
    answers: list[GroupAnswer]


class ReverseAnswers(BaseModel):
    answers: list[ReverseAnswer]


class PairAnswers(BaseModel):
    answers: list[PairAnswer]
