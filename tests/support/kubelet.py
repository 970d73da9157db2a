"""What a node would do with a pod, without a container: lay out its volumes, and start its command."""

import base64
from urllib.parse import urlsplit

from basketwatch.app.config.settings import load_settings
from tests.support.running import Running


def service_of(pod, namespace, redirect, environment):
    """A `Running` on what the API server holds. `redirect` points the configuration's text at loopback."""
    root = namespace.folder / pod["metadata"]["name"]
    stored = {(o["kind"], o["metadata"]["name"]): o["data"] for o in namespace.get("configmaps,secrets")}
    [container], volumes = pod["spec"]["containers"], {v["name"]: v for v in pod["spec"]["volumes"]}
    mounts = {mount["mountPath"]: volumes[mount["name"]] for mount in container["volumeMounts"]}

    def secret(name, key):
        return base64.b64decode(stored["Secret", name][key]).decode()

    def files(volume):
        if "configMap" in volume:
            for name, text in stored["ConfigMap", volume["configMap"]["name"]].items():
                yield name, redirect(text)
        for source in volume.get("projected", {}).get("sources", ()):
            for item in source["secret"]["items"]:
                yield item["path"], secret(source["secret"]["name"], item["key"])

    def local(value):
        return f"{root}{value}" if value.startswith(tuple(mounts)) else value

    for path, volume in mounts.items():
        (folder := root / path.lstrip("/")).mkdir(parents=True)
        for name, text in files(volume):
            (folder / name).write_text(text, encoding="utf-8")
    environment = environment | {
        v["name"]: local(v["value"]) if "value" in v else secret(**v["valueFrom"]["secretKeyRef"])
        for v in container["env"]
    }
    [port] = container["ports"]
    assert environment["BASKETWATCH_HTTP__LISTEN"] == f":{port['containerPort']}"
    environment["BASKETWATCH_HTTP__LISTEN"] = "127.0.0.1:0"

    verb, config = container["args"]
    service = Running(local(config), verb, env=environment, ready=False)
    assert set(_hosts(load_settings(service.config, environment))) == {"127.0.0.1"}
    return service


def _hosts(settings):
    """Of all that the service would connect to. An address that is left to its default has none."""
    source = settings.source
    urls = [source.url] if source else [settings.mqtt.url]
    if source and source.venue != "databento":
        urls.append(source.rest_url)
    if settings.kafka:
        urls += [f"//{server}" for server in settings.kafka.servers]
    return [urlsplit(url or "").hostname for url in urls]


def wait_for_probes(service, pod):
    [container] = pod["spec"]["containers"]
    for probe in "startupProbe", "livenessProbe", "readinessProbe":
        request = container[probe]["httpGet"]
        assert request["port"] == container["ports"][0]["name"]
        service.wait(lambda path=request["path"]: service.get(path)[0] == 200, probe)
