"""Chooses among the tables of a file that has several: layers, sheets, or the members of an archive."""

from collections.abc import Sequence

import numpy as np

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.coordinates.detect_columns import has_coordinate_columns
from nearfar.app.ingest.frame import Frame, normalize_name
from nearfar.app.messages import listed, quoted


def match_layer(names: Sequence[str], wanted: str) -> str | None:
    """By exact name, or else in any letter case."""
    return wanted if wanted in names else next((n for n in names if normalize_name(n) == normalize_name(wanted)), None)


def find_layer(names: Sequence[str], wanted: str, noun: str = "layer") -> str:
    if (name := match_layer(names, wanted)) is None:
        raise InvalidInputError(
            f"layer is {quoted(wanted)}, which is not a {noun} of the file. Give one of: {listed(names)}."
        )
    return name


def note_choice(frame: Frame, name: str, others: Sequence[str], noun: str = "layer") -> Frame:
    frame.layer = name
    if others:
        frame.notes.append(
            f"Read the {noun} {quoted(name)}, and left out {listed(others)}. To read another, set layer."
        )
    return frame


def has_columns(frame: Frame, names: Sequence[str]) -> bool:
    labels = [*frame.labels(), frame.positions_name or ""]
    return all(match_layer(labels, name) is not None for name in names)


def has_points(frame: Frame, shapes: bool = False) -> bool:
    """Whether it has point geometries (with `shapes`, any geometries), or coordinate columns."""
    if frame.positions is None:
        return frame.row_count > 0 and has_coordinate_columns(frame)
    if shapes and frame.geometries is not None and frame.geometries.null_count < len(frame.geometries):
        return True
    return not np.isnan(frame.positions.points[:, 0]).all()
