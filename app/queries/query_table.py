"""The queries, in one table from which their routes and their documentation are made."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel

from nearfar.app.answers.answer import Answer
from nearfar.app.queries import group_handlers, pair_handlers, site_handlers
from nearfar.app.queries.context import QueryContext
from nearfar.app.schemas import answers, queries


@dataclass(frozen=True)
class Models:
    """A query with no `batch` and `answers` has no batch route."""

    query: type[BaseModel]
    answer: type[BaseModel]
    batch: type[BaseModel] | None = None
    answers: type[BaseModel] | None = None


@dataclass(frozen=True)
class QueryType:
    name: str
    summary: str
    description: str
    example: dict[str, Any]  # For the demo's airports.
    models: Models
    handler: Callable[[QueryContext, Any], Answer]
    ranking: dict[str, Any] = field(default_factory=dict)  # The fields of `group-knn` that this query stands for.


_GROUP = Models(queries.GroupQuery, answers.GroupAnswer, queries.GroupBatch, answers.GroupAnswers)
_LISBON_OSLO_ATHENS = [[-9.14, 38.72], [10.75, 59.91], [23.73, 37.98]]

QUERY_TYPES = (
    QueryType(
        "ann",
        "Nearest to a group in total",
        "The points with the smallest weighted sum of distances to the group. Weights are ≥ 0, not all zero.",
        {"group": _LISBON_OSLO_ATHENS, "weights": [2, 1, 1], "k": 3},
        _GROUP,
        group_handlers.ann,
        group_handlers.NEAREST_SUM,
    ),
    QueryType(
        "afn",
        "Farthest from a group in total",
        "The points with the largest weighted sum of distances to the group. Weights are ≥ 0, not all zero.",
        {"group": _LISBON_OSLO_ATHENS, "where": [{"field": "country", "any_of": ["FR", "BE"]}]},
        _GROUP,
        group_handlers.afn,
        group_handlers.FARTHEST_SUM,
    ),
    QueryType(
        "ann-max",
        "Fairest for a group",
        "The points whose largest weighted distance to a member is smallest. Weights are > 0.",
        {"group": _LISBON_OSLO_ATHENS, "member_distances": True},
        _GROUP,
        group_handlers.ann_max,
        group_handlers.NEAREST_MAX,
    ),
    QueryType(
        "group-knn",
        "Any group query",
        "The general form of the group queries. Weights may have any sign in a `sum` with no `quorum`, "
        "and are otherwise > 0.",
        {"group": _LISBON_OSLO_ATHENS, "aggregate": "max", "quorum": 2, "k": 3},
        Models(queries.GroupKnnQuery, answers.GroupAnswer, queries.GroupKnnBatch, answers.GroupAnswers),
        group_handlers.group_knn,
    ),
    QueryType(
        "reverse-nn",
        "Who has this point among their nearest",
        "Each point to which fewer than `k` rivals are strictly nearer than the query point is. "
        "The filters narrow what is reported, and only `rivals_where` the rivals.",
        {"point": [-9.14, 38.72], "k": 2},
        Models(queries.ReverseQuery, answers.ReverseAnswer, queries.ReverseBatch, answers.ReverseAnswers),
        site_handlers.reverse_nn,
    ),
    QueryType(
        "closest-pair",
        "Closest pairs",
        "The closest pairs of points that both pass the filters. Coincident points are a pair.",
        {"within": {"min": [-10, 36], "max": [-6, 42]}, "k": 3},
        Models(queries.PairQuery, answers.PairAnswer, queries.PairBatch, answers.PairAnswers),
        pair_handlers.closest_pair,
    ),
    QueryType(
        "join",
        "Every point's partners",
        "For each point that passes the filters, its `k` nearest partners, or all of those within `max_distance`. "
        "With neither `to` nor `k`, each pair comes once.",
        {"max_distance": 10_000, "where": [{"field": "country", "any_of": ["PT"]}]},
        Models(queries.JoinQuery, answers.JoinAnswer),
        pair_handlers.join,
    ),
    QueryType(
        "best-sites",
        "Sites that win the most customers",
        "A site wins a customer that is within `max_distance` and has no rival strictly nearer. "
        "The filters narrow the sites.",
        {"customers": "airports", "max_distance": 50_000, "where": [{"field": "country", "any_of": ["PT"]}], "k": 3},
        Models(queries.BestSitesQuery, answers.BestSitesAnswer),
        site_handlers.best_sites,
    ),
    QueryType(
        "reverse-voronoi",
        "Where a new site would win which points",
        "The cells of the reverse Voronoi diagram in `extent`, for a 2-D or geographic dataset. "
        "At most 1,000 points may be winnable there.",
        {"extent": {"min": [-9.5, 38.5], "max": [-8.5, 39.5]}, "limit": 3},
        Models(queries.ReverseVoronoiQuery, answers.ReverseVoronoiAnswer),
        site_handlers.reverse_voronoi,
    ),
)
