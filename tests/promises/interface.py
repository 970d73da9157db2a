"""The public interface as lines of text. Run as a module, it prints them to freeze a release."""

import inspect
import tempfile
from argparse import ArgumentParser
from importlib import import_module
from pathlib import Path

import msgspec
from prometheus_client.parser import text_string_to_metric_families

import basketwatch
from basketwatch.app.config.settings import Settings
from basketwatch.cli.main import COMMANDS
from basketwatch.examples import CRACK
from tests.support.brokers import mqtt_server
from tests.support.running import Running, command, mispriced, publish, write_config
from tests.support.shipped import ROOT, load

ROUTES = ("/", "/metrics", "/healthz", "/readyz")


def python_names():
    for name in basketwatch.__all__:
        yield f"python {name}"
        value = getattr(basketwatch, name)
        if isinstance(value, type):
            members = [m for m in vars(value) if not m.startswith("_")]
            yield from (f"python {name}.{member}" for member in members)
        if not (isinstance(value, type) and issubclass(value, Exception)):
            for place, parameter in enumerate(inspect.signature(value).parameters.values()):
                position = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else place
                yield f"argument {name} {parameter.name} {position}"
                if parameter.default is parameter.empty:
                    yield f"required {name} {parameter.name}"


def flags():
    for name in COMMANDS:
        parser = ArgumentParser(add_help=False)
        import_module(f"basketwatch.cli.{name}").configure(parser)
        yield f"command {name}"
        for action in parser._actions:
            for flag in action.option_strings or [action.metavar]:
                yield f"flag {name} {flag}"
                yield from (f"flag {name} {flag} {choice}" for choice in action.choices or ())
                if action.required:
                    yield f"required {name} {flag}"


def _paths(schema, root, path):
    """Every field under a JSON schema, and every value that an enumeration allows."""
    if "$ref" in schema:
        section, name = schema["$ref"].split("/")[1:]
        schema = root[section][name]
    yield from (f"{path} = {value}" for value in schema.get("enum", ()))
    for key, child in schema.get("properties", {}).items():
        yield f"{path}.{key}"
        yield from _paths(child, root, f"{path}.{key}")
    children = [*schema.get("anyOf", ()), *schema.get("oneOf", ()), *schema.get("allOf", ())]
    for child in [*children, schema.get("items"), schema.get("additionalProperties")]:
        if isinstance(child, dict):
            yield from _paths(child, root, path)


def fields():
    for name, kind in (
        ("key ", Settings),
        ("result ", basketwatch.BookResult),
        ("quote ", basketwatch.Quote),
    ):
        schema = msgspec.json.schema(kind)
        yield from _paths(schema, schema, name)
    events = load(ROOT / "schemas/event.schema.json")  # which another test holds to the code
    for name, schema in events["definitions"].items():
        if name.endswith("Event"):
            yield from _paths(schema, events, f"event {name.removesuffix('Event').lower()}")
    header = command("bounds", CRACK / "book.toml", CRACK / "quotes.csv", "--csv").stdout.splitlines()[0]
    yield from (f"column {place} {name}" for place, name in enumerate(header.split(",")))


def served(folder):
    """The metrics and routes of a running service."""
    with (
        mqtt_server(folder) as mqtt,
        Running(write_config(folder, mqtt=mqtt, metrics={"per_target": True})) as run,
    ):
        publish(mqtt, mispriced())
        run.wait(lambda: run.samples("target_quote"))
        yield from (f"route {route}" for route in ROUTES if run.get(route)[0] == 200)
        for family in text_string_to_metric_families(run.get("/metrics")[1]):
            for sample in family.samples if family.name.startswith("basketwatch_") else ():
                yield f"metric {sample.name} {{{','.join(sorted(sample.labels))}}}"


def interface(folder):
    return {*python_names(), *flags(), *fields(), *served(folder)}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(*sorted(interface(Path(scratch))), sep="\n")
