"""Exact proximity queries on a set of points. Start at `PointSet`.

The names below are the whole public face. The engine knows nothing of HTTP, ids or data files.
"""

from engine.errors import BudgetExceededError, NotEnoughMemoryError, QueryError, SearchCancelledError
from engine.point_set import IndexInfo, PointSet
from engine.query.budget import Budget
from engine.query.checks import METRICS, checked_points
from engine.query.methods import METHODS
from engine.query.validate import Subset
from engine.results import Box, Hits, Pairs, ReverseHits
from engine.runtime.index_cache import IndexKey, IndexStore
from engine.runtime.memory import MemoryBudget
from engine.runtime.warmup import warm_up

__all__ = [
    "METHODS",
    "METRICS",
    "Box",
    "Budget",
    "BudgetExceededError",
    "Hits",
    "IndexInfo",
    "IndexKey",
    "IndexStore",
    "MemoryBudget",
    "NotEnoughMemoryError",
    "Pairs",
    "PointSet",
    "QueryError",
    "ReverseHits",
    "SearchCancelledError",
    "Subset",
    "checked_points",
    "warm_up",
]
