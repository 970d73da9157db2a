"""What runs next, for `run` and `replay` alike.

New quotes are always taken first. After them comes the first `Task`, in the order below, that is due and has
room; within one task, whoever has waited longest. Nothing else starts any work.
"""

import math
from collections.abc import Callable, Sequence
from enum import IntEnum, auto
from heapq import heappop, heappush
from itertools import count
from typing import Any, Generic, TypeVar

from msgspec import Struct

from basketwatch.bounds.budget import Budget
from basketwatch.market.events import AlertEvent

_Result = TypeVar("_Result")


class Task(IntEnum):
    """Those that start a `Job` say so. The others are short, and are done on the spot."""

    LAPSE = auto()
    """Drop a chain's quotes that have gone stale or settled."""
    CALENDAR = auto()
    """Close the market, retire an expiry, or begin a new day."""
    SCREEN = auto()
    """Screen a chain again that was not clean. A clean one is screened as its quotes are taken."""
    CONFIRM = auto()
    """Move on the findings whose time has come."""
    TIGHTEN = auto()
    """A job, for a tenth of the time while quotes come: solve an expiry, and narrow its gaps."""
    SOLVE = auto()
    """A job: bring an expiry's bounds up to its quotes."""
    ALERTS = auto()
    """Open, update or close an expiry's breaches and conflicts."""
    LEADS = auto()
    """Decide on which of an expiry's underlyings to search for an order, and when."""
    SEARCH = auto()
    """A job: find and prove one underlying's best order."""
    IMPROVE = auto()
    """A job, for a tenth of the time while quotes come: search again where there is an order already."""
    ORDERS = auto()
    """Open, update or close an expiry's opportunities."""
    RELAX = auto()
    """A job: run the sparse LP of an expiry's joint check."""


ROOM = {Task.SOLVE: 1, Task.TIGHTEN: 1, Task.SEARCH: 64, Task.IMPROVE: 1, Task.RELAX: 1}
"""How many jobs of each task may be under way at once."""

Action = Callable[[], Sequence[AlertEvent] | None]
_Entry = tuple[int, int, Action]
"""Its time, a serial number, and the action."""


class Turn(Struct, frozen=True):
    """A job's task and its limits."""

    task: Task
    steps: float = math.inf
    least: float = 0.0
    """Seconds for which it goes on even if it is `wanted`."""
    most: float = math.inf
    """Seconds after which it pauses in any case."""
    share: float = 1.0
    """Of the time that its task may take while quotes keep coming. After the job, the task rests."""


class Job(Struct, Generic[_Result], eq=False):
    """Work that may be slow. `work` has a snapshot to itself, and what it returns is handed to `then`.

    The service runs it on another thread, and a replay at once, on its turn's budget of steps.
    """

    turn: Turn
    work: Callable[[Budget], _Result]
    then: Callable[[_Result], None]
    quoted_at: int | None = None
    """When the oldest of the quotes that it takes in arrived."""
    wanted: bool = False
    """It should end soon: new quotes wait for it, or its answer is no longer needed."""


class Agenda:
    """Timers on the market's clock. `run_job` must see to it that `finish` is called, then or later."""

    def __init__(self, run_job: Callable[[Job[Any]], None] | None = None) -> None:
        self.now = 0
        """Every quote that arrived by this time has been taken."""
        self.seq = 0
        """How many messages that is."""
        self.last_task = Task.LAPSE
        self._run_job = run_job or (lambda job: self.finish(job, job.work(Budget(job.turn.steps))))
        self._entries: dict[Action, _Entry] = {}
        """Any other in a queue was cancelled, or set sooner."""
        self._queues: dict[Task, list[_Entry]] = {task: [] for task in Task}
        self._serials = count()
        self._room = dict.fromkeys(Task, 1) | ROOM
        self._resting_until = dict.fromkeys(Task, 0)

    def set(self, task: Task, action: Action, time: int) -> None:
        """Have an action called at this time, unless it is due sooner already."""
        if (entry := self._entries.get(action)) is None or time < entry[0]:
            entry = self._entries[action] = time, next(self._serials), action
            heappush(self._queues[task], entry)

    def cancel(self, action: Action) -> None:
        self._entries.pop(action, None)

    def rest(self, task: Task, until: int) -> None:
        """Start nothing of a task before then."""
        self._resting_until[task] = until

    def start(self, job: Job[Any]) -> None:
        self._room[job.turn.task] -= 1
        self._run_job(job)

    def finish(self, job: Job[_Result], result: _Result) -> None:
        self._room[job.turn.task] += 1
        job.then(result)

    def step(self) -> Sequence[AlertEvent] | None:
        """Do the next thing that is due, and return its events. None if nothing is."""
        now = self.now
        for task, queue in self._queues.items():
            while queue and queue[0][0] <= now and self._room[task] and self._resting_until[task] <= now:
                _, _, action = entry = heappop(queue)
                if self._entries.get(action) is entry:
                    del self._entries[action]
                    self.last_task = task
                    return action() or ()
        return None

    def due(self) -> float:
        """When `step` next has something to do, if no quote comes and no job ends."""
        due = math.inf
        for task, queue in self._queues.items():
            while queue and self._entries.get(queue[0][2]) is not queue[0]:
                heappop(queue)
            if queue and self._room[task]:
                due = min(due, max(queue[0][0], self._resting_until[task]))
        return due
