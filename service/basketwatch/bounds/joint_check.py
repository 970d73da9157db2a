"""Whether all of a book's quotes hold together, its watched baskets' too. There are three checks.

1. The forwards, on every quote.
2. The sparse LP, when the caller asks it to `relax`. Like the first, it can only find arbitrage.
3. Column generation, a `step` at a time. It has the last word: a distribution, or the arbitrage.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from basketwatch.bounds.budget import Task, advance
from basketwatch.bounds.curves.curve import Curve, Curves
from basketwatch.bounds.generation.column_generation import ColumnGeneration
from basketwatch.bounds.hedge import Changes, ConflictingSide, JointArbitrage, without
from basketwatch.bounds.links.forwards import Forwards
from basketwatch.bounds.links.linked_hedge import LinkedHedge
from basketwatch.bounds.links.linked_lp import LinkedLp
from basketwatch.bounds.links.relations import relations_among
from basketwatch.bounds.references import References
from basketwatch.bounds.space import FEW_ASSETS, Space
from basketwatch.bounds.tolerances import rounding
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book
from basketwatch.market.contract import QuoteSide
from basketwatch.market.errors import SolverError


class ProofLimits(NamedTuple):
    """The most quotes on which column generation is tried."""

    few_assets: int
    many_assets: int


class JointCheck:
    """It sees only the sides that no conflict has set aside, so that one bad quote is found once.

    `kept` are the curves that others keep up with the quotes. It keeps the rest itself.
    """

    def __init__(
        self, book: Book, kept: Mapping[str, Curve], work: Work, least_mass: float, limits: ProofLimits
    ) -> None:
        self._book, self._work, self._least_mass = book, work, least_mass
        self._own = Curves(book, [name for name in book.underlyings if name not in kept], work, least_mass)
        self._curves = {name: kept.get(name) or self._own[name] for name in book.underlyings}
        self._unquoted = set(book.baskets)
        self.few_assets = len(book.assets) <= FEW_ASSETS
        self._most_quotes = limits.few_assets if self.few_assets else limits.many_assets
        self._set_aside: set[QuoteSide] = set()
        self._generation: ColumnGeneration | None = None
        self._given: dict[str, int] = {}
        """The version of each underlying's references that column generation has."""
        self._rows: dict[str, int] = {}
        self._filling = False
        """The last quotes were new contracts on a stock, and others have none. The dearer checks wait."""
        self._start()

    def _start(self) -> None:
        """With the baskets that have been quoted."""
        curves = {name: curve for name, curve in self._curves.items() if name not in self._unquoted}
        self._references = {name: curve.references for name, curve in curves.items()}
        relations = relations_among(self._book, [name for name in self._book.baskets if name in curves])
        self._forwards = Forwards(relations, curves, self._least_mass)
        self._lp: LinkedLp | None = None
        self._task: Task[None] | None = None
        self._relaxed: tuple[list[QuoteSide], LinkedHedge] | None = None
        self._found: list[JointArbitrage] | None = None
        self._moved = self._behind = True
        """Whether quotes have come that the sparse LP has not seen; and that column generation has not."""

    def update(self, changes: Changes, quotes: Changes, conflicts: list[ConflictingSide]) -> None:
        """`quotes` are all of them, and `conflicts` are those among the references."""
        names = {contract.underlying for contract in changes}
        if conflicts or self._set_aside:
            before, self._set_aside = self._set_aside, {(c.contract, c.side) for c in conflicts}
            touched = [*changes, *sorted({contract for contract, _ in before ^ self._set_aside}, key=repr)]
            changes = without({contract: quotes[contract] for contract in touched}, self._set_aside)
            names.update(contract.underlying for contract in changes)
        if not names:
            return
        self._own.update(changes)
        if quoted := {name for name in names & self._unquoted if self._curves[name].references.present}:
            self._unquoted -= quoted
            self._start()
        self._forwards.follow(names)
        rows = {name: len(self._curves[name].references) for name in names}
        self._filling = (
            len(names) == 1 and not rows.items() <= self._rows.items() and self._awaits_stocks(*names)
        )
        self._rows |= rows
        self._moved = self._behind = True
        self._found = None

    @property
    def unrelaxed(self) -> bool:
        """Whether `relax` has anything to do."""
        return (self._moved and not self._filling) or self._task is not None

    def relax(self) -> bool:
        """Take a step of the sparse LP. False once it has an answer."""
        try:
            self._task = advance(self._task or self._run_lp())
        except (
            SolverError
        ) as error:  # the bounds are not at fault, so only this starts cold, at the next quote
            self._work.faults.append(f"the joint check failed: {error}")
            self._task = self._lp = None
        return self._task is not None

    @property
    def busy(self) -> bool:
        """Whether `step` has anything to do. A large book that is known to hold arbitrage has nothing."""
        if self._lp is None or self._lp.is_exact or (self._forwards.broken and not self._relaxed):
            return False
        if not self.few_assets and (self._relaxed or self._set_aside or self._filling):
            return False
        generation = self._caught_up()
        return generation is not None and generation.unfitted

    def step(self) -> None:
        if generation := self._caught_up():
            generation.step_phase_one()
            self._found = None

    @property
    def suspected(self) -> bool:
        """A quick look: False only if there are no `arbitrages`."""
        return bool(
            self._forwards.broken or self._relaxed or (self._generation and self._generation.fit.conflicts)
        )

    @property
    def arbitrages(self) -> list[JointArbitrage]:
        if self._found is None:
            self._found = [a for a in self._arbitrages() if a.blamed and self._is_beyond_rounding(a)]
        return self._found

    @property
    def fits(self) -> bool:
        """Whether one distribution is known to fit all the quotes that it sees."""
        if self._lp is None or self.suspected:
            return False
        if self._lp.is_exact:
            return self._lp.fits and not (self._moved or self._task)
        generation = self._generation and self._caught_up()
        return generation is not None and generation.brackets.has_distribution

    def _awaits_stocks(self, name: str) -> bool:
        assets = self._book.assets
        unquoted = (len(self._curves[asset].references) == 1 for asset in assets)
        return not self.few_assets and name in assets and any(unquoted)

    def _run_lp(self) -> Task[None]:
        self._moved = False
        self._lp = self._lp or LinkedLp(self._book, self._references, self._work)
        before, self._relaxed = self._relaxed, (yield from self._lp.arbitrage())
        self._found = None
        if (before and before[0]) != (self._relaxed and self._relaxed[0]):
            self._given, self._behind = {}, True

    def _arbitrages(self) -> Iterator[JointArbitrage]:
        for basket, linked in self._forwards.arbitrages():
            hedge = linked.positions(self._references)
            own = sorted((side for side in hedge.sides if side[0].underlying == basket), key=str)
            yield JointArbitrage(own, hedge, hedge.edge(linked.value(self._references)))
        if self._relaxed:
            missed, linked = self._relaxed
            hedge = linked.positions(self._references)
            sides, edge = hedge.sides, hedge.edge(linked.value(self._references))
            yield JointArbitrage([side for side in missed if side in sides], hedge, edge)
        if self._generation and self._generation.fit.conflicts and self._caught_up():
            for contract, side, hedge, edge in self._generation.fit.conflicts:
                yield JointArbitrage([(contract, side)], hedge, edge)

    def _is_beyond_rounding(self, arbitrage: JointArbitrage) -> bool:
        name = arbitrage.blamed[0][0].underlying
        return arbitrage.edge > rounding(self._references[name].space.span(name))

    def _caught_up(self) -> ColumnGeneration | None:
        """Given the present quotes, less what the sparse LP has blamed. None if they are too many."""
        if self._behind:
            if sum(len(references) - 1 for references in self._references.values()) > self._most_quotes:
                self._generation, self._given, self._behind = None, {}, False
                return None
            self._generation = self._generation or ColumnGeneration(
                References(Space(self._book, self._book.assets), self._least_mass), self._work
            )
            missed = set(self._relaxed[0] if self._relaxed else ())
            for name, references in self._references.items():
                if self._given.get(name) != references.version:
                    self._given[name] = references.version
                    self._generation.fit.update(without(references.all_standing(), missed))
            self._generation.seed_with([self._curves[asset] for asset in self._book.assets])
            self._behind = False
        return self._generation
