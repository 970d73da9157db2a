"""What every way of solving a book offers."""

from collections.abc import Callable, Collection, Mapping
from typing import Protocol

from basketwatch.bounds.curves.curve import Curve
from basketwatch.bounds.hedge import Changes, ConflictingSide, Goal, Hedge
from basketwatch.bounds.space import Floats
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book


class Outgrown(Exception):
    """A route cannot take these quotes, and the next one must start from them."""


class Route(Protocol):
    """Some goals, kept up with the references of one expiry.

    Prices are as paid at expiry. Arrays have an entry for each goal, in the order in which they were given.
    A route never decides when to work: it does what `update` cannot put off, and offers a next `step`.
    """

    def update(self, changes: Changes, goals: list[Goal]) -> bool:
        """Take new quotes and further goals. False if no bound and no conflict has changed."""

    def step(self, urgent: Collection[Goal]) -> bool:
        """Narrow a gap a little, that of an urgent goal if one has any. False if there was nothing to do."""

    def hedge(self, goal: Goal) -> Hedge:
        """The proof of its value in `outer`."""

    @property
    def curves(self) -> Mapping[str, Curve]:
        """Those of the assets, less what is set aside, if it keeps them."""

    @property
    def outer(self) -> Floats:
        """The proven floors."""

    @property
    def inner(self) -> Floats:
        """Values that some distribution attains within the quotes; inf where none is known."""

    @property
    def conflicts(self) -> list[ConflictingSide]: ...

    @property
    def undecided(self) -> bool:
        """Whether a conflict has lost its proof, while no distribution is known to fit the quotes."""

    @property
    def fits(self) -> bool:
        """Whether one distribution is known to fit all the references that are not set aside."""

    @property
    def busy(self) -> bool:
        """Whether `step` has anything to do."""

    @property
    def gap(self) -> float:
        """The widest gap as last measured, even if quotes have since voided the measurement."""

    @property
    def limitation(self) -> str | None:
        """What users must be told that it is leaving out."""

    @property
    def columns(self) -> int: ...


RouteMaker = Callable[[Book, Work, float], Route]
"""The number is `References.least_mass`."""
