"""`Frame`, which every format reader returns: a file's columns, before coordinates and ids are chosen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nearfar.app.errors import ColumnsError
from nearfar.app.ingest.arrow.arrays import Column, Floats, Rows
from nearfar.app.ingest.decisions import WHOLE, Decisions
from nearfar.app.messages import listed, quoted

# Placeholders for an empty coordinate and an unparsable one, until invalid rows are filtered out.
MISSING = np.nan
UNREADABLE = np.inf


class Positions(NamedTuple):
    """One or more points per row. `rows` gives each point's row, or is None if every row has exactly one."""

    points: Floats
    rows: Rows | None = None


@dataclass
class Frame:
    names: Sequence[str]
    columns: Sequence[Column]
    row_count: int
    has_header: bool = True
    # The format has only text, as CSV does, so property types must be inferred.
    untyped: bool = False
    # The likely decimal mark, inferred from the delimiter.
    decimal_mark: str | None = None
    # Each column's cell in a row of units under the header, if there is one.
    units: Sequence[str] = ()
    # Rows whose cells may have shifted into the wrong columns. They count as invalid.
    misaligned_rows: Sequence[int] = ()
    # Describes a row's location in the file for messages, such as "line 12".
    locate_row: Callable[[int], str] | None = None
    # In an untyped format: the text of a column that was parsed as numbers, in case it is a property after all.
    read_as_text: Callable[[int], Column] | None = None
    warnings: list[str] = field(default_factory=list)
    # Warnings that may explain a refusal, and so are added to its message too.
    notes: list[str] = field(default_factory=list)
    # The layer, sheet or archive member that was read, in a format that has them.
    layer: str | None = None
    # The upload on disk. Temporary files go beside it.
    source: Path | None = None
    # For a piece of an import: the decisions of all the pieces, and each row's file and its number there.
    decisions: Decisions = WHOLE
    find_row: Callable[[int], tuple[str, int]] | None = None

    # What the file itself declares. Columns are given by position.
    metric: str | None = None
    crs: object = None  # As `declared_crs` takes it. A look-up can be slow, so only the chosen layer gets one.
    id_column: int | None = None
    coordinate_columns: Sequence[int] = ()
    positions: Positions | None = None
    positions_name: str | None = None
    # The WKB, WKT or GeoJSON of at least the rows that are lines or areas, and so have no position.
    geometries: Column | None = None
    has_skipped_shapes: bool = False

    def label(self, column: int) -> str:
        return self.names[column] or str(column)

    def heading(self, column: int) -> str:
        """The column's name with its unit, as in "lon (degrees_west)"."""
        unit = self.units[column].strip("()[] ") if column < len(self.units) else ""
        return f"{self.names[column]} ({unit})" if unit else self.names[column]

    def labels(self, columns: Sequence[int] | None = None) -> list[str]:
        return [self.label(column) for column in (range(len(self.names)) if columns is None else columns)]

    def describe_row(self, row: int) -> str:
        if self.find_row:
            return describe_row_of_file(*self.find_row(row))
        return f"Data row {row} ({self.locate_row(row) if self.locate_row else 'counting from 0'})"

    def find_column(self, wanted: str, parameter: str) -> int:
        """By exact name, then by name in any letter case, then by position."""
        for matches in (
            [column for column, name in enumerate(self.names) if name == wanted],
            [column for column, name in enumerate(self.names) if normalize_name(name) == normalize_name(wanted)],
            [column for column in range(len(self.names)) if str(column) == wanted.strip()],
        ):
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise ColumnsError(
                    f"{parameter} names {quoted(wanted)}, and the columns at positions {listed(matches)} "
                    "all have that name. Give one of those positions."
                )
        raise ColumnsError(
            f"{parameter} names {quoted(wanted)}, which is not a column of the file. "
            f"Give a position from 0, or one of: {listed(self.labels())}."
        )


def describe_row_of_file(file: str, row: int) -> str:
    return f"Data row {row} of {file!r} (counting from 0)"


def normalize_name(name: str) -> str:
    return " ".join(name.casefold().split())
