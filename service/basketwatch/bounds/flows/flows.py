"""Flows kept up with moving quotes: warm masters for the goals and for Phase I, a step at a time."""

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from basketwatch.bounds.brackets import Brackets
from basketwatch.bounds.budget import Task, finish
from basketwatch.bounds.conflicts import LEAST_PENALTY, Misses
from basketwatch.bounds.flows.centres import centred
from basketwatch.bounds.flows.distributions import HedgedGoal, fitted, is_exact, points_of
from basketwatch.bounds.flows.flow_master import FlowMaster, Objective
from basketwatch.bounds.flows.forest import Forest
from basketwatch.bounds.flows.lines import lines_of
from basketwatch.bounds.hedge import Goal, Hedge
from basketwatch.bounds.references import Holdings
from basketwatch.bounds.space import FEW_ASSETS, Claims, Floats, Points
from basketwatch.bounds.work import Work

FEW_REFERENCES = 150
"""With no more, or on few assets, points are as fast."""
POSITIONS = (4.0, 64.0, 4096.0)
"""The greatest that a hedge may take, in turn, in the target's largest weights. A low one steadies duals."""
KEPT_DISTRIBUTIONS = 6
FIRST_REST = 20
"""In rounds of column generation on points. It doubles with each failure in a row."""


@dataclass
class _Tries:
    """How flows have fared with one goal, or with Phase I."""

    version: int = -1
    """Of the references, at the last."""
    failures: int = 0
    rests_until: int = 0


class Flows:
    """Gives the brackets hedges and distributions. What it leaves open is for column generation on points."""

    def __init__(self, brackets: Brackets, work: Work, best_hedge: Callable[[Goal], Hedge]) -> None:
        self._brackets, self._references = brackets, brackets.references
        self._work, self._best_hedge = work, best_hedge
        self._rows = self._goals = 0
        self._phase_one: FlowMaster | None = None
        self._masters: dict[int, FlowMaster] = {}
        """The goals share them, by their number of sides."""
        self._forest: Forest | None = None
        self._task: Task[bool] | None = None
        self._tries = defaultdict[Goal | None, _Tries](_Tries)
        self._kept: list[Points] = []
        """Those that were hard to find, the newest first. After a quote, one may only need new weights."""
        self.rounds_on_points = 0
        """The clock by which it rests. The caller moves it."""

    @property
    def columns(self) -> int:
        return sum(master.columns for master in (self._phase_one, *self._masters.values()) if master)

    @property
    def tries_phase_one(self) -> bool:
        return self._is_large and self._tries[None].rests_until <= self.rounds_on_points

    @property
    def _is_large(self) -> bool:
        return len(self._references.space.axes) > FEW_ASSETS and len(self._references) > FEW_REFERENCES

    def busy(self, unfinished: list[int]) -> bool:
        """Whether `step` has anything to do for these of the brackets' goals."""
        self._follow_shape()
        return self._is_large and bool(self._task or any(map(self._is_due, unfinished)))

    def step(self, unfinished: list[int], urgent: Collection[Goal]) -> bool:
        """For one of the goals. False if no flow fits the quotes, which may then conflict."""

        def rank(index: int) -> tuple[bool, int, bool]:
            """Upper bounds go before lower ones: they gain most, and their distributions are easy."""
            goal = self._brackets.goals[index]
            return goal not in urgent, self._tries[goal].version, goal.side == "lower"

        self._task = self._task or self._tighten(min(filter(self._is_due, unfinished), key=rank))
        self._work.budget.steps -= 1
        try:
            next(self._task)
        except StopIteration as stop:
            self._task = None
            return bool(stop.value)
        return True

    def minimise_misses(self, limits: Floats, penalties: Floats) -> Task[Misses]:
        """Phase I. It sees no quote that the forest leaves out, and only the means of a wide basket."""
        master, spans, arbitrage = self._phase_one_master(), self._references.spans, Holdings()
        positions = penalties * np.maximum(LEAST_PENALTY * spans.max() / spans, 1)[:, None]
        for hedge in master.rounds(None, limits, positions):
            if hedge and not master.misses().any():
                break
            arbitrage = hedge or arbitrage
            yield
        points = points_of(master, None)
        return Misses(master.misses(), arbitrage, lambda: finish(points))

    def fit(self, vertex: Points) -> Task[Points | None]:
        """A distribution that fits the limits but for rounding, given the one that Phase I ended with."""
        references = self._references
        fits = references.admits_all(references.claims.expected(*vertex), references.negligible)
        found = vertex if fits else (yield from self._search(self._phase_one_master(), None))
        self._note(None, succeeded=found is not None)
        return found

    def _is_due(self, index: int) -> bool:
        """Whether a goal has had new quotes since its last try, and has rested."""
        tries = self._tries[self._brackets.goals[index]]
        return tries.version < self._references.version and tries.rests_until <= self.rounds_on_points

    def _follow_shape(self) -> None:
        """A new contract is a new knot, and so the masters start cold."""
        rows, goals = len(self._references), len(self._brackets.goals)
        if rows != self._rows:
            self._phase_one = None
        if (rows, goals) != (self._rows, self._goals):
            self._rows, self._goals, self._forest, self._masters, self._task = rows, goals, None, {}, None
            self._tries.clear()

    def _forest_with(self, goals: list[Goal]) -> Forest:
        targets = Claims.of(self._references.space, [goal.target for goal in goals])
        forest = Forest(lines_of(self._references, targets))
        return self._forest_with([]) if goals and forest.left_out else forest  # they may be off the tick

    def _phase_one_master(self) -> FlowMaster:
        self._follow_shape()
        self._phase_one = self._phase_one or FlowMaster(
            self._references, self._forest_with([]), 1, self._work
        )
        return self._phase_one

    def _master(self, goal: Goal) -> FlowMaster:
        forest = self._forest = self._forest or self._forest_with(self._brackets.goals)
        if (sides := Objective.of(self._references, forest, goal).sides) not in self._masters:
            self._masters[sides] = FlowMaster(self._references, forest, sides, self._work)
        return self._masters[sides]

    def _tighten(self, index: int) -> Task[bool]:
        brackets, references, goal = self._brackets, self._references, self._brackets.goals[index]
        master, version = self._master(goal), references.version
        self._tries[goal].version = version
        if not (yield from self._hedge(master, index)):
            return False
        hedged, may_close = HedgedGoal.of(references, goal, self._best_hedge(goal)), True

        def is_closed() -> bool:
            return brackets.inner.item(index) - references.value(hedged.holdings) <= hedged.tolerance

        if not is_closed() and is_exact(master, goal):
            vertex = yield from points_of(master, goal)
            if not self._offer(vertex) and references.version == version:  # it misses by HiGHS's tolerance
                self._offer((yield from fitted(references, vertex, hedged)))
        elif not is_closed():
            self._offer(found := (yield from self._search(master, hedged)))
            may_close = found is not None
        if is_closed():
            brackets.mark_converged(index)
        self._note(goal, succeeded=is_closed() or (may_close and references.version > version))
        return True

    def _hedge(self, master: FlowMaster, index: int) -> Task[bool]:
        """Offer each round's. False if the master cannot fit the quotes, when its duals are an arbitrage."""
        goal, limits = self._brackets.goals[index], self._references.limits.copy()
        weight = np.abs(self._references.space.weights(goal.target.underlying)).max()
        for most in POSITIONS:
            for hedge in master.rounds(goal, limits, np.full(limits.shape, most * weight)):
                if hedge and not master.misses().any():
                    self._brackets.offer_hedge(index, hedge)
                yield
            if not master.misses().any():
                return True
        return False

    def _search(self, master: FlowMaster, hedged: HedgedGoal | None) -> Task[Points | None]:
        for points in self._kept:
            if found := (yield from fitted(self._references, points, hedged)):
                self._kept = [found, *(other for other in self._kept if other is not points)]
                return found
        for attempt in centred(master, hedged):
            if not (points_found := (yield from attempt)):
                continue
            if found := (yield from fitted(self._references, points_found, hedged)):
                self._kept = [found, *self._kept][:KEPT_DISTRIBUTIONS]
                return found
            if hedged and (loose := (yield from fitted(self._references, points_found, None))):
                self._offer(loose)  # it measures the gap
                if not hedged.is_near(loose):
                    break
        return None

    def _offer(self, found: Points | None) -> bool:
        """Says whether it fits. Quotes may have come while it was sought."""
        return found is not None and self._brackets.offer_if_it_fits(found)

    def _note(self, goal: Goal | None, *, succeeded: bool) -> None:
        tries = self._tries[goal]
        tries.failures = 0 if succeeded else tries.failures + 1
        tries.rests_until = 0 if succeeded else self.rounds_on_points + (FIRST_REST << tries.failures - 1)
