import os

import pytest

from tests.support.apache_kafka import ApacheKafka, Tenancy
from tests.support.brokers import kafka_server, mqtt_server


def pytest_configure(config):
    config.addinivalue_line("markers", "apache: starts Apache Kafka, whatever BASKETWATCH_TEST_KAFKA says")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"one_node", "three_nodes"} & set(item.fixturenames):
            item.add_marker("apache")
            item.add_marker("slow")


@pytest.fixture
def mqtt(tmp_path_factory):
    """A running MQTT broker of the test's own."""
    with mqtt_server(tmp_path_factory.mktemp("mqtt")) as server:
        yield server


@pytest.fixture(scope="session")
def one_node(tmp_path_factory):
    with ApacheKafka(tmp_path_factory.mktemp("apache")) as cluster:
        yield cluster


@pytest.fixture
def apache(one_node):
    """Apache Kafka, for what only it can show. Tests share one broker, which is slow to start."""
    with Tenancy(one_node) as tenancy:
        yield tenancy


@pytest.fixture
def kafka(request, tmp_path_factory):
    """A running Kafka broker."""
    if os.environ.get("BASKETWATCH_TEST_KAFKA") == "apache":
        yield request.getfixturevalue("apache")
    else:
        with kafka_server(tmp_path_factory.mktemp("kafka")) as server:
            yield server
