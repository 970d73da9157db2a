"""Which of one expiry's chains are clean, and what is wrong with the others."""

from basketwatch.market.contract import QuoteSide
from basketwatch.monitor.dates.other_dates import OtherDates
from basketwatch.monitor.finding import Finding
from basketwatch.monitor.quotes.table import Chain, QuoteTable
from basketwatch.monitor.screen.ladder import Doubts, Ladder
from basketwatch.monitor.screen.unit_costs import UnitCosts
from basketwatch.trades.cash_flows import with_flat_fees
from basketwatch.trades.discount import Discount
from basketwatch.trades.orders.positions import Valuation


class Screen:
    """It never calls a chain clean in which a solver finds a conflict, or a search an order."""

    def __init__(self, table: QuoteTable, other_dates: OtherDates, discount: Discount) -> None:
        self._table, self._other_dates, self.discount = table, other_dates, discount
        self.new_covers: set[str] = set()
        """The underlyings whose covers from later expiries have changed since it last looked."""
        self._book = with_flat_fees(table.book)
        """The other fees are no lines in the price, and leaving a cost out hides nothing."""
        self._start()
        self.doubts: dict[Chain, Doubts] = {}
        """Of the chains that were not clean when it last looked."""

    def _start(self) -> None:
        self._ladders: dict[Chain, Ladder] = {}
        self._layout = self._table.sweeps, self._other_dates.voidings
        held = Valuation(self._book, self.discount.stated, "hold")
        self._costs = UnitCosts(held), UnitCosts(held._replace(way="exercise"))

    @property
    def is_unsure(self) -> bool:
        return any(not doubts.findings for doubts in self.doubts.values())

    def blamed(self) -> set[QuoteSide]:
        return {side for doubts in self.doubts.values() for side in doubts.blamed}

    def set_discount(self, discount: Discount) -> bool:
        """Says whether every chain needs another look."""
        before, self.discount = self.discount, discount
        if discount.stated != before.stated:
            self._start()
        for ladder in self._ladders.values():
            ladder.set_factors(discount)
        return discount.stated != before.stated or discount.possible != before.possible

    def look_at(self, chain: Chain) -> list[Finding]:
        table, name = self._table, chain.underlying
        if self._layout != (table.sweeps, self._other_dates.voidings):
            self._start()
        if not chain.rows:  # the table has dropped it
            self.doubts.pop(chain, None)
            return []
        if (ladder := self._ladders.get(chain)) is None:
            ladder = self._ladders[chain] = Ladder(table, chain, self.discount, *self._costs)
            self.new_covers.add(name)
        covers = self._other_dates.rows(name, chain.expiry) if name in self.new_covers else ()
        self.new_covers.discard(name)
        if (doubts := ladder.doubts(covers)) is None:
            self.doubts.pop(chain, None)
            return []
        self.doubts[chain] = doubts
        return doubts.findings
