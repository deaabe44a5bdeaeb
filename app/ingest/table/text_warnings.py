"""Warns of properties that are stored as text, though a user would filter them as lists or numbers."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import compress

import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.ingest.arrow.arrays import Mask, is_text, matches
from nearfar.app.ingest.arrow.column_groups import any_cell, column_groups, columns_matching
from nearfar.app.ingest.table.properties import NULL_MARKERS
from nearfar.app.messages import listed, quoted

# A list as JSON or Python writes it. Text such as "[citation needed]" is none.
_LIST = r"""(?s)\[\s*(["'\[{].*|-?\d[\d.,eE\s+-]*|((-?[\d.]+|true|false|null),\s*)*(true|false|null|".*)(,.*)?)\]"""
_SEPARATOR = "[.,'’ \xa0\u202f]"
_MARKED_NUMBER = rf" *-?([1-9]\d{{0,2}}(,\d\d)*({_SEPARATOR}\d{{3}})+([.,]\d+)?|(0|[1-9]\d{{0,14}}),\d+) *"
_NUMBER_OR_NULL = "|".join([_MARKED_NUMBER, r" *-?(0|[1-9]\d{0,14})(\.\d+)? *", "-", *map(re.escape, NULL_MARKERS)])
_MAX_NAMES = 8


def text_warnings(properties: Mapping[str, pa.Array], untyped: bool) -> Iterator[str]:
    """`untyped` says that the file could not tell a number from text."""
    texts = {name: column for name, column in properties.items() if is_text(column)}
    if lists := _names_where(_hold_lists, texts):
        yield (
            f"The lists in {listed(lists, _MAX_NAMES)} are stored as text, so any_of does not match their items. "
            "Filter them with contains."
        )
    if untyped and (numbers := _names_where(_hold_marked_numbers, texts)):
        first = texts[numbers[0]]
        example = first.filter(matches(first, _MARKED_NUMBER))[0].as_py()
        yield (
            f"The numbers in {listed(numbers, _MAX_NAMES)} are stored as text, as some have separators, like "
            f"{quoted(example)}. To filter by range, save them with decimal points and no thousands separators."
        )


def _names_where(test: Callable[[Sequence[pa.Array]], Mask], texts: dict[str, pa.Array]) -> list[str]:
    names, columns = list(texts), list(texts.values())
    groups = column_groups(range(len(columns)), len(columns[0]) if columns else 0)
    return [names[i] for group in groups for i in compress(group, test([columns[i] for i in group]))]


def _hold_lists(group: Sequence[pa.Array]) -> Mask:
    found = any_cell(lambda cells: pc.starts_with(cells, "["), group)  # Much faster than the pattern.
    found[found] = any_cell(lambda cells: matches(cells, _LIST), list(compress(group, found)))
    return found


def _hold_marked_numbers(group: Sequence[pa.Array]) -> Mask:
    found = columns_matching(group, _NUMBER_OR_NULL)
    found[found] = any_cell(lambda cells: matches(cells, _MARKED_NUMBER), list(compress(group, found)))
    return found
