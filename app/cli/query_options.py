"""The options that several queries share, and the fields of a request that they give."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

import typer
from typer import Argument, BadParameter, FileBinaryRead, Option

from nearfar.app.cli.connection import DEFAULT_URL, Json, Url
from nearfar.app.cli.notation import (
    parse_box,
    parse_circle,
    parse_conditions,
    parse_names,
    parse_numbers,
    parse_polygon,
)
from nearfar.app.cli.sources import Source, checked_source

Conditions = list[str] | None


def source_option(text: str) -> Any:
    return Option(metavar="DATA", help=f"{text}: a dataset or a file.", callback=checked_source)


def conditions_option(text: str) -> Any:
    return Option(metavar="TEST", help=f"As --where, for {text}.")


def _filter_option(metavar: str, text: str, **more: Any) -> Any:
    return Option(metavar=metavar, help=text, rich_help_panel="Filters", **more)


def _finite(number: float | None) -> float | None:
    if number is not None and not math.isfinite(number):
        raise BadParameter(f"{number} is not a finite number.")
    return number


K = Annotated[int, Option("-k", metavar="N", help="How many results.")]
Limit = Annotated[int | None, Option(metavar="N", help="List at most this many results.", show_default="1000")]


@dataclass(frozen=True)
class Target:
    """What every query takes."""

    context: typer.Context
    name: Source
    metric: Annotated[str | None, Option(metavar="NAME", help="l1, l2, linf or haversine, if not the data's own.")] = (
        None
    )
    where: Annotated[
        Conditions,
        _filter_option("TEST", "Only points that pass FIELD=A,B, FIELD~TEXT, or !=, >, >=, < or <=. Repeatable."),
    ] = None
    url: Url = DEFAULT_URL

    def fields(self) -> Json:
        return {"metric": self.metric, "where": parse_conditions(self.where, "--where")}


@dataclass(frozen=True)
class Search:
    """What every query but `reverse-voronoi` takes."""

    method: Annotated[str, Option(metavar="NAME", help="auto, tree, scan, or a paper's method.")] = "auto"
    within: Annotated[
        str | None, _filter_option("BOX", "Only points in this box: the low corner, then the high one.")
    ] = None
    polygon: Annotated[
        str | None, _filter_option("AREA", "Only points in this area: a GeoJSON file, or corners as '0,0 4,0 0,3'.")
    ] = None
    circle: Annotated[
        list[str] | None, _filter_option("X,Y,R", "Only points within R of X,Y. Repeatable: all must hold.")
    ] = None
    min_distance: Annotated[
        float | None, _filter_option("D", "Only results at this distance or more.", callback=_finite)
    ] = None
    max_distance: Annotated[
        float | None, _filter_option("D", "Only results at this distance or less.", callback=_finite)
    ] = None
    properties: Annotated[
        list[str] | None,
        Option(metavar="A,B", help="Give only these properties. '' gives none.", rich_help_panel="Output"),
    ] = None

    def fields(self) -> Json:
        return {
            "method": self.method,
            "within": None if self.within is None else parse_box(self.within, "--within"),
            "polygon": None if self.polygon is None else parse_polygon(self.polygon),
            "circles": [parse_circle(circle) for circle in self.circle] if self.circle else None,
            "min_distance": self.min_distance,
            "max_distance": self.max_distance,
            "properties": parse_names(self.properties, "--properties"),
        }


@dataclass(frozen=True)
class Members:
    """A group, given in one of three ways."""

    points: Annotated[
        list[str] | None, Argument(metavar="POINT", help="The group's members, such as -9.14,38.72 (longitude first).")
    ] = None
    file: Annotated[
        FileBinaryRead | None,
        Option("--file", "-f", metavar="FILE", help="Read the group from any file that upload reads. - reads stdin."),
    ] = None
    group_from: Annotated[str | None, source_option("The members")] = None
    group_where: Annotated[Conditions, conditions_option("the members of --group-from")] = None
    weights: Annotated[
        str | None, Option("--weights", "-w", metavar="W,W,...", help="One weight for each member, such as 2,1,1.")
    ] = None
    weight: Annotated[
        str | None, Option(metavar="FIELD", help="The property of --file or --group-from that gives the weights.")
    ] = None
    member_distances: Annotated[bool, Option("--member-distances", help="Add the distance to each member.")] = False
    travel: Annotated[
        str | None, Option(metavar="MODE", help="Measure seconds of travel, such as by car. Nearest points only.")
    ] = None

    def __post_init__(self) -> None:
        if bool(self.points) + (self.file is not None) + (self.group_from is not None) != 1:
            raise BadParameter(
                "Give the group in one way: as points, such as -9.14,38.72 10.75,59.91, with --file, "
                "or with --group-from."
            )
        if self.group_where and not self.group_from:
            raise BadParameter("It needs --group-from.", param_hint="--group-where")
        if self.weight is not None and (self.points or self.weights is not None):
            raise BadParameter(
                "It names a property of --file or --group-from. For numbers, use --weights alone.",
                param_hint="--weight",
            )
        if self.weights is not None and self.group_from:
            raise BadParameter("With --group-from, name a property with --weight.", param_hint="--weights")

    def fields(self) -> Json:
        """All but the members from a file or a dataset."""
        return {
            "group": [parse_numbers(point, "POINT") for point in self.points] if self.points else None,
            "weights": None if self.weights is None else parse_numbers(self.weights, "--weights"),
            "member_distances": self.member_distances,
            "travel": self.travel,
        }


@dataclass(frozen=True)
class Competition:
    rivals: Annotated[str | None, source_option("The points that a site competes with")] = None
    rivals_where: Annotated[Conditions, conditions_option("the rivals")] = None
    weight: Annotated[
        str | None, Option(metavar="FIELD", help="The property that says what a point that is won is worth.")
    ] = None

    def fields(self) -> Json:
        return {"rivals_where": parse_conditions(self.rivals_where, "--rivals-where"), "weight": self.weight}


@dataclass(frozen=True)
class Labels:
    same: Annotated[list[str] | None, _filter_option("A,B", "Only pairs that agree on each of these properties.")] = (
        None
    )
    different: Annotated[list[str] | None, _filter_option("A,B", "Only pairs that agree on none of these.")] = None

    def fields(self) -> Json:
        return {"same": parse_names(self.same, "--same"), "different": parse_names(self.different, "--different")}
