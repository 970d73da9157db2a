"""A live book's input and clocks, as the schedule reads them."""

import time
from collections import deque

from basketwatch.app.workers.protocol import Forget, Quotes, SetRules
from basketwatch.monitor.schedule import Batch, FeedGap, Input


class LiveInbox:
    """The commands that a book must take in order. Another thread puts them in."""

    def __init__(self, epoch: int) -> None:
        self.seq = 0
        self.epoch = epoch
        """Of the quotes that have been taken."""
        self.arrived = 0
        """When the last batch's oldest quote did."""
        self.newest = self._now = 0
        """The time up to which quotes have been put in; and taken."""
        self._commands: deque[tuple[float, Quotes | Forget | SetRules]] = deque()

    def put(self, command: Quotes | Forget | SetRules) -> None:
        if isinstance(command, Quotes):
            self.newest = command.until
        self._commands.append((time.monotonic(), command))

    def now(self) -> int:
        return self._now

    def stopwatch(self) -> float:
        return time.monotonic()

    def waited(self) -> float | None:
        return time.monotonic() - self._commands[0][0] if self._commands else None

    def take(self) -> Input:
        """Batches that follow each other are taken as one."""
        command = self._commands[0][1]
        if isinstance(command, Quotes):
            self.arrived, updates = command.arrived, []
            while batch := self._next_batch():
                updates += self._pop(batch).updates
            return Batch(updates)
        self._commands.popleft()
        self.skip_empty()
        if isinstance(command, Forget):
            self.epoch = command.epoch
            return FeedGap()
        return command.rules

    def skip_empty(self) -> None:
        """A batch without quotes only moves the clock."""
        while (batch := self._next_batch()) and not batch.updates:
            self._pop(batch)

    def _next_batch(self) -> Quotes | None:
        command = self._commands[0][1] if self._commands else None
        return command if isinstance(command, Quotes) else None

    def _pop(self, batch: Quotes) -> Quotes:
        self._commands.popleft()
        self.seq, self._now = batch.seq, batch.until
        return batch
