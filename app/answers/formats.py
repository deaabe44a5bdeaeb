"""Choose an answer's format from the Accept header, and write it in that format."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from nearfar.app.answers import geojson, json_writer
from nearfar.app.answers.answer import Answer
from nearfar.app.answers.arrow_writer import ARROW, write_arrow
from nearfar.app.answers.csv_writer import CSV, write_csv
from nearfar.app.answers.json_writer import JSON, RESULTS
from nearfar.app.answers.table_layout import TableLayout

TABLES = {CSV: write_csv, ARROW: write_arrow}

_QUALITY = re.compile(r";\s*q\s*=\s*([01]?\.[0-9]+|[01])")


class Content(NamedTuple):
    """A response's body. Each piece is computed only when it is needed.

    An empty piece says that the next may be long in coming, so this is a good time to send those before it.
    """

    content_type: str
    pieces: Iterator[bytes]


@lru_cache(maxsize=64)
def negotiate(accept: str, offers_geojson: bool = False) -> str:
    """The media type of the highest quality, or JSON if none is acceptable.

    Every format but JSON must be named. A wildcard stands for JSON, unless the header accepts GeoJSON by name.
    Of equals, a named type beats a wildcard. After that GeoJSON comes first, then JSON, then the table listed first.
    """
    qualities: dict[str, float] = {}
    for entry in accept.lower().split(","):
        quality = _QUALITY.search(entry)
        qualities.setdefault(entry.partition(";")[0].strip(), float(quality[1]) if quality else 1)
    names = [JSON, *(name for name in qualities if name in TABLES)]
    if offers_geojson and qualities.get(geojson.MEDIA_TYPE):
        names.insert(0, geojson.MEDIA_TYPE)
    elif JSON not in qualities:
        names.append("application/*" if "application/*" in qualities else "*/*")
    best = max(names, key=lambda name: qualities.get(name, 0))
    return JSON if "*" in best else best


def write_answer(media_type: str, answer: Answer, json_opening: bytes = RESULTS) -> Content:
    if media_type == JSON:
        return Content(JSON, json_writer.write_answer(answer, json_opening))
    if media_type == geojson.MEDIA_TYPE:
        return Content(media_type, json_writer.write_answer(answer, geojson.OPENING, geojson.feature))
    return _write_table(media_type, TableLayout([answer], batch=False))


def write_batch(media_type: str, answers: Sequence[Answer]) -> Content:
    if media_type == JSON:
        return Content(JSON, json_writer.write_batch(answers))
    return _write_table(media_type, TableLayout(answers, batch=True))


def _write_table(media_type: str, layout: TableLayout) -> Content:
    return Content(f"{CSV}; charset=utf-8" if media_type == CSV else media_type, TABLES[media_type](layout))
