"""Membership of the consumer group, which shares out the quote topic's partitions and with them the books.

The member reads nothing. A rebalance takes every partition from a consumer, if only for a moment, and reading
apart from the group lets the books that come back carry on undisturbed.
"""

import asyncio
import hashlib
import socket
from contextlib import suppress
from pathlib import Path
from typing import Any

from aiokafka import errors
from aiokafka.conn import AIOKafkaConnection
from aiokafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor
from aiokafka.coordinator.protocol import ConsumerProtocol
from aiokafka.protocol import group
from aiokafka.protocol.api import Request
from aiokafka.protocol.commit import OffsetCommitRequest
from aiokafka.protocol.coordination import FindCoordinatorRequest
from aiokafka.structs import TopicPartition

from basketwatch.brokers.kafka_cluster import FAILURES, ClusterClient
from basketwatch.brokers.outage import BrokerError

SESSION_TIMEOUT = 10.0
"""How long the group waits for a silent member before it moves its partitions."""
REBALANCE_TIMEOUT = 30.0
_GOODBYE = 0.8
_ASSIGNOR = StickyPartitionAssignor  # a book that moves starts cold


def instance_id(state: Path) -> str:
    """The same at each start on this host with this state directory, and different for a copy of that.

    Kafka gives a member that returns under its id its partitions back, and disturbs no other.
    """
    lock = (state / "lock").stat()  # made at the first start, and never written
    identity = f"{socket.gethostname()} {lock.st_ino} {lock.st_mtime_ns}"
    return f"basketwatch-{hashlib.sha256(identity.encode()).hexdigest()[:16]}"


class Member:
    """Its requests raise one of `FAILURES` if they may be tried again, and BrokerError if not."""

    def __init__(self, client: ClusterClient, group_id: str, instance: str, topic: str) -> None:
        self.owned: list[TopicPartition] = []
        self._client, self._group, self._instance, self._topic = client, group_id, instance, topic
        self._id, self._generation = "", -1
        self._coordinator: tuple[int, str, int] | None = None
        self._connection: AIOKafkaConnection | None = None

    async def find_coordinator(self) -> tuple[int, str, int]:
        """If it has moved, a request that waits for the old one fails at once."""
        found = await self._client.ask(FindCoordinatorRequest(self._group, 0))
        self._check(found.error_code)
        coordinator = (found.coordinator_id, found.host, found.port)
        if coordinator != self._coordinator:
            self._coordinator = coordinator
            self.disconnect()
        return coordinator

    async def join(self) -> None:
        """Waits for the other members, and sets `owned`."""
        claim = _ASSIGNOR._metadata([self._topic], self.owned or None).encode()
        timeouts = int(SESSION_TIMEOUT * 1000), int(REBALANCE_TIMEOUT * 1000)
        while True:
            protocols = ConsumerProtocol.PROTOCOL_TYPE, [(_ASSIGNOR.name, claim)]
            request = group.JoinGroupRequest(self._group, *timeouts, self._id, self._instance, *protocols)
            joined = await self._send(request, patient=True)
            if joined.error_code != errors.MemberIdRequired.errno:
                break
            self._id = joined.member_id
        self._check(joined.error_code)
        self._id, self._generation = joined.member_id, joined.generation_id
        plan = []
        if joined.leader_id == self._id:
            await self._client.refresh()
            claims = {member: ConsumerProtocol.METADATA.decode(data) for member, *_, data in joined.members}
            shares = _ASSIGNOR.assign(self._client.cluster, claims)
            plan = [(member, share.encode()) for member, share in shares.items()]
        sync = group.SyncGroupRequest(self._group, self._generation, self._id, self._instance, plan)
        synced = await self._send(sync, patient=True)
        self._check(synced.error_code)
        share = synced.member_assignment
        self.owned = ConsumerProtocol.ASSIGNMENT.decode(share).partitions() if share else []

    async def heartbeat(self) -> None:
        """Raises RebalanceInProgressError or IllegalGenerationError if it must join again."""
        self._check(
            (await self._send(group.HeartbeatRequest(self._group, self._generation, self._id))).error_code
        )

    async def commit(self, positions: dict[TopicPartition, int]) -> None:
        """They are never read back, but they let the usual tools show a replica's lag."""
        if rows := [(p.partition, positions.get(p, 0), "") for p in self.owned]:
            await self._send(
                OffsetCommitRequest(self._group, self._generation, self._id, -1, [(self._topic, rows)])
            )

    async def leave(self) -> None:
        """So that its books move at once. On another connection, since a join may still hold its own."""
        if self._coordinator is not None and self._id:
            with suppress(*FAILURES):
                async with asyncio.timeout(_GOODBYE):
                    await self._client.send(
                        self._coordinator[0], group.LeaveGroupRequest(self._group, self._id)
                    )

    def disconnect(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    async def _send(self, request: Request[Any], *, patient: bool = False) -> Any:
        if self._connection is None:
            _, host, port = await self.find_coordinator()
            self._connection = await self._client.connect(host, port)
        connection, usual = self._connection, self._connection._request_timeout
        connection._request_timeout += REBALANCE_TIMEOUT if patient else 0
        try:
            return await connection.send(request)
        except FAILURES:
            self.disconnect()
            raise
        finally:
            connection._request_timeout = usual

    def _check(self, code: int) -> None:
        error = errors.for_code(code)
        if error is errors.UnknownMemberIdError:
            raise BrokerError(f"the group {self._group} has dropped this replica")
        if error is errors.GroupAuthorizationFailedError:
            raise BrokerError(f"Kafka denies the group {self._group}: grant Read on it")
        if error is errors.NotCoordinatorForGroupError:
            self.disconnect()
        if code:
            raise error()
