"""Every query by its definition: each candidate against each member, rival or other candidate.

The points are read from the tree's leaves, which suit vector arithmetic, but no box or radius is consulted.
"""

import numpy as np

from nearfar.engine.arrays import Bits, Floats, Ints
from nearfar.engine.errors import BudgetExceededError, QueryError
from nearfar.engine.indexes.tree.build import TREE
from nearfar.engine.indexes.tree.cutoffs import Cutoffs, within_cutoffs
from nearfar.engine.indexes.tree.in_region import points_in
from nearfar.engine.indexes.tree.layout import Tree, live_points, offer_leaf
from nearfar.engine.indexes.tree.pairs import search_partners
from nearfar.engine.kernels.distances import CODES, embedded_site, to_block, winning_radius
from nearfar.engine.kernels.heap import drain, new_heap
from nearfar.engine.kernels.jit import kernel
from nearfar.engine.kernels.kth_distance import add_distances, compact, new_scratch, new_state
from nearfar.engine.kernels.pair_heap import drain_pairs, pair_blocks
from nearfar.engine.kernels.scores import Rule, block_scores, load_group, new_group, restore_sign
from nearfar.engine.kernels.simd import WIDTH, at_most, integer, is_set, lane_count, store
from nearfar.engine.query.budget import Budget, should_stop
from nearfar.engine.query.types import (
    NO_CUTOFFS,
    GroupFound,
    GroupQuery,
    PairQuery,
    PairsFound,
    Query,
    ReverseFound,
    ReverseQuery,
)
from nearfar.engine.runtime.index_set import IndexSet

MAX_DISTANCES = 10**10


def search_group(indexes: IndexSet, query: GroupQuery, budget: Budget, cap: int) -> GroupFound:
    tree, leaves, bits, count = _candidates(indexes, query, budget, cap)
    refuse_past_limit(count * len(query.members))
    cutoffs = query.min_distance, query.max_distance
    return _group(tree, leaves, bits, query.members, query.weights, query.rule, query.k, cutoffs, cap, budget.stop)


def search_reverse(indexes: IndexSet, query: ReverseQuery, budget: Budget, cap: int) -> ReverseFound:
    tree, leaves, bits, count = _candidates(indexes, query, budget, cap)
    rivals, metric = query.rivals or indexes, CODES[query.metric]
    refuse_past_limit(count * len(rivals.points))
    rival_tree = rivals.get(TREE, query.metric, budget)
    site = embedded_site(query.site, tree.blocks.shape[1], metric)
    same_set = query.rivals is None or query.rivals.own_rivals
    distances, radii, wins, work = _reverse(
        tree, leaves, bits, rival_tree, same_set, site, query.k, metric, cap, budget.stop
    )
    rows = tree.rows.reshape(-1, WIDTH)[leaves].astype(np.int64)
    won = np.unpackbits(wins[:, None], axis=1, bitorder="little").view(bool) & (rows != query.own_row)
    won &= (query.min_distance <= distances) & (distances <= query.max_distance)
    weight: tuple[float, ...] = () if query.weights is None else (float(np.nansum(query.weights[rows[won]])),)
    nearest = np.lexsort((rows[won], distances[won]))[: query.limit]
    return rows[won][nearest], distances[won][nearest], radii[won][nearest], int(won.sum()), *weight, work


def search_pairs(indexes: IndexSet, query: PairQuery, budget: Budget, cap: int) -> PairsFound:
    tree, leaves, bits, count = _candidates(indexes, query, budget, cap)
    refuse_past_limit(count * (count - 1) // 2)
    if query.labels.own or query[-2:] != NO_CUTOFFS:
        return search_partners(indexes, query, budget, cap, scan=True)
    return _pairs(tree, leaves, bits, query.k, CODES[query.metric], cap, budget.stop)


def _candidates(indexes: IndexSet, query: Query, budget: Budget, cap: int) -> tuple[Tree, Ints, Bits, int]:
    """The leaves that hold candidates, which lanes of each, and how many candidates that makes."""
    tree = (query.subset or indexes).get(TREE, query.metric, budget)
    if len(tree.rows) > cap:
        raise BudgetExceededError
    return tree, *_occupied(tree, indexes.points, query.region, budget.stop)


def refuse_past_limit(distances: int) -> None:
    if distances > MAX_DISTANCES:
        raise QueryError(
            f"method 'scan' would compute {distances:.2g} distances, past its limit of {MAX_DISTANCES:.0e}. "
            "Use 'auto', or narrow the query with `within`."
        )


@kernel
def _occupied(tree: Tree, points: Floats, region: Floats, stop: Bits) -> tuple[Ints, Bits, int]:
    leaves, bits = np.empty(len(tree.blocks), np.int64), np.empty(len(tree.blocks), np.uint8)
    found = count = 0
    for leaf in range(len(tree.blocks)):
        if is_set(stop):
            break
        leaves[found], bits[found] = leaf, points_in(tree, points, leaf, region)
        count += lane_count(bits[found])
        found += bits[found] != 0
    return leaves[:found], bits[:found], count


@kernel
def _group(
    tree: Tree,
    leaves: Ints,
    bits: Bits,
    members: Floats,
    weights: Floats,
    rule: Rule,
    k: int,
    cutoffs: Cutoffs,
    cap: int,
    stop: Bits,
) -> GroupFound:
    group, top_k, work = new_group(members, weights, len(members), rule, stop), new_heap(k), 0
    load_group(group, members, weights, 0)
    for at in range(len(leaves)):
        if should_stop(work, cap, stop):
            break
        scores = block_scores(tree.blocks, leaves[at], group, len(members))
        offer_leaf(top_k, tree, leaves[at], scores, integer(bits[at]) & within_cutoffs(scores, rule, cutoffs))
        work += lane_count(bits[at])
    distances, rows = drain(top_k)
    restore_sign(distances, rule)
    return rows, distances, work


@kernel
def _reverse(
    tree: Tree,
    leaves: Ints,
    bits: Bits,
    rivals: Tree,
    same_set: bool,
    site: Floats,
    k: int,
    metric: int,
    cap: int,
    stop: Bits,
) -> tuple[Floats, Floats, Bits, int]:
    """Each candidate's distance to the site and to its k-th nearest rival, and the lanes that the site wins."""
    distances, radii = np.zeros((len(leaves), WIDTH)), np.zeros((len(leaves), WIDTH))
    wins, axes, work = np.zeros(len(leaves), np.uint8), site.shape[1], 0
    scratch = new_scratch(k, axes)
    for at in range(len(leaves)):
        if should_stop(work, cap, stop):
            break
        leaf, state = leaves[at], new_state(integer(bits[at]), k)
        for other in range(len(rivals.blocks)):
            others, is_own = live_points(rivals, other), same_set and other == leaf
            state = add_distances(scratch, state, tree.blocks, leaf, rivals.blocks, other, others, is_own, axes, metric)
            work += lane_count(bits[at]) * lane_count(others)
        radius, distance = compact(scratch.found, state, k).radius, to_block(tree.blocks, leaf, site, 0, axes, metric)
        store(radius, radii, at)
        store(distance, distances, at)
        wins[at] = integer(bits[at]) & at_most(winning_radius(distance, metric), radius)
    return distances, radii, wins, work


@kernel
def _pairs(tree: Tree, leaves: Ints, bits: Bits, k: int, metric: int, cap: int, stop: Bits) -> PairsFound:
    top_k, site, work, earlier = new_heap(k), np.empty((1, tree.blocks.shape[1])), 0, 0
    for at in range(len(leaves)):
        if should_stop(work, cap, stop):
            break
        others, count = integer(bits[at]), lane_count(bits[at])
        for before in range(at + 1):
            own_bits = integer(bits[before])
            pair_blocks(top_k, tree.blocks, tree.rows, leaves[before], own_bits, leaves[at], others, site, metric)
        work, earlier = work + earlier * count + count * (count - 1) // 2, earlier + count
    rows, distances = drain_pairs(top_k)
    return rows, distances, work
