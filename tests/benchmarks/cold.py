"""Snapshots solved from cold."""

import csv
import time
from datetime import date

import numpy as np

from basketwatch.app.api import load_books, read_quotes
from basketwatch.bounds.budget import Budget
from basketwatch.bounds.generation.pricers import Priced, SearchPricer, improving, residual
from basketwatch.bounds.routes.paper import Paper
from basketwatch.bounds.routes.search import Search
from basketwatch.monitor.analysis.report import book_result
from basketwatch.monitor.analysis.snapshot import analyse, tighten
from tests.benchmarks.books import files_of


def _solve(name, route=None, limit=np.inf):
    """Seconds from quotes to results with their portfolios, the result, and the widest gap."""
    config, snapshot, _ = files_of(name)
    (book,), quotes = load_books(config), read_quotes(snapshot)
    start = time.perf_counter()

    def late():
        return time.perf_counter() - start > limit

    analysis = analyse(book, None, quotes, date.today(), make_route=route)
    tighten([analysis], Budget(pause=late, abort=late))
    result = book_result(analysis)
    gaps = [bound.gap for target in result.targets for bound in (target.lower, target.upper)]
    return time.perf_counter() - start, result, np.inf if None in gaps else max(gaps)


def _values(result):
    return np.array([(target.lower.value, target.upper.value) for target in result.targets])


def _check(name, *results):
    """They agree with each other, and with the known answer if there is one."""
    expected = _values(results[0])
    if (known := files_of(name)[0].with_name("expected.csv")).exists():
        with known.open() as file:
            expected = [(float(row["lower"]), float(row["upper"])) for row in csv.DictReader(file)]
    assert all(np.abs(_values(result) - expected).max() < 1e-6 for result in results)


def paper():
    runs = [_solve("crack") for _ in range(5)]
    ours = np.median([seconds for seconds, *_ in runs])
    theirs, reference, _ = _solve("crack", Paper)
    _check("crack", runs[0][1], reference)
    return [
        f"crack from cold: {ours * 1e3:.0f} ms; the paper's method: {theirs:.1f} s; "
        f"{theirs / ours:.0f} times as fast"
    ]


class _MilpOnly(SearchPricer):
    """Every round is the compact MILP, and adds all the improving points that it met."""

    def price(self, master):
        payoff = residual(master)
        lowest = self.prove(payoff, None)
        return Priced(
            lowest.floor, improving(master, payoff, lowest.points, len(master.references)), lowest.exact
        )


def _milp_only_route(book, work, least_mass):
    return Search(book, work, least_mass, _MilpOnly)


def search():
    ours, result, gap = _solve("spreads10")
    assert gap <= 1e-6
    theirs, reference, their_gap = _solve("spreads10", _milp_only_route, limit=20 * ours)
    _check("spreads10", result, *[reference] * bool(their_gap <= 1e-6))
    outcome = "sharp" if their_gap <= 1e-6 else f"stopped with a gap of {their_gap:.3g}"
    return [
        f"spreads10 from cold, sharp: {ours:.2f} s; MILP-only pricing: {outcome} after {theirs:.1f} s "
        f"({theirs / ours:.1f} times as long)"
    ]
