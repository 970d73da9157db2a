"""`python -m tests.benchmarks [NAME...]` runs the named benchmarks, or all of them.

Words such as `seconds=10` go to each as arguments, for a smaller run of those that take a size.
"""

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
    "many_assets": "many_assets",
    "requoted": "many_assets",
    "verdict": "many_assets",
    "dominated": "joint",
    "joint_quotes": "joint",
    "joint_start": "joint",
    "download": "chains",
    "repair": "repairs",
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
    "restless": "whole_market",
    "across_expiries": "whole_market",
    "neighbours": "whole_market",
    "wide_index": "whole_market",
    "restless_live": "whole_market_live",
    "databento": "opra_chain",
    "held_up": "held_up",
    "many_searches": "held_up",
    "many_books": "held_up",
}

if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does, before NumPy loads
    names = [word for word in sys.argv[1:] if "=" not in word]
    sizes = {key: int(value) for key, value in (word.split("=") for word in sys.argv[1:] if "=" in word)}
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"no benchmark named {', '.join(sorted(unknown))}; there are: {', '.join(BENCHMARKS)}")
    compile_as_installed(ROOT)
    for name in names or BENCHMARKS:
        try:
            lines = list(getattr(import_module(f"tests.benchmarks.{BENCHMARKS[name]}"), name)(**sizes))
        except pytest.skip.Exception as reason:
            lines = [f"{name} skipped: {reason.msg}"]
        print(*lines, sep="\n", flush=True)
