"""Checked queries, as the planner and the methods see them, and what a method gives back.

Their arrays are C-ordered, writable float64, so that each kernel has one signature. They may be the caller's own, so
no search may change them. Points are not yet embedded. `regions/layout.py` describes a `region`. The *cut-offs*,
`min_distance` and `max_distance`, are inclusive.
"""

from typing import TYPE_CHECKING, Final, NamedTuple

import numpy as np

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.kernels.scores import Rule
from nearfar.engine.query.labels import Labels
from nearfar.engine.regions.layout import has_only_boxes
from nearfar.engine.results import Hits, Pairs, ReverseHits, WeightedReverseHits

if TYPE_CHECKING:
    from nearfar.engine.runtime.index_set import IndexSet

EVERYWHERE: Floats = np.empty(0)
NO_CUTOFFS = -np.inf, np.inf
_NO_SUBSET_OR_CUTOFFS = None, *NO_CUTOFFS

# The fields that every query ends with: metric, region, subset, min_distance and max_distance.
Scope = tuple[str, Floats, "IndexSet | None", float, float]

# What a search returns. These are plain tuples, which numba hands to Python much faster than named ones.
# Each lists its results best first, equal distances in row order, and ends with the work done.
GroupFound = tuple[Ints, Floats, int]  # rows, distances
# Rows, distances, radii, the total, and the total weight if there are weights.
ReverseFound = tuple[Ints, Floats, Floats, int, *tuple[float, ...], int]
PairsFound = tuple[Ints, Floats, int]  # k × 2 rows, distances
Found = GroupFound | ReverseFound | PairsFound
WORK: Final = -1
# All the groups' rows and distances end to end, and then each group's count and work. One that gave up has no results.
BatchFound = tuple[Ints, Floats, Ints, Ints]

# Makes a NamedTuple without its Python-level constructor, in half the time.
new_tuple = tuple.__new__


class GroupQuery(NamedTuple):
    members: Floats
    weights: Floats
    k: int  # at least 1, and no more than there are points, unless there are none
    rule: Rule
    signed: bool  # some weight is negative
    uniform: bool  # all weights are equal
    metric: str
    region: Floats
    subset: "IndexSet | None"
    min_distance: float
    max_distance: float

    def plan_key(self) -> object:
        """All that decides which methods can serve the query."""
        rule = self.rule
        return rule[:3] if rule.quorum else rule, self.signed, self.uniform, is_unfiltered(self)

    def result(self, found: GroupFound, method: str, work: int) -> Hits:
        return new_tuple(Hits, (found[0], found[1], None, self.metric, method, work))


class ReverseQuery(NamedTuple):
    site: Floats  # one row
    own_row: int  # the row that is never reported, or -1
    k: int
    limit: int
    rivals: "IndexSet | None"
    weights: Floats | None  # by row, NaN for none
    metric: str
    region: Floats
    subset: "IndexSet | None"
    min_distance: float
    max_distance: float

    def plan_key(self) -> object:
        return (
            self.metric,
            self.k == 1,
            self.rivals is None,
            self.weights is None and self.limit > 0,
            is_unfiltered(self),
        )

    def result(self, found: ReverseFound, method: str, work: int) -> ReverseHits | WeightedReverseHits:
        if self.weights is None:
            return new_tuple(ReverseHits, (found[0], found[1], found[2], found[3], self.metric, method, work))
        return new_tuple(WeightedReverseHits, (*found[:4], self.metric, method, work, found[4]))


class PairQuery(NamedTuple):
    k: int
    labels: Labels
    metric: str
    region: Floats
    subset: "IndexSet | None"
    min_distance: float
    max_distance: float

    def plan_key(self) -> object:
        return self.metric, self.k == 1, not self.labels.own, has_only_a_box(self)

    def result(self, found: PairsFound, method: str, work: int) -> Pairs:
        """A search may leave it to this to drop the pairs past `max_distance`."""
        rows, distances, _ = found
        if len(rows) and distances.item(-1) > self.max_distance:
            count = distances.searchsorted(self.max_distance, "right")
            rows, distances = rows[:count], distances[:count]
        return new_tuple(Pairs, (rows, distances, self.metric, method, work))


Query = GroupQuery | ReverseQuery | PairQuery


def is_unfiltered(query: Query) -> bool:
    return query.region is EVERYWHERE and query[-3:] == _NO_SUBSET_OR_CUTOFFS


def has_only_a_box(query: Query) -> bool:
    """Whether nothing narrows the query, except perhaps `within` and `max_distance`."""
    return has_only_boxes(query.region) and query.subset is None and query.min_distance == NO_CUTOFFS[0]
