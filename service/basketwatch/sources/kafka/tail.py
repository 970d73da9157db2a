"""Reads chosen partitions outside any group, and knows how far behind it is."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from basketwatch.brokers.kafka_clients import TIMEOUT, consumer
from basketwatch.sections import KafkaSettings

Positions = dict[TopicPartition, int]
_WAIT_MS = 250
_CHECK_INTERVAL = 0.5


class Tail:
    def __init__(self, client: AIOKafkaConsumer, positions: Positions, ends: Positions) -> None:
        self.positions = positions
        self.first_ends = ends
        """Records at or past these were written after the reading began."""
        self.current_at = -math.inf
        """On the monotonic clock: everything written before this has been read."""
        self._client = client
        self._goal: Positions | None = None
        self._asked_at = -math.inf

    async def poll(self, *, wait: bool = True) -> list[ConsumerRecord]:
        """The next records, or none after a moment. With `wait` false, the ends are looked up anew."""
        async with asyncio.timeout(TIMEOUT):
            if self._goal is None and (not wait or time.monotonic() > self._asked_at + _CHECK_INTERVAL):
                self._asked_at = time.monotonic()
                self._goal = await self._client.end_offsets(list(self.positions))
            await asyncio.sleep(0)  # getmany does not yield while it has records buffered
            batches = await self._client.getmany(
                timeout_ms=0 if self._reached() else _WAIT_MS, max_records=500
            )
            for partition in self.positions if self._goal is not None else batches:
                self.positions[partition] = await self._client.position(partition)
        if self._reached():
            self._goal, self.current_at = None, self._asked_at
        return [record for records in batches.values() for record in records]

    def _reached(self) -> bool:
        return self._goal is not None and all(self.positions[p] >= end for p, end in self._goal.items())


@asynccontextmanager
async def tail(
    settings: KafkaSettings,
    partitions: Iterable[TopicPartition],
    *,
    since_ms: int | None = None,
    resume: Positions | None = None,
) -> AsyncIterator[Tail]:
    """From where an earlier tail had got to, or from a time, or from the beginning."""
    wanted = list(partitions)
    options = {
        "auto_offset_reset": "none",
        "isolation_level": "read_committed",
        "fetch_max_wait_ms": _WAIT_MS,
    }
    async with consumer(settings, **options) as client:
        client.assign(wanted)
        client.pause(*wanted)
        for partition in wanted:
            client.seek(partition, 0)  # or aiokafka would report that it has no position
        async with asyncio.timeout(TIMEOUT):
            starts, ends = await client.beginning_offsets(wanted), await client.end_offsets(wanted)
            if since_ms is not None:
                found = await client.offsets_for_times(dict.fromkeys(wanted, max(since_ms, 0)))
                starts = {p: ends[p] if found.get(p) is None else found[p].offset for p in wanted}
        for partition, position in (resume or {}).items():
            if partition in starts and starts[partition] <= position <= ends[partition]:
                starts[partition] = position
        for partition, position in starts.items():
            client.seek(partition, position)
        client.resume(*wanted)
        yield Tail(client, starts, ends)
