"""The table of points that uploads produce, edits change and the store keeps."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

PROPERTY_TYPES = {
    pa.large_string(): "string",
    pa.int64(): "integer",
    pa.float64(): "number",
    pa.bool_(): "boolean",
}


@dataclass(frozen=True)
class PointTable:
    """A dataset's rows in upload order, already checked.

    `points` is n × dimensions, C-ordered and finite, with longitudes wrapped. `ids` are unique large
    strings, or None when each id is its row number. Each property is a column of n values in one of
    `PROPERTY_TYPES`, with null for a missing value and never NaN or infinity.
    """

    points: NDArray[np.float64]
    metric: str
    ids: pa.Array | None
    properties: dict[str, pa.Array]

    def __len__(self) -> int:
        return len(self.points)
