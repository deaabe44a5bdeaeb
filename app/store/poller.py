"""Polling that runs only while somebody needs its results."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress

from nearfar.app.errors import UnavailableError
from nearfar.app.store.periodic_task import Chore


class Poller:
    """Keeps a cache at most `seconds` out of date for those who ask, and pauses when nobody has for that long.

    While requests keep coming, polls run in the background and no request waits, in an outage either. The first
    request after a pause waits for one poll. The caller has made the first poll itself.
    """

    def __init__(self, poll: Callable[[], None], seconds: float) -> None:
        self._poll = poll
        self._seconds = seconds
        self._polling = threading.Lock()
        self._paused = False
        self.asked_at = time.monotonic()
        # Twice in each period, which leaves the other half for the poll itself.
        self._chore = Chore("poll-bucket", self._poll_or_pause, seconds / 2)

    def stop(self) -> None:
        self._chore.stop()

    def ask(self) -> bool:
        """Keep the polls going. False if they were paused, and `catch_up` must come before a read. It never waits."""
        self.asked_at = time.monotonic()
        return not self._paused

    def catch_up(self) -> None:
        """Wait for a poll if they were paused. Requests that arrive together share one."""
        if self.ask():
            return
        # In an outage the cache is served as it is.
        with suppress(UnavailableError):
            self._resume()

    def _poll_or_pause(self) -> None:
        if time.monotonic() > self.asked_at + self._seconds:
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
                    self.asked_at = time.monotonic()  # A slow poll must not be followed by another pause.
                    self._paused = False
