"""The manual's links lead somewhere, its reference pages are complete, and its examples run."""

import doctest
import os
import re
import shutil
import subprocess
import sys
from argparse import ArgumentParser
from importlib import import_module
from pathlib import Path

import msgspec
import pytest
from msgspec.structs import fields

import basketwatch
from basketwatch.app.config.faults import keys_of, kind_at
from basketwatch.app.config.settings import Settings, load_settings
from basketwatch.cli.file_arguments import add_file_options
from basketwatch.cli.main import COMMANDS
from basketwatch.examples import CRACK
from basketwatch.sections import Credentials
from tests.support.shared import ROOT

PAGES = {page: page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]}
CONFIGURATION, COMMANDS_PAGE, PYTHON = (
    PAGES[ROOT / "docs" / f"{name}.md"] for name in ("configuration", "commands", "python")
)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page, re.DOTALL | re.MULTILINE)


def documented_keys():
    """By table, each key's default as the page gives it."""
    sections = re.split(r"^#+ (.*)\n", CONFIGURATION, flags=re.MULTILINE)[1:]
    return {
        title.strip("`[]"): dict(re.findall(r"^\| `(\w+)` \| (.*?) \|", body, re.MULTILINE))
        for title, body in zip(sections[::2], sections[1::2], strict=True)
    }


def tables(kind=Settings, path=()):
    for key, child in keys_of(kind).items():
        if table := next(filter(keys_of, (child, kind_at(child, 0), kind_at(child, ""))), None):
            yield ".".join((*path, key)), table
            yield from tables(table, (*path, key))


@pytest.mark.parametrize(("name", "table"), list(tables()))
def test_every_key_is_documented_and_no_other(name, table):
    pages = documented_keys()
    documented = pages[name] | (pages["Credentials"] if name in ("mqtt", "kafka") else {})
    assert documented.keys() == keys_of(table).keys()


def test_documented_defaults_are_the_real_ones():
    pages = documented_keys()
    for name, table in tables():
        for field in fields(next(filter(keys_of, getattr(table, "__args__", [table])))):
            if field.default not in (
                msgspec.NODEFAULT,
                None,
                (),
                basketwatch.BookRules(),
            ) and field.name not in keys_of(Credentials):
                stated = msgspec.json.decode(pages[name][field.name].strip("`"))
                assert stated == msgspec.json.decode(msgspec.json.encode(field.default)), (name, field.name)


@pytest.mark.parametrize("text", blocks(CONFIGURATION, "toml"), ids=lambda text: text.split('"')[1])
def test_configurations_load_with_the_variables_shown(text, tmp_path):
    (tmp_path / "book.toml").write_text(text)
    variables = dict(re.findall(r"`(BASKETWATCH_\w+)=(.*?)`", CONFIGURATION))
    settings = load_settings(tmp_path / "book.toml", variables)
    assert (settings.metrics.per_target, settings.mqtt.topics) == (True, ("cme/#", "ice/#"))
    assert (settings.feed.fields.bid, settings.feed.rename) == ("data.bp", {"RB": "UG"})


def options_of(configure):
    parser = ArgumentParser()
    configure(parser)
    return set(re.findall(r"--[a-z-]+", parser.format_usage()))


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_is_listed_and_those_described_have_every_option(name):
    assert f"`{name}`" in COMMANDS_PAGE
    if section := re.search(rf"^## {name}\n(.*?)(^## |\Z)", COMMANDS_PAGE, re.DOTALL | re.MULTILINE):
        own = options_of(import_module(f"basketwatch.cli.{name}").configure) - options_of(add_file_options)
        assert set(re.findall(r"^\| `(--[a-z-]+)", section[1], re.MULTILINE)) == own


@pytest.mark.parametrize(
    "name", ["BookResult", "TargetResult", "Bound", "Conflict", "Excluded", "Portfolio", "Leg"]
)
def test_every_field_of_the_result_is_documented(name):
    assert all(f"`{field}`" in COMMANDS_PAGE for field in getattr(basketwatch, name).__struct_fields__)


def run_console(text, folder):
    """Each command of a page's console blocks must print what stands under it."""
    steps = re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE)
    assert steps
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for line, shown in steps:
        printed = subprocess.check_output(
            line.replace("/tmp/", ""), shell=True, cwd=folder, env=os.environ | {"PATH": path}, text=True
        )
        assert printed == shown, line


@pytest.mark.parametrize("block", blocks(COMMANDS_PAGE, "console"), ids=lambda block: block.split()[2])
def test_commands_print_what_is_shown(block, tmp_path):
    shutil.copytree(CRACK, tmp_path, dirs_exist_ok=True)
    run_console(block, tmp_path)


WALKS = "start/us-chain start/stock-index start/crack-spread start/deribit start/acting moves dates"


@pytest.mark.parametrize(
    "page",
    ["README.md", *(pytest.param(f"docs/{name}.md", marks=pytest.mark.slow) for name in WALKS.split())],
)
def test_the_walks_print_what_is_shown(page, tmp_path):
    shutil.copytree(CRACK.parent, tmp_path, dirs_exist_ok=True)
    run_console("".join(blocks(PAGES[ROOT / page], "console")), tmp_path)


def test_the_first_walk_ends_with_a_configuration_that_loads(tmp_path):
    (tmp_path / "desk.toml").write_text(blocks(PAGES[ROOT / "docs/start/us-chain.md"], "toml")[-1])
    assert load_settings(tmp_path / "desk.toml", {}).alerts.max_legs == 4


def prose(text):
    return re.sub(r"^```.*?^```", "", text, flags=re.DOTALL | re.MULTILINE)


def links(page):
    """Each as a file and an anchor, which may be empty."""
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(PAGES[page])):
        name, _, anchor = link.partition("#")
        yield (page.parent / name).resolve() if name else page, anchor


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(PAGES[page]), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def test_every_link_leads_somewhere():
    broken = [
        f"{page.name}: {file.name}#{anchor}"
        for page in PAGES
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert broken == []


def test_the_readme_lists_every_page():
    readme = ROOT / "README.md"
    assert PAGES.keys() - {file for file, _ in links(readme)} == {readme}


def test_python_prints_what_is_shown():
    examples = doctest.DocTestParser().get_doctest(PYTHON, {}, "python.md", None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert failed == 0 < attempted
    assert all(name in PYTHON for name in basketwatch.__all__)
