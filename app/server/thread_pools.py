"""The thread pools in which requests do whatever would block the event loop."""

import asyncio
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar
from weakref import WeakValueDictionary

from nearfar.app.errors import UnavailableError
from nearfar.app.settings import Settings

T = TypeVar("T")


class ThreadPool:
    """Each kind of work has its own pool, so that none can starve another."""

    def __init__(self, name: str, threads: int, settings: Settings) -> None:
        self._name = name
        self._settings = settings
        self._executor = ThreadPoolExecutor(threads, thread_name_prefix=name)
        self._pending = 0
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    @contextmanager
    def reserve_slot(self) -> Iterator[None]:
        """Count a request against `max_pending`, or refuse it at once. Only the event loop may call this."""
        if self._pending >= self._settings.max_pending:
            raise UnavailableError(
                f"The server is busy: more {self._name} would be {self._settings.over_limit('max_pending')}. "
                "Try again shortly."
            )
        self._pending += 1
        try:
            yield
        finally:
            self._pending -= 1

    def run(self, work: Callable[..., T], *args: object) -> asyncio.Future[T]:
        return asyncio.wrap_future(self._executor.submit(work, *args))

    def turn(self, key: str) -> asyncio.Lock:
        """Held for work that must follow all earlier work with the same key. Waiting for it takes no thread."""
        return self._locks.setdefault(key, asyncio.Lock())

    async def run_serially(self, key: str, work: Callable[[], T]) -> T:
        async with self.turn(key):
            return await self.run(work)

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)
