"""What calamine does not tell about a sheet: which cells are padded with zeros, and which formulas have no value."""

import re
from array import array
from collections.abc import Iterator
from functools import lru_cache
from typing import IO

# In a number format: quoted text, an escaped character, a digit, or a separator that needs no quotes.
_TOKEN = re.compile(r'"([^"]*)"|\\(.)|(0)|([- ()])')
_LOCALE_COLOUR_OR_CONDITION = re.compile(r"\[(\$-[^]]*|[A-Za-z]+|<=?\d+)\]")
# `[<=99999]00000;00000-0000` has one section for numbers up to a bound, and one for the rest.
_CONDITION = re.compile(r"\[<(=?)(\d{1,18})\][^;]*;(.*)")


class CellDetails:
    def __init__(self) -> None:
        self.uncomputed_formulas = 0
        self._formats: dict[str, int] = {}
        self._names: list[str] = []
        # For each row, pairs of a column and a format's number. Arrays keep a million cells small.
        self._rows: dict[int, array[int]] = {}

    def add_format(self, row: int, column: int, number_format: str) -> None:
        if number_format not in self._formats:
            self._formats[number_format] = len(self._names)
            self._names.append(number_format)
        self._rows.setdefault(row, array("I")).extend((column, self._formats[number_format]))

    def formats_in(self, row: int) -> Iterator[tuple[int, str]]:
        pairs = self._rows.get(row, ())
        return ((pairs[i], self._names[pairs[i + 1]]) for i in range(0, len(pairs), 2))


@lru_cache(maxsize=256)
def padding_template(number_format: str) -> tuple[str | None, ...] | None:
    """For a format such as `00000` or `000-0000`, its literal text with None for each digit. Otherwise None."""
    positive = _LOCALE_COLOUR_OR_CONDITION.sub("", number_format.partition(";")[0]).lstrip("#")
    if len(positive) > 100 or _TOKEN.sub("", positive):
        return None
    template = tuple(None if token[3] else token[token.lastindex or 0] for token in _TOKEN.finditer(positive))
    literals = "".join(filter(None, template))
    # With a unit after it, or a sign of degrees or decimals in it, the number is a quantity and not a code.
    is_code = template.count(None) > 1 and template[-1] is None and not re.search("[.,°º'’′]", literals)
    return template if is_code else None


def zero_padded(value: object, number_format: str) -> str | None:
    """A whole number as its format shows it. Other values give None, as showing them would round them."""
    if isinstance(value, bool) or not isinstance(value, int | float) or value < 0 or value % 1 != 0:
        return None
    if (condition := _CONDITION.match(number_format)) and value >= int(condition[2]) + bool(condition[1]):
        number_format = condition[3]
    if not (template := padding_template(number_format)):
        return None
    digits = f"{int(value):0{template.count(None)}d}"
    extra = len(digits) - template.count(None)  # These go with the first digit.
    places = iter([digits[: extra + 1], *digits[extra + 1 :]])
    return "".join(next(places) if part is None else part for part in template)


def contains(file: IO[bytes], pattern: bytes) -> bool:
    """A quick search for a short pattern, which spares most files a pass through the XML parser."""
    with file:
        tail = b""
        while block := file.read(1 << 20):
            if re.search(pattern, tail + block):
                return True
            tail = block[-100:]
    return False
