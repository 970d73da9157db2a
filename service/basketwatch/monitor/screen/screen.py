"""Which of one expiry's chains are clean, and what is wrong with the others."""

from basketwatch.market.contract import QuoteSide
from basketwatch.monitor.dates.other_dates import OtherDates
from basketwatch.monitor.finding import Finding
from basketwatch.monitor.quotes.table import Chain, Changes, QuoteTable
from basketwatch.monitor.screen.ladder import Doubts, Ladder
from basketwatch.monitor.screen.unit_costs import UnitCosts
from basketwatch.trades.cash_flows import with_flat_fees
from basketwatch.trades.discount import Discount
from basketwatch.trades.orders.positions import Valuation


class Screen:
    """It never calls a chain clean in which a solver finds a conflict, or a search an order."""

    def __init__(self, table: QuoteTable, other_dates: OtherDates, discount: Discount) -> None:
        self._table, self._other_dates, self.discount = table, other_dates, discount
        self.chains: dict[str, Chain] = {}
        """The expiry's own, by underlying."""
        self.unseen: dict[Chain, None] = {}
        """Those that need another look."""
        self._new_covers: set[str] = set()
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

    def findings_on(self, underlying: str) -> list[Finding]:
        doubts = underlying in self.chains and self.doubts.get(self.chains[underlying])
        return doubts.findings if doubts else []

    def take(self, own: list[Changes], borrowed: set[str]) -> None:
        """`borrowed` are the underlyings whose covers have changed."""
        for chain, _, has_new_prices in own:
            if chain.is_dated:
                self.chains[chain.underlying] = chain
            if has_new_prices and (dated := self.chains.get(chain.underlying)):
                self.unseen[dated] = None
        if borrowed:
            self._new_covers |= borrowed
            for name in sorted(borrowed & self.chains.keys()):
                self.unseen[self.chains[name]] = None

    def set_discount(self, discount: Discount) -> bool:
        """Says whether every chain needs another look."""
        before, self.discount = self.discount, discount
        if discount.stated != before.stated:
            self._start()
        for ladder in self._ladders.values():
            ladder.set_factors(discount)
        if is_new := discount.stated != before.stated or discount.possible != before.possible:
            self.unseen |= dict.fromkeys(self.chains.values())
        return is_new

    def look_at(self, chain: Chain) -> list[Finding]:
        table, name = self._table, chain.underlying
        self.unseen.pop(chain, None)
        if self._layout != (table.sweeps, self._other_dates.voidings):
            self._start()
        if not chain.rows:  # the table has dropped it
            self.doubts.pop(chain, None)
            return []
        if (ladder := self._ladders.get(chain)) is None:
            ladder = self._ladders[chain] = Ladder(table, chain, self.discount, *self._costs)
            self._new_covers.add(name)
        covers = self._other_dates.rows(name, chain.expiry) if name in self._new_covers else ()
        self._new_covers.discard(name)
        if (doubts := ladder.doubts(covers)) is None:
            self.doubts.pop(chain, None)
            return []
        self.doubts[chain] = doubts
        return doubts.findings
