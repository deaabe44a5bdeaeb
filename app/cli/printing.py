"""Answers go to stdout and everything else to stderr. Control characters in a dataset's text are escaped."""

import json
import re
import sys
from collections.abc import Sequence

_CONTROL_CHARACTER = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_MAX_CELL_WIDTH = 48


def print_json(answer: object) -> None:
    print(json.dumps(answer, indent=2 if sys.stdout.isatty() else None))


def print_note(text: str) -> None:
    sys.stdout.flush()
    print(_escape_controls(text), file=sys.stderr)


def print_table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """One line a row however narrow the terminal is, so that no id or number is ever folded."""
    from rich.cells import cell_len

    lines = [[_cell(value) for value in row] for row in [headings, *rows]]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    numeric = [any(_is_number(row[column]) for row in rows) for column in range(len(headings))]
    for line in lines:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        cells = [gap + cell if right else cell + gap for cell, gap, right in zip(line, gaps, numeric, strict=True)]
        print("  ".join(cells).rstrip().encode(sys.stdout.encoding, "backslashreplace").decode(sys.stdout.encoding))


def shortened(value: object) -> object:
    """Keeps one long property from stretching every line of a table."""
    return f"{value[: _MAX_CELL_WIDTH - 3]}..." if isinstance(value, str) and len(value) > _MAX_CELL_WIDTH else value


def _cell(value: object) -> str:
    match value:
        case None:
            return ""
        case bool():
            return json.dumps(value)
        case float():
            return f"{value:.10g}"
        case list():
            return ",".join(map(_cell, value))
        case _:
            return _escape_controls(str(value))


def _is_number(value: object) -> bool:
    return type(value) in (int, float)


def _escape_controls(text: str) -> str:
    return _CONTROL_CHARACTER.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
