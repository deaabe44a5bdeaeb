"""Reads the JSON of an upload or edit from its file, a slice at a time, since it may be gigabytes long.

The long lists go to app.ingest as they pass. What is left is a skeleton of the body, which its model checks.
"""

import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from nearfar.app.datasets import edits
from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest import IdList, Lists, Upload, UploadLimits
from nearfar.app.ingest.coordinates.check_points import Reading, count_at_origin, point_warnings
from nearfar.app.ingest.formats.encodings import mapped
from nearfar.app.ingest.formats.request_lists import SlicedList
from nearfar.app.json_stream import JsonStream
from nearfar.app.schemas.datasets import Edit, NewDataset, Upsert
from nearfar.app.schemas.parsing import Model, parse, unknown_field


def read_dataset(path: Path, limits: UploadLimits) -> tuple[Upload, list[str]]:
    """The upload, and the methods whose indexes it asks for."""
    lists = Lists(limits)
    new = _read(path, NewDataset, lists.points, lists.ids, lists.properties)
    table = lists.table(new.metric)
    reading = Reading(new.metric, assumed_flat="metric" not in new.model_fields_set)
    warnings = point_warnings(table.points, table.properties, reading, count_at_origin(table.points, reading))
    return Upload(table, 0, warnings, []), new.indexes or []


def read_edit(path: Path, limits: UploadLimits) -> edits.Edit:
    upsert, delete = Lists(limits, "upsert."), IdList("delete", limits)
    _read(path, Edit, upsert.points, upsert.ids, upsert.properties, delete)
    return edits.Edit(upsert, delete.column(), limits)


def _read(path: Path, model: type[Model], *lists: SlicedList) -> Model:
    stream = JsonStream(mapped(path).blocks(), strict=True)
    try:
        if stream.peek() != "{":
            raise InvalidInputError(
                f"The body must be a JSON object, with fields from: {', '.join(model.model_fields)}. "
                "A file goes to PUT …/file."
            )
        skeleton = _skeleton(stream, model, "", {one.field: one for one in lists})
        stream.expect_end()
    except UnicodeDecodeError:
        raise InvalidInputError("The body is not UTF-8, as JSON must be. A file goes to PUT …/file.") from None
    return parse(model, json.dumps(skeleton).encode())


def _skeleton(stream: JsonStream, model: type[BaseModel], prefix: str, lists: dict[str, SlicedList]) -> dict[str, Any]:
    """The object that comes next, with a placeholder for each of its long lists."""
    skeleton: dict[str, Any] = {}
    for key in stream.keys():  # noqa: SIM118
        field = f"{prefix}{key:.80}"
        if key not in model.model_fields:
            raise InvalidInputError(f"{field}: {unknown_field(key, model)}.")
        if key in skeleton:
            raise InvalidInputError(f"{field} comes twice. Give it once.")
        if field in lists and stream.peek() == "[":
            lists[field].extend([])
            for items in stream.gathered(stream.items()):
                lists[field].extend(items)
            skeleton[key] = [0]
        elif field == "upsert" and stream.peek() == "{":
            skeleton[key] = _skeleton(stream, Upsert, "upsert.", lists)
        else:
            skeleton[key] = stream.value()
    return skeleton
