"""Which radii are built, and when. Queries can do without them, so none waits for an expensive build."""

import threading
from typing import NamedTuple

from nearfar.engine.errors import NotLoadedError
from nearfar.engine.indexes.tree.build import TREE, tree_format
from nearfar.engine.indexes.tree.radii import Radii, RadiusParams, compute_radii, estimate_work
from nearfar.engine.kernels.distances import CODES
from nearfar.engine.query.budget import NO_BUDGET, Budget
from nearfar.engine.runtime.index_cache import BuildJob, IndexCache
from nearfar.engine.runtime.index_set import IndexKind, IndexSet
from nearfar.engine.runtime.threads import usable_cores

# Costs count coordinates read, of which a core does several a nanosecond. A query waits for a build up to the first
# limit, or for the stored radii up to the second if that is more. A build up to the third runs in the background.
_MAX_WAIT_COST = 3e9
_MAX_WAIT_COST_PER_POINT = 3000
_MAX_BACKGROUND_COST = 3e11

# Those limits assume that a build has a core to itself. Queries on many versions or values of k would each start one.
_BUILD_SLOTS = threading.Semaphore(max(2, usable_cores()))


class RadiiRequest(NamedTuple):
    indexes: IndexSet
    metric: str
    k: int = 1
    rivals: IndexSet | None = None

    def params(self, budget: Budget = NO_BUDGET) -> RadiusParams:
        rivals = (self.rivals or self.indexes).get(TREE, self.metric, budget)
        return RadiusParams(rivals, CODES[self.metric], self.k, self.rivals is None or self.rivals.own_rivals)

    def build(self) -> Radii:
        return compute_radii(self.indexes.get(TREE, self.metric), self.indexes.points, self.params())[0]

    def unstored_job(self) -> BuildJob[Radii]:
        return self.indexes.job(RADII, self.metric)._replace(build=self.build, variant=self.k)


# The distances to the nearest other point are stored and pinned, like the tree. Other radii are variants, by k.
RADII = IndexKind(
    "radii",
    Radii,
    lambda indexes, metric: RadiiRequest(indexes, metric).build(),
    format=tree_format(1),
    peak_bytes=lambda count, _: 15 * count,
    pinned=True,
)


def get_if_cheap(indexes: IndexSet, metric: str, k: int, rivals: IndexSet | None, budget: Budget) -> Radii | None:
    """Return radii that exist or are cheap. An expensive build starts in the background on the second request."""
    cache = indexes.cache if rivals is None else indexes.cache_for(rivals)
    variant = None if k == 1 and rivals is None else k
    if radii := cache.peek(RADII, metric, variant):
        return radii
    if budget.distances is not None:
        raise NotLoadedError
    request = RadiiRequest(indexes, metric, k, rivals)
    job = request.unstored_job() if variant else indexes.job(RADII, metric)
    if not cache.may_fit(job):
        return None
    known_cost = cache.memory.get(cache, ("cost", metric, k))
    cost = 0 if cache.is_stored(job) else known_cost or _cost(request, budget)
    if not variant and cost <= max(_MAX_WAIT_COST, _MAX_WAIT_COST_PER_POINT * indexes.count):
        return cache.load_or_build(job, budget)
    if cost <= _MAX_WAIT_COST:
        return _build_unless_busy(cache, job, budget)
    if known_cost is None:
        cache.memory.put(cache, ("cost", metric, k), cost, 0)
    elif cost <= _MAX_BACKGROUND_COST:
        cache.start_build(job)
    return None


def want_own(subset: IndexSet, metric: str) -> None:
    """Note that the whole set's radii were too loose for a subset. If it is used again, it gets radii of its own."""
    subset.cache.memory.put(subset.cache, ("loose", metric), True, 0)


def get_own(subset: IndexSet, metric: str, budget: Budget) -> Radii | None:
    """The radii among a subset's points alone, if they are wanted and fit in memory."""
    cache = subset.cache
    if (radii := cache.peek(RADII, metric, 1)) or not cache.memory.get(cache, ("loose", metric)):
        return radii
    job = RadiiRequest(subset, metric).unstored_job()
    return cache.load_or_build(job, budget) if cache.may_fit(job) else None


def _build_unless_busy(cache: IndexCache, job: BuildJob[Radii], budget: Budget) -> Radii | None:
    """Wait for the radii, unless that would start a build while every core has one already."""
    has_slot = not cache.is_building(job) and _BUILD_SLOTS.acquire(blocking=False)
    try:
        return cache.load_or_build(job, budget) if has_slot or cache.is_building(job) else None
    finally:
        if has_slot:
            _BUILD_SLOTS.release()


def _cost(request: RadiiRequest, budget: Budget) -> float:
    tree, params = request.indexes.get(TREE, request.metric, budget), request.params(budget)
    # Past the first neighbour, selecting the k-th distance takes longer than computing them all.
    per_distance: int = tree.blocks.shape[1] * (1 if request.k == 1 else 4)
    if (at_most := len(tree.rows) * len(params.rivals.rows) * per_distance) <= _MAX_WAIT_COST:
        return at_most
    return per_distance * estimate_work(tree, request.indexes.points, params, int(_MAX_BACKGROUND_COST / per_distance))
