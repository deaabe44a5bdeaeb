"""A group query with `travel`: check that it can be served, and search with the engine's points as candidates."""

from collections.abc import Callable
from functools import partial
from math import inf
from typing import Any

import numpy as np

from nearfar.app.errors import InvalidInputError, TimeLimitError
from nearfar.app.messages import listed, quoted
from nearfar.app.queries.context import QueryContext
from nearfar.app.queries.groups import Group, member_name
from nearfar.app.schemas.queries import GroupQuery
from nearfar.app.travel.router import Router
from nearfar.app.travel.search import Ranking, TravelSearch
from nearfar.engine import Hits, QueryError, SearchCancelledError


def rank_by_travel(
    context: QueryContext,
    query: GroupQuery,
    group: Group,
    straight_line: Callable[..., Hits],
    options: dict[str, Any],
    *,
    aggregate: str,
    order: str,
    quorum: int | None = None,
) -> Hits:
    """`straight_line` is the engine's query for this group and ranking, and `options` are its keywords."""
    router = _router(context, query.travel)
    if order != "nearest":
        raise InvalidInputError("travel: only the nearest points can be found, by `ann`, `ann-max` or `group-knn`.")
    if context.dataset.header.metric != "haversine":
        raise InvalidInputError(f"travel: it needs a geographic dataset, and {context.dataset.name} is flat.")
    members, given = group
    weights = np.ones(len(members)) if given is None else np.asarray(given, np.float64)
    if (weights <= 0).any():
        raise QueryError("`weights` must all be above 0 with `travel`.")
    least = -inf if query.min_distance is None else query.min_distance
    greatest = inf if query.max_distance is None else query.max_distance
    if least > greatest:
        raise QueryError(f"`min_distance` {least} is above `max_distance` {greatest}, so nothing could be found.")
    context.require_thread()

    def candidates(k: int, metres: float) -> Hits:
        return straight_line(k, member_distances=True, **options | {"min_distance": None, "max_distance": metres})

    name, ranking = partial(member_name, context, query), Ranking(weights, aggregate, quorum)
    points = context.sources((), context.dataset)[0].table
    search = TravelSearch(
        router, lambda rows: points.take(rows).points, candidates, members, name, ranking, context.budget
    )
    try:
        hits = search.best(query.k, least, greatest)
    except SearchCancelledError as stopped:
        if stopped.building:
            raise
        raise TimeLimitError(
            f"The time in seconds went {context.settings.over_limit('max_query_seconds')} before the router for "
            f"`{router.mode}` had timed every trip. It is slow or busy, or the query needs narrowing."
        ) from None
    return hits if query.member_distances else hits._replace(member_distances=None)


def _router(context: QueryContext, mode: str | None) -> Router:
    routers = context.service.routers
    if not routers:
        raise InvalidInputError(
            "travel: this server has no router. Run an OSRM server and name it in NEARFAR_ROUTERS, as in "
            "`car=http://127.0.0.1:5000`. In a checkout, `make roads MAP=city.osm.pbf` does both."
        )
    if mode not in routers:
        raise InvalidInputError(f"travel: there is no mode {quoted(mode)}. Choose from: {listed(list(routers))}.")
    return routers[mode]
