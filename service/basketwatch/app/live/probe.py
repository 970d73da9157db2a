"""Tries the brokers, and changes nothing on them."""

import asyncio
from collections.abc import Awaitable

from msgspec.structs import replace

from basketwatch.app.config.settings import Settings
from basketwatch.app.live.live_feed import try_venue
from basketwatch.brokers.credentials import read_password, tls_context
from basketwatch.brokers.kafka_trial import try_kafka
from basketwatch.brokers.outage import BrokerError, Verdict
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


async def probe(settings: Settings) -> list[Verdict]:
    """At least one for each broker in use."""
    kafka = settings.kafka
    trials: dict[str, Awaitable[list[Verdict] | None]] = {}
    if settings.source is not None:
        trials[f"venue {settings.source.venue}"] = try_venue(settings)
    elif kafka is None or kafka.feed != "topic":
        trials[f"MQTT broker {settings.mqtt.url}"] = _try_mqtt(settings.mqtt)
    if kafka is not None:
        trials[f"Kafka at {kafka.bootstrap_servers}"] = try_kafka(kafka)
    results: list[Verdict] = []
    for broker, end in zip(
        trials, await asyncio.gather(*trials.values(), return_exceptions=True), strict=True
    ):
        if isinstance(end, BrokerError | InputError):
            end = [Verdict("FAILED", str(end).removeprefix(f"{broker}: "))]
        elif isinstance(end, BaseException):
            raise end
        if all(label != "FAILED" for label, _ in end or ()):
            results.append(Verdict("ok", broker))
        results += [Verdict(label, f"{broker}: {text}") for label, text in end or ()]
    return results


async def _try_mqtt(settings: MqttSettings) -> None:
    """Under an id of its own, since the broker would drop a running service that had the same."""
    own_id = settings.client_id and f"{settings.client_id}-check"
    async with mqtt.connect(replace(settings, client_id=own_id)) as client:
        await mqtt.subscribe(client, settings.topics)
