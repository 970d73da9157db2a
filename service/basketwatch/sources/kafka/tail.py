"""Reads chosen partitions outside any group, and knows how far behind it is.

That is measured against the high watermark. A reader of committed records stops at the first open
transaction, and so does its own idea of the end, which would hide that it is falling behind.
"""

import asyncio
import copy
import math
import time
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from typing import Literal

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.consumer.fetcher import READ_UNCOMMITTED, Fetcher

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
                self._goal = await _high_watermarks(self._client, self.positions)
            await asyncio.sleep(0)  # getmany does not yield while it has records buffered
            batches = await self._client.getmany(
                timeout_ms=0 if self._reached() else _WAIT_MS, max_records=500
            )
            for partition in self.positions if self._goal is not None else batches:
                self.positions[partition] = await self._client.position(partition)
        if self._reached():
            self._goal, self.current_at = None, self._asked_at
        return [record for records in batches.values() for record in records]

    @property
    def blocked(self) -> list[int]:
        """The partitions in which it has read up to a transaction that is still open."""
        last_stable = self._client.last_stable_offset
        goal = self._goal or {}
        return [p.partition for p, end in goal.items() if last_stable(p) == self.positions[p] < end]

    def _reached(self) -> bool:
        return self._goal is not None and all(self.positions[p] >= end for p, end in self._goal.items())


async def _high_watermarks(client: AIOKafkaConsumer, partitions: Iterable[TopicPartition]) -> Positions:
    view: Fetcher = copy.copy(client._fetcher)  # aiokafka has one isolation level for both reads and offsets
    view._isolation_level = READ_UNCOMMITTED
    ends: Positions = await view.end_offsets(list(partitions), TIMEOUT * 1000)
    return ends


@asynccontextmanager
async def tail(
    settings: KafkaSettings,
    partitions: Iterable[TopicPartition],
    *,
    since_ms: int | None = None,
    resume: Positions | None = None,
    isolation: Literal["read_committed", "read_uncommitted"] = "read_committed",
) -> AsyncIterator[Tail]:
    """From where an earlier tail had got to, or from a time, or from the beginning."""
    wanted = list(partitions)
    options = {
        "auto_offset_reset": "none",
        "isolation_level": isolation,
        "fetch_max_wait_ms": _WAIT_MS,
    }
    async with consumer(settings, {partition.topic for partition in wanted}, **options) as client:
        client.assign(wanted)
        client.pause(*wanted)
        for partition in wanted:
            client.seek(partition, 0)  # or aiokafka would report that it has no position
        async with asyncio.timeout(TIMEOUT):
            starts, ends = await client.beginning_offsets(wanted), await client.end_offsets(wanted)
            if since_ms is not None:
                found = await client.offsets_for_times(dict.fromkeys(wanted, max(since_ms, 0)))
                starts = {p: ends[p] if found.get(p) is None else found[p].offset for p in wanted}
            ends = await _high_watermarks(client, wanted)
        for partition, position in (resume or {}).items():
            if partition in starts and starts[partition] <= position <= ends[partition]:
                starts[partition] = position
        for partition, position in starts.items():
            client.seek(partition, position)
        client.resume(*wanted)
        yield Tail(client, starts, ends)
