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
    """The media type of the highest quality, as RFC 9110 ranks them, or JSON if none is acceptable.

    Of equals, a type that is named beats a wildcard's. After that GeoJSON comes first, then JSON, then the table that
    is listed first. GeoJSON must be named.
    """
    ranges = {}
    for position, entry in enumerate(accept.lower().split(",")):
        quality = _QUALITY.search(entry)
        ranges[entry.partition(";")[0].strip()] = float(quality[1]) if quality else 1, position

    def rank(media_type: str) -> tuple[float, ...]:
        for wildcards, name in enumerate([media_type, f"{media_type.partition('/')[0]}/*", "*/*"]):
            if name in ranges:
                quality, position = ranges[name]
                return quality, -wildcards, -position if media_type in TABLES else 1
        return (0,)

    named_geojson = [geojson.MEDIA_TYPE] if offers_geojson and geojson.MEDIA_TYPE in ranges else []
    best = max([*named_geojson, JSON, *TABLES], key=rank)
    return best if rank(best)[0] else JSON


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
