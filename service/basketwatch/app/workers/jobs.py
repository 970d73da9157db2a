"""One book's jobs on other threads, so that the book's thread is always free for the next quote."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from basketwatch.app.workers.time_sharing import LONG_SEARCHES, NEW_SEARCHES, SPARE_WORK, TimeShare
from basketwatch.bounds.budget import Budget
from basketwatch.monitor.agenda import Job, Task

MILP_GRACE = 0.025
"""Seconds for which a MILP goes on once its job should pause, since cutting it short loses its tree."""
_SOLVES = ThreadPoolExecutor(8, "solve")
"""A worker's books share them. Hundreds would spend their time on taking turns at the interpreter."""
_OTHERS = ThreadPoolExecutor(4_096, "job")
"""Nearly all that are in use are waiting for a place."""
_PLACES = {
    Task.SEARCH: (NEW_SEARCHES, LONG_SEARCHES),
    Task.IMPROVE: (NEW_SEARCHES, LONG_SEARCHES),
    Task.TIGHTEN: (SPARE_WORK, SPARE_WORK),
    Task.RELAX: (SPARE_WORK, SPARE_WORK),
}


class Ended(NamedTuple):
    job: Job[Any]
    result: Any
    seconds: float
    """Without those in which it waited for other jobs, which do not count against its turn either."""


class Jobs:
    """`on_end` is called from a job's thread. All else belongs to the book's."""

    def __init__(self, on_end: Callable[[], None]) -> None:
        self._on_end = on_end
        self._shares: dict[Job[Any], TimeShare | None] = {}
        self._alive_at: dict[Job[Any], float] = {}
        self.ended: deque[Future[Ended]] = deque()

    def start(self, job: Job[Any]) -> None:
        places = _PLACES.get(job.turn.task)
        share = self._shares[job] = TimeShare(*places) if places else None
        (_OTHERS if share else _SOLVES).submit(self._run, job, share).add_done_callback(self._end)

    def hurry(self) -> None:
        """A job that holds up quotes needs no place. A search that is `wanted` ends in its next slice."""
        for job, share in self._shares.items():
            if job.wanted and share and job.turn.task in (Task.TIGHTEN, Task.RELAX):
                share.hurry()

    def collect(self) -> Iterator[Ended]:
        """Raises what a job raised."""
        while self.ended:
            ended = self.ended.popleft().result()
            del self._shares[ended.job]
            yield ended

    @property
    def stalled(self) -> float:
        """For how many seconds some job has given no sign of life. To wait for another is not to stall."""
        now = time.monotonic()
        return now - min(self._alive_at.copy().values(), default=now)

    def stop(self) -> None:
        for job in self._shares:
            job.wanted = True
        self.hurry()

    def _run(self, job: Job[Any], share: TimeShare | None) -> Ended:
        start, wanted_at = time.monotonic(), math.inf

        def overdue() -> float:
            """For how long it has been wanted, beyond its least time."""
            nonlocal start, wanted_at
            if share and not job.wanted:
                self._alive_at.pop(job, None)
                start += share.give_way()
            now = self._alive_at[job] = time.monotonic()
            if job.wanted:
                wanted_at = min(wanted_at, now)
            return now - max(wanted_at, start + job.turn.least)

        def is_time_up() -> bool:
            now = self._alive_at[job] = time.monotonic()
            return now - start > job.turn.most

        budget = Budget(
            job.turn.steps,
            pause=lambda: is_time_up() or overdue() >= 0,
            abort=lambda: overdue() > MILP_GRACE,
            wanted=lambda: overdue() >= 0,
        )
        try:
            overdue()
            return Ended(job, job.work(budget), time.monotonic() - start)
        finally:
            del self._alive_at[job]
            if share:
                share.leave()

    def _end(self, future: Future[Ended]) -> None:
        self.ended.append(future)
        self._on_end()
