"""One book's jobs on other threads, so that the book's thread is always free for the next quote."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from basketwatch.bounds.budget import Budget
from basketwatch.monitor.agenda import ROOM, Job

MILP_GRACE = 0.025
"""Seconds for which a MILP goes on once its job should pause, since cutting it short loses its tree."""
_THREADS = {task: ThreadPoolExecutor(8, task.name.lower()) for task in ROOM}
"""A worker's books share them. Hundreds would spend their time on taking turns at the interpreter."""


class Ended(NamedTuple):
    job: Job[Any]
    result: Any
    seconds: float


class Jobs:
    """`on_end` is called from a job's thread. All else belongs to the book's."""

    def __init__(self, on_end: Callable[[], None]) -> None:
        self._on_end, self._stopped = on_end, False
        self._alive_at: dict[Job[Any], float] = {}
        self.ended: deque[Future[Ended]] = deque()

    def start(self, job: Job[Any]) -> None:
        _THREADS[job.turn.task].submit(self._run, job).add_done_callback(self._end)

    def collect(self) -> Iterator[Ended]:
        """Raises what a job raised."""
        while self.ended:
            yield self.ended.popleft().result()

    @property
    def stalled(self) -> float:
        """For how many seconds some job has given no sign of life."""
        now = time.monotonic()
        return now - min(self._alive_at.copy().values(), default=now)

    def stop(self) -> None:
        self._stopped = True

    def _run(self, job: Job[Any]) -> Ended:
        start, wanted_at = time.monotonic(), float("inf")

        def overdue() -> float:
            """For how long quotes have waited, beyond the job's least time."""
            nonlocal wanted_at
            now = self._alive_at[job] = time.monotonic()
            if job.wanted or self._stopped:
                wanted_at = min(wanted_at, now)
            return now - max(wanted_at, start + job.turn.least)

        budget = Budget(
            job.turn.steps,
            pause=lambda: overdue() >= 0 or time.monotonic() - start > job.turn.most,
            abort=lambda: overdue() > MILP_GRACE,
            wanted=lambda: overdue() >= 0,
        )
        self._alive_at[job] = start
        try:
            return Ended(job, job.work(budget), time.monotonic() - start)
        finally:
            del self._alive_at[job]

    def _end(self, future: Future[Ended]) -> None:
        self.ended.append(future)
        self._on_end()
