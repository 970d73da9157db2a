"""Flows against the last release's dense masters. Each solve has a process of its own, and is in CPU time.

As a module it is that process: it solves the files that it is given with whichever source it finds.
"""

import csv
import json
import os
import subprocess
import sys
import time
from datetime import date

import numpy as np

import basketwatch as bw
from basketwatch.bounds.budget import Budget
from basketwatch.monitor.analysis.snapshot import analyse, tighten
from tests.benchmarks.books import files_of, generated_files
from tests.benchmarks.release import RELEASE, environment, peak_mebibytes, release_tree
from tests.support.shared import ROOT, SHARED

SIXTY = ("spreads60", "binding60", "star60", "sectors60")
SHARP = 1e-6
VERDICT_LIMIT = 120


def _solved(tree, config, quotes, time_limit=None):
    words = [sys.executable, "-m", __name__, config, quotes, json.dumps(time_limit)]
    return json.loads(
        subprocess.run(words, env=environment(tree), cwd=ROOT, capture_output=True, check=True).stdout
    )


def _sharp(tree, config, quotes):
    result = _solved(tree, config, quotes)
    assert result["gap"] <= SHARP
    if (known := config.with_name("expected.csv")).exists():
        with known.open() as file:
            expected = [(float(row["lower"]), float(row["upper"])) for row in csv.DictReader(file)]
        assert np.abs(np.array(result["bounds"]) - expected).max() < SHARP
    return result


def many_assets():
    theirs, ours = (_sharp(tree, *files_of("spreads30")[:2]) for tree in (release_tree(), ROOT))
    assert np.abs(np.array(ours["bounds"]) - theirs["bounds"]).max() < SHARP
    yield (
        f"spreads30, sharp: {ours['seconds']:.2f} s; {RELEASE}: {theirs['seconds']:.1f} s; "
        f"{theirs['seconds'] / ours['seconds']:.0f} times as fast"
    )
    for name in SIXTY:
        for files, origin in {files_of(name): "outside", generated_files(name): "generated"}.items():
            result = _sharp(ROOT, *files[:2])
            yield (
                f"{name} ({origin}), sharp: {result['seconds']:.2f} s in {result['mebibytes']:.0f} MiB; "
                f"{result['seconds'] / theirs['seconds']:.2f} of {RELEASE}'s time on spreads30"
            )


def requoted(quotes=100):
    """Each moves one contract's bid and ask together, by up to three ticks from where they began."""
    config, snapshot, _ = files_of("spreads60")
    (book,), opening, random = bw.load_books(config), bw.read_quotes(snapshot), np.random.default_rng(0)
    start = time.process_time()
    tighten([analysis := analyse(book, None, opening, date.today())], Budget())
    cold, warm = time.process_time() - start, []
    for _ in range(quotes):
        old, by = opening[random.integers(len(opening))], random.choice([-3, -2, -1, 1, 2, 3]) / 100
        start = time.process_time()
        analysis.apply(
            {old.contract: bw.Quote(old.underlying, old.type, old.strike, old.bid + by, old.ask + by)}
        )
        tighten([analysis], Budget())
        warm.append(time.process_time() - start)
        assert analysis.gaps().max() <= SHARP
    figures = {"mean": np.mean(warm), "median": np.median(warm), "worst": max(warm)}
    yield f"spreads60, sharp again after each of {quotes} quotes; from cold it takes {cold:.2f} s"
    yield from (f"  {name}: {took * 1e3:.0f} ms, {took / cold:.3f} of that" for name, took in figures.items())


def verdict():
    books = {"a generated index of 30": generated_files("dow30")[:2]}
    if (folder := SHARED / "books/dow30").exists():
        books["dow30's clean quotes"] = folder / "book.toml", folder / "quotes-clean.csv"
    for name, files in books.items():
        ours, theirs = (_solved(tree, *files, VERDICT_LIMIT) for tree in (ROOT, release_tree()))
        yield (
            f"{name}: `{ours['verdict']}` in {ours['seconds']:.1f} s and {ours['mebibytes']:.0f} MiB; "
            f"{RELEASE}: `{theirs['verdict']}` in {theirs['seconds']:.1f} s"
        )


def _main(config, snapshot, time_limit):
    (book,), quotes = bw.load_books(config), bw.read_quotes(snapshot)
    start = time.process_time()
    [result] = bw.solve(book, quotes, time_limit=json.loads(time_limit))
    seconds, bounds = time.process_time() - start, [(t.lower, t.upper) for t in result.targets]
    report = {
        "seconds": seconds,
        "mebibytes": peak_mebibytes(os.getpid()),
        "bounds": [[bound.value for bound in pair] for pair in bounds],
        "gap": max(np.inf if bound.gap is None else bound.gap for pair in bounds for bound in pair),
        "verdict": result.verdict,
    }
    print(json.dumps(report))


if __name__ == "__main__":
    _main(*sys.argv[1:])
