"""Where an order may be found. Every order is an arbitrage in fractions too, which the solver has seen."""

from collections.abc import Collection
from dataclasses import dataclass, field

from basketwatch.market.book import Book
from basketwatch.market.contract import Contract, QuoteSide
from basketwatch.monitor.analysis.analysis import Analysis

MAX_BREACHES = 3
"""Of one basket, the best few are traded against its assets. Each adds a copy of their rows."""


@dataclass(slots=True)
class Lead:
    """The signs of an order on one underlying."""

    in_chain: bool = False
    """Its own quotes hold arbitrage."""
    suspects: list[QuoteSide] = field(default_factory=list)
    """The sides that are blamed or in breach."""
    across: list[QuoteSide] = field(default_factory=list)
    """Those of them that are traded against other underlyings, the best first."""
    partners: set[QuoteSide] = field(default_factory=set)
    """What its conflicts with other underlyings trade on."""
    barred: set[QuoteSide] = field(default_factory=set)
    """The sides that are at fault elsewhere. One bad quote makes one order."""
    only: Collection[QuoteSide] | None = None
    """If set, the order may use no other sides."""

    def allows(self, side: QuoteSide) -> bool:
        return side not in self.barred if self.only is None else side in self.only


def about(book: Book, suspect: Contract, sides: Collection[QuoteSide]) -> str:
    """The underlying that an order on a suspect's trade is filed under: a basket, or else its own."""
    names = [suspect.underlying, *sorted({contract.underlying for contract, _ in sides})]
    return next((name for name in names if name in book.baskets), names[0])


def lead_among(underlying: str, sides: Collection[QuoteSide]) -> Lead:
    """For an order on the legs of a trade that is confirmed."""
    own = sorted((side for side in sides if side[0].underlying == underlying), key=str)
    return Lead(True, only=sides) if len(own) == len(sides) else Lead(across=own, only=sides)


def find_leads(analysis: Analysis) -> dict[str, Lead]:
    """By the underlying that the order would be about, whatever `min_edge` is."""
    book, prices, leads = analysis.book, analysis.prices, dict[str, Lead]()
    blamed: dict[QuoteSide, str] = {}
    for conflict, _ in sorted(analysis.conflicts(0.0), key=lambda found: -found[1]):
        side, sides = (conflict.contract, conflict.side), conflict.hedge.sides
        name = blamed[side] = about(book, conflict.contract, sides)
        lead = leads.setdefault(name, Lead())
        lead.suspects.append(side)
        if all(contract.underlying == conflict.contract.underlying for contract, _ in sides):
            lead.in_chain = True
        else:
            lead.partners |= sides
            lead.across += sorted(
                (s for s in sides if s[0].underlying == name and s not in lead.across), key=str
            )
    breached = {
        g: edge for g, edge in analysis.breached_by_any_edge().items() if g.target.underlying in book.baskets
    }

    def worth(side: QuoteSide, edge: float) -> float:
        quote = prices.quotes[side[0]]
        return edge * ((quote.bid_size if side[1] == "bid" else quote.ask_size) or 1.0)

    for goal in sorted(breached, key=lambda goal: -worth((goal.target, goal.quote_side), breached[goal])):
        lead = leads.setdefault(goal.target.underlying, Lead())
        if len(lead.across) < MAX_BREACHES:
            lead.suspects.append((goal.target, goal.quote_side))
            lead.across.append((goal.target, goal.quote_side))
    if prices.discount.least_mass < 1:  # the solver then takes a forward for less than it is worth
        for name in book.underlyings:
            if Contract(name, "forward") in prices.quotes:
                leads.setdefault(name, Lead()).in_chain = True
    for name, lead in leads.items():
        lead.barred = {side for side, other in blamed.items() if other != name and side[0].underlying != name}
    return leads
