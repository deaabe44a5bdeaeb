"""Reads some of an import's rows with the upload's own code, under decisions that all its rows share."""

import tempfile
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from nearfar.app.errors import ColumnsError, InvalidInputError
from nearfar.app.importer.layouts import Layout
from nearfar.app.ingest import FileOptions, UploadLimits
from nearfar.app.ingest.coordinates.check_points import Reading
from nearfar.app.ingest.decisions import SharedDecisions
from nearfar.app.ingest.formats.arrow_table import EXPORT_METADATA_KEY, table_frame
from nearfar.app.ingest.formats.parquet.reader import DAMAGE_ERRORS
from nearfar.app.ingest.frame import describe_row_of_file
from nearfar.app.ingest.table.build_table import keep_points, read_properties
from nearfar.app.ingest.table.preview import preview
from nearfar.app.messages import quoted
from nearfar.app.table import PointTable, Rows, row_number_ids


class ReadRows(NamedTuple):
    """`rows` gives each point's row of the whole input. The table's ids have not been checked."""

    table: PointTable
    rows: Rows
    skipped: int
    warnings: list[str]
    columns: list[str]
    id_column: str | None
    reading: Reading


@dataclass(frozen=True)
class Reader:
    """With `row_ids`, the ids are row numbers even if a column could give them."""

    layout: Layout
    options: FileOptions
    limits: UploadLimits
    row_ids: bool
    known: dict[Hashable, Any]

    def read(
        self,
        table: pa.Table,
        rows: Rows,
        find_row: Callable[[int], tuple[str, int]],
        decisions: SharedDecisions,
        scratch: Path | None,
    ) -> ReadRows:
        """`rows` numbers the table's rows over the whole input. Temporary files go to `scratch`, if there is one."""
        if self.layout.export:
            table = table.replace_schema_metadata({EXPORT_METADATA_KEY: self.layout.export})
        try:
            frame = table_frame(table, self.layout.geometries, self.options, self.limits, decisions)
        except DAMAGE_ERRORS as error:
            where = describe_row_of_file(*find_row(int(rows[0])))
            raise InvalidInputError(f"{where} or a later one cannot be read ({quoted(str(error))}).") from None
        frame.find_row = lambda row: find_row(int(rows[row]))
        try:
            with tempfile.TemporaryDirectory(prefix="nearfar-", dir=scratch) as folder:
                frame.source = Path(folder, "piece")
                kept = keep_points(frame, self.options, self.limits)
        except ColumnsError as error:
            error.table = preview(frame)
            raise
        id_column, coordinates = None if self.row_ids else kept.id_column, kept.coordinates
        kept_rows = rows if kept.copier.rows is None else rows[kept.copier.rows]
        if id_column is not None:
            ids = kept.ids_in(frame, id_column)
        else:
            has_multipoints = kept.suffixes is not None
            ids = kept.suffixed(row_number_ids(kept_rows)) if has_multipoints else None
        properties = read_properties(frame, coordinates, id_column, kept.copier)
        return ReadRows(
            PointTable(kept.points, coordinates.metric, ids, properties, _places(kept_rows)),
            kept_rows,
            kept.skipped,
            frame.warnings + frame.notes,
            coordinates.names,
            None if id_column is None else frame.label(id_column),
            coordinates.reading,
        )


def _places(rows: Rows) -> Rows:
    """The points' places in upload order: their rows, moved on by the further positions of MultiPoints before them.

    A skipped row leaves a gap, so row numbers need not be stored as ids.
    """
    if not (repeats := rows[1:] == rows[:-1]).any():
        return rows
    return np.asarray(rows + np.cumsum(np.insert(repeats, 0, False)))
