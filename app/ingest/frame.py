"""What every format is read into: columns as the file has them, before any is given a meaning."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.arrow.arrays import Column, Floats, Rows
from nearfar.app.messages import listed, quoted

# Until rows are sorted out, these two stand in for coordinates that are not there.
MISSING = np.nan
UNREADABLE = np.inf


class Positions(NamedTuple):
    """At least one position for each row. `rows` gives the row of each, unless they match one to one."""

    points: Floats
    rows: Rows | None = None


@dataclass
class Frame:
    names: Sequence[str]
    columns: Sequence[Column]
    row_count: int
    has_header: bool = True
    # The file has only text, so the types of properties are still to be found.
    untyped: bool = False
    # What "1,234" most likely means, going by the file's delimiter.
    decimal_mark: str | None = None
    # Rows whose cells do not line up with the columns, so that none of them can be trusted.
    shifted_rows: Sequence[int] = ()
    # Where a person would look for a row, such as "line 12".
    find_row: Callable[[int], str] | None = None
    warnings: list[str] = field(default_factory=list)

    # What the file itself declares. Columns are given by position.
    metric: str | None = None
    id_column: int | None = None
    coordinate_columns: Sequence[int] = ()
    positions: Positions | None = None
    positions_name: str | None = None

    def label(self, column: int) -> str:
        return self.names[column] or str(column)

    def labels(self, columns: Sequence[int] | None = None) -> list[str]:
        return [self.label(column) for column in (range(len(self.names)) if columns is None else columns)]

    def place(self, row: int) -> str:
        return f"Data row {row} ({self.find_row(row) if self.find_row else 'counting from 0'})"

    def find_column(self, wanted: str, parameter: str) -> int:
        """By exact name, then by name in any letter case, then by position."""
        for matches in (
            [column for column, name in enumerate(self.names) if name == wanted],
            [column for column, name in enumerate(self.names) if plain_name(name) == plain_name(wanted)],
            [column for column in range(len(self.names)) if str(column) == wanted.strip()],
        ):
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise InvalidInputError(
                    f"{parameter} names {quoted(wanted)}, and the columns at positions {listed(matches)} "
                    "all have that name. Give one of those positions."
                )
        raise InvalidInputError(
            f"{parameter} names {quoted(wanted)}, which is not a column of the file. "
            f"Give a position from 0, or one of: {listed(self.labels())}."
        )


def plain_name(name: str) -> str:
    return " ".join(name.casefold().split())
