"""The routes that start from single-asset quotes: proven values at once, tightening when there is time."""

from collections.abc import Iterable
from typing import Protocol

import numpy as np

from basketwatch.bounds.brackets import Brackets
from basketwatch.bounds.budget import Budget
from basketwatch.bounds.hedge import Changes, Clash, Hedge, Outgrown, goals_of
from basketwatch.bounds.joint import MAX_JOINT_ROWS, Joint
from basketwatch.bounds.pricing.pricer import Search
from basketwatch.bounds.separable.coupling import scatter
from basketwatch.bounds.separable.floors import AssetFloors, BasketFloors
from basketwatch.bounds.separable.index import Index
from basketwatch.bounds.separable.marginal import Marginals, Moves
from basketwatch.bounds.space import Floats, Space
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract

MAX_EAGER_ROWS = 300
"""An index with more references than this proves sharpness only in idle time."""


class _Tightener(Protocol):
    @property
    def brackets(self) -> Brackets | None: ...
    def busy(self, proven: Floats) -> bool: ...
    def step(self, proven: Floats, urgent: list[int], budget: Budget) -> None: ...


class _Layered:
    """The first layer: conflicts asset by asset, sharp upper bounds and Jensen's lower bounds."""

    def __init__(self, book: Book, work: Work) -> None:
        self._book = book
        self._work = work
        self._marginals = Marginals(book, book.assets, work)
        self._indices: dict[str, Index] = {}
        self._targets: list[Contract] = []
        self._tighteners: list[_Tightener] = []
        self._turn = 0
        self._separable = np.empty(0)
        self.outer = np.empty(0)

    @property
    def busy(self) -> bool:
        return any(tightener.busy(self._separable) for tightener in self._tighteners)

    def tighten(self, budget: Budget, urgent: list[int]) -> None:
        while busy := [tightener for tightener in self._tighteners if tightener.busy(self._separable)]:
            self._turn += 1
            self._step(busy[self._turn % len(busy)], urgent, budget)
            self._combine()
            if budget.spent:
                break

    def hedge(self, goal: int) -> Hedge:
        if self.outer[goal] > self._separable[goal]:
            for brackets in self._brackets():
                for place in (brackets.numbers == goal).nonzero()[0].tolist():
                    return brackets.hedge(place)
        underlying, kind, strike = self._targets[goal >> 1]
        return self._indices[underlying].hedge(_SIGNS[kind], strike or 0.0, upper=bool(goal & 1))

    def _step(self, tightener: _Tightener, urgent: list[int], budget: Budget) -> None:
        tightener.step(self._separable, urgent, budget)

    def _update_assets(self, changes: Changes, targets: list[Contract]) -> Moves:
        moves = self._marginals.update(changes)
        moved = [asset for asset in moves if self._marginals[asset].moved]
        for number, (underlying, kind, strike) in enumerate(targets, len(self._targets)):
            if underlying not in self._indices:
                self._indices[underlying] = Index(self._book.weights(underlying), self._marginals)
            self._indices[underlying].watch(number, _SIGNS[kind], strike or 0.0)
        if targets or moved:
            self._targets += targets
            # A new array, so that callers can tell by identity that nothing moved.
            self._separable = np.concatenate((self._separable, np.zeros(2 * len(targets))))
            for index in self._indices.values():
                index.write(self._separable, moved, everything=bool(targets))
        return moves

    def _brackets(self) -> Iterable[Brackets]:
        return (brackets for tightener in self._tighteners if (brackets := tightener.brackets))

    def _combine(self) -> None:
        self.outer = self._separable
        for brackets in self._brackets():
            self.outer = self.outer.copy()
            self.outer[brackets.numbers] = np.maximum(self.outer[brackets.numbers], brackets.outer)


_SIGNS = {"call": 1.0, "put": -1.0}


class Separable(_Layered):
    """The route for books whose references are all on single assets, such as an index."""

    doubting = False
    limitation = None

    def __init__(self, book: Book, work: Work) -> None:
        super().__init__(book, work)
        self._floors: dict[str, AssetFloors | BasketFloors] = {}
        self.patient = False

    @property
    def clashes(self) -> list[Clash]:
        return self._marginals.clashes

    @property
    def inner(self) -> Floats:
        inner = self.outer.copy()
        inner[::2] = -self.outer[1::2]  # the distribution that attains the upper bound fits the quotes
        for floors in self._floors.values():
            floors.narrow(inner)
        return inner

    @property
    def gap(self) -> float:
        surveyed = max([0.0, *(floors.gap() for floors in self._floors.values())])
        return min(surveyed, float((self.inner - self.outer).max(initial=0.0)))

    @property
    def columns(self) -> int:
        return sum(f.joint.columns for f in self._floors.values() if isinstance(f, BasketFloors) and f.joint)

    def update(self, changes: Changes, targets: list[Contract]) -> None:
        if any(c.underlying not in self._marginals and q != (None, None) for c, q in changes.items()):
            raise Outgrown
        first = len(self._targets)
        moves = self._update_assets(changes, targets)
        for floors in self._floors.values():
            floors.follow(moves)
        if targets:
            self._watch(targets, first)
        if not self.patient and moves:
            self.patient = self._marginals.rows > MAX_EAGER_ROWS
        self._combine()

    def _watch(self, targets: list[Contract], first: int) -> None:
        lower_goals = list(enumerate(goals_of(targets), 2 * first))[::2]
        for underlying in dict.fromkeys(target.underlying for target in targets):
            if underlying not in self._floors:
                self._floors[underlying] = (
                    AssetFloors(underlying, self._marginals[underlying])
                    if underlying in self._marginals
                    else BasketFloors(self._book, underlying, self._marginals, self._work, self.hedge)
                )
                self._tighteners.append(self._floors[underlying])
            self._floors[underlying].watch(
                {n: g for n, g in lower_goals if g.contract.underlying == underlying}
            )


class Searched(_Layered):
    """The route for books with basket references and too many vertices to list.

    Quotes are screened for conflicts asset by asset, at once, and then jointly, in time. The first layer
    sees only what passes both.
    """

    patient = False

    def __init__(self, book: Book, work: Work, search: type[Search] = Search) -> None:
        super().__init__(book, work)
        self._screens = Marginals(book, book.assets, work, conflicts_only=True)
        self._joint = Joint(Space(book, book.assets), work, self.hedge, search)
        self._tighteners.append(self._joint)

    @property
    def clashes(self) -> list[Clash]:
        return self._screens.clashes + self._joint.clashes

    @property
    def doubting(self) -> bool:
        return self._joint.doubting

    @property
    def limitation(self) -> str | None:
        if not self._joint.too_large:
            return None
        return f"over {MAX_JOINT_ROWS:,} references: those on baskets are neither used nor checked"

    @property
    def inner(self) -> Floats:
        return self._joint.brackets.inner

    @property
    def gap(self) -> float:
        return float(self._joint.brackets.gaps.max(initial=0.0))

    @property
    def columns(self) -> int:
        return self._joint.columns

    def update(self, changes: Changes, targets: list[Contract]) -> None:
        if targets:
            self._joint.brackets.watch(dict(enumerate(goals_of(targets), 2 * len(self._targets))))
        standing = {c: sides for c, sides in changes.items() if c.underlying not in self._screens}
        for asset, sides in self._screens.update(changes).items():
            standing.update(self._screens[asset].references.standing(sides))
        self._joint.update(standing)
        self._update_assets(self._joint.take_standing(), targets)
        if count := self._joint.seeds_wanted():
            marginals = [self._marginals[asset].ceilings[1.0].distribution() for asset in self._book.assets]
            self._joint.seed(scatter(marginals, count))
        self._combine()

    def _step(self, tightener: _Tightener, urgent: list[int], budget: Budget) -> None:
        super()._step(tightener, urgent, budget)
        self._update_assets(self._joint.take_standing(), [])
