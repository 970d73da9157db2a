"""Which book is in which worker, and what to do about a worker that dies or falls silent."""

import asyncio
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NoReturn

from basketwatch.app.workers.process import WorkerProcess
from basketwatch.app.workers.protocol import Beat, Command, Drop, Open, Report
from basketwatch.app.workers.time_sharing import CORES
from basketwatch.logs import log
from basketwatch.sections import SolverSettings, seconds
from basketwatch.sinks.metrics.solver_metrics import Cause

_TICK = 0.25
_START_ALLOWANCE = 30.0
"""Added to the timeout while a process loads its libraries."""
_REPEAT = 300.0
"""A worker that fails again within this many seconds is split."""


@dataclass(eq=False)
class _Worker:
    books: list[str] = field(default_factory=list)
    process: WorkerProcess | None = None
    """Started when a book needs it, so the books' back-off also paces restarts."""
    failed_at: float = -math.inf


class Pool:
    """`on_lost` is told of each open book of a failed worker. Sending `Open` again brings it back."""

    def __init__(
        self,
        settings: SolverSettings,
        on_report: Callable[[Report], None],
        on_lost: Callable[[str, Cause], None],
    ) -> None:
        size = settings.workers or min(max(CORES - 1, 1), 4)
        self._timeout = seconds(settings.timeout)
        self._on_report, self._on_lost = on_report, on_lost
        self._workers = [_Worker() for _ in range(size)]
        self._homes: dict[str, _Worker] = {}
        self._silence: dict[str, float] = {}
        """By open book. Counted in ticks, so that a pause of this process is not blamed on a worker."""

    async def start(self, books: int) -> None:
        """Have the processes ready before quotes come, or the first second of them would be conflated."""
        workers = self._workers[:books]
        for worker in workers:
            self._spawn(worker)
        deadline = time.monotonic() + _START_ALLOWANCE
        while time.monotonic() < deadline and any(w.process and not w.process.started for w in workers):
            await asyncio.sleep(0.01)

    def open(self, command: Open) -> None:
        worker = self._homes.get(command.name)
        if worker is None:
            worker = self._homes[command.name] = min(self._workers, key=lambda w: len(w.books))
            worker.books.append(command.name)
        if worker.process is None:
            self._spawn(worker)
        if worker.process is None:
            self._on_lost(command.name, "crash")
        else:
            self._silence[command.name] = 0.0 if worker.process.started else -_START_ALLOWANCE
            worker.process.send(command)

    def send(self, command: Command) -> None:
        if process := self._homes[command.name].process:
            process.send(command)

    def close(self, book: str) -> None:
        """The book keeps its place, and is no longer expected to report."""
        if self._silence.pop(book, None) is not None:
            self.send(Drop(book))

    def remove(self, book: str) -> None:
        self.close(book)
        if worker := self._homes.pop(book, None):
            worker.books.remove(book)

    @property
    def stuck(self) -> list[str]:
        return [book for book, silence in self._silence.items() if silence > self._timeout / 2]

    def silence(self, book: str) -> float:
        """Seconds since an open book's last sign of life."""
        return max(self._silence.get(book, 0.0), 0.0)

    async def watch(self) -> NoReturn:
        while True:
            await asyncio.sleep(_TICK)
            for book in self._silence:
                self._silence[book] += _TICK
            overdue = {self._homes[book] for book, quiet in self._silence.items() if quiet > self._timeout}
            for worker in overdue:
                self._fail(worker, "timeout")

    async def stop(self) -> None:
        await asyncio.gather(*(worker.process.kill() for worker in self._workers if worker.process))

    def _spawn(self, worker: _Worker) -> None:
        try:
            worker.process = WorkerProcess(self._hear, lambda: self._fail(worker, "crash"))
            log.info("worker started", pid=worker.process.pid)
        except OSError as error:
            log.error("cannot start a worker", cause=str(error))

    def _hear(self, report: Report) -> None:
        if report.name in self._silence:
            if isinstance(report, Beat):
                self._silence[report.name] = report.stalled
            self._on_report(report)

    def _fail(self, worker: _Worker, cause: Cause) -> None:
        assert worker.process is not None
        process, worker.process = worker.process, None
        books = [book for book in worker.books if book in self._silence]
        process.kill().add_done_callback(
            lambda end: log.error(
                "worker failed", pid=process.pid, cause=cause, status=end.result(), books=books
            )
        )
        self._separate(worker)
        for book in books:
            del self._silence[book]
            self._on_lost(book, cause)

    def _separate(self, worker: _Worker) -> None:
        """Move the suspects out. A crash does not say whose it was, so repeated ones are bisected."""
        suspects = [book for book in self.stuck if book in worker.books]
        now = time.monotonic()
        if not 0 < len(suspects) < len(worker.books):
            suspects = worker.books[1::2] if now - worker.failed_at < _REPEAT else []
        worker.failed_at = now
        if suspects:
            worker.books = [book for book in worker.books if book not in suspects]
            self._workers.append(_Worker(suspects, failed_at=now))
            self._homes.update(dict.fromkeys(suspects, self._workers[-1]))
