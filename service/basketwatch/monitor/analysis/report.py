"""An analysis written out: in full with its portfolios, or as plain numbers for the live page."""

import math
from collections.abc import Iterable, Iterator, Sequence

from basketwatch.bounds.hedge import Goal
from basketwatch.market.contract import SIDES, Contract, QuoteSide
from basketwatch.market.order import Order
from basketwatch.market.portfolio import Portfolio, breach_trade
from basketwatch.market.results import (
    BookResult,
    BookView,
    Bound,
    Conflict,
    TargetResult,
    TargetView,
    Verdict,
    excluded_side,
)
from basketwatch.monitor.analysis.analysis import Analysis
from basketwatch.monitor.analysis.targets import Option, option_of
from basketwatch.monitor.finding import Finding
from basketwatch.trades.checks import clears, depends_on_range
from basketwatch.trades.prices import Prices, counted_in
from basketwatch.trades.switched_off import unchecked


def book_result(
    analysis: Analysis, orders: Sequence[Order] = (), at_once: Sequence[Finding] = ()
) -> BookResult:
    """`at_once` are the trades in options that are exercised today, of which an analysis knows nothing."""
    prices, breaches = analysis.prices, analysis.breaches()
    discount, doubtful = prices.discount, _losing_factors(analysis, breaches)
    breaches = {goal: edge for goal, edge in breaches.items() if goal not in doubtful}
    options, gaps, day = analysis.bounds()[0], analysis.gaps().tolist(), analysis.expiry
    crossed = (quote.contract for quote in analysis.own_quotes() if quote.crossed)
    excluded = [excluded_side(contract, side, "crossed", day) for contract in crossed for side in SIDES]
    excluded += [excluded_side(contract, side, "conflict", day) for contract, side in analysis.set_aside()]
    failures = dict.fromkeys(f"the solver failed and started cold: {fault}" for fault in analysis.work.faults)

    def conflict(blamed: QuoteSide | None, trade: Portfolio) -> Conflict:
        return conflict_result(prices, blamed, trade, depends_on_range(analysis.book, trade, discount))

    return BookResult(
        book=analysis.book.name,
        expiry=day,
        discount=discount.factor,
        discount_source=discount.source,
        targets=tuple(_target_result(analysis, *each, breaches) for each in zip(options, gaps, strict=True)),
        conflicts=tuple(conflict(c[:2], prices.conflict_trade(c.hedge)) for c, _ in analysis.conflicts()),
        excluded=tuple(excluded),
        warnings=(*analysis.warnings(), *_doubts(doubtful), *failures),
        opportunities=tuple(orders),
        verdict="arbitrage" if orders or at_once else _verdict(analysis),
        discount_range=discount.range,
        unchecked=tuple(unchecked(analysis.book, discount, prices.quotes)),
        joint_trades=tuple(conflict(None, trade) for trade in _joint_trades(analysis)),
    )


def conflict_result(prices: Prices, blamed: QuoteSide | None, trade: Portfolio, on_range: bool) -> Conflict:
    size, profit, early_assignment = prices.capacity(trade, counted_in(trade))
    excluded = []
    if blamed and blamed[0].underlying not in prices.book.watched_baskets:
        excluded.append(excluded_side(*blamed, "conflict", prices.discount.expiry))
    return Conflict(
        underlyings=tuple(sorted({leg.underlying for leg in trade.legs})),
        edge=prices.edge(trade),
        portfolio=trade,
        excluded=tuple(excluded),
        size=size,
        profit=profit,
        depends_on_range=on_range,
        early_assignment=early_assignment,
    )


def book_view(analysis: Analysis) -> BookView:
    prices, gap = analysis.prices, analysis.status().gap
    rows = []
    if not analysis.solver.failed:
        options, bounds = analysis.bounds()
        for option, (lower, upper) in zip(options, bounds.tolist(), strict=True):
            rows.append(TargetView(*option, *prices.net(Contract(*option, analysis.expiry)), lower, upper))
    return BookView(
        book=analysis.book.name,
        expiry=analysis.expiry,
        discount=prices.discount.factor,
        quotes=sum(1 for _ in analysis.own_quotes()),
        gap=gap if gap < math.inf else None,
        targets=tuple(rows),
        warnings=tuple(analysis.warnings()),
        verdict="none_found" if analysis.solver.failed else _verdict(analysis),
        discount_range=prices.discount.range,
    )


def proven_bound(analysis: Analysis, goal: Goal) -> Bound | None:
    """One bound with its proof. None if its option is no target, or the solver has failed."""
    options, option = [] if analysis.solver.failed else analysis.bounds()[0], option_of(goal.target)
    if option not in options:
        return None
    return _bound(analysis, goal, analysis.gaps().item(options.index(option), int(goal.side == "upper")))


def _bound(analysis: Analysis, goal: Goal, gap: float, quote: float | None = None) -> Bound:
    """Whether it depends on the range is asked of a trade at `quote`, or else at the bound itself."""
    portfolio, discount = analysis.portfolio(goal), analysis.prices.discount
    value = portfolio.value(discount.factor)
    trade = breach_trade(goal.target, goal.side, value if quote is None else quote, portfolio)
    on_range = depends_on_range(analysis.book, trade, discount)
    return Bound(value, gap if gap < math.inf else None, portfolio, on_range)


def _target_result(
    analysis: Analysis, option: Option, gaps: list[float], breaches: dict[Goal, float]
) -> TargetResult:
    prices, target = analysis.prices, Contract(*option, analysis.expiry)
    (bid, ask), lower, upper = prices.net(target), Goal(target, "lower"), Goal(target, "upper")
    bounds = _bound(analysis, lower, gaps[0], ask or 0.0), _bound(analysis, upper, gaps[1], bid or 0.0)
    if not (breached := [goal for goal in (lower, upper) if goal in breaches]):
        return TargetResult(*option, bid, ask, *bounds, None)
    goal = max(breached, key=breaches.__getitem__)
    size, profit, early = prices.capacity(analysis.breach_trade(goal), target.underlying)
    return TargetResult(*option, bid, ask, *bounds, goal.side, breaches[goal], size, profit, early)


def _verdict(analysis: Analysis) -> Verdict:
    breached = analysis.breaches(0.0)
    if analysis.conflicts(0.0) or len(_losing_factors(analysis, breached)) < len(breached):
        return "arbitrage"
    if any(_joint_trades(analysis)):
        return "arbitrage"
    return "none" if analysis.fits else "none_found"


def _joint_trades(analysis: Analysis) -> Iterator[Portfolio]:
    """One for each underlying that is blamed, unless it trades on a breach."""
    book, prices, seen = analysis.book, analysis.prices, set[str]()
    for arbitrage in analysis.solver.joint_arbitrages:
        breached = {(goal.target, goal.quote_side) for goal in analysis.breaches(0.0)}
        names = {contract.underlying for contract, _ in arbitrage.blamed}
        if names <= seen or not breached.isdisjoint(arbitrage.hedge.sides):
            continue
        trade = prices.conflict_trade(arbitrage.hedge)
        pays = clears(book, trade, prices.edge(trade), 0.0) and prices.discount.losing_factor(trade) is None
        if pays and arbitrage.is_proof:
            seen |= names
            yield trade


def _doubts(losing_factors: dict[Goal, float]) -> Iterator[str]:
    """One for each factor, as a chain may have hundreds of such breaches."""
    for factor in dict.fromkeys(losing_factors.values()):
        first, *rest = (goal.target for goal, losing in losing_factors.items() if losing == factor)
        which = f"breaches of {first} and {len(rest):,} more are" if rest else f"breach of {first} is"
        yield f"the {which} no arbitrage at a discount factor of {factor:.5f}, which is possible"


def _losing_factors(analysis: Analysis, breached: Iterable[Goal]) -> dict[Goal, float]:
    """The breaches that an estimated discount factor may have made, each with a factor that undoes it."""
    discount = analysis.prices.discount
    factors = {
        goal: discount.losing_factor(analysis.breach_trade(goal))
        for goal in (breached if discount.possible else ())
    }
    return {goal: factor for goal, factor in factors.items() if factor is not None}
