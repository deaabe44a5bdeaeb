"""Reads Arrow IPC files and streams, and Feather, with GeoArrow or GeoParquet metadata."""

from pathlib import Path

import pyarrow as pa

from nearfar.app.ingest.child import ARROW_OUTPUT
from nearfar.app.ingest.child_process import damaged, new_folder, place, run_in_child
from nearfar.app.ingest.formats.arrow_table import geometry_columns, table_frame
from nearfar.app.ingest.frame import Frame
from nearfar.app.ingest.limits import MAX_DIMENSIONS, UploadLimits
from nearfar.app.ingest.options import FileOptions

_SUBJECT = "The Arrow file"
_MEMORY_PER_BYTE = 1000  # Its buffers may be compressed, and a whole batch is inflated at once.


def read_arrow(path: Path, options: FileOptions, limits: UploadLimits) -> Frame:
    folder = new_folder(path)
    file = place(path, folder / "input")
    arguments = {"file": file.name, "max_bytes": limits.max_bytes, "max_rows": limits.max_points}
    size = path.stat().st_size
    run_in_child(
        "decode_arrow", folder, arguments, limits, size=size, memory_per_byte=_MEMORY_PER_BYTE, subject=_SUBJECT
    )
    try:
        table = load_output(folder, limits)
        return table_frame(table, geometry_columns(table.schema, {}), options, limits)
    except (pa.ArrowException, ValueError, LookupError, TypeError):
        raise damaged(_SUBJECT) from None


def load_output(folder: Path, limits: UploadLimits) -> pa.Table:
    """The table that a child process saved."""
    table = pa.ipc.open_stream(pa.memory_map(str(folder / ARROW_OUTPUT))).read_all()
    limits.check_table(len(table), max(0, table.num_columns - 1 - MAX_DIMENSIONS))
    table.validate(full=True)
    return table
