"""The members and weights of a group query: those that it lists, or those that `group_from` takes from a dataset."""

import numpy as np
from numpy.typing import NDArray

from nearfar.app.errors import InvalidInputError
from nearfar.app.messages import quoted
from nearfar.app.queries.context import QueryContext
from nearfar.app.queries.filters import cache_key_bytes, filter_mask, named_conditions
from nearfar.app.queries.properties import numeric_property
from nearfar.app.schemas.queries import GroupFrom, GroupQuery
from nearfar.app.store import Dataset

# The engine copies and checks the members before it looks at its budget. More would hold up the event loop.
_INLINE_MEMBERS = 2000


# The members, and their weights.
Group = tuple[list[list[float]] | NDArray[np.float64], list[float] | NDArray[np.float64] | None]


def group_of(context: QueryContext, query: GroupQuery) -> Group:
    if query.group_from is not None:
        stored = _stored_group(context, query.group_from)
        if query.method not in ("auto", "tree", "scan"):  # It sorts the members, and cannot be stopped meanwhile.
            context.check_size(f"For `method` {query.method}, the size of the group", len(stored[0]), "max_group")
        return stored
    members = query.group or []
    context.check_size("The size of group", len(members), "max_group")
    if context.settings.limits_numbers:
        context.check_numbers("group", members)
        context.check_numbers("weights", [query.weights or ()])
    return members, query.weights


def member_name(context: QueryContext, query: GroupQuery, position: int) -> str:
    """How an error message refers to one member."""
    if (source := query.group_from) is None:
        return f"group[{position}]"
    dataset = context.other_dataset("group_from.dataset", source.dataset)
    keep, _ = _member_mask(context, dataset, source)
    row, ids = int(np.flatnonzero(keep)[position]), dataset.table.ids
    return f"group_from: the point {quoted(str(row) if ids is None else ids[row].as_py())} of {dataset.name}"


def _stored_group(context: QueryContext, source: GroupFrom) -> Group:
    """It is cached with the version that it comes from, and holds nothing of the dataset that is asked."""
    dataset = context.other_dataset("group_from.dataset", source.dataset)
    if _kind(dataset) != _kind(context.dataset):
        raise InvalidInputError(
            f"group_from.dataset: {dataset.name} has {_kind(dataset)} points, and {context.dataset.name} "
            f"{_kind(context.dataset)} ones. They must match in dimensions, and in being geographic."
        )
    members, weights = context.cached(dataset, source, lambda: _select_members(context, dataset, source))
    if len(members) > _INLINE_MEMBERS:
        context.require_thread()
    return members, weights


def _kind(dataset: Dataset) -> str:
    return "geographic" if dataset.table.metric == "haversine" else f"flat {dataset.point_set.dimensions}-D"


def _member_mask(
    context: QueryContext, dataset: Dataset, source: GroupFrom
) -> tuple[NDArray[np.bool_], NDArray[np.float64] | None]:
    """Which of the dataset's points are members, and the weights of all its points."""
    table, where = dataset.table, source.where or ()
    weights = None if source.weight is None else numeric_property("group_from.weight", source.weight, table)
    keep = filter_mask(table, named_conditions("group_from.where", where), context.check_time)
    if weights is not None:
        keep &= weights != 0
    return keep, weights


def _select_members(context: QueryContext, dataset: Dataset, source: GroupFrom) -> tuple[Group, int]:
    table, where = dataset.table, source.where or ()
    keep, weights = _member_mask(context, dataset, source)
    if not (count := int(np.count_nonzero(keep))):
        needs = ["passes `where`"] * bool(where) + [f"has a {quoted(source.weight)} other than 0"] * (
            weights is not None
        )
        cause = f"no point of {dataset.name} {' and '.join(needs)}" if len(table) else f"{dataset.name} is empty"
        raise InvalidInputError(f"group_from: the group has no members, because {cause}.")
    context.check_size("The number of members in group_from", count, "max_group_from")
    size = cache_key_bytes(where)
    members = table.points
    if count < len(table):
        members = members[keep]
        size += members.nbytes
    if weights is not None:
        weights = weights[keep]
        size += weights.nbytes
        context.check_numbers("group_from.weight", [[weights.min(), weights.max()]])
    return (members, weights), size
