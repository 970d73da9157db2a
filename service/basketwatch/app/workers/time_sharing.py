"""A worker's slow jobs take turns in slices, so that none waits for another to end.

Only a few run at once, which leaves the cores and the interpreter to the quotes. A job can pause only between
steps, and now and then in a MILP, so a slice may overrun.
"""

import math
import os
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Event

SLICE = 0.025
"""Seconds of a job's own CPU time."""
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Places:
    """They are given out in order. One is taken back after `longest` seconds, though its job goes on."""

    def __init__(self, count: int, longest: float | None = None) -> None:
        self._keepers, self._longest = ThreadPoolExecutor(count, "place"), longest

    def ask(self, given: Event, left: Event) -> None:
        def keep() -> None:
            given.set()
            left.wait(self._longest)

        self._keepers.submit(keep)


NEW_SEARCHES = Places(4, SLICE)
"""Most searches end within their first slice."""
LONG_SEARCHES, SPARE_WORK = (Places(min(max(CORES // 2, 1), 4)) for _ in range(2))


class TimeShare:
    """One job's. It has its first slice in one queue, and its later ones in another."""

    def __init__(self, first: Places, later: Places) -> None:
        self._places, self._later = first, later
        self._given, self._left, self._is_hurried = Event(), Event(), False
        self._slice_ends = -math.inf

    def give_way(self) -> float:
        """Unless the job is within a slice, wait for the next. Returns the seconds that this took."""
        if self._is_hurried or time.thread_time() < self._slice_ends:
            return 0.0
        asked_at, left, self._given, self._left = time.monotonic(), self._left, Event(), Event()
        self._places.ask(self._given, self._left)
        left.set()
        if not self._is_hurried:
            self._given.wait()
        self._places, self._slice_ends = self._later, time.thread_time() + SLICE
        return time.monotonic() - asked_at

    def hurry(self) -> None:
        """From any thread: the job waits no more."""
        self._is_hurried = True
        self._given.set()

    def leave(self) -> None:
        self._left.set()
