"""What the search for one expiry's orders has to go on: its quotes and its findings, as they are now."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date

from basketwatch.market.contract import Contract
from basketwatch.market.order import Order
from basketwatch.monitor.analysis.leads import Lead, can_be_ordered, find_leads
from basketwatch.monitor.context import BookContext
from basketwatch.monitor.finding import Finding
from basketwatch.monitor.screen.screen import Screen
from basketwatch.monitor.solving import Solving
from basketwatch.trades.discount import discount_for
from basketwatch.trades.orders.search_order import OrderSearch
from basketwatch.trades.prices import Prices


@dataclass(slots=True)
class Evidence:
    context: BookContext
    day: date | None
    screen: Screen
    solving: Solving
    at_once: list[Finding] = field(default_factory=list)
    """The trades in options that are exercised today."""

    def prices(self, also: Iterable[Contract] = ()) -> Prices:
        """A snapshot of its live quotes, of those that it takes from other dates, and of any others."""
        table, other_dates = self.context.table, self.context.other_dates
        chains = (*self.screen.chains.values(), *table.undated.values())
        quotes = {row.contract: row.live for chain in chains for row in chain.rows if row.live}
        quotes |= other_dates.quotes(self.day)
        quotes |= {c: q for c in also if (q := table.live(c)) and not other_dates.outlives_its_future(c)}
        return Prices(table.book, self.screen.discount, quotes)

    def repriced(self, order: Order) -> Order | None:
        """Proven at the newest quotes, as of today, and from its legs alone."""
        context, quotes = self.context, self.prices(leg.contract for leg in order.legs).quotes
        prices = Prices(context.book, discount_for(context.book, self.day, context.today, ()), quotes)
        return OrderSearch(prices, order.underlying, context.rules).repriced(order)

    def leads(self) -> dict[str, Lead]:
        findings = [finding for finding in self._findings() if can_be_ordered(finding, self.day)]
        loosened = self.solving.solved.loosened
        quoted = self.prices().quotes if loosened else ()
        return find_leads(self.context.book, findings, loosened, quoted) if findings or loosened else {}

    def _findings(self) -> list[Finding]:
        """The solver's, which blames best. The screen's stand in while the solver is behind."""
        solving = self.solving
        if not (solving.is_behind or solving.withheld or solving.job):
            return [*solving.solved.findings, *self.at_once]
        standing = [finding for finding in solving.solved.findings if finding.pays(self.context.table.live)]
        known = {c.underlying for finding in standing if finding.kind == "conflict" for c in finding.legs}
        doubts = (doubts for chain, doubts in self.screen.doubts.items() if chain.underlying not in known)
        return standing + self.at_once + [finding for each in doubts for finding in each.findings]
