"""Sends a query, and prints its answer as a table or in the format that was asked for."""

import json
import re
import sys
from dataclasses import dataclass
from typing import Annotated, Any

from typer import BadParameter, Option

from nearfar.app.cli.connection import Connection, Json, fail
from nearfar.app.cli.printing import print_bytes, print_json, print_note
from nearfar.app.cli.tables import Column, print_table
from nearfar.app.messages import counted

CSV = "text/csv"
_JSON = "application/json"
_GEOJSON = "application/geo+json"
_ARROW = "application/vnd.apache.arrow.stream"

_UNITS = {"haversine": " (m)", "travel": " (s)"}
_DISTANCES = ("distance", "radius", "member_distances")
_DEGREE_DECIMALS = 6  # About 10 cm.
_NAME_LIKE = re.compile(r"(?i)(?<![a-z])(name|title|label)(?![a-z])")
_LISTED = {"reverse-nn": "nearest", "reverse-voronoi": "heaviest"}


def _switch(flag: str, text: str) -> Any:
    return Option(flag, help=text, rich_help_panel="Output")


@dataclass(frozen=True)
class Output:
    as_json: Annotated[bool, _switch("--json", "Print the server's answer as JSON.")] = False
    as_csv: Annotated[bool, _switch("--csv", "Print every column as CSV.")] = False
    as_geojson: Annotated[bool, _switch("--geojson", "Print a FeatureCollection. For geographic points.")] = False
    as_arrow: Annotated[bool, _switch("--arrow", "Write an Arrow IPC stream.")] = False

    def __post_init__(self) -> None:
        if self.as_json + self.as_csv + self.as_geojson + self.as_arrow > 1:
            raise BadParameter("Give only one of --json, --csv, --geojson and --arrow.")
        if self.as_arrow and sys.stdout.isatty():
            raise BadParameter("Arrow is not text. Send it to a file or a pipe.", param_hint="--arrow")

    @property
    def media_type(self) -> str:
        return CSV if self.as_csv else _GEOJSON if self.as_geojson else _ARROW if self.as_arrow else _JSON


def print_answer(connection: Connection, name: str, query: str, body: Json, output: Output) -> None:
    headers = {"Content-Type": _JSON, "Accept": output.media_type}
    # Escaping to ASCII lets an argument that is not valid Unicode reach the server, which explains the fault.
    with connection.stream("POST", f"/datasets/{name}/{query}", headers=headers, content=json.dumps(body)) as response:
        if output.media_type != _JSON and not response.headers.get("content-type", "").startswith(output.media_type):
            connection.parsed(response)
            if output.as_geojson:
                fail("--geojson needs longitudes and latitudes, and these points are flat. Use --csv or --json.")
            fail("The server is too old to answer in this format. Update it, or use --json.")
        if output.as_csv or output.as_arrow:
            print_bytes(response.iter_bytes())
            return
        answer = connection.parsed(response)
    if output.as_json or output.as_geojson:
        print_json(answer)
        return
    if answer["results"]:
        columns = _columns(answer["results"], answer["metric"], names_first="properties" not in body)
        print_table(columns, "see --properties and --csv")
    print_note(_summary(query, answer))


def _summary(query: str, answer: Json) -> str:
    shown = len(answer["results"])
    found = counted(total := answer.get("total", shown), "result")
    if total > shown > 0:
        found = f"The {_LISTED.get(query, 'first')} {shown:,} of {found}"
    if "total_weight" in answer:
        found += f", of total weight {answer['total_weight']:,.10g},"
    return f"{found} in {answer['took_ms']:.3f} ms ({answer['metric']}, {answer['method']}, work {answer['work']:,})"


def _columns(results: list[Json], metric: str, names_first: bool) -> list[Column]:
    """A pair takes two lines, and only the first has its rank and distance."""
    lines: list[Json] = []
    for rank, result in enumerate(results, start=1):
        lines.append({"#": rank} | result | result.get("a", {}))
        if "b" in result:
            lines.append(dict(result["b"]))
    for line in lines:
        if metric in _UNITS:
            line["point"] = [round(degrees, _DEGREE_DECIMALS) for degrees in line["point"]]
        if "member_distances" in line:
            line["member_distances"] = [one and float(f"{one:.7g}") for one in line["member_distances"]]
        if line.get("taken_from"):
            line["taken_from"] = [f"{share['id']}:{share['weight']:.10g}" for share in line["taken_from"]]
        if "ids" in line:
            line["count"] = len(line["ids"])
    fields = ["#", "id", *_DISTANCES, "count", "weight", "taken_from", "point", "ids"]
    columns = [
        Column(field + _UNITS.get(metric, "") * (field in _DISTANCES), [line.get(field) for line in lines], True)
        for field in fields
        if any(line.get(field) not in (None, []) for line in lines)
    ]
    properties = list(dict.fromkeys(name for line in lines for name in line.get("properties", ())))
    if names_first:
        properties.sort(key=lambda name: not _NAME_LIKE.search(name))
    return columns + [Column(name, [line["properties"].get(name) for line in lines]) for name in properties]
