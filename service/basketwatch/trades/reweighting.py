"""Giving up some of a trade's edge, so that it holds however far prices rise."""

import numpy as np
from msgspec.structs import replace

from basketwatch.bounds.highs import Lp, checked, sparse
from basketwatch.bounds.lowest.exact import lowest_by_enumeration
from basketwatch.bounds.tolerances import DUST, UNITS
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book
from basketwatch.market.portfolio import Portfolio
from basketwatch.trades.checks import depends_on_range
from basketwatch.trades.discount import Discount
from basketwatch.trades.least_payoff import holds_above_range, payoff_of, space_of

MAX_ROUNDS = 40
MAX_MULTIPLE = 4.0


def free_of_range(book: Book, trade: Portfolio, discount: Discount, work: Work) -> Portfolio | None:
    """The cheapest trade on the same sides of the same quotes that never loses; None if none is found.

    The first leg keeps its quantity. An LP picks a multiple of each other leg, and of some cash, and
    gains a row wherever its choice would lose.
    """
    space = space_of(book, trade)
    unit = payoff_of(book, trade).size / UNITS
    parts = [*(Portfolio(0.0, (leg,)) for leg in trade.legs), Portfolio(unit, ())]
    cones = [payoff_of(book, part, space).cone() for part in parts]
    lp, others = Lp(work, 10_000), len(parts) - 2
    least, most = [1.0, *[0.0] * others, -1e6], [1.0, *[MAX_MULTIPLE] * others, 1e6]
    checked(lp.highs.addVars(len(parts), np.array(least), np.array(most)))
    costs = np.array([part.value(discount.factor) / unit for part in parts])
    checked(lp.highs.changeColsCost(len(parts), np.arange(len(parts)), costs))
    points = np.diag(cones[0].high)
    for _ in range(MAX_ROUNDS):
        rows = np.column_stack([cone.at(points) for cone in cones]) / unit
        checked(lp.highs.addRows(len(rows), np.zeros(len(rows)), np.full(len(rows), np.inf), *sparse(rows)))
        if lp.run() != "optimal":
            return None
        *multiples, cash = lp.highs.getSolution().col_value
        legs = zip(trade.legs, multiples, strict=True)
        safer = Portfolio(
            cash * unit + 0.0,
            tuple(
                replace(leg, quantity=leg.quantity * multiple) for leg, multiple in legs if multiple > DUST
            ),
        )
        payoff = payoff_of(book, safer, space)
        if holds_above_range(payoff):  # as European options at one rate, which may not be enough
            return None if depends_on_range(book, safer, discount) else safer
        if (lowest := lowest_by_enumeration(payoff.cone().trimmed())) is None:
            return None
        points = lowest.points
    return None
