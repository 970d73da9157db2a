"""Alerts between being raised and being acknowledged: on disk, or in memory while the disk fails."""

import sqlite3
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain, islice, takewhile
from pathlib import Path

import msgspec

from basketwatch.logs import log, throttled
from basketwatch.market.errors import InputError
from basketwatch.market.events import AlertEvent
from basketwatch.sections import ALERT_KINDS
from basketwatch.sinks.metrics.delivery_metrics import DeliveryMetrics
from basketwatch.sinks.sink import Record
from basketwatch.sinks.state_directory import StateDirectory, StoredEvent, is_corruption

MAX_UNWRITTEN_BYTES = 256 * 2**20
_RETRY_INTERVAL = 1.0
_CACHED = 64
_DiskError = (sqlite3.Error, OSError)


class Outbox:
    """Blocks on the disk, and is for one thread at a time. Once built, it raises no disk error."""

    def __init__(self, directory: Path, metrics: DeliveryMetrics) -> None:
        self._metrics = metrics
        self._on_disk: dict[str, deque[int]] = {kind: deque() for kind in ALERT_KINDS}
        """The numbers of the rows that wait there."""
        self._cached: dict[str, tuple[StoredEvent, ...]] = dict.fromkeys(ALERT_KINDS, ())
        """The oldest of those rows, if they have not left memory since they were written."""
        self._unwritten: dict[str, deque[StoredEvent]] = {kind: deque() for kind in ALERT_KINDS}
        """Always younger than the rows on disk."""
        self._unwritten_bytes = 0
        self._number = 0
        self._newest = dict.fromkeys(ALERT_KINDS, 0)
        """The last number that could be sent."""
        self._sent = dict.fromkeys(ALERT_KINDS, 0)
        """The last number acknowledged. The disk may have refused to delete it."""
        self._open: dict[str, bytes] = {}
        self._changed: set[str] = set()
        self._retry_at: float | None = None
        """Set while writes fail."""
        self.left_open: list[AlertEvent] = []
        """The latest event of each alert that the last process did not close."""
        self._state = StateDirectory(directory)
        self._loss_marker = directory / "events-lost"
        self.losses = 0
        """How often damage has lost events, which may have left alerts open. Safe to read from any thread."""
        try:
            self.losses = int(self._loss_marker.exists())
            self._recover()
        except (*_DiskError, InputError) as error:
            self._state.close()
            if isinstance(error, InputError):
                raise
            raise InputError(f"cannot use the state file {self._state.file}: {error}") from None

    def _recover(self) -> None:
        try:
            if (damage := self._state.check()) is None:
                decoder = msgspec.json.Decoder[AlertEvent](AlertEvent)
                self.left_open = [decoder.decode(body) for body in self._state.open_alerts()]
                self._on_disk = {kind: deque(self._state.numbers(kind)) for kind in ALERT_KINDS}
                self._newest = {kind: max(numbers, default=0) for kind, numbers in self._on_disk.items()}
                self._number = max(self._newest.values())
        except (sqlite3.Error, msgspec.DecodeError, UnicodeError, TypeError) as error:
            if isinstance(error, sqlite3.Error) and not is_corruption(error):
                raise
            damage = str(error)
        if damage is not None:
            self._start_afresh(damage)
            self._state.check()

    def pending(self, kind: str) -> int:
        """Safe from any thread. While the disk works, an event counts only once it would survive a kill."""
        return len(self._on_disk[kind]) + (0 if self._retry_at is None else len(self._unwritten[kind]))

    def holds_after(self, kind: str, number: int) -> bool:
        """Whether any that is `pending` has a later number. Safe from any thread."""
        return self._newest[kind] > number and self.pending(kind) > 0

    def cached_head(self, kind: str, limit: int, after: int = 0) -> list[StoredEvent]:
        """As `head`, but safe from any thread, and empty if it would need the disk."""
        return [row for row in self._cached[kind] if row.number > after][:limit]

    def add(self, events: Iterable[AlertEvent]) -> None:
        newest = {}
        for event in events:
            record = Record(event.subject.encode(), msgspec.json.encode(event))
            self._number = newest[event.kind] = self._number + 1
            self._unwritten[event.kind].append(StoredEvent(self._number, event.kind, record))
            self._unwritten_bytes += len(record.body)
            self._changed.add(event.data.alert_id)
            if event.data.state in ("opened", "updated"):
                self._open[event.data.alert_id] = record.body
            else:
                self._open.pop(event.data.alert_id, None)
        self._write()
        self._shed()
        self._newest.update(newest)

    def head(self, kind: str, limit: int) -> list[StoredEvent]:
        """The oldest events. They stay until `remove`."""
        if self._retry_at is not None:
            self._write()
        while self._on_disk[kind]:
            try:
                rows = self._state.read(kind, self._sent[kind], limit)
            except _DiskError as error:
                self._start_afresh(str(error))
                break
            if not rows:
                self._start_afresh("events that were written are missing")
            elif rows[0].intact:
                return list(takewhile(lambda row: row.intact, rows))
            else:
                self.give_up(kind, rows[0].record, "corrupt", "its checksum is wrong")
                self._note_loss()
                self.remove(rows[0])
        return list(islice(self._unwritten[kind], limit))

    def remove(self, through: StoredEvent) -> None:
        """One that `head` gave, and all of its kind before it."""
        self._remove(through.kind, through.number)

    def keep_newest(self, kind: str, count: int) -> int:
        """Says how many it dropped."""
        numbers = [*self._on_disk[kind], *(row.number for row in self._unwritten[kind])]
        if excess := max(len(numbers) - count, 0):
            self._remove(kind, numbers[excess - 1])
        return excess

    def _remove(self, kind: str, last: int) -> None:
        self._sent[kind] = last
        self._cached[kind] = tuple(row for row in self._cached[kind] if row.number > last)
        while self._unwritten[kind] and self._unwritten[kind][0].number <= last:
            self._unwritten_bytes -= len(self._unwritten[kind].popleft().record.body)
        while self._on_disk[kind] and self._on_disk[kind][0] <= last:
            self._on_disk[kind].popleft()
        try:
            self._state.delete(self._sent)
        except _DiskError as error:
            self._write_failed(error)

    def give_up(self, kind: str, record: Record, reason: str, cause: str) -> None:
        """Count an event that cannot be sent, and leave it where an operator will find it."""
        self._metrics.dropped.labels(kind, reason).inc()
        fields = {"type": kind, "key": record.key.decode(errors="replace"), "cause": cause}
        if kind == "bounds":  # a newer one will follow, and fail in the same way
            throttled.error("bounds event dropped", **fields)
            return
        try:
            self._state.keep_rejected(record)
            log.error("event dropped", **fields, kept_in=str(self._state.rejected_file))
        except OSError:
            log.error("event dropped", **fields, body=record.body.decode(errors="replace"))

    def close(self) -> None:
        if self._retry_at is not None:
            self._retry_at = 0.0
            self._write()
        for row in chain(*self._unwritten.values()):
            log.error("event dropped", cause="neither sent nor written", body=row.record.body.decode())
        self._state.close()

    def _write(self) -> None:
        if self._retry_at is not None and time.monotonic() < self._retry_at:
            return
        try:
            if self._retry_at is not None:
                self._state.delete(self._sent)
            alerts = {alert: self._open.get(alert) for alert in self._changed}
            self._state.write(chain(*self._unwritten.values()), alerts)
        except _DiskError as error:
            self._write_failed(error)
            return
        for kind, rows in self._unwritten.items():
            cached = self._cached[kind]
            if len(cached) == len(self._on_disk[kind]):  # or older rows, which only the disk has, go first
                self._cached[kind] = (*cached, *islice(rows, _CACHED - len(cached)))
            self._on_disk[kind].extend(row.number for row in rows)
            rows.clear()
        self._unwritten_bytes = 0
        self._changed.clear()
        if self._retry_at is not None:
            self._retry_at = None
            self._metrics.durable.set(1)
            log.info("the outbox is durable again")

    def _write_failed(self, error: Exception) -> None:
        self._retry_at = time.monotonic() + _RETRY_INTERVAL
        self._metrics.durable.set(0)
        self._metrics.errors.labels("write").inc()
        throttled.error("cannot write the outbox: events are sent from memory", cause=str(error))
        if is_corruption(error):
            self._start_afresh(str(error))

    def _start_afresh(self, damage: str) -> None:
        self._metrics.errors.labels("corrupt").inc()
        for kind, numbers in self._on_disk.items():
            self._metrics.dropped.labels(kind, "corrupt").inc(len(numbers))
            numbers.clear()
            self._cached[kind] = ()
        self._changed |= self._open.keys()
        self._note_loss()
        try:
            kept = self._state.set_aside()
        except OSError:
            kept = self._state.file
        log.error("the state file is damaged: what it held will not be sent", cause=damage, kept_in=str(kept))

    def _note_loss(self) -> None:
        self.losses += 1
        with suppress(OSError):
            self._loss_marker.touch()  # for the next start, should this process not get to them

    def settle(self, losses: int) -> None:
        """The alerts that so many losses left open have had their closing events added."""
        self.losses -= losses
        if not self.losses and self._retry_at is None:
            with suppress(OSError):
                self._loss_marker.unlink()

    def _shed(self) -> None:
        """With neither disk nor broker, memory is all there is. The oldest go first."""
        while self._unwritten_bytes > MAX_UNWRITTEN_BYTES:
            row = max(self._unwritten.values(), key=len).popleft()
            self._unwritten_bytes -= len(row.record.body)
            self.give_up(row.kind, row.record, "overflow", "too many events wait in memory")
