"""What goes into an upload besides its bytes, and what comes out."""

from dataclasses import dataclass

from nearfar.app.errors import TooLargeError
from nearfar.app.table import PointTable

MAX_DIMENSIONS = 16
MAX_COLUMNS = 4096
# The characters of JSON that are parsed in one piece.
LARGEST_VALUE = 32 << 20
# Empty cells take memory and no room in the file, so a large table must have some share of filled ones.
_SMALL_GRID = 10_000_000
_CELLS_PER_VALUE = 50
# A number, or the offset of a string. An empty cell takes as much.
CELL_BYTES = 8
_MOST_PREFIX_CHARACTERS = 16 << 20


@dataclass(frozen=True)
class FileOptions:
    """The query parameters that settle what a file leaves open."""

    metric: str | None = None
    columns: list[str] | None = None
    id_column: str | None = None
    encoding: str | None = None
    skip_invalid: bool = False


@dataclass(frozen=True)
class UploadLimits:
    max_bytes: int = 4 * 2**30
    max_points: int = 100_000_000
    max_number: float = 1e100

    @property
    def max_cells(self) -> int:
        """As many as the largest CSV file could fill."""
        return self.max_bytes // 2

    def check_bytes(self, size: int) -> None:
        if size > self.max_bytes:
            raise TooLargeError(
                f"The upload is past the limit of {self.max_bytes:,} bytes after decompression. "
                "Leave out rows or columns, or raise NEARFAR_MAX_UPLOAD_BYTES."
            )

    def check_copies(self, size: int, cause: str) -> None:
        """Refuse `size` bytes that the input implies and does not spell out, before they are allocated."""
        if size > self.max_bytes:
            raise TooLargeError(
                f"The upload is past the limit of {self.max_bytes:,} bytes in memory, as {cause}. "
                "Shorten or leave out those values, or raise NEARFAR_MAX_UPLOAD_BYTES."
            )

    def check_prefixes(self, characters: int) -> None:
        """A column such as `address.city` repeats the name of the object that holds it."""
        if characters > (most := min(self.max_bytes, _MOST_PREFIX_CHARACTERS)):
            raise TooLargeError(
                f"The names of nested columns are past the limit of {most:,} characters, as each repeats "
                "the names of the objects around it. Shorten those names."
            )

    def check_points(self, count: int) -> None:
        if count > self.max_points:
            raise TooLargeError(
                f"The data is past the limit of {self.max_points:,} points. "
                "Split it into several datasets, or raise NEARFAR_MAX_POINTS."
            )

    def check_grid(self, rows: int, columns: int, values: int | None = None) -> None:
        """Refuse a table before it is laid out. `values` counts the cells that the input spells out."""
        self.check_points(rows)
        if columns > MAX_COLUMNS:
            raise TooLargeError(
                f"The data is past the limit of {MAX_COLUMNS:,} columns. Leave out those you do not need."
            )
        self.check_cells(rows * columns, values, f"{rows:,} rows by {columns:,} columns")

    def check_cells(self, cells: int, values: int | None, subject: str) -> None:
        most = self.max_cells
        if values is not None:
            most = min(most, _CELLS_PER_VALUE * values, values + self.max_bytes // CELL_BYTES)
        if cells > max(_SMALL_GRID, most):
            raise TooLargeError(
                f"{subject} are past the limit on cells, which counts empty ones too. "
                "Leave out the columns that few rows have."
            )


@dataclass(frozen=True)
class Upload:
    table: PointTable
    skipped: int
    warnings: list[str]
    columns: list[str]
