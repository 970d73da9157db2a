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
    joint: list[QuoteSide] = field(default_factory=list)
    """What its arbitrages among all the book's quotes trade on, those that are blamed first."""
    barred: set[QuoteSide] = field(default_factory=set)
    """The sides that are at fault elsewhere. One bad quote makes one order."""
    only: Collection[QuoteSide] | None = None
    """If set, the order may use no other sides."""

    def allows(self, side: QuoteSide) -> bool:
        return side not in self.barred if self.only is None else side in self.only


def baskets_among(book: Book, sides: Collection[QuoteSide]) -> set[str]:
    return {contract.underlying for contract, _ in sides} & book.baskets.keys()


def about(book: Book, suspect: Contract, sides: Collection[QuoteSide]) -> str:
    """The underlying that an order on a suspect's trade is filed under: a basket, or else its own."""
    names = [suspect.underlying, *sorted({contract.underlying for contract, _ in sides})]
    return next((name for name in names if name in book.baskets), names[0])


def joint_about(
    book: Book, suspect: Contract, sides: Collection[QuoteSide], at_fault: Collection[str]
) -> str:
    """As `about`, for a joint arbitrage, whose blame wanders among its baskets as their quotes tick."""
    family = next((f for f in _families(book, sides) if any(c == suspect for c, _ in f)), set())
    return _main_basket(book, baskets_among(book, family), at_fault) or suspect.underlying


def lead_among(underlying: str, sides: Collection[QuoteSide]) -> Lead:
    """For an order on the legs of a trade that is confirmed."""
    own = sorted((side for side in sides if side[0].underlying == underlying), key=str)
    if len(own) == len(sides):
        return Lead(True, only=sides)
    sells_a_few = len(own) <= MAX_BREACHES and all(side == "bid" for _, side in own)
    return Lead(across=own, joint=[] if sells_a_few else sorted(sides, key=str), only=sides)


def find_leads(analysis: Analysis) -> dict[str, Lead]:
    """By the underlying that the order would be about, whatever `min_edge` is."""
    book, prices, leads = analysis.book, analysis.prices, dict[str, Lead]()
    blamed: dict[QuoteSide, str] = {}
    for conflict, _ in sorted(analysis.conflicts(0.0), key=lambda found: -found[1]):
        side, sides = (conflict.contract, conflict.side), conflict.hedge.sides
        name = blamed[side] = about(book, conflict.contract, sides)
        lead = leads.setdefault(name, Lead())
        lead.suspects.append(side)
        # The blame may be on the wrong leg, and another basket would trade the right one.
        if name in book.baskets:
            blamed |= {other: name for other in sides if other[0].underlying == name}
        if all(contract.underlying == conflict.contract.underlying for contract, _ in sides):
            lead.in_chain = True
        else:
            lead.partners |= sides
            own = (s for s in sides if s[0].underlying == name and s not in lead.across)
            lead.across += sorted(own, key=lambda s: (s != side, str(s)))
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
    for arbitrage in analysis.joint_arbitrages():
        for family in _families(book, arbitrage.hedge.sides):
            if share := [side for side in arbitrage.blamed if side in family]:
                _add_joint_lead(book, leads, share, family)
    if forwards := analysis.loosened_forwards():
        for name in forwards:
            leads.setdefault(name, Lead()).in_chain = True
        one_of_each = {contract.underlying: contract for contract in sorted(prices.quotes, key=str)}
        for family in _families(book, {(contract, "ask") for contract in one_of_each.values()}):
            names = {contract.underlying for contract, _ in family}
            if len(names) > 1 and names & book.baskets.keys() and not names.isdisjoint(forwards):
                _add_joint_lead(book, leads, [], family)
    blamed = {side: name for name, lead in leads.items() if lead.joint for side in lead.suspects} | blamed
    for name, lead in leads.items():
        lead.barred = {side for side, other in blamed.items() if other != name and side[0].underlying != name}
    return leads


def _families(book: Book, sides: Collection[QuoteSide]) -> list[set[QuoteSide]]:
    """One trade may be the sum of several, on baskets that share no asset."""
    families: list[set[str]] = []
    for basket in sorted(baskets_among(book, sides)):
        names = {basket, *book.weights(basket)}
        joined = names.union(*(family for family in families if family & names))
        families = [*(family for family in families if not family & names), joined]
    return [{side for side in sides if side[0].underlying in family} for family in families] or [set(sides)]


def _main_basket(book: Book, baskets: set[str], at_fault: Collection[str]) -> str | None:
    """One that is at fault already, so that one fault makes one order; else the largest."""
    return max(sorted(baskets), key=lambda name: (name in at_fault, len(book.weights(name))), default=None)


def _add_joint_lead(
    book: Book, leads: dict[str, Lead], blamed: list[QuoteSide], sides: set[QuoteSide]
) -> None:
    at_fault = [name for name, lead in leads.items() if lead.across or lead.joint]
    baskets = baskets_among(book, sides)
    lead = leads.setdefault(_main_basket(book, baskets, at_fault) or blamed[0][0].underlying, Lead())
    if len(baskets) > 1 or not blamed or not set(blamed) <= set(lead.across):  # or else it is their breach
        lead.suspects += [side for side in blamed[:MAX_BREACHES] if side not in lead.suspects]
        lead.joint = [*dict.fromkeys([*lead.joint, *blamed, *sorted(sides, key=str)])]
