"""The `ShardHost` for a Ray cluster. A round is one request to each actor that it concerns.

A round gives all its results or an error, never a part. A request whose actor dies is sent again, to the actor that
then has its shards. Only once, though, since it may be what killed the actor.
"""

import math
import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import ray
from ray.exceptions import GetTimeoutError, RayError, RayTaskError

from nearfar.app.budgets import check_cancelled, require_thread
from nearfar.app.cluster.actor import Store
from nearfar.app.cluster.lockstep import current_query, in_lockstep
from nearfar.app.cluster.messages import Failure, Request, dumps, loads
from nearfar.app.cluster.placement import Actor, Placement
from nearfar.app.errors import UnavailableError
from nearfar.app.settings import Settings
from nearfar.app.store.hosts import HostCall
from nearfar.engine import Budget

T = TypeVar("T")

_ATTEMPTS = 2
_POLL_SECONDS = 0.02
# A cancelled request's reply tells whether it was waiting for a build.
_CANCELLED_REPLY_SECONDS = 0.5
# Nothing cancels an edit or the fetching of rows. They wait while their actor answers pings, and then this long.
_SILENCE_SECONDS = 30.0


class _Sent(NamedTuple):
    """A request that is under way, with the `positions` of its calls in the round."""

    actor: Actor
    handle: Any
    id: bytes
    reply: Any
    positions: list[int]


class RayHost:
    """This process must have joined the cluster. Closing the host leaves the actors to other servers."""

    def __init__(self, settings: Settings) -> None:
        if settings.store:
            from nearfar.app.store.bucket import Bucket  # It needs the s3 extra.

            self._placement = Placement(Store(settings.store, None), Bucket(settings.store).address)
        else:
            self._placement = Placement(Store(None, folder := settings.data_dir.absolute()), ascii(folder))
        self._is_closed = False

    def start(self) -> None:
        """Start the actors in the background, or find them. The store must exist by now."""
        self._placement.start()

    def run(self, calls: Sequence[HostCall], budget: Budget) -> list[Any]:
        if not calls:
            return []
        require_thread(budget)
        check_cancelled(budget)
        if query := current_query():
            return query.wait_for(calls, budget)
        reply = self._round(calls, budget, math.inf)
        if not isinstance(reply, Failure):
            return reply
        try:
            raise reply.error
        finally:
            del reply  # The error's traceback refers to this frame, and that cycle would keep the dataset open.

    def together(self, work: Callable[..., T], tasks: Iterable[tuple[Any, ...]]) -> list[T]:
        return in_lockstep(work, tasks, self._round)

    def close(self) -> None:
        self._is_closed = True
        self._placement.close()

    def _round(self, calls: Sequence[HostCall], budget: Budget, most_bytes: float) -> list[Any] | Failure:
        results: list[Any] = [None] * len(calls)
        failures: list[Failure] = []
        unanswered: Sequence[int] = range(len(calls))
        under_way: list[_Sent] = []
        try:
            for _ in range(_ATTEMPTS):
                for actor, handle, positions in self._when_up(calls, unanswered, budget):
                    request_id, request = os.urandom(16), dumps(Request([calls[at] for at in positions], most_bytes))
                    under_way.append(
                        _Sent(actor, handle, request_id, handle.run.remote(request_id, request), positions)
                    )
                unanswered, sent_at = [], time.monotonic()
                while under_way:
                    reply, positions = self._reply(under_way, budget, sent_at), under_way.pop().positions
                    if reply is None:
                        unanswered += positions
                    elif isinstance(reply, Failure):
                        failures.append(reply._replace(position=positions[reply.position]))
                    else:
                        for position, result in zip(positions, reply, strict=True):
                            results[position] = result
                if failures or not unanswered:
                    return min(failures) if failures else results
        except RayTaskError:
            raise
        except RayError as error:  # Such as a full object store.
            raise _unavailable(f"The Ray cluster did not take the request ({type(error).__name__})") from error
        finally:
            _cancel(under_way)
        raise _unavailable("An actor of the Ray cluster was lost twice during this request")

    def _when_up(
        self, calls: Sequence[HostCall], positions: Sequence[int], budget: Budget
    ) -> list[tuple[Actor, Any, list[int]]]:
        """Wait until the calls' actors are up. Returns each with its handle, and the positions of its calls."""
        deadline = time.monotonic() + _SILENCE_SECONDS
        while True:
            actor_of, by_actor = self._placement.actor_of, defaultdict(list)
            for position in positions:
                address = calls[position][0]
                by_actor[actor_of(address.name, address.id)].append(position)
            up = [(actor, handle, at) for actor, at in by_actor.items() if actor and (handle := actor.handle())]
            if len(up) == len(by_actor):
                return up
            if budget.cancelled or self._is_closed or time.monotonic() > deadline:
                raise _unavailable(
                    "The Ray cluster has no node with a CPU"
                    if None in by_actor
                    else "An actor of the Ray cluster is still starting, or its node is down"
                )
            time.sleep(_POLL_SECONDS)

    def _reply(self, under_way: list[_Sent], budget: Budget, sent_at: float) -> list[Any] | Failure | None:
        """The reply to the last of the requests, or None if its actor was lost."""
        (actor, handle, _, reply, _), deadline = under_way[-1], math.inf
        while (now := time.monotonic()) < min(deadline, max(sent_at, actor.heard_at) + _SILENCE_SECONDS):
            if deadline == math.inf and (budget.cancelled or self._is_closed):
                _cancel(under_way)
                deadline = now + _CANCELLED_REPLY_SECONDS
            try:
                found: list[Any] | Failure = loads(ray.get(reply, timeout=_POLL_SECONDS))
                return found
            except GetTimeoutError:
                continue
            except RayTaskError:
                raise
            except RayError as error:
                actor.lost(handle, error)
                return None
        raise _unavailable("An actor of the Ray cluster did not answer in time")


def _cancel(requests: list[_Sent]) -> None:
    for request in requests:
        request.handle.cancel.remote(request.id)


def _unavailable(cause: str) -> UnavailableError:
    return UnavailableError(f"{cause}. Nothing was changed. Try again shortly.")
