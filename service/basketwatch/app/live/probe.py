"""Tries the brokers, and changes nothing on them."""

import asyncio

from msgspec.structs import replace

from basketwatch.app.config.settings import Settings
from basketwatch.app.live.live_feed import try_venue
from basketwatch.brokers.credentials import read_password, tls_context
from basketwatch.brokers.kafka_clients import TIMEOUT, admin
from basketwatch.brokers.outage import BrokerError
from basketwatch.market.errors import InputError
from basketwatch.sections import KafkaSettings, MqttSettings
from basketwatch.sources import mqtt


def check_credentials(*sections: MqttSettings | KafkaSettings | None) -> None:
    """Raises InputError for a file that cannot be used: at start, that is a mistake and not an outage."""
    for section in sections:
        if section is not None:
            read_password(section)
            if section.tls:
                tls_context(section)


async def probe(settings: Settings) -> list[tuple[str, str | None]]:
    """Each broker in use, and why it cannot be used, if it cannot."""
    kafka, trials = settings.kafka, {}
    if settings.source is not None:
        trials[f"venue {settings.source.venue}"] = try_venue(settings)
    elif kafka is None or kafka.feed != "topic":
        trials[f"MQTT broker {settings.mqtt.url}"] = _try_mqtt(settings.mqtt)
    if kafka is not None:
        trials[f"Kafka at {kafka.bootstrap_servers}"] = _try_kafka(kafka)
    results: list[tuple[str, str | None]] = []
    for broker, end in zip(
        trials, await asyncio.gather(*trials.values(), return_exceptions=True), strict=True
    ):
        if end is not None and not isinstance(end, BrokerError | InputError):
            raise end
        results.append((broker, None if end is None else str(end).removeprefix(f"{broker}: ")))
    return results


async def _try_mqtt(settings: MqttSettings) -> None:
    """Under an id of its own, since the broker would drop a running service that had the same."""
    own_id = settings.client_id and f"{settings.client_id}-check"
    async with mqtt.connect(replace(settings, client_id=own_id)) as client:
        await mqtt.subscribe(client, settings.topics)


async def _try_kafka(settings: KafkaSettings) -> None:
    async with admin(settings) as client, asyncio.timeout(TIMEOUT):
        if settings.topic("quote") not in await client.list_topics() and settings.feed == "topic":
            raise BrokerError(f"there is no topic {settings.topic('quote')}")
