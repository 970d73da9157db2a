"""The last release's source, so that a benchmark can run it beside today's."""

import atexit
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from functools import cache, partial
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
    compile_as_installed(folder)
    return folder


def compile_as_installed(tree: Path) -> None:
    """As pip does. Or, where Python may not write bytecode, every process would compile the source again."""
    compileall.compile_dir(tree / "service", quiet=1)


def usages(*commands):
    """CPU seconds and peak MiB of each command, given as a tree and arguments.

    They run at once on one CPU, so that whatever slows the machine falls on all alike.
    """
    one_cpu = hasattr(os, "sched_setaffinity") and partial(
        os.sched_setaffinity, 0, [min(os.sched_getaffinity(0))]
    )
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "preexec_fn": one_cpu or None}
    with ExitStack() as stack:
        children = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-m", "basketwatch", *words], env=environment(tree), **quiet
                )
            )
            for tree, *words in commands
        ]
        ends = [os.wait4(child.pid, 0) for child in children]
    assert not any(status for _, status, _ in ends)
    return [(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024) for _, _, usage in ends]


def environment(tree: Path) -> dict[str, str]:
    """In which `python -m basketwatch` runs that tree's code, whichever is installed."""
    return {**os.environ, "PYTHONPATH": str(tree / "service")}
