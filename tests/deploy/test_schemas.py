import copy
import json
import re
import subprocess
import tomllib
from typing import get_args

import jsonschema
import pytest

from basketwatch.app.config.settings import load_settings
from basketwatch.examples import CRACK
from basketwatch.market.errors import InputError
from basketwatch.market.events import Reason, State
from basketwatch.sources.decoding.decoder import decode_quotes
from tests.support.brokers import program
from tests.support.running import book, command, mispriced
from tests.support.shared import ROOT, shared
from tests.support.shipped import DEPLOY, load, script, succeed, validator

ASYNCAPI = ROOT / "schemas/asyncapi.json"
PARSE = """
const { Parser } = require("@asyncapi/parser");
new Parser().validate(require("fs").readFileSync(0, "utf8"))
  .then((found) => console.log(JSON.stringify(found.filter((d) => d.severity < 2).map((d) => d.message))));
"""


def as_json(toml):
    return json.loads(json.dumps(tomllib.loads(toml), default=str))


def test_the_generated_files_are_up_to_date():
    for path, document in script("schemas/generate.py")["documents"]().items():
        assert load(ROOT / path) == json.loads(json.dumps(document)), "run: python schemas/generate.py"


@pytest.mark.parametrize("path", sorted(ROOT.glob("schemas/*.schema.json")), ids=lambda path: path.name)
def test_each_schema_is_valid_draft_7(path):
    jsonschema.Draft7Validator.check_schema(load(path))


@pytest.mark.slow
def test_the_asyncapi_parser_finds_no_fault():
    node = program("node")
    if subprocess.run([node, "-e", 'require("@asyncapi/parser")'], cwd=ROOT, capture_output=True).returncode:
        pytest.skip("@asyncapi/parser is not installed: npm install --no-save @asyncapi/parser")

    def faults(document):
        return json.loads(succeed(node, "-e", PARSE, cwd=ROOT, input=json.dumps(document)))

    document = load(ASYNCAPI)
    assert faults(document) == []
    del document["components"]["schemas"]["Leg"]
    assert faults(document)


@pytest.fixture(scope="module")
def events(tmp_path_factory):
    """Every type and, with an expiry and without, most states."""
    folder = tmp_path_factory.mktemp("replay")
    (folder / "book.toml").write_text(book())

    def at(second, edge, overbid=None):
        quotes = mispriced(edge=edge, ts=1.8e9 + second, expiry="2027-05-14", bid_size=3, ask_size=4)
        return [*quotes, {**quotes[0], "strike": 120, "bid": overbid, "ask": None}]

    ticks = [at(0, 1), at(2, 2), at(4, -1, overbid=12), at(6, 1), at(600, -1)[:1]]
    (folder / "ticks.jsonl").write_text("".join(json.dumps(tick) + "\n" for tick in ticks))
    runs = [command("replay", f / "book.toml", f / "ticks.jsonl", "--bounds") for f in (folder, CRACK)]
    return [json.loads(line) for run in runs for line in run.stdout.splitlines()]


def test_real_events_fit_the_schema(events):
    assert {event["type"].split(".")[1] for event in events} == {"breach", "conflict", "bounds"}
    assert {event["data"].get("state") for event in events} == {None, *get_args(State)}
    check = validator("event")
    for event in events:
        check.validate(event)


def test_an_event_that_lacks_any_field_does_not_fit(events):
    check = validator("event")
    for event in {event["type"]: event for event in events}.values():
        for key in event:
            assert not check.is_valid({k: v for k, v in event.items() if k != key}), key
        for key in event["data"]:
            spoiled = copy.deepcopy(event)
            del spoiled["data"][key]
            assert not check.is_valid(spoiled), key
        assert check.is_valid(event | {"data": event["data"] | {"added_later": 1}})


def test_the_manual_has_every_field_state_and_reason():
    definitions = load(ROOT / "schemas/event.schema.json")["definitions"]
    names = {name for definition in definitions.values() for name in definition["properties"]}
    documented = set(re.findall(r"`(\w+)`", (ROOT / "docs/events.md").read_text(encoding="utf-8")))
    assert {*names, *get_args(State), *get_args(Reason)} - documented == set()


def test_real_quotes_fit_the_schema():
    check = validator("quote")
    for line in (CRACK / "ticks.jsonl").read_text().splitlines():
        check.validate(json.loads(line))


@pytest.mark.parametrize(
    "change",
    [
        {"type": "swap"},
        {"bid": "1"},
        {"expiry": "14/05/2027"},
        {"underlying": None},
        {"strike": None},
        {"type": "forward"},
    ],
    ids=str,
)
def test_the_schema_and_the_decoder_refuse_the_same_quotes(change):
    quote = mispriced()[0] | change
    with pytest.raises(InputError):
        decode_quotes(json.dumps(quote).encode())
    assert not validator("quote").is_valid(quote)
    assert not validator("quote").is_valid([quote])


def test_real_configurations_fit_the_schema():
    drafted = command("init", CRACK / "quotes-vanilla.csv")
    assert drafted.returncode == 0, drafted.stderr
    paths = [DEPLOY / "basketwatch.toml", *CRACK.glob("*.toml")]
    carried = '[[book]]\nname = "a"\nexpiry = 2027-05-14\nassets.A = { max = 9, dividends = [0, 0.5] }'
    for text in drafted.stdout, carried, *(path.read_text(encoding="utf-8") for path in paths):
        validator("config").validate(as_json(text))


def test_outside_configurations_fit_the_schema():
    paths = list(shared("books").glob("*/book.toml"))
    assert paths
    for path in paths:
        validator("config").validate(as_json(path.read_text(encoding="utf-8")))


@pytest.mark.parametrize(
    "text",
    [
        "book = []",
        book() + "[alerts]\nmin_egde = 1",
        book() + '[kafka]\npartitions = "12"',
        book() + '[kafka]\nfeed = "kafka"',
        book().replace("max = 400", "max = 400, dividends = [1, 2, 3]"),
    ],
    ids=["no book", "unknown key", "wrong type", "unknown choice", "too long"],
)
def test_the_schema_and_the_loader_refuse_the_same_configurations(text, tmp_path):
    (tmp_path / "config.toml").write_text(text)
    with pytest.raises(InputError):
        load_settings(tmp_path / "config.toml", {})
    assert not validator("config").is_valid(as_json(text))
