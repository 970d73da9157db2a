"""The last release's source, so that a benchmark can run it beside today's."""

import atexit
import os
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import pytest

from tests.support.shared import ROOT

RELEASE = "c3e4e15"


@cache
def release_tree() -> Path:
    """Unpacked from git's history, until this process ends. Skips the benchmark without that history."""
    try:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(
            f"commit {RELEASE} is not in this checkout's history; "
            "use a git clone, and `git fetch --unshallow` if it is shallow"
        )
    folder = Path(tempfile.mkdtemp(prefix=f"basketwatch-{RELEASE}-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def environment(tree: Path) -> dict[str, str]:
    """In which `python -m basketwatch` runs that tree's code, whichever is installed."""
    return {**os.environ, "PYTHONPATH": str(tree / "service")}
