"""Where a request runs: on the event loop if it proves short, and otherwise in a thread."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from starlette.responses import Response

from nearfar.app.answers.answer import Answer, Results
from nearfar.app.answers.formats import TABLES, Content, negotiate, write_answer, write_batch
from nearfar.app.answers.json_writer import POINTS
from nearfar.app.answers.pieces import fits
from nearfar.app.queries.batches import answer_batch
from nearfar.app.queries.context import QueryContext
from nearfar.app.queries.pages import read_page
from nearfar.app.queries.query_table import QueryType
from nearfar.app.queries.threaded_response import VARY, ThreadedResponse
from nearfar.app.schemas.datasets import PageParameters
from nearfar.app.schemas.incremental import parse_query
from nearfar.app.schemas.parsing import parse
from nearfar.app.server.service import Service
from nearfar.app.server.thread_pools import ThreadPool
from nearfar.engine import BudgetExceededError

# Parsing or writing more than this would hold up the event loop for over half a millisecond.
_INLINE_BODY_BYTES = 32 << 10
_INLINE_ANSWER_BYTES = 96 << 10
_TRAVEL_FIELD = re.compile(rb'"travel"\s*:\s*"')


def query_response(service: Service, query_type: QueryType, name: str, body: bytes, accept: list[str]) -> Response:
    query, header = None, ",".join(accept)
    if len(body) <= _INLINE_BODY_BYTES:
        query = parse(query_type.models.query, body)
        try:
            content_type, pieces = _answer_query(QueryContext(service, name), query_type, query, header)
            response = Response(b"".join(pieces), media_type=content_type)
            response.raw_headers.append(VARY)
            return response
        except BudgetExceededError:
            pass

    def answer(context: QueryContext) -> Content:
        parsed = query or parse_query(query_type.models.query, body, context.settings)
        return _answer_query(context, query_type, parsed, header)

    return ThreadedResponse(service, _pool(service, body, service.searches), name, answer)


def batch_response(service: Service, query_type: QueryType, name: str, body: bytes, accept: list[str]) -> Response:
    def answer(context: QueryContext) -> Content:
        answers = answer_batch(context, query_type, body)
        milliseconds: dict[str, float] = defaultdict(float)
        for one in answers:
            milliseconds[one.summary["method"]] += one.summary["took_ms"]
        for method, took in milliseconds.items():
            service.metrics.queries(f"{query_type.name}/batch", method).observe(took / 1000)
        return write_batch(negotiate(",".join(accept)), answers)

    return ThreadedResponse(service, _pool(service, body, service.batches), name, answer)


def page_response(service: Service, name: str, parameters: PageParameters, accept: list[str]) -> Response:
    def answer(context: QueryContext) -> Content:
        return write_answer(negotiate(",".join(accept)), read_page(parameters, context), POINTS)

    return ThreadedResponse(service, service.reads, name, answer)


def _pool(service: Service, body: bytes, usual: ThreadPool) -> ThreadPool:
    """A long body is not parsed yet, so this goes by its text. Either pool gives the same answer."""
    return service.travel if service.routers and _TRAVEL_FIELD.search(body) else usual


def _answer_query(context: QueryContext, query_type: QueryType, query: Any, accept: str) -> Content:
    media_type = negotiate(accept, context.dataset.header.metric == "haversine")
    if media_type in TABLES:
        context.require_thread()  # Each column takes several calls into Arrow, however short it is.
        context.as_table = True
    answer = query_type.handler(context, query)
    if context.inline and not fits(answer, _INLINE_ANSWER_BYTES):
        raise BudgetExceededError
    if answer.more is None:
        _record_time(context.service, query_type, answer)
    else:
        answer = answer._replace(more=_record_time_at_end(context.service, query_type, answer))
    return write_answer(media_type, answer)


def _record_time(service: Service, query_type: QueryType, answer: Answer) -> None:
    service.metrics.queries(query_type.name, answer.summary["method"]).observe(answer.summary["took_ms"] / 1000)


def _record_time_at_end(service: Service, query_type: QueryType, answer: Answer) -> Iterator[Results]:
    yield from answer.more or ()
    _record_time(service, query_type, answer)
