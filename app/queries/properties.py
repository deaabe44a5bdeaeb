"""Look up the properties that a query names."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from nearfar.app.errors import InvalidInputError
from nearfar.app.messages import listed, quoted
from nearfar.app.table import PROPERTY_TYPES, PointTable


def names_id(name: str, table: PointTable) -> bool:
    """`id` stands for the points' ids, unless a property has that name."""
    return name == "id" and name not in table.properties


def check_properties(field: str, names: Iterable[str], tables: Sequence[PointTable]) -> None:
    """Refuse a name that none of the tables has."""
    known = {name: None for table in tables for name in table.properties}
    for name in names:
        if name not in known:
            owner = "The dataset has" if len(set(map(id, tables))) == 1 else "The datasets have"
            raise InvalidInputError(f"{field}: there is no property {quoted(name)}. {owner} {listed([*known], 50)}.")


def numeric_property(field: str, name: str, table: PointTable) -> NDArray[np.float64]:
    """A property's values, with 0 for a missing one."""
    check_properties(field, [name], [table])
    column = table.properties[name]
    if column.type not in (pa.int64(), pa.float64()):
        raise InvalidInputError(
            f"{field}: {quoted(name)} is not numeric. It has the type {PROPERTY_TYPES[column.type]}."
        )
    return np.asarray(column.fill_null(0).to_numpy(), np.float64)
