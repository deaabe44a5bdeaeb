"""Exact proximity queries on a set of points. Start at `PointSet`.

The names below are the whole public API. The engine knows nothing of HTTP, ids or data files.
"""

from nearfar.engine.errors import BudgetExceededError, NotEnoughMemoryError, QueryError, SearchCancelledError
from nearfar.engine.frames.axes import checked_points
from nearfar.engine.point_set import IndexInfo, PointSet
from nearfar.engine.query.budget import Budget
from nearfar.engine.query.checks import METRICS
from nearfar.engine.query.joins import Join
from nearfar.engine.query.methods import METHODS
from nearfar.engine.query.validate import Subset
from nearfar.engine.regions.polygon import Polygon
from nearfar.engine.results import BatchHits, Box, Cells, Circle, Hits, Pairs, ReverseHits, Sites, WeightedReverseHits
from nearfar.engine.runtime.index_cache import IndexKey, IndexStore
from nearfar.engine.runtime.memory import MemoryBudget
from nearfar.engine.runtime.warmup import warm_up

__all__ = [
    "METHODS",
    "METRICS",
    "BatchHits",
    "Box",
    "Budget",
    "BudgetExceededError",
    "Cells",
    "Circle",
    "Hits",
    "IndexInfo",
    "IndexKey",
    "IndexStore",
    "Join",
    "MemoryBudget",
    "NotEnoughMemoryError",
    "Pairs",
    "PointSet",
    "Polygon",
    "QueryError",
    "ReverseHits",
    "SearchCancelledError",
    "Sites",
    "Subset",
    "WeightedReverseHits",
    "checked_points",
    "warm_up",
]
