"""Kafka clients whose every wait ends, and whose every failure is a BrokerError."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import (
    ClusterAuthorizationFailedError,
    KafkaError,
    PolicyViolationError,
    TopicAuthorizationFailedError,
)

from basketwatch.brokers.credentials import read_password, tls_context
from basketwatch.brokers.outage import BrokerError, ForbiddenError
from basketwatch.market.errors import InputError
from basketwatch.sections import KafkaSettings

SENDER = ("basketwatch-sender", secrets.token_hex(8).encode())
"""A header by which this process tells its own alerts from those that other replicas left open."""
TIMEOUT = 5.0
"""For any one answer. aiokafka alone would wait for a frozen broker for ever."""
_GOODBYE = 1.0
_MAX_REQUEST_BYTES = 64 * 2**20
"""High, so that the topic's own max.message.bytes decides."""
_DENIALS = (TopicAuthorizationFailedError, ClusterAuthorizationFailedError, PolicyViolationError)
_closing: set["asyncio.Task[None]"] = set()


class Outgoing(NamedTuple):
    key: bytes
    value: bytes
    headers: list[tuple[str, bytes]]
    partition: int | None = None
    """By default, chosen by the key."""


@asynccontextmanager
async def admin(settings: KafkaSettings) -> AsyncIterator[AIOKafkaAdminClient]:
    client = AIOKafkaAdminClient(**_options(settings))
    async with _running(settings, client.start, client.close):
        yield client


@asynccontextmanager
async def producer(settings: KafkaSettings) -> AsyncIterator[AIOKafkaProducer]:
    """Idempotent. What is unacknowledged when it closes is abandoned, not retried behind our back."""
    client = AIOKafkaProducer(
        **_options(settings), enable_idempotence=True, acks="all", max_request_size=_MAX_REQUEST_BYTES
    )

    async def abandon() -> None:
        client._message_accumulator.fail_all(KafkaError("closed"))  # or stop() would wait to flush it
        await client.stop()

    async with _running(settings, client.start, abandon, client.client.close):
        yield client


async def write(client: AIOKafkaProducer, topic: str, records: Iterable[Outgoing]) -> None:
    """Returns once Kafka has acknowledged them all."""
    acks = []
    try:
        async with asyncio.timeout(2 * TIMEOUT):  # long enough for a leader to be elected
            for key, value, headers, partition in records:
                acks.append(await client.send(topic, value, key, partition, headers=headers))
            for ack in acks:
                await ack
    finally:
        for ack in acks:
            ack.cancel()  # also marks a failure as seen


@asynccontextmanager
async def consumer(settings: KafkaSettings, **options: object) -> AsyncIterator[AIOKafkaConsumer]:
    client = AIOKafkaConsumer(**_options(settings) | options, enable_auto_commit=False)

    async def cut() -> None:  # stop() gets no further than a coordinator that does not answer
        for name in ("_heartbeat_task", "_commit_refresh_task"):
            if task := getattr(client._coordinator, name, None):
                task.cancel()
        if client._fetcher is not None:
            await client._fetcher.close()

    async with _running(settings, client.start, client.stop, cut, client._client.close):
        yield client


@asynccontextmanager
async def _running(
    settings: KafkaSettings, start: Callable[[], Awaitable[None]], *stops: Callable[[], Awaitable[None]]
) -> AsyncIterator[None]:
    try:
        async with asyncio.timeout(TIMEOUT):
            await start()
        yield
    except (KafkaError, OSError, EOFError) as error:  # TimeoutError is an OSError
        cause = str(error) or ("no answer" if isinstance(error, TimeoutError) else type(error).__name__)
        if "Unable to bootstrap" in cause:  # the rest is a list of socket addresses
            cause = "cannot connect, or the handshake failed"
        failure = ForbiddenError if isinstance(error, _DENIALS) else BrokerError
        raise failure(f"Kafka at {settings.bootstrap_servers}: {cause}") from None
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


def _options(settings: KafkaSettings) -> dict[str, Any]:
    try:
        password, context = read_password(settings), tls_context(settings) if settings.tls else None
    except InputError as error:  # the file was there at start, so it is being replaced
        raise BrokerError(str(error)) from None
    transport = "SSL" if settings.tls else "PLAINTEXT"
    return {
        "bootstrap_servers": settings.servers,
        "client_id": "basketwatch",
        "security_protocol": transport if settings.username is None else f"SASL_{transport}",
        "ssl_context": context,
        "sasl_mechanism": settings.sasl_mechanism,
        "sasl_plain_username": settings.username,
        "sasl_plain_password": password,
    }
