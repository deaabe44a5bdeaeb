"""The requests of the queries. The engine checks the weights, and the shapes that depend on the data."""

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, WithJsonSchema, model_validator
from typing_extensions import TypeAliasType

from nearfar.app.schemas.common import ACCEPT_LIST, FAIL_FAST, Corner, Id, Input, Metric, Name, checked_text
from nearfar.app.schemas.polygons import Polygon
from nearfar.engine import METHODS

MAX_CIRCLES = 100_000  # The engine's limit, repeated so that parsing can stop at it.

Method = TypeAliasType("Method", Literal[METHODS])  # type: ignore[valid-type]
Aggregate = TypeAliasType("Aggregate", Literal["sum", "max", "min"])
Order = TypeAliasType("Order", Literal["nearest", "farthest"])


def _value_text(value: object) -> str:
    if not isinstance(value, str | int | float):
        raise ValueError('a value is a string, such as "FR", "12" or "true"')
    return str(value).lower() if isinstance(value, bool) else checked_text(str(value))


def _exact_number(value: object) -> float:
    """An integer stays one, so that a range on an integer property is exact past 2⁵³."""
    if type(value) is int or (type(value) is float and math.isfinite(value)):
        return value
    raise ValueError("input should be a finite number")


Value = Annotated[str, PlainValidator(_value_text), WithJsonSchema({"type": "string"})]
Values = Annotated[tuple[Value, ...], FAIL_FAST, ACCEPT_LIST]
RangeEnd = Annotated[float, PlainValidator(_exact_number), WithJsonSchema({"type": "number"})]
SearchText = Annotated[str, Field(max_length=1000), AfterValidator(checked_text)]
PropertyNames = Annotated[tuple[str, ...], FAIL_FAST, ACCEPT_LIST]
Labels = Annotated[tuple[str, ...], Field(max_length=8), FAIL_FAST, ACCEPT_LIST]
Numbers = Annotated[list[float], FAIL_FAST]
Members = Annotated[list[Numbers], Field(min_length=1), FAIL_FAST]


class Box(Input):
    """A box, boundary included. On the globe, a west edge east of the east edge crosses the antimeridian."""

    min: Corner = Field(description="The low corner: `[west, south]` if geographic.")
    max: Corner = Field(description="The high corner: `[east, north]` if geographic.")


class Circle(Input):
    """The points within `radius` of `center` in the query's metric, those on the edge included."""

    center: Corner = Field(description="A point: `[longitude, latitude]` if geographic.")
    radius: float = Field(ge=0, description="Metres if geographic.")


class Condition(Input):
    """A test on one property, or on the id. A point with no value for it passes only `none_of`."""

    field: str = Field(description="The property's name. `id` is the point's id, unless a property has that name.")
    any_of: Values | None = Field(None, description="Keep these values, which are read as the property's type.")
    none_of: Values | None = Field(None, description="Drop these values.")
    min: RangeEnd | None = Field(None, description="Keep numbers from this one up.")
    max: RangeEnd | None = Field(None, description="Keep numbers up to this one.")
    contains: SearchText | None = Field(
        None, description="Keep text that has this in it, whatever its case and accents."
    )

    @property
    def has_test(self) -> bool:
        return (self.any_of, self.none_of, self.min, self.max, self.contains).count(None) < 5

    @model_validator(mode="after")
    def _needs_a_test(self) -> Self:
        if not self.has_test:
            raise ValueError("a condition needs `any_of`, `none_of`, `min`, `max` or `contains`")
        return self


Where = Annotated[tuple[Condition, ...], FAIL_FAST, ACCEPT_LIST]
Circles = Annotated[tuple[Circle, ...], FAIL_FAST, ACCEPT_LIST]


class Query(Input):
    metric: Metric | None = Field(None, description="The dataset's by default. Flat metrics can be swapped.")
    method: Method = Field("auto", description="How to search. The default, `auto`, takes the fastest way.")
    within: Box | None = Field(None, description="Report only points in this box.")
    where: Where | None = Field(None, description="Report only points that pass all of these.")
    polygon: Polygon | None = Field(None, description="Report only points in this area. For 2-D and geographic sets.")
    circles: Circles | None = Field(None, description="Report only points that lie in all of these.")
    min_distance: float | None = Field(None, description="Report only results whose `distance` is at least this.")
    max_distance: float | None = Field(None, description="Report only results whose `distance` is at most this.")
    properties: PropertyNames | None = Field(None, description="The properties to return. All by default.")


class GroupFrom(Input):
    """A stored dataset's points as the members of a group, in upload order."""

    dataset: Name = Field(description="The dataset of the members.")
    where: Where | None = Field(None, description="Take only points that pass all of these.")
    weight: str | None = Field(None, description="A numeric property. A point with 0 or no value is left out.")


class GroupQuery(Query):
    """Rank the dataset's points by their distances to a group. Give `group` or `group_from`."""

    group: Members | None = Field(None, description="The members' points.")
    weights: Numbers | None = Field(None, description="One for each member. All 1 by default.")
    k: int = Field(1, ge=1, description="How many points to report. 1 by default.")
    member_distances: bool = Field(False, description="Add each result's unweighted distance to each member.")
    group_from: GroupFrom | None = Field(None, description="In place of `group` and `weights`.")
    travel: str | None = Field(
        None,
        description="A mode from `/v1/travel-modes`, such as `car`. Distances and their bounds are then seconds from "
        "the member to the point. For the nearest points of a geographic dataset, with weights > 0.",
    )

    @model_validator(mode="after")
    def _has_one_group(self) -> Self:
        if (self.group is None) == (self.group_from is None):
            raise ValueError("give either `group` or `group_from`")
        if self.group is None and self.weights is not None:
            raise ValueError("`weights` goes with `group`. With `group_from`, name a property as its `weight`")
        return self


class GroupKnnQuery(GroupQuery):
    """Rank the dataset's points by any aggregate of their weighted distances to a group."""

    aggregate: Aggregate = Field("sum", description="How the members' distances combine. `sum` by default.")
    order: Order = Field("nearest", description="Which end is best. `nearest` by default.")
    quorum: int | None = Field(None, ge=1, description="Count only this many members, the nearest by weight.")


class Competition(Input):
    """Whom a site competes with, and what a point that it wins is worth."""

    rivals: Name | None = Field(None, description="The dataset of rivals. By default, the other points.")
    rivals_where: Where | None = Field(None, description="Count only the rivals that pass all of these.")
    weight: str | None = Field(None, description="A numeric property of the points that are won. A missing one is 0.")


class ReverseQuery(Competition, Query):
    """Find the points that have the query point among their `k` nearest. Give `point` or `id`."""

    point: Numbers | None = Field(None, description="The query point.")
    id: Id | None = Field(None, description="The id of a stored point: a rival's, if `rivals` is given.")
    k: int = Field(1, ge=1, description="Report a point if fewer than `k` rivals are nearer to it. 1 by default.")
    limit: int = Field(1000, ge=0, description="The most results to list. 1,000 by default.")

    @model_validator(mode="after")
    def _has_point_or_id(self) -> Self:
        if (self.point is None) == (self.id is None):
            raise ValueError("give either `point` or `id`")
        return self


class BestSitesQuery(Competition, Query):
    """Rank the dataset's points as sites, each on its own. Give `rivals`, `max_distance` or both."""

    customers: Name = Field(description="The dataset of the points that sites win.")
    customers_where: Where | None = Field(None, description="Count only the customers that pass all of these.")
    rivals: Name | None = Field(None, description="The dataset of the sites that customers have today.")
    weight: str | None = Field(None, description="A property of the customers, ≥ 0. By default each counts 1.")
    min_distance: float | None = Field(None, description="A site wins no customer that is nearer than this.")
    max_distance: float | None = Field(None, description="A site wins no customer that is farther than this.")
    k: int = Field(1, ge=1, description="How many sites to report. 1 by default.")

    @model_validator(mode="after")
    def _filters_given_rivals(self) -> Self:
        if self.rivals_where and self.rivals is None:
            raise ValueError("`rivals_where` needs `rivals`")
        return self


class ReverseVoronoiQuery(Competition):
    """Draw where a new site would win which points."""

    extent: Box = Field(description="The area to draw.")
    where: Where | None = Field(None, description="Count only the points that pass all of these as won.")
    metric: Metric | None = Field(None, description="The dataset's by default. Flat metrics can be swapped.")
    limit: int = Field(1000, ge=0, description="The most cells to list. 1,000 by default.")


class LabelledQuery(Query):
    same: Labels | None = Field(None, description="Properties on each of which a pair's two points must agree.")
    different: Labels | None = Field(None, description="Properties on none of which they may agree.")


class PairQuery(LabelledQuery):
    """Find the closest pairs of points."""

    k: int = Field(1, ge=1, description="How many pairs to report. 1 by default.")


class JoinQuery(LabelledQuery):
    """Find the partners of every point that passes the filters. Give `max_distance`, `k` or both."""

    to: Name | None = Field(None, description="The partners' dataset. By default, the other points that pass.")
    to_where: Where | None = Field(None, description="Take only the partners in `to` that pass all of these.")
    k: int | None = Field(None, ge=1, description="How many of its nearest partners each point gets. All by default.")
    limit: int | None = Field(None, ge=0, description="The most pairs to list: 1,000 in JSON, and all in a table.")

    @model_validator(mode="after")
    def _filters_given_partners(self) -> Self:
        if self.to_where and self.to is None:
            raise ValueError("`to_where` needs `to`. Without it, `where` holds for both points of a pair")
        return self


class GroupBatch(Input):
    queries: Annotated[list[GroupQuery], FAIL_FAST]


class GroupKnnBatch(Input):
    queries: Annotated[list[GroupKnnQuery], FAIL_FAST]


class ReverseBatch(Input):
    queries: Annotated[list[ReverseQuery], FAIL_FAST]


class PairBatch(Input):
    queries: Annotated[list[PairQuery], FAIL_FAST]
