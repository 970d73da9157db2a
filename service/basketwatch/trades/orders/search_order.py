"""Finding the most profitable order on some quotes: the kinds of search, their candidates, and the proof."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np
from msgspec.structs import replace

from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract, QuoteSide, first_expiry
from basketwatch.market.order import EarlyExercise, Order, OrderLeg
from basketwatch.market.quote import Quote, shown_price
from basketwatch.trades.cash_flows import flat_fee
from basketwatch.trades.checks import tolerance
from basketwatch.trades.exercise import assignable, is_american, reserve_of, twin_of
from basketwatch.trades.orders.capital import is_within_limits
from basketwatch.trades.orders.floor_rows import (
    floor_by_cuts,
    floor_by_parts,
    floor_on_each_date,
    floor_on_one_underlying,
)
from basketwatch.trades.orders.particulars import in_venue_terms
from basketwatch.trades.orders.positions import Valuation, Way
from basketwatch.trades.orders.program import WHOLE, Candidate
from basketwatch.trades.orders.proof import proven_order
from basketwatch.trades.orders.sizing import FloorRows, OrderSizing, best_of, in_order
from basketwatch.trades.prices import Prices, underlying_price

SIZES_ROUNDED = 12
MAX_CONTRACTS = 10**7
SLOPE_MARGIN = 1e-5


class OrderSearch:
    """For the order that is about one underlying, at the quotes of one moment.

    `abort` is asked inside each MILP, which then keeps the best that it has.
    """

    def __init__(
        self, prices: Prices, underlying: str, rules: AlertRules, abort: Callable[[], bool] = lambda: False
    ) -> None:
        self.prices, self.underlying, self._rules, self._abort = prices, underlying, rules, abort
        self._book, self._quotes, self._discount = prices.book, prices.quotes, prices.discount.stated
        self._has_yield = any(asset.dividend_yield for asset in prices.book.assets.values())

    def in_chain(self, sides: Sequence[QuoteSide]) -> Order | None:
        """Among sides that are all on the underlying."""
        return self._best_way(sides, [floor_on_one_underlying], together=sides)

    def by_parts(self, sides: Sequence[QuoteSide], sold: Sequence[QuoteSide]) -> Order | None:
        """Among sides on any baskets and assets. `sold` are the bids that the order is built around.

        They are on one underlying, the best first. Other short options count only as part of a forward.
        """
        rows = partial(floor_by_parts, sold={contract for contract, _ in sold})
        # Exercising together takes a single short leg, here one for the calls and one for the puts.
        foremost = {side[0].type: side for side in reversed(sold)}
        together = [*foremost.values(), *(side for side in sides if side[1] == "ask")]
        return self._best_way(sides, [rows, partial(rows, margin=SLOPE_MARGIN)], together)

    def across_baskets(self, sides: Sequence[QuoteSide]) -> Order | None:
        """Among any sides on a few assets."""
        return self._solve("hold", sides, [floor_by_cuts])

    def around_one_bid(self, bid: QuoteSide, asks: Sequence[QuoteSide]) -> Order | None:
        """Among American options of both types, which are exercised together when that one is assigned."""
        return self._solve("exercise", [bid, *asks], [partial(floor_by_parts, sold={bid[0]})])

    def at_once(self, sides: Sequence[QuoteSide]) -> Order | None:
        """Among the asks of American options, which are exercised today, and what they deliver."""
        return self._solve("at once", sides, [floor_by_parts])

    def on_several_dates(self, sides: Iterable[QuoteSide]) -> Order | None:
        """Among the underlying's American calls, or its puts. An ask may serve each date sold."""
        own = [(c, side) for c, side in sides if c.underlying == self.underlying and c.expiry]
        orders = []
        for kind in ("call", "put"):
            alike = self._candidates("exercise", sorted(self._american(own, kind)))
            bids = [candidate for candidate in alike if candidate.leg.contracts < 0]
            days = sorted({bid.leg.expiry for bid in bids if bid.leg.expiry})
            covers = [
                ask._replace(leg=replace(ask.leg, exercised=(EarlyExercise(day, 1),)))
                for ask in alike
                for day in days
                if ask.leg.contracts > 0 and day <= (ask.leg.expiry or day)
            ]
            if len(days) > 1:
                orders.append(self._sizing("exercise", [floor_on_each_date]).best_among(bids + covers))
        return best_of(orders)

    def repriced(self, order: Order) -> Order | None:
        """The same contracts at the present quotes, if they are all still shown and still pay."""
        legs = []
        for leg in order.legs:
            shown = self._shown(leg.contract, leg.side == "ask")
            if shown is None or abs(leg.contracts) > self._most(shown):
                return None
            legs.append(replace(shown, contracts=leg.contracts, exercised=leg.exercised))
        return self._proven(legs)

    def in_proportion(self, units: Mapping[Contract, float], edge: float) -> Order | None:
        """A trade that takes in `edge`, at about the greatest size that is shown, with no LP.

        Purchases are rounded up and sales down. None if that costs it over a twentieth of its profit.
        """
        legs = [leg for contract, held in units.items() if (leg := self._shown(contract, held > 0))]
        if len(legs) < len(units):
            return None
        multipliers = np.array([self._book.units_in(leg.contract) for leg in legs])
        contracts = np.array([*units.values()]) / multipliers
        most = (np.array([self._most(leg) for leg in legs]) / np.abs(contracts)).min()
        largest = np.abs(contracts).max()
        scales = (math.floor(most * largest + WHOLE) - np.arange(SIZES_ROUNDED)) / largest
        whole = np.ceil(np.outer(scales, contracts) - WHOLE)
        premiums = np.abs([leg.price for leg in legs]) * multipliers
        profits = scales * edge - (whole - np.outer(scales, contracts)) @ premiums
        sizes = zip(legs, whole[profits.argmax()].tolist(), strict=True)
        if profits.max() <= 0.95 * most * edge:
            return None
        legs = [replace(leg, contracts=round(n)) for leg, n in sizes if n]
        order = self._proven(in_order(self.underlying, legs))
        return order if order and order.profit >= 0.95 * most * edge else None

    def is_used_up(self, leg: OrderLeg) -> bool:
        return abs(leg.contracts) >= self._most(leg)

    def _best_way(
        self, sides: Sequence[QuoteSide], rows: list[FloorRows], together: Sequence[QuoteSide]
    ) -> Order | None:
        """With shifted strikes, or with the calls and the puts each exercised together."""
        best = best_of(self._each_type(together, rows)) if assignable(self._book, together) else None
        return best_of([best, self._solve("hold", sides, rows, best)])

    def _each_type(self, sides: Sequence[QuoteSide], rows: list[FloorRows]) -> Iterator[Order | None]:
        """American calls alone, puts alone, and both, with `max_legs` shared between them in every way."""
        most = self._rules.max_legs

        def alone(kind: str, max_legs: int | None) -> Order | None:
            sizing = self._sizing("exercise", rows, replace(self._rules, max_legs=max_legs))
            return sizing.best_among(self._candidates("exercise", self._american(sides, kind)))

        yield from ((calls := alone("call", most)), (puts := alone("put", most)))
        if not (calls and puts):
            return
        pairs: Iterable[tuple[Order | None, Order | None]] = [(calls, puts)]
        if most is not None and len(calls.legs) + len(puts.legs) > most:
            shares = range(max(most - len(puts.legs), 1), min(len(calls.legs) + 1, most))
            pairs = ((alone("call", n), alone("put", most - n)) for n in shares if not self._abort())
        yield from (self._proven([*one.legs, *other.legs]) for one, other in pairs if one and other)

    def _american(self, sides: Iterable[QuoteSide], kind: str) -> list[QuoteSide]:
        return [side for side in sides if side[0].type == kind and is_american(self._book, side[0])]

    def _solve(
        self, way: Way, sides: Iterable[QuoteSide], rows: list[FloorRows], rival: Order | None = None
    ) -> Order | None:
        return self._sizing(way, rows).best_among(self._candidates(way, sides), rival)

    def _sizing(self, way: Way, rows: list[FloorRows], rules: AlertRules | None = None) -> OrderSizing:
        valuation = Valuation(self._book, self._discount, way)
        return OrderSizing(valuation, rows, self.underlying, rules or self._rules, self._proven, self._abort)

    def _candidates(self, way: Way, sides: Iterable[QuoteSide]) -> list[Candidate]:
        valuation = Valuation(self._book, self._discount, way)
        return [
            Candidate(leg, position, most)
            for leg in (self._shown(contract, side == "ask") for contract, side in sides)
            if leg and (most := self._most(leg)) and (position := valuation.position(leg, float))
        ]

    def _shown(self, contract: Contract, buy: bool) -> OrderLeg | None:
        quote = self._quotes.get(contract)
        price = shown_price(quote, "ask" if buy else "bid")
        if quote is None or price is None or self.prices.is_off(quote):
            return None
        needs_price = self._needs_price(quote, buy)
        return OrderLeg(
            quote.underlying,
            contract.expiry,
            quote.type,
            quote.strike,
            1 if buy else -1,
            price,
            quote.ts,
            quote.ask_size if buy else quote.bid_size,
            underlying_price=underlying_price(self._book, quote, self._quotes.get) if needs_price else None,
            in_coin=quote.venue_units.coin_price is not None,
        )

    def _needs_price(self, quote: Quote, buy: bool) -> bool:
        """Whether a conversion, a fee or a reserve is worked out from the underlying's price."""
        book, name = self._book, quote.underlying
        if quote.strike is None:
            return False
        if quote.venue_units.coin_price or book.kind_of(name) == "coin" or flat_fee(book, name) is None:
            return True
        twin = None if buy or not self._has_yield else twin_of(book, quote.contract, self._discount)
        return twin is not None and reserve_of(twin) > 0

    def _most(self, leg: OrderLeg) -> int:
        return most_contracts(self._book, leg, leg.size, self._rules.assumed_size)

    def _proven(self, legs: list[OrderLeg]) -> Order | None:
        if not is_within_limits(self._book, self._rules, legs):
            return None
        book, name = self._book, self.underlying
        own = [abs(leg.contracts) * book.units_in(leg.contract) for leg in legs if leg.underlying == name]
        legs = [in_venue_terms(leg, self._quotes[leg.contract]) for leg in legs]
        first = first_expiry(leg.contract for leg in legs)
        is_ours = own and len({first, self._discount.expiry} - {None}) < 2  # or a later one's
        order = proven_order(book, self._discount, name, legs) if is_ours else None
        return order if order and order.profit > tolerance(book, name) * max(own) else None


def most_contracts(book: Book, leg: OrderLeg, size: float | None, assumed_size: float) -> int:
    """That a leg may trade at a displayed size."""
    if size is None:
        size = assumed_size * (book.multiplier_of(leg.underlying) if leg.type == "spot" else 1.0)
    return math.floor(min(size, MAX_CONTRACTS))
