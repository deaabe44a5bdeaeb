"""Lines and areas, which have no position unless `shapes=center` gives them one."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.ingest.arrow.arrays import TEXT, Column, Floats, as_mask, is_text
from nearfar.app.ingest.child_process import new_folder, run_in_child
from nearfar.app.ingest.frame import Frame, Positions
from nearfar.app.ingest.limits import UploadLimits
from nearfar.app.ingest.options import FileOptions
from nearfar.app.messages import CountMessage

_MEMORY_PER_BYTE = 32  # GEOS takes 24 bytes for a vertex, which may be 4 bytes of text, and copies it.
# The start of WKB, in either byte order, whose type is a line or an area.
_SHAPE_CODES = [kind + 1000 * axes for kind in (2, 3, *range(5, 18)) for axes in range(4)]
_WKB_SHAPE_HEADS = [
    head
    for code in _SHAPE_CODES
    for head in (
        b"\1" + code.to_bytes(2, "little"),
        *(bytes([0, flags << 5, 0]) + code.to_bytes(2, "big") for flags in range(8)),
    )
]
_TEXT_SHAPE = (
    r"(?i)^\s*(SRID=\d+;\s*)?(MULTI)?(LINESTRING|POLYGON|CURVE|SURFACE|GEOMETRYCOLL|CIRCULAR|COMPOUND)[A-Z\s]*\("
    r'|"type"\s*:\s*"((Multi)?(LineString|Polygon)|GeometryCollection)"'
    rf"|^\s*({'|'.join(head.hex() for head in _WKB_SHAPE_HEADS)})"
)


def place_shapes(
    frame: Frame, cells: Column, positions: Positions, options: FileOptions, limits: UploadLimits, *, degrees: bool
) -> None:
    """Writes the centres of the lines and areas among `cells` into `positions`, or else notes that they are skipped."""
    points, rows = positions
    vacant = np.flatnonzero(np.isnan(points[:, 0]))
    if not len(vacant):
        return
    cells = cells.cast(TEXT if is_text(cells) else pa.large_binary()).take(vacant if rows is None else rows[vacant])
    is_shape = as_mask(_is_shape(cells))
    if not is_shape.any():
        return
    if options.shapes == "center":
        points[vacant[is_shape], :2], crossing = _centers(frame, cells.filter(is_shape), limits)
        if degrees and crossing:
            after = (
                " with a step of over 180° of longitude. If that crosses the "
                "antimeridian, the centre is on the wrong side of the globe: cut the shape there."
            )
            frame.warnings.append(CountMessage("Found", crossing, "shape", after))
    else:
        frame.has_skipped_shapes = True
        advice = ". To read each as a point, set shapes=center."
        frame.notes.append(CountMessage("The file has lines or areas in", int(is_shape.sum()), "row", advice))


def _is_shape(cells: Column) -> Column:
    if is_text(cells):
        return pc.match_substring_regex(cells, _TEXT_SHAPE)
    heads = pa.array(_WKB_SHAPE_HEADS, cells.type)
    return pc.or_(*(pc.is_in(pc.binary_slice(cells, 0, length), heads) for length in (3, 5)))


def _centers(frame: Frame, cells: Column, limits: UploadLimits) -> tuple[Floats, int]:
    """The centres, and the number of shapes that may cross the antimeridian."""
    assert frame.source
    folder, table = new_folder(frame.source), pa.table({"shape": cells})
    files = {"source": "shapes.arrows", "target": "centers.npy"}
    with (folder / files["source"]).open("wb") as file, pa.ipc.new_stream(file, table.schema) as writer:
        writer.write_table(table)
    subject = "A line or an area of the file"
    crossing = run_in_child(
        "shape_centers", folder, files, limits, size=table.nbytes, memory_per_byte=_MEMORY_PER_BYTE, subject=subject
    )
    return np.asarray(np.load(folder / files["target"])), crossing
