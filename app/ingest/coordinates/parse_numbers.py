"""Parses columns of numbers that may have padding, decimal commas or thousands separators."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.ingest.arrow import arrays
from nearfar.app.ingest.arrow.arrays import TEXT, Column, Floats, Mask, as_mask, is_number, is_text, matches, sample
from nearfar.app.ingest.frame import UNREADABLE

# Lower-case texts that mean "no value". With the units among them, a row of units is a row with no point.
BLANKS = frozenset(
    {"", "-", "--", "–", "—", ".", "..", "?", "\\n", "#n/a", "<na>", "<null>", "(null)", "n.a.", "n/a", "na"}
    | {"nan", "nil", "none", "null", "missing", "unknown", "not available", "n/d", "n.d.", "k.a.", "#nv"}
    | {"°", "deg", "degrees", "degrees_east", "degrees_north"}
)
# In "1,234" and "1.234", the mark may be a decimal mark or a thousands separator.
AMBIGUOUS_NUMBER = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
_PADDING = " \t\r\n\xa0\u202f\u2009\u3000\u200b\u200e\u200f\ufeff"
_GROUP_SEPARATORS = " '’\xa0\u202f\u2009"
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = re.compile(r"[+−－-]?(\d[\d.,．]*|[.,]\d+)([eE][+-]?\d+)?")
_FULL_WIDTH = "[０-９．，＋－]"  # As typed with an East Asian input method.
# The unit after a flat coordinate, as in 12.5mm or 597950 mE.
LENGTH_UNIT = r"(?:[nuµμmck]m|m[EN]?|mils?|in|ft|px)"
_LENGTH = re.compile(rf"{_NUMBER.pattern} ?{LENGTH_UNIT}")


class AmbiguousNumberError(Exception):
    def __init__(self, column: int, row: int) -> None:
        self.column, self.row = column, row


class Numbers(NamedTuple):
    """Parsed columns, with null or NaN for a blank cell and `UNREADABLE` for text that is not a number."""

    columns: list[Column]
    decimal_mark: str | None


def is_blank(cell: str) -> bool:
    return cell.strip().lower() in BLANKS


def looks_like_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip(_PADDING)))


def looks_like_length(cell: str) -> bool:
    return bool(_LENGTH.fullmatch(cell.strip(_PADDING)))


def trimmed(text: Column) -> Column:
    return pc.utf8_trim(text, _PADDING)


def parse_numbers(columns: Sequence[Column], *, degrees: bool, likely_mark: str | None = None) -> Numbers:
    """Parses the columns together, so that one decimal mark applies to all.

    Degrees never reach a thousand, so in them either mark is a decimal mark.
    """
    texts = {index: column for index, column in enumerate(columns) if is_text(column)}
    numbers, mark = _parse_plain(list(texts.values()), degrees or likely_mark == ",")
    if numbers is None:
        numbers, mark = _parse_localized(texts, degrees, likely_mark)
    read = dict(zip(texts, numbers, strict=True))
    return Numbers([read[i] if i in read else _cast_to_float(one) for i, one in enumerate(columns)], mark)


def to_floats(numbers: Column) -> Floats:
    """A writable copy, with NaN for null."""
    return np.array(numbers.to_numpy(zero_copy_only=False), np.float64)


def _cast_to_float(column: Column) -> Column:
    if pa.types.is_decimal(column.type):
        column = column.cast(TEXT)  # Arrow's direct cast is not correctly rounded.
    if is_number(column) or is_text(column):
        return column.cast(pa.float64(), safe=False)
    return pc.if_else(column.is_valid(), UNREADABLE, pa.scalar(None, pa.float64()))


def _parse_plain(texts: list[Column], commas_are_decimal: bool) -> tuple[list[Column] | None, str | None]:
    """Fast path for plain numbers with one kind of decimal mark. Gives None for any other columns."""
    samples = [sample(text) for text in texts]
    marks = [mark for mark in ".," if any(_contains(text, mark) for text in samples)]
    if marks == [","] and commas_are_decimal and not any(_contains(text, ".") for text in texts):
        texts, samples = ([pc.replace_substring(one, ",", ".") for one in some] for some in (texts, samples))
    try:
        for text in samples:  # A cast that fails on many values is slow.
            text.cast(pa.float64())
        return [text.cast(pa.float64()) for text in texts], marks[0] if marks else None
    except pa.ArrowInvalid:
        return None, None


def _contains(text: Column, mark: str) -> bool:
    return bool(pc.any(pc.match_substring(text, mark)).as_py())


def _parse_localized(texts: dict[int, Column], degrees: bool, likely: str | None) -> tuple[list[Column], str | None]:
    cleaned = (
        pc.replace_substring_regex(_half_width(trimmed(one.cast(TEXT))), r"^[−–](\d)", r"-\1") for one in texts.values()
    )
    text = pa.chunked_array([arrays.as_one_array(one) for one in cleaned], TEXT)
    fits = {mark: as_mask(matches(text, _pattern(mark, grouped=not degrees))) for mark in ".,"}
    evident = [mark for mark in ".," if (fits[mark] & ~fits[_OTHER_MARK[mark]]).any()]
    mark = evident[0] if len(evident) == 1 else None
    if not degrees and (ambiguous := as_mask(matches(text, AMBIGUOUS_NUMBER))).any():
        mark = _resolve_decimal_mark(text, ambiguous, evident, likely)
        if mark is None:
            with_comma = ambiguous & as_mask(pc.match_substring(text, ","))
            first_ambiguous = int((with_comma if with_comma.any() and evident != [","] else ambiguous).argmax())
            index, row = divmod(first_ambiguous, len(text) // len(texts))
            raise AmbiguousNumberError(list(texts)[index], row)
        fits[_OTHER_MARK[mark]] = fits[_OTHER_MARK[mark]] & ~ambiguous

    blank = as_mask(pc.is_in(pc.utf8_lower(text.fill_null("")), pa.array(BLANKS, TEXT)))
    values = np.where(blank, np.nan, UNREADABLE)
    for decimal_mark, rows in (".", fits["."]), (",", fits[","] & ~fits["."]):
        digits = pc.replace_substring_regex(text.filter(rows), f"[{_OTHER_MARK[decimal_mark]}{_GROUP_SEPARATORS}]", "")
        values[rows] = to_floats(pc.replace_substring(digits, ",", ".").cast(pa.float64()))
    return [pa.array(part) for part in np.split(values, len(texts))], mark


def _half_width(text: Column) -> Column:
    if pc.all(pc.string_is_ascii(text)).as_py():
        return text
    return pc.if_else(matches(text, rf"({_FULL_WIDTH}|[\d.,+−-])+"), pc.utf8_normalize(text, "NFKC"), text)


def _pattern(mark: str, grouped: bool) -> str:
    plain = rf"(\d+[{mark}]?\d*|[{mark}]\d+)([eE][+-]?\d+)?"
    # A number has one kind of thousands separator: in 359 452,903 the comma can only be decimal.
    groups = "|".join(rf"([{separators}]\d{{3}})+" for separators in (_OTHER_MARK[mark], _GROUP_SEPARATORS))
    thousands = rf"[1-9]\d{{0,2}}({groups})([{mark}]\d*)?"
    return f"[+-]?({plain}|{thousands})" if grouped else f"[+-]?{plain}"


def _resolve_decimal_mark(text: Column, ambiguous: Mask, evident: list[str], likely: str | None) -> str | None:
    """The decimal mark of the ambiguous cells, or None. `evident` has the marks that other cells use as decimal."""
    used = [mark for mark in ".," if _contains(text.filter(ambiguous), mark)]
    if not evident:
        return used[0] if used in (["."], [likely]) else None
    if len(evident) > 1:
        return None
    # The other mark counts as a thousands separator only if an unambiguous cell uses it as one.
    other = _OTHER_MARK[evident[0]]
    return evident[0] if other not in used or _contains(arrays.null_unless(pa.array(~ambiguous), text), other) else None
