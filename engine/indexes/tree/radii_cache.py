"""Which radii are built, and when. Queries can do without them, so dear ones are never waited for."""

import threading
from typing import NamedTuple

from nearfar.engine.errors import BudgetExceededError
from nearfar.engine.indexes.tree.build import TREE, on_the_tree
from nearfar.engine.indexes.tree.radii import Radii, Rivalry, estimate, measure
from nearfar.engine.kernels.distances import CODES
from nearfar.engine.query.budget import NO_BUDGET, Budget
from nearfar.engine.runtime.index_cache import Recipe, Shelf
from nearfar.engine.runtime.index_set import IndexKind, Source
from nearfar.engine.runtime.threads import usable_cores

# Costs are in coordinates read, of which a core does several a nanosecond. A query waits for a build within the
# allowance, which for the main radii also grows with the points. One within reach is left to the background.
_ALLOWANCE = 3e9
_MAIN_ALLOWANCE_A_POINT = 3000
_WITHIN_REACH = 3e11

# The allowance assumes that a build has a core to itself. Queries on many versions or values of k would each start one.
_BUILD_SLOTS = threading.Semaphore(max(2, usable_cores()))


class Wanted(NamedTuple):
    source: Source
    metric: str
    k: int = 1
    rivals: Source | None = None

    @property
    def is_main(self) -> bool:
        """Distances to the nearest other point are stored with the tree. The rest are only cached."""
        return self.k == 1 and self.rivals is None

    def rivalry(self, budget: Budget = NO_BUDGET) -> Rivalry:
        rivals = (self.rivals or self.source).index(TREE, self.metric, budget)
        return Rivalry(rivals, CODES[self.metric], self.k, self.rivals is None)

    def build(self) -> Radii:
        return measure(self.source.index(TREE, self.metric), self.source.points, self.rivalry())[0]

    def cached_recipe(self) -> Recipe:
        return self.source.recipe(RADII, self.metric)._replace(build=self.build, essential=False, variant=self.k)


RADII = IndexKind(
    "radii",
    Radii,
    lambda source, metric: Wanted(source, metric).build(),
    format=on_the_tree(1),
    peak_bytes=lambda count, _: 14 * count,
    essential=True,
)


def if_affordable(source: Source, metric: str, k: int, rivals: Source | None, budget: Budget) -> Radii | None:
    """Return the radii if they exist or are cheap. Dear ones are started when they are asked for again."""
    shelf = source.shelf_for(rivals)
    radii = source.peek(RADII, metric) if k == 1 and rivals is None else shelf.peek(source.key(RADII, metric), k)
    if radii:
        return radii
    if budget.distances is not None:
        raise BudgetExceededError
    wanted = Wanted(source, metric, k, rivals)
    recipe = source.recipe(RADII, metric) if wanted.is_main else wanted.cached_recipe()
    if not shelf.may_fit(recipe):
        return None
    stored, known_cost = wanted.is_main and shelf.is_stored(recipe.key), shelf.memory.get(shelf, ("cost", metric, k))
    cost = 0 if stored else known_cost or _cost(wanted, budget)
    if wanted.is_main and cost <= max(_ALLOWANCE, _MAIN_ALLOWANCE_A_POINT * source.count):
        return source.index(RADII, metric, budget)
    if cost <= _ALLOWANCE:
        radii = _unless_busy(shelf, recipe, budget)
    elif known_cost is None:
        shelf.memory.put(shelf, ("cost", metric, k), cost, 0)
    elif cost <= _WITHIN_REACH:
        shelf.start(recipe)
    return radii


def _unless_busy(shelf: Shelf, recipe: Recipe, budget: Budget) -> Radii | None:
    """Wait for the radii, unless that would start a build while every core has one already."""
    has_slot = not shelf.is_building(recipe) and _BUILD_SLOTS.acquire(blocking=False)
    try:
        return shelf.get(recipe, budget) if has_slot or shelf.is_building(recipe) else None
    finally:
        if has_slot:
            _BUILD_SLOTS.release()


def _cost(wanted: Wanted, budget: Budget) -> float:
    tree, rivalry = wanted.source.index(TREE, wanted.metric, budget), wanted.rivalry(budget)
    # Past the first neighbour, finding the k-th distance takes longer than measuring them all.
    per_distance: int = tree.blocks.shape[1] * (1 if wanted.k == 1 else 4)
    if (at_most := len(tree.rows) * len(rivalry.rivals.rows) * per_distance) <= _ALLOWANCE:
        return at_most
    return per_distance * estimate(tree, wanted.source.points, rivalry, int(_WITHIN_REACH / per_distance))
