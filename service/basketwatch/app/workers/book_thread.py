"""One book's thread: it gives the schedule its input and the real clocks, and reports what comes of them."""

import math
import os
import secrets
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable

from basketwatch.app.workers.inbox import LiveInbox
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
from basketwatch.market.times import SECOND
from basketwatch.monitor.book_monitor import BookMonitor
from basketwatch.monitor.schedule import Schedule, Step
from basketwatch.sinks.metrics.solver_metrics import SolverStats
from basketwatch.sinks.overview import Question, Sight

_STATS_INTERVAL = 0.1
_WARNINGS_INTERVAL = 5.0
_HEARTBEAT = 0.5
_WAY_TO_KAFKA = 0.005
"""Seconds, about as long as alerts take to be written and sent."""
_FRESH = SECOND // 50
"""No step starts on quotes that are older than this without asking for newer ones."""


class BookThread:
    def __init__(self, opening: Open, send: Callable[[Report], None]) -> None:
        self._name = opening.name
        self._bounds_interval = opening.bounds_interval
        self._send = send
        self._inbox = LiveInbox(opening.epoch)
        self._posted, self._answered = threading.Event(), threading.Event()
        self._newest_epoch = opening.epoch
        self._looks: deque[tuple[int, Question]] = deque()
        """Those that are unanswered, each with the epoch in which it was posted."""
        self._was_moving = False
        """At the last beat."""
        self._dropped = self._bounds_owed = self._stats_owed = self._warnings_owed = False
        self._next_bounds = self._next_stats = self._next_warnings = self._next_heartbeat = 0.0
        self._on_their_way_until = 0.0
        self._warnings: list[str] = []
        self._solve_seconds: list[float] = []
        self._latency_seconds: list[float] = []
        threading.Thread(target=self._run, args=[opening], name=self._name, daemon=True).start()

    def post(self, command: Command) -> None:
        """From another thread."""
        match command:
            case Look():  # no input, as an open page must not keep a long MILP from finishing
                self._looks.append((self._newest_epoch, command.question))
            case Drop():
                self._dropped = True
                self._inbox.put(Forget(self._name, self._newest_epoch))  # which cuts a MILP short
            case Forget():
                self._newest_epoch = command.epoch
                self._inbox.put(command)
            case Quotes() | SetRules():
                self._inbox.put(command)
        if self._dropped or (isinstance(command, Quotes) and command.asked):
            self._answered.set()
        self._posted.set()

    def _run(self, opening: Open) -> None:
        try:
            self._monitor = BookMonitor(
                opening.book, opening.rules, origin=secrets.token_hex(8), live=True, before_lp=self._give_way
            )
            schedule = self._schedule = Schedule(self._monitor, self._inbox, self._beat)
            idle, due = True, None
            while True:
                self._posted.clear()  # first, so that a command is either seen below or sets it again
                if self._dropped:
                    return
                if self._is_behind(idle, due):
                    self._catch_up()
                if step := schedule.step():
                    self._pass_on(step)
                self._report()
                if idle := step is None:
                    self._sleep(due := schedule.due())
        except Exception:
            if not self._dropped:
                self._send(Failed(self._name, self._inbox.epoch, traceback.format_exc()))

    def _is_behind(self, idle: bool, due: int | None) -> bool:
        if idle and self._inbox.waited() is None:
            return due is not None and due <= time.time_ns()
        return time.time_ns() - self._inbox.newest > _FRESH

    def _catch_up(self) -> None:
        self._answered.clear()
        self._send(Behind(self._name, self._inbox.epoch))
        while not self._answered.wait(_HEARTBEAT) and not self._dropped:
            self._beat()
        self._inbox.skip_empty()

    def _sleep(self, due: int | None) -> None:
        next_report = min(
            self._next_heartbeat,
            self._next_bounds if self._bounds_owed else math.inf,
            self._next_stats if self._stats_owed else math.inf,
            self._next_warnings if self._warnings_owed else math.inf,
        )
        until_due = math.inf if due is None else (due - time.time_ns()) / SECOND
        self._posted.wait(min(next_report - time.monotonic(), until_due))

    def _pass_on(self, step: Step) -> None:
        self._stats_owed = True
        if step.kind == "gap":  # the service has closed the alerts itself
            return
        self._bounds_owed = self._warnings_owed = True
        if step.kind == "quotes":
            self._solve_seconds.append(step.seconds)
            self._latency_seconds.append(max(time.time_ns() - self._inbox.arrived, 0) / SECOND)
        if step.events or step.kind == "quotes":
            self._send(
                Events(self._name, self._inbox.epoch, [*step.events], batch_done=step.kind == "quotes")
            )
        if step.events:
            self._on_their_way_until = time.monotonic() + _WAY_TO_KAFKA
            self._give_way()

    def _give_way(self) -> None:
        """The kernel often wakes the threads that carry an alert on this core, to wait their turn."""
        if time.monotonic() < self._on_their_way_until:
            os.sched_yield()

    def _report(self) -> None:
        monitor, epoch, now = self._monitor, self._inbox.epoch, time.monotonic()
        while self._looks and self._looks[0][0] <= epoch:
            _, question = self._looks.popleft()
            self._send(Seen(self._name, epoch, question, self._see(question)))
        if self._bounds_owed and now >= self._next_bounds:
            self._bounds_owed = False
            if events := monitor.bounds_events(time.time_ns(), self._inbox.seq):
                self._send(Events(self._name, epoch, [*events], batch_done=False))
                self._next_bounds = now + self._bounds_interval
        if self._stats_owed and now >= self._next_stats:
            self._stats_owed, self._next_stats = False, now + _STATS_INTERVAL
            solves, self._solve_seconds = self._solve_seconds, []
            latencies, self._latency_seconds = self._latency_seconds, []
            stats = SolverStats(monitor.take_work(), solves, latencies, monitor.columns, monitor.gap)
            self._send(Measured(self._name, epoch, stats))
        if self._warnings_owed and now >= self._next_warnings:
            self._warnings_owed, self._next_warnings = False, now + _WARNINGS_INTERVAL
            self._warn()
        self._beat()

    def _see(self, question: Question) -> Sight:
        views = self._monitor.views(question.expiries)
        bound = (
            self._monitor.expiries[views[0].expiry].bound(question.goal) if question.goal and views else None
        )
        return Sight(time.time_ns(), views, bound)

    def _warn(self) -> None:
        standing = self._monitor.warnings()
        if new := [warning for warning in standing if warning not in self._warnings]:
            self._send(Warned(self._name, self._inbox.epoch, new))
        self._warnings = standing

    def _beat(self) -> None:
        if (now := time.monotonic()) >= self._next_heartbeat:
            self._next_heartbeat = now + _HEARTBEAT
            moving = time.time_ns() < self._monitor.motion.still_at
            moving, self._was_moving = moving and self._was_moving, moving
            live = {day: monitor.live_quotes for day, monitor in self._monitor.expiries.items()}
            self._send(Beat(self._name, self._inbox.epoch, moving, self._schedule.unsolved_since, live))
