"""One bound with its proof, on demand. A `BookResult` has them all, which a live book has no time for."""

import math

from basketwatch.bounds.hedge import Goal
from basketwatch.market.portfolio import breach_trade
from basketwatch.market.results import Bound
from basketwatch.monitor.analysis.analysis import Analysis
from basketwatch.monitor.analysis.targets import option_of
from basketwatch.trades.checks import depends_on_range


def proven_bound(analysis: Analysis, goal: Goal) -> Bound | None:
    """None if its option is no target, or the solver has failed."""
    options, option = [] if analysis.failed else analysis.bounds()[0], option_of(goal.target)
    if option not in options:
        return None
    gap = analysis.gaps().item(options.index(option), int(goal.side == "upper"))
    portfolio, discount = analysis.portfolio(goal), analysis.prices.discount
    value = portfolio.value(discount.factor)
    on_range = depends_on_range(
        analysis.book, breach_trade(goal.target, goal.side, value, portfolio), discount
    )
    return Bound(value, gap if gap < math.inf else None, portfolio, on_range)
