"""Tries each right that the service will need on Kafka, and changes nothing there.

A broker checks rights before anything else. So a read or a write of a partition that no topic has, or a
heartbeat from a member that no group has, fails in one way with the right and in another without it.
"""

import asyncio
from collections.abc import AsyncIterator

from aiokafka.errors import BrokerResponseError, GroupAuthorizationFailedError, TopicAuthorizationFailedError
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.group import HeartbeatRequest
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from basketwatch.brokers.kafka_clients import TIMEOUT, connected, explain
from basketwatch.brokers.kafka_cluster import FAILURES, ClusterClient
from basketwatch.brokers.kafka_topics import create_topic, read_config, topic_faults
from basketwatch.brokers.outage import Verdict
from basketwatch.sections import ALERT_KINDS, EVENT_KINDS, KafkaSettings

_NO_SUCH_PARTITION = 2**31 - 1


async def try_kafka(settings: KafkaSettings) -> list[Verdict]:
    """What is missing or wrong. Raises BrokerError if the cluster cannot be used at all."""
    kinds = EVENT_KINDS if settings.feed == "mqtt" else (*EVENT_KINDS, "quote")
    async with connected(settings, *map(settings.topic, kinds)) as client, asyncio.timeout(4 * TIMEOUT):
        verdicts = [verdict async for verdict in _try_brokers(client)]
        for kind in kinds:
            verdicts += [verdict async for verdict in _try_topic(client, settings, kind)]
            verdicts += [verdict async for verdict in _try_rights(client, settings, kind)]
        if settings.feed != "mqtt":
            group = settings.group_id or settings.topic_prefix
            answer = await client.ask(HeartbeatRequest(group, 0, "basketwatch-check"))
            if answer.error_code == GroupAuthorizationFailedError.errno:
                verdicts.append(Verdict("FAILED", f"no right to Read the group {group}"))
        return verdicts


async def _try_brokers(client: ClusterClient) -> AsyncIterator[Verdict]:
    """At the addresses that they advertise, which may not be those that we were given."""

    async def failure(host: str, port: int) -> str | None:
        try:
            (await client.connect(host, port)).close()
        except FAILURES as error:
            return f"the broker that is advertised at {host}:{port}: {explain(error)}"
        return None

    causes = await asyncio.gather(*(failure(host, port) for _, host, port, _ in client.cluster.brokers()))
    if all(causes):
        raise OSError("; ".join(filter(None, causes)))
    for cause in filter(None, causes):
        yield Verdict("FAILED", cause)


async def _try_topic(client: ClusterClient, settings: KafkaSettings, kind: str) -> AsyncIterator[Verdict]:
    name, ours = settings.topic(kind), kind != "quote" or settings.feed == "bridge"
    if name in client.cluster.unauthorized_topics:  # it will not even say whether there is one
        return
    if not client.partitions(name) and not ours:
        yield Verdict("FAILED", f"there is no topic {name}")
    elif not client.partitions(name):
        try:
            await create_topic(client, settings, kind, dry_run=True)
        except TopicAuthorizationFailedError:
            yield Verdict("FAILED", f"there is no topic {name}, and no right to Create it")
        except BrokerResponseError as error:
            yield Verdict("FAILED", str(error))
    elif ours:
        config = await read_config(client, name)
        if config is None:
            yield Verdict("warning", f"no right to DescribeConfigs {name}, so its settings are not checked")
        for fault in topic_faults(client, settings, kind, config):
            yield Verdict("warning", f"{name}: {fault}")


async def _try_rights(client: ClusterClient, settings: KafkaSettings, kind: str) -> AsyncIterator[Verdict]:
    name = settings.topic(kind)
    if kind != "quote":
        if not await _may_write(client, name):
            yield Verdict("FAILED", f"no right to Write {name}")
    elif settings.feed == "bridge" and not await _may_write(client, name):
        yield Verdict("warning", f"no right to Write {name}, which the bridge needs and replicas do not")
    if kind in (*ALERT_KINDS, "quote") and not await _may_read(client, name):
        if settings.feed == "mqtt":
            yield Verdict(
                "warning", f"no right to Read {name}, to close alerts after damage to the state file"
            )
        else:
            yield Verdict("FAILED", f"no right to Read {name}")


async def _may_write(client: ClusterClient, topic: str) -> bool:
    nothing = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 1024).build()
    request = ProduceRequest(None, 1, 1000, [(topic, [(_NO_SUCH_PARTITION, bytes(nothing))])])
    [(_, [(_, code, *_)])] = (await client.ask(request)).topics
    return bool(code != TopicAuthorizationFailedError.errno)


async def _may_read(client: ClusterClient, topic: str) -> bool:
    request = FetchRequest(0, 0, 1, 0, [(topic, [(_NO_SUCH_PARTITION, 0, 1)])])
    [(_, [(_, code, *_)])] = (await client.ask(request)).topics
    return bool(code != TopicAuthorizationFailedError.errno)
