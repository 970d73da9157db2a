"""What every way of solving a book offers, and which way a book gets."""

from collections.abc import Callable
from typing import Protocol

from basketwatch.bounds.budget import Budget
from basketwatch.bounds.hedge import Changes, Clash, Hedge
from basketwatch.bounds.routes.enumerated import MAX_ROWS, Enumerated
from basketwatch.bounds.routes.layered import Searched, Separable
from basketwatch.bounds.space import Floats
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract

MAX_ENUMERATED_ASSETS = 4


class Route(Protocol):
    """Bounds on some targets, kept up with the references of one expiry. Prices are as paid at expiry."""

    def update(self, changes: Changes, targets: list[Contract]) -> None:
        """Take new quotes and further targets, and do the work that cannot wait."""

    def tighten(self, budget: Budget, urgent: list[int]) -> None:
        """Narrow the gaps, those of the `urgent` goals first."""

    def hedge(self, goal: int) -> Hedge:
        """The proof of `outer[goal]`."""

    @property
    def outer(self) -> Floats:
        """By goal, the proven floor. A change makes a new array."""

    @property
    def inner(self) -> Floats:
        """By goal, a value that some distribution attains within the quotes; inf if none is known."""

    @property
    def clashes(self) -> list[Clash]: ...

    @property
    def doubting(self) -> bool:
        """Whether a clash that has left `clashes` might still be there in another form."""

    @property
    def busy(self) -> bool:
        """Whether `tighten` has anything to do."""

    @property
    def patient(self) -> bool:
        """Whether tightening is costly and seldom moves a bound, so that it should wait for idle time."""

    @property
    def gap(self) -> float:
        """The widest gap as last measured, even if quotes have since voided the measurement."""

    @property
    def limitation(self) -> str | None:
        """What users must be told that it is leaving out."""

    @property
    def columns(self) -> int: ...


RouteMaker = Callable[[Book, Work], Route]


def routes_for(book: Book) -> list[RouteMaker]:
    """In order. A book keeps to each until its quotes outgrow it."""
    if not book.reference_baskets:
        return [Separable]
    return (
        [Enumerated, Separable, Searched]
        if len(book.assets) <= MAX_ENUMERATED_ASSETS
        else [Separable, Searched]
    )


def describe_route(book: Book) -> str:
    if not book.reference_baskets:
        return (
            "by decomposition, asset by asset, as all references are on single assets; "
            "column generation tightens the lower bounds where Jensen's is not sharp"
        )
    if routes_for(book)[0] is Enumerated:
        return (
            "by column generation with vertex enumeration, sharp on every quote; "
            f"past about {MAX_ROWS} references or targets it tightens in the background instead"
        )
    return (
        "by column generation with search first and a MILP to finish; "
        "bounds are proven on every quote and tightened in the background"
    )
