"""Creates the topics that are missing. One that exists is left as it is."""

import asyncio

from aiokafka.admin import NewTopic
from aiokafka.errors import TopicAlreadyExistsError, TopicAuthorizationFailedError, for_code
from aiokafka.partitioner import murmur2

from basketwatch.brokers.kafka_clients import TIMEOUT, admin
from basketwatch.logs import log
from basketwatch.sections import KafkaSettings

QUOTE_RETENTION_DAYS = 7

# Kafka never compacts the segment that it is writing, and by default writes one for a week or a gigabyte.
_SMALL_SEGMENTS = {"segment.ms": "3600000", "segment.bytes": str(64 * 2**20)}
_CONFIGS = {
    "bounds": {"cleanup.policy": "compact", **_SMALL_SEGMENTS},
    "quote": {
        "cleanup.policy": "compact,delete",  # compaction alone would keep expired contracts for ever
        "retention.ms": str(QUOTE_RETENTION_DAYS * 86_400_000),
        **_SMALL_SEGMENTS,
    },
}


async def ensure_topic(settings: KafkaSettings, kind: str, *, create: bool = True) -> int:
    """Gives its number of partitions.

    Call this first: asking for a missing topic by name would let the broker create it uncompacted.
    """
    name = settings.topic(kind)
    async with admin(settings) as client, asyncio.timeout(2 * TIMEOUT):
        if name not in await client.list_topics():
            if not create:
                raise OSError(f"there is no topic {name}")
            copies = min(len((await client.describe_cluster())["brokers"]), 3)
            topic = NewTopic(name, settings.partitions, copies, topic_configs=_CONFIGS.get(kind, {}))
            _, code, *cause = (await client.create_topics([topic])).topic_errors[0]
            if code == 0:
                log.info("topic created", topic=name, partitions=settings.partitions, replicas=copies)
            elif code != TopicAlreadyExistsError.errno:  # another replica was quicker
                raise for_code(code)(f"cannot create topic {name}", *cause)
        while True:
            [found] = await client.describe_topics([name])
            if found["error_code"] == TopicAuthorizationFailedError.errno:  # Create does not imply Describe
                raise TopicAuthorizationFailedError(name)
            if found["partitions"]:
                return len(found["partitions"])
            await asyncio.sleep(0.1)  # news of a new topic takes a moment to reach every broker


def partition_of(book: str, partitions: int) -> int:
    """As Kafka's Java client would place a record keyed by the book's name."""
    digest: int = murmur2(book.encode())
    return (digest & 0x7FFFFFFF) % partitions
