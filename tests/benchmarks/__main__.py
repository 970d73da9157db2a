"""`python -m tests.benchmarks [NAME...]` runs the named benchmarks, or all of them."""

import os
import sys
from importlib import import_module

import pytest

from tests.benchmarks.release import compile_as_installed
from tests.support.shared import ROOT

BENCHMARKS = {
    "crack": "streams",
    "dow30": "streams",
    "streams": "streams",
    "spreads": "streams",
    "paper": "cold",
    "search": "cold",
    "anytime": "cold",
    "dominated": "joint",
    "joint_quotes": "joint",
    "joint_start": "joint",
    "download": "chains",
    "half_moved": "chains",
    "day": "chains",
    "expiries": "chains",
    "reading": "files",
    "indices": "scaling",
    "memory": "scaling",
    "moves": "motion",
    "live": "live",
    "latency": "latency",
    "latency_dow30": "latency",
    "workers": "live",
    "page": "big_desk",
}

if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does, before NumPy loads
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"no benchmark named {', '.join(sorted(unknown))}; there are: {', '.join(BENCHMARKS)}")
    compile_as_installed(ROOT)
    for name in sys.argv[1:] or BENCHMARKS:
        try:
            lines = getattr(import_module(f"tests.benchmarks.{BENCHMARKS[name]}"), name)()
        except pytest.skip.Exception as reason:
            lines = [f"{name} skipped: {reason.msg}"]
        print(*lines, sep="\n", flush=True)
