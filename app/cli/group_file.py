"""A group's members and weights from a file, read as an upload would be."""

import shutil
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

from typer import BadParameter

from nearfar.app.cli.connection import Json
from nearfar.app.cli.file_options import file_options
from nearfar.app.cli.notation import parse_number
from nearfar.app.errors import ColumnsError
from nearfar.app.messages import listed
from nearfar.app.optional_imports import without_optional_imports

if TYPE_CHECKING:
    from nearfar.app.ingest import Upload

_LONGITUDES = ("lon", "lng", "long", "longitude")
_LATITUDES = ("lat", "latitude")


class Group(NamedTuple):
    points: list[Any]
    weights: list[float] | None
    warnings: list[str]


def read_group(file: BinaryIO, parameters: Json, dimensions: int, weight: str | None = None) -> Group:
    """`weight` names the column of weights, in which 0 or a blank leaves a member out, as in a dataset.

    By default it is any column called `weight`, in which a blank is 1. An unreadable file raises a `ServiceError`.
    """
    with tempfile.TemporaryDirectory(prefix="nearfar-") as folder, without_optional_imports():
        with (path := Path(folder, "group")).open("wb") as copy:
            shutil.copyfileobj(file, copy)
        upload = _read_with_default_columns(path, parameters)
    points, properties = upload.table.points.tolist(), upload.table.properties
    if dimensions == 2 and len(upload.columns) == 1:  # A geometry's height is no coordinate of such a dataset.
        points = [point[:2] for point in points]
    if weight is not None and weight not in properties:
        raise BadParameter(
            f"There is no column {weight!r}. The file has {listed([*properties])}.", param_hint="--weight"
        )
    column = weight or next((name for name in properties if name.lower() == "weight"), None)
    if column is None:
        return Group(points, None, upload.warnings)
    blank = 0 if weight else 1
    weights = [
        parse_number(str(blank if value is None else value), f"--file, {column!r} of member {member}")
        for member, value in enumerate(properties[column].to_pylist(), 1)
    ]
    if weight:
        points, weights = [point for point, w in zip(points, weights, strict=True) if w], [w for w in weights if w]
    return Group(points, weights, upload.warnings)


def _read_with_default_columns(path: Path, parameters: Json) -> "Upload":
    """Unlike an upload, a group always prefers `lon` and `lat` to `x` and `y`, and may have an `x` with no `y`."""
    from nearfar.app.ingest import UploadLimits, read_file

    def read(*columns: str) -> "Upload":
        chosen = {"columns": ",".join(columns)} if columns else {}
        return read_file(path, file_options(parameters | chosen), UploadLimits())

    if "columns" in parameters:
        return read()
    try:
        upload = read()
    except ColumnsError as error:
        names = error.table["columns"] if error.table else []
        if not (positions := _default_columns(names)):
            raise
        return read(*(names[at] if names.count(names[at]) == 1 else str(at) for at in positions))
    names = [*upload.columns, *upload.table.properties]
    preferred = [names[at] for at in _default_columns(names)]
    took_x = [name.lower() for name in upload.columns[:1]] == ["x"]
    return read(*preferred) if took_x and preferred[0] != upload.columns[0] else upload


def _default_columns(names: list[str]) -> list[int]:
    """The positions of the one longitude and latitude, or else of `x` and any `y` and `z`."""
    names = [name.lower() for name in names]
    geographic = [names.index(name) for name in (*_LONGITUDES, *_LATITUDES) if name in names]
    if [names[at] in _LONGITUDES for at in geographic] == [True, False]:
        return geographic
    return [names.index(axis) for axis in "xyz" if axis in names] if "x" in names else []
