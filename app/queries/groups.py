"""The members and weights of a group query: those that it lists, or those that `group_from` takes from a dataset."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from nearfar.app.errors import InvalidInputError
from nearfar.app.messages import quoted
from nearfar.app.queries.context import QueryContext, View
from nearfar.app.queries.filters import cache_key_bytes
from nearfar.app.queries.recipes import Members
from nearfar.app.schemas.queries import GroupFrom, GroupQuery
from nearfar.app.store import WholeDataset
from nearfar.app.table import Rows
from nearfar.engine.query.same_kind import check_same_kind

# The engine copies and checks the members before it looks at its budget. More would hold up the event loop.
_INLINE_MEMBERS = 2000
_MEMBERS_AT_A_TIME = 1 << 20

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
    _, rows_at = _member_rows(context, dataset, source)
    point_id = dataset.table.with_properties(()).take(rows_at(np.array([position]))).all_ids()[0].as_py()
    return f"group_from: the point {quoted(point_id)} of {dataset.name}"


def _stored_group(context: QueryContext, source: GroupFrom) -> Group:
    """It is cached with the version that it comes from, and holds nothing of the dataset that is asked."""
    dataset = context.other_dataset("group_from.dataset", source.dataset)
    own = context.dataset
    check_same_kind(f"group_from.dataset: {dataset.name}", dataset.point_set, own.name, own.point_set)
    members, weights = context.cached(dataset, source, lambda: _select_members(context, dataset, source))
    if len(members) > _INLINE_MEMBERS:
        context.require_thread()
    return members, weights


def _member_rows(context: QueryContext, dataset: View, source: GroupFrom) -> tuple[int, Callable[[Rows], Rows]]:
    """How many members there are, and the rows of those at given positions in the group."""
    if isinstance(dataset, WholeDataset):
        rows = np.flatnonzero(Members(source).mask(dataset.table, context.budget))
        return len(rows), rows.take
    Members(source).check(dataset.header)
    members = dataset.point_set.select(context.budget, Members(source))
    return members.total, members.keys_at


def _select_members(context: QueryContext, dataset: View, source: GroupFrom) -> tuple[Group, int]:
    count, rows_at = _member_rows(context, dataset, source)
    where, weighted = source.where or (), source.weight is not None
    if not count:
        needs = ["passes `where`"] * bool(where) + [f"has a {quoted(source.weight)} other than 0"] * weighted
        is_empty = not dataset.manifest.count
        cause = f"{dataset.name} is empty" if is_empty else f"no point of {dataset.name} {' and '.join(needs)}"
        raise InvalidInputError(f"group_from: the group has no members, because {cause}.")
    context.check_size("The number of members in group_from", count, "max_group_from")
    if isinstance(dataset, WholeDataset) and count == len(dataset.table) and not weighted:
        return (dataset.table.points, None), cache_key_bytes(where)
    table = dataset.table.with_properties([] if source.weight is None else [source.weight])
    members, weights = np.empty((count, dataset.point_set.dimensions)), np.empty(count * weighted)
    for start in range(0, count, _MEMBERS_AT_A_TIME):
        context.check_time()
        part = table.take(rows_at(np.arange(start, stop := min(start + _MEMBERS_AT_A_TIME, count))))
        members[start:stop] = part.points
        if weighted:
            weights[start:stop] = Members(source).weights(part)
    if weighted:
        context.check_numbers("group_from.weight", [[weights.min(), weights.max()]])
    return (members, weights if weighted else None), cache_key_bytes(where) + members.nbytes + weights.nbytes
