"""One chain laid out by strike for `hulls.py`, and its answers as findings."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from basketwatch.bounds.space import Floats
from basketwatch.market.contract import SIDES, Contract, QuoteSide, Side
from basketwatch.monitor.finding import Finding
from basketwatch.monitor.quotes.table import Chain, QuoteRow, QuoteTable
from basketwatch.monitor.screen import hulls
from basketwatch.monitor.screen.unit_costs import UnitCosts
from basketwatch.trades.checks import tolerance
from basketwatch.trades.discount import Discount

MAX_FINDINGS = 64
"""Of one chain, the greatest. The sides that the others blame are still listed."""
NOISE = 1e-3
"""The share of the solver's tolerance by which each bid of a clean chain may miss the hull."""

_UNREAD = np.empty((1, hulls.WIDTH))
"""Room for the one trade that shows that a chain is not clean."""


class Doubts(NamedTuple):
    """Of a chain that is not proven clean. Without findings, only an LP can tell."""

    findings: list[Finding]
    blamed: list[QuoteSide]
    """Without these sides the chain is clean, as a rule."""


class _Calls:
    """A chain's bids and asks as calls, under one way of meeting an assignment."""

    def __init__(self, costs: UnitCosts, underlying: str) -> None:
        self.costs = costs
        low, high = self.low, self.high = costs.valuation.book.price_range(underlying)
        # A put at or below the range is worthless, and so is a call at or above it.
        puts = [(strike, 0, hulls.ANY, 0, -strike, 1, 0, 0) for strike in (2 * low - high, low)]
        calls = [(strike, 0, hulls.ANY, 0, 0, 0, 0, 0) for strike in (high, 2 * high - low)]
        self.asks = np.array(puts + calls)
        self.bids = self.asks[1:3]

    def add(self, own: list[Contract], covers: list[Contract], first: int) -> None:
        """Their bids and asks have every place among the prices from `first` on. Covers need no bids."""
        if own:
            self.bids = self._joined(self.bids, own, "bid", first)
        self.asks = self._joined(self.asks, own + covers, "ask", first + 1)

    def _joined(self, sides: Floats, contracts: list[Contract], side: Side, first: int) -> Floats:
        low, high, rows = self.low, self.high, list[float]()
        for place, strike, (kind, today, per_price, later, later_per_price) in self.costs.of(contracts, side):
            strike = low if strike is None else strike
            if kind != hulls.CALL:
                later -= strike if strike > low else low
            elif strike < low:
                later += strike - low
            inside = low if strike < low else high if strike > high else strike
            per_forward = kind == hulls.PUT
            rows += inside, first + 2 * place, kind, today, later, per_forward, per_price, later_per_price
        joined = np.concatenate([sides, np.fromiter(rows, float, len(rows)).reshape(-1, sides.shape[1])])
        return joined.take(joined[:, hulls.STRIKE].argsort(kind="stable"), axis=0)


class Ladder:
    """It tries the calls alone, the puts alone, and then everything by parity.

    On American options the first two are exercised together, and the last is in twins.
    """

    def __init__(
        self, table: QuoteTable, chain: Chain, discount: Discount, held: UnitCosts, together: UnitCosts
    ) -> None:
        book, name = table.book, chain.underlying
        self._table, self._chain, self._tolerance = table, chain, tolerance(book, name)
        self._rows: list[QuoteRow] = []
        self._dated = self._undated = 0
        self._covers: dict[tuple[str, float | None], int] = {}
        """By type and strike, where in `_rows` the last cover from a later expiry is."""
        self._places = np.zeros(1, np.intp)
        """In the table, of each of its prices after the first, which is 0."""
        self._whole = self._apart = _Calls(held, name)
        if book.exercise_of(name) == "american":
            self._apart = _Calls(together, name)
        self.set_factors(discount)

    def set_factors(self, discount: Discount) -> None:
        """An implied factor may be any that is possible, though an order takes none to be above 1."""
        possible, noise = [min(factor, 1.0) for factor in discount.possible], NOISE * self._tolerance
        self._tests = []
        for calls, kind in (self._apart, hulls.CALL), (self._apart, hulls.PUT), (self._whole, hulls.ANY):
            least, most = possible if possible and calls is self._whole else calls.costs.valuation.factors
            frame = [calls.low, calls.high, least, most, noise, most, most * (calls.low + calls.high) / 2]
            self._tests.append((calls, kind, np.array(frame)))
        self._proof = self._tests if self._apart is not self._whole else self._tests[-1:]

    def doubts(self, covers: Sequence[QuoteRow]) -> Doubts | None:
        """None if the chain is clean. `covers` are kept until others take their strikes."""
        self._extend([row for row in covers if not self._takes_a_place(row)] if covers else [])
        prices = self._prices()
        for calls, kind, frame in self._proof:
            if hulls.screen(calls.bids, calls.asks, prices, kind, frame, _UNREAD):
                break
        else:
            return None
        prices, found, count = self._prices(), np.empty((len(prices), hulls.WIDTH)), 0
        for calls, kind, frame in self._tests:
            count += hulls.screen(calls.bids, calls.asks, prices, kind, frame, found[count:])
        trades = found[:count][found[:count, hulls.EDGE] > self._tolerance]
        greatest = trades[np.argsort(-trades[:, hulls.EDGE], kind="stable")[:MAX_FINDINGS]]
        return Doubts([*self._findings(greatest)], [*map(self._side, trades[:, hulls.BLAMED].tolist())])

    def _prices(self) -> Floats:
        prices = self._table.shown.take(self._places)
        prices[0] = 0.0
        return prices

    def _takes_a_place(self, cover: QuoteRow) -> bool:
        if (row := self._covers.get((cover.contract.type, cover.contract.strike))) is None:
            return False
        if self._rows[row] is not cover:
            self._rows[row], self._places[2 * row + 2] = cover, 2 * cover.slot + 1
        return True

    def _extend(self, covers: list[QuoteRow]) -> None:
        """With those, and with the contracts that are new to the chain and to its underlying's spot."""
        dated, spot = self._chain.rows, self._table.undated.get(self._chain.underlying)
        undated = spot.rows if spot else []
        if len(dated) + len(undated) == self._dated + self._undated and not covers:
            return
        own = dated[self._dated :] + undated[self._undated :]
        for calls in dict.fromkeys((self._whole, self._apart)):
            calls.add([row.contract for row in own], [row.contract for row in covers], len(self._places))
        for row, cover in enumerate(covers, len(self._rows) + len(own)):
            self._covers[cover.contract.type, cover.contract.strike] = row
        self._rows += (new := own + covers)
        self._dated, self._undated = len(dated), len(undated)
        self._places = np.concatenate([self._places, [2 * row.slot + ask for row in new for ask in (0, 1)]])

    def _side(self, place: float) -> QuoteSide:
        row, is_ask = divmod(int(place) - 1, 2)
        return self._rows[row].contract, SIDES[is_ask]

    def _findings(self, trades: Floats) -> Iterator[Finding]:
        for edge, blamed, *rest in trades.tolist():
            legs, quotes = dict[Contract, float](), {}
            for place, quantity in zip(rest[::2], rest[1::2], strict=True):
                if place and (row := self._rows[(int(place) - 1) // 2]).live:
                    legs[row.contract], quotes[row.contract] = legs.get(row.contract, 0) + quantity, row.live
            if legs := {contract: quantity for contract, quantity in legs.items() if abs(quantity) > 1e-9}:
                yield Finding("screen", [self._side(blamed)], legs, edge, quotes)
