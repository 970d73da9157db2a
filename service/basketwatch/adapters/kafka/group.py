"""Membership of the consumer group, which shares out the quote topic's partitions and with them the books.

The member reads nothing. Rebalances take every partition away, if only for a moment, and reading
through separate consumers lets the books that come back carry on undisturbed.
"""

import asyncio
import os
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, NoReturn

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor
from aiokafka.errors import CommitFailedError, IllegalStateError

from basketwatch.adapters.kafka.connection import consumer
from basketwatch.adapters.kafka.tail import Positions
from basketwatch.adapters.kafka.topics import ensure_topic
from basketwatch.adapters.sections import KafkaSettings

SESSION_TIMEOUT = 10.0
"""How long the group waits for a silent member before it moves its partitions."""
_LEASE = 6.0
_RENEWAL = 1.0
_JOIN_TIMEOUT = 30.0


class Lease(NamedTuple):
    owned: frozenset[int]
    partitions: int
    """How many the topic has."""
    until: float
    """On the monotonic clock. The group cannot have given the partitions away for silence before this."""


async def hold_lease(
    settings: KafkaSettings, positions: Callable[[], Positions], on_lease: Callable[[Lease], None]
) -> NoReturn:
    """Renews it about once a second, until that fails with BrokerError.

    The proof of membership is an accepted commit, since Kafka refuses those of a past generation. The
    offsets are never read back, but they let the usual tools show a replica's lag.
    """
    topic = settings.topic("quote")
    partitions = await ensure_topic(settings, "quote", create=settings.feed == "bridge")
    async with consumer(
        settings,
        group_id=settings.group_id or settings.topic_prefix,
        client_id=f"basketwatch-{socket.gethostname()}-{os.getpid()}",  # so that tools show who owns what
        partition_assignment_strategy=[StickyPartitionAssignor],  # a book that moves starts cold
        session_timeout_ms=int(SESSION_TIMEOUT * 1000),
        heartbeat_interval_ms=int(_RENEWAL * 1000),
    ) as client:
        member = _Member(client)
        client.subscribe([topic], listener=member)
        while True:
            async with asyncio.timeout(_JOIN_TIMEOUT):
                await client.getmany()  # shows that we are alive, and raises the coordinator's errors
                while not member.settled:
                    await member.news(_RENEWAL)
                    await client.getmany()
            owned, asked, read = client.assignment(), time.monotonic(), positions()
            with suppress(CommitFailedError, IllegalStateError):  # a rebalance has begun
                async with asyncio.timeout(SESSION_TIMEOUT):
                    if owned:
                        await client.commit({partition: read.get(partition, 0) for partition in owned})
                    else:
                        await client.topics()
                partitions = len(client.partitions_for_topic(topic) or ()) or partitions
                on_lease(Lease(frozenset(p.partition for p in owned), partitions, asked + _LEASE))
            await member.news(_RENEWAL)


class _Member(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, client: AIOKafkaConsumer) -> None:
        self.settled = False
        self._client = client
        self._assigned = asyncio.Event()

    def on_partitions_revoked(self, revoked: set[TopicPartition]) -> None:
        self.settled = False

    def on_partitions_assigned(self, assigned: set[TopicPartition]) -> None:
        self._client.pause(*assigned)
        self.settled = True
        self._assigned.set()

    async def news(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._assigned.wait()
        self._assigned.clear()
