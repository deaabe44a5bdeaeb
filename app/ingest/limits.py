"""Size limits on an upload: bytes, points, columns and cells."""

from dataclasses import dataclass

from nearfar.app.errors import TooLargeError
from nearfar.app.settings import LARGEST_NUMBER

MAX_DIMENSIONS = 16
MAX_COLUMNS = 4096
# Empty cells take memory but no space in the file, so a large table may be only so sparse.
_CELLS_ALWAYS_ALLOWED = 10_000_000
_MAX_CELLS_PER_VALUE = 50
# The memory for a number or a string's offset, even if the cell is empty.
CELL_BYTES = 8
_MAX_PREFIX_CHARS = 16 << 20


@dataclass(frozen=True)
class UploadLimits:
    max_bytes: int = 4 * 2**30
    max_points: int = 100_000_000
    max_number: float = LARGEST_NUMBER

    @property
    def max_cells(self) -> int:
        """The most that a CSV file of `max_bytes` could fill, at two bytes per cell."""
        return self.max_bytes // 2

    def check_bytes(self, size: int) -> None:
        if size > self.max_bytes:
            raise TooLargeError(
                f"The upload is past the limit of {self.max_bytes:,} bytes after decompression. "
                "Leave out rows or columns, or raise NEARFAR_MAX_UPLOAD_BYTES."
            )

    def check_memory(self, size: int, cause: str) -> None:
        """Check the size of data that the input expands to, before it is allocated."""
        if size > self.max_bytes:
            raise TooLargeError(
                f"The upload is past the limit of {self.max_bytes:,} bytes in memory, as {cause}. "
                "Shorten or leave out those values, or raise NEARFAR_MAX_UPLOAD_BYTES."
            )

    def check_name_prefixes(self, characters: int) -> None:
        """A column such as `address.city` repeats the name of the object that holds it."""
        if characters > (limit := min(self.max_bytes, _MAX_PREFIX_CHARS)):
            raise TooLargeError(
                f"The names of nested columns are past the limit of {limit:,} characters, as each repeats "
                "the names of the objects around it. Shorten those names."
            )

    def check_points(self, count: int) -> None:
        if count > self.max_points:
            raise TooLargeError(
                f"The data is past the limit of {self.max_points:,} points. "
                "Split it into several datasets, or raise NEARFAR_MAX_POINTS."
            )

    def check_table(self, rows: int, columns: int, values: int | None = None) -> None:
        """Check a table's size before it is allocated. `values` counts the cells that are present in the input."""
        self.check_points(rows)
        if columns > MAX_COLUMNS:
            raise TooLargeError(
                f"The data is past the limit of {MAX_COLUMNS:,} columns. Leave out those you do not need."
            )
        self.check_cells(rows * columns, values, f"{rows:,} rows by {columns:,} columns")

    def check_cells(self, cells: int, values: int | None, subject: str) -> None:
        limit = self.max_cells
        if values is not None:
            limit = min(limit, _MAX_CELLS_PER_VALUE * values, values + self.max_bytes // CELL_BYTES)
        if cells > max(_CELLS_ALWAYS_ALLOWED, limit):
            raise TooLargeError(
                f"{subject} are past the limit on cells, which counts empty ones too. "
                "Leave out the columns that few rows have."
            )
