"""Books and a venue's listing: what `watch` drafts from it, and where a written book contradicts it."""

import json
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

from msgspec.structs import replace

from basketwatch.app.drafting.facts import COIN_FEES, NO_FEE, US_FEE, Fact, Facts
from basketwatch.app.drafting.listed_carry import with_listed_carry
from basketwatch.app.drafting.ranges import range_of_strikes, rounded_up
from basketwatch.app.drafting.settlement import in_one_zone, settlement_of
from basketwatch.app.drafting.terms import Draft, paying_nothing, terms_from
from basketwatch.market.alert_rules import BookRules
from basketwatch.market.book import Book, Target, Terms
from basketwatch.market.errors import InputError
from basketwatch.sources.decoding.amounts import lots
from basketwatch.sources.files.specs import PRESET_SPECS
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
    asset = range_of_strikes(option.strike for option in listing.options.values() if option.root == root)
    own: dict[str, Fact[Any]] = {}
    fee = _fee(listing, root) or (US_FEE if connector.is_us else NO_FEE)
    zone, times = in_one_zone(
        {root: settlement_of(root, [PRESET_SPECS["polygon"]]) if connector.is_us else None}
    )
    if terms.expires_at:
        zone, times = "UTC", {root: Fact(terms.expires_at, "UTC, as the venue lists them")}
    if any(option.settles_in for option in listing.options.values() if option.root == root):
        asset, own = (
            paying_nothing(asset),
            {key: COIN_FEES[key] for key in ("settlement_fee_rate", "fee_cap")},
        )
    if any(option.settles_in == root for option in listing.options.values()):
        asset, own = replace(asset, kind="coin", dividends=None), dict(COIN_FEES)
        fee = Fact(0.0, "its fees follow the coin's price")
        if terms.fee_rate is not None:
            own["fee_rate"] = Fact(terms.fee_rate, "of the coin's price: the venue's taker fee")
    lot = Fact(
        terms.lot, f"the smallest order that the venue takes: one contract here is {terms.lot:g} {root}"
    )
    facts, exceptions = (
        Facts(Fact(terms.exercise, "as the venue lists them"), lot, fee),
        {root: own} if own else {},
    )
    book = Book(
        root,
        {root: asset},
        targets=(Target(root),),
        discount="implied",
        exercise=terms.exercise,
        multiplier=terms.lot,
        fee=fee.value,
        terms=terms_from(exceptions),
        timezone=zone,
        expires_at=times[root].value if times else None,
        alerts=BookRules(stale_by="chain") if connector.sends_only_changes else BookRules(),
    )
    draft = Draft(book, facts, exceptions, terms.exercise == "european", times.get(root))
    return with_listed_carry(draft, listing)


def corrections(needs: Needs, listing: VenueListing, *, in_units: bool) -> Iterator[Correction]:
    """Where sizes are `in_units`, any whole number of lots may count as a contract."""
    listing.check(needs.books, needs.roots)
    for book, name, terms in _listed(needs, listing):
        if book.exercise_of(name) != terms.exercise:
            yield Correction(book.name, name, "exercise", terms.exercise)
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
    return (
        name
        for book, name, terms in _listed(needs, listing)
        if terms.fee_rate and not (book.fee_of(name) or book.terms_of(name).fee_rate)
    )


def _listed(needs: Needs, listing: VenueListing) -> Iterator[tuple[Book, str, ListedTerms]]:
    for book in needs.books:
        for name in book.underlyings:
            terms = {root: listing.terms[root] for root in needs.roots(name) if root in listing.terms}
            if len({each.exercise for each in terms.values()}) > 1:
                raise InputError(
                    f"book {book.name!r} takes {' and '.join(terms)} for one underlying, and they differ in "
                    "their style of exercise: give each an underlying of its own"
                )
            if terms:
                yield book, name, reduce(ListedTerms.safe_with, terms.values())


def _fee(listing: VenueListing, root: str) -> Fact[float] | None:
    terms, price = listing.terms[root], listing.price(root)
    if terms.fee_rate is None:
        return None
    guessed = "" if root in listing.prices else ", a middle strike"
    source = f"the venue's taker fee, {100 * terms.fee_rate:g}% of {root} at {price:,.6g}{guessed}"
    return Fact(rounded_up(terms.fee_rate * price * terms.lot), source)
