"""One book's thread: quotes first, then timers, and tightening in the time that is left."""

import math
import secrets
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import fields
from queue import Empty, SimpleQueue

from basketwatch.adapters.workers.protocol import (
    Batch,
    Command,
    Drop,
    Events,
    Failed,
    Forget,
    Look,
    Open,
    Progress,
    Report,
    SetRules,
    Views,
)
from basketwatch.bounds.budget import Budget
from basketwatch.bounds.work import Work
from basketwatch.market.times import SECOND
from basketwatch.monitor.events import Event
from basketwatch.monitor.monitor import Monitor

_SLICE = 0.020
"""The longest run of tightening steps between two looks at the timers."""
_PATIENCE = 0.250
"""How long quotes and timers wait before a MILP is cut short, which loses its work."""
_TIGHTENING_SHARE = 0.1
"""Of a flood's time. Without it, a breach that only tightening shows would never be found."""
_LEAST_SLICE = 0.002
_PROGRESS_INTERVAL = 0.1
_HEARTBEAT = 0.5


class BookThread:
    def __init__(self, opening: Open, send: Callable[[Report], None]) -> None:
        self._name, self._epoch = opening.name, opening.epoch
        self._bounds_interval = opening.bounds_interval
        self._send = send
        self._inbox: SimpleQueue[Command] = SimpleQueue()
        self._abort_at = math.inf
        self._seq = 0
        self._credit = 0.0
        """Seconds of tightening that are owed even if quotes wait."""
        self._next_bounds = self._next_progress = self._next_heartbeat = 0.0
        self._bounds_owed = self._progress_owed = False
        self._solve_seconds: list[float] = []
        self._latency_seconds: list[float] = []
        self._reported = Work()
        threading.Thread(target=self._run, args=[opening], name=self._name, daemon=True).start()

    def post(self, command: Command) -> None:
        """From another thread."""
        self._inbox.put(command)
        if not isinstance(command, Look):  # an open page must not keep a long MILP from finishing
            self._abort_at = min(self._abort_at, time.monotonic() + _PATIENCE)

    def _run(self, opening: Open) -> None:
        try:
            self._monitor = Monitor(opening.book, opening.rules, origin=secrets.token_hex(8), live=True)
            while self._obey(self._receive()):
                if self._seconds_to_timer() <= 0:
                    self._pass_on(self._monitor.step((), time.time_ns(), self._seq))
                self._report()
                if self._monitor.busy and (self._inbox.empty() or self._credit >= _LEAST_SLICE):
                    self._tighten()
        except Exception:
            self._send(Failed(self._name, self._epoch, traceback.format_exc()))

    def _receive(self) -> list[Command]:
        self._abort_at = math.inf  # first, so that a command is either taken below or sets it again
        if self._inbox.empty() and not self._monitor.busy:
            wake = min(
                self._next_heartbeat,
                self._next_bounds if self._bounds_owed else math.inf,
                self._next_progress if self._progress_owed else math.inf,
            )
            with suppress(Empty):
                first = self._inbox.get(
                    timeout=max(min(wake - time.monotonic(), self._seconds_to_timer()), 0)
                )
                self._abort_at = math.inf
                return [first, *self._waiting()]
        return self._waiting()

    def _waiting(self) -> list[Command]:
        return [self._inbox.get() for _ in range(self._inbox.qsize())]

    def _obey(self, commands: list[Command]) -> bool:
        for command in commands:
            match command:
                case Batch():
                    self._apply(command)
                case Forget():  # the service has closed the alerts itself
                    self._monitor.close("feed_lost", time.time_ns(), self._seq)
                    self._epoch = command.epoch
                    self._progress_owed = True
                case SetRules():
                    self._monitor.set_rules(command.rules)
                    self._pass_on(self._monitor.step((), time.time_ns(), self._seq))
                case Look():
                    self._send(Views(self._name, self._epoch, self._monitor.views()))
                case Drop():
                    return False
        return True

    def _apply(self, batch: Batch) -> None:
        self._seq = batch.seq
        start = time.monotonic()
        events = self._monitor.step(batch.updates, time.time_ns(), batch.seq)
        took = time.monotonic() - start
        self._latency_seconds.append(max(time.time_ns() - batch.arrived, 0) / SECOND)
        self._pass_on(events, batch_done=True)
        self._solve_seconds.append(took)
        self._credit = min(self._credit + took * _TIGHTENING_SHARE / (1 - _TIGHTENING_SHARE), _PATIENCE)

    def _tighten(self) -> None:
        start = time.monotonic()
        owed_until, end = start + self._credit, start + _SLICE
        timer_abort = start + self._seconds_to_timer(alerts_only=True) + _PATIENCE

        def pause() -> bool:
            now = time.monotonic()
            return now > end or (now > owed_until and not self._inbox.empty())

        def abort() -> bool:
            now = time.monotonic()
            self._beat(now)
            return now > timer_abort or (now > self._abort_at and not self._inbox.empty())

        self._pass_on(self._monitor.step((), time.time_ns(), self._seq, Budget(pause=pause, abort=abort)))
        self._credit = max(self._credit - (time.monotonic() - start), 0 if self._inbox.empty() else -_SLICE)

    def _seconds_to_timer(self, *, alerts_only: bool = False) -> float:
        due = self._monitor.due(alerts_only=alerts_only)
        return math.inf if due is None else (due - time.time_ns()) / SECOND

    def _pass_on(self, events: Sequence[Event], *, batch_done: bool = False) -> None:
        if events or batch_done:
            self._send(Events(self._name, self._epoch, list(events), batch_done))
        self._bounds_owed = self._progress_owed = True

    def _report(self) -> None:
        now = time.monotonic()
        if self._bounds_owed and now >= self._next_bounds:
            self._bounds_owed = False
            if events := self._monitor.bounds_events(time.time_ns(), self._seq):
                self._send(Events(self._name, self._epoch, list(events), batch_done=False))
                self._next_bounds = now + self._bounds_interval
        if self._progress_owed and now >= self._next_progress:
            self._progress_owed, self._next_progress = False, now + _PROGRESS_INTERVAL
            self._send(self._take_progress())
        self._beat(now)

    def _take_progress(self) -> Progress:
        monitor, before = self._monitor, self._reported
        work = Work(*(getattr(monitor.work, f.name) - getattr(before, f.name) for f in fields(Work)))
        self._reported = deepcopy(monitor.work)
        solves, self._solve_seconds = self._solve_seconds, []
        latencies, self._latency_seconds = self._latency_seconds, []
        faults = monitor.take_faults()
        return Progress(
            self._name, self._epoch, work, solves, latencies, faults, monitor.columns, monitor.gap
        )

    def _beat(self, now: float) -> None:
        if now >= self._next_heartbeat:
            self._next_heartbeat = now + _HEARTBEAT
            self._send(Report(self._name, self._epoch))
