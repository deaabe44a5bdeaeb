"""One command for each of the six queries. An option that is not given is left to the server's default."""

import json
from collections.abc import Callable
from typing import Annotated, Any

from typer import Argument, BadParameter, FileBinaryRead, Option

from nearfar.app.cli.connection import DEFAULT_URL, AsJson, Name, Url, call
from nearfar.app.cli.group_file import Group, read_group
from nearfar.app.cli.notation import parse_box, parse_condition, parse_numbers
from nearfar.app.cli.printing import print_json, print_note, print_table, shortened
from nearfar.app.messages import counted

Json = dict[str, Any]

Points = Annotated[
    list[str] | None,
    Argument(metavar="POINT", help="The group's members, such as -9.14,38.72 (longitude first)."),
]
File = Annotated[
    FileBinaryRead | None,
    Option("--file", "-f", metavar="FILE", help="Read the group from CSV, JSON or GeoJSON. - reads stdin."),
]
Weights = Annotated[
    str | None, Option("--weights", "-w", metavar="W,W,...", help="One weight for each member, such as 2,1,1.")
]
MemberDistances = Annotated[bool, Option("--member-distances", help="Add the distance to each member.")]
K = Annotated[int, Option("-k", help="How many results.")]
Metric = Annotated[str | None, Option(help="l1, l2 or linf, if not the dataset's own.")]
Method = Annotated[str, Option(help="auto, tree, scan, or a paper's method.")]
Within = Annotated[
    str | None, Option(metavar="BOX", help="Only points in this box: the low corner, then the high one.")
]
Where = Annotated[
    list[str] | None,
    Option(metavar="TEST", help="Only points that pass FIELD=A,B, FIELD!=A,B, FIELD>=N or FIELD<=N. Repeatable."),
]


def _plain_group_command(query: str, summary: str) -> Callable[..., None]:
    def command(
        name: Name,
        points: Points = None,
        file: File = None,
        weights: Weights = None,
        member_distances: MemberDistances = False,
        k: K = 1,
        metric: Metric = None,
        method: Method = "auto",
        within: Within = None,
        where: Where = None,
        url: Url = DEFAULT_URL,
        as_json: AsJson = False,
    ) -> None:
        body = _group_fields(points, file, weights, member_distances) | _base_fields(k, metric, method, within, where)
        _run_query(url, name, query, body, as_json)

    command.__doc__ = summary
    return command


def group_knn(
    name: Name,
    points: Points = None,
    file: File = None,
    weights: Weights = None,
    aggregate: Annotated[str, Option(help="sum, max or min of the weighted distances.")] = "sum",
    order: Annotated[str, Option(help="nearest or farthest.")] = "nearest",
    quorum: Annotated[int | None, Option(help="Count only this many members, the nearest by weight.")] = None,
    member_distances: MemberDistances = False,
    k: K = 1,
    metric: Metric = None,
    method: Method = "auto",
    within: Within = None,
    where: Where = None,
    url: Url = DEFAULT_URL,
    as_json: AsJson = False,
) -> None:
    """Rank points by the sum, max or min of their distances to a group."""
    rule = {"aggregate": aggregate, "order": order, "quorum": quorum}
    body = (
        rule | _group_fields(points, file, weights, member_distances) | _base_fields(k, metric, method, within, where)
    )
    _run_query(url, name, "group-knn", body, as_json)


def reverse_nn(
    name: Name,
    point: Annotated[str | None, Argument(metavar="POINT", help="The query point, such as -9.14,38.72.")] = None,
    point_id: Annotated[str | None, Option("--id", help="Ask about a stored point instead.")] = None,
    rivals: Annotated[str | None, Option(help="The dataset that the query point competes with.")] = None,
    limit: Annotated[int | None, Option(help="Report at most this many points.", show_default="1000")] = None,
    k: Annotated[int, Option("-k", help="How many nearest neighbours of each point count.")] = 1,
    metric: Metric = None,
    method: Method = "auto",
    within: Within = None,
    where: Where = None,
    url: Url = DEFAULT_URL,
    as_json: AsJson = False,
) -> None:
    """Find the points that have a given point among their k nearest."""
    if (point is None) == (point_id is None):
        raise BadParameter("Give either a point, such as -9.14,38.72, or --id.")
    subject = {"id": point_id} if point is None else {"point": parse_numbers(point, "POINT")}
    body = subject | {"rivals": rivals, "limit": limit} | _base_fields(k, metric, method, within, where)
    _run_query(url, name, "reverse-nn", body, as_json)


def closest_pair(
    name: Name,
    k: K = 1,
    metric: Metric = None,
    method: Method = "auto",
    within: Within = None,
    where: Where = None,
    url: Url = DEFAULT_URL,
    as_json: AsJson = False,
) -> None:
    """Find the closest pairs of points, in a box or anywhere."""
    _run_query(url, name, "closest-pair", _base_fields(k, metric, method, within, where), as_json)


COMMANDS: dict[str, Callable[..., None]] = {
    "ann": _plain_group_command("ann", "Find the points with the smallest total distance to a group."),
    "afn": _plain_group_command("afn", "Find the points with the largest total distance to a group."),
    "ann-max": _plain_group_command("ann-max", "Find the points whose farthest group member is nearest."),
    "group-knn": group_knn,
    "reverse-nn": reverse_nn,
    "closest-pair": closest_pair,
}


def _group_fields(points: list[str] | None, file: FileBinaryRead | None, weights: str | None, distances: bool) -> Json:
    if bool(points) == (file is not None):
        raise BadParameter("Give the group either as points, such as -9.14,38.72 10.75,59.91, or with --file.")
    group = read_group(file.read()) if file else Group([parse_numbers(point, "POINT") for point in points or ()])
    return {
        "group": group.points,
        "weights": group.weights if weights is None else parse_numbers(weights, "--weights"),
        "member_distances": distances,
    }


def _base_fields(k: int, metric: str | None, method: str, within: str | None, where: list[str] | None) -> Json:
    return {
        "k": k,
        "metric": metric,
        "method": method,
        "within": None if within is None else parse_box(within),
        "where": [parse_condition(condition) for condition in where] if where else None,
    }


def _run_query(url: str, name: str, query: str, body: Json, as_json: bool) -> None:
    given = {field: value for field, value in body.items() if value is not None}
    # Escaping to ASCII lets an argument that is not valid Unicode reach the server, which explains the fault.
    answer = call(
        url, "POST", f"/{name}/{query}", headers={"Content-Type": "application/json"}, content=json.dumps(given)
    )
    if as_json:
        print_json(answer)
        return
    results = answer["results"]
    if results:
        _print_results(results, unit=" (m)" if answer["metric"] == "haversine" else "")
    found = counted(answer.get("total", len(results)), "result")
    if answer.get("total", 0) > len(results):
        found = f"The nearest {len(results):,} of {found}"
    print_note(
        f"{found} in {answer['took_ms']:.3f} ms ({answer['metric']}, {answer['method']}, work {answer['work']:,})"
    )


def _print_results(results: list[Json], unit: str) -> None:
    """A pair takes two lines, and only the first has its rank and distance."""
    measures = [field for field in ("distance", "radius", "member_distances") if any(field in r for r in results)]
    lines: list[tuple[int | None, Json, Json]] = []
    for rank, result in enumerate(results, start=1):
        lines.append((rank, result, result.get("a", result)))
        if "b" in result:
            lines.append((None, {}, result["b"]))
    properties = list(dict.fromkeys(name for _, _, stored in lines for name in stored["properties"]))
    rows = [
        [
            rank,
            stored["id"],
            *map(result.get, measures),
            stored["point"],
            *(shortened(stored["properties"].get(name)) for name in properties),
        ]
        for rank, result, stored in lines
    ]
    print_table(["#", "id", *(measure + unit for measure in measures), "point", *properties], rows)
