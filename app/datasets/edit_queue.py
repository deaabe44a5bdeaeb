"""Edits that wait for the same dataset are stored by one write."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from nearfar.app.errors import ServiceError
from nearfar.app.server.thread_pools import ThreadPool
from nearfar.app.store import MAX_EDITS_PER_WRITE, Catalog, Change, Summary

# A larger edit is written alone, so that a write's memory stays that of one request.
_SHARED_BYTES = 4 << 20


@dataclass(eq=False)
class _Waiting:
    read: Callable[[], Change]
    outcome: Summary | Exception | None = None


class EditQueue:
    def __init__(self, catalog: Catalog, pool: ThreadPool) -> None:
        self._catalog, self._pool = catalog, pool
        self._waiting: dict[str, list[_Waiting]] = defaultdict(list)

    async def edit(self, name: str, read: Callable[[], Change], size: int, if_match: Sequence[str] | None) -> Summary:
        """`read` parses the body, of `size` bytes. An edit with If-Match is written alone too."""
        own, shares = _Waiting(read), if_match is None and size <= _SHARED_BYTES
        if shares:
            self._waiting[name].append(own)
        try:
            async with self._pool.turn(name):
                if own.outcome is None:
                    edits = self._waiting[name][:MAX_EDITS_PER_WRITE] if shares else [own]
                    await self._pool.run(
                        partial(self._write, name, [one for one in edits if one.outcome is None], if_match)
                    )
        finally:
            if shares:
                self._waiting[name].remove(own)
                if not self._waiting[name]:
                    del self._waiting[name]
        if isinstance(own.outcome, Summary):
            return own.outcome
        try:
            raise own.outcome or AssertionError
        finally:
            own.outcome = None  # The exception's traceback refers to this frame.

    def _write(self, name: str, edits: list[_Waiting], if_match: Sequence[str] | None) -> None:
        changes = {}
        for edit in edits:
            try:
                changes[edit] = edit.read()
            except ServiceError as error:
                edit.outcome = error
        try:
            outcomes = self._catalog.edit(name, list(changes.values()), if_match=if_match) if changes else []
        except Exception as error:
            outcomes = [error] * len(changes)  # type: ignore[list-item]
        for edit, outcome in zip(changes, outcomes, strict=True):
            edit.outcome = outcome
