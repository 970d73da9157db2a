"""The route for books with basket references and too many vertices to list."""

from collections.abc import Collection

from basketwatch.bounds.budget import Budget
from basketwatch.bounds.curves.basket_bounds import SingleAssetBounds
from basketwatch.bounds.curves.coupling import scatter
from basketwatch.bounds.curves.curve import Curves
from basketwatch.bounds.generation.column_generation import MAX_REFERENCES, ColumnGeneration
from basketwatch.bounds.generation.pricers import SearchPricer
from basketwatch.bounds.hedge import Changes, ConflictingSide, Goal, Hedge
from basketwatch.bounds.references import References
from basketwatch.bounds.space import Floats, Space
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book

MAX_SEED_ENTRIES = 8_000_000


class Search:
    """Bounds from single-asset quotes at once, and a round of column generation with each step.

    Quotes are checked for conflicts asset by asset, at once, and then jointly, in time. The single-asset
    bounds see only what passes both.
    """

    tightens_when_idle = False

    def __init__(
        self, book: Book, work: Work, least_mass: float, search: type[SearchPricer] = SearchPricer
    ) -> None:
        self._assets = list(book.assets)
        self._checks = Curves(book, book.assets, work, least_mass, conflicts_only=True)
        references = References(Space(book, book.assets), least_mass)
        self._generation = ColumnGeneration(references, work, self.hedge, search)
        self._fit, self._brackets = self._generation.fit, self._generation.brackets
        self._bounds = SingleAssetBounds(book, work, least_mass)
        self._seeded_rows = 16

    def update(self, changes: Changes, goals: list[Goal]) -> bool:
        if goals:
            self._brackets.watch(dict(enumerate(goals, len(self._brackets.goals))))
        standing = {c: quote for c, quote in changes.items() if c.underlying not in self._checks}
        for asset, sides in self._checks.update(changes).sides.items():
            standing.update(self._checks[asset].references.standing(sides))
        self._fit.update(standing)
        self._follow_fit(goals)
        self._seed()
        return True

    def step(self, budget: Budget, urgent: Collection[Goal]) -> bool:
        if not self.busy:
            return False
        self._generation.step(self._bounds.outer, urgent, budget)
        self._follow_fit([])
        return True

    def hedge(self, goal: Goal) -> Hedge:
        return self._bounds.best_hedge(goal, [self._brackets])

    @property
    def outer(self) -> Floats:
        return self._bounds.best_outer([self._brackets])

    @property
    def inner(self) -> Floats:
        return self._brackets.inner

    @property
    def conflicts(self) -> list[ConflictingSide]:
        return self._checks.conflicts + self._fit.conflicts

    @property
    def undecided(self) -> bool:
        return self._fit.undecided

    @property
    def fits(self) -> bool:
        return self._brackets.has_distribution

    @property
    def busy(self) -> bool:
        return self._generation.busy(self._bounds.outer)

    @property
    def gap(self) -> float:
        return float(self._brackets.gaps.max(initial=0.0))

    @property
    def limitation(self) -> str | None:
        if not self._generation.too_large:
            return None
        return f"over {MAX_REFERENCES:,} references: those on baskets are neither used nor checked"

    @property
    def columns(self) -> int:
        return self._generation.columns

    def _follow_fit(self, goals: list[Goal]) -> None:
        self._bounds.follow(self._bounds.curves.update(self._fit.take_standing()).redrawn, goals)

    def _seed(self) -> None:
        """Give Phase I points with the assets' marginals, each time that the references have doubled."""
        rows = self._generation.rows
        if rows >= 2 * self._seeded_rows and not self._generation.too_large:
            self._seeded_rows = rows
            marginals = [self._bounds.curves[asset].greatest_calls() for asset in self._assets]
            self._fit.seed(scatter(marginals, min(4 * rows, MAX_SEED_ENTRIES // rows)))
