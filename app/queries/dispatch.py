"""Where a request runs: on the event loop if it proves short, and otherwise in a thread."""

from collections import defaultdict
from typing import Any

from starlette.responses import Response

from nearfar.app.answers import geojson
from nearfar.app.answers.json_writer import JSON, JsonWriter
from nearfar.app.queries.batches import answer_batch
from nearfar.app.queries.context import TOO_SLOW_INLINE, QueryContext, WouldBlockError
from nearfar.app.queries.pages import read_page
from nearfar.app.queries.query_table import QueryType
from nearfar.app.queries.threaded_response import Content, ThreadedResponse
from nearfar.app.schemas.datasets import PageParameters
from nearfar.app.schemas.incremental import parse_query
from nearfar.app.schemas.parsing import parse
from nearfar.app.server.service import Service

# Parsing or writing more than this would hold up the event loop for over half a millisecond.
_INLINE_BODY_BYTES = 32 << 10
_INLINE_ANSWER_BYTES = 96 << 10


def query_response(service: Service, query_type: QueryType, name: str, body: bytes, wants_geojson: bool) -> Response:
    query = None
    if len(body) <= _INLINE_BODY_BYTES:
        query = parse(query_type.models.query, body)
        try:
            media_type, pieces = _answer_query(QueryContext(service, name), query_type, query, wants_geojson)
            return Response(b"".join(pieces), media_type=media_type)
        except TOO_SLOW_INLINE:
            pass

    def answer(context: QueryContext) -> Content:
        parsed = query or parse_query(query_type.models.query, body, context.settings)
        return _answer_query(context, query_type, parsed, wants_geojson)

    return ThreadedResponse(service, service.searches, name, answer)


def batch_response(service: Service, query_type: QueryType, name: str, body: bytes) -> Response:
    def answer(context: QueryContext) -> Content:
        answers = answer_batch(context, query_type, body)
        milliseconds: dict[str, float] = defaultdict(float)
        for _, _, summary in answers:
            milliseconds[summary["method"]] += summary["took_ms"]
        for method, took in milliseconds.items():
            service.metrics.queries(f"{query_type.name}/batch", method).observe(took / 1000)
        return Content(JSON, JsonWriter(context.dataset.table, context.row_sizes()).batch(answers))

    return ThreadedResponse(service, service.batches, name, answer)


def page_response(service: Service, name: str, parameters: PageParameters, accept: list[str]) -> Response:
    def answer(context: QueryContext) -> Content:
        writer = JsonWriter(context.dataset.table, context.row_sizes())
        return Content(JSON, writer.answer(read_page(parameters, context), b'{"points":['))

    return ThreadedResponse(service, service.reads, name, answer)


def _answer_query(context: QueryContext, query_type: QueryType, query: Any, wants_geojson: bool) -> Content:
    table, sizes = context.dataset.table, context.row_sizes()
    answer = query_type.handler(context, query)
    if context.inline and sizes.exceeds(answer.rows, answer.columns, _INLINE_ANSWER_BYTES):
        raise WouldBlockError
    context.service.metrics.queries(query_type.name, answer.summary["method"]).observe(answer.summary["took_ms"] / 1000)
    writer = JsonWriter(table, sizes)
    if wants_geojson and table.metric == "haversine":
        return Content(geojson.MEDIA_TYPE, writer.answer(answer, geojson.OPENING, geojson.feature))
    return Content(JSON, writer.answer(answer))
