"""Tables that fit the terminal, or 80 columns, with one line for each row."""

import json
import shutil
from collections.abc import Sequence
from typing import NamedTuple

from nearfar.app.cli.printing import print_note, printable
from nearfar.app.messages import counted

_GAP = "  "
_CUT = "..."
_LEAST_TEXT_WIDTH = 20
_MOST_NAMED = 4


class Column(NamedTuple):
    """Where room is short, text and lists are cut, and columns that are not `essential` are left out."""

    heading: str
    values: Sequence[object]
    essential: bool = False


def print_table(columns: Sequence[Column], advice: str = "--json has them") -> None:
    lines, left_out = table_lines(columns)
    print("\n".join(lines))
    if left_out:
        names = ", ".join(_cut(name, _LEAST_TEXT_WIDTH, False) for name in left_out[:_MOST_NAMED])
        more = f", {_CUT}" * (len(left_out) > _MOST_NAMED)
        print_note(f"No room for {counted(len(left_out), 'column')} ({names}{more}): {advice}.")


def table_lines(columns: Sequence[Column]) -> tuple[list[str], list[str]]:
    """The lines, and the headings of the columns that did not fit."""
    cells = [[printable(column.heading), *map(_cell, column.values)] for column in columns]
    numeric = [any(type(value) in (int, float) for value in column.values) for column in columns]
    widths = _widths(columns, cells, numeric)
    laid_out = []
    for at, width in widths.items():
        is_list = any(isinstance(value, list) for value in columns[at].values)
        texts = [_cut(text, width, is_list) for text in cells[at]]
        gaps = [" " * (width - _width(text)) for text in texts]
        laid_out.append([gap + text if numeric[at] else text + gap for text, gap in zip(texts, gaps, strict=True)])
    lines = [_GAP.join(row).rstrip() for row in zip(*laid_out, strict=True)]
    return lines, [column.heading for at, column in enumerate(columns) if at not in widths]


def _widths(columns: Sequence[Column], cells: list[list[str]], numeric: list[bool]) -> dict[int, int]:
    """By position, the width of each column that is shown."""
    room = shutil.get_terminal_size().columns + len(_GAP)
    full = [max(map(_width, column)) for column in cells]
    least = [min(width, _LEAST_TEXT_WIDTH) for width in full]
    for at, column in enumerate(cells):
        if numeric[at]:  # A number is never cut.
            least[at] = max(least[at], *map(len, column[1:]))
    widths = {at: least[at] for at, column in enumerate(columns) if column.essential}
    room -= sum(width + len(_GAP) for width in widths.values())
    while room < 0 and (texts := [at for at in widths if not numeric[at] and widths[at] > 2 * len(_CUT)]):
        widths[max(texts, key=widths.__getitem__)] -= 1
        room += 1

    def widen(positions: list[int], most: int) -> None:
        nonlocal room
        while room > 0 and (short := [at for at in positions if widths[at] < min(full[at], most)]):
            widths[min(short, key=widths.__getitem__)] += 1
            room -= 1

    widen(list(widths), 2 * _LEAST_TEXT_WIDTH)  # Enough for a UUID, or a point.
    for at in range(len(columns)):
        if at not in widths:
            if least[at] + len(_GAP) > room:
                break
            widths[at] = least[at]
            room -= least[at] + len(_GAP)
    widen(list(widths), max(full))
    return dict(sorted(widths.items()))


def _cut(text: str, width: int, is_list: bool) -> str:
    if _width(text) <= width:
        return text
    kept = text[: width - len(_CUT)]
    while _width(kept) > width - len(_CUT):
        kept = kept[:-1]
    return (kept[: kept.rfind(",") + 1] or kept if is_list else kept) + _CUT


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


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
            return printable(str(value))
