"""The files that we ship for deployment, and the tools that check them."""

import json
import runpy
import subprocess

import jsonschema
import pytest
import yaml

from tests.support.shared import ROOT

DEPLOY = ROOT / "deploy"
CHART = ROOT / "helm/basketwatch"
RULES = CHART / "rules/alerts.yml"


def deploy_extra(module):
    return pytest.importorskip(module, reason=f"{module} is not installed: scripts/install test deploy")


def succeed(*command, **options):
    """The command's output."""
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def script(relative):
    """The names that a script outside the package defines."""
    return runpy.run_path(str(ROOT / relative))


def load(path):
    return (json.loads if path.suffix == ".json" else yaml.safe_load)(path.read_text(encoding="utf-8"))


def validator(name):
    schema = load(ROOT / f"schemas/{name}.schema.json")
    return jsonschema.Draft7Validator(schema, format_checker=jsonschema.FormatChecker())


def alert_rules(spec=None):
    return {rule["alert"]: rule for group in (spec or load(RULES))["groups"] for rule in group["rules"]}


def dashboards():
    return {name: load(CHART / f"dashboards/{name}.json") for name in ("desk", "service")}
