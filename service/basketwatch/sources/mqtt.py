"""MQTT 3.1.1, through aiomqtt."""

import asyncio
import os
import secrets
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any, NoReturn, Protocol

import aiomqtt

from basketwatch.brokers.credentials import read_password, tls_context
from basketwatch.brokers.outage import Backoff, BrokerError
from basketwatch.logs import log, throttled
from basketwatch.market.errors import InputError
from basketwatch.sections import MqttSettings, seconds

_TIMEOUT = 5.0
_BLOCK = 16_384
"""A whole TLS record, so that none is left half read where the event loop cannot see it."""


class Listener(Protocol):
    """Called on the event loop, as things happen."""

    def up(self) -> None:
        """The subscription stands. Retained messages may have come just before."""

    def message(self, payload: bytes, topic: str, retained: bool) -> None: ...

    def down(self) -> None:
        """The connection is lost, and messages may be missed."""


class _ReadAhead:
    """A socket that is read in blocks. paho alone makes four system calls and a loop turn per message."""

    def __init__(self, sock: Any) -> None:
        self._sock = sock
        self._block, self._read = b"", 0

    def recv(self, size: int) -> bytes:
        if not self._block:
            # After a reset uvloop calls the reader only once more, so its error cannot wait behind the data.
            if error := self._sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                raise OSError(error, os.strerror(error))
            self._block, self._read = self._sock.recv(_BLOCK), 0
        elif self._read == len(self._block):
            raise BlockingIOError  # one block to a turn, or a flood would never let the loop go
        data = self._block[self._read : self._read + size]
        self._read += len(data)
        return data

    def pending(self) -> int:
        """aiomqtt asks after each message, and reads on in the same turn while this is not 0."""
        if self._read == len(self._block):
            self._block, self._read = b"", 0
        return len(self._block) - self._read

    def __getattr__(self, name: str) -> Any:
        return getattr(self._sock, name)


@asynccontextmanager
async def connect(settings: MqttSettings) -> AsyncIterator[aiomqtt.Client]:
    """One connection. Its failures, then or later, are raised as BrokerError."""
    client = aiomqtt.Client(
        *settings.address,
        identifier=settings.client_id or f"basketwatch{secrets.token_hex(6)}",
        username=settings.username,
        password=read_password(settings),
        tls_context=tls_context(settings) if settings.tls else None,
        keepalive=round(seconds(settings.keepalive)),
        timeout=_TIMEOUT,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    try:
        async with client:
            yield client
    except aiomqtt.MqttError as error:
        if (task := asyncio.current_task()) and task.cancelling():  # a failed goodbye must not hide that
            raise asyncio.CancelledError from None
        raise BrokerError(f"MQTT broker {settings.url}: {error.__cause__ or error}") from None
    finally:
        # aiomqtt leaves the socket open, and read, when a frozen broker never answers CONNECT.
        with suppress(OSError):
            client._client._sock_close()


async def subscribe(client: aiomqtt.Client, topics: tuple[str, ...]) -> None:
    codes = await client.subscribe([(topic, 0) for topic in topics])
    for topic, code in zip(topics, codes, strict=False):
        if getattr(code, "is_failure", False):
            raise aiomqtt.MqttError(f"the subscription to {topic!r} was refused")


async def listen(settings: MqttSettings, listener: Listener) -> NoReturn:
    """Pass on one connection's messages, until it fails with BrokerError."""

    def on_message(_client: object, _userdata: object, message: Any) -> None:
        topic = message.topic
        try:
            listener.message(message.payload, topic, message.retain)
        except Exception as error:  # paho would take it for a broken connection
            failure.append(error)
            raise

    failure: list[Exception] = []
    try:
        async with connect(settings) as client:
            # Straight from paho, which aiomqtt wraps: its iterator costs a queue and a task per message.
            paho = client._client
            paho.on_message = on_message
            paho.disable_logger()
            if paho._sock:  # unless the broker has hung up already
                paho._sock = _ReadAhead(paho._sock)
            await subscribe(client, settings.topics)
            log.info("subscribed", url=settings.url, topics=list(settings.topics))
            listener.up()
            await anext(client.messages)  # ends only by raising, when the connection does
    finally:
        if failure:
            raise failure[0]
    raise AssertionError("a message was queued")


async def follow(settings: MqttSettings, listener: Listener) -> NoReturn:
    """Listen for ever, reconnecting. The session is clean, so nothing from a gap is delivered late."""
    backoff = Backoff()
    while True:
        try:
            await listen(settings, listener)
        except (BrokerError, InputError) as error:  # the latter: a credential's file is being replaced
            listener.down()
            throttled.warning("MQTT is down", cause=str(error))
        await backoff.wait()
