"""The answers to queries, for the schema. app.queries writes them without these models, for speed."""

from pydantic import BaseModel, Field

from nearfar.app.schemas.common import StoredPoint


class GroupResult(StoredPoint):
    """A point, and its score against the group."""

    distance: float = Field(description="The aggregate of the weighted distances. Metres if geographic.")
    member_distances: list[float] | None = Field(None, description="Unweighted and in group order, if asked for.")


class ReverseResult(StoredPoint):
    """A point that has the query point among its nearest."""

    distance: float = Field(description="To the query point. Metres if geographic.")
    radius: float | None = Field(None, description="To its k-th nearest rival. Left out if it has fewer.")


class PairResult(BaseModel):
    """Two points, of which `a` was uploaded first."""

    a: StoredPoint
    b: StoredPoint
    distance: float = Field(description="Between them. Metres if geographic.")


class Answer(BaseModel):
    metric: str = Field(description="The metric of the distances.")
    method: str = Field(description="The method that ran, never `auto`.")
    version: int = Field(description="The version of the dataset that answered.")
    work: int = Field(description="How many points, pairs, nodes and cells the search evaluated.")
    took_ms: float = Field(description="Time in the engine. Queries that ran together share theirs equally.")


class GroupAnswer(Answer):
    results: list[GroupResult] = Field(description="Best first, and equal distances in upload order.")


class ReverseAnswer(Answer):
    results: list[ReverseResult] = Field(description="Nearest first.")
    total: int = Field(description="How many points qualify, those past `limit` included.")


class PairAnswer(Answer):
    results: list[PairResult] = Field(description="Closest first.")


class GroupAnswers(BaseModel):
    answers: list[GroupAnswer]


class ReverseAnswers(BaseModel):
    answers: list[ReverseAnswer]


class PairAnswers(BaseModel):
    answers: list[PairAnswer]
