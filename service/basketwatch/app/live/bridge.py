"""The bridge: MQTT → intake → latest quotes → the quote topic.

While Kafka is slow or away, quotes overwrite each other as they do before a solver, so memory stays bounded.
"""

import asyncio
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack, suppress
from typing import NoReturn, Self

from aiokafka import AIOKafkaProducer
from prometheus_client import CollectorRegistry

from basketwatch.app.config.settings import Settings
from basketwatch.app.live.intake import Intake
from basketwatch.app.live.live_feed import LiveFeed
from basketwatch.app.live.tasks import Tasks
from basketwatch.brokers.kafka_clients import Outgoing, producer, write
from basketwatch.brokers.kafka_topics import ensure_topic, partition_of
from basketwatch.brokers.outage import Backoff, BrokerError
from basketwatch.logs import log, throttled
from basketwatch.market.errors import InputError
from basketwatch.monitor.quotes.latest import LatestQuotes
from basketwatch.sinks.metrics.feed_metrics import FeedMetrics
from basketwatch.sinks.metrics.registry import new_registry
from basketwatch.sinks.web.server import operations_app, serve
from basketwatch.sources.decoding.decoder import Decoder
from basketwatch.sources.kafka.relay import HEARTBEAT_INTERVAL, heartbeat_record, quote_records

_REWRITE_INTERVAL = 86_400.0
"""Every quote is written again this often, so that the topic's retention deletes none that still stands."""
_FAREWELL = 2.0


class Bridge:
    """Runs inside `async with`, and on leaving it tells the replicas that the feed is gone."""

    def __init__(self, settings: Settings) -> None:
        if settings.kafka is None or settings.kafka.feed == "topic":
            raise InputError('the bridge needs a [kafka] section whose feed is not "topic"')
        self.settings, self._kafka = settings, settings.kafka
        self.tasks = Tasks()
        self.registry = new_registry()
        self._latest = LatestQuotes(settings.books, settings.alerts, live=True)
        metrics = FeedMetrics(
            self.registry, lambda: {self._feed.name: self._intake.is_up, "kafka": self._connected}
        )
        self._intake = Intake(Decoder(settings.feed), self._latest, self, metrics)
        self._feed = LiveFeed(settings, self._intake)
        self._connected = False
        self._session = 0
        self._acknowledged = 0
        """The session of the last write that Kafka took."""
        self._next_heartbeat = self._next_rewrite = 0.0
        self._news = asyncio.Event()

    def configure(self, settings: Settings) -> None:
        self.settings = self._feed.configure(settings)
        self._latest.configure(settings.books, settings.alerts)
        self._announce()

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            app = operations_app(self._scrape, health=lambda: None, readiness=self._unready)
            url = await stack.enter_async_context(serve(app, self.settings.http))
            await stack.enter_async_context(self.tasks.running(self._copy()))
            stack.push_async_callback(self._farewell)
            await stack.enter_async_context(self.tasks.running(self._feed.follow()))
            self._stack = stack.pop_all()
        log.info("started", url=url, topic=self._kafka.topic("quote"))
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()
        log.info("stopped")

    def feed_up(self) -> None:
        self._announce()

    def feed_down(self) -> None:
        for book in self.settings.books:
            self._latest.clear(book.name)
        self._new_session()

    def quotes_arrived(self, now: int) -> None:
        self._news.set()

    def _new_session(self) -> None:
        self._session = max(self._session + 1, time.time_ns())
        self._next_rewrite = 0.0
        self._announce()

    def _announce(self) -> None:
        self._next_heartbeat = 0.0
        self._news.set()

    async def _copy(self) -> NoReturn:
        backoff = Backoff()
        while True:
            try:
                partitions = await ensure_topic(self._kafka, "quote")
                async with producer(self._kafka) as client:
                    self._new_session()  # there is no telling which of the last producer's writes arrived
                    await self._copy_with(client, partitions)
            except BrokerError as error:
                self._connected = False
                throttled.warning("Kafka is down", cause=str(error))
            await backoff.wait()

    async def _copy_with(self, client: AIOKafkaProducer, partitions: int) -> NoReturn:
        topic = self._kafka.topic("quote")
        while True:
            self._news.clear()
            session = self._session
            await write(client, topic, list(self._records(partitions)))
            self._connected, self._acknowledged = True, session
            if len(await client.partitions_for(topic)) != partitions:
                raise BrokerError(f"the number of partitions of {topic} has changed")
            with suppress(TimeoutError):
                async with asyncio.timeout(self._next_heartbeat - time.monotonic()):
                    await self._news.wait()

    def _records(self, partitions: int) -> Iterator[Outgoing]:
        """Whatever has changed, as of one moment, so that no message is split."""
        now, latest, names = time.monotonic(), self._latest, [book.name for book in self.settings.books]
        rewrite = now >= self._next_rewrite
        if rewrite:
            self._next_rewrite = now + _REWRITE_INTERVAL
        for book in names if rewrite else list(latest.changed):
            updates = latest.take_all(book) if rewrite else latest.take(book)
            yield from quote_records(self._session, partition_of(book, partitions), book, updates)
        if now >= self._next_heartbeat:
            self._next_heartbeat = now + HEARTBEAT_INTERVAL
            carried: list[list[str]] = [[] for _ in range(partitions)]
            for book in names if self._intake.is_up else ():
                carried[partition_of(book, partitions)].append(book)
            for partition, books in enumerate(carried):
                yield heartbeat_record(self._session, partition, books)

    async def _farewell(self) -> None:
        self._intake.down()
        with suppress(TimeoutError):
            async with asyncio.timeout(_FAREWELL):
                while self._connected and self._acknowledged != self._session:
                    await asyncio.sleep(0.01)

    async def _scrape(self) -> CollectorRegistry:
        return self.registry

    def _unready(self) -> str | None:
        return None if self._intake.is_up else "the feed is not subscribed"
