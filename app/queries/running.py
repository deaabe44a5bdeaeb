"""Where a search runs: on the event loop if it proves short, else in a thread under the time limit."""

import asyncio
from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeVar

from starlette.requests import ClientDisconnect
from starlette.types import Receive

from app.errors import InvalidInputError, TimeLimitError, UnavailableError
from app.lanes import Lane
from app.queries import geojson
from app.queries.kinds import Kind
from app.queries.results import Answer, enclosed
from app.queries.search import Search
from app.schemas.parsing import parse, parse_batch
from app.schemas.queries import ReverseQuery
from app.service import Service
from engine import Budget, BudgetExceededError, SearchCancelledError

T = TypeVar("T")

JSON = "application/json"
_INLINE_BODY_BYTES = 32 << 10
_STOPPING_SECONDS = 1.0
# Generous, since filters have brackets too.
_ARRAYS_PER_MEMBER, _OBJECTS_PER_QUERY, _ALWAYS_PARSED = 5, 50, 10_000


async def answer_query(
    service: Service, kind: Kind, name: str, body: bytes, wants_geojson: bool, receive: Receive
) -> tuple[bytes, str]:
    """The answer, and its media type."""
    query = None
    if len(body) <= _INLINE_BODY_BYTES:
        query = parse(kind.models.query, body)
        try:
            return _answer_one(Search(service, name), kind, query, wants_geojson)
        except BudgetExceededError:
            pass

    def work(search: Search) -> tuple[bytes, str]:
        _refuse_unparsed(search, body.count(b"[") // _ARRAYS_PER_MEMBER, "The size of group", "max_group")
        return _answer_one(search, kind, query or parse(kind.models.query, body), wants_geojson)

    with service.searches.place():
        return await in_thread(service, service.searches, name, work, receive)


def answer_batch(kind: Kind, body: bytes, search: Search) -> bytes:
    _refuse_unparsed(search, body.count(b"{") // _OBJECTS_PER_QUERY, "The number of queries", "max_batch")
    answers = kind.short_cut(search, body) or _answer_each(kind, body, search)
    method_seconds: dict[str, float] = defaultdict(float)
    for answer in answers:
        method_seconds[answer.method] += answer.seconds
    for method, seconds in method_seconds.items():
        search.service.metrics.queries(f"{kind.name}/batch", method).observe(seconds)
    return enclosed(b'{"answers":[', [answer.text for answer in answers], b"]}")


def _answer_each(kind: Kind, body: bytes, search: Search) -> list[Answer]:
    queries = parse_batch(kind.models.batch, body)
    search.check_size("The number of queries", len(queries), "max_batch")
    if kind.models.query is not ReverseQuery:  # Its results can only be counted as they come.
        search.check_size("The sum of k over the queries", sum([one.k for one in queries]), "max_batch_results")

    answers, results = {}, 0
    for position, answer in kind.ask_all(search, queries):
        answers[position] = answer
        results += answer.results
        if results > search.settings.max_batch_results:
            search.check_size(f"The number of results up to queries[{position}]", results, "max_batch_results")
    return [answers[position] for position in range(len(queries))]


async def in_thread(service: Service, lane: Lane, name: str, work: Callable[[Search], T], receive: Receive) -> T:
    """Run `work` until it ends, the time limit passes or the client leaves. The body must have been read."""
    settings, budget = service.settings, Budget()

    def start() -> T:
        if budget.cancelled:
            raise TimeoutError  # It spent all its time in the queue, so a retry can help.
        return work(Search(service, name, budget))

    outcome = lane.run(start)
    departure = asyncio.ensure_future(_departure(receive))
    try:
        await _first_of(outcome, departure, seconds=settings.max_query_seconds)
        if not outcome.done():
            budget.cancel()
            if departure.done():
                raise ClientDisconnect
            await _first_of(outcome, seconds=_STOPPING_SECONDS)
        if not outcome.done():
            raise TimeoutError
        return outcome.result()
    except (SearchCancelledError, TimeoutError) as stopped:
        past_limit = f"The time in seconds went {settings.past('max_query_seconds')}"
        if isinstance(stopped, TimeoutError):
            raise UnavailableError(f"{past_limit} while the query waited. Try again shortly.") from None
        if stopped.building:
            raise UnavailableError(f"{past_limit} while an index was being built. Try again shortly.") from None
        raise TimeLimitError(
            f"{past_limit}, so the search was stopped. Narrow it with `within`, or ask for less at a time."
        ) from None
    finally:
        departure.cancel()
        outcome.cancel()
        del outcome  # Its exception refers to this frame, and that cycle would keep the body and the dataset.


def _refuse_unparsed(search: Search, at_least: int, what: str, limit: str) -> None:
    """Counting brackets spots a body that is far past a limit, where parsing it would take gigabytes."""
    if at_least > max(getattr(search.settings, limit), _ALWAYS_PARSED):
        raise InvalidInputError(f"{what} is far {search.settings.past(limit)}. Ask for less.")


async def _first_of(*futures: asyncio.Future[Any], seconds: float) -> None:
    await asyncio.wait(futures, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)


async def _departure(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass


def _answer_one(search: Search, kind: Kind, query: Any, wants_geojson: bool) -> tuple[bytes, str]:
    answer = kind.ask(search, query)
    search.service.metrics.queries(kind.name, answer.method).observe(answer.seconds)
    if wants_geojson and search.dataset.table.metric == "haversine":
        return geojson.feature_collection(answer.text), geojson.MEDIA_TYPE
    return answer.text, JSON
