"""Builds the repository's Maven modules."""

import fcntl
import os
import subprocess
from functools import cache

from tests.support.brokers import program
from tests.support.shared import ROOT

_SMALL_AND_QUICK = ["-Xmx400m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]


@cache
def java(module):
    """The command that runs a class of the module or of its libraries. Skips without Java and Maven."""
    runtime, maven = program("java"), program("mvn")
    pom, target = ROOT / module / "pom.xml", ROOT / module / "target"
    with pom.open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # against pytest's other workers
        sources, stamp = [pom, *pom.parent.glob("src/**/*.*")], target / "built"
        if not stamp.exists() or stamp.stat().st_mtime < max(path.stat().st_mtime for path in sources):
            built = subprocess.run([maven, "-q", "-B", "-f", pom, "compile"], capture_output=True, text=True)
            assert built.returncode == 0, built.stdout + built.stderr
            stamp.touch()
    libraries = (target / "classpath").read_text()
    return [runtime, *_SMALL_AND_QUICK, "-cp", f"{target / 'classes'}{os.pathsep}{libraries}"]
