"""What one underlying's own quotes say: their conflicts, and the ceilings of its calls and puts."""

from collections.abc import Iterable

from basketwatch.bounds.conflicts import finish, settle
from basketwatch.bounds.hedge import Changes, Clash, Goal
from basketwatch.bounds.references import References
from basketwatch.bounds.separable.ceiling import Ceiling
from basketwatch.bounds.separable.chain import Chain
from basketwatch.bounds.space import Floats, Space
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract

Moves = dict[str, list[int]]
"""The sides whose limits may have changed, by underlying."""


class Marginal:
    """A ceiling that fits the quotes shows both that it is sharp and that they hold no conflict.

    So HiGHS runs only when a quote changes which contracts cap the forward, or makes a conflict.
    """

    def __init__(self, book: Book, underlying: str, work: Work, *, conflicts_only: bool = False) -> None:
        self.references = References(Space(book, [underlying]))
        self.chain = Chain(self.references, work)
        self.ceilings = {sign: Ceiling(self.references, sign) for sign in (1.0, -1.0)[: 2 - conflicts_only]}
        self.clashes: list[Clash] = []
        self._forward = Contract(underlying, "forward")
        self._work = work
        self._calmest: dict[float, tuple[Floats, Floats]] = {}
        for ceiling in self.ceilings.values():
            ceiling.redraw()
        self.moved = False
        """Whether the last update touched a ceiling."""

    def update(self, changes: Changes) -> list[int]:
        """Returns the sides whose limits may have changed."""
        self.moved = False
        sides = self.references.apply(changes)
        if not sides:
            return sides
        self._calmest.clear()
        if self.references.excluded or not self._follow(sides):
            settlement = finish(settle(self.references, self.chain))
            sides += settlement.impose(self.references)
            self.clashes = settlement.clashes(self.references)
            self._follow(sides, feasible=True)
        return sides

    def calmest(self, sign: float) -> tuple[Floats, Floats]:
        """The distribution of least variance among those with the extreme forward of a ceiling."""
        if sign not in self._calmest:
            self._calmest[sign] = self.chain.calmest(sign, sign * self.ceilings[sign].forward)
        return self._calmest[sign]

    def _follow(self, sides: list[int], *, feasible: bool = False) -> bool:
        """Make the ceilings sharp again. False if no distribution fits."""
        for sign, ceiling in self.ceilings.items():
            if not ceiling.unmoved_by(sides):
                self.moved = True
                if not ceiling.redraw():
                    weights = self.chain.least(Goal(self._forward, -sign), feasible=feasible)
                    if weights is None:
                        return False
                    ceiling.forward_weights = weights
                    ceiling.redraw()
                    continue
            self._work.solves_skipped += 1
        return True


class Marginals:
    """Several underlyings, each on its own."""

    def __init__(
        self, book: Book, underlyings: Iterable[str], work: Work, *, conflicts_only: bool = False
    ) -> None:
        self._by_name = {
            name: Marginal(book, name, work, conflicts_only=conflicts_only) for name in underlyings
        }
        self.clashes: list[Clash] = []
        """A change makes a new list."""

    def __getitem__(self, underlying: str) -> Marginal:
        return self._by_name[underlying]

    def __contains__(self, underlying: str) -> bool:
        return underlying in self._by_name

    @property
    def rows(self) -> int:
        return sum(len(marginal.references) for marginal in self._by_name.values())

    def update(self, changes: Changes) -> Moves:
        """Take those of the changes that are on these underlyings."""
        shares: dict[str, dict[Contract, tuple[float | None, float | None]]] = {}
        for contract, quote in changes.items():
            if contract.underlying in self._by_name:
                shares.setdefault(contract.underlying, {})[contract] = quote
        moves, clashing = {}, False
        for name, share in shares.items():
            marginal = self._by_name[name]
            before = marginal.clashes
            if sides := marginal.update(share):
                moves[name] = sides
                clashing = clashing or marginal.clashes is not before
        if clashing:
            self.clashes = [clash for marginal in self._by_name.values() for clash in marginal.clashes]
        return moves
