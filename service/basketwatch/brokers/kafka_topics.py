"""Creates the topics that are missing. One that exists is left as it is, and its faults are reported."""

import asyncio

from aiokafka.errors import (
    InvalidConfigurationError,
    InvalidRequestError,
    NotControllerError,
    PolicyViolationError,
    TopicAlreadyExistsError,
    TopicAuthorizationFailedError,
    for_code,
)
from aiokafka.partitioner import murmur2
from aiokafka.protocol.admin import CreateTopicsRequest, DescribeConfigsRequest

from basketwatch.brokers.kafka_clients import TIMEOUT, connected
from basketwatch.brokers.kafka_cluster import ClusterClient
from basketwatch.logs import log
from basketwatch.sections import KafkaSettings

QUOTE_REWRITE_INTERVAL = 86_400
"""Seconds after which the bridge writes every quote again, so that retention deletes none that stands."""
_QUOTE_RETENTION = 7 * 86_400

_CONFIGS = {
    "bounds": {"cleanup.policy": "compact"},
    "quote": {
        "cleanup.policy": "compact,delete",  # compaction alone would keep expired contracts for ever
        "retention.ms": str(_QUOTE_RETENTION * 1000),
    },
}
_SHORT_SEGMENTS = {"segment.ms": "600000"}
"""Kafka never compacts the segment that it is writing, and by default writes one for a week or a gigabyte."""
_REFUSED_SETTING = (PolicyViolationError.errno, InvalidConfigurationError.errno, InvalidRequestError.errno)
_CLUSTER_DEFAULT = -1
_TOPIC_RESOURCE = 2
_reported: dict[str, list[str]] = {}


async def ensure_topic(settings: KafkaSettings, kind: str) -> int:
    """Gives its number of partitions. A topic of quotes that the user fills is never created."""
    name = settings.topic(kind)
    async with connected(settings, name) as client, asyncio.timeout(2 * TIMEOUT):
        if not client.partitions(name):
            if kind == "quote" and settings.feed == "topic":
                denied = name in client.cluster.unauthorized_topics
                raise TopicAuthorizationFailedError(name) if denied else OSError(f"there is no topic {name}")
            await create_topic(client, settings, kind)
        while not client.partitions(name):
            await asyncio.sleep(0.05)  # news of a new topic takes a moment to reach every broker
            await client.refresh()
            if name in client.cluster.unauthorized_topics:  # Create does not imply Describe
                raise TopicAuthorizationFailedError(name)
        faults = topic_faults(client, settings, kind, await read_config(client, name))
        if faults != _reported.get(name):  # not again at every connection
            _reported[name] = faults
            for fault in faults:
                log.warning("a topic is wrongly configured", topic=name, fault=fault)
        return client.partitions(name)


async def create_topic(
    client: ClusterClient, settings: KafkaSettings, kind: str, *, dry_run: bool = False
) -> None:
    name, needed = settings.topic(kind), _CONFIGS.get(kind, {})
    copies = settings.replication_factor or _CLUSTER_DEFAULT
    for config in [needed | _SHORT_SEGMENTS, needed] if needed else [needed]:
        topic: tuple[object, ...] = (name, settings.partitions, copies, [], list(config.items()))
        request = CreateTopicsRequest([topic], int(TIMEOUT * 1000), dry_run)
        [(_, code, *cause)] = (await client.send(client.get_random_node(), request)).topic_errors
        if code == NotControllerError.errno and client.cluster.controller:  # a cluster with ZooKeeper
            [(_, code, *cause)] = (await client.send(client.cluster.controller.nodeId, request)).topic_errors
        if code not in _REFUSED_SETTING:  # managed clusters keep segments to themselves
            break
    if code not in (0, TopicAlreadyExistsError.errno):  # another process may have been quicker
        raise for_code(code)(f"cannot create topic {name}: {' '.join(filter(None, cause))}")
    if code == 0 and not dry_run:
        log.info("topic created", topic=name, partitions=settings.partitions, config=config)


async def read_config(client: ClusterClient, topic: str) -> dict[str, str] | None:
    """None if Kafka will not show it."""
    keys = ["cleanup.policy", "retention.ms"]
    [(code, *_, entries)] = (
        await client.ask(DescribeConfigsRequest([(_TOPIC_RESOURCE, topic, keys)]))
    ).resources
    return None if code else {key: value for key, value, *_ in entries if value is not None}


def topic_faults(
    client: ClusterClient, settings: KafkaSettings, kind: str, config: dict[str, str] | None
) -> list[str]:
    """What is wrong with a topic that exists, and what comes of it."""
    if kind == "quote" and settings.feed == "topic":
        return []
    faults, config = [], config or {}
    brokers = len(client.cluster.brokers())
    copies = min(len(found.replicas) for found in client.cluster._partitions[settings.topic(kind)].values())
    if settings.replication_factor is not None and copies < settings.replication_factor:
        faults.append(f"its replication factor is {copies}, not {settings.replication_factor}")
    elif settings.replication_factor is None and copies == 1 < brokers:
        faults.append(f"it has one copy on a cluster of {brokers} brokers, so it fails when that broker does")
    if policy := config.get("cleanup.policy"):
        if kind in _CONFIGS and "compact" not in policy:
            faults.append("cleanup.policy lacks compact, so every record is kept, and then deleted by age")
        elif kind not in _CONFIGS and "compact" in policy:
            faults.append("cleanup.policy has compact, which deletes events of alerts that share a key")
        retention = int(config.get("retention.ms", -1))
        if kind == "quote" and "delete" in policy and 0 <= retention <= QUOTE_REWRITE_INTERVAL * 1000:
            faults.append("retention.ms is a day or less, so quotes that still stand can be deleted")
    return faults


def partition_of(book: str, partitions: int) -> int:
    """As Kafka's Java client would place a record keyed by the book's name."""
    digest: int = murmur2(book.encode())
    return (digest & 0x7FFFFFFF) % partitions
