"""Makes and inspects a test's topics, as a cluster's administrator would."""

from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from tests.support.brokers import wait_for
from tests.support.running import administer


def create_topic(kafka, topic, placement=((0,),), config=None):
    """`placement` has the brokers of each partition, its leader first."""
    new = NewTopic(f"{kafka.prefix}.{topic}", -1, -1, dict(enumerate(map(list, placement))), config)
    [(_, code, cause)] = administer(kafka, lambda client: client.create_topics([new])).topic_errors
    assert code == 0, cause
    wait_for(lambda: partitions(kafka, topic))


def partitions(kafka, topic):
    """Each has `leader` and `replicas`. There are none if the topic is missing."""
    topics = administer(kafka, lambda client: client.describe_topics())
    return next((found["partitions"] for found in topics if found["topic"] == f"{kafka.prefix}.{topic}"), [])


def topic_config(kafka, topic):
    wanted = [ConfigResource(ConfigResourceType.TOPIC, f"{kafka.prefix}.{topic}")]
    (response,) = administer(kafka, lambda client: client.describe_configs(wanted))
    return {key: value for key, value, *_ in response.resources[0][4]}
