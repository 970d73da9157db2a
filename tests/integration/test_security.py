"""TLS, client certificates and passwords."""

import asyncio
import os
import ssl
import subprocess

import pytest
import trustme

from basketwatch.app.config.settings import load_settings
from basketwatch.app.live.probe import probe
from tests.support.apache_kafka import PASSWORD
from tests.support.brokers import free_port, mosquitto, nats, program
from tests.support.running import Running, command, mispriced, publish, write_config

pytestmark = pytest.mark.slow


@pytest.fixture
def keys(tmp_path):
    """The keys of a section that trusts ca.pem and shows client.pem."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    trustme.CA().cert_pem.write_to_path(tmp_path / "other-ca.pem")
    for name in ("server", "client"):
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
            tmp_path / f"{name}.pem"
        )
    (tmp_path / "password").write_text(PASSWORD + "\n")
    return {"ca_file": "ca.pem", "cert_file": "client.pem", "username": "desk"}


def refusal_in(config):
    verdicts = asyncio.run(probe(load_settings(config)))
    return next((text for label, text in verdicts if label == "FAILED"), None)


def guarded_mqtt(folder):
    ca, server = folder / "ca.pem", folder / "server.pem"
    if os.environ.get("BASKETWATCH_TEST_MQTT") != "mosquitto":
        tls = f'tls {{ cert_file: "{server}", key_file: "{server}", ca_file: "{ca}", verify: true }}'
        return nats(folder, f'{tls}\nauthorization {{ username: desk, password: "{PASSWORD}" }}')
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", folder / "users", "desk", PASSWORD], check=True)
    tls = f"cafile {ca}\ncertfile {server}\nkeyfile {server}\nrequire_certificate true"
    return mosquitto(folder, f"{tls}\npassword_file {folder / 'users'}")


def test_mqtt_with_tls_a_client_certificate_and_a_password(tmp_path, keys):
    with guarded_mqtt(tmp_path) as mqtt:
        keys["url"] = f"mqtts://{mqtt.address}"

        def refusal(**changes):
            section = {
                key: value for key, value in {**keys, "password": PASSWORD, **changes}.items() if value
            }
            return refusal_in(write_config(tmp_path, mqtt_keys=section))

        assert refusal() is None
        assert refusal(password=None, password_file="password") is None
        assert "authorized" in refusal(password="wrong").lower()
        assert "certificate verify failed" in refusal(ca_file="other-ca.pem")
        assert refusal(cert_file=None)

        config = write_config(tmp_path, mqtt_keys=keys)
        with Running(config, env={"BASKETWATCH_MQTT__PASSWORD": PASSWORD}) as run:
            context = ssl.create_default_context(cafile=tmp_path / "ca.pem")
            context.load_cert_chain(tmp_path / "client.pem")
            publish(mqtt, mispriced(), tls_context=context, username="desk", password=PASSWORD)
            run.wait_states("opened")
            assert PASSWORD not in run.log_file.read_text() + run.get("/metrics")[1]


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_kafka_with_tls_and_sasl(tmp_path, mqtt, apache, keys, mechanism):
    section = {"sasl_mechanism": mechanism}
    if mechanism == "PLAIN":
        section["bootstrap_servers"] = apache.cluster.addresses("MUTUAL")

    def config(**changes):
        return write_config(tmp_path, mqtt=mqtt, kafka=apache, kafka_keys=section | changes)

    if mechanism == "PLAIN":
        assert refusal_in(config())
        section["cert_file"] = str(apache.cluster.folder / "key.pem")
    assert refusal_in(config()) is None
    assert "certificate verify failed" in refusal_in(config(ca_file="other-ca.pem"))
    (tmp_path / "wrong").write_text("incorrect-horse")
    refusal = refusal_in(config(password_file="wrong"))
    assert "Authentication failed" in refusal and "horse" not in refusal
    with Running(config()) as run:
        publish(mqtt, mispriced())
        run.wait_on_kafka(apache, "opened")
        assert PASSWORD not in run.log_file.read_text()


@pytest.mark.parametrize("key", ["ca_file", "cert_file", "password_file"])
def test_a_missing_credential_stops_the_start(tmp_path, keys, key):
    section = {**keys, "url": f"mqtts://127.0.0.1:{free_port()}", key: "absent"}
    done = command("run", write_config(tmp_path, mqtt_keys=section))
    assert done.returncode == 2 and str(tmp_path / "absent") in done.stderr and "Traceback" not in done.stderr
