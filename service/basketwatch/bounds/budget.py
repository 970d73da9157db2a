"""Work that can be paused, and how much of it a caller allows. The caller owns the clock, if there is one."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import TypeVar

_Result = TypeVar("_Result")
Task = Generator[None, None, _Result]
"""Work that can be paused at each `yield`."""


def finish(task: Task[_Result]) -> _Result:
    while True:
        try:
            next(task)
        except StopIteration as stop:
            result: _Result = stop.value
            return result


def advance(task: Task[None]) -> Task[None] | None:
    """Take one step. Returns the task, or None once it has ended."""
    return None if next(task, "ended") else task


def _never() -> bool:
    return False


@dataclass(slots=True)
class Budget:
    """By default, no limit. With `steps` alone, the same input always gets the same work."""

    steps: float = math.inf
    """Steps left. One step is a short LP solve or a pricing round; a MILP counts as several."""
    pause: Callable[[], bool] = _never
    """Asked between steps. Nothing is lost by pausing."""
    abort: Callable[[], bool] = _never
    """Asked inside a MILP, which then keeps only what it has proven so far."""
    wanted: Callable[[], bool] = _never
    """Asked inside a long LP, as `abort` is. That keeps its basis, so it can give way sooner."""

    @property
    def spent(self) -> bool:
        return self.steps <= 0 or self.pause()
