"""Run a batch's queries in lockstep: each until it needs a round of calls, and then all those rounds as one.

A query is plain blocking code, so each gets a greenlet: a stack of its own on the caller's thread. The queries that run
together are a *wave*. That is the whole batch, unless its rounds prove large, as when every query fetches a shard's
points. The wave is then dropped, which is safe since queries change nothing, and fewer are started at a time.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import Any, Generic, TypeVar

from greenlet import getcurrent, greenlet

from nearfar.app.cluster.messages import Failure, RoundTooLargeError, array_bytes
from nearfar.app.store.hosts import HostCall
from nearfar.engine import Budget

T = TypeVar("T")

# Sends a round, with a limit on the bytes of each actor's results.
Send = Callable[[Sequence[HostCall], Budget, float], list[Any] | Failure]

_WAVE_BYTES = 32 << 20


class Query(greenlet):
    """While it waits, it has the `calls` and the `budget` of its next round."""

    calls: Sequence[HostCall]
    budget: Budget

    def wait_for(self, calls: Sequence[HostCall], budget: Budget) -> list[Any]:
        assert self.parent is not None
        self.calls, self.budget = calls, budget
        results: list[Any] = self.parent.switch()
        return results


def current_query() -> Query | None:
    current = getcurrent()
    return current if isinstance(current, Query) else None


def in_lockstep(work: Callable[..., T], tasks: Iterable[tuple[Any, ...]], send: Send) -> list[T]:
    """work(*task) for each task, in order, or the error of the first that fails."""
    return _Lockstep(work, list(tasks), send).run()


class _Lockstep(Generic[T]):
    def __init__(self, work: Callable[..., T], tasks: list[tuple[Any, ...]], send: Send) -> None:
        self._work, self._tasks, self._send = work, tasks, send
        self._unstarted = deque(range(len(tasks)))
        self._waiting: dict[int, Query] = {}
        self._results: dict[int, T] = {}
        self._error: Exception | None = None

    def run(self) -> list[T]:
        width = len(self._tasks)
        try:
            while self._unstarted:
                self._start_wave(width)
                try:
                    while self._waiting:
                        self._next_round()
                    width *= 2
                except RoundTooLargeError:
                    width = max(1, len(self._waiting) // 8)
                    self._unstarted.extendleft(reversed(self._waiting))
                    self._drop_from(0)
            if self._error:
                raise self._error
            return [self._results[position] for position in range(len(self._tasks))]
        finally:
            self._error = None  # Its traceback refers to this object.
            self._drop_from(0)

    def _start_wave(self, width: int) -> None:
        size, seen = 0, set[int]()
        while self._unstarted and len(self._waiting) < width and size < _WAVE_BYTES:
            position = self._unstarted.popleft()
            self._waiting[position] = query = Query(self._work)
            self._resume(position, query.switch, *self._tasks[position])
            if not query.dead:
                size += array_bytes([arguments for _, _, arguments in query.calls], seen)

    def _next_round(self) -> None:
        """Rounds are joined only if they have one budget. A request has one for searches, and one for fetching rows."""
        budget = next(iter(self._waiting.values())).budget
        joined = {position: query for position, query in self._waiting.items() if query.budget is budget}
        calls = [call for query in joined.values() for call in query.calls]
        reply = self._send(calls, budget, _WAVE_BYTES if len(self._waiting) > 1 else math.inf)
        if isinstance(reply, Failure):
            if isinstance(reply.error, RoundTooLargeError):
                raise RoundTooLargeError
            owner = [position for position, query in joined.items() for _ in query.calls][reply.position]
            self._resume(owner, joined[owner].throw, reply.error)  # The others' calls are sent again.
            return
        results = iter(reply)
        for position, query in joined.items():
            if position in self._waiting:
                self._resume(position, query.switch, list(islice(results, len(query.calls))))

    def _resume(self, position: int, step: Callable[..., Any], *arguments: Any) -> None:
        try:
            result = step(*arguments)
        except Exception as error:
            # Only an earlier query can still change the outcome, by failing too.
            self._error = error
            self._unstarted.clear()
            self._drop_from(position)
            return
        if self._waiting[position].dead:
            self._results[position] = result
            del self._waiting[position]

    def _drop_from(self, first: int) -> None:
        for position in [position for position in self._waiting if position >= first]:
            self._waiting.pop(position).throw()  # It unwinds with GreenletExit.
