"""Exact proximity queries on a set of points. Start at `PointSet`.

The names below are the whole public face. The engine knows nothing of HTTP, ids or data files.
"""

from engine.asking import Subset
from engine.budget import Budget
from engine.checks import METRICS, checked_points
from engine.errors import BudgetExceededError, NotEnoughMemoryError, QueryError, SearchCancelledError
from engine.memory import MemoryBudget
from engine.methods import METHODS
from engine.point_set import IndexInfo, PointSet
from engine.results import Box, Hits, Pairs, ReverseHits
from engine.shelf import IndexKey, IndexStore
from engine.warming import warm_up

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
