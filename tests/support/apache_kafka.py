"""Apache Kafka in KRaft mode on loopback, from the Maven module in tests/kafka.

The service connects with TLS and SCRAM, and has only the rights that the manual lists. The tests' own
clients use a plain listener, on which anything is allowed.
"""

import asyncio
import base64
import copy
import re
import secrets
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

import trustme
from aiokafka.errors import KafkaError
from aiokafka.protocol.admin import CreateAclsRequest, DeleteAclsRequest, DescribeAclsRequest
from aiokafka.protocol.metadata import MetadataRequest
from cryptography.hazmat.primitives import serialization

from tests.support.brokers import Server, free_port, wait_for
from tests.support.maven import java
from tests.support.running import administer
from tests.support.shared import ROOT

PASSWORD = "correct-horse"
ROLES = ("run", "replica", "bridge")
"""Users with the rights of one column of the manual's table. "desk" has them all, and "guest" none."""
_USERS = (*ROLES, "desk", "guest")
_OPERATIONS = {"Read": 3, "Write": 4, "Create": 5, "DescribeConfigs": 10}
_ANY, _TOPIC, _GROUP, _LITERAL, _ALLOW = 1, 2, 3, 3, 3
_LISTENERS = {"PLAIN": "PLAINTEXT", "CONTROLLER": "PLAINTEXT", "SECURE": "SASL_SSL", "MUTUAL": "SASL_SSL"}
"""SECURE takes SCRAM. MUTUAL takes SASL PLAIN, and demands a client certificate."""
_SCRAM = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
_PLAIN = f'org.apache.kafka.common.security.plain.PlainLoginModule required user_desk="{PASSWORD}";'


def documented_rights():
    """Triples of a role, a topic's last part or None for the group, and an operation."""
    section = (ROOT / "docs/kafka.md").read_text().partition("## Topics and permissions")[2]
    table = re.search(r"\| Rights on \|.*\n.*\n((?:\|.*\n)+)", section)[1]
    for row in table.splitlines():
        resources, *cells = row.strip("|").split("|")
        for name in re.findall(r"`PREFIX\.(\w+)`", resources) or [None]:
            for role, cell in zip(ROLES, cells, strict=True):
                yield from ((role, name, operation) for operation in re.findall(r"\w+", cell))


def _write_keys(folder):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    issued = authority.issue_cert("127.0.0.1")
    key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    (folder / "key.pem").write_bytes(key + issued.cert_chain_pems[0].bytes())  # Java reads only PKCS 8
    (folder / "password").write_text(PASSWORD)


class KafkaNode(Server):
    """A broker that is also a controller."""

    def __init__(self, number, folder, network):
        self.number, self.folder = number, folder
        self.ports = {name: free_port() for name in _LISTENERS}
        self.advertised = {
            name: f"127.0.0.1:{network.route(port) if network else port}" for name, port in self.ports.items()
        }
        folder.mkdir()
        quiet = "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"
        command = [*java("tests/kafka"), quiet, "kafka.Kafka", folder / "server.properties"]
        super().__init__(command, self.ports["PLAIN"], folder)

    def format(self, nodes, cluster_id):
        keys, copies = self.folder.parent, len(nodes)
        properties = {
            "process.roles": "broker,controller",
            "node.id": self.number,
            "log.dirs": self.folder / "data",
            "controller.quorum.voters": ",".join(f"{n.number}@{n.advertised['CONTROLLER']}" for n in nodes),
            "listeners": ",".join(f"{name}://127.0.0.1:{port}" for name, port in self.ports.items()),
            "advertised.listeners": ",".join(f"{name}://{at}" for name, at in self.advertised.items()),
            "listener.security.protocol.map": ",".join(map(":".join, _LISTENERS.items())),
            "controller.listener.names": "CONTROLLER",
            "inter.broker.listener.name": "PLAIN",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": keys / "key.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": keys / "ca.pem",
            "listener.name.secure.sasl.enabled.mechanisms": "SCRAM-SHA-256,SCRAM-SHA-512",
            "listener.name.secure.scram-sha-256.sasl.jaas.config": _SCRAM,
            "listener.name.secure.scram-sha-512.sasl.jaas.config": _SCRAM,
            "listener.name.mutual.ssl.client.auth": "required",
            "listener.name.mutual.sasl.enabled.mechanisms": "PLAIN",
            "listener.name.mutual.plain.sasl.jaas.config": _PLAIN,
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
            "create.topic.policy.class.name": "ManagedPolicy",
            "default.replication.factor": copies,
            "min.insync.replicas": min(copies, 2),
            "offsets.topic.replication.factor": copies,
            "transaction.state.log.replication.factor": copies,
            "transaction.state.log.min.isr": 1,
            # The rest only makes it small and quick to start. Its time-outs are Kafka's own.
            "offsets.topic.num.partitions": 3,
            "transaction.state.log.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            "num.network.threads": 1,
            "num.io.threads": 4,
            "log.cleaner.dedupe.buffer.size": 2**22,
            "log.index.size.max.bytes": 2**16,
        }
        file = self.folder / "server.properties"
        file.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
        words = [*java("tests/kafka"), "kafka.tools.StorageTool", "format", "-c", file]
        words.append(f"--cluster-id={cluster_id}")
        for user, bits in [*((user, 512) for user in _USERS), ("desk", 256)]:
            words += ["--add-scram", f"SCRAM-SHA-{bits}=[name={user},password={PASSWORD}]"]
        done = subprocess.run(words, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stdout + done.stderr


class ApacheKafka:
    """A cluster. With a `Network`, every connection to its nodes goes through that."""

    def __init__(self, folder, size=1, network=None):
        self.folder, self.network = Path(folder), network
        self.nodes = [KafkaNode(number, self.folder / str(number), network) for number in range(size)]

    def __enter__(self):
        _write_keys(self.folder)
        cluster_id = base64.urlsafe_b64encode(secrets.token_bytes(16)).decode().rstrip("=")
        with ExitStack() as stack:
            for node in self.nodes:
                node.format(self.nodes, cluster_id)
                stack.callback(node.kill)
            self.start()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def addresses(self, listener):
        return ",".join(node.advertised[listener] for node in self.nodes)

    @property
    def address(self):
        return self.addresses("PLAIN")

    def start(self):
        """Whichever nodes are not running. Returns once every copy of every partition is in sync."""
        for node in self.nodes:
            if node.running:
                node.thaw()
            else:
                node.launch()
        for node in self.nodes:
            node.wait_listening()

        def whole():
            with suppress(KafkaError):
                return all(
                    len(view.brokers) == len(self.nodes)
                    and all(p[2] >= 0 and len(p[3]) == len(p[4]) for *_, found in view.topics for p in found)
                    for view in self.ask_each(MetadataRequest())
                )

        wait_for(whole, "the cluster to be whole", 180, pause=0.3)

    def ask_each(self, request):
        async def ask(client):
            return [await client._send_request(request, node.number) for node in self.nodes]

        return administer(self, ask)


class Tenancy:
    """One test's use of a cluster: a prefix for its topics and group, and the rights on them."""

    def __init__(self, cluster, label="test"):
        self.cluster, self.address = cluster, cluster.address
        self.prefix = f"{label}-{secrets.token_hex(4)}"
        self.start = cluster.start
        self.stop, self.freeze, self.thaw = (getattr(cluster.nodes[0], n) for n in ("stop", "freeze", "thaw"))
        self.section = {
            "bootstrap_servers": cluster.addresses("SECURE"),
            "topic_prefix": self.prefix,
            "tls": True,
            "ca_file": str(cluster.folder / "ca.pem"),
            "sasl_mechanism": "SCRAM-SHA-512",
            "username": "desk",
            "password_file": str(cluster.folder / "password"),
        }

    def __enter__(self):
        rights = set(documented_rights())
        self.grant(*rights, *{("desk", name, operation) for _, name, operation in rights})
        return self

    def __exit__(self, *_):
        async def delete(client):
            await client.delete_topics([t for t in await client.list_topics() if t.startswith(self.prefix)])

        self.start()
        administer(self, delete)

    def restart(self):
        self.stop()
        self.start()

    def as_user(self, user):
        view = copy.copy(self)
        view.section = self.section | {"username": user}
        return view

    def grant(self, *rights):
        """Each is as `documented_rights` gives them."""
        self._change(CreateAclsRequest, rights, True)

    def revoke(self, *rights):
        self._change(DeleteAclsRequest, rights, False)

    def _change(self, request, rights, present):
        acls = []
        for user, name, operation in rights:
            resource = (_TOPIC, f"{self.prefix}.{name}") if name else (_GROUP, self.prefix)
            acls.append((*resource, _LITERAL, f"User:{user}", "*", _OPERATIONS[operation], _ALLOW))

        async def change(client):
            await asyncio.gather(*(client._send_request(request(*acl)) for acl in acls))

        def known_everywhere():
            views = self.cluster.ask_each(DescribeAclsRequest(_ANY, None, _ANY, None, None, _ANY, _ANY))
            held = [{(*on, *acl) for *on, found in view.resources for acl in found} for view in views]
            return all((acl in each) == present for each in held for acl in acls)

        administer(self, change)
        wait_for(known_everywhere, "the rights to reach every broker")
