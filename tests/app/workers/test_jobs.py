"""Jobs on their threads: when they are told to give way, and what comes back."""

import threading
import time

import pytest

from basketwatch.app.workers.book_thread import BUSY_FOR, BookThread
from basketwatch.app.workers.jobs import Jobs
from basketwatch.monitor.agenda import Agenda, Job, Task, Turn
from tests.support.brokers import wait_for


@pytest.fixture
def jobs():
    jobs = Jobs(lambda: None)
    yield jobs
    jobs.stop()


def ended(jobs):
    return wait_for(lambda: [end.result for end in jobs.collect()], "a job to end")


@pytest.mark.parametrize("question", ["pause", "wanted", "abort"])
def test_a_job_is_told_to_give_way_once_quotes_wait_and_holds_up_no_other(jobs, question):
    def work(budget):
        return wait_for(getattr(budget, question), "the word to give way") and "gave way"

    jobs.start(long := Job(Turn(Task.TIGHTEN), work, print))
    jobs.start(Job(Turn(Task.SEARCH), lambda budget: "found", print))
    assert ended(jobs) == ["found"]
    long.wanted = True
    assert ended(jobs) == ["gave way"]


def test_a_slice_ends_by_itself_but_cuts_no_milp_short(jobs):
    jobs.start(
        Job(Turn(Task.TIGHTEN, most=0.01), lambda budget: (wait_for(budget.pause), budget.abort()), print)
    )
    assert ended(jobs) == [(True, False)]


def test_a_job_has_its_least_time_even_if_quotes_wait(jobs):
    jobs.start(Job(Turn(Task.TIGHTEN, least=1e6), lambda budget: budget.pause(), print, wanted=True))
    assert ended(jobs) == [False]


def test_a_job_that_asks_nothing_counts_as_stalled_and_its_error_comes_back(jobs):
    release = threading.Event()
    jobs.start(Job(Turn(Task.SOLVE), lambda budget: release.wait(60) / 0, print))
    wait_for(lambda: jobs.stalled > 0.01)
    release.set()
    with pytest.raises(ZeroDivisionError):
        ended(jobs)


def test_chains_that_always_need_another_screen_hold_up_no_alert():
    thread, done = BookThread.__new__(BookThread), []
    thread._agenda, thread._jobs = Agenda(), Jobs(lambda: None)
    for _ in range(5):
        thread._agenda.set(Task.SCREEN, lambda: time.sleep(BUSY_FOR), 0)
    thread._agenda.set(Task.ORDERS, lambda: done.append("orders"), 0)
    thread._work()
    assert done == ["orders"] and thread._agenda.due() == 1
