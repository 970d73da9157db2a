import json
import re
import shutil
import socket
import tomllib
from contextlib import ExitStack
from importlib.metadata import version
from typing import get_args

import pytest
import yaml
from msgspec import convert
from msgspec.structs import fields, replace

from basketwatch.app.config.settings import Settings, load_settings
from basketwatch.examples import CRACK, NYMEX
from basketwatch.market.alert_rules import BookRules
from basketwatch.market.book import Asset, Book, Dividend, Target, Terms
from basketwatch.market.errors import InputError
from basketwatch.market.ignore_rule import IgnoreRule
from tests.support.brokers import free_port, program
from tests.support.chart import EXAMPLES, Refused, helm, released_chart, render
from tests.support.desk import command
from tests.support.running import (
    Running,
    book,
    http_get,
    kafka_events,
    mispriced,
    publish,
    states,
    write_config,
)
from tests.support.shipped import CHART, alert_rules, dashboards, deploy_extra, load, succeed

pytestmark = pytest.mark.slow
kubernetes = deploy_extra("kubernetes_validate")

OPTIONAL = ("serviceMonitor", "prometheusRule", "dashboards", "podDisruptionBudget", "networkPolicy")
LOGIN = {what: {"name": "login", "key": what} for what in ("username", "password", "ca", "cert", "key")}
AWKWARD = {
    "name": 'a "b" \\ <é> {{ c }}: #d',
    "expiry": "2027-05-14",
    "discount": "implied",
    "multiplier": 1_000_000,
    "assets": {"BRK.B": {"max": 1e11, "min": -1e-7, "dividends": [0, 0.1]}, "ON": {"max": 0.1 + 0.2}},
    "baskets": {"10": {"BRK.B": "1/3", "ON": -2}},
    "targets": [{"underlying": "10", "strikes": [-1, 0, 2.5]}],
    "terms": {},
}
TIMED = {
    "name": "timed",
    "rate": [0.03, 0.055],
    "timezone": "America/New_York",
    "hours": "09:30-16:00",
    "expires_at": "16:00",
    "assets": {"SPY": {"max": 1500, "dividend_yield": [0, 0.02]}},
    "terms": {"SPY": {"expires_at": "16:15"}},
    "alerts": {
        "min_profit": 250,
        "assumed_size": 5,
        "confirm": "0s",
        "confirm_within": "1s",
        "stale_by": "chain",
    },
}
KEYED = {"source": {"api_key": {"name": "venue", "key": "key"}}}
VALUES = {
    "default": {},
    "the manual's": EXAMPLES["desk"].values,
    "no kafka": {"config": {"kafka": None}, "credentials": {"kafka": LOGIN}},
    "own topic": {
        "replicas": 2,
        "books": [AWKWARD, TIMED],
        "config": {
            "kafka": {"feed": "topic", "quotes_topic": "quotes"},
            "feed": {"preset": "polygon", "only": {"a.b": True, "n": 3}, "price_scale": {"ON": 0.01}},
            "alerts": {"min_edge": 0, "stale_after": "never"} | TIMED["alerts"],
        },
    },
    "everything": {
        "replicas": 3,
        "image": {"repository": "example.com/basketwatch", "tag": "1", "pullSecrets": [{"name": "pull"}]},
        "config": {
            "mqtt": {"url": "mqtts://broker"},
            "kafka": {"feed": "bridge", "partitions": 24, "tls": True, "sasl_mechanism": "SCRAM-SHA-512"},
        },
        "credentials": {"mqtt": LOGIN, "kafka": LOGIN},
        "persistence": {"storageClass": "fast"},
        "podLabels": {"desk": "energy"},
        "podAnnotations": {"note": "1"},
        "nodeSelector": {"pool": "fast"},
        "tolerations": [{"operator": "Exists"}],
        "affinity": {"nodeAffinity": {}},
        **{name: {"enabled": True} for name in OPTIONAL},
    },
}
every_value_set = pytest.mark.parametrize("values", VALUES.values(), ids=VALUES)


def find(manifests, kind):
    return next(manifest for manifest in manifests if manifest["kind"] == kind)


def pods(manifests):
    """Their templates, by the command that they run."""
    templates = (m["spec"]["template"] for m in manifests if m["kind"] in ("StatefulSet", "Deployment"))
    return {template["spec"]["containers"][0]["args"][0]: template for template in templates}


def start_up(manifests, verb, folder):
    """The configuration file and the environment that a pod would get."""
    [container] = pods(manifests)[verb]["spec"]["containers"]
    [mount] = (mount["mountPath"] for mount in container["volumeMounts"] if mount["name"] == "config")
    folder.mkdir(exist_ok=True)
    path = folder / container["args"][1].removeprefix(f"{mount}/")
    path.write_text(find(manifests, "ConfigMap")["data"][path.name], encoding="utf-8")
    return path, {variable["name"]: variable.get("value", "secret") for variable in container["env"]}


def selects(selector, labels):
    return selector.items() <= labels.items()


@every_value_set
def test_helm_lint_finds_no_fault(values):
    assert "0 chart(s) failed" in helm("lint", "--strict", CHART, values=values)


@every_value_set
@pytest.mark.parametrize("release", ["1.27", "1.33"])
def test_the_manifests_are_strictly_valid(values, release):
    for manifest in render(values):
        if not manifest["apiVersion"].startswith("monitoring.coreos.com/"):
            kubernetes.validate(manifest, release, strict=True)


@every_value_set
def test_check_passes_each_pods_configuration(values, tmp_path, monkeypatch, capsys):
    manifests = render(values)
    for verb in pods(manifests):
        path, environment = start_up(manifests, verb, tmp_path)
        with monkeypatch.context() as patch:
            for name, value in environment.items():
                patch.setenv(name, value)
            outcome = command(capsys, "check", path)
        assert outcome.status == 0, outcome.err
        assert ("standard output" in outcome.out) == (values is VALUES["no kafka"])


def test_books_arrive_unchanged(tmp_path):
    path, _ = start_up(render({"books": [AWKWARD, TIMED]}), "run", tmp_path)
    assert tomllib.loads(path.read_text(encoding="utf-8"))["book"] == [AWKWARD, TIMED]
    path, _ = start_up(render({}), "run", tmp_path)
    [default], [crack] = (load_settings(file, {}).books for file in (path, CRACK / "book.toml"))
    assert default == replace(crack, multiplier=default.multiplier)


def keys_of(*structs):
    return {field.encode_name for struct in structs for field in fields(struct)}


def test_every_key_of_a_book_arrives(tmp_path):
    limits = {"max_capital": 1e6, "max_legs": 4, "min_return": 0.02, "suppress_range_dependent": True}
    timing = {"min_edge": 0.01, "hold": "1s", "stale_after": "never", "update_interval": "2s"}
    fees = {"fee": 1, "fee_rate": 3e-4, "settlement_fee_rate": 1.5e-4, "fee_cap": 0.125}
    forwards = {"forward_fee_rate": 5e-4, "forward_settlement_fee_rate": 2.5e-4, "forward_lot": 10}
    dated = {
        "name": "dated",
        "calendar": "XNYS",
        "exercise_early": False,
        "assets": {"A": {"max": 9, "borrow": 0.01, "dividends": [{"ex": "2027-03-19", "amount": [1, 1.5]}]}},
        "ignore": [{"underlying": "A", "expiry": "2027-03-19", "type": "put", "strike": 4.5}],
        "terms": {"A": fees | forwards},
        "alerts": limits | timing,
    }
    nymex = json.loads(json.dumps(tomllib.loads((NYMEX / "book.toml").read_text())["book"], default=str))
    books = [AWKWARD, TIMED, dated, *nymex]
    given = set(re.findall(r'"(\w+)":', json.dumps(books)))
    assert keys_of(Book, Asset, Dividend, Target, Terms, BookRules, IgnoreRule) - given == set()
    settings = load_settings(*start_up(render({"books": books}), "run", tmp_path))
    assert settings.books == convert(books, tuple[Book, ...])


def test_every_other_setting_is_a_value_or_comes_from_a_secret():
    schema = load(CHART / "values.schema.json")

    def keys(part):
        reference = part.get("$ref", "").rpartition("/")[2]
        return set(schema["definitions"].get(reference, part)["properties"])

    config, credentials = (schema["properties"][name]["properties"] for name in ("config", "credentials"))
    assert keys_of(Settings) - set(config) == {"book", "http", "state"}
    for section in fields(Settings):
        if section.name in config:
            secrets = keys(credentials[section.name]) if section.name in credentials else set()
            offered = keys(config[section.name]) | secrets | {f"{secret}_file" for secret in secrets}
            struct, *_ = get_args(section.type) or [section.type]
            assert keys_of(struct) - offered == set(), section.name


def test_the_chart_has_the_packages_version():
    assert load(CHART / "Chart.yaml")["appVersion"] == version("basketwatch")


def test_a_changed_book_rolls_every_pod_and_a_changed_count_does_not():
    values = VALUES["everything"]
    before = pods(render(values))
    after = pods(render(values | {"books": [AWKWARD]}))
    assert [before[verb] != after[verb] for verb in ("run", "bridge")] == [True, True]
    assert pods(render(values | {"replicas": 5})) == before


@pytest.mark.parametrize("config", [{}, {"kafka": None}, {"kafka": {"feed": None}}], ids=str)
def test_replicas_that_would_duplicate_alerts_are_refused(config):
    with pytest.raises(Refused, match="would raise every alert 2 times"):
        render({"replicas": 2, "config": config})


@pytest.mark.parametrize(
    ("values", "culprit"),
    [
        ({"replicaCount": 2}, "replicaCount"),
        ({"books": []}, "books"),
        ({"books": [{"name": "a", "assets": {"A": {"maximum": 1}}}]}, "maximum"),
        ({"config": {"mqtt": {"username": "u", "password": "in the clear"}}}, "password"),
        ({"config": {"notify": {"urls": ["json://127.0.0.1:9/in-the-clear"]}}}, "urls"),
        ({"config": {"state": {"dir": "/tmp"}}}, "state"),
        ({"config": {"kafka": {"feed": "kafka"}}}, "feed"),
        ({"credentials": {"kafka": {"password": {"name": "login"}}}}, "key"),
        ({"prometheusRule": {"enabled": True, "omit": ["BasketwatchTypo"]}}, "BasketwatchTypo"),
        ({"fullnameOverride": "My_Desk"}, "fullnameOverride"),
        ({"image": {"repository": "example.com:5000/basketwatch:1"}}, "put that in image.tag"),
        ({"replicas": 40, "config": {"kafka": {"feed": "bridge"}}}, "40 replicas cannot share 12 partitions"),
        ({"replicas": 4, "config": {"kafka": {"feed": "bridge", "partitions": 3}}}, "share 3 partitions"),
        ({"config": {"source": {"venue": "deribit"}}}, "still the chart's example"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_in_the_values_is_named(values, culprit):
    with pytest.raises(Refused, match=culprit):
        render(values)


def on_venue(credentials=KEYED, kafka=None, **source):
    return {"books": [TIMED], "config": {"source": source, "kafka": kafka}, "credentials": credentials}


def logging_in(broker, *secrets, **section):
    return {"config": {broker: section}, "credentials": {broker: {what: LOGIN[what] for what in secrets}}}


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (on_venue({}, venue="massive"), "massive needs a key"),
        (on_venue({}, venue="databento", dataset="GLBX.MDP3"), "databento needs a key"),
        (on_venue(venue="databento"), "databento needs .*dataset"),
        (
            on_venue(venue="databento", dataset="GLBX.MDP3", rest_url="http://127.0.0.1"),
            "leave out .*rest_url",
        ),
        (on_venue(venue="massive", dataset="GLBX.MDP3"), "only databento has a dataset"),
        (on_venue(venue="deribit", kafka={"feed": "topic"}), "both say where quotes come from"),
        ({"books": [TIMED, TIMED]}, "two books are named .timed"),
        (logging_in("mqtt", "password"), "password needs .*username"),
        (logging_in("kafka", "password"), "password needs .*username"),
        (logging_in("kafka", "username"), "username .*needs .*password"),
        (logging_in("kafka", username="desk"), "username .*needs .*password"),
        (logging_in("kafka", "key", tls=True), "key.* needs .*cert"),
        (logging_in("kafka", "ca"), "need TLS: set .*tls"),
        (logging_in("mqtt", "cert"), "need TLS: .*mqtts://"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_chart_refuses_what_would_stop_the_pod_for_the_same_cause(values, cause, tmp_path):
    with pytest.raises(Refused, match=cause):
        render(values)
    unchecked = shutil.copytree(CHART, tmp_path / "chart", ignore=shutil.ignore_patterns("checks.yaml"))
    with pytest.raises(InputError, match=cause):
        load_settings(*start_up(render(values, chart=unchecked), "run", tmp_path)).source.read_key()


def test_the_chart_and_the_service_allow_for_the_same_number_of_partitions(tmp_path):
    values = {"config": {"kafka": {"feed": "bridge"}}}
    most = load_settings(*start_up(render(values), "run", tmp_path)).kafka.partitions
    assert find(render(values | {"replicas": most}), "StatefulSet")["spec"]["replicas"] == most
    with pytest.raises(Refused, match=f"cannot share {most} partitions"):
        render(values | {"replicas": most + 1})


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *(("desk", VALUES[name]) for name in ("default", "no kafka", "own topic", "everything")),
        *((name, VALUES["everything"]) for name in ("basketwatch", "a" * 53, "a" * 51 + "-b", "a1--b")),
        ("1st.desk", {"fullnameOverride": "first"}),
        ("desk", {"replicas": 40, "config": {"kafka": {"feed": "topic", "partitions": 3}}}),
        ("desk", {"image": {"repository": "example.com:5000/basketwatch:1@sha256", "tag": "0" * 64}}),
        ("desk", {"config": {"source": {"venue": "deribit"}, "feed": {"rename": {"BTC": "UG"}}}}),
        ("desk", on_venue({"mqtt": LOGIN}, venue="deribit")),
        ("desk", on_venue(venue="massive")),
        ("desk", logging_in("mqtt", "username")),
        ("desk", logging_in("kafka", "password", username="desk")),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_values_that_worked_with_the_released_chart_give_the_same_objects(name, values, tmp_path):
    old, new = (render(values, name, chart) for chart in (released_chart(tmp_path), CHART))
    assert [(m["kind"], m["metadata"]) for m in new] == [(m["kind"], m["metadata"]) for m in old]
    for fixed in "selector", "serviceName", "volumeClaimTemplates", "podManagementPolicy":
        assert find(new, "StatefulSet")["spec"][fixed] == find(old, "StatefulSet")["spec"][fixed]
    was, now = (load_settings(*start_up(manifests, "run", tmp_path)) for manifests in (old, new))
    assert now == was


def test_there_is_one_bridge_and_only_when_it_is_the_feed():
    bridged = [name for name, values in VALUES.items() if "bridge" in pods(render(values))]
    assert bridged == ["the manual's", "everything"]
    bridge = find(render(VALUES["everything"]), "Deployment")["spec"]
    assert (bridge["replicas"], bridge["strategy"]) == (1, {"type": "Recreate"})


def test_each_pod_has_the_secret_files_that_its_settings_name_and_no_others(tmp_path):
    manifests = render(VALUES["everything"])
    for verb, brokers in ("run", ["kafka"]), ("bridge", ["mqtt", "kafka"]):
        pod = pods(manifests)[verb]["spec"]
        [folder] = (
            m["mountPath"] for m in pod["containers"][0]["volumeMounts"] if m["name"] == "credentials"
        )
        [sources] = (volume["projected"]["sources"] for volume in pod["volumes"] if "projected" in volume)
        files = {f"{folder}/{i['path']}": i["key"] for source in sources for i in source["secret"]["items"]}
        settings = load_settings(*start_up(manifests, verb, tmp_path))
        assert len(files) == 4 * len(brokers)
        for section in (getattr(settings, broker) for broker in brokers):
            assert section.username == "secret"
            for what in "password", "ca", "cert", "key":
                assert files[getattr(section, f"{what}_file")] == what


@pytest.mark.parametrize(("feed", "reader"), [("mqtt", "run"), ("bridge", "bridge")])
def test_a_venue_takes_the_place_of_mqtt_and_only_its_reader_has_the_key(feed, reader, tmp_path):
    values = EXAMPLES["massive"].values
    values["config"]["kafka"] = {"feed": feed}
    values["credentials"]["mqtt"] = LOGIN
    manifests = render(values | {"networkPolicy": {"enabled": True}})
    for manifest in manifests:
        kubernetes.validate(manifest, "1.33", strict=True)
    for verb, template in pods(manifests).items():
        path, environment = start_up(manifests, verb, tmp_path)
        sections = tomllib.loads(path.read_text(encoding="utf-8"))
        assert (sections["source"], "mqtt" in sections) == ({"venue": "massive"}, False)
        secrets = [
            s["secret"]
            for v in template["spec"]["volumes"]
            for s in v.get("projected", {}).get("sources", ())
        ]
        assert load_settings(path, environment).source.venue == "massive"
        paths = {name: value for name, value in environment.items() if "credentials" in value}
        if verb == reader:
            assert secrets == [
                {"name": "basketwatch-massive", "items": [{"key": "api-key", "path": "source__api_key_file"}]}
            ]
            assert paths == {
                "BASKETWATCH_SOURCE__API_KEY_FILE": "/etc/basketwatch-credentials/source__api_key_file"
            }
        else:
            assert (secrets, paths) == ([], {})
    assert {"ports": [{"port": 443, "protocol": "TCP"}]} in find(manifests, "NetworkPolicy")["spec"]["egress"]


def test_databento_gets_its_dataset_and_its_gateway_s_port(tmp_path):
    manifests = render(EXAMPLES["databento"].values | {"networkPolicy": {"enabled": True}})
    assert load_settings(*start_up(manifests, "run", tmp_path)).source.dataset == "OPRA.PILLAR"
    egress = find(manifests, "NetworkPolicy")["spec"]["egress"]
    assert {port["port"] for rule in egress for port in rule["ports"]} & {443, 13000} == {13000}


def test_only_the_replicas_have_the_receivers_urls_and_from_a_secret(tmp_path):
    values = EXAMPLES["notify"].values
    values["config"]["kafka"] = {"feed": "bridge"}
    manifests = render(values | {"networkPolicy": {"enabled": True}})
    [sources] = (
        v["projected"]["sources"] for v in pods(manifests)["run"]["spec"]["volumes"] if "projected" in v
    )
    item = {"key": "urls", "path": "notify__urls_file"}
    assert sources == [{"secret": {"name": "basketwatch-notify", "items": [item]}}]
    notify = load_settings(*start_up(manifests, "run", tmp_path)).notify
    assert (notify.urls_file, notify.min_profit) == ("/etc/basketwatch-credentials/notify__urls_file", 500)
    assert "notify" not in str(pods(manifests)["bridge"])
    assert {"ports": [{"port": 443, "protocol": "TCP"}]} in find(manifests, "NetworkPolicy")["spec"]["egress"]


def test_pods_are_restricted_and_their_state_is_on_a_volume(tmp_path):
    manifests = render(VALUES["everything"])
    for template in pods(manifests).values():
        pod, [container] = template["spec"], template["spec"]["containers"]
        context = pod["securityContext"] | container["securityContext"]
        assert context["runAsNonRoot"] and context["readOnlyRootFilesystem"] and context["fsGroup"]
        assert not context["allowPrivilegeEscalation"] and not pod["enableServiceLinks"]
        assert (context["capabilities"], context["seccompProfile"]["type"]) == (
            {"drop": ["ALL"]},
            "RuntimeDefault",
        )
    [claim] = find(manifests, "StatefulSet")["spec"]["volumeClaimTemplates"]
    state = load_settings(*start_up(manifests, "run", tmp_path)).state.dir
    mounts = pods(manifests)["run"]["spec"]["containers"][0]["volumeMounts"]
    assert {"name": claim["metadata"]["name"], "mountPath": state} in mounts


@pytest.mark.parametrize("release", ["desk", "basketwatch", "a" * 53])
def test_selectors_meet_their_pods(release):
    manifests = render(VALUES["everything"], release)
    labels = {verb: template["metadata"]["labels"] for verb, template in pods(manifests).items()}

    def chosen(selector):
        return sorted(verb for verb in labels if selects(selector.get("matchLabels", selector), labels[verb]))

    spec = {manifest["kind"]: manifest.get("spec") for manifest in manifests}
    assert (
        chosen(spec["StatefulSet"]["selector"]) == chosen(spec["PodDisruptionBudget"]["selector"]) == ["run"]
    )
    assert chosen(spec["Deployment"]["selector"]) == ["bridge"]
    assert (
        chosen(spec["Service"]["selector"])
        == chosen(spec["NetworkPolicy"]["podSelector"])
        == ["bridge", "run"]
    )
    monitor, service = spec["ServiceMonitor"], find(manifests, "Service")["metadata"]
    assert selects(monitor["selector"]["matchLabels"], service["labels"])
    assert service["labels"][monitor["jobLabel"]] == "basketwatch"
    assert monitor["endpoints"][0]["port"] == spec["Service"]["ports"][0]["name"]
    assert spec["StatefulSet"]["serviceName"] == service["name"]
    assert len(find(manifests, "StatefulSet")["metadata"]["name"]) <= 52  # a label adds 11, and may have 63


def test_no_peers_lets_nobody_in():
    policy = find(render({"networkPolicy": {"enabled": True, "from": []}}), "NetworkPolicy")["spec"]
    assert "Ingress" in policy["policyTypes"]
    assert "ingress" not in policy


def test_the_rules_and_dashboards_are_those_of_the_compose_file(tmp_path):
    manifests = render(VALUES["everything"])
    assert alert_rules(find(manifests, "PrometheusRule")["spec"]) == alert_rules()
    labelled = [m for m in manifests if "grafana_dashboard" in m["metadata"]["labels"]]
    assert [json.loads(text) for m in labelled for text in m["data"].values()] == list(dashboards().values())

    omitted = ["BasketwatchBreachOpen", "BasketwatchConflictOpen", "BasketwatchGapWide"]
    spec = find(render({"prometheusRule": {"enabled": True, "omit": omitted}}), "PrometheusRule")["spec"]
    assert sorted(alert_rules().keys() - alert_rules(spec).keys()) == omitted
    (tmp_path / "rules.yml").write_text(yaml.safe_dump(spec))
    succeed(program("promtool"), "check", "rules", tmp_path / "rules.yml")


def test_a_pod_answers_its_probes_on_ipv4_and_ipv6(mqtt, tmp_path):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6")
    _, environment = start_up(render({}), "run", tmp_path / "pod")
    port = free_port()
    listen = environment["BASKETWATCH_HTTP__LISTEN"].replace("9464", str(port))
    with Running(write_config(tmp_path, mqtt=mqtt), env={"BASKETWATCH_HTTP__LISTEN": listen}, ready=False):
        assert [http_get(f"http://{host}:{port}/healthz")[0] for host in ("127.0.0.1", "[::1]")] == [200, 200]


def test_a_rendered_bridge_and_two_replicas_raise_one_alert(mqtt, kafka, tmp_path):
    config = tomllib.loads(write_config(tmp_path, book(), mqtt=mqtt, kafka=kafka).read_text())
    config["kafka"] |= {"feed": "bridge", "partitions": 2}
    secrets = config["kafka"].keys() & {"username", "password_file", "ca_file"}  # a pod's come from Secrets
    credentials = {f"BASKETWATCH_KAFKA__{key.upper()}": config["kafka"].pop(key) for key in secrets}
    sections = {name: config[name] for name in ("mqtt", "kafka")}
    manifests = render({"replicas": 2, "books": config["book"], "config": sections})
    with ExitStack() as running:
        started = []
        for number, verb in enumerate(["bridge", "run", "run"]):
            path, environment = start_up(manifests, verb, tmp_path / str(number))
            environment |= {"BASKETWATCH_HTTP__LISTEN": "127.0.0.1:0", "BASKETWATCH_STATE__DIR": "state"}
            started.append(running.enter_context(Running(path, verb, env=environment | credentials)))
        bridge, *replicas = started

        def shared_out():
            held = [replica.logs("partitions assigned")[-1] for replica in replicas]
            owners = [replica.metric("book_watched") for replica in replicas]
            return [len(h["partitions"]) for h in held] == [1, 1] and owners == [
                len(h["books"]) for h in held
            ]

        bridge.wait(shared_out, "the replicas to share the partitions")
        publish(mqtt, mispriced())
        bridge.wait(lambda: kafka_events(kafka), "the breach")
        assert sorted(replica.metric("open_breaches") for replica in replicas) == [0, 1]
        assert states(kafka_events(kafka)) == ["opened"]
