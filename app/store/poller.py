"""Polling that runs only while somebody needs its results."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress

from nearfar.app.errors import UnavailableError
from nearfar.app.store.periodic_task import PeriodicTask


class Poller:
    """Keeps a cache at most `seconds` out of date while it is read, and pauses after `seconds` without a read.

    While requests keep coming, polls run in the background and no request waits, even in an outage. The first
    request after a pause waits for one poll. The caller has made the first poll itself.
    """

    def __init__(self, poll: Callable[[], None], seconds: float) -> None:
        self._poll = poll
        self._seconds = seconds
        self._polling = threading.Lock()
        self._paused = False
        self.last_active_at = time.monotonic()
        # Twice in each period, which leaves the other half for the poll itself.
        self._task = PeriodicTask("poll-bucket", self._poll_or_pause, seconds / 2)

    def stop(self) -> None:
        self._task.stop()

    def keep_active(self) -> bool:
        """Record a read, without waiting. False if polling is paused, in which case call `catch_up` before reading."""
        self.last_active_at = time.monotonic()
        return not self._paused

    def catch_up(self) -> None:
        """Wait for a poll if they were paused. Requests that arrive together share one."""
        if self.keep_active():
            return
        # In an outage the cache is served as it is.
        with suppress(UnavailableError):
            self._resume()

    def _poll_or_pause(self) -> None:
        if time.monotonic() > self.last_active_at + self._seconds:
            self._paused = True
        elif self._paused:
            self._resume()
        else:
            self._poll()

    def _resume(self) -> None:
        with self._polling:
            if self._paused:
                try:
                    self._poll()
                finally:
                    self.last_active_at = time.monotonic()  # A slow poll must not be followed by another pause.
                    self._paused = False
