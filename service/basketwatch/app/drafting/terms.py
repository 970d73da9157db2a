"""Gives a drafted book its terms: the facts that its underlyings share, and each one's exceptions."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from msgspec.structs import replace

from basketwatch.app.drafting.facts import Fact, Facts, facts_of, shared_facts
from basketwatch.market.book import Book, Exercise, Terms
from basketwatch.sources.files.specs import Spec


class Draft(NamedTuple):
    """A book, and where its terms came from."""

    book: Book
    facts: Facts
    exceptions: dict[str, dict[str, Fact[Any]]]
    """By underlying, and then by key."""
    has_parity: bool
    """Whether some quoted options are European, so that they can imply a discount factor."""


def with_terms(
    book: Book,
    specs: Mapping[str, Counter[Spec]],
    exercise: Exercise | None = None,
    rate: float | tuple[float, float] | None = None,
) -> Draft:
    """An underlying with no options in the files has no say in the book's terms, and follows them.

    Only its style is still its own: a feed may bring its options later, and they may be American.
    """
    own = {name: facts_of(name, specs.get(name, Counter()), exercise) for name in book.underlyings}
    with_options = [facts for name, facts in own.items() if name in specs]
    shared = shared_facts(with_options or own.values())
    exceptions = {}
    for name, facts in own.items():
        differing = {
            key: fact
            for key, fact in facts._asdict().items()
            if fact.value != getattr(shared, key).value and (fact.known or name in specs)
        }
        if differing:
            exceptions[name] = differing
    terms = {name: Terms(**_values(facts)) for name, facts in exceptions.items()}
    discount = book.discount if rate is None else None
    book = replace(book, discount=discount, rate=rate, terms=terms, **_values(shared._asdict()))
    has_parity = any(facts.exercise.value == "european" for facts in with_options)
    return Draft(book, shared, exceptions, has_parity)


def _values(facts: Mapping[str, Fact[Any]]) -> dict[str, Any]:
    return {key: fact.value for key, fact in facts.items()}
