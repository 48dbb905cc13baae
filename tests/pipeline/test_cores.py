import threading
from itertools import count

import numpy as np
import pytest

from fdanode.errors import InputError
from fdanode.pipeline import cores
from fdanode.pipeline.cores import in_order
from fdanode.processing.values import Block


def block(number):
    return Block(np.zeros((1, 1, 1, 4), complex), (), (), number)


def number_of(given):
    return given.time_s


def test_blocks_are_worked_on_together_and_come_in_order_though_the_last_ends_first():
    ended = [threading.Event() for _ in range(4)]
    ended[3].set()

    def work(given):
        assert ended[given.time_s + 1].wait(60)
        ended[given.time_s].set()
        return given.time_s

    assert list(in_order(work, map(block, range(3)), 3)) == [0, 1, 2]


def test_a_result_does_not_wait_for_the_next_block():
    answered = threading.Event()

    def live():
        yield block(0)
        assert answered.wait(60)
        yield block(1)

    results = in_order(number_of, live(), 2)

    assert next(results) == 0
    answered.set()
    assert list(results) == [1]


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("failing", ["source", "work"])
def test_an_error_comes_after_the_results_before_it(workers, failing):
    def check(number, place):
        if number == 5 and place == failing:
            raise InputError("the sixth")
        return number

    blocks = (block(check(number, "source")) for number in count())
    results = in_order(lambda given: check(given.time_s, "work"), blocks, workers)

    assert [next(results) for _ in range(5)] == [0, 1, 2, 3, 4]
    with pytest.raises(InputError, match="the sixth"):
        next(results)


@pytest.mark.parametrize(("memory", "ahead"), [(10**9, 4), (1, 1)])
def test_it_reads_only_a_little_ahead_and_leaves_no_thread_behind(monkeypatch, memory, ahead):
    monkeypatch.setattr(cores, "allowed_memory", lambda: memory)
    before, numbers = set(threading.enumerate()), count()
    results = in_order(number_of, map(block, numbers), 3)

    assert [next(results) for _ in range(20)] == list(range(20))
    results.close()

    for thread in set(threading.enumerate()) - before:
        thread.join(60)
        assert not thread.is_alive()
    assert next(numbers) <= 20 + ahead
