"""The manual's examples, by the manual's commands, on a real API server."""

import json
import re
import ssl
import tomllib
from contextlib import ExitStack, contextmanager

import pytest
import trustme

from tests.support.apache_kafka import PASSWORD
from tests.support.brokers import mosquitto
from tests.support.chart import EXAMPLES, MANUAL, released_chart
from tests.support.control_plane import control_plane
from tests.support.kubelet import service_of, wait_for_probes
from tests.support.loopback_deribit import LoopbackDeribit
from tests.support.loopback_massive import KEY, LoopbackMassive
from tests.support.loopback_venue import days_ahead
from tests.support.running import book, call, kafka_events, publish
from tests.support.webhook import Webhook

pytestmark = pytest.mark.slow
OPERATOR_KINDS = ("ServiceMonitor", "PrometheusRule")
OUR_KINDS = "configmaps,services,statefulsets,deployments,networkpolicies,poddisruptionbudgets,pvc"


@pytest.fixture(scope="module")
def new_namespace(tmp_path_factory):
    with control_plane(tmp_path_factory.mktemp) as make:
        yield make


@pytest.fixture
def desk(new_namespace):
    namespace = new_namespace()
    for name, example in EXAMPLES.items():
        (namespace.folder / f"{name}.yaml").write_text(example.text)
    return namespace


@contextmanager
def operator_kinds(desk):
    """As the Prometheus Operator defines them, but without schemas."""
    group = "monitoring.coreos.com"
    schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
    for kind in OPERATOR_KINDS:
        plural = f"{kind.lower()}s"
        spec = {
            "group": group,
            "scope": "Namespaced",
            "names": {"kind": kind, "plural": plural},
            "versions": [{"name": "v1", "served": True, "storage": True, "schema": schema}],
        }
        header = {"apiVersion": "apiextensions.k8s.io/v1", "kind": "CustomResourceDefinition"}
        desk.create(header | {"metadata": {"name": f"{plural}.{group}"}, "spec": spec})

    def served():
        listed = desk.attempt(f"kubectl api-resources --api-group {group}").stdout
        return all(kind in listed for kind in OPERATOR_KINDS)

    try:
        desk.wait(served, "the Operator's kinds")
        yield
    finally:
        desk.shell("kubectl delete customresourcedefinitions --all")


def checksum(pod):
    return pod["metadata"]["annotations"]["checksum/config"]


def admitted_pods(desk):
    """Once the controllers have made them from the present templates, in the order of their names."""

    def settled():
        found = desk.get("statefulsets,deployments,pods")
        pods = [o for o in found if o["kind"] == "Pod" and "deletionTimestamp" not in o["metadata"]]
        for owner in (o["spec"] for o in found if o["kind"] != "Pod"):
            own = [
                p for p in pods if owner["selector"]["matchLabels"].items() <= p["metadata"]["labels"].items()
            ]
            # A StatefulSet replaces its last pod first, and the next only when that one is ready.
            if len(own) != owner["replicas"] or checksum(own[-1]) != checksum(owner["template"]):
                return None
        return pods

    pods = desk.wait(settled, "the controllers to create the pods")
    assert {pod["status"]["phase"] for pod in pods} == {"Pending"}
    return pods


def configuration(desk):
    [text] = (
        o["data"]["basketwatch.toml"] for o in desk.get("configmaps") if "basketwatch.toml" in o["data"]
    )
    return tomllib.loads(text)


def install_upgrade_and_roll_back(desk, example):
    """Returns the pods that stand at the end."""
    commands = EXAMPLES[example].commands
    desk.shell(commands)
    installed, first = admitted_pods(desk), configuration(desk)

    upgrade = commands.splitlines()[-1]
    desk.shell(f"{upgrade} --set config.alerts.hold=1h")
    assert checksum(admitted_pods(desk)[-1]) != checksum(installed[-1])
    assert configuration(desk) == first | {"alerts": first["alerts"] | {"hold": "1h"}}

    desk.shell(f"helm rollback {re.search(r'--install (.+?) ', upgrade)[1]}")
    pods = admitted_pods(desk)
    assert (list(map(checksum, pods)), configuration(desk)) == (list(map(checksum, installed)), first)
    return pods


@contextmanager
def started(desk, pods, redirect, **environment):
    with ExitStack() as running:
        services = [running.enter_context(service_of(pod, desk, redirect, environment)) for pod in pods]
        for service, pod in zip(services, pods, strict=True):
            wait_for_probes(service, pod)
        yield services


@contextmanager
def reading(venue, desk, example):
    """The example's one pod, with the venue's addresses added to its `[source]`."""
    addresses = "".join(f'{key} = "{value}"\n' for key, value in venue.source.items() if key.endswith("url"))
    pods = install_upgrade_and_roll_back(desk, example)
    with started(desk, pods, lambda text: text.replace("[source]\n", f"[source]\n{addresses}")) as [service]:
        yield service


def sold_strikes(event):
    return [leg["strike"] for leg in event["data"]["legs"] if leg["contracts"] < 0]


@contextmanager
def overbid_on_deribit(desk, example):
    """The service, once it has found a 65,000 call that is bid above the 60,000 call's ask."""
    with LoopbackDeribit() as deribit:
        symbols = deribit.list_chain()
        ask = deribit.tickers[symbols[0]]["best_ask_price"]
        deribit.tickers[symbols[2]] |= {"best_bid_price": ask + 0.01, "best_ask_price": ask + 0.02}
        with reading(deribit, desk, example) as service:
            opened = service.wait(lambda: service.events("opportunity"), "the opportunity")[0]
            assert 65_000 in sold_strikes(opened)
            yield service


def test_every_values_file_of_the_manual_has_its_test():
    assert len(EXAMPLES) == MANUAL.count("```yaml")
    assert {f"test_the_{name}_example" for name in EXAMPLES} <= globals().keys()


def test_the_desk_example(desk, apache, tmp_path):
    authority, keys, trusted = trustme.CA(), tmp_path / "mqtt.pem", tmp_path / "trusted.pem"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(keys)
    trusted.write_bytes(authority.cert_pem.bytes() + (apache.cluster.folder / "ca.pem").read_bytes())
    (desk.folder / "password.txt").write_text(f"{PASSWORD}\n")
    pods = install_upgrade_and_roll_back(desk, "desk")
    assert [pod["spec"]["containers"][0]["args"][0] for pod in pods] == ["run", "run", "bridge"]

    def redirect(text):
        text = text.replace("quotes.example.com:8883", mqtt.address)
        text = text.replace("kafka.example.com:9093", apache.section["bootstrap_servers"])
        return text.replace('topic_prefix = "basketwatch"', f'topic_prefix = "{apache.prefix}"')

    def shared_out():
        held = [(replica.logs("partitions assigned") or [{}])[-1] for replica in replicas]
        watched = sum(replica.metric("book_watched") or 0 for replica in replicas)
        return [len(h.get("partitions", ())) for h in held] == [6, 6] and watched == 1

    terms = {"expiry": str(days_ahead(30)), "bid_size": 10, "ask_size": 10}
    quotes = [call("A", 100, 9, 10, **terms), call("B", 50, 4, 5, **terms), call("AB", 150, 16, 17, **terms)]
    with (
        mosquitto(tmp_path, f"certfile {keys}\nkeyfile {keys}\nallow_anonymous true") as mqtt,
        started(desk, pods, redirect, SSL_CERT_FILE=str(trusted)) as [*replicas, bridge],
    ):
        bridge.wait(shared_out, "the replicas to share the partitions")
        publish(mqtt, quotes, tls_context=ssl.create_default_context(cafile=trusted))
        bridge.wait(lambda: kafka_events(apache, "opportunities"), "the opportunity")
        order = kafka_events(apache, "opportunities")[0]["data"]
    assert {leg["underlying"]: leg["contracts"] for leg in order["legs"]} == {"A": 10, "B": 10, "AB": -10}


def test_the_deribit_example(desk):
    with overbid_on_deribit(desk, "deribit") as service:
        service.stop()


def test_the_massive_example(desk):
    (desk.folder / "key.txt").write_text(f"{KEY}\n")
    with LoopbackMassive() as massive:
        symbols = massive.list_chain("SPY", 600, range(590, 611, 5))
        with reading(massive, desk, "massive") as service:
            service.wait(lambda: massive.subscribed >= set(symbols), "the subscriptions")
            ask = massive.quotes[symbols[0]]["ap"]
            massive.tick(symbols[2], bp=round(ask + 1, 2), ap=round(ask + 2, 2))
            opened = service.wait(lambda: service.events("opportunity"), "the opportunity")[0]
    assert 595 in sold_strikes(opened)


def test_the_databento_example(desk):
    from tests.support.loopback_databento import KEY, OPRA, LoopbackDatabento, osi  # skips without the extra

    (desk.folder / "key.txt").write_text(f"{KEY}\n")
    expiry = days_ahead(30)
    with LoopbackDatabento(OPRA) as opra:
        low, high = (
            opra.list("SPXW.OPT", osi("SPXW", expiry, "call", strike), "C", expiry) for strike in (6000, 6050)
        )
        with reading(opra, desk, "databento") as service:
            opra.tick(low, 99, 100)
            opra.tick(high, 102, 103)
            opened = service.wait(lambda: service.events("opportunity"), "the opportunity")[0]
    assert sold_strikes(opened) == [6050]


def test_the_notify_example(desk):
    with Webhook() as hook:
        (desk.folder / "urls.txt").write_text(f"{hook.url}\n")
        with overbid_on_deribit(desk, "notify") as service:
            assert "BTC" in service.wait(lambda: hook.titles, "the ticket")[0]


def test_the_monitoring_example(desk):
    refused = desk.attempt(EXAMPLES["monitoring"].commands)
    assert refused.returncode and all(kind in refused.stderr for kind in OPERATOR_KINDS)
    assert desk.get(OUR_KINDS) == []
    with operator_kinds(desk), overbid_on_deribit(desk, "monitoring"):
        kinds = [o["kind"] for o in desk.get("servicemonitors,prometheusrules,networkpolicies")]
        assert kinds == [*OPERATOR_KINDS, "NetworkPolicy"]


def test_the_manual_s_commands_check_the_values_and_convert_books(desk):
    check, convert = re.findall(r"```sh\n(.*?)```", MANUAL.partition("### Checking the values")[2], re.S)[:2]
    assert "rendered.toml is valid" in desk.shell(check)

    (desk.folder / "basketwatch.toml").write_text(book("other") + "expiry = 2027-05-14\n")
    desk.shell(convert)
    check = check.replace("-f desk.yaml", "-f desk.yaml -f books.json")
    assert "book other" in desk.shell(check)

    books = desk.folder / "books.json"
    books.write_text(books.read_text().replace('"underlying": "otherAB"', '"underlying": "typo"'))
    assert "a target names 'typo'" in desk.attempt(check).stderr


def test_the_namespace_refuses_a_pod_that_is_not_restricted(desk):
    desk.shell(f"{EXAMPLES['deribit'].commands} --set securityContext.allowPrivilegeEscalation=true")

    def refusals():
        return [
            event for event in desk.get("events") if 'violates PodSecurity "restricted' in event["message"]
        ]

    assert "allowPrivilegeEscalation" in desk.wait(refusals, "the refusal")[0]["message"]
    assert desk.get("pods") == []


def test_any_name_that_helm_takes_for_a_release_gets_its_pods(desk):
    names = ["1st", "1st.desk", "us.options", "a" * 53, "b" * 50 + "--b", "c" * 51 + ".c", "7" * 53]
    for name in names:
        desk.shell(f"helm install {name} helm/basketwatch --set config.kafka.feed=bridge")
    pods = admitted_pods(desk)
    assert sorted(pod["metadata"]["labels"]["app.kubernetes.io/instance"] for pod in pods) == sorted(
        2 * names
    )
    assert "basketwatch-1st-desk-0" in [pod["metadata"]["name"] for pod in pods]


def test_an_upgrade_from_the_released_chart_keeps_every_object_and_can_be_rolled_back(desk, tmp_path):
    optional = {name: {"enabled": True} for name in ("dashboards", "podDisruptionBudget", "networkPolicy")}
    values = {"replicas": 2, "config": {"kafka": {"feed": "bridge", "partitions": 1}}} | optional
    (desk.folder / "old.json").write_text(json.dumps(values))

    def identities():
        return {(o["kind"], o["metadata"]["name"], o["metadata"]["uid"]) for o in desk.get(OUR_KINDS)}

    desk.shell(f"helm install desk {released_chart(tmp_path)} -f old.json")
    admitted_pods(desk)
    before, old = identities(), configuration(desk)
    assert len(before) == 10
    for command, is_old in (
        ("helm upgrade desk helm/basketwatch -f old.json", False),
        ("helm rollback desk", True),
        ("helm upgrade desk helm/basketwatch --reuse-values", True),
    ):
        desk.shell(command)
        admitted_pods(desk)
        assert (identities(), configuration(desk) == old) == (before, is_old), command
    grown = desk.attempt("helm upgrade desk helm/basketwatch -f old.json --set replicas=3")
    assert "3 replicas cannot share 1 partitions" in grown.stderr
