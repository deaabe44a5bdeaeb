"""The query parameters of a file upload, which override what is detected."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class FileOptions:
    metric: str | None = None
    columns: list[str] | None = None
    id_column: str | None = None
    encoding: str | None = None
    skip_invalid: bool = False
    crs: str | None = None
    layer: str | None = None
    shapes: Literal["skip", "center"] = "skip"
