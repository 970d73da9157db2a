"""The compose stack without containers: its own configurations on the real programs, on loopback."""

import json
import math
import re
import shutil
import time
from contextlib import ExitStack
from string import Template
from types import SimpleNamespace
from urllib.parse import urlencode

import jsonschema
import pytest
from cloudevents.core.bindings.kafka import KafkaMessage, from_kafka_event

from tests.support.brokers import MqttServer, Server, free_port, kafka_server, program
from tests.support.desk import process
from tests.support.running import Running, http_get, kafka_records
from tests.support.shared import ROOT
from tests.support.shipped import CHART, DEPLOY, alert_rules, dashboards, load, succeed, validator
from tests.support.webhook import Webhook

pytestmark = pytest.mark.slow


def localized(name, folder, old, new):
    text = (DEPLOY / name).read_text(encoding="utf-8")
    assert text.count(old) == 1
    (folder / name).write_text(text.replace(old, new), encoding="utf-8")
    return folder / name


def mosquitto(folder):
    port = free_port()
    config = localized("mosquitto.conf", folder, "listener 1883", f"listener {port} 127.0.0.1")
    return MqttServer([program("mosquitto"), "-c", config], port, folder)


def prometheus(folder, target):
    port, config = free_port(), localized("prometheus.yml", folder, "basketwatch:9464", target)
    shutil.copytree(CHART / "rules", folder / "rules")
    options = [f"--config.file={config}", f"--storage.tsdb.path={folder}/data"]
    return Server([program("prometheus"), *options, f"--web.listen-address=127.0.0.1:{port}"], port, folder)


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    folder, listen = tmp_path_factory.mktemp, f"127.0.0.1:{free_port()}"
    with ExitStack() as running:
        mqtt = running.enter_context(mosquitto(folder("mosquitto")))
        scraper = running.enter_context(prometheus(folder("prometheus"), listen))
        kafka = running.enter_context(kafka_server(folder("kafka")))
        hook = running.enter_context(Webhook())
        addresses = {
            "BASKETWATCH_NOTIFY__URLS": hook.url,
            "BASKETWATCH_MQTT__URL": mqtt.url,
            **{
                f"BASKETWATCH_KAFKA__{key.upper()}": "true" if value is True else value
                for key, value in kafka.section.items()
            },
            "BASKETWATCH_HTTP__LISTEN": listen,
        }
        config = shutil.copy(DEPLOY / "basketwatch.toml", folder("service"))
        service = running.enter_context(Running(config, env=addresses))
        market = load(DEPLOY / "compose.yaml")["services"]["market"]["command"]
        running.enter_context(process(*(word.replace("mosquitto:1883", mqtt.address) for word in market)))
        service.wait(lambda: http_get(f"http://{scraper.address}/-/ready")[0] == 200, "Prometheus")

        def ask(path, **parameters):
            status, body = http_get(f"http://{scraper.address}/api/v1/{path}?{urlencode(parameters)}")
            assert status == 200, f"{parameters}: {body}"
            return json.loads(body)["data"]

        yield SimpleNamespace(service=service, kafka=kafka, ask=ask)


def chosen_variables(stack, board, everything):
    """As Grafana sets them on opening the dashboard, or with the first value in place of "All"."""
    chosen = {"__rate_interval": "1m"}
    for variable in board["templating"]["list"][1:]:
        query = Template(variable["query"]).substitute(chosen)
        series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", query).groups()
        stack.service.wait(lambda s=series: stack.ask("series", **{"match[]": s}), query)
        values = stack.ask(f"label/{label}/values", **{"match[]": series})
        takes_all = variable["includeAll"] and (everything or not values)
        chosen[variable["name"]] = variable["allValue"] if takes_all else values[0]
    return chosen


def has_data(stack, query):
    now = time.time()
    result = stack.ask("query_range", query=query, start=now - 10, end=now, step=1)["result"]
    return any(math.isfinite(float(value)) for series in result for _, value in series["values"])


@pytest.mark.parametrize("everything", [True, False], ids=["all books", "one book"])
@pytest.mark.parametrize("name", dashboards())
def test_every_panel_has_data(stack, name, everything):
    board = dashboards()[name]
    variables = chosen_variables(stack, board, everything)
    targets = [(panel["title"], t["expr"]) for panel in board["panels"] for t in panel.get("targets", ())]
    assert len(targets) > 10
    for title, expression in targets:
        query = Template(expression).substitute(variables)
        stack.service.wait(lambda q=query: has_data(stack, q), f"data in {title}: {query}")


def test_the_rules_see_the_simulated_breaches_and_no_fault(stack):
    for name in "BasketwatchOpportunityOpen", "BasketwatchBreachOpen":
        stack.service.wait(lambda n=name: has_data(stack, f'ALERTS{{alertname="{n}"}}'), name)
    rules = [rule for group in stack.ask("rules")["groups"] for rule in group["rules"]]
    assert {rule["name"]: rule["health"] for rule in rules} == dict.fromkeys(alert_rules(), "ok")
    assert not has_data(
        stack, 'ALERTS{alertstate="firing", alertname!~"Basketwatch(Breach|Opportunity)Open"}'
    )


def test_every_series_that_a_rule_selects_exists(stack):
    expressions = " ".join(rule["expr"] for rule in alert_rules().values())
    for selector in set(re.findall(r"\b(?:basketwatch_|process_|up\b)\w*(?:\{.*?\})?", expressions)):
        stack.service.wait(lambda s=selector: stack.ask("query", query=s)["result"], selector)


def test_every_metric_added_since_the_last_release_is_on_a_dashboard_or_in_a_rule(stack):
    released = (ROOT / "tests/promises/released-281cd30.txt").read_text(encoding="utf-8")
    exported = re.findall(r"^# TYPE (basketwatch_\w+)", stack.service.get("/metrics")[1], re.M)
    added = [name for name in exported if f"metric {name}" not in released]
    assert "basketwatch_opportunity_capital" in added
    assert [name for name in added if name not in str([dashboards(), alert_rules()])] == []


def test_promtool_passes_the_metrics(stack):
    stack.service.wait(lambda: stack.service.samples("target_quote"), "the targets' series")
    succeed(program("promtool"), "check", "metrics", input=stack.service.get("/metrics")[1])


@pytest.mark.parametrize("channel", ["opportunities", "breaches", "conflicts", "bounds"])
def test_records_on_kafka_are_what_asyncapi_says(stack, channel):
    document = load(ROOT / "schemas/asyncapi.json")
    topic = document["channels"][channel]["address"].removeprefix("{prefix}.")
    [name] = document["channels"][channel]["messages"]
    message = document["components"]["messages"][name]
    payload = jsonschema.Draft7Validator(message["payload"] | {"components": document["components"]})
    stack.service.wait(lambda: stack.service.metric("events_published_total", type=name), name, timeout=120)
    records = kafka_records(stack.kafka, topic)
    assert records
    for record in records:
        event = json.loads(record.value)
        payload.validate(event)
        validator("event").validate(event)
        jsonschema.validate({key: value.decode() for key, value in record.headers}, message["headers"])
        read = from_kafka_event(KafkaMessage(dict(record.headers), record.key, record.value))
        assert (read.get_type(), read.get_subject()) == (message["name"], record.key.decode())
