"""Choose the method that answers a query, and hold it to its budget.

`auto` runs the tree, which is quickest on ordinary data, for about as long as a built worst-case index would
take. If the tree is not done by then, that index answers. With none built, the tree finishes, and a search that
ran far too long has the index built in the background.
"""

from collections.abc import Iterator
from itertools import cycle
from typing import Any, NamedTuple

from nearfar.engine.errors import BudgetExceededError, QueryError, SearchCancelledError
from nearfar.engine.query.budget import NO_BUDGET, UNLIMITED, Budget
from nearfar.engine.query.methods import METHODS, TABLE, Method
from nearfar.engine.query.types import GroupQuery, Query
from nearfar.engine.query.validate import Options
from nearfar.engine.runtime.index_set import Source

# The tree's work, for the query and for each result, that no ordinary input reaches. An index costs seconds and
# up to 300 bytes a point, so it takes this much to have one built unasked.
_HARD, _HARD_FOR_EACH_RESULT = 8000, 100

_COST_OF_AN_INDEX_STEP = 8

# The searches whose kernels are known to be loaded, and so may run under a numeric budget.
_compiled: set[object] = set()


class Plan(NamedTuple):
    first: Method
    rescuers: tuple[Method, ...]


_plans: dict[object, Plan] = {}


def answer(source: Source, query: Query, options: Options) -> tuple[Any, str]:
    """Return what a method found, and that method's name."""
    budget = options.get("budget") or NO_BUDGET
    first, rescuers = plan_for(source, query, options.get("method", "auto"))
    limits = turns(source, query, rescuers)
    spent = 0
    if limits[0]:
        found = _run(first, source, query, budget, limits[0])
        if (spent := found[-1]) <= limits[0]:
            return found, first.name
    for method, limit in _later_turns(first, _rescuer(source, query, rescuers, budget), limits[1:]):
        *results, work = _run(method, source, query, budget, limit)
        spent += work
        if work <= limit:
            break
    return (*results, spent), method.name


def _later_turns(first: Method, rescuer: Method | None, limits: tuple[int, ...]) -> Iterator[tuple[Method, int]]:
    if rescuer:
        yield from zip(cycle((rescuer, first)), limits)
    yield rescuer or first, UNLIMITED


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
    return Plan(chosen[0], tuple(method for method in chosen[1:] if method.kind))


def turns(source: Source, query: Query, rescuers: tuple[Method, ...]) -> tuple[int, ...]:
    """The work that the first method gets before it hands over, and any further turns that the two then take."""
    for rescuer in rescuers:
        if (rescuer.kind, query.metric) in source.used:
            return rescuer.turns(query)
    return (_HARD + _HARD_FOR_EACH_RESULT * query.k if rescuers else UNLIMITED,)


def _rescuer(source: Source, query: Query, rescuers: tuple[Method, ...], budget: Budget) -> Method | None:
    """The first rescuer whose index is in memory or stored. With none, start building the best that fits."""
    kinds = [(rescuer, rescuer.kind) for rescuer in rescuers if rescuer.kind]
    for rescuer, kind in kinds:
        if source.peek(kind, query.metric):
            return rescuer
        source.used.discard((kind, query.metric))
    if budget.distances is not None:
        raise BudgetExceededError
    recipes = [(rescuer, source.recipe(kind, query.metric)) for rescuer, kind in kinds]
    fitting = [(rescuer, recipe) for rescuer, recipe in recipes if source.shelf.may_fit(recipe)]
    stored = next((rescuer for rescuer, recipe in fitting if source.shelf.is_stored(recipe.key)), None)
    if fitting and not stored:
        source.shelf.start(fitting[0][1])
    return stored


def _run(method: Method, source: Source, query: Query, budget: Budget, limit: int) -> Any:
    """Search until done or past `limit` work. Past the budget, raise."""
    if budget.distances is None:
        found = method.search(source, query, budget, limit)
        _compiled.add(method.search)
    else:
        cap = budget.distances // _cost_of_a_step(source, query)
        if method.search not in _compiled or cap < 16 + 4 * query.k:
            raise BudgetExceededError
        if method.name not in ("tree", "scan"):  # A paper's steps take no pass over the members.
            cap = budget.distances // _COST_OF_AN_INDEX_STEP
        found = method.search(source, query, budget, cap if cap < limit else limit)
        if cap < found[-1] and cap < limit:
            raise BudgetExceededError
    if budget.cancelled:
        raise SearchCancelledError
    return found


def _cost_of_a_step(source: Source, query: Query) -> int:
    """What one unit of work costs, in distances on the plane."""
    distances = (len(query.members) + 2) * (4 if query.rule.quorum else 1) if type(query) is GroupQuery else 4
    return distances * ((source.dimensions + 1) // 2)
