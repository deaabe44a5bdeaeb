"""Choose the method that answers a query, and hold it to its budget.

`auto` runs the tree, which is quickest on ordinary data, for about as long as a *fallback* would take: a method
with a worst-case index. If the tree is not done by then, the fallback answers. With no such index built, the tree
finishes, and a search that ran far too long has the index built in the background.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, overload

from nearfar.engine.errors import BudgetExceededError, NotLoadedError, QueryError, SearchCancelledError
from nearfar.engine.query.budget import NO_BUDGET, UNLIMITED, Budget
from nearfar.engine.query.methods import METHODS, TABLE, Method
from nearfar.engine.query.types import WORK, Found, GroupQuery, PairQuery, Query, ReverseQuery
from nearfar.engine.query.validate import Options
from nearfar.engine.regions.layout import COST
from nearfar.engine.results import Hits, Pairs, ReverseHits, WeightedReverseHits
from nearfar.engine.runtime.index_cache import Slot
from nearfar.engine.runtime.index_set import IndexSet

# No ordinary input takes the tree 8000 + 100·k work. An index costs seconds and up to 300 bytes a point, so it is
# built automatically only after a query that does.
_HARD_WORK, _HARD_WORK_PER_RESULT = 8000, 100

# The papers' methods sort the members, which takes seconds for millions of them and cannot be cancelled.
_MAX_FALLBACK_MEMBERS = 100_000

# What one unit of a fallback's work costs, in distances. Unlike the tree's, it takes no pass over the members.
_DISTANCES_PER_INDEX_STEP = 8


@dataclass(frozen=True, slots=True)
class Plan:
    first: Method
    fallbacks: list[tuple[Method, Slot]]  # best first, each with its index's place in a cache


class Turn(NamedTuple):
    """One run of a method, from the start. It is abandoned if it takes more than `limit` work."""

    method: Method
    limit: int


_plans: dict[object, Plan] = {}

# The searches whose kernels are known to be loaded, and so may run under a numeric budget.
_compiled: set[object] = set()


@overload
def answer(indexes: IndexSet, query: GroupQuery, options: Options) -> Hits: ...
@overload
def answer(indexes: IndexSet, query: ReverseQuery, options: Options) -> ReverseHits | WeightedReverseHits: ...
@overload
def answer(indexes: IndexSet, query: PairQuery, options: Options) -> Pairs: ...
def answer(indexes: IndexSet, query: Any, options: Options) -> object:
    budget = options.get("budget") or NO_BUDGET
    plan, spent = plan_for(indexes, query, options.get("method", "auto")), 0
    if limit := first_limit(indexes, query, plan):
        found = _run(plan.first, indexes, query, budget, limit)
        if (spent := found[WORK]) <= limit:
            return query.result(found, plan.first.name, spent)
    for turn in _later_turns(indexes, query, plan, budget):
        found = _run(turn.method, indexes, query, budget, turn.limit)
        spent += found[WORK]
        if found[WORK] <= turn.limit:
            break
    return query.result(found, turn.method.name, spent)


def tree_or_scan(options: Options) -> tuple[str, Budget]:
    """The method and budget of a query that takes a pass over its points, and which no paper's index serves."""
    name, budget = options.get("method", "auto"), options.get("budget") or NO_BUDGET
    if name not in ("auto", "tree", "scan"):
        raise QueryError(f"`method` {name!r} cannot serve this query. These can: auto, tree, scan.")
    if budget.distances is not None:
        raise BudgetExceededError
    return "scan" if name == "scan" else "tree", budget


def plan_for(indexes: IndexSet, query: Query, method: str) -> Plan:
    key = indexes.dimensions, method, query.plan_key()
    return _plans.get(key) or _plans.setdefault(key, _plan(indexes.dimensions, query, method))


def _plan(dimensions: int, query: Query, name: str) -> Plan:
    if name not in METHODS:
        raise QueryError(f"`method` must be one of {', '.join(METHODS)}, not {name!r}.")
    applicable = [method for method in TABLE if method.serves(dimensions, query)]
    chosen = [method for method in applicable if name in (method.name, "auto")]
    if not chosen:
        names = ", ".join(dict.fromkeys(["auto", *(method.name for method in applicable)]))
        raise QueryError(f"`method` {name!r} cannot serve this query. These can: {names}.")
    return Plan(chosen[0], [(method, method.kind.slot(query.metric)) for method in chosen[1:] if method.kind])


def first_limit(indexes: IndexSet, query: Query, plan: Plan) -> int:
    """The work that the plan's first method gets for its first turn."""
    if type(query) is GroupQuery and len(query.members) > _MAX_FALLBACK_MEMBERS:
        return UNLIMITED
    for fallback, slot in plan.fallbacks:
        if slot in indexes.cache.loaded:
            return fallback.tree_limit(query)
    return limit_alone(plan, query.k)


def limit_alone(plan: Plan, k: int) -> int:
    """The work that the first method gets while no fallback is in memory."""
    return _HARD_WORK + _HARD_WORK_PER_RESULT * k if plan.fallbacks else UNLIMITED


def _later_turns(indexes: IndexSet, query: Query, plan: Plan, budget: Budget) -> Iterator[Turn]:
    """Switch to the first fallback that is in memory, or else stored. With none, build the first that fits.

    If the one in memory runs far too long as well, the same goes for those that are better than it.
    """
    cache, current = indexes.cache, plan.first
    missing: list[Method] = []
    for fallback, slot in plan.fallbacks:
        if slot in cache.loaded:
            if retry := fallback.retry:
                yield from (Turn(fallback, retry.method_limit), Turn(plan.first, retry.tree_limit))
            yield Turn(fallback, _HARD_WORK + _HARD_WORK_PER_RESULT * query.k if missing else UNLIMITED)
            current = fallback
            break
        missing.append(fallback)
    if budget.distances is not None:
        raise NotLoadedError
    jobs = [(fallback, indexes.job(fallback.kind, query.metric)) for fallback in missing if fallback.kind]
    fitting = [(fallback, job) for fallback, job in jobs if cache.may_fit(job)]
    stored = next((fallback for fallback, job in fitting if cache.is_stored(job)), None)
    if fitting and not stored:
        cache.start_build(fitting[0][1])
    yield Turn(stored or current, UNLIMITED)


def _run(method: Method, indexes: IndexSet, query: Query, budget: Budget, limit: int) -> Found:
    """Search until done or past `limit` work. Past the budget, raise."""
    if budget.distances is None:
        found = (search := method.search)(indexes, query, budget, limit)
        _compiled.add(search)
    else:
        if method.search not in _compiled:
            raise NotLoadedError
        cap = budget.distances // _distances_per_step(indexes, query)
        if cap < 16 + 4 * query.k:  # too little even to find k results
            raise BudgetExceededError
        if method.name not in ("tree", "scan"):
            cap = budget.distances // _DISTANCES_PER_INDEX_STEP
        found = method.search(indexes, query, budget, cap if cap < limit else limit)
        if cap < found[WORK] and cap < limit:
            raise BudgetExceededError
    if budget.cancelled:
        raise SearchCancelledError
    return found


def _distances_per_step(indexes: IndexSet, query: Query) -> int:
    """What one unit of the tree's or a scan's work costs, in distances on the plane."""
    distances = (len(query.members) + 2) * (4 if query.rule.quorum else 1) if type(query) is GroupQuery else 4
    if len(query.region):
        distances += int(query.region.item(COST))
    return distances * ((indexes.dimensions + 1) // 2)
