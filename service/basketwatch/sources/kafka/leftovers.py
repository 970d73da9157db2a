"""Follows the alert topics, to know what has been left open."""

import math
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from functools import partial
from typing import Literal

import msgspec
from aiokafka import ConsumerRecord, TopicPartition

from basketwatch.brokers.kafka_clients import SENDER
from basketwatch.brokers.kafka_topics import ensure_topic
from basketwatch.brokers.outage import ForbiddenError
from basketwatch.logs import log, throttled
from basketwatch.market.events import AlertEvent
from basketwatch.sections import ALERT_KINDS, OPTIONAL_KIND, KafkaSettings
from basketwatch.sources.kafka.tail import Positions, Tail, tail

_DECODER = msgspec.json.Decoder[AlertEvent](AlertEvent)
_ASK_EVERY = 15.0


class _AskAgain(Exception):
    """Ends a connection that lacks a topic."""


class Leftovers:
    """`open` holds the alerts of those `senders`. `on_closed` is given the id of each that another closes."""

    def __init__(
        self,
        settings: KafkaSettings,
        senders: Literal["others", "self", "all"],
        on_closed: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.open: dict[str, AlertEvent] = {}
        self._settings, self._senders, self._on_closed = settings, senders, on_closed
        self._positions: Positions = {}
        self._ask_again_at = -math.inf

    @asynccontextmanager
    async def connect(self) -> AsyncIterator[Callable[[], Awaitable[None]]]:
        """Gives a function that reads up to the present.

        If Kafka denies the optional topic, the next connections go without it, and end when it is time to
        ask again.
        """
        without = time.monotonic() < self._ask_again_at
        kinds = [kind for kind in ALERT_KINDS if not (without and kind == OPTIONAL_KIND)]
        try:
            partitions = [
                TopicPartition(self._settings.topic(kind), number)
                for kind in kinds
                for number in range(await ensure_topic(self._settings, kind))
            ]
            # Alerts are in no transaction, and another's must not hold them up.
            reading = tail(self._settings, partitions, resume=self._positions, isolation="read_uncommitted")
            async with reading as reader:
                yield partial(self._catch_up, reader, self._ask_again_at if without else math.inf)
        except _AskAgain:
            pass
        except ForbiddenError as error:
            if self._settings.topic(OPTIONAL_KIND) in str(error):
                self._ask_again_at = time.monotonic() + _ASK_EVERY
                log.error(
                    "Kafka denies a topic: create it, and grant Read on it",
                    effect="opportunities that were left open are not closed",
                    cause=str(error),
                )
            raise

    async def _catch_up(self, reader: Tail, until: float) -> None:
        start = time.monotonic()
        if start > until:
            raise _AskAgain
        while reader.current_at < start:
            for record in await reader.poll(wait=False):
                self._note(record)
            self._positions = self._positions | reader.positions

    def _note(self, record: ConsumerRecord) -> None:
        try:
            event = _DECODER.decode(record.value or b"")
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            throttled.warning("not an alert", topic=record.topic, offset=record.offset, cause=str(error))
            return
        ours = SENDER in (record.headers or ())
        if event.data.state in ("resolved", "unknown"):
            self.open.pop(event.data.alert_id, None)
            if not ours:
                self._on_closed(event.data.alert_id)
        elif self._senders in ("all", "self" if ours else "others"):
            self.open[event.data.alert_id] = event
