"""Plays the simulated market in real time, to a service in this process or to an MQTT broker."""

import asyncio
from collections.abc import AsyncIterator

from basketwatch.app.live.intake import Intake
from basketwatch.brokers.outage import Backoff, BrokerError
from basketwatch.examples.simulated_market import TICKS_PER_SECOND, SimulatedMarket
from basketwatch.logs import log, throttled
from basketwatch.market.book import Book
from basketwatch.market.quote import Quote
from basketwatch.sections import MqttSettings
from basketwatch.sources.decoding.decoder import encode_quotes
from basketwatch.sources.mqtt import connect

TOPIC = "quotes/crack"


async def feed_market(book: Book, intake: Intake) -> None:
    intake.up()
    async for quotes in _play(book):
        intake.quotes(quotes)


async def publish_market(book: Book, broker: MqttSettings) -> None:
    """Until cancelled. Each connection starts the market again, with every contract in its first message."""
    backoff = Backoff()
    while True:
        try:
            async with connect(broker) as client:
                log.info("publishing the simulated market", url=broker.url, topic=TOPIC)
                async for quotes in _play(book):
                    await client.publish(TOPIC, encode_quotes(quotes), qos=1)
        except BrokerError as error:
            throttled.warning("MQTT is down", cause=str(error))
        await backoff.wait()


async def _play(book: Book) -> AsyncIterator[list[Quote]]:
    market = SimulatedMarket(book)
    for quotes in market.messages():
        messages = [[quote] for quote in quotes] if market.moving else [quotes]
        for message in messages:
            if message:
                yield message
            await asyncio.sleep(1 / TICKS_PER_SECOND / len(messages))
