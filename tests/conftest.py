import pytest

from tests.support.brokers import kafka_server, mqtt_server


@pytest.fixture
def mqtt(tmp_path_factory):
    """A running MQTT broker of the test's own."""
    with mqtt_server(tmp_path_factory.mktemp("mqtt")) as server:
        yield server


@pytest.fixture
def kafka(tmp_path_factory):
    """A running Kafka broker."""
    with kafka_server(tmp_path_factory.mktemp("kafka")) as server:
        yield server
