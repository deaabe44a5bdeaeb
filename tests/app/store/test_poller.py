import threading
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest

from nearfar.app.errors import UnavailableError
from nearfar.app.store import poller as poller_module
from nearfar.app.store.poller import Poller


@pytest.fixture
def clock(monkeypatch):
    """Time passes, and the background task runs, only when a test says so."""
    clock = mock.Mock(now=0.0)
    monkeypatch.setattr(poller_module, "time", mock.Mock(monotonic=lambda: clock.now))
    monkeypatch.setattr(poller_module, "PeriodicTask", periodic_task := mock.Mock())

    def tick():
        _, task, seconds = periodic_task.call_args.args
        clock.now += seconds
        task()

    clock.tick = tick
    return clock


@pytest.mark.parametrize("ticks_between_reads", [1, 2, 3, 50])
def test_no_read_is_older_than_the_period_and_polls_end_with_the_reads(clock, ticks_between_reads):
    polls = [0.0]
    poller = Poller(lambda: polls.append(clock.now), 1.0)

    for _ in range(5):
        for _ in range(ticks_between_reads):
            clock.tick()
        assert poller.keep_active() == (ticks_between_reads <= 2)
        poller.catch_up()
        assert clock.now - polls[-1] <= 0.5
    last_read = clock.now
    for _ in range(100):
        clock.tick()

    assert polls[-1] <= last_read + 1.0


def test_reads_after_a_pause_share_one_poll_even_if_it_fails(clock):
    poll = mock.Mock()
    poller = Poller(poll, 1.0)
    for _ in range(3):
        clock.tick()
    poll.reset_mock()
    poll.side_effect = UnavailableError
    together = threading.Barrier(8)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda _: (together.wait(), poller.catch_up()), range(8)))

    assert poll.call_count == 1
    assert poller.keep_active()
