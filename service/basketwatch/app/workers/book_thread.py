"""One book's thread: it gives the monitor its quotes, steps its agenda, and reports what comes of them."""

import math
import secrets
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

from basketwatch.app.workers.jobs import Jobs
from basketwatch.app.workers.protocol import (
    Beat,
    Behind,
    Command,
    Drop,
    Events,
    Failed,
    Forget,
    Look,
    Measured,
    Open,
    Quotes,
    Report,
    Seen,
    SetRules,
    Warned,
)
from basketwatch.app.workers.slots import Slots
from basketwatch.market.events import Event
from basketwatch.market.results import BookView, Bound
from basketwatch.market.times import SECOND
from basketwatch.monitor.agenda import Agenda, Task
from basketwatch.monitor.book_monitor import BookMonitor
from basketwatch.monitor.quotes.table import QuoteTable
from basketwatch.monitor.tightening import PAUSE
from basketwatch.sinks.metrics.solver_metrics import SolverStats
from basketwatch.sinks.overview import Question, Sight

FRESH = SECOND // 50
"""No work starts on quotes that are older than this without asking for newer ones."""
BUSY_FOR = 0.010
"""Seconds for which the agenda is stepped before the next look for quotes."""
FLOODING = (Task.SCREEN, Task.ALERTS)
"""A fast move makes ever more of these. One that is running as that time ends waits for the next batch."""
LONGEST_REST = 1.0

_STATS_INTERVAL = 0.1
_WARNINGS_INTERVAL = 5.0
_HEARTBEAT = 0.5


class BookThread:
    """The market's clock moves only with batches of quotes, so no timer fires while a correction waits."""

    def __init__(self, opening: Open, send: Callable[[Report], None]) -> None:
        self._name, self._epoch, self._send = opening.name, opening.epoch, send
        self._commands: deque[Command] = deque()
        self._posted, self._answered = threading.Event(), threading.Event()
        self._jobs = Jobs(self._posted.set)
        self._agenda = Agenda(self._jobs.start)
        self._slots, self._quoted_at = Slots(), 0
        self._dropped = self._was_moving = False
        self._ready_at = math.inf
        """When to ask for the next batch: after as long again as the last took, which is left to the jobs."""
        self._reports = {
            self._send_bounds: opening.bounds_interval,
            self._send_stats: _STATS_INTERVAL,
            self._send_warnings: _WARNINGS_INTERVAL,
        }
        """Each with the least time between two of its kind."""
        self._owed: set[Callable[[], bool]] = set()
        self._not_before = dict.fromkeys(self._reports, 0.0)
        self._next_heartbeat = 0.0
        self._warnings: list[str] = []
        self._solve_seconds: list[float] = []
        self._latency_seconds: list[float] = []
        threading.Thread(target=self._run, args=[opening], name=self._name, daemon=True).start()

    def post(self, command: Command) -> None:
        """From another thread."""
        self._commands.append(command)
        self._dropped |= isinstance(command, Drop)
        if self._dropped or (isinstance(command, Quotes) and command.asked):
            self._answered.set()
        self._posted.set()

    def _run(self, opening: Open) -> None:
        try:
            table = QuoteTable(opening.book, opening.rules, live=True)
            self._monitor = BookMonitor(
                table, self._agenda, bounds="in spare time", origin=secrets.token_hex(8)
            )
            while not self._dropped:
                self._turn()
        except Exception:
            if not self._dropped:
                self._send(Failed(self._name, self._epoch, traceback.format_exc()))
        finally:
            self._jobs.stop()

    def _turn(self) -> None:
        self._posted.clear()  # first, so that a command is either seen below or sets it again
        agenda, now = self._agenda, time.time_ns()
        has_work = self._has_work()
        if not any(isinstance(command, Quotes) for command in list(self._commands)) and (
            now - agenda.now > FRESH if has_work else agenda.due() <= now
        ):
            self._catch_up()
        before = agenda.now
        while self._commands:
            self._obey(self._commands.popleft())
        if agenda.now > before or time.time_ns() - agenda.now <= FRESH:
            self._work()
        if time.monotonic() >= self._ready_at:
            self._ready_at = math.inf
            self._send(Events(self._name, self._epoch, [], batch_done=True))
        self._report()
        if not self._has_work():
            next_report = min(
                [self._next_heartbeat, self._ready_at, *map(self._not_before.__getitem__, self._owed)]
            )
            self._posted.wait(min(next_report - time.monotonic(), (agenda.due() - time.time_ns()) / SECOND))

    def _has_work(self) -> bool:
        return bool(self._jobs.ended) or self._agenda.due() <= self._agenda.now

    def _catch_up(self) -> None:
        self._answered.clear()
        self._send(Behind(self._name, self._epoch))
        while not self._answered.wait(_HEARTBEAT) and not self._dropped:
            self._beat()

    def _obey(self, command: Command) -> None:
        match command:
            case Quotes():
                self._take(command)
            case Forget():  # the service has closed the alerts itself
                self._epoch, self._ready_at = command.epoch, math.inf
                self._monitor.lose_feed("feed_lost")
            case SetRules():
                self._monitor.set_rules(command.rules)
                self._monitor.set_ignore(command.ignore)
                self._owed.update(self._reports)
            case Look(question=question):
                self._monitor.look(
                    question.expiries, question.goal, partial(self._answer, self._epoch, question)
                )

    def _take(self, batch: Quotes) -> None:
        agenda, monitor, start = self._agenda, self._monitor, time.monotonic()
        conflated = batch.seq > agenda.seq + 1
        agenda.now, agenda.seq = max(batch.until, agenda.now), batch.seq
        if not batch.values:
            return
        monitor.table.mirror(self._slots.unpack(batch.contracts, batch.values), agenda.now)
        if not self._quoted_at:
            monitor.context.motion.presume({row.since: row.contract for row in monitor.table.rows.values()})
        self._quoted_at = agenda.now
        if not monitor.take(batch.arrived, conflated=conflated):
            self._note_solve(time.monotonic() - start, batch.arrived)
        self._ready_at = min(self._ready_at, time.monotonic() + min(time.monotonic() - start, BUSY_FOR))
        self._owed.update(self._reports)

    def _work(self) -> None:
        agenda = self._agenda
        for job, result, seconds in self._jobs.collect():
            if job.quoted_at is not None and self._monitor.table.book.baskets:
                self._note_solve(seconds, job.quoted_at)
            if job.turn.share < 1 and agenda.now < self._quoted_at + PAUSE:
                rest = min(seconds * (1 / job.turn.share - 1), LONGEST_REST)
                agenda.rest(job.turn.task, agenda.now + round(rest * SECOND))
            agenda.finish(job, result)
            self._owed.update(self._reports)
        for _ in range(len(FLOODING) + 1):
            if self._step():
                break
            if agenda.last_task in FLOODING:
                agenda.rest(agenda.last_task, agenda.now + 1)
        self._jobs.hurry()

    def _step(self) -> bool:
        """Whether all that was due was done in time."""
        until = time.monotonic() + BUSY_FOR
        while (events := self._agenda.step()) is not None:
            self._send_events(events)
            if time.monotonic() > until:
                return False
        return True

    def _note_solve(self, seconds: float, arrived: int) -> None:
        self._solve_seconds.append(seconds)
        self._latency_seconds.append(max(time.time_ns() - arrived, 0) / SECOND)

    def _answer(self, epoch: int, question: Question, views: list[BookView], bound: Bound | None) -> None:
        self._send(Seen(self._name, epoch, question, Sight(time.time_ns(), views, bound)))

    def _report(self) -> None:
        now = time.monotonic()
        for report in [report for report in self._owed if now >= self._not_before[report]]:
            self._owed.remove(report)
            if report():
                self._not_before[report] = now + self._reports[report]
        self._beat()

    def _send_events(self, events: Sequence[Event]) -> bool:
        if events:
            self._send(Events(self._name, self._epoch, [*events], batch_done=False))
        return bool(events)

    def _send_bounds(self) -> bool:
        return self._send_events(self._monitor.bounds_events(time.time_ns()))

    def _send_stats(self) -> bool:
        monitor, solves, latencies = self._monitor, self._solve_seconds, self._latency_seconds
        self._solve_seconds, self._latency_seconds = [], []
        stats = SolverStats(monitor.take_work(), solves, latencies, monitor.columns, monitor.gap)
        self._send(Measured(self._name, self._epoch, stats))
        return True

    def _send_warnings(self) -> bool:
        standing = self._monitor.warnings()
        if new := [warning for warning in standing if warning not in self._warnings]:
            self._send(Warned(self._name, self._epoch, new))
        self._warnings = standing
        return True

    def _beat(self) -> None:
        if (now := time.monotonic()) >= self._next_heartbeat:
            self._next_heartbeat, monitor = now + _HEARTBEAT, self._monitor
            moving = time.time_ns() < monitor.context.motion.still_at
            moving, self._was_moving = moving and self._was_moving, moving
            live = {day: expiry.solving.quotes for day, expiry in monitor.expiries.items()}
            self._send(
                Beat(self._name, self._epoch, moving, monitor.unsolved_since, live, self._jobs.stalled)
            )
