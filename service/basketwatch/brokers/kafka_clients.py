"""Kafka clients whose every wait ends, and whose every failure is a BrokerError."""

import asyncio
import math
import os
import secrets
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.client import AIOKafkaClient
from aiokafka.errors import (
    ClusterAuthorizationFailedError,
    GroupAuthorizationFailedError,
    KafkaTimeoutError,
    PolicyViolationError,
    TopicAuthorizationFailedError,
)

from basketwatch.brokers.credentials import read_password, tls_context
from basketwatch.brokers.kafka_cluster import FAILURES, ClusterClient
from basketwatch.brokers.outage import BrokerError, ForbiddenError
from basketwatch.market.errors import InputError
from basketwatch.sections import KafkaSettings

SENDER = ("basketwatch-sender", secrets.token_hex(8).encode())
"""A header by which this process tells its own alerts from those that other replicas left open."""
TIMEOUT = 5.0
"""For anything that we ask of the cluster. aiokafka alone would try a frozen broker for ever."""
FAILOVER = 15.0
"""Long enough for Kafka to give up on a broker, which takes 9 s, and to replace it."""
_BROKER_TIMEOUT = 3.0
"""For one broker's answer. Then its connection is dropped, and the partitions' leaders are looked up anew."""
_GOODBYE = 1.0
_MAX_REQUEST_BYTES = 64 * 2**20
"""High, so that the topic's own max.message.bytes decides."""
_DENIALS = (
    TopicAuthorizationFailedError,
    GroupAuthorizationFailedError,
    ClusterAuthorizationFailedError,
    PolicyViolationError,
)
_closing: set["asyncio.Task[None]"] = set()


class Outgoing(NamedTuple):
    key: bytes
    value: bytes
    headers: list[tuple[str, bytes]]
    partition: int | None = None
    """By default, chosen by the key."""


@asynccontextmanager
async def connected(settings: KafkaSettings, *topics: str, **options: object) -> AsyncIterator[ClusterClient]:
    """For single requests. It knows where those topics are."""
    client = ClusterClient.adopt(AIOKafkaClient(**_options(settings) | options), topics)
    async with _running(settings, client.bootstrap, client.close):
        yield client


@asynccontextmanager
async def producer(settings: KafkaSettings, topic: str) -> AsyncIterator[AIOKafkaProducer]:
    """Idempotent. What is unacknowledged when it closes is abandoned, not retried behind our back."""
    client = AIOKafkaProducer(
        **_options(settings), enable_idempotence=True, acks="all", max_request_size=_MAX_REQUEST_BYTES
    )
    ClusterClient.adopt(client.client, [topic])
    # A batch that expired for want of a leader would leave a gap in the sequence, and so spoil the producer.
    client._message_accumulator._batch_ttl = math.inf

    client._closed = True  # or it would warn that stop() was never called, which would wait to flush it
    async with _running(settings, client.start, client.client.close, client._sender.close):
        yield client


async def write(client: AIOKafkaProducer, topic: str, records: Iterable[Outgoing]) -> list[int]:
    """Gives their offsets once Kafka has acknowledged them all, however long that takes."""
    acks: list[asyncio.Future[Any]] = []
    try:
        for key, value, headers, partition in records:
            while True:
                with suppress(KafkaTimeoutError):  # the partition's batch is full, and has yet to leave
                    acks.append(await client.send(topic, value, key, partition, headers=headers))
                    break
        return [(await ack).offset for ack in acks]
    finally:
        for ack in acks:
            ack.cancel()  # also marks a failure as seen


async def check_topic(client: AIOKafkaProducer, topic: str, partitions: int) -> None:
    """Fails if no broker answers, or if the topic is no longer as the producer found it."""
    async with asyncio.timeout(TIMEOUT):
        await client.client.refresh()
    if topic in client.client.cluster.unauthorized_topics:
        raise TopicAuthorizationFailedError(topic)
    if (found := client.client.partitions(topic)) != partitions:
        raise OSError(f"{topic} now has {found} partitions" if found else f"there is no topic {topic}")


@asynccontextmanager
async def consumer(
    settings: KafkaSettings, topics: Iterable[str], **options: object
) -> AsyncIterator[AIOKafkaConsumer]:
    """Outside any group."""
    client = AIOKafkaConsumer(**_options(settings) | options, enable_auto_commit=False)
    ClusterClient.adopt(client._client, topics)
    async with _running(settings, client.start, client.stop, client._client.close):
        yield client


def explain(error: BaseException) -> str:
    if isinstance(error, ConnectionError) and error.errno:  # its own text may be a list of socket addresses
        return f"cannot connect: {os.strerror(error.errno)}"
    return str(error) or ("no answer" if isinstance(error, TimeoutError) else type(error).__name__)


@asynccontextmanager
async def _running(
    settings: KafkaSettings, start: Callable[[], Awaitable[None]], *stops: Callable[[], Awaitable[None]]
) -> AsyncIterator[None]:
    try:
        async with asyncio.timeout(TIMEOUT):
            await start()
        yield
    except FAILURES as error:
        failure = ForbiddenError if isinstance(error, _DENIALS) else BrokerError
        raise failure(f"Kafka at {settings.bootstrap_servers}: {explain(error)}") from None
    finally:
        closing = asyncio.create_task(_close(stops))  # goes on even if we are cancelled
        _closing.add(closing)
        closing.add_done_callback(_closing.discard)
        await asyncio.wait([closing])


async def _close(stops: Iterable[Callable[[], Awaitable[None]]]) -> None:
    """Each in a task, because aiokafka both swallows our cancellations and lets its own escape."""

    async def quietly(stop: Callable[[], Awaitable[None]]) -> None:
        with suppress(Exception):
            await stop()

    for stop in stops:
        task = asyncio.create_task(quietly(stop))
        await asyncio.wait([task], timeout=_GOODBYE)
        task.cancel()


def credentials(settings: KafkaSettings) -> tuple[str | None, ssl.SSLContext | None]:
    """As their files now have them."""
    try:
        return read_password(settings), tls_context(settings) if settings.tls else None
    except InputError as error:  # the file was there at start, so it is being replaced
        raise BrokerError(str(error)) from None


def _options(settings: KafkaSettings) -> dict[str, Any]:
    password, context = credentials(settings)
    transport = "SSL" if settings.tls else "PLAINTEXT"
    return {
        "bootstrap_servers": settings.servers,
        "client_id": "basketwatch",
        "request_timeout_ms": int(_BROKER_TIMEOUT * 1000),
        "security_protocol": transport if settings.username is None else f"SASL_{transport}",
        "ssl_context": context,
        "sasl_mechanism": settings.sasl_mechanism,
        "sasl_plain_username": settings.username,
        "sasl_plain_password": password,
    }
