"""These tests share three nodes of Apache Kafka, and time what happens: run them without `-n`."""

import sys

import pytest

from tests.support.apache_kafka import ApacheKafka, Tenancy
from tests.support.network import Network


@pytest.fixture(scope="session")
def three_nodes(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("finds a process's connections in /proc")
    with Network() as network, ApacheKafka(tmp_path_factory.mktemp("cluster"), 3, network) as cluster:
        yield cluster


@pytest.fixture
def kafka(three_nodes):
    with Tenancy(three_nodes) as tenancy:
        yield tenancy
