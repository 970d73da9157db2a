"""Jobs on their threads: when they are told to give way, and what comes back."""

import threading
import time

import pytest

from basketwatch.app.workers.book_thread import BUSY_FOR, BookThread
from basketwatch.app.workers.jobs import Jobs
from basketwatch.app.workers.time_sharing import SLICE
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
    jobs.hurry()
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


def spin(budget):
    """As a MILP does, it asks whether to stop, and does not otherwise pause."""
    while not budget.abort():
        sum(range(1_000))


@pytest.mark.parametrize("task", [Task.SEARCH, Task.TIGHTEN])
def test_a_job_of_several_slices_ends_beside_a_dozen_that_never_do(jobs, task):
    def work(budget):
        until = time.thread_time() + 2 * SLICE
        while time.thread_time() < until:
            assert not budget.pause()
        return "done"

    for _ in range(12):
        jobs.start(Job(Turn(task), spin, print))
    jobs.start(Job(Turn(task), work, print))
    assert ended(jobs) == ["done"]


def test_jobs_that_cannot_pause_hold_up_no_new_search_and_no_job_that_is_wanted(jobs):
    release, begun = threading.Event(), []
    for task in [Task.TIGHTEN, Task.SEARCH] * 12:
        jobs.start(Job(Turn(task), lambda budget, task=task: begun.append(task) or release.wait(60), print))
    try:
        wait_for(lambda: begun.count(Task.SEARCH) == 12 and Task.TIGHTEN in begun)
        jobs.start(spare := Job(Turn(Task.TIGHTEN), lambda budget: "took its quotes", print))
        jobs.start(Job(Turn(Task.SEARCH), lambda budget: "found", print))
        assert ended(jobs) == ["found"]
        spare.wanted = True
        jobs.hurry()
        assert ended(jobs) == ["took its quotes"]
    finally:
        release.set()


@pytest.mark.parametrize("task", [Task.SCREEN, Task.ALERTS])
def test_a_flood_of_screens_or_of_conflicts_holds_up_no_order(task):
    thread, done = BookThread.__new__(BookThread), []
    thread._agenda, thread._jobs = Agenda(), Jobs(lambda: None)
    thread._agenda.set(Task.LEADS, lambda: time.sleep(BUSY_FOR), 0)
    for _ in range(5):
        thread._agenda.set(task, lambda: time.sleep(BUSY_FOR), 0)
    thread._agenda.set(Task.ORDERS, lambda: done.append("orders"), 0)
    thread._work()
    assert done == ["orders"] and thread._agenda.due() == 1
