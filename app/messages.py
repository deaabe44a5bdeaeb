"""Formats values, lists and counts for error messages. User input is truncated and escaped."""

import reprlib
from collections.abc import Sequence

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 80
_SHORT.maxlevel = 2


def quoted(value: object) -> str:
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, int) and value.bit_length() > 1024:
        return "a huge integer"
    return _SHORT.repr(value)


def listed(values: Sequence[object], most: int = 40) -> str:
    shown = ", ".join(quoted(value) for value in values[:most])
    return (shown or "none") if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
