"""Reads one layer of a GIS file with GDAL, which is left one driver and no HTTP."""

import ctypes
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.parsers import expat

import pyarrow as pa
import pyogrio
import pyogrio._ogr

from nearfar.app.ingest.child import RefusedError
from nearfar.app.ingest.child.arrow_output import save_batches

_WKB_POINT_TYPES = (1, 4)
_NOTHING, _SHAPES, _POINTS = range(3)  # What a layer holds, from worst to best.
_gdal = ctypes.CDLL(pyogrio._ogr.__file__)  # pyogrio cannot limit drivers. Its extension is linked to GDAL's C API.


def _failed_fetch() -> int:
    """A CPLHTTPResult whose first member, the status, is not zero. GDAL frees it."""
    _gdal.VSICalloc.restype = ctypes.c_void_p
    result: int = _gdal.VSICalloc(ctypes.c_size_t(1), ctypes.c_size_t(256))
    ctypes.c_int.from_address(result).value = 1
    return result


_FETCH_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_void_p)(_failed_fetch)


def restrict_gdal(driver: str) -> None:
    _gdal.GDALGetDriver.restype = ctypes.c_void_p
    _gdal.GDALGetDriverShortName.restype = ctypes.c_char_p
    for handle in [ctypes.c_void_p(_gdal.GDALGetDriver(index)) for index in range(_gdal.GDALGetDriverCount())]:
        if _gdal.GDALGetDriverShortName(handle).decode() != driver:
            _gdal.GDALDeregisterDriver(handle)
    _gdal.CPLHTTPSetFetchCallback(_FETCH_CALLBACK, None)
    pyogrio.set_gdal_config_options(
        {
            "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
            "OGR_GPKG_NUM_THREADS": "1",  # Each thread opens the file again, with memory of its own.
        }
    )


def main(
    file: str,
    driver: str,
    layer: str | None,
    empty_layers: list[str],
    shapes: bool,
    encoding: str | None,
    config: dict[str, Any],
    xml_line: int | None,
    max_bytes: int,
    max_rows: int,
) -> dict[str, Any]:
    """Saves `layer`, or else the first that has points (or, with `shapes`, any geometry), or else the first."""
    if xml_line is not None:
        _check_xml(file, xml_line)
    restrict_gdal(driver)
    pyogrio.set_gdal_config_options(config)
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always", RuntimeWarning)
        kinds = {name: kind for name, kind in pyogrio.list_layers(file) if name not in empty_layers}
        likely = [name for name, kind in kinds.items() if kind and (shapes or "Point" in kind or "Unknown" in kind)]
        result: dict[str, Any] = {"layers": list(kinds), "layer": None, "others": []}
        if not kinds or layer not in (None, *kinds):
            return result
        fallback = max(kinds, key=lambda name: bool(kinds[name]))
        best, saved = (-1, fallback), None
        for saved in likely or [fallback] if layer is None else [layer]:
            about, rank = _save_layer(file, saved, encoding, max_bytes, max_rows)
            best = max(best, (rank, saved), key=lambda pair: pair[0])
            if rank >= (_SHAPES if shapes else _POINTS):
                result["others"] = likely[likely.index(saved) + 1 :] if layer is None else []
                break
        if best[1] != saved:
            about, _ = _save_layer(file, best[1], encoding, max_bytes, max_rows)
    messages = [str(note.message) for note in notes if note.category is RuntimeWarning]
    return result | about | {"layer": best[1], "notes": messages[:1]}


def _check_xml(file: str, first_line: int) -> None:
    """At an error in the XML, the GPX driver stops as if the file had ended."""
    try:
        with Path(file).open("rb") as content:
            expat.ParserCreate().ParseFile(content)
    except expat.ExpatError as error:
        raise RefusedError(
            f"The XML is not well formed, or is cut short: {expat.ErrorString(error.code)} on line "
            f"{first_line + error.lineno - 1}. Correct it, and send all of it."
        ) from None


def _save_layer(
    file: str, layer: str, encoding: str | None, max_bytes: int, max_rows: int
) -> tuple[dict[str, Any], int]:
    """What the layer declares, and the best kind of geometry that it holds."""
    rank = _NOTHING

    def ranked(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        nonlocal rank
        for batch in batches:
            if about["geometry_type"] and rank < _POINTS:
                rank = max(rank, _rank(batch.column(batch.schema.get_all_field_indices(geometry)[-1])))
            yield batch

    # A GeoPackage's key may be a column of the user's. As text, times keep their own offsets from UTC.
    settings = {"return_fids": file.endswith(".gpkg"), "datetime_as_string": True, "use_pyarrow": True}
    with pyogrio.open_arrow(file, layer=layer, encoding=encoding, **settings) as (about, reader):
        geometry = about["geometry_name"] or "wkb_geometry"
        save_batches(reader.schema, ranked(reader), max_bytes, max_rows)
    return {"crs": about["crs"], "geometry": geometry if about["geometry_type"] else None}, rank


def _rank(geometries: pa.Array) -> int:
    # drop_null imports pyarrow.compute, which takes longer than reading a small file.
    for geometry in geometries.drop_null() if geometries.null_count else geometries:
        wkb = geometry.as_py()
        if int.from_bytes(wkb[1:5], "little" if wkb[:1] == b"\1" else "big") % (1 << 29) % 1000 in _WKB_POINT_TYPES:
            return _POINTS
    return _SHAPES if geometries.null_count < len(geometries) else _NOTHING
