import pytest

from basketwatch.brokers.credentials import read_password
from basketwatch.market.errors import InputError
from basketwatch.sections import HttpSettings, KafkaSettings, MqttSettings, SolverSettings


@pytest.mark.parametrize(
    ("section", "address"),
    [
        (MqttSettings(url="mqtt://broker"), ("broker", 1883)),
        (MqttSettings(url="mqtts://broker/"), ("broker", 8883)),
        (MqttSettings(url="mqtt://[::1]:1884"), ("::1", 1884)),
        (HttpSettings(), ("127.0.0.1", 9464)),
    ],
)
def test_addresses(section, address):
    assert section.address == address


@pytest.mark.parametrize(
    ("section", "keys", "cause"),
    [
        (MqttSettings, {"url": "broker:1883"}, "must start with mqtt://"),
        (MqttSettings, {"url": "mqtt://desk:hunter2@broker"}, "no credentials"),
        (MqttSettings, {"url": "mqtt://broker:99999"}, "HOST:PORT"),
        (MqttSettings, {"url": "mqtt://a..b"}, "HOST:PORT"),
        (MqttSettings, {"topics": ("quotes/#/x",)}, "no MQTT topic filter"),
        (MqttSettings, {"topics": ("$share/g/quotes/#",)}, "shared subscription"),
        (MqttSettings, {"ca_file": "ca.pem"}, "need TLS"),
        (MqttSettings, {"password": "hunter2"}, "needs a username"),
        (KafkaSettings, {"username": "desk"}, "needs password"),
        (KafkaSettings, {"bootstrap_servers": "a:9092,"}, "HOST:PORT"),
        (KafkaSettings, {"bootstrap_servers": "PLAINTEXT://a:9092"}, "HOST:PORT"),
        (KafkaSettings, {"topic_prefix": "a b"}, "letters, digits"),
        (HttpSettings, {"listen": "9464"}, "HOST:PORT"),
        (HttpSettings, {"listen": ":70000"}, "':70000'"),
        (SolverSettings, {"workers": 0}, "from 1 to 256"),
        (SolverSettings, {"timeout": "1s"}, "from 2s"),
    ],
)
def test_refusals_name_the_cause_and_no_secret(section, keys, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        section(**keys)
    assert "hunter2" not in str(refusal.value)


def test_a_password_is_not_in_the_repr():
    assert "hunter2" not in repr(KafkaSettings(username="desk", password="hunter2"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_password_file_loses_only_its_line_end(tmp_path, encoding):
    (tmp_path / "secret").write_bytes(" pässword \r\n".encode(encoding))
    assert (
        read_password(MqttSettings(username="desk", password_file=str(tmp_path / "secret"))) == " pässword "
    )
