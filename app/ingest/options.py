"""The query parameters of a file upload, which override what is detected."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FileOptions:
    metric: str | None = None
    columns: list[str] | None = None
    id_column: str | None = None
    encoding: str | None = None
    skip_invalid: bool = False
