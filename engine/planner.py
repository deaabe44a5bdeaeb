"""Choose the method that answers a query, and hold it to its budget.

`auto` runs the tree, which is quickest on ordinary data, for about as long as the worst-case index would
take. If the tree is not done by then, that index answers. If it is not built, the tree finishes and the index
is built in the background.
"""

from typing import Any, NamedTuple

from engine.asking import Options
from engine.budget import NO_BUDGET, UNLIMITED, Budget
from engine.errors import BudgetExceededError, QueryError, SearchCancelledError
from engine.methods import METHODS, TABLE, Method
from engine.queries import GroupQuery, PairQuery, Query
from engine.source import Source

# Under this many points the tree's worst case is quick enough, and no index is built unasked.
_FEWEST_TO_RESCUE = 20_000

# The searches whose kernels are known to be loaded, and so may run under a numeric budget.
compiled: set[object] = set()


class Plan(NamedTuple):
    first: Method
    rescue: Method | None


_plans: dict[object, Plan] = {}


def answer(source: Source, query: Query, options: Options) -> tuple[Any, str]:
    """Return what a method found, and that method's name."""
    budget = options.get("budget") or NO_BUDGET
    first, rescue = plan_for(source, query, options.get("method", "auto"))
    if rescue is None or source.count < _FEWEST_TO_RESCUE:
        return _run(first, source, query, budget, UNLIMITED), first.name
    found = _run(first, source, query, budget, limit := patience(query))
    if found[-1] <= limit:
        return found, first.name
    last = rescue if _at_hand(rescue, source, query.metric, budget) else first
    *results, work = _run(last, source, query, budget, UNLIMITED)
    return (*results, work + found[-1]), last.name


def plan_for(source: Source, query: Query, method: str) -> Plan:
    key = source.dimensions, method, query.form()
    return _plans.get(key) or _plans.setdefault(key, _plan(source.dimensions, query, method))


def _plan(dimensions: int, query: Query, name: str) -> Plan:
    if name not in METHODS:
        raise QueryError(f"`method` must be one of {', '.join(METHODS)}, not {name!r}.")
    able = [method for method in TABLE if method.serves(dimensions, query)]
    chosen = [method for method in able if name in (method.name, "auto")]
    if not chosen:
        names = ", ".join(dict.fromkeys(["auto", *(method.name for method in able)]))
        raise QueryError(f"`method` {name!r} cannot serve this query. These can: {names}.")
    return Plan(chosen[0], next((method for method in chosen[1:] if method.kind), None))


def patience(query: Query) -> int:
    """The work after which the tree hands over."""
    if type(query) is GroupQuery:
        return 3000 + 40 * query.k
    return 5000 if type(query) is PairQuery else 3000


def _at_hand(rescue: Method, source: Source, metric: str, budget: Budget) -> bool:
    """Whether the rescuer's index is built. If it is not, start on it."""
    assert rescue.kind
    if source.peek(rescue.kind, metric):
        return True
    if budget.distances is not None:
        raise BudgetExceededError
    recipe = source.recipe(rescue.kind, metric)
    if source.shelf.is_stored(recipe.key) and source.shelf.may_fit(recipe):
        return True
    source.shelf.start(recipe)
    return False


def _run(method: Method, source: Source, query: Query, budget: Budget, limit: int) -> Any:
    """Search until done or past `limit` work. Past the budget, raise."""
    if budget.distances is None:
        found = method.search(source, query, budget, limit)
        compiled.add(method.search)
    else:
        cost = (source.dimensions + 1) // 2 * (len(query.members) + 2 if type(query) is GroupQuery else 4)
        if method.search not in compiled or (cap := budget.distances // cost) < 16:
            raise BudgetExceededError
        found = method.search(source, query, budget, min(cap, limit))
        if cap < found[-1] and cap < limit:
            raise BudgetExceededError
    if budget.cancelled:
        raise SearchCancelledError
    return found
