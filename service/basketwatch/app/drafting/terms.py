"""Gives a drafted book its terms: the facts that its underlyings share, and each one's exceptions."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from msgspec.structs import replace

from basketwatch.app.drafting.facts import (
    COIN_FEES,
    Fact,
    Facts,
    commonest,
    facts_of,
    on_globex,
    shared_facts,
)
from basketwatch.app.drafting.settlement import in_one_zone, settlement_of
from basketwatch.market.book import Asset, Book, Exercise, Terms
from basketwatch.sources.decoding.globex import PRODUCTS, code_of
from basketwatch.sources.files.specs import Spec


class Draft(NamedTuple):
    """A book, and where its terms came from."""

    book: Book
    facts: Facts
    exceptions: dict[str, dict[str, Fact[Any]]]
    """By underlying, and then by key."""
    has_parity: bool
    """Whether some quoted options are European, so that they can imply a discount factor."""
    expires_at: Fact[str] | None = None


def with_terms(
    book: Book,
    specs: Mapping[str, Counter[Spec]],
    exercise: Exercise | None = None,
    rate: float | tuple[float, float] | None = None,
    further: Mapping[str, dict[str, Fact[Any]]] | None = None,
) -> Draft:
    """An underlying with no options in the files has no say in the book's terms, and follows them.

    Only its style is still its own: a feed may bring its options later, and they may be American.
    `further` terms are by underlying.
    """
    own = {name: facts_of(name, specs.get(name, Counter()), exercise) for name in book.underlyings}
    with_options = [facts for name, facts in own.items() if name in specs]
    shared = shared_facts(with_options or own.values())
    zone, times = in_one_zone({name: settlement_of(name, specs.get(name, ())) for name in own})
    usual = (
        commonest(times.values()) if len(times) == len(own) else None
    )  # or it would be assumed of the rest
    exceptions = {}
    for name, facts in own.items():
        differing = {
            key: fact
            for key, fact in facts._asdict().items()
            if fact.value != getattr(shared, key).value and (fact.known or name in specs)
        }
        if name in times and not (usual and usual.value == times[name].value):
            differing["expires_at"] = times[name]
        if book.kind_of(name) == "coin":
            differing |= COIN_FEES
        differing |= (further or {}).get(name, {})
        if differing:
            exceptions[name] = differing
    terms = terms_from(exceptions)
    discount = book.discount if rate is None else None
    crypto = [
        name
        for name in book.assets
        if any(s.venue and s.venue.market == "crypto" for s in specs.get(name, ()))
    ]
    assets = book.assets | {name: paying_nothing(book.assets[name]) for name in crypto}
    assets |= {
        name: _as_future(name, asset) for name, asset in assets.items() if on_globex(specs.get(name, ()))
    }
    book = replace(
        book, assets=assets, discount=discount, rate=rate, terms=terms, **_values(shared._asdict())
    )
    is_guessed = any(facts.exercise.is_guess for facts in with_options)
    book = replace(book, timezone=zone, expires_at=usual and usual.value, exercise_early=not is_guessed)
    has_parity = any(facts.exercise.value == "european" for facts in with_options)
    return Draft(book, shared, exceptions, has_parity, usual)


def _as_future(name: str, asset: Asset) -> Asset:
    """A product that is not known may be a spread, and so may end below 0."""
    product = PRODUCTS.get(code_of(name) or "")
    return replace(
        asset, kind="future", min=asset.min if product and not product.goes_negative else -asset.max
    )


def paying_nothing(asset: Asset) -> Asset:
    """A coin whose options are paid for in dollars trades as a stock without dividends."""
    return replace(asset, dividends=(0, 0)) if asset.kind == "stock" else asset


def terms_from(exceptions: Mapping[str, Mapping[str, Fact[Any]]]) -> dict[str, Terms]:
    return {name: Terms(**_values(facts)) for name, facts in exceptions.items()}


def _values(facts: Mapping[str, Fact[Any]]) -> dict[str, Any]:
    return {key: fact.value for key, fact in facts.items()}
