"""Where an order may be found. Every order is an arbitrage in fractions too, and so has a finding."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import chain

from basketwatch.market.book import Book, families_of
from basketwatch.market.contract import Contract, QuoteSide, first_expiry
from basketwatch.market.quote import shown_size
from basketwatch.monitor.finding import Finding

MAX_BREACHES = 3
"""Of one basket, the best few are traded against its assets. Each adds a copy of their rows."""
CONFIRMED_TRADES_TRIED = 3


@dataclass(slots=True)
class Lead:
    """The signs of an order on one underlying."""

    in_chain: bool = False
    """Its own quotes hold arbitrage."""
    suspects: list[QuoteSide] = field(default_factory=list)
    """The sides that are blamed or in breach."""
    across: list[QuoteSide] = field(default_factory=list)
    """Those of them that are traded against other underlyings, the best first."""
    breaches: dict[QuoteSide, Finding] = field(default_factory=dict)
    """Those of them that are in breach."""
    partners: set[QuoteSide] = field(default_factory=set)
    """What its conflicts with other underlyings trade on."""
    joint: list[QuoteSide] = field(default_factory=list)
    """What its arbitrages among all the book's quotes trade on, those that are blamed first."""
    barred: set[QuoteSide] = field(default_factory=set)
    """The sides that are at fault elsewhere. One bad quote makes one order."""
    trades: list[frozenset[QuoteSide]] = field(default_factory=list)
    """The sides of each finding that led to it."""
    only: Collection[QuoteSide] | None = None
    """If set, the order may use no other sides."""

    def allows(self, side: QuoteSide) -> bool:
        return side not in self.barred and (self.only is None or side in self.only)


def can_be_ordered(finding: Finding, day: date | None) -> bool:
    """Under this expiry. A lower bound may rest on an earlier one's quotes, which then has the order."""
    return first_expiry(finding.legs) in (None, day)


def dated_among(sides: Iterable[QuoteSide]) -> set[QuoteSide]:
    """A spot or a future is left out, as every expiry trades it."""
    return {side for side in sides if side[0].expiry}


def baskets_among(book: Book, sides: Collection[QuoteSide]) -> set[str]:
    return {contract.underlying for contract, _ in sides} & book.baskets.keys()


def about(book: Book, suspect: Contract, sides: Collection[QuoteSide]) -> str:
    """The underlying that an order on a suspect's trade is filed under: a basket, or else its own."""
    names = [suspect.underlying, *sorted({contract.underlying for contract, _ in sides})]
    return next((name for name in names if name in book.baskets), names[0])


def confirmed_trades(
    book: Book, confirmed: Iterable[Finding], held: Collection[str]
) -> dict[str, list[Finding]]:
    """The best few, by the underlying that an order on them would be about.

    A joint arbitrage's blame wanders among its baskets as their quotes tick, so one that has a finding or is
    among those with an order `held` keeps it.
    """
    findings = sorted((finding for finding in confirmed if finding.blamed), key=lambda finding: -finding.edge)
    names = {f: about(book, f.blamed[0][0], f.sides) for f in findings if f.kind != "joint"}
    trades: dict[str, list[Finding]] = {}
    for finding in findings:
        if (name := names.get(finding)) is None:
            family = next((f for f in _families(book, finding.sides) if finding.blamed[0] in f), set())
            name = _main_basket(book, baskets_among(book, family), {*names.values(), *held})
        known = trades.setdefault(name or finding.blamed[0][0].underlying, [])
        if len(known) < CONFIRMED_TRADES_TRIED and all(finding.sides != other.sides for other in known):
            known.append(finding)
    return trades


def lead_among(underlying: str, sides: frozenset[QuoteSide]) -> Lead:
    """For an order on the legs of a trade that is confirmed."""
    own = sorted((side for side in sides if side[0].underlying == underlying), key=str)
    if len(own) == len(sides):
        return Lead(True, trades=[sides], only=sides)
    sells_a_few = len(own) <= MAX_BREACHES and all(side == "bid" for _, side in own)
    return Lead(across=own, joint=[] if sells_a_few else sorted(sides, key=str), trades=[sides], only=sides)


def find_leads(
    book: Book, findings: Sequence[Finding], loosened: Collection[str], quoted: Collection[Contract]
) -> dict[str, Lead]:
    """By the underlying that the order would be about. `loosened` is `Analysis.loosened_forwards`."""
    leads, blamed = dict[str, Lead](), dict[QuoteSide, str]()
    for finding in sorted((f for f in findings if f.kind in ("screen", "conflict")), key=lambda f: -f.edge):
        [side], sides = finding.blamed, finding.sides
        name = blamed[side] = about(book, side[0], sides)
        lead = leads.setdefault(name, Lead())
        lead.suspects.append(side)
        lead.trades.append(sides)
        # The blame may be on the wrong leg, and another basket would trade the right one.
        if name in book.baskets:
            blamed |= {other: name for other in sides if other[0].underlying == name}
        if all(contract.underlying == side[0].underlying for contract, _ in sides):
            lead.in_chain = True
        else:
            lead.partners |= sides
            own = (s for s in sides if s[0].underlying == name and s not in lead.across)
            lead.across += sorted(own, key=lambda s: (s != side, str(s)))
    breaches = [f for f in findings if f.kind == "breach" and f.blamed[0][0].underlying in book.baskets]
    for finding in sorted(breaches, key=lambda finding: -_worth(finding)):
        [side] = finding.blamed
        lead = leads.setdefault(side[0].underlying, Lead())
        if len(lead.across) < MAX_BREACHES:
            lead.suspects.append(side)
            lead.across.append(side)
            lead.trades.append(finding.sides)
            lead.breaches[side] = finding
    for finding in findings:
        for family in _families(book, finding.sides) if finding.kind == "joint" else ():
            if share := [side for side in finding.blamed if side in family]:
                _add_joint_lead(book, leads, share, family)
    if loosened:
        for name in loosened:
            leads.setdefault(name, Lead()).in_chain = True
        one_of_each = {contract.underlying: contract for contract in sorted(quoted, key=str)}
        for family in _families(book, {(contract, "ask") for contract in one_of_each.values()}):
            names = {contract.underlying for contract, _ in family}
            if len(names) > 1 and names & book.baskets.keys() and not names.isdisjoint(loosened):
                _add_joint_lead(book, leads, [], family)
    blamed = {side: name for name, lead in leads.items() if lead.joint for side in lead.suspects} | blamed
    in_chains = dated_among(
        chain(*(t for name in leads.keys() & book.assets.keys() for t in leads[name].trades))
    )
    for name, lead in leads.items():
        lead.barred = {side for side, other in blamed.items() if other != name and side[0].underlying != name}
        if name in book.baskets:  # an option that two trades buy is likelier at fault than a leg of each
            lead.barred |= {side for side in in_chains.intersection(chain(*lead.trades)) if side[1] == "ask"}
    return leads


def _worth(breach: Finding) -> float:
    [(contract, side)] = breach.blamed
    return breach.edge * (shown_size(breach.quotes[contract], side) or 1.0)


def _families(book: Book, sides: Collection[QuoteSide]) -> list[set[QuoteSide]]:
    """One trade may be the sum of several, on baskets that share no asset."""
    families = families_of(book, sorted(baskets_among(book, sides)))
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
        lead.trades.append(frozenset(sides))
        lead.joint = [*dict.fromkeys([*lead.joint, *blamed, *sorted(sides, key=str)])]
