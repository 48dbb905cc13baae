import os
import select
import signal
import subprocess
import sys
import threading
from itertools import count, islice

import numpy as np
import psutil
import pytest

from fdanode.errors import InputError
from fdanode.pipeline import cores
from fdanode.pipeline.cores import in_order
from fdanode.processing.values import Block


def block(number):
    """Sizes and types change, so that the shared memory must follow."""
    samples = np.full((1, 1, 2, 4 + number % 1000), number, "FD"[number % 2])
    return Block(samples[:, :, ::-1], (), (), number)


def number_of(given):
    return given.time_s


def but_the_sixth(number):
    if number == 5:
        raise InputError("the sixth")
    return number


def checked_number(given):
    return but_the_sixth(given.time_s)


def slowly(given):
    """Takes some milliseconds, so that blocks wait for it."""
    np.sort(np.random.default_rng(0).random(200_000))
    return given, complex(given.samples.mean()), os.getpid()


def until_helped(results, numbers, helpers=1):
    """Check results until so many other processes have given one, and return their ids."""
    seen = set()
    while len(seen - {os.getpid()}) < helpers:
        given, mean, pid = next(results)
        assert given.time_s == next(numbers) == pytest.approx(mean)
        seen.add(pid)
    return seen - {os.getpid()}


def test_helpers_join_when_blocks_wait_keep_the_order_and_end_with_the_work():
    results = in_order(slowly, map(block, count()), 3)

    helpers = [psutil.Process(pid) for pid in until_helped(results, count(), 2)]
    results.close()

    assert not psutil.wait_procs(helpers, 60)[1]


def test_a_helper_that_is_killed_loses_no_block(caplog):
    results, numbers = in_order(slowly, map(block, count()), 2), count()

    os.kill(until_helped(results, numbers).pop(), signal.SIGKILL)
    later = list(islice(results, 50))
    results.close()

    assert [given.time_s for given, _, _ in later] == list(islice(numbers, 50))
    assert later[-1][2] == os.getpid() and "status -9" in caplog.text


def test_the_work_goes_on_where_no_helper_can_start(monkeypatch, caplog):
    monkeypatch.setattr(sys, "executable", "/absent/python")
    results = in_order(slowly, map(block, count()), 2)

    for number, (given, _, _) in enumerate(results):
        assert given.time_s == number
        if "cannot be started" in caplog.text:
            break
    results.close()

    assert len(caplog.records) == 1


@pytest.mark.parametrize("killed", [False, True])
def test_a_parent_can_end_or_be_killed_in_mid_stream_and_its_helper_ends_too(killed):
    script = (
        "from itertools import count; from tests.pipeline.test_cores import *\n"
        "results = in_order(slowly, map(block, count()), 2)\n"
        "print(*until_helped(results, count()), flush=True); input()"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdin=-1, stdout=-1) as parent:
        helper = psutil.Process(int(parent.stdout.readline()))
        ended = os.pidfd_open(helper.pid)
        if killed:
            parent.kill()
        parent.communicate(b"\n", timeout=60)

    assert parent.returncode == -signal.SIGKILL * killed
    assert select.select([ended], [], [], 60)[0]
    os.close(ended)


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
    blocks = (block(but_the_sixth(number) if failing == "source" else number) for number in count())
    results = in_order(checked_number, blocks, workers)

    assert [next(results) for _ in range(5)] == [0, 1, 2, 3, 4]
    with pytest.raises(InputError, match="the sixth"):
        next(results)


@pytest.mark.parametrize(("memory", "ahead"), [(10**9, 2), (1, 1)])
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
