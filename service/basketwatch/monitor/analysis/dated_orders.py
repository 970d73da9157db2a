"""From a lead to its order, where quotes settle at several moments: which of them each search may use."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.contract import QuoteSide
from basketwatch.market.order import Order
from basketwatch.monitor.analysis.best_order import best_order
from basketwatch.monitor.analysis.leads import MAX_BREACHES, Lead, lead_among
from basketwatch.monitor.analysis.one_short_leg import spreads_of
from basketwatch.monitor.analysis.order_sides import sides_on
from basketwatch.monitor.finding import Finding
from basketwatch.trades.moments import is_cover, moment_of, moment_of_trade
from basketwatch.trades.orders.search_order import OrderSearch
from basketwatch.trades.orders.sizing import best_of
from basketwatch.trades.prices import Prices

Trade = Collection[QuoteSide]


@dataclass(frozen=True)
class DatedSearch:
    """For one underlying and expiry. `later` are the trades of later expiries, which it may take in."""

    prices: Prices
    underlying: str
    rules: AlertRules
    later: Sequence[Trade]
    faults: list[str]
    abort: Callable[[], bool] = lambda: False

    def best(
        self, lead: Lead | None, confirmed: Sequence[Finding] = (), taken: Collection[QuoteSide] = ()
    ) -> Order | None:
        """On a confirmed trade if that pays enough, and otherwise on a lead. It uses nothing `taken`."""
        barred = set(taken)
        order = best_of(self._on_its_legs(trade) for trade in confirmed if barred.isdisjoint(trade.sides))
        if lead and not (order and self.rules.is_worth_sending(order)):
            order = self._among(replace(lead, barred=lead.barred | barred))
        return order and self._with_later_bids(order, barred)

    def _search(self, prices: Prices) -> OrderSearch:
        return OrderSearch(prices, self.underlying, self.rules, self.abort)

    def _on_its_legs(self, trade: Finding) -> Order | None:
        order = self._search(self.prices).in_proportion(trade.legs, trade.edge_at(self.prices.quotes.get))
        return order or self._among(lead_among(self.underlying, trade.sides))

    def _among(self, lead: Lead) -> Order | None:
        prices, name, orders = self.prices, self.underlying, list[Order | None]()
        book, day = prices.book, prices.discount.expiry
        moments = {moment_of_trade(book, trade, day) for trade in lead.trades}
        for moment in sorted(filter(None, moments), key=str) or [moment_of(book, name, day)]:
            then = self._search(prices.serving(moment))
            orders.append(best_order(then, lead, self.faults))
            orders += (then.around_one_bid(*each) for each in _against_the_legs(then.prices, name, lead))
        for trade in dict.fromkeys(lead.trades):
            if all(c.serves_every_expiry or is_cover(book, c, side) for c, side in trade):
                orders.append(self._search(prices).at_once(_with_their_like(prices, trade, lead)))
            elif len(_days_sold(trade)) > 1:
                orders.append(self._search(prices).on_several_dates(trade))
        if lead.only is None and not any(orders):  # a MILP on many sides may stop before it has anything
            allowed = [trade for trade in lead.trades if all(map(lead.allows, trade))]
            orders += (self._among(lead_among(name, trade)) for trade in allowed[:MAX_BREACHES])
        return best_of(orders)

    def _with_later_bids(self, order: Order, barred: set[QuoteSide]) -> Order | None:
        """Those that compete for what it buys, and other later asks for when that runs out."""
        bought = {side for side in order.sides if side[1] == "ask"}
        sides = order.sides.union(*(trade for trade in self.later if not bought.isdisjoint(trade))) - barred
        if sides <= order.sides or len(_days_sold(sides)) < 2:
            return order
        alike, day = {(c.underlying, c.type) for c, _ in bought}, self.prices.discount.expiry or date.max
        spare = (c for c in self.prices.quotes if (c.underlying, c.type) in alike and (c.expiry or day) > day)
        sides |= {(contract, "ask") for contract in spare} - barred
        return best_of([order, self._search(self.prices).on_several_dates(sides)])


def _against_the_legs(prices: Prices, basket: str, lead: Lead) -> Iterator[tuple[QuoteSide, list[QuoteSide]]]:
    """For a spread: each of the few bids that are in doubt, with the asks on it and its legs."""
    for spread in spreads_of(prices.book) if basket in prices.book.baskets else ():
        across = (trade for trade in lead.trades if len({c.underlying for c, _ in trade}) > 1)
        traded = sorted({side for trade in across for side in trade if side[1] == "bid"}, key=str)
        bids = [bid for bid in traded if bid[0].underlying in spread and bid[0].strike is not None]
        if spread.get(basket) and bids:
            sides = sides_on(prices, spread, lead)
            asks = [side for side in sides if is_cover(prices.book, *side)]
            bids.sort(key=lambda bid: bid not in lead.suspects)
            yield from ((bid, asks) for bid in bids[:MAX_BREACHES] if bid in sides)


def _with_their_like(prices: Prices, trade: Trade, lead: Lead) -> list[QuoteSide]:
    """A trade's sides, and those of this expiry that differ from one of them only by their strike."""
    kinds = {(contract.underlying, contract.type, prices.discount.expiry, side) for contract, side in trade}
    sides = sides_on(prices, {contract.underlying for contract, _ in trade}, lead)
    return [(c, s) for c, s in sides if (c, s) in trade or (c.underlying, c.type, c.expiry, s) in kinds]


def _days_sold(trade: Trade) -> set[date]:
    return {contract.expiry for contract, side in trade if side == "bid" and contract.expiry}
