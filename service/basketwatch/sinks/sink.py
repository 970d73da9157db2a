"""Where encoded events go, and the one that needs no broker: standard output."""

import asyncio
import os
import select
import sys
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import NamedTuple


class Record(NamedTuple):
    key: bytes
    body: bytes


class RejectedError(Exception):
    """One of the records will never be taken, however often it is sent."""


Send = Callable[[Sequence[Record]], Awaitable[None]]
"""Returns once all are acknowledged, in order per key. With none, it checks the connection.

Raises BrokerError or RejectedError, after which some may have arrived and the connection is spent.
"""

Sink = Callable[[str], AbstractAsyncContextManager[Send]]
"""Connects, for one kind of event."""


class OutputClosedError(Exception):
    """Standard output takes no more, and never will."""


def standard_output() -> Sink:
    """One event a line. A reader that falls behind makes a backlog, as a slow Kafka would."""
    turn = asyncio.Lock()

    async def send(records: Sequence[Record]) -> None:
        if records:
            async with turn:
                await asyncio.to_thread(_write, b"".join(record.body + b"\n" for record in records))

    @asynccontextmanager
    async def connect(_kind: str) -> AsyncIterator[Send]:
        yield send

    return connect


def _write(data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        try:
            rest = rest[os.write(sys.stdout.fileno(), rest) :]
        except BlockingIOError:  # another process may have made a shared pipe non-blocking
            select.select([], [sys.stdout], [])
        except OSError as error:
            raise OutputClosedError(f"cannot write to standard output: {error.strerror}") from None
