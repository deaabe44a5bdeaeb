"""Reads Shapefiles, GeoPackage, FlatGeobuf, KML, GPX and TopoJSON, with GDAL in a child process."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.child_process import new_folder, place, run_in_child
from nearfar.app.ingest.coordinates.crs import WGS84, Crs
from nearfar.app.ingest.formats.arrow import load_output
from nearfar.app.ingest.formats.arrow_table import GeometryColumn, table_frame
from nearfar.app.ingest.formats.encodings import Text
from nearfar.app.ingest.formats.layers import find_layer, note_choice
from nearfar.app.ingest.frame import Frame
from nearfar.app.ingest.limits import UploadLimits
from nearfar.app.ingest.options import FileOptions
from nearfar.app.messages import quoted


class _Format(NamedTuple):
    title: str
    driver: str
    memory_per_byte: int = 6
    crs: Crs | None = None  # If the file declares none.
    # Columns that the driver adds to every file, and that are no data of the user's.
    added_columns: tuple[str, ...] = ()


# The drivers for KML and TopoJSON hold the whole document as a tree.
_FORMATS = {
    "shp": _Format("Shapefile", "ESRI Shapefile"),
    "gpkg": _Format("GeoPackage", "GPKG", added_columns=("fid",)),
    "fgb": _Format("FlatGeobuf file", "FlatGeobuf"),
    "kml": _Format("KML file", "LIBKML", 32, WGS84, ("altitudeMode", "tessellate", "extrude", "visibility")),
    "gpx": _Format("GPX file", "GPX", 6, WGS84),
    "topojson": _Format("TopoJSON file", "TopoJSON", 64, WGS84),
}


def read_binary_gis(path: Path, kind: str, options: FileOptions, limits: UploadLimits) -> Frame:
    return read_layer(place(path, new_folder(path) / f"layer.{kind}"), options, limits)


def read_topojson(text: Text, beside: Path, options: FileOptions, limits: UploadLimits) -> Frame:
    return read_layer(save_text(text, beside, "topojson"), options, limits)


def save_text(text: Text, beside: Path, kind: str) -> Path:
    target = new_folder(beside) / f"layer.{kind}"
    with target.open("wb") as file:
        file.writelines(text.blocks())
    return target


def read_layer(path: Path, options: FileOptions, limits: UploadLimits, **more: Any) -> Frame:
    """`path` is in a folder of its own, and its suffix gives the format. `more` are arguments of the child's task."""
    kind = path.suffix[1:]
    form = _FORMATS[kind]
    arguments: dict[str, Any] = {
        "file": f"TopoJSON:{path.name}" if kind == "topojson" else path.name,
        "driver": form.driver,
        "layer": options.layer,
        "empty_layers": [],
        "shapes": options.shapes == "center",
        "encoding": None,
        "config": {},
        "xml_line": None,
        "max_bytes": limits.max_bytes,
        "max_rows": limits.max_points,
    }
    size = sum(part.stat().st_size for part in path.parent.iterdir())
    subject = f"The {form.title}"
    about = run_in_child(
        "gdal_layer",
        path.parent,
        arguments | more,
        limits,
        size=size,
        memory_per_byte=form.memory_per_byte,
        subject=subject,
    )
    if about["layer"] is None:
        if options.layer is not None and about["layers"]:
            return read_layer(path, replace(options, layer=find_layer(about["layers"], options.layer)), limits, **more)
        return Frame([], [], 0)
    try:
        table = _own_columns(load_output(path.parent, limits), form, about["geometry"], options.id_column)
    except (pa.ArrowException, ValueError):
        raise InvalidInputError(f"{subject} has text in another encoding than it declares, or is damaged.") from None
    crs = about["crs"] or form.crs
    frame = table_frame(table, {"geometry": GeometryColumn(crs)} if about["geometry"] else {}, options, limits)
    frame.notes += [f"GDAL reported: {quoted(note)}." for note in about["notes"]]
    return note_choice(frame, about["layer"], about["others"])


def _own_columns(table: pa.Table, form: _Format, geometry: str | None, id_column: str | None) -> pa.Table:
    """The geometry goes first, under the name `geometry`. KML and GPX have many standard columns, mostly empty."""
    names = table.column_names
    first = table.schema.get_all_field_indices(geometry)[-1:] if geometry else []
    kept = [
        index
        for index, column in enumerate(table.columns)
        if index not in first
        and (names[index] not in form.added_columns or names[index] == (id_column or "").lower())
        and not (form.driver in ("LIBKML", "GPX", "TopoJSON") and column.null_count == len(table))
    ]
    return table.select(first + kept).rename_columns(["geometry"] * len(first) + [names[index] for index in kept])
