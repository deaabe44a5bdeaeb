import numpy as np
import pytest

from nearfar import Budget
from nearfar.app.cluster import lockstep
from nearfar.app.cluster.lockstep import current_query, in_lockstep
from nearfar.app.cluster.messages import Failure, RoundTooLargeError, array_bytes

BUDGET = Budget()


class Rounds(list):
    """Runs calls in this process, as one actor would, and lists each round's number of them."""

    def __call__(self, calls, budget, most_bytes):
        self.append(len(calls))
        results, size = [], 0
        for position, (_, function, arguments) in enumerate(calls):
            try:
                results.append(function(budget, *arguments))
            except ValueError as error:
                return Failure(position, error)
            if (size := size + array_bytes(results[-1], set())) > most_bytes:
                return Failure(position, RoundTooLargeError())
        return results


def call(function, *values, budget=BUDGET):
    return current_query().wait_for([(None, function, (value,)) for value in values], budget)


def doubled(_, value):
    if value < 0:
        raise ValueError(f"negative: {value}")
    return 2 * value


def test_a_batch_takes_as_many_rounds_as_its_longest_query():
    def work(number):
        return [call(doubled, *range(number, number + size)) for size in range(1, number % 4 + 1)]

    found = in_lockstep(work, [(number,) for number in range(10_000)], rounds := Rounds())

    assert found[:4] == [[], [[2]], [[4], [4, 6]], [[6], [6, 8], [6, 8, 10]]]
    assert found[-1] == [[19998], [19998, 20000], [19998, 20000, 20002]]
    assert rounds == [7500, 10_000, 7500]
    assert current_query() is None


def test_each_call_runs_under_its_own_budget():
    budgets = [BUDGET, Budget()] * 3

    found = in_lockstep(lambda one: call(lambda used, _: used, 0, budget=one)[0], zip(budgets), rounds := Rounds())

    assert found == budgets and rounds == [3, 3]


def test_the_error_is_that_of_the_first_query_that_fails_even_if_it_fails_last():
    unwound = []

    def work(name, *values):
        try:
            return [call(doubled, value) for value in values]
        except ValueError as error:
            raise KeyError(name, str(error)) from None
        finally:
            unwound.append(name)

    with pytest.raises(KeyError) as raised:
        in_lockstep(work, [("a", 1, 1, 1, 1), ("b", 1, 1, -2), ("c", -3), ("d", 1, 1, 1)], Rounds())

    assert raised.value.args == ("b", "negative: -2")
    assert sorted(unwound) == ["a", "b", "c", "d"]


def test_an_error_in_sending_ends_every_query():
    unwound = []

    def work(number):
        try:
            call(doubled, number)
        finally:
            unwound.append(number)

    def send(*_):
        raise ConnectionError

    with pytest.raises(ConnectionError):
        in_lockstep(work, [(0,), (1,)], send)

    assert unwound == [0, 1]


def test_what_is_costly_to_cache_is_fetched_by_one_query_and_the_rest_go_on_together(monkeypatch):
    monkeypatch.setattr(lockstep, "_WAVE_BYTES", 1000)
    fetched = []

    def work(number):
        if not fetched:
            fetched.append(call(lambda _, size: np.zeros(size), 200))
        return call(doubled, number)[0]

    assert in_lockstep(work, [(number,) for number in range(500)], rounds := Rounds()) == list(range(0, 1000, 2))
    assert len(fetched) == 1 and len(rounds) < 15


def test_queries_with_large_arguments_start_a_few_at_a_time(monkeypatch):
    monkeypatch.setattr(lockstep, "_WAVE_BYTES", 1000)

    found = in_lockstep(lambda: call(lambda _, group: len(group), np.zeros(50))[0], [()] * 7, rounds := Rounds())

    assert found == [50] * 7 and rounds == [3, 3, 1]
