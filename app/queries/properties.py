"""Look up the properties that a query names."""

from collections.abc import Iterable, Sequence

from nearfar.app.errors import InvalidInputError
from nearfar.app.messages import listed, quoted
from nearfar.app.table import PointTable


def check_properties(field: str, names: Iterable[str], tables: Sequence[PointTable]) -> None:
    """Refuse a name that none of the tables has."""
    known = {name: None for table in tables for name in table.properties}
    for name in names:
        if name not in known:
            owner = "The dataset has" if len(set(map(id, tables))) == 1 else "The datasets have"
            raise InvalidInputError(f"{field}: there is no property {quoted(name)}. {owner} {listed([*known], 50)}.")
