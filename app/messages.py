"""Formats values, lists and counts for error messages. User input is truncated and escaped."""

import re
import reprlib
from collections.abc import Sequence
from typing import Self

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


class CountMessage(str):
    """A message with a count in it, so that the messages of several pieces of one input can be added up."""

    parts: tuple[str, int, str, str]

    def __new__(cls, before: str, count: int, noun: str, after: str) -> Self:
        message = super().__new__(cls, f"{before} {counted(count, noun)}{after}")
        message.parts = before, count, noun, after
        return message

    def __getnewargs__(self) -> tuple[str, int, str, str]:  # type: ignore[override]
        return self.parts

    @property
    def subject(self) -> tuple[str, str]:
        """What is counted. Sentences after the first, and brackets, may give examples."""
        return self.parts[0], re.split(r"\. | \(", self.parts[3])[0]

    def plus(self, later: "CountMessage") -> "CountMessage":
        before, count, noun, after = self.parts
        return CountMessage(before, count + later.parts[1], noun, after)
