"""aiokafka's connections to a cluster, changed so that one silent broker holds up nothing but its own work.

Its own client asks hosts in turn, connects to one at a time, and lets a broker create any topic that it
asks about.
"""

import asyncio
import math
import random
import ssl
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import nullcontext
from functools import partial
from typing import Any, cast

from aiokafka.client import AIOKafkaClient, ConnectionGroup
from aiokafka.cluster import ClusterMetadata
from aiokafka.conn import AIOKafkaConnection, create_conn
from aiokafka.errors import KafkaError, RequestTimedOutError
from aiokafka.protocol.api import Request
from aiokafka.protocol.metadata import MetadataRequest

from basketwatch.brokers.racing import first_answer

FAILURES = (KafkaError, OSError, EOFError)
"""What a request can raise. TimeoutError is an OSError."""
_REFRESH_GAP = 0.1
"""aiokafka asks for metadata without a pause while a partition has no leader."""


class ClusterClient(AIOKafkaClient):  # type: ignore[misc]
    _get_conn_lock = nullcontext()
    _connecting: defaultdict[tuple[int, int], asyncio.Lock]
    _responsive: int | None = None
    _refreshed_at = -math.inf
    _closed = False
    _md_update_fut: "asyncio.Future[bool] | None"

    @classmethod
    def adopt(cls, client: AIOKafkaClient, topics: Iterable[str]) -> "ClusterClient":
        """In place, since a producer or a consumer makes its own and offers no way to give it another."""
        client.__class__ = cls
        client._connecting, client._topics = defaultdict(asyncio.Lock), set(topics)
        return cast(ClusterClient, client)

    async def bootstrap(self) -> None:
        self.cluster.update_metadata(await self._ask_bootstrap_hosts(self._metadata_request()))
        self._sync_task = asyncio.create_task(self._md_synchronizer())

    async def close(self) -> None:
        """For good, so that the tasks of an abandoned producer neither connect again nor wait for ever."""
        self._closed = True
        if self._sync_task is not None:
            self._sync_task.cancel()
        if self._md_update_fut is None:
            self._md_update_fut = asyncio.get_running_loop().create_future()
        if not self._md_update_fut.done():
            self._md_update_fut.set_result(False)
        await super().close()

    async def send(
        self, node_id: int | None, request: Request[Any], *, group: int = ConnectionGroup.DEFAULT
    ) -> Any:
        try:
            return await super().send(node_id, request, group=group)
        except KeyError:  # two requests timed out together, and the first has dropped their connection
            raise RequestTimedOutError from None

    async def ask(self, request: Request[Any]) -> Any:
        """The first answer to a request that any broker can take, and that can be repeated."""

        async def ask_one(node: int) -> tuple[int, Any]:
            return node, await self.send(node, request)

        nodes = [broker.nodeId for broker in self.cluster.brokers()]
        nodes.sort(key=lambda node: (node != self._responsive, random.random()))
        self._responsive, answer = await first_answer([partial(ask_one, node) for node in nodes])
        return answer

    async def refresh(self) -> Any:
        """Updates `cluster`, and gives the broker's answer."""
        self._responsive = None  # a broker that is cut off from its peers goes on giving old news
        try:
            answer = await self.ask(self._metadata_request())
        except FAILURES:  # they may all have new addresses
            answer = await self._ask_bootstrap_hosts(self._metadata_request())
        self.cluster.update_metadata(answer)
        return answer

    def partitions(self, topic: str) -> int:
        """How many it had at the last refresh: 0 if it was missing or denied."""
        return len(self.cluster.partitions_for_topic(topic) or ())

    async def connect(self, host: str, port: int) -> AIOKafkaConnection:
        """A connection that the caller must close."""
        return await create_conn(
            host,
            port,
            client_id=self._client_id,
            request_timeout_ms=self._request_timeout_ms,
            ssl_context=self._ssl_context,
            security_protocol=self._security_protocol,
            sasl_mechanism=self._sasl_mechanism,
            sasl_plain_username=self._sasl_plain_username,
            sasl_plain_password=self._sasl_plain_password,
        )

    def use_credentials(self, password: str | None, context: ssl.SSLContext | None) -> None:
        """For the connections that it makes from now on."""
        self._sasl_plain_password, self._ssl_context = password, context

    def get_random_node(self) -> int | None:
        if self.cluster.broker_metadata(self._responsive) is not None:
            return self._responsive
        return cast(int | None, super().get_random_node())

    def _metadata_request(self) -> MetadataRequest:
        return MetadataRequest(sorted(self._topics), allow_auto_topic_creation=False)

    async def _ask_bootstrap_hosts(self, request: MetadataRequest) -> Any:
        async def ask_one(host: str, port: int) -> tuple[int | None, Any]:
            connection = await self.connect(host, port)
            try:
                answer = await connection.send(request)
                node = next((node for node, *at in answer.brokers if at[:2] == [host, port]), None)
                if node is not None and (node, ConnectionGroup.DEFAULT) not in self._conns:
                    connection._on_close_cb = self._on_connection_closed
                    self._conns[node, ConnectionGroup.DEFAULT], connection = connection, None
                return node, answer
            finally:
                if connection is not None:
                    connection.close()

        self._responsive, answer = await first_answer(
            [partial(ask_one, host, port) for host, port, _ in self.hosts]
        )
        return answer

    async def _metadata_update(self, cluster_metadata: ClusterMetadata, topics: object) -> bool:
        await asyncio.sleep(self._refreshed_at + _REFRESH_GAP - time.monotonic())
        try:
            await self.refresh()
        except FAILURES:
            return False
        finally:
            self._refreshed_at = time.monotonic()
        return True

    async def _get_conn(
        self, node_id: int, *, group: int = ConnectionGroup.DEFAULT
    ) -> AIOKafkaConnection | None:
        async with self._connecting[node_id, group]:
            connection = None if self._closed else await super()._get_conn(node_id, group=group)
        if self._closed and connection is not None:
            connection.close()
            return None
        return connection
