"""A spread against its legs, all American, with one option sold.

Crude is gasoline less the crack. So a gasoline put at 100 and a crack call at 20 cover a crude put at 80,
whenever it is assigned, and at any rate and dividends. No restatement mixes calls and puts like that but by
twins, which cost more or may not exist.

The cheapest cover at every strike comes from merging the legs' hulls of asks by slope.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import pairwise
from typing import NamedTuple

from basketwatch.bounds.curves.hull import lower_hull
from basketwatch.bounds.hedge import Hedge, JointArbitrage
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract
from basketwatch.monitor.dates.at_once import delivered_by
from basketwatch.trades.cash_flows import cost_of_cash_at_hand
from basketwatch.trades.checks import tolerance
from basketwatch.trades.exercise import twin_of
from basketwatch.trades.moments import Moment, moment_of, serves
from basketwatch.trades.prices import Prices


class _Option(NamedTuple):
    strike: float
    """A put's is negated, so that every option gets cheaper as this rises."""
    price: float
    contract: Contract | None
    """None for a put at an asset's `min`, which is worthless."""


def spreads_of(book: Book) -> list[dict[str, float]]:
    """For each American spread on American legs, the amounts of it and of them that add up to nothing."""
    relations = ({name: -1.0} | delivered_by(book, name) for name in book.baskets)
    return [r for r in relations if len(r) > 1 and all(book.exercise_of(name) == "american" for name in r)]


def uncovered_bids(prices: Prices, spreads: Collection[dict[str, float]]) -> Iterator[JointArbitrage]:
    """For each underlying of each spread, the call and the put that are bid most above their cover."""
    book, chains = prices.book, defaultdict[tuple[str, int], list[Contract]](list)
    for contract in prices.quotes:
        if contract.strike is not None:
            chains[contract.underlying, 1 if contract.type == "call" else -1].append(contract)
    hulls: dict[tuple[str, int, Moment], list[_Option]] = {}
    for spread, name, sign in [(each, name, sign) for each in spreads for name in each for sign in (1, -1)]:
        moment = moment_of(book, name, prices.discount.expiry)
        sold = [c for c in chains[name, sign] if c.expiry == moment.day]
        if not sold or twin_of(book, sold[0], prices.discount) == sold[0]:
            continue
        legs = []
        for other, amount in spread.items():
            if other != name:
                share = -sign * amount / spread[name]
                if (key := (other, 1 if share > 0 else -1, moment)) not in hulls:
                    hulls[key] = _hull(prices, chains[key[:2]], *key)
                legs.append((abs(share), hulls[key]))
        if all(hull for _, hull in legs) and (found := _most_above(prices, sold, sign, legs)):
            yield found


def _hull(prices: Prices, contracts: list[Contract], name: str, sign: int, moment: Moment) -> list[_Option]:
    """Of the asks that serve a moment, after fees. Cash is as good as any edge that is steeper than -1."""
    book, falling = prices.book, list[_Option]()
    asks = [_Option(-book.assets[name].min, 0.0, None)] if sign < 0 and name in book.assets else []
    for contract in contracts:
        if (ask := prices.of(contract, "ask")) is not None and serves(book, contract, "ask", moment):
            asks.append(_Option(sign * (contract.strike or 0.0), ask, contract))
    for new in sorted(asks, key=lambda option: option[:2]):
        if not falling or new.price < falling[-1].price:
            falling.append(new)
    corners = lower_hull([ask.strike for ask in falling], [ask.price for ask in falling]) if falling else []
    hull = [falling[corner] for corner in corners]
    return hull[sum(_slope(left, right) <= -1 for left, right in pairwise(hull)) :]


def _slope(left: _Option, right: _Option) -> float:
    return (right.price - left.price) / (right.strike - left.strike)


def _most_above(
    prices: Prices, sold: list[Contract], sign: int, legs: list[tuple[float, list[_Option]]]
) -> JointArbitrage | None:
    """Below the sum of the legs' first strikes, cash makes up the difference."""
    steps = sorted(
        (_slope(left, right), leg, share * (right.strike - left.strike))
        for leg, (share, hull) in enumerate(legs)
        for left, right in pairwise(hull)
    )
    strikes = [sum(share * hull[0].strike for share, hull in legs)]
    costs = [sum(share * hull[0].price for share, hull in legs)]
    for slope, _, length in steps:
        strikes.append(strikes[-1] + length)
        costs.append(costs[-1] + slope * length)
    slopes = [-cost_of_cash_at_hand(prices.discount), *(slope for slope, _, _ in steps), 0.0]

    def excess(contract: Contract) -> float:
        strike, bid = sign * (contract.strike or 0.0), prices.of(contract, "bid")
        passed = bisect_right(strikes, strike)
        corner = max(passed - 1, 0)
        return 0.0 if bid is None else bid - costs[corner] - slopes[passed] * (strike - strikes[corner])

    if (edge := excess(worst := max(sold, key=excess))) <= tolerance(prices.book, worst.underlying):
        return None
    left = sign * (worst.strike or 0.0) - strikes[0]
    hedge, reached = Hedge(0.0, {worst: 1.0}, -min(left, 0.0) * slopes[0]), [0.0] * len(legs)
    for _, leg, length in steps:
        reached[leg] += min(max(left / length, 0.0), 1.0)
        left -= length
    for (share, hull), place in zip(legs, reached, strict=True):
        corner, beyond = divmod(place, 1)
        for option, part in zip(hull[int(corner) :], (1 - beyond, beyond), strict=False):
            if option.contract and part > 1e-9:
                hedge.add(option.contract, -share * part)
    largest = max(map(abs, hedge.positions.values()))
    return JointArbitrage([(worst, "bid")], hedge, edge / prices.discount.factor / largest)
