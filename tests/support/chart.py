"""The Helm chart as Helm renders it, as it was released, and as the manual uses it."""

import json
import os
import re
import shutil
import subprocess
from functools import cache
from typing import NamedTuple

import pytest
import yaml

from tests.support.brokers import program
from tests.support.shared import ROOT
from tests.support.shipped import CHART, succeed

RELEASE = "281cd30"
MANUAL = (ROOT / "docs/deployment.md").read_text(encoding="utf-8")


class Example(NamedTuple):
    text: str
    """Of a values file."""
    commands: str
    """They install it."""

    @property
    def values(self):
        return yaml.safe_load(self.text)


EXAMPLES = {
    found["name"]: Example(found["text"], found["commands"])
    for found in re.finditer(
        r"```yaml\n(?P<text># (?P<name>\w+)\.yaml\n[^`]*)```\n\n```sh\n(?P<commands>[^`]*)\n```", MANUAL
    )
}


class Refused(Exception):
    """By Helm, with its message."""


def kubernetes_program(name):
    return shutil.which(name) or pytest.skip(f"{name} is not on the PATH: .ci/install-kubernetes installs it")


def helm(*words, values):
    """For the commands that need no cluster. It is told of none."""
    return _helm(tuple(map(str, words)), json.dumps(values))


@cache
def _helm(words, values):
    command = [kubernetes_program("helm"), *words, "--values", "-"]
    done = subprocess.run(
        command, input=values, env={"KUBECONFIG": os.devnull}, capture_output=True, text=True
    )
    if done.returncode:
        raise Refused(done.stdout + done.stderr)
    return done.stdout


def render(values, name="desk", chart=CHART):
    text = helm("template", name, chart, "--namespace", "options", values=values)
    return [manifest for manifest in yaml.load_all(text, yaml.CSafeLoader) if manifest]


def released_chart(folder):
    archive = folder / "released.tar"
    if subprocess.run([program("git"), "archive", "-o", archive, f"{RELEASE}:helm"], cwd=ROOT).returncode:
        pytest.skip(f"this copy has no git history back to {RELEASE}")
    succeed("tar", "-xf", archive, cwd=folder)
    return folder / "basketwatch"
