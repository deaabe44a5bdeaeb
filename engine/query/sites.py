"""Queries that compare places for a new site: ranking given ones, and drawing the cells of all."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.errors import QueryError, SearchCancelledError
from nearfar.engine.indexes.scan import refuse_past_limit
from nearfar.engine.indexes.tree import partners_count, partners_list
from nearfar.engine.indexes.tree.build import TREE, subset_view
from nearfar.engine.indexes.tree.layout import Tree
from nearfar.engine.indexes.tree.node_summaries import by_leaf, cached_weights
from nearfar.engine.indexes.tree.partners import Rules, Side
from nearfar.engine.indexes.tree.partners_count import COUNT, GROUP, NO_GROUP, WEIGHT, Totals
from nearfar.engine.indexes.tree.partners_setup import in_region, live_count, side
from nearfar.engine.indexes.tree.radii import Radii, compute_radii, summarised
from nearfar.engine.indexes.tree.radii_cache import RadiiRequest, get_if_cheap
from nearfar.engine.kernels.distances import CODES
from nearfar.engine.query import checks, planner, validate
from nearfar.engine.query.budget import Budget
from nearfar.engine.query.validate import Options
from nearfar.engine.regions.boxes import boxes_of
from nearfar.engine.results import RIVAL_SHARE, Box, Cells, Sites
from nearfar.engine.reverse_voronoi import balls
from nearfar.engine.runtime.index_set import IndexSet

RIVALS_LISTED = 10
_SITES_PER_RESULT = 8  # With fewer, bounding the sites first would save little.
_ROUNDING = 1e-9  # Above the relative error of a sum of weights, `rounded` included.


class Competition(NamedTuple):
    """The points that a site can win, their weights, and its rivals."""

    customers: IndexSet
    weights: ArrayLike | None
    rivals: IndexSet | None


def best_sites(indexes: IndexSet, competition: Competition, k: int, options: Options) -> Sites:
    metric, region, subset, low, high = validate.scope(indexes, options)
    method, budget = planner.tree_or_scan(options)
    customers, rivals = competition.customers, competition.rivals
    check_bounded(rivals is not None, options)
    k = checks.checked_count(k, "k", indexes.count or 1)
    weights = checks.checked_weights(competition.weights, customers.count)
    check_not_negative(weights)
    sites = in_region((subset or indexes).get(TREE, metric, budget), indexes.points, region)
    tree, rules = customers.get(TREE, metric, budget), Rules(CODES[metric], low, high, scan=method == "scan")
    if rules.scan:
        refuse_past_limit(live_count(tree) * (live_count(sites) + (rivals.count if rivals else 0)))
    by_rival, work = _with_nearest_rivals(customers, rivals, metric, rules.scan, budget) if rivals else (side(tree), 0)
    sizes = cached_weights(customers, tree, None)
    amounts = sizes, cached_weights(customers, tree, weights)

    def score(some: Tree, upper_bound: bool = False) -> Totals:
        nonlocal work
        how = rules._replace(upper_bound=upper_bound)
        totals = partners_count.count(side(some), side(tree, radii=by_rival.radii), how, *amounts, budget)
        work += totals.work
        return totals

    if not rules.scan and live_count(sites) > _SITES_PER_RESULT * k:
        # A bound opens no leaf, and so takes a fraction of the steps. Most sites are dismissed by it.
        bounds = score(sites, upper_bound=True)
        likely = _only(sites, bounds.rows[np.argsort(-bounds.weights)[: 2 * k]], indexes.count)
        to_match = np.sort(score(likely).weights)[-k] * (1 - _ROUNDING)
        sites = _only(sites, bounds.rows[bounds.weights >= to_match], indexes.count)
    scores = score(sites)
    won = rounded(scores.weights)
    best = np.lexsort((scores.rows, -won))[:k]
    rows, shares = scores.rows[best], [np.empty(0, RIVAL_SHARE)] * len(best)
    if rivals:
        chosen = side(_only(sites, rows, indexes.count))
        taken = partners_count.count(
            chosen, by_rival, rules, *amounts, budget, groups=rivals.count, listed=RIVALS_LISTED
        )
        by_row = dict(zip(taken.rows.tolist(), taken.groups, strict=True))
        shares, work = [_shares(by_row[row]) for row in rows.tolist()], work + taken.work
    return Sites(rows, scores.counts[best], won[best], shares, metric, method, work)


def check_bounded(has_rivals: bool, options: Options) -> None:
    if not has_rivals and options.get("max_distance") is None:
        raise QueryError("Sites need `rivals` or `max_distance`. Without either, each would win every customer.")


def check_not_negative(weights: Floats | None) -> None:
    if weights is not None and (weights < 0).any():
        raise QueryError("The customers' weights must not be negative.")


def side_by_rival(tree: Tree, nearest: Floats, distances: Floats) -> tuple[Side, int]:
    """The customers, labelled by their nearest rival and with their distance to it as their radius, and the bytes."""
    made = side(tree, [nearest], summarised(tree, by_leaf(tree, distances, np.inf)))
    return made, sum(array.nbytes for array in (made.labels, made.lowest_labels, made.highest_labels, *made.radii))


def _with_nearest_rivals(
    customers: IndexSet, rivals: IndexSet, metric: str, scan: bool, budget: Budget
) -> tuple[Side, int]:
    """`side_by_rival`, and the work that it took."""
    work = 0

    def make() -> tuple[Side, int]:
        nonlocal work
        tree, rules = customers.get(TREE, metric, budget), Rules(CODES[metric], -np.inf, np.inf, scan=scan)
        nearest, distances = np.full(customers.count, np.nan), np.full(customers.count, np.inf)
        pieces = partners_list.in_pieces(side(tree), side(rivals.get(TREE, metric, budget)), rules, 1, budget)
        for rows, found, spent in pieces:
            nearest[rows[:, 0]], distances[rows[:, 0]], work = rows[:, 1], found, work + spent
        return side_by_rival(tree, nearest, distances)

    return customers.cache_for(rivals).derived(("nearest rivals", metric, scan), [], make), work


def rounded(sums: Floats) -> Floats:
    """Fractions to 12 digits. The order of summing differs between sites, and must not decide between equal ones."""
    scale = 10.0 ** (11 - np.floor(np.log10(np.clip(sums, 1e-200, 1e11))))
    return np.where((sums % 1 == 0) | (sums < 1e-200), sums, np.round(sums * scale) / scale)


def _only(tree: Tree, rows: Ints, count: int) -> Tree:
    keep = np.zeros(count, bool)
    keep[rows] = True
    return subset_view(tree, keep)


def _shares(groups: Floats) -> np.ndarray:
    found = groups[groups[:, GROUP] != NO_GROUP]
    shares = np.empty(len(found), RIVAL_SHARE)
    shares["row"], shares["count"], shares["weight"] = found[:, GROUP], found[:, COUNT], rounded(found[:, WEIGHT])
    return shares


def reverse_voronoi(indexes: IndexSet, extent: Box, competition: Competition, limit: int, options: Options) -> Cells:
    # shapely takes a tenth of a second to import, and nothing else needs it.
    from nearfar.engine.reverse_voronoi.arrangement import Arrangement

    metric, _, subset, _, _ = validate.scope(indexes, options)
    _, budget = planner.tree_or_scan(options)
    rectangles = checked_extent(extent, indexes.dimensions, metric)
    limit = checks.checked_count(limit, "limit", 2**31, least=0)
    weights = checks.checked_weights(competition.weights, indexes.count)
    tree = (subset or indexes).get(TREE, metric, budget)
    radii = radii_for_diagram(indexes, tree, metric, competition.rivals, budget)
    found = balls.meeting(tree, indexes.points, radii, rectangles, metric)
    own_weights = np.ones(len(found.rows)) if weights is None else np.nan_to_num(weights[found.rows])
    return Arrangement(indexes.points, found, rectangles, metric).heaviest(own_weights, limit, budget)


def checked_extent(extent: Box, dimensions: int, metric: str) -> Floats:
    """The extent as [rectangle, low or high, axis]."""
    if dimensions != 2:
        raise QueryError(f"A reverse Voronoi diagram is drawn for 2-D or geographic points, not {dimensions}-D.")
    rectangles = np.reshape(boxes_of(extent, 2, metric, "extent"), (-1, 2, 2))
    rectangles = rectangles[(rectangles[:, 0] < rectangles[:, 1]).all(axis=1)]
    if not len(rectangles):
        raise QueryError("`extent` has no area. Its `max` must differ from its `min` on both axes.")
    return rectangles


def radii_for_diagram(indexes: IndexSet, tree: Tree, metric: str, rivals: IndexSet | None, budget: Budget) -> Radii:
    radii = get_if_cheap(indexes, metric, 1, rivals, budget)
    if radii is None:
        params = RadiiRequest(indexes, metric, 1, rivals).params(budget)
        radii, _ = compute_radii(tree, indexes.points, params, budget=budget)
    if budget.cancelled:
        raise SearchCancelledError
    return radii
