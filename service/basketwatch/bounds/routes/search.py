"""The route for books with basket references and too many vertices to list."""

from collections.abc import Collection

from basketwatch.bounds.curves.basket_bounds import SingleAssetBounds
from basketwatch.bounds.curves.curve import Curves
from basketwatch.bounds.generation.column_generation import MAX_REFERENCES, ColumnGeneration
from basketwatch.bounds.generation.pricers import SearchPricer
from basketwatch.bounds.hedge import Changes, ConflictingSide, Goal, Hedge, by_underlying
from basketwatch.bounds.links.linked_bounds import LinkedBounds
from basketwatch.bounds.references import References
from basketwatch.bounds.routes.route import Outgrown
from basketwatch.bounds.space import Floats, Space
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book


class Search:
    """Bounds from single-asset quotes at once. Steps go to the sparse LP, to flows, and then to points.

    Quotes are checked for conflicts asset by asset, at once, and then jointly, in time. The single-asset
    bounds and the sparse LP see only what passes both.
    """

    limitation = None

    def __init__(
        self, book: Book, work: Work, least_mass: float, search: type[SearchPricer] = SearchPricer
    ) -> None:
        self._checks = Curves(book, book.assets, work, least_mass, conflicts_only=True)
        joint = References(Space(book, book.assets), least_mass)
        self._generation = ColumnGeneration(joint, work, self.hedge, search)
        self._fit, self._brackets = self._generation.fit, self._generation.brackets
        self._bounds = SingleAssetBounds(book, work, least_mass)
        self.curves = self._bounds.curves.by_name
        self._baskets = {name: References(Space(book, [name]), least_mass) for name in book.reference_baskets}
        references = self._bounds.curves.references | self._baskets
        self._linked = LinkedBounds(book, references, book.watched_baskets, work)

    def update(self, changes: Changes, goals: list[Goal]) -> bool:
        rows = self._brackets.references.rows
        new = sum(contract not in rows and quote != (None, None) for contract, quote in changes.items())
        if len(rows) + new > MAX_REFERENCES:
            raise Outgrown
        if goals:
            placed = dict(enumerate(goals, len(self._brackets.goals)))
            self._brackets.watch(placed)
            self._linked.watch(placed)
        standing = {c: quote for c, quote in changes.items() if c.underlying not in self._checks}
        for asset, sides in self._checks.update(changes).sides.items():
            standing.update(self._checks[asset].references.standing(sides))
        self._fit.update(standing)
        self._follow_fit(goals)
        self._generation.seed_with([*self.curves.values()])
        return True

    def step(self, urgent: Collection[Goal]) -> bool:
        proven, inner = self.outer, self.inner
        if not self._generation.busy(proven):
            return False
        if self._linked.busy(proven, inner):
            self._linked.step(proven, urgent, inner)
            return True
        self._generation.step(proven, urgent)
        self._follow_fit([])
        if self._generation.is_slow:
            self._linked.allow_a_sweep()
        return True

    def hedge(self, goal: Goal) -> Hedge:
        return self._bounds.best_hedge(goal, [self._brackets, self._linked])

    @property
    def outer(self) -> Floats:
        return self._bounds.best_outer([self._brackets, self._linked])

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
        return self._generation.busy(self.outer)

    @property
    def gap(self) -> float:
        return self._brackets.widest_gap

    @property
    def columns(self) -> int:
        return self._generation.columns

    def _follow_fit(self, goals: list[Goal]) -> None:
        standing = self._fit.take_standing()
        moves = self._bounds.curves.update(standing)
        self._bounds.follow(moves.redrawn, goals)
        baskets = [(name, share) for name, share in by_underlying(standing).items() if name in self._baskets]
        self._linked.follow(
            [*moves.sides, *(name for name, share in baskets if self._baskets[name].apply(share))]
        )
