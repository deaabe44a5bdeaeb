"""Edits that wait for the same dataset are stored by one write."""

import asyncio
from collections.abc import Callable, Sequence
from copy import copy

from nearfar.app.errors import ServiceError
from nearfar.app.server.thread_pools import ThreadPool
from nearfar.app.store import MAX_EDITS_PER_WRITE, Catalog, Change, Summary

# A larger edit is written alone, so that a write's memory stays that of one request.
_SHARED_BYTES = 4 << 20

# Parses one request's body, and stands for that request.
Read = Callable[[], Change]
Outcomes = dict[Read, Summary | Exception]


class EditQueue:
    """Each write is a task of its own, so a request that is cancelled neither stops it nor has it repeated.

    Errors are handed on as copies. A traceback would make a reference cycle that keeps the old version on the disk.
    """

    def __init__(self, catalog: Catalog, pool: ThreadPool) -> None:
        self._catalog, self._pool = catalog, pool
        # For each dataset, the write that further edits may still join.
        self._next: dict[str, tuple[list[Read], asyncio.Task[Outcomes]]] = {}
        self._tasks: set[asyncio.Task[Outcomes]] = set()  # The event loop holds them only weakly.

    async def edit(self, name: str, read: Read, size: int, if_match: Sequence[str] | None) -> Summary:
        """`read` parses the body, of `size` bytes. An edit with If-Match is written alone too."""
        shares, waiting = if_match is None and size <= _SHARED_BYTES, self._next.pop(name, None)
        reads, task = waiting if waiting and shares else self._start_write(name, if_match)
        reads.append(read)
        if shares and len(reads) < MAX_EDITS_PER_WRITE:
            self._next[name] = reads, task
        try:
            outcome = (await asyncio.shield(task))[read]
        finally:
            reads.remove(read)  # This withdraws a cancelled edit, if its write has not begun.
        if isinstance(outcome, Exception):
            raise copy(outcome)
        return outcome

    def _start_write(self, name: str, if_match: Sequence[str] | None) -> tuple[list[Read], asyncio.Task[Outcomes]]:
        reads: list[Read] = []

        async def write() -> Outcomes:
            async with self._pool.turn(name):
                if name in self._next and self._next[name][0] is reads:
                    del self._next[name]
                return await self._pool.run(self._write, name, reads.copy(), if_match)

        self._tasks.add(task := asyncio.create_task(write()))
        task.add_done_callback(self._tasks.discard)
        return reads, task

    def _write(self, name: str, reads: list[Read], if_match: Sequence[str] | None) -> Outcomes:
        outcomes: Outcomes = {}
        changes = {}
        for read in reads:
            try:
                changes[read] = read()
            except (ServiceError, OSError) as error:  # A cancelled request's body is gone.
                outcomes[read] = copy(error)
        try:
            stored = self._catalog.edit(name, list(changes.values()), if_match=if_match) if changes else []
        except ServiceError as error:
            stored = [copy(error)] * len(changes)
        return outcomes | dict(zip(changes, stored, strict=True))
