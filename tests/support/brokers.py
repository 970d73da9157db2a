"""Real brokers on loopback, which a test can stop, freeze and restart.

By default they come from PyPI: NATS speaks MQTT and noida-db speaks Kafka's protocol.
BASKETWATCH_TEST_MQTT=mosquitto uses the Mosquitto on the PATH instead. BASKETWATCH_TEST_KAFKA=apache starts
Apache Kafka, and BASKETWATCH_TEST_KAFKA=HOST:PORT uses an existing cluster, on which the tests that break
Kafka skip.
"""

import os
import secrets
import shutil
import signal
import socket
import subprocess
import sysconfig
import time
from contextlib import contextmanager, suppress
from importlib.resources import files
from pathlib import Path

import pytest

_handed_out = set()


def free_port():
    """From below the range for outgoing connections, so that it is still free after a broker's restart."""
    while True:
        port = 10_000 + secrets.randbelow(20_000)
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            if port not in _handed_out:
                _handed_out.add(port)
                return port


def wait_for(condition, what="", timeout=60.0, pause=0.02):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout:g} s for {what or condition}"
        time.sleep(pause)
    return value


def program(name):
    """The path of a system package's program. Skips the test without it."""
    path = shutil.which(name, path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")
    if path is None:
        pytest.skip(f"{name} is not installed")
    return path


class Server:
    """A process that listens on `port`. Use it in a `with`."""

    def __init__(self, command, port, folder):
        self.port = port
        self.address = f"127.0.0.1:{port}"
        self._command = [str(word) for word in command]
        self._log = Path(folder) / "server.log"
        self.process = None

    @property
    def running(self):
        return self.process is not None and self.process.poll() is None

    def start(self):
        self.launch()
        self.wait_listening()

    def launch(self):
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(self._command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def wait_listening(self):
        wait_for(self._listening, f"{self._command[0]} to listen", 120)

    def _listening(self):
        assert self.process.poll() is None, self._log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        if self.running:
            self.process.terminate()
            self.thaw()
            try:
                self.process.wait(20)
            except subprocess.TimeoutExpired:
                self.kill()

    def kill(self):
        if self.running:
            self.process.kill()
            self.process.wait()

    def restart(self):
        self.stop()
        self.start()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_):
        self.stop()


class MqttServer(Server):
    @property
    def url(self):
        return f"mqtt://{self.address}"


def mosquitto(folder, extra="allow_anonymous true"):
    port, config = free_port(), Path(folder) / "mosquitto.conf"
    user = "user root\n" if os.geteuid() == 0 else ""  # or it drops to a user who cannot read `folder`
    config.write_text(
        f"{user}max_queued_messages 0\nset_tcp_nodelay true\nlistener {port} 127.0.0.1\n{extra}\n"
    )
    return MqttServer([program("mosquitto"), "-c", config], port, folder)


def nats(folder, extra=""):
    port, config = free_port(), Path(folder) / "nats.conf"
    config.write_text(
        f'server_name: test\nlisten: "127.0.0.1:-1"\nmax_payload: 8MB\n'
        f'jetstream {{ store_dir: "{folder}" }}\nmqtt {{\nlisten: "127.0.0.1:{port}"\n{extra}\n}}\n'
    )
    return MqttServer([Path(sysconfig.get_path("scripts")) / "nats-server", "-c", config], port, folder)


def mqtt_server(folder):
    return (mosquitto if os.environ.get("BASKETWATCH_TEST_MQTT") == "mosquitto" else nats)(folder)


class Noida(Server):
    def __init__(self, folder):
        port = free_port()
        self._binary = files("noida_db") / "noida-db"  # the console script would hide its process id
        self._data = ["--data-dir", folder]
        options = ["--only", "kafka", "--host", "127.0.0.1", "--kafka-port", port]
        super().__init__([self._binary, "start", *options, *self._data], port, folder)

    def stop(self):
        """Its own command first: on a signal alone, it acknowledges writes that it then does not save."""
        if self.running:
            self.thaw()
            subprocess.run([self._binary, "stop", "kafka", *self._data], capture_output=True, timeout=60)
        super().stop()


class Cluster:
    """Somebody's running Kafka."""

    def __init__(self, address):
        self.address = address

    def stop(self):
        pytest.skip(
            "this test breaks Kafka, and BASKETWATCH_TEST_KAFKA names a cluster that it did not start"
        )

    freeze = restart = stop

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass


@contextmanager
def kafka_server(folder):
    """With `address`, a `prefix` for topics that no other test uses, and the service's [kafka] `section`."""
    address = os.environ.get("BASKETWATCH_TEST_KAFKA")
    if address == "apache":
        from tests.support.apache_kafka import ApacheKafka, Tenancy  # which builds on this module

        with ApacheKafka(folder) as cluster, Tenancy(cluster) as tenancy:
            yield tenancy
        return
    with Cluster(address) if address else Noida(folder) as server:
        server.prefix = f"test-{secrets.token_hex(4)}"
        server.section = {"bootstrap_servers": server.address, "topic_prefix": server.prefix}
        server.as_user = lambda _: server
        yield server
