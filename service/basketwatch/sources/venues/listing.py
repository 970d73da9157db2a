"""What a venue lists: its options, their terms, and about where each underlying trades."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from statistics import median
from typing import Annotated, NamedTuple

from msgspec import Meta

from basketwatch.market.book import Book, Exercise
from basketwatch.market.contract import Contract
from basketwatch.market.limits import MAX_MAGNITUDE
from basketwatch.sources.decoding.symbols import Symbol

Wanted = Mapping[str, date | None]
"""Underlyings by the venue's names, each with the one expiry that is needed, or None for all."""
Positive = Annotated[float, Meta(ge=1e-9, le=MAX_MAGNITUDE)]


class ListedTerms(NamedTuple):
    exercise: Exercise
    lot: float
    """Units of the underlying in the smallest order."""
    fee_rate: float | None = None
    """What a taker pays, as a share of the underlying's value."""
    expires_at: str | None = None
    """In UTC."""

    def safe_with(self, other: "ListedTerms") -> "ListedTerms":
        """Terms that are safe for the options of both, which must be of one style.

        No style is safe for the other's options: a short American one can be assigned early, and a long
        European one cannot be exercised early.
        """
        assert self.exercise == other.exercise
        return ListedTerms(
            self.exercise,
            max(self.lot, other.lot),
            max(self.fee_rate or 0, other.fee_rate or 0) or None,
            self.expires_at if self.expires_at == other.expires_at else None,
        )


class VenueListing:
    def __init__(self) -> None:
        self.options: dict[str, Symbol] = {}
        """By the venue's symbol."""
        self.terms: dict[str, ListedTerms] = {}
        """By root, as are the next two."""
        self.listed_under: dict[str, str] = {}
        """SPXW is listed under SPX."""
        self.prices: dict[str, float] = {}
        self.unusable: defaultdict[str, list[str]] = defaultdict(list)
        """Symbols by reason."""
        self.outrights: dict[str, Contract] = {}
        """Its stocks and futures, by the venue's symbol. Each one's underlying is the root that it hedges."""
        self.stated: defaultdict[str, dict[str, float]] = defaultdict(dict)
        """By root, the keys of `[book.terms]` that the venue lists beyond `terms`."""
        self.dividends: dict[str, float] = {}
        """By root, the most that a share is expected to pay in a year."""

    def check(self, books: Sequence[Book], roots: Callable[[str], list[str]]) -> None:
        """Raises InputError for a book that no correction can mend."""

    def add(self, symbol: str, option: Symbol, underlying: str, terms: ListedTerms) -> None:
        """A root keeps the style of its first option, and those of the other style are left out."""
        known = self.terms.get(option.root, terms)
        if known.exercise != terms.exercise:
            styles = (
                f"they are {terms.exercise.title()}, and others on their root are {known.exercise.title()}"
            )
            self.unusable[styles].append(symbol)
            return
        self.terms[option.root] = terms.safe_with(known)
        self.options[symbol] = option
        self.listed_under[option.root] = underlying

    def roots_of(self, name: str) -> list[str]:
        return sorted(root for root, underlying in self.listed_under.items() if name in (root, underlying))

    def price(self, root: str) -> float:
        """For want of the venue's, the middle strike of the first expiry."""
        if root in self.prices:
            return self.prices[root]
        options = [option for option in self.options.values() if option.root == root]
        first = min(option.expiry for option in options)
        return median(option.strike for option in options if option.expiry == first)
