"""Reads columns of numbers as people write them: padded, with decimal commas, or with thousands marked."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.ingest.arrow.arrays import TEXT, Column, Floats, Mask, as_mask, is_text, kept_where, matches, sample
from nearfar.app.ingest.frame import UNREADABLE

# Ways to say "no value". The units are from files that have a second header row.
BLANKS = frozenset(
    {"", "-", "--", "–", "—", ".", "..", "?", "\\n", "#n/a", "<na>", "<null>", "(null)", "n.a.", "n/a", "na"}
    | {"nan", "nil", "none", "null", "missing", "unknown", "not available", "n/d", "n.d.", "k.a.", "#nv"}
    | {"°", "deg", "degrees", "degrees_east", "degrees_north"}
)
# "1,234" and "1.234" can be read both ways.
TWO_WAYS = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
_PADDING = " \t\r\n\xa0\u202f\u2009\u3000\u200b\u200e\u200f\ufeff"
_SPACERS = " '’\xa0\u202f\u2009"
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = re.compile(r"[+−-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?")


class AmbiguousNumberError(Exception):
    def __init__(self, column: int, row: int) -> None:
        self.column, self.row = column, row


class Numbers(NamedTuple):
    """A column's values, with null or NaN for a blank cell and `UNREADABLE` for any other text."""

    columns: list[Column]
    decimal_mark: str | None


def looks_like_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip(_PADDING)))


def trimmed(text: Column) -> Column:
    return pc.utf8_trim(text, _PADDING)


def read_numbers(columns: Sequence[Column], *, degrees: bool, likely_mark: str | None = None) -> Numbers:
    """Read columns that belong together, so that what one shows of the notation holds for all.

    Degrees never reach a thousand, so in them either mark is a decimal mark.
    """
    texts = {place: column for place, column in enumerate(columns) if is_text(column)}
    numbers, mark = _read_plain(list(texts.values()), degrees or likely_mark == ",")
    if numbers is None:
        try:
            numbers, mark = _read_marked(list(texts.values()), degrees, likely_mark)
        except AmbiguousNumberError as error:
            raise AmbiguousNumberError(list(texts)[error.column], error.row) from None
    read = dict(zip(texts, numbers, strict=True))
    return Numbers([read[i] if i in read else _as_floats(one) for i, one in enumerate(columns)], mark)


def as_array(numbers: Column) -> Floats:
    """A copy that may be changed, with NaN for null."""
    return np.array(numbers.to_numpy(zero_copy_only=False), np.float64)


def _as_floats(column: Column) -> Column:
    if pa.types.is_decimal(column.type):
        column = column.cast(TEXT)  # Arrow's direct cast is not correctly rounded.
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type) or is_text(column):
        return column.cast(pa.float64(), safe=False)
    return pc.if_else(column.is_valid(), UNREADABLE, pa.scalar(None, pa.float64()))


def _read_plain(texts: list[Column], commas_are_decimal: bool) -> tuple[list[Column] | None, str | None]:
    """The quick way, for columns that have nothing but plain numbers with one kind of mark."""
    samples = [sample(text) for text in texts]
    marks = [mark for mark in ".," if any(_has(text, mark) for text in samples)]
    if marks == [","] and commas_are_decimal and not any(_has(text, ".") for text in texts):
        texts, samples = ([pc.replace_substring(one, ",", ".") for one in some] for some in (texts, samples))
    try:
        for text in samples:  # A cast that fails on many values is slow.
            text.cast(pa.float64())
        return [text.cast(pa.float64()) for text in texts], marks[0] if marks else None
    except pa.ArrowInvalid:
        return None, None


def _has(text: Column, mark: str) -> bool:
    return bool(pc.any(pc.match_substring(text, mark)).as_py())


def _read_marked(texts: list[Column], degrees: bool, likely: str | None) -> tuple[list[Column], str | None]:
    text = pa.chunked_array([_tidied(one) for one in texts], TEXT)
    fits = {mark: as_mask(matches(text, _pattern(mark, grouped=not degrees))) for mark in ".,"}
    shown = [mark for mark in ".," if (fits[mark] & ~fits[_OTHER_MARK[mark]]).any()]
    mark = shown[0] if len(shown) == 1 else None
    if not degrees and (two_ways := as_mask(matches(text, TWO_WAYS))).any():
        mark = _settle(text, two_ways, shown, likely)
        if mark is None:
            with_comma = two_ways & as_mask(pc.match_substring(text, ","))
            culprit = int((with_comma if with_comma.any() and shown != [","] else two_ways).argmax())
            raise AmbiguousNumberError(*divmod(culprit, len(texts[0])))
        fits[_OTHER_MARK[mark]] = fits[_OTHER_MARK[mark]] & ~two_ways

    blank = as_mask(pc.is_in(pc.utf8_lower(text.fill_null("")), pa.array(BLANKS, TEXT)))
    values = np.where(blank, np.nan, UNREADABLE)
    for decimal_mark, rows in (".", fits["."]), (",", fits[","] & ~fits["."]):
        digits = pc.replace_substring_regex(text.filter(rows), f"[{_OTHER_MARK[decimal_mark]}{_SPACERS}]", "")
        values[rows] = as_array(pc.replace_substring(digits, ",", ".").cast(pa.float64()))
    return [pa.array(part) for part in np.split(values, len(texts))], mark


def _tidied(text: Column) -> pa.Array:
    text = pc.replace_substring_regex(trimmed(text.cast(TEXT)), r"^[−–](\d)", r"-\1")
    return text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text


def _pattern(mark: str, grouped: bool) -> str:
    plain = rf"(\d+[{mark}]?\d*|[{mark}]\d+)([eE][+-]?\d+)?"
    # One kind of separator to a number: in 359 452,903 the comma can only be decimal.
    groups = "|".join(rf"([{separators}]\d{{3}})+" for separators in (_OTHER_MARK[mark], _SPACERS))
    thousands = rf"[1-9]\d{{0,2}}({groups})([{mark}]\d*)?"
    return f"[+-]?({plain}|{thousands})" if grouped else f"[+-]?{plain}"


def _settle(text: Column, two_ways: Mask, shown: list[str], likely: str | None) -> str | None:
    """The decimal mark for cells that can be read both ways, if the other cells leave no doubt."""
    used = [mark for mark in ".," if _has(text.filter(two_ways), mark)]
    if not shown:
        return used[0] if used in (["."], [likely]) else None
    if len(shown) > 1:
        return None
    # To read a mark as a thousands mark takes a cell in which it can be nothing else.
    other = _OTHER_MARK[shown[0]]
    return shown[0] if other not in used or _has(kept_where(pa.array(~two_ways), text), other) else None
