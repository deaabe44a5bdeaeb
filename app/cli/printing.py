"""Answers go to stdout and everything else to stderr. Control characters in a dataset's text are escaped."""

import codecs
import json
import re
import sys
from collections.abc import Iterable

_CONTROL_CHARACTER = re.compile("[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def print_json(answer: object) -> None:
    print(json.dumps(answer, indent=2 if sys.stdout.isatty() else None))


def print_note(text: str) -> None:
    sys.stdout.flush()
    print(escape_controls(text), file=sys.stderr)


def print_bytes(blocks: Iterable[bytes]) -> None:
    """A pipe or a file gets them as they are. A terminal gets them as text."""
    sys.stdout.flush()
    if sys.stdout.isatty():
        for text in codecs.iterdecode(blocks, "utf-8", "backslashreplace"):
            sys.stdout.write("\n".join(map(printable, text.replace("\r\n", "\n").split("\n"))))
    else:
        sys.stdout.buffer.writelines(blocks)
    sys.stdout.flush()


def printable(text: str) -> str:
    """The text with an escape for each character that stdout should not or cannot take."""
    encoding = sys.stdout.encoding
    return escape_controls(text).encode(encoding, "backslashreplace").decode(encoding)


def escape_controls(text: str) -> str:
    return _CONTROL_CHARACTER.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
