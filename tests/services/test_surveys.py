import threading
from types import SimpleNamespace

from fdanode.services.processing.surveys import Surveys


def test_blocks_pass_a_survey_that_is_under_way_and_the_next_waits_its_turn():
    woken, may_end, begun = threading.Semaphore(0), threading.Event(), []
    surveys = Surveys(SimpleNamespace(wake=woken.release))

    def offer(now):
        surveys.offer(lambda: begun.append(now) or (may_end.wait(60) and now), "simulation", now)

    for now in (1.0, 1.1, 9.0):
        offer(now)
        assert surveys.take() is None
    may_end.set()
    assert woken.acquire(timeout=60) and surveys.take() == (1.0, "simulation")
    offer(1.2)
    offer(1.6)
    surveys_made = woken.acquire(timeout=60) and begun
    surveys.close()

    assert surveys_made == [1.0, 1.6]
