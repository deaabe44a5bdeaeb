"""Warns of properties that are stored as text, though a user would filter them as lists or numbers."""

from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.ingest.arrow.arrays import is_text
from nearfar.app.ingest.arrow.column_groups import any_cell, column_groups
from nearfar.app.messages import listed

# A list as JSON or Python writes it. Text such as "[citation needed]" is none.
_LIST = r"""^\[\s*(["'\[{].*|-?\d[\d.,eE\s+-]*|(true|false|null).*)\]$"""


def text_warnings(properties: Mapping[str, pa.Array], untyped: bool) -> list[str]:
    texts = [(name, column) for name, column in properties.items() if is_text(column)]
    lists = []
    for group in column_groups(range(len(texts)), len(texts[0][1]) if texts else 0):
        found = any_cell(lambda cells: pc.match_substring_regex(cells, _LIST), [texts[i][1][:1000] for i in group])
        lists += [texts[i][0] for i, is_list in zip(group, found, strict=True) if is_list]
    if not lists:
        return []
    return [
        f"The lists in {listed(lists, most=8)} are stored as text, so any_of does not match their items. "
        "Filter them with contains."
    ]
