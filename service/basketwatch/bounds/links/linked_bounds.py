"""Floors under some goals from the sparse LP, kept up with the quotes a goal at a time."""

from collections.abc import Collection, Mapping

import numpy as np

from basketwatch.bounds.budget import Task, advance
from basketwatch.bounds.hedge import Goal, Hedge
from basketwatch.bounds.links.linked_hedge import LinkedHedge
from basketwatch.bounds.links.linked_lp import LinkedLp
from basketwatch.bounds.references import References
from basketwatch.bounds.space import Floats, Space
from basketwatch.bounds.tolerances import sharpness
from basketwatch.bounds.watchlist import Watchlist
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book


class LinkedBounds(Watchlist):
    """`references` are those of the assets and the reference baskets. Watched baskets have none."""

    def __init__(
        self, book: Book, references: Mapping[str, References], watched: Collection[str], work: Work
    ) -> None:
        super().__init__()
        least_mass = next(iter(references.values())).least_mass
        self._references = {**references, **{n: References(Space(book, [n]), least_mass) for n in watched}}
        self.lp = LinkedLp(book, self._references, work)
        self.outer = np.empty(0)
        self._hedges: list[LinkedHedge] = []
        self._parts: dict[str, dict[int, float]] = {}
        """By underlying and goal, the value of the hedge's holdings there."""
        self._reach = np.empty(0)
        """The most that the LP can prove at these quotes, less what is too little to work for."""
        self._tolerances = np.empty(0)
        self._task: Task[None] | None = None
        self._turn = self._version = self._allowed = 0

    def watch(self, goals: dict[int, Goal]) -> None:
        """Add those of these goals that are new, given by their places; and allow a sweep."""
        super().watch(goals := {place: goal for place, goal in goals.items() if goal not in self.indices})
        self._hedges += [LinkedHedge(0.0, {})] * len(goals)
        self.outer = np.append(self.outer, np.full(len(goals), -np.inf))
        self._reach = np.append(self._reach, np.full(len(goals), np.inf))
        names = [goal.target.underlying for goal in goals.values()]
        self._tolerances = np.append(
            self._tolerances, [sharpness(self._references[n].space.span(n)) for n in names]
        )
        self.lp.watch(goal.target for goal in goals.values())
        self.allow_a_sweep()

    def allow_a_sweep(self) -> None:
        """Each goal may be solved once more. Where warm masters keep up with the quotes, none need be."""
        self._allowed = len(self.goals)

    def follow(self, underlyings: Collection[str]) -> None:
        """Take in a change to these underlyings' limits."""
        for name in underlyings:
            if name in self._references:
                self._version += 1
                self._reach[:] = np.inf
            parts = self._parts.get(name, {})
            for index, before in parts.items():
                parts[index] = self._references[name].value(self._hedges[index].holdings[name])
                self.outer[index] += parts[index] - before

    def busy(self, proven: Floats, inner: Floats | None = None) -> bool:
        """`proven` and `inner` have, by place, the ends of each gap as known by other means."""
        return self.midway or bool(self._allowed and self._unfinished(proven, inner))

    @property
    def midway(self) -> bool:
        """Whether the LP is in the middle of a goal, and so can be asked nothing else."""
        return self._task is not None

    def step(self, proven: Floats, urgent: Collection[Goal], inner: Floats | None = None) -> None:
        if self._task is None:
            unfinished = self._unfinished(proven, inner)
            index = self.next_in_turn(unfinished, self._turn, urgent)
            self._task, self._turn = self._solve(index), index + 1
            self._allowed = self._allowed - 1 if len(unfinished) > 1 or urgent else 0
        self._task = advance(self._task)

    def hedge(self, goal: Goal) -> Hedge:
        return self._hedges[self.indices[goal]].positions(self._references)

    def _unfinished(self, proven: Floats, inner: Floats | None) -> list[int]:
        reach = (
            self._reach if inner is None else np.minimum(self._reach, inner[self.places] - self._tolerances)
        )
        indices: list[int] = (reach > np.maximum(self.outer, proven[self.places])).nonzero()[0].tolist()
        return indices

    def _solve(self, index: int) -> Task[None]:
        version, goals = self._version, list(self.goals)
        hedge = yield from self.lp.least(goals[index])
        if version == self._version:
            known = slice(len(goals))
            # One solution limits every goal. With none, the quotes conflict and there is nothing to prove.
            values = np.array([self.lp.value(goal) for goal in goals]) if hedge else -np.inf
            self._reach[known] = np.minimum(self._reach[known], values - self._tolerances[known])
            self._reach[index] = -np.inf
        if hedge and (value := hedge.value(self._references)) > self.outer[index]:
            for name in self._hedges[index].holdings:
                del self._parts[name][index]
            self._hedges[index], self.outer[index] = hedge, value
            for name, holdings in hedge.holdings.items():
                self._parts.setdefault(name, {})[index] = self._references[name].value(holdings)
