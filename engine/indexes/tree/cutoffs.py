"""A group query's cut-offs, `min_distance` and `max_distance`.

One of them ends the ranking: `max_distance` for a nearest query. It is the search's first score to beat. The
*opposite* one skips the start of the ranking. A node lies wholly in that start if its bound for the reversed order
cannot reach the cut-off, so a search visits only the nodes that the cut-off's contour passes through.
"""

import numpy as np

from nearfar.engine.indexes.tree.layout import Tree
from nearfar.engine.kernels.distances import slack_of, to_farthest
from nearfar.engine.kernels.jit import helper, inline
from nearfar.engine.kernels.scores import SUM, Group, Rule, tie_margin
from nearfar.engine.kernels.simd import Lanes, at_most, integer, is_set, largest, where

Cutoffs = tuple[float, float]  # min_distance, max_distance

# Keeps a limit above a cut-off of 0, and covers terms that underflow.
_UNDERFLOW = 1e-300


@inline
def within_cutoffs(scores: Lanes, rule: Rule, cutoffs: Cutoffs) -> int:
    distances = rule.sign * scores
    return at_most(cutoffs[0], distances) & at_most(distances, cutoffs[1])


@inline
def has_opposite_cutoff(rule: Rule, cutoffs: Cutoffs) -> bool:
    return cutoffs[0] > -np.inf if rule.sign > 0 else cutoffs[1] < np.inf


@inline
def reversed_order(rule: Rule) -> Rule:
    return Rule(rule.metric, rule.aggregate, -rule.sign, rule.quorum)


@inline
def bound_limits(tree: Tree, group: Group, cutoffs: Cutoffs) -> tuple[float, float]:
    """What a node's bound, and its bound for the reversed order, must be under if it holds a result."""
    return (np.inf, np.inf) if cutoffs[0] == -np.inf and cutoffs[1] == np.inf else _raised_limits(tree, group, cutoffs)


@helper
def _raised_limits(tree: Tree, group: Group, cutoffs: Cutoffs) -> tuple[float, float]:
    """Widen the cut-offs, so that no node is pruned for a point that lies exactly on one.

    A node's bound includes `tie_margin`, which prunes ties, so the limits need a larger margin. It is relative to the
    score, or with negative weights, whose terms can cancel, to the sum of the terms' absolute values.
    """
    low, high = cutoffs
    (metric, aggregate, sign, _), weight, negative_terms = group.rule, 0.0, 0.0
    for member in range(len(group.sites)):
        if is_set(group.stop):
            break
        own = group.weights[member]
        weight = weight + abs(own) if aggregate == SUM else max(weight, own)
        if own < 0:
            farthest = to_farthest(tree.boxes, 0, group.sites, member, group.sites.shape[1], metric)
            negative_terms -= own * largest(where(integer(tree.live[0]), farthest, 0.0))
    # The terms' absolute values add up to the score plus twice the negative ones.
    margin = 3 * tie_margin(len(group.sites))
    pad = 2 * margin * negative_terms + 3 * slack_of(metric) * weight + _UNDERFLOW
    up_to_high, down_to_low = high * (1 + margin * np.sign(high)) + pad, -low * (1 - margin * np.sign(low)) + pad
    return (up_to_high, down_to_low) if sign > 0 else (down_to_low, up_to_high)
