"""Follows the alert topics, to know what other processes have left open."""

import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

import msgspec
from aiokafka import ConsumerRecord, TopicPartition

from basketwatch.brokers.kafka_clients import SENDER
from basketwatch.brokers.kafka_topics import ensure_topic
from basketwatch.logs import throttled
from basketwatch.market.events import AlertEvent
from basketwatch.sections import ALERT_KINDS, KafkaSettings
from basketwatch.sources.kafka.tail import Positions, tail

_DECODER = msgspec.json.Decoder[AlertEvent](AlertEvent)


class Leftovers:
    """`on_closed` is given the id of each alert that another process closes."""

    def __init__(self, settings: KafkaSettings, on_closed: Callable[[str], None]) -> None:
        self.open: dict[str, AlertEvent] = {}
        self._settings, self._on_closed = settings, on_closed
        self._positions: Positions = {}

    @asynccontextmanager
    async def connect(self) -> AsyncIterator[Callable[[], Awaitable[None]]]:
        """Gives a function that reads up to the present."""
        partitions = [
            TopicPartition(self._settings.topic(kind), number)
            for kind in ALERT_KINDS
            for number in range(await ensure_topic(self._settings, kind))
        ]
        async with tail(self._settings, partitions, resume=self._positions) as reader:

            async def catch_up() -> None:
                start = time.monotonic()
                while reader.current_at < start:
                    for record in await reader.poll(wait=False):
                        self._note(record)
                    self._positions = dict(reader.positions)

            yield catch_up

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
        elif not ours:
            self.open[event.data.alert_id] = event
