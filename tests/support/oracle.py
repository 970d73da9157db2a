"""A brute-force solver that shares no code with the product: one cold LP over every vertex."""

from fractions import Fraction
from itertools import combinations

import numpy as np
from scipy.optimize import linprog


def weights(book, underlying):
    parts = book.baskets.get(underlying, {underlying: 1})
    return np.array([float(Fraction(parts.get(asset, 0))) for asset in book.assets])


def vertices(book, options, stretch=1.0):
    """Every point of the box where as many kinks and faces meet as there are assets."""
    low = np.array([asset.min for asset in book.assets.values()], float)
    width = stretch * (np.array([asset.max for asset in book.assets.values()]) - low)
    planes = {(*axis, end) for axis in np.eye(len(low)) for end in (0.0, 1.0)}
    for option in options:
        if option.strike is not None:
            normal = weights(book, option.underlying)
            plane = np.append(normal * width, option.strike - normal @ low)
            planes.add(tuple(plane / np.abs(plane[:-1]).max()))
    systems = np.array(sorted(planes))[np.array(list(combinations(range(len(planes)), len(low))))]
    systems = systems[np.abs(np.linalg.det(systems[:, :, :-1])) > 1e-10]
    points = np.linalg.solve(systems[:, :, :-1], systems[:, :, -1:])[:, :, 0]
    points = points[((points > -1e-9) & (points < 1 + 1e-9)).all(axis=1)].clip(0, 1)
    return low + width * points[np.unique(points.round(12), axis=0, return_index=True)[1]]


def pays(book, contract, points):
    price = points @ weights(book, contract.underlying)
    if contract.strike is None:
        return price
    return np.maximum(price - contract.strike if contract.type == "call" else contract.strike - price, 0)


def portfolio_pays(book, portfolio, points):
    total = np.full(len(points), float(portfolio.cash))
    for leg in portfolio.legs:
        total += leg.quantity * (pays(book, leg, points) - (leg.price if leg.type == "forward" else 0))
    return total


def scale(book):
    return max(asset.max - asset.min for asset in book.assets.values())


class Oracle:
    """Bounds from the given quotes, less the `excluded` sides. Crossed quotes are left out.

    The discount factor may be anything from `least_mass` times `discount` to `discount`.
    """

    def __init__(self, book, quotes, targets=(), excluded=(), discount=1.0, least_mass=1.0):
        self.book, self.discount, self.unit = book, discount, scale(book) / 100
        quotes = [q for q in quotes if q.bid is None or q.ask is None or q.bid <= q.ask]
        self.points = vertices(book, [*quotes, *targets])
        gone = {(e.underlying, e.type, e.strike, e.side) for e in excluded}
        rows, limits = [np.zeros(len(self.points))], [0.0]
        for quote in quotes:
            for side, sign, price in (("bid", -1, quote.bid), ("ask", 1, quote.ask)):
                if price is not None and (quote.underlying, quote.type, quote.strike, side) not in gone:
                    delivery, premium = (price, 0.0) if quote.strike is None else (0.0, price / discount)
                    rows.append(sign * (pays(book, quote, self.points) - delivery) / self.unit)
                    limits.append(sign * premium / self.unit)
        mass = np.ones(len(self.points))
        self._constraints = {"A_ub": [*rows, mass, -mass], "b_ub": [*limits, 1, -least_mass]}

    def _minimise(self, costs):
        options = {
            "primal_feasibility_tolerance": 1e-9,
            "dual_feasibility_tolerance": 1e-9,
            "presolve": False,
        }
        result = linprog(costs, **self._constraints, options=options)
        if result.status not in (0, 2):  # the simplex method now and then gives up on an infeasible one
            result = linprog(
                costs, **self._constraints, method="highs-ipm", options=options | {"presolve": True}
            )
        assert result.status in (0, 2), result.message
        return result.fun

    @property
    def feasible(self):
        return self._minimise(np.zeros(len(self.points))) is not None

    def bounds(self, target):
        payoffs = pays(self.book, target, self.points) / self.unit
        return tuple(sign * self._minimise(sign * payoffs) * self.unit * self.discount for sign in (1, -1))


def least_surplus(book, portfolio, target=None, sign=1, stretch=1.0):
    """The least of `sign` times the portfolio's payoff less the target's."""
    points = vertices(book, [*portfolio.legs, *([target] if target else [])], stretch)
    surplus = portfolio_pays(book, portfolio, points) - (pays(book, target, points) if target else 0)
    return (sign * surplus).min()


def check_prices(portfolio, quotes, *, bought, discount=1.0):
    """Assert that every leg trades on the right side of its live quote, and return the portfolio's value."""
    live = {(quote.underlying, quote.type, quote.strike): quote for quote in quotes}
    value = discount * portfolio.cash
    for leg in portfolio.legs:
        quote = live[leg.underlying, leg.type, leg.strike]
        assert leg.price == (quote.ask if (leg.quantity > 0) == bought else quote.bid)
        assert leg.ts == quote.ts
        value += 0 if leg.type == "forward" else leg.quantity * leg.price
    return value


def check_proofs(book, quotes, result):
    """Assert that every bound and conflict of a result is proven by its portfolio."""
    rounding = 1e-9 * scale(book)
    for target in result.targets:
        for sign, bound in ((-1, target.lower), (1, target.upper)):
            value = check_prices(bound.portfolio, quotes, bought=sign > 0, discount=result.discount)
            assert abs(value - bound.value) <= rounding
            assert least_surplus(book, bound.portfolio, target, sign) >= -rounding
            if not bound.depends_on_range:
                assert least_surplus(book, bound.portfolio, target, sign, stretch=50) >= -50 * rounding
    for conflict in result.conflicts:
        value = check_prices(conflict.portfolio, quotes, bought=True, discount=result.discount)
        assert conflict.edge > 0
        assert abs(value + conflict.edge) <= rounding
        assert abs(max(abs(leg.quantity) for leg in conflict.portfolio.legs) - 1) < 1e-12
        assert least_surplus(book, conflict.portfolio) >= -rounding
        if not conflict.depends_on_range:
            assert least_surplus(book, conflict.portfolio, stretch=50) >= -50 * rounding
