"""Closes the alerts that a damaged state file has left open, from what Kafka holds."""

import asyncio
from collections.abc import Callable, Iterable
from typing import NoReturn

from basketwatch.app.live.delivery import Delivery
from basketwatch.app.live.open_alerts import OpenAlerts
from basketwatch.brokers.outage import Backoff, BrokerError
from basketwatch.logs import throttled
from basketwatch.market.book import Book
from basketwatch.sections import KafkaSettings
from basketwatch.sources.kafka.leftovers import Leftovers

_LOOK_EVERY = 1.0


async def close_orphans(
    settings: KafkaSettings, delivery: Delivery, open_alerts: OpenAlerts, books: Callable[[], Iterable[Book]]
) -> NoReturn:
    """Only in these books: another service may write to the same topics."""
    backoff = Backoff()
    while True:
        while not delivery.losses:
            await asyncio.sleep(_LOOK_EVERY)
        # Among replicas, a book's owner closes what other processes have left open in it.
        leftovers = Leftovers(settings, "all" if settings.feed == "mqtt" else "self")
        while losses := delivery.losses:
            try:
                async with leftovers.connect() as catch_up:
                    await catch_up()
                    suspects = set(leftovers.open)
                    while delivery.alerts_wait:
                        await asyncio.sleep(0.01)
                    # Each of them is now open here, or its closing event is on Kafka, or that was lost.
                    suspects -= open_alerts.open.keys()
                    await catch_up()
                    names = {book.name for book in books()}
                    left = [event for alert, event in leftovers.open.items() if alert in suspects]
                    open_alerts.close([event for event in left if event.data.book in names], "restarted", 0)
                    await delivery.settle(losses)
            except BrokerError as error:
                throttled.error("cannot close the alerts of the damaged state file yet", cause=str(error))
                await backoff.wait()
