"""What can be checked without building the image."""

import json
import re
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import pytest

from tests.support.brokers import free_port
from tests.support.running import Running, write_config
from tests.support.shared import ROOT
from tests.support.shipped import succeed


def test_hadolint_finds_no_fault():
    hadolint = Path(sysconfig.get_path("scripts")) / "hadolint"
    if not hadolint.exists():
        pytest.skip("hadolint is not installed: scripts/install test deploy")
    assert succeed(hadolint, "--no-color", ROOT / "Dockerfile") == ""


def test_the_image_has_every_extra_of_the_product_but_the_one_that_the_manual_adds():
    [built] = re.findall(r"^ARG EXTRAS=(.*)", (ROOT / "Dockerfile").read_text(), re.M)
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    assert {*built.split(","), "databento"} == extras.keys() - {"test", "test-all", "deploy", "lint"}
    assert f"--build-arg EXTRAS={built},databento" in (ROOT / "docs/deployment.md").read_text(
        encoding="utf-8"
    )


def test_the_health_check_tells_a_running_service_from_a_stopped_one(tmp_path):
    dockerfile = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
    _, *arguments = json.loads(re.search(r"^HEALTHCHECK .* CMD (.*)", dockerfile, re.M)[1])
    listen = {"BASKETWATCH_HTTP__LISTEN": f"127.0.0.1:{free_port()}"}

    def status():
        return subprocess.run([sys.executable, *arguments], env=listen, capture_output=True).returncode

    no_broker = {"url": f"mqtt://127.0.0.1:{free_port()}"}
    with Running(write_config(tmp_path, mqtt_keys=no_broker), env=listen, ready=False):
        assert status() == 0
    assert status() == 1
