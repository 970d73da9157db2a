"""For how long a replica may take the partitions that the group gave it for its own."""

import asyncio
import math
import os
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, NoReturn

from aiokafka.errors import IllegalGenerationError, RebalanceInProgressError

from basketwatch.brokers.kafka_clients import connected, explain
from basketwatch.brokers.kafka_cluster import FAILURES, ClusterClient
from basketwatch.brokers.kafka_topics import ensure_topic
from basketwatch.brokers.racing import until_one_fails
from basketwatch.sections import KafkaSettings
from basketwatch.sources.kafka.group import REBALANCE_TIMEOUT, Member
from basketwatch.sources.kafka.tail import Positions

_LEASE = 6.0
_RENEWAL = 1.0
_RETRY = 0.2
_GRACE = 20.0
"""How long a lease is renewed without the group's word, so long as some broker answers.

The group is silent while it waits out a dead member's session, and while Kafka replaces its coordinator, and
at neither time can it move a partition. A replica that is cut off from the coordinator alone may overlap with
its heir: their alerts are then doubled, but true.
"""
_GIVE_UP = REBALANCE_TIMEOUT + 5
"""After this long without the group's word, start again with a new client."""


class Lease(NamedTuple):
    """Times are on the monotonic clock."""

    owned: frozenset[int]
    partitions: int
    """How many the topic has."""
    until: float
    certain_until: float
    """The group cannot have given the partitions away for silence before this."""


async def hold_lease(
    settings: KafkaSettings,
    instance: str,
    positions: Callable[[], Positions],
    on_lease: Callable[[Lease], None],
) -> None:
    """Renews it about once a second, until that fails with BrokerError."""
    topic = settings.topic("quote")
    await ensure_topic(settings, "quote")
    name = f"basketwatch-{socket.gethostname()}-{os.getpid()}"  # so that tools show who owns what
    async with connected(settings, topic, client_id=name) as client:
        member = Member(client, settings.group_id or settings.topic_prefix, instance, topic)
        holder = _Holder(client, member, topic, on_lease)
        try:
            await until_one_fails(holder.attend_group(positions), holder.watch_cluster())
        except asyncio.CancelledError:
            await member.leave()
            raise
        finally:
            member.disconnect()


class _Holder:
    def __init__(
        self, client: ClusterClient, member: Member, topic: str, on_lease: Callable[[Lease], None]
    ) -> None:
        self._client, self._member, self._topic, self._on_lease = client, member, topic, on_lease
        self._partitions = 0
        """How many the topic had when the member joined. 0 if it must join again."""
        self._confirmed_at = self._until = -math.inf

    async def attend_group(self, positions: Callable[[], Positions]) -> NoReturn:
        began = time.monotonic()
        while True:
            try:
                await self._attend(positions)
            except (RebalanceInProgressError, IllegalGenerationError):
                self._partitions = 0
            except FAILURES as error:
                if time.monotonic() > max(began, self._confirmed_at) + _GIVE_UP:
                    raise OSError(f"the group's coordinator: {explain(error)}") from None
                await asyncio.sleep(_RETRY)

    async def _attend(self, positions: Callable[[], Positions]) -> None:
        if (partitions := self._client.partitions(self._topic)) != self._partitions:
            self._partitions = 0
            await self._member.join()
            self._partitions = partitions
        asked = time.monotonic()
        try:
            await self._member.heartbeat()
        except RebalanceInProgressError:  # it is a member, and nothing moves until it has joined again
            self._partitions = 0
        if time.monotonic() < asked + _LEASE / 2:  # or alerts would open only to close as the lease lapsed
            self._confirmed_at = asked
            self._renew(asked)
        if self._partitions:
            await self._member.commit(positions())
            await asyncio.sleep(asked + _RENEWAL - time.monotonic())

    async def watch_cluster(self) -> NoReturn:
        while self._client.partitions(self._topic):
            await asyncio.sleep(_RENEWAL)
            asked = time.monotonic()
            with suppress(*FAILURES):
                await self._client.refresh()
                if time.monotonic() < min(self._until, self._confirmed_at + _GRACE):
                    self._renew(asked)
                await self._member.find_coordinator()
        raise OSError(f"there is no topic {self._topic}")

    def _renew(self, asked: float) -> None:
        if partitions := self._client.partitions(self._topic):
            self._until = max(self._until, min(asked + _LEASE, self._confirmed_at + _GRACE))
            owned = frozenset(partition.partition for partition in self._member.owned)
            self._on_lease(Lease(owned, partitions, self._until, self._confirmed_at + _LEASE))
