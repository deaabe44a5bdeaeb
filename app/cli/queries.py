"""One command for each query. An option that is not given is left to the server's default."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, BinaryIO

from typer import Argument, BadParameter, Option

from nearfar.app.cli.answers import Output, print_answer
from nearfar.app.cli.connection import Connection, Json, RefusedError
from nearfar.app.cli.file_options import ReadingOptions
from nearfar.app.cli.group_file import Group, read_group
from nearfar.app.cli.notation import parse_box, parse_conditions, parse_numbers
from nearfar.app.cli.printing import print_note
from nearfar.app.cli.query_options import (
    Competition,
    Conditions,
    K,
    Labels,
    Limit,
    Members,
    Search,
    Target,
    conditions_option,
    source_option,
)
from nearfar.app.cli.sources import open_sources
from nearfar.app.errors import ServiceError


def _plain_group_command(query: str, summary: str) -> Callable[..., None]:
    def command(
        *, target: Target, members: Members, k: K = 1, search: Search, output: Output, reading: ReadingOptions
    ) -> None:
        _run_group_query(query, target, members, {"k": k} | search.fields(), output, reading)

    command.__doc__ = summary
    return command


def group_knn(
    *,
    target: Target,
    members: Members,
    aggregate: Annotated[str, Option(metavar="HOW", help="sum, max or min of the weighted distances.")] = "sum",
    order: Annotated[str, Option(metavar="END", help="nearest or farthest.")] = "nearest",
    quorum: Annotated[
        int | None, Option(metavar="N", help="Count only this many members, the nearest by weight.")
    ] = None,
    k: K = 1,
    search: Search,
    output: Output,
    reading: ReadingOptions,
) -> None:
    """Rank points by the sum, max or min of their distances to a group."""
    body = {"aggregate": aggregate, "order": order, "quorum": quorum, "k": k} | search.fields()
    _run_group_query("group-knn", target, members, body, output, reading)


def reverse_nn(
    *,
    target: Target,
    point: Annotated[str | None, Argument(metavar="POINT", help="The query point, such as -9.14,38.72.")] = None,
    point_id: Annotated[str | None, Option("--id", metavar="ID", help="Ask about a stored point instead.")] = None,
    competition: Competition,
    limit: Limit = None,
    k: Annotated[int, Option("-k", metavar="N", help="How many nearest neighbours of each point count.")] = 1,
    search: Search,
    output: Output,
    reading: ReadingOptions,
) -> None:
    """Find the points that have a given point among their k nearest."""
    if (point is None) == (point_id is None):
        raise BadParameter("Give either a point, such as -9.14,38.72, or --id.")
    subject: Json = {"id": point_id} if point is None else {"point": parse_numbers(point, "POINT")}
    body = subject | {"limit": limit, "k": k} | competition.fields() | search.fields()
    _run_query("reverse-nn", target, body, output, reading, rivals=competition.rivals)


def closest_pair(
    *, target: Target, k: K = 1, labels: Labels, search: Search, output: Output, reading: ReadingOptions
) -> None:
    """Find the closest pairs of points, in a box or anywhere."""
    _run_query("closest-pair", target, {"k": k} | labels.fields() | search.fields(), output, reading)


def join(
    *,
    target: Target,
    to: Annotated[str | None, source_option("The partners, if not the other points")] = None,
    to_where: Annotated[Conditions, conditions_option("the partners in --to")] = None,
    k: Annotated[
        int | None, Option("-k", metavar="N", help="How many partners each point gets.", show_default="all")
    ] = None,
    limit: Annotated[
        int | None, Option(metavar="N", help="List at most this many pairs.", show_default="1000, or all with --csv")
    ] = None,
    labels: Labels,
    search: Search,
    output: Output,
    reading: ReadingOptions,
) -> None:
    """Find each point's nearest partners, or all pairs under a distance."""
    body = {"to_where": parse_conditions(to_where, "--to-where"), "k": k, "limit": limit}
    _run_query("join", target, body | labels.fields() | search.fields(), output, reading, to=to)


def best_sites(
    *,
    target: Target,
    customers: Annotated[str, source_option("The points that sites win")],
    customers_where: Annotated[Conditions, conditions_option("the customers")] = None,
    competition: Competition,
    k: K = 1,
    search: Search,
    output: Output,
    reading: ReadingOptions,
) -> None:
    """Rank points as sites, by the customers that each would win."""
    body = {"customers_where": parse_conditions(customers_where, "--customers-where"), "k": k}
    body = body | competition.fields() | search.fields()
    _run_query("best-sites", target, body, output, reading, customers=customers, rivals=competition.rivals)


def reverse_voronoi(
    *,
    target: Target,
    extent: Annotated[str, Option(metavar="BOX", help="The area to draw: the low corner, then the high one.")],
    competition: Competition,
    limit: Limit = None,
    output: Output,
    reading: ReadingOptions,
) -> None:
    """Find where a new site would win which points."""
    body = {"extent": parse_box(extent, "--extent"), "limit": limit} | competition.fields()
    _run_query("reverse-voronoi", target, body, output, reading, rivals=competition.rivals)


COMMANDS: dict[str, Callable[..., None]] = {
    "ann": _plain_group_command("ann", "Find the points with the smallest total distance to a group."),
    "afn": _plain_group_command("afn", "Find the points with the largest total distance to a group."),
    "ann-max": _plain_group_command("ann-max", "Find the points whose farthest group member is nearest."),
    "group-knn": group_knn,
    "reverse-nn": reverse_nn,
    "closest-pair": closest_pair,
    "join": join,
    "best-sites": best_sites,
    "reverse-voronoi": reverse_voronoi,
}


def _run_query(
    query: str, target: Target, body: Json, output: Output, reading: ReadingOptions, **others: str | None
) -> None:
    """`others` are the fields that name a dataset."""
    body = _given(body | target.fields())
    with open_sources(target.context, target.url, [target.name, *others.values()], reading, target.metric) as sources:
        body |= {field: sources.names[source] for field, source in others.items() if source}
        print_answer(sources.connection, sources.names[target.name], query, body, output)


def _run_group_query(
    query: str, target: Target, members: Members, body: Json, output: Output, reading: ReadingOptions
) -> None:
    body = _given(body | target.fields() | members.fields())
    stored = _given({"where": parse_conditions(members.group_where, "--group-where"), "weight": members.weight})
    path = None if members.file is None else _typed_path(members.file)
    named = [target.name, members.group_from]
    with open_sources(target.context, target.url, named, reading, target.metric, path) as (connection, names, files):
        name = names[target.name]
        if members.group_from:
            body["group_from"] = {"dataset": names[members.group_from]} | stored
        elif members.file and path:
            # The dataset's metric says whether the file's numbers are degrees, and converts projected ones.
            dataset = connection.call("GET", f"/datasets/{name}")
            parameters = reading.parameters(dataset["metric"], path, files)
            read = partial(read_group, members.file, parameters, dataset["dimensions"], members.weight)
            group = _reported(connection, "stdin" if path == "-" else path, read)
            body = _given({"group": group.points, "weights": group.weights}) | body
        print_answer(connection, name, query, body, output)


def _reported(connection: Connection, path: str, read: Callable[[], Group]) -> Group:
    """The group that `read` gives. Its errors and warnings are shown under the file's name."""
    with connection.reporting_refusals(f"{path}: ", status=2):
        try:
            group = read()
        except ServiceError as error:
            raise RefusedError({"detail": str(error), "table": getattr(error, "table", None)}) from None
    for warning in group.warnings:
        print_note(f"Warning: {path}: {connection.reworded(warning)}")
    return group


def _typed_path(file: BinaryIO) -> str:
    return "-" if (name := getattr(file, "name", "<stdin>")) == "<stdin>" else str(name)


def _given(fields: Json) -> Json:
    return {field: value for field, value in fields.items() if value is not None}
