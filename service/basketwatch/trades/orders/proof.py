"""An order's least profit, from its legs and the book alone. It shares no code with the search's programs."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace as altered
from fractions import Fraction
from typing import NamedTuple

from msgspec.structs import replace

from basketwatch.bounds.tolerances import ROUNDING
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract
from basketwatch.market.order import Assumption, Order, OrderLeg, sides_of
from basketwatch.market.portfolio import Leg, Portfolio
from basketwatch.trades.discount import Discount, discount_to
from basketwatch.trades.exercise import assignable, can_exercise_together, is_american
from basketwatch.trades.least_payoff import holds_above_range, lowest_point, payoff_of, widened
from basketwatch.trades.orders.capital import annual_return, capital_of
from basketwatch.trades.orders.dollar_lots import as_sent, share_sent
from basketwatch.trades.orders.exact_floor import exact_floor
from basketwatch.trades.orders.linked_floor import linked_floor
from basketwatch.trades.orders.particulars import conversions, with_terms
from basketwatch.trades.orders.parts import OrderPart, at_once, is_at_once, parts_of, with_exercises
from basketwatch.trades.orders.positions import Position, Valuation, Way, as_written

MICROS = 10**6
"""A profit is rounded down to this fraction of the currency."""
MAX_MILP_ASSETS = 10
MAX_MILP_SHORT_LEGS = 12
"""On assets. With more of both, a MILP is too slow to be worth a little more than the floor in rationals."""
NODES = 5_000

Floor = Callable[[Book, list[Position[Fraction]]], tuple[Fraction | None, float]]
"""Gives the least that some positions pay, if it finds that, and the rounding in it."""


class Proof(NamedTuple):
    profit: Fraction
    rounding: float = 0.0
    """How far floating point may have misled; 0 if none was used."""
    covered: frozenset[Contract] = frozenset()
    """The contracts whose assignment is met by exercising their cover."""


def proven_order(book: Book, discount: Discount, underlying: str, legs: Sequence[OrderLeg]) -> Order | None:
    """None unless it makes a profit. Legs that say nothing of exercise may be best exercised at once."""
    legs = as_sent(book, legs)
    proof = least_profit(book, discount, legs)
    if not is_at_once(legs) and (today := at_once(book, legs)):
        sooner = least_profit(book, discount, today)
        if sooner and _best(sooner, proof) is sooner:
            proof, legs = sooner, today
    profit = 0.0 if proof is None else math.floor((proof.profit - Fraction(proof.rounding)) * MICROS) / MICROS
    if proof is None or profit <= 0 or (coins := conversions(book, legs)) is None:
        return None
    legs = [
        replace(leg, if_assigned="exercise" if leg.contract in proof.covered else "hold")
        if leg.contracts < 0 and is_american(book, leg.contract)
        else leg
        for leg in with_exercises(book, legs)
    ]
    capital = capital_of(book, legs)
    return Order(
        underlying=underlying,
        profit=profit,
        capital=capital,
        annual_return=annual_return(book, discount, legs, profit, capital),
        sized=all(leg.size is not None for leg in legs),
        assumes=tuple(assumptions(book, discount, legs, profit)),
        legs=tuple(with_terms(book, discount, legs)),
        convert=coins[0] if coins else None,
        also_convert=tuple(coins[1:]),
    )


def assumptions(
    book: Book, discount: Discount, legs: Sequence[OrderLeg], profit: float
) -> Iterator[Assumption]:
    """The facts without which this profit cannot be proven."""

    def holds(book: Book, discount: Discount, legs: Sequence[OrderLeg]) -> bool:
        return proves(least_profit(book, discount, legs, enough=profit), profit)

    if discount.stated.least_mass and not holds(book, discount.unknown, legs):
        yield "rate"
    if any(leg.type == "spot" for leg in legs) or assignable(book, sides_of(legs)):
        unstated = {
            name: replace(asset, dividends=None, dividend_yield=None) for name, asset in book.assets.items()
        }
        shorted = {book.kind_of(asset) for leg in legs for asset in _can_leave_short(book, leg)}
        if on_dividends := not holds(replace(book, assets=unstated), discount, legs):
            yield "dividends"
        if "coin" in shorted or (on_dividends and "stock" in shorted):
            yield "borrow"


def _can_leave_short(book: Book, leg: OrderLeg) -> list[str]:
    """The assets that a leg sells, or that its assignment delivers."""
    if leg.contracts > 0 or not (leg.type == "spot" or is_american(book, leg.contract)):
        return []
    sign = -1 if leg.type == "put" else 1
    delivered = book.weights(leg.underlying) if leg.if_assigned != "exercise" else {}
    return [asset for asset, weight in delivered.items() if sign * weight > 0]


def proves(proof: Proof | None, profit: float) -> bool:
    return proof is not None and proof.profit >= as_written(profit)


def least_profit(
    book: Book, discount: Discount, legs: Sequence[OrderLeg], enough: float = math.inf
) -> Proof | None:
    """None if no floor can be proven. Floating point is used only if rationals do not prove `enough`."""
    parts = parts_of(book, legs) or []
    proofs = [
        _of_a_part(book, discount.stated, part, enough if len(parts) == 1 else math.inf) for part in parts
    ]
    return _sum(proofs) if proofs else None


def _of_a_part(book: Book, discount: Discount, part: OrderPart, enough: float) -> Proof | None:
    moment, legs = part
    if moment is None:
        return _profit(Valuation(book, discount, "at once"), legs, _rational_floor)
    discount = discount_to(book, discount, moment.day or discount.expiry)
    exact = _best_split(book, discount, legs, _rational_floor)
    baskets = {leg.underlying for leg in legs if leg.underlying in book.baskets}
    long_basket = any(
        leg.underlying in baskets and leg.strike is not None and leg.contracts > 0 for leg in legs
    )
    loose = len(baskets) > 1 or (long_basket and any(leg.underlying in book.assets for leg in legs))
    if not loose or (exact is not None and exact.profit >= enough):
        return exact
    assets = {asset for name in {leg.underlying for leg in legs} for asset in book.weights(name)}
    shorts = sum(leg.contracts < 0 and leg.strike is not None and leg.underlying in assets for leg in legs)
    if len(baskets) == 1 and (not shorts or (len(assets) > MAX_MILP_ASSETS and shorts > MAX_MILP_SHORT_LEGS)):
        return exact
    if len(baskets) > 1 and len(assets) > MAX_MILP_ASSETS and exact and enough == math.inf:
        return exact
    return _best(exact, _best_split(book, discount, legs, _float_floor))


def _best_split(book: Book, discount: Discount, legs: Sequence[OrderLeg], floor_of: Floor) -> Proof | None:
    """The order as a whole, or its calls and its puts each on their own. A leg's `if_assigned` binds it."""

    def as_one(legs: Sequence[OrderLeg]) -> Proof | None:
        sides, answers, ways = sides_of(legs), {leg.if_assigned for leg in legs}, list[Way]()
        if "hold" not in answers and assignable(book, sides) and can_exercise_together(book, sides):
            ways.append("exercise")
        if "exercise" not in answers:
            ways.append("hold")
        return _best(*(_profit(Valuation(book, discount, way), legs, floor_of) for way in ways))

    calls, puts = ([leg for leg in legs if leg.type == kind] for kind in ("call", "put"))
    if calls and puts and len(calls) + len(puts) == len(legs) and assignable(book, sides_of(legs)):
        return _best(as_one(legs), _sum([as_one(calls), as_one(puts)]))
    return as_one(legs)


def _sum(proofs: Sequence[Proof | None]) -> Proof | None:
    if len(known := [proof for proof in proofs if proof]) < len(proofs):
        return None
    profits, roundings, covered = zip(*known, strict=True)
    return Proof(sum(profits, Fraction()), sum(roundings), frozenset[Contract]().union(*covered))


def _best(*proofs: Proof | None) -> Proof | None:
    return max(filter(None, proofs), key=lambda proof: proof.profit - Fraction(proof.rounding), default=None)


def _profit(valuation: Valuation, legs: Sequence[OrderLeg], floor_of: Floor) -> Proof | None:
    book, positions = valuation.book, []
    for leg in legs:
        if (position := valuation.position(leg, as_written)) is None:
            return None
        if (share := share_sent(book, leg)) != 1:
            position = Position(position.contract, *(share * amount for amount in position[1:]))
        positions.append(position)
    floor, rounding = floor_of(book, positions)
    if floor is None:
        return None
    floor += sum(position.delivery for position in positions if position.delivery)
    today = sum(position.today for position in positions)
    covered = frozenset(leg.contract for leg in legs if valuation.way == "exercise")
    return Proof(today + min(floor * as_written(factor) for factor in valuation.factors), rounding, covered)


def _rational_floor(book: Book, positions: list[Position[Fraction]]) -> tuple[Fraction | None, float]:
    baskets = {position.contract.underlying for position in positions} & book.baskets.keys()
    return (linked_floor if len(baskets) > 1 else exact_floor)(book, positions), 0.0


def _float_floor(book: Book, positions: list[Position[Fraction]]) -> tuple[Fraction | None, float]:
    """The lowest point in a wide box, if nothing beyond it is lower; and the rounding in it."""
    legs = (
        Leg(name, "forward" if strike is None else kind, strike, float(units), 0.0)
        for (name, kind, strike), units, _, _ in positions
    )
    payoff = payoff_of(book, Portfolio(0.0, tuple(legs)))
    floor, rounding = lowest_point(widened(payoff), NODES).floor, 10 * ROUNDING * payoff.size
    raised = altered(payoff, constant=payoff.constant - floor + rounding)
    holds = floor > -math.inf and holds_above_range(raised, most_kinks=math.inf)
    return (Fraction(floor - rounding), rounding) if holds else (None, 0.0)
