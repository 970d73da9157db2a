"""Bounds for a fixed set of quotes. Nothing ages, and nothing is an alert."""

from collections import Counter
from collections.abc import Callable, Iterable
from datetime import date
from typing import Literal

import numpy as np
from msgspec.structs import replace

from basketwatch.bounds.budget import Budget
from basketwatch.bounds.generation.column_generation import MAX_REFERENCES
from basketwatch.bounds.joint_check import ProofLimits
from basketwatch.bounds.routes.paper import Paper
from basketwatch.bounds.routes.route import RouteMaker
from basketwatch.bounds.work import Work
from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.book import Book
from basketwatch.market.quote import Quote
from basketwatch.market.results import SHARP, BookResult
from basketwatch.monitor.analysis.analysis import Analysis
from basketwatch.monitor.analysis.report import book_result
from basketwatch.monitor.analysis.snapshot_orders import best_orders
from basketwatch.monitor.dates.other_dates import OtherDates
from basketwatch.monitor.quotes.latest import LatestQuotes
from basketwatch.monitor.quotes.table import Outcome, QuoteTable

Progress = Callable[[str, int, int, float | None], None]
"""Told a book's name, how many of its bounds are sharp, how many it has, and its widest gap."""


def solve_snapshot(
    books: Iterable[Book],
    quotes: Iterable[Quote],
    rules: AlertRules,
    *,
    now: int,
    as_of: date,
    method: Literal["auto", "paper"] = "auto",
    budget: Budget | None = None,
    budget_ends: bool = False,
    progress: Progress | None = None,
) -> tuple[list[BookResult], Counter[Outcome]]:
    """A result for each book and expiry, and what became of the quotes.

    On many assets, a proof that there is no arbitrage may never end. So it is sought only if `budget_ends`.
    """
    limits = ProofLimits(MAX_REFERENCES, MAX_REFERENCES if budget_ends else 0)
    books = list(books)
    timeless = [
        Book(book.name, book.assets, book.baskets, expiry=book.expiry, ignore=book.ignore) for book in books
    ]
    latest = LatestQuotes(timeless, AlertRules(stale_after="never"))
    outcomes = Counter(latest.accept(list(quotes), now))
    route, solved = Paper if method == "paper" else None, []
    for book in books:
        table, own_rules = latest.tables[book.name], book.alerts.over(rules)
        other_dates, analyses = _follow(book, table, now), []
        for day, own in _by_expiry(book, table, as_of).items():
            usable = [*own, *other_dates.quotes(day).values()]
            analyses.append(analyse(book, day, usable, as_of, own_rules.min_edge, route, limits))
        solved.append((analyses, other_dates, table, own_rules))
    tighten([analysis for analyses, *_ in solved for analysis in analyses], budget or Budget(), progress)
    results: list[BookResult] = []
    for analyses, other_dates, table, own_rules in solved:
        orders = best_orders(analyses, other_dates, table.live, own_rules)
        idle = table.idle_rules()
        ignored = ["trades in the contracts that the book ignores"] * (len(idle) < len(table.ignore))
        for analysis in analyses:
            result = book_result(analysis, orders[analysis.expiry], other_dates.at_once(analysis.expiry))
            warnings, unchecked = (*result.warnings, *idle), (*result.unchecked, *ignored)
            results.append(replace(result, warnings=warnings, unchecked=unchecked))
    return results, outcomes


def _follow(book: Book, table: QuoteTable, now: int) -> OtherDates:
    """Each contract's newest quote counts, even if an older one came after it."""
    table.mirror([(row.contract, row.quote, now) for row in table.rows.values()], now)
    other_dates = OtherDates(book, table)
    other_dates.take([table.refresh(chain, rows, now).chain for chain, rows in table.take().items()])
    return other_dates


def analyse(
    book: Book,
    expiry: date | None,
    quotes: list[Quote],
    as_of: date,
    min_edge: float = 0.0,
    make_route: RouteMaker | None = None,
    proof_limits: ProofLimits | None = None,
) -> Analysis:
    analysis = Analysis(book, expiry, min_edge, Work(), make_route, proof_limits)
    analysis.apply({quote.contract: quote for quote in quotes if not quote.withdrawn}, discount_on=as_of)
    return analysis


def tighten(analyses: list[Analysis], budget: Budget, progress: Progress | None = None) -> None:
    """Take turns, so that a time limit is shared and a hard book does not starve the others."""
    for analysis in analyses:
        if analysis.solver.unrelaxed and not budget.spent:
            analysis.solver.relax(budget)
    busy = [analysis for analysis in analyses if analysis.solver.busy]
    while busy and not budget.spent:
        analysis = busy.pop(0)
        turn = Budget(budget.steps, _after(20, budget.pause), budget.abort)
        keeps_failing = not analysis.tighten(turn) and len(analysis.work.faults) > 1
        if analysis.solver.unrelaxed:  # a side has been set aside
            analysis.solver.relax(turn)
        budget.steps = turn.steps
        if analysis.solver.busy and not keeps_failing:
            busy.append(analysis)
        if progress:
            gaps = analysis.gaps()
            sharp, widest = int((gaps <= SHARP).sum()), float(gaps.max(initial=0.0))
            progress(analysis.book.name, sharp, gaps.size, widest if widest < np.inf else None)


def _after(rounds: int, pause: Callable[[], bool]) -> Callable[[], bool]:
    left = iter(range(rounds))
    return lambda: next(left, None) is None or pause()


def _by_expiry(book: Book, table: QuoteTable, as_of: date) -> dict[date | None, list[Quote]]:
    spots = [row.live for chain in table.undated.values() for row in chain.rows if row.live]
    chains: dict[date | None, list[Quote]] = {day: list(spots) for day in book.named_expiries if day >= as_of}
    for chain in table.chains.values():
        if chain.live:
            chains.setdefault(chain.expiry, list(spots)).extend(row.live for row in chain.rows if row.live)
    if not chains:
        return {book.expiry: spots}
    return {expiry: chains[expiry] for expiry in sorted(chains, key=lambda e: e or date.max)}
