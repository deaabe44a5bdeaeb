"""Background work that repeats."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import wait
from functools import partial

from nearfar.app.logs import log
from nearfar.engine.runtime.threads import in_background

_MIN_PERIOD_SECONDS = 0.01


class PeriodicTask:
    """Runs a task on its own thread every so many seconds, or sooner when woken. It outlives failures."""

    def __init__(self, name: str, task: Callable[[], None], seconds: float) -> None:
        self._task = task
        self._seconds = max(seconds, _MIN_PERIOD_SECONDS)
        self._woken = threading.Event()
        self._stopped = False
        self._finished = in_background(name, partial(self._repeat, name))

    def wake(self) -> None:
        self._woken.set()

    def stop(self) -> None:
        """Wait a little for a running task. One that is cut short leaves no more than a crash would."""
        self._stopped = True
        self.wake()
        wait([self._finished], timeout=5)

    def _repeat(self, name: str) -> None:
        failing = False
        started = time.monotonic()
        while True:
            self._woken.wait(started + self._seconds - time.monotonic())
            self._woken.clear()
            if self._stopped:
                return
            started = time.monotonic()
            try:
                self._task()
            except Exception as error:
                if not failing:
                    log.warning("background task failing", task=name, error=repr(error))
                failing = True
            else:
                if failing:
                    log.info("background task recovered", task=name)
                failing = False
