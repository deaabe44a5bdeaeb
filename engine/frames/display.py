"""Results as DataFrames, and as text."""

import reprlib
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np

from nearfar.engine.errors import QueryError

Columns = Mapping[str, Any]

_ROWS_SHOWN = 10


def as_frame(columns: Columns, points: Any = None) -> Any:
    """With `points`, the user's own frame: its rows at `row`, with their index and type, and the columns in front."""
    table = _pandas().DataFrame(dict(columns))
    if points is None:
        return table
    chosen = _rows_of(points, columns["row"], "points")
    chosen = chosen.rename(columns={name: _unused(name, chosen) for name in columns if name in chosen})
    for position, name in enumerate(table):
        chosen.insert(position, name, table[name].to_numpy())
    return chosen


def pairs_as_frame(columns: Columns, points: Any, partners: Any) -> Any:
    pandas = _pandas()
    parts = [pandas.DataFrame(dict(columns))]
    for side, frame, name in ("a", points, "points"), ("b", partners, "partners"):
        if frame is not None:
            chosen = pandas.DataFrame(_rows_of(frame, columns[f"{side}_row"], name))
            if not frame.index.equals(pandas.RangeIndex(len(frame))):  # Then it says more than the row does.
                chosen = chosen.reset_index(allow_duplicates=True)
            chosen = chosen.rename(columns={"row": _unused("row", chosen)}).reset_index(drop=True)
            parts.append(chosen.add_prefix(f"{side}_"))
    return pandas.concat(parts, axis=1)


def as_text(result: Any, columns: Columns, noun: str) -> str:
    """A line that describes the result, and a table of its first rows."""
    try:
        return _as_table(result, columns, noun)
    except (TypeError, ValueError):  # A program may make a result itself, or `_replace` its fields with anything.
        return f"{type(result).__name__}({', '.join(f'{name}={value!r}' for name, value in result._asdict().items())})"


def _as_table(result: Any, columns: Columns, noun: str) -> str:
    count = len(next(iter(columns.values())))
    total = getattr(result, "total", count)
    facts = [f"{count:,}{f' of {total:,}' * (total != count)} {noun}{'s' * (total != 1)}"]
    if hasattr(result, "total_weight"):
        facts.append(f"total weight {result.total_weight:.10g}")
    facts += [result.metric, result.method, f"work {result.work:,}"]
    cells = [[name, *map(_cell, values[:_ROWS_SHOWN])] for name, values in columns.items()]
    aligned = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    lines = ["  ".join(row) for row in zip(*aligned, strict=True)] if count else []
    return "\n".join([f"{type(result).__name__}: {', '.join(facts)}", *lines, *["..."] * (count > _ROWS_SHOWN)])


def _cell(value: Any) -> str:
    if isinstance(value, np.ndarray | list):
        return f"[{', '.join([*map(_cell, value[:4]), *['...'] * (len(value) > 4)])}]"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:.7g}"
    return reprlib.repr(value.item() if isinstance(value, np.generic) else value)


def _pandas() -> Any:
    try:
        return import_module("pandas")  # It is optional, and slow to import.
    except ImportError as error:
        raise ImportError("to_pandas() needs pandas. Install it with `pip install pandas`.") from error


def _rows_of(frame: Any, rows: Any, name: str) -> Any:
    if not hasattr(frame, "iloc") or (len(rows) and rows.max() >= len(frame)):
        raise QueryError(f"`{name}` must be a pandas DataFrame or Series, with a row for each point of the set.")
    return (frame.to_frame() if frame.ndim == 1 else frame).take(rows)


def _unused(name: str, frame: Any) -> str:
    while name in frame:
        name = f"_{name}"
    return name
