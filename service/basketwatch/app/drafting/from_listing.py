"""Books and a venue's listing: what `watch` drafts from it, and where a written book contradicts it."""

import json
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

from msgspec.structs import replace

from basketwatch.app.drafting.facts import NO_FEE, US_FEE, Fact, Facts
from basketwatch.app.drafting.ranges import range_of_strikes, rounded_up
from basketwatch.app.drafting.terms import Draft
from basketwatch.market.alert_rules import BookRules
from basketwatch.market.book import Book, Target, Terms
from basketwatch.sources.decoding.amounts import lots
from basketwatch.sources.venues.connector import Connector
from basketwatch.sources.venues.listing import ListedTerms, VenueListing
from basketwatch.sources.venues.selection import Needs


class Correction(NamedTuple):
    book: str
    underlying: str
    key: str
    value: Any

    def __str__(self) -> str:
        setting = f"{self.key} = {json.dumps(self.value).removesuffix('.0')}"
        return f"book {self.book!r} needs {setting} for {self.underlying}, as the venue lists it"


def listed_draft(listing: VenueListing, root: str, connector: Connector) -> Draft:
    terms = listing.terms[root]
    facts = Facts(
        Fact(terms.exercise, "as the venue lists them"),
        Fact(
            terms.lot, f"the smallest order that the venue takes: one contract here is {terms.lot:g} {root}"
        ),
        _fee(listing, root) or (US_FEE if connector.is_us else NO_FEE),
    )
    strikes = [option.strike for option in listing.options.values() if option.root == root]
    book = Book(
        root,
        {root: range_of_strikes(strikes)},
        targets=(Target(root),),
        discount="implied",
        exercise=facts.exercise.value,
        multiplier=facts.multiplier.value,
        fee=facts.fee.value,
        expires_at=terms.expires_at,
        alerts=BookRules(stale_by="chain") if connector.sends_only_changes else BookRules(),
    )
    return Draft(book, facts, {}, has_parity=terms.exercise == "european")


def corrections(needs: Needs, listing: VenueListing, *, in_units: bool) -> Iterator[Correction]:
    """Where sizes are `in_units`, any whole number of lots may count as a contract."""
    for book, name, terms in _listed(needs, listing):
        if terms.exercise == "american" and book.exercise_of(name) != "american":
            yield Correction(book.name, name, "exercise", "american")
        count = lots(book.multiplier_of(name), terms.lot)
        if not (count.is_integer() if in_units else count == 1):
            yield Correction(book.name, name, "multiplier", terms.lot)


def corrected(books: Sequence[Book], found: Iterable[Correction]) -> tuple[Book, ...]:
    by_name = {book.name: book for book in books}
    for name, underlying, key, value in found:
        book = by_name[name]
        terms = replace(book.terms.get(underlying, Terms()), **{key: value})
        by_name[name] = replace(book, terms=book.terms | {underlying: terms})
    return tuple(by_name.values())


def unpaid_fees(needs: Needs, listing: VenueListing) -> Iterator[str]:
    """The underlyings that a book trades for nothing. What a desk pays is its own to say."""
    return (name for book, name, terms in _listed(needs, listing) if terms.fee_rate and not book.fee_of(name))


def _listed(needs: Needs, listing: VenueListing) -> Iterator[tuple[Book, str, ListedTerms]]:
    for book in needs.books:
        for name in book.underlyings:
            if terms := [listing.terms[root] for root in needs.roots(name) if root in listing.terms]:
                yield book, name, reduce(ListedTerms.safe_with, terms)


def _fee(listing: VenueListing, root: str) -> Fact[float] | None:
    terms, price = listing.terms[root], listing.price(root)
    if terms.fee_rate is None:
        return None
    guessed = "" if root in listing.prices else ", a middle strike"
    source = f"the venue's taker fee, {100 * terms.fee_rate:g}% of {root} at {price:,.6g}{guessed}"
    return Fact(rounded_up(terms.fee_rate * price * terms.lot), source)
