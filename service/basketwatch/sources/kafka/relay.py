"""The records that the bridge writes and replicas read.

A quote is keyed by book and contract, so compaction keeps the newest. Each partition also gets a
heartbeat, which names the books that the bridge has a feed for. A header on every record holds a `Mark`.
"""

from collections.abc import Iterator, Sequence
from typing import Literal

import msgspec
from aiokafka import ConsumerRecord
from msgspec import Struct

from basketwatch.brokers.kafka_clients import Outgoing
from basketwatch.market.errors import InputError
from basketwatch.market.events import subject
from basketwatch.monitor.quotes.latest import Update
from basketwatch.sources.decoding.decoder import encode_quotes

HEARTBEAT_INTERVAL = 1.0
SILENCE = 5.0
"""A bridge that has written nothing for this long is taken for dead."""

_HEADER = "basketwatch-relay"
_HEARTBEAT_KEY = b"heartbeat"


class Mark(Struct, frozen=True, omit_defaults=True, gc=False):
    version: Literal[1]
    session: int
    """Grows whenever quotes may have been missed. Those of earlier sessions are void."""
    book: str | None = None
    """None on a heartbeat."""
    since: int = 0
    """The time from which the quote ages."""
    more: bool = False
    """The next record must be applied together with this one."""


def quote_records(session: int, partition: int, book: str, updates: Sequence[Update]) -> Iterator[Outgoing]:
    for number, (quote, since) in enumerate(updates, 1):
        key = subject(book, None if quote.type == "spot" else quote.expiry, quote.contract)
        mark = Mark(1, session, book, since, more=number < len(updates))
        yield Outgoing(
            key.encode(), encode_quotes([quote]), [(_HEADER, msgspec.json.encode(mark))], partition
        )


def heartbeat_record(session: int, partition: int, books: Sequence[str]) -> Outgoing:
    mark = Mark(1, session)
    return Outgoing(
        _HEARTBEAT_KEY, msgspec.json.encode(books), [(_HEADER, msgspec.json.encode(mark))], partition
    )


class Receiver:
    """One partition's records, in order, back into sessions and whole groups."""

    _marks = msgspec.json.Decoder(Mark)
    _names = msgspec.json.Decoder(frozenset[str])

    def __init__(self) -> None:
        self.session: int | None = None
        self.books: frozenset[str] = frozenset()
        """Those of the session's latest heartbeat."""
        self._written_ms = 0
        self._group: list[tuple[Mark, bytes]] = []

    def take(self, record: ConsumerRecord) -> list[tuple[Mark, bytes]] | None:
        """The quotes that this record completes, or None if it is from a bridge that has been replaced."""
        try:
            mark = self._marks.decode(dict(record.headers or ())[_HEADER])
            books = self._names.decode(record.value) if mark.book is None else None
        except (KeyError, TypeError, ValueError, msgspec.DecodeError):
            raise InputError('not a record of this version of the bridge; is feed = "topic" meant?') from None
        if mark.session != self.session:
            # A write can land after its bridge's successor has begun. But a successor's clock may be behind.
            recent = record.timestamp - self._written_ms < SILENCE * 1000
            if self.session is not None and mark.session < self.session and recent:
                return None
            self.session, self.books, self._group = mark.session, frozenset(), []
        self._written_ms = record.timestamp
        if books is None:
            self._group.append((mark, record.value or b""))
        else:
            self.books = books
        if mark.more:
            return []
        group, self._group = self._group, []
        return group
