"""Events to their topics."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from aiokafka.errors import MessageSizeTooLargeError, RecordListTooLargeError

from basketwatch.brokers.kafka_clients import FAILOVER, SENDER, Outgoing, check_topic, producer, write
from basketwatch.brokers.kafka_topics import ensure_topic
from basketwatch.sections import KafkaSettings
from basketwatch.sinks.sink import Record, RejectedError, Send

_HEADERS = [("content-type", b"application/cloudevents+json"), SENDER]


@asynccontextmanager
async def kafka_sink(settings: KafkaSettings, kind: str) -> AsyncIterator[Send]:
    """Each kind has its own producer, so trouble with one topic holds up no other."""
    partitions = await ensure_topic(settings, kind)
    topic = settings.topic(kind)
    async with producer(settings, topic) as client:

        async def send(records: Sequence[Record]) -> None:
            if not records:
                await check_topic(client, topic, partitions)
            try:
                for wave in _waves(records):
                    async with asyncio.timeout(FAILOVER):
                        await write(client, topic, (Outgoing(*record, _HEADERS) for record in wave))
            except (MessageSizeTooLargeError, RecordListTooLargeError) as error:  # any other can be put right
                raise RejectedError(str(error)) from None

        yield send


def _waves(records: Sequence[Record]) -> list[list[Record]]:
    """One record of each key at a time: then no failure can let a later one arrive first."""
    waves: dict[int, list[Record]] = defaultdict(list)
    seen: dict[bytes, int] = defaultdict(int)
    for record in records:
        waves[seen[record.key]].append(record)
        seen[record.key] += 1
    return list(waves.values())
