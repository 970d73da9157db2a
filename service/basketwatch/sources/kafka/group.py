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
from aiokafka.errors import KafkaError
from aiokafka.protocol.commit import OffsetCommitRequest

from basketwatch.brokers.kafka_clients import consumer
from basketwatch.brokers.kafka_topics import ensure_topic
from basketwatch.sections import KafkaSettings
from basketwatch.sources.kafka.tail import Positions

SESSION_TIMEOUT = 10.0
"""How long the group waits for a silent member before it moves its partitions."""
_LEASE = 6.0
_RENEWAL = 1.0
_REBALANCE = 30.0
_GIVE_UP = 35.0
"""After this long without a renewal, start again with a new client."""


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
        rebalance_timeout_ms=int(_REBALANCE * 1000),
        heartbeat_interval_ms=int(_RENEWAL * 1000),
    ) as client:
        _keep_member_id(client)
        member = _Member(client)
        client.subscribe([topic], listener=member)
        async with asyncio.timeout(_GIVE_UP) as deadline:
            while True:
                await client.getmany()  # shows that we are alive, and raises the coordinator's errors
                owned, asked, read = client.assignment(), time.monotonic(), positions()
                offsets = {p.partition: read.get(p, 0) for p in owned}
                accepted = member.settled and await _commit(client, topic, offsets)
                # A late answer would give a lease about to lapse, and alerts that open only to close.
                if accepted and time.monotonic() < asked + _LEASE / 2:
                    partitions = len(client.partitions_for_topic(topic) or ()) or partitions
                    on_lease(Lease(frozenset(p.partition for p in owned), partitions, asked + _LEASE))
                    deadline.reschedule(asyncio.get_running_loop().time() + _GIVE_UP)
                await member.news(asked + _RENEWAL - time.monotonic())


async def _commit(client: AIOKafkaConsumer, topic: str, offsets: dict[int, int]) -> bool:
    """Whether Kafka took it. aiokafka's own heartbeats deal with whatever made it refuse.

    Its `commit` would start another rebalance on losing a race with one.
    """
    group = client._coordinator
    if group.generation <= 0:
        return False
    rows = [(partition, offset, "") for partition, offset in offsets.items()]
    request = OffsetCommitRequest(group.group_id, group.generation, group.member_id, -1, [(topic, rows)])
    try:
        response = await group._send_req(request)
    except KafkaError:  # the coordinator may be moving to another broker, which the lease can outlast
        return False
    return not any(code for _, results in response.topics for _, code in results)


def _keep_member_id(client: AIOKafkaConsumer) -> None:
    """After missing a generation, rejoin under the same id unless that is refused too.

    aiokafka takes a new id at once, and the whole group then waits for the old one to time out.
    """
    group = client._coordinator
    reset = group.reset_generation

    def reset_generation() -> None:
        member_id, was_in = group.member_id, group.generation > 0
        reset()
        if was_in:
            group.member_id = member_id

    group.reset_generation = reset_generation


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
