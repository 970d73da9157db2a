"""For American options, or several times of settlement: the best of a solver for each restatement."""

from collections.abc import Collection, Iterator

import numpy as np

from basketwatch.bounds.budget import Budget
from basketwatch.bounds.hedge import Changes, ConflictingSide, Goal, Hedge, JointArbitrage, without
from basketwatch.bounds.joint_check import ProofLimits
from basketwatch.bounds.routes.route import RouteMaker
from basketwatch.bounds.solver import Solver, SolverStatus
from basketwatch.bounds.space import Floats
from basketwatch.bounds.work import Work
from basketwatch.market.contract import Contract, QuoteSide
from basketwatch.monitor.analysis.one_short_leg import spreads_of, uncovered_bids
from basketwatch.monitor.analysis.restatements import Restatement, ShiftedStrikes, quoted_as, restatements
from basketwatch.trades.cash_flows import cost_of_cash_at_hand
from basketwatch.trades.exercise import can_exercise_together, reserve_of, units_of
from basketwatch.trades.moments import Moment, moment_of
from basketwatch.trades.prices import Prices, Sides


class _Restated:
    """One restatement's solver, and where its goals are among all."""

    def __init__(
        self, restatement: Restatement, work: Work, make_route: RouteMaker | None, limits: ProofLimits | None
    ) -> None:
        self.restatement, self.shifts_strikes = restatement, isinstance(restatement, ShiftedStrikes)
        route = make_route if self.shifts_strikes else None
        self.solver = Solver(restatement.book, work, route, restatement.least_mass, limits)
        self.goals: dict[Goal, Goal] = {}
        self._places = np.empty(0, np.intp)
        self._kept = np.empty(0)
        """The share of a target's premium that its seller keeps, for each unit of its twin."""

    def update(self, changes: Changes, goals: dict[int, Goal]) -> bool:
        quotes: dict[Contract, Sides] = {}
        for contract, sides in changes.items():
            quotes.update(self.restatement.apply(contract, sides))
        taken = {place: own for place, goal in goals.items() if (own := self.restatement.goal(goal))}
        if taken:
            self.goals.update((goals[place], own) for place, own in taken.items())
            self._places = np.append(self._places, [*taken])
            kept = [(1 - reserve_of(own.target)) / units_of(own.target) for own in taken.values()]
            self._kept = np.append(self._kept, kept)
        return bool(quotes or taken or self.solver.failed) and self.solver.update(quotes, [*taken.values()])

    def spread_out(self, values: Floats, count: int) -> Floats:
        """Its solver's values among all the goals', as paid at expiry."""
        spread = np.full(count, -np.inf)
        spread[self._places] = values * self.restatement.unit / self._kept
        return spread

    def conflicts(self) -> Iterator[ConflictingSide]:
        restatement = self.restatement
        for contract, side, hedge, edge in self.solver.conflicts:
            yield ConflictingSide(
                quoted_as(contract), side, restatement.invert(hedge), edge * restatement.unit
            )

    def joint_arbitrages(self) -> Iterator[JointArbitrage]:
        restatement = self.restatement
        for blamed, hedge, edge, _ in self.solver.joint_arbitrages:
            sides = [(quoted_as(contract), side) for contract, side in blamed]
            quoted = restatement.invert(hedge)
            safe = self.shifts_strikes or can_exercise_together(restatement.book, quoted.sides)
            yield JointArbitrage(sides, quoted, edge * restatement.unit, safe)


class RestatedSolver:
    """Has the methods of `Solver`, and speaks of the quoted contracts.

    A side that is at fault among the calls or the puts is withheld from the shifted strikes, so that it
    makes one conflict and shapes no bound. It must be made anew when the stated discount changes.
    """

    def __init__(
        self, prices: Prices, work: Work, make_route: RouteMaker | None, limits: ProofLimits | None
    ) -> None:
        self._prices, self._work, self._make_route, book = prices, work, make_route, prices.book
        moments = dict.fromkeys(moment_of(book, name, prices.discount.expiry) for name in book.underlyings)
        self._own = [restated for moment in moments for restated in self._restate(moment, limits)]
        self._earlier: dict[Moment, list[_Restated]] = {}
        self._all = self._own
        self._quoted_earlier: set[Contract] = set()
        self._places: dict[Goal, int] = {}
        self._covered = np.empty(0)
        """For a goal that no restatement takes, minus the most that its target can pay; else -inf."""
        self._withheld: set[QuoteSide] = set()
        self._outers: Floats | None = None
        self._spreads = spreads_of(book) if limits else []
        self._uncovered: list[JointArbitrage] = []
        """The bids on those spreads and their legs that no restatement could show to be too high."""
        self.quotes: dict[Contract, Sides] = {}

    def _restate(self, moment: Moment, limits: ProofLimits | None) -> list[_Restated]:
        ways = restatements(self._prices, moment)
        return [_Restated(each, self._work, self._make_route, limits) for each in ways]

    def update(self, changes: Changes, goals: list[Goal]) -> bool:
        self.quotes.update(changes)
        self._outers = None
        self._follow_earlier_dates(changes, bool(goals))
        placed = dict(enumerate(goals, len(self._places)))
        self._places.update((goal, place) for place, goal in placed.items())
        together = [restated for restated in self._all if not restated.shifts_strikes]
        moved = [restated.update(changes, placed) for restated in together]
        conflicts = (
            c for restated in together if not restated.solver.failed for c in restated.solver.conflicts
        )
        before, self._withheld = (
            self._withheld,
            {(conflict.contract, conflict.side) for conflict in conflicts},
        )
        touched = [*changes, *sorted({contract for contract, _ in before ^ self._withheld})]
        sound = without({contract: self.quotes[contract] for contract in touched}, self._withheld)
        moved += [restated.update(sound, placed) for restated in self._all if restated not in together]
        if goals:
            self._covered = np.append(self._covered, [self._covered_by_cash(goal) for goal in goals])
        if self._spreads:
            uncovered, self._uncovered = self._uncovered, list(uncovered_bids(self._prices, self._spreads))
            moved.append(uncovered != self._uncovered)
        return any(moved)

    def _follow_earlier_dates(self, changes: Changes, has_new_goals: bool) -> None:
        """Keep solvers for each earlier moment that has quotes, once there is a target to bound."""
        book, day = self._prices.book, self._prices.discount.expiry
        earlier = [contract for contract in changes if day and contract.expiry and contract.expiry < day]
        self._quoted_earlier.difference_update(earlier)
        self._quoted_earlier.update(contract for contract in earlier if changes[contract] != (None, None))
        quoted = self._quoted_earlier if self._places or has_new_goals else ()
        moments = {moment_of(book, *chain) for chain in {(c.underlying, c.expiry) for c in quoted}}
        if moments == self._earlier.keys():
            return
        self._earlier = {m: self._earlier.get(m) or self._started(m) for m in sorted(moments, key=str)}
        self._all = [*self._own, *(restated for each in self._earlier.values() for restated in each)]

    def _started(self, moment: Moment) -> list[_Restated]:
        solvers = self._restate(moment, None)
        for restated in solvers:
            restated.update(without(self.quotes, self._withheld), dict(enumerate(self._places)))
        return solvers

    def tighten(self, budget: Budget, urgent: Collection[Goal] = ()) -> bool:
        self._outers = None
        for restated in [restated for restated in self._all if restated.solver.busy]:
            own = [restated.goals[goal] for goal in urgent if goal in restated.goals]
            if not restated.solver.tighten(budget, own):
                return False
        return True

    def relax(self, budget: Budget) -> None:
        for restated in self._all:
            if restated.solver.unrelaxed:
                restated.solver.relax(budget)

    @property
    def unrelaxed(self) -> bool:
        return any(restated.solver.unrelaxed for restated in self._all)

    @property
    def joint_arbitrages(self) -> list[JointArbitrage]:
        """The simplest first. None rests on a quote that makes a conflict, or that is withheld from it."""
        found = [arbitrage for restated in self._own for arbitrage in restated.joint_arbitrages()]
        conflicts = self.conflicts if self._uncovered else []
        blamed = {(conflict.contract, conflict.side) for conflict in conflicts}
        traded = {side for conflict in conflicts for side in conflict.hedge.sides}

        def is_sound(side: QuoteSide) -> bool:
            return side not in blamed and self.quotes[side[0]][side[1] == "ask"] is not None

        sound = (
            a for a in self._uncovered if a.blamed[0] not in traded and all(map(is_sound, a.hedge.sides))
        )
        return [*sound, *found]

    @property
    def failed(self) -> bool:
        return any(restated.solver.failed for restated in self._all)

    @property
    def busy(self) -> bool:
        return not self.failed and any(restated.solver.busy for restated in self._all)

    @property
    def outer(self) -> Floats:
        return np.asarray(self._each_outer().max(axis=0))

    @property
    def inner(self) -> Floats:
        inners = [restated.spread_out(restated.solver.inner, len(self._places)) for restated in self._all]
        return np.asarray(np.max([*inners, self._each_outer()[-1]], axis=0))

    def hedge(self, goal: Goal) -> Hedge:
        values = self._each_outer()[:, self._places[goal]]
        best, factor = int(values.argmax()), self._prices.discount.factor
        if best == len(self._all):
            return Hedge(at_hand=values.item(best) * factor)
        restated = self._all[best]
        own = restated.goals[goal]
        hedge = restated.restatement.invert(restated.solver.hedge(own), units_of(own.target))
        if reserve := reserve_of(own.target):
            premium = max(-values.item(best) * factor, self._prices.of(goal.target, "bid") or 0.0)
            hedge.at_hand -= reserve * premium
        return hedge

    @property
    def conflicts(self) -> list[ConflictingSide]:
        return [conflict for restated in self._own for conflict in restated.conflicts()]

    @property
    def undecided(self) -> bool:
        return any(restated.solver.undecided for restated in self._own if restated.shifts_strikes)

    @property
    def fits(self) -> bool:
        return not self._uncovered and all(restated.solver.fits for restated in self._own)

    def status(self) -> SolverStatus:
        statuses = [restated.solver.status() for restated in self._all]
        gap = max(status.gap for status in statuses)
        if not self.failed:
            gap = min(gap, float((self.inner - self.outer).max(initial=0.0)))
        return statuses[len(self._own) - 1]._replace(columns=sum(each.columns for each in statuses), gap=gap)

    def _each_outer(self) -> Floats:
        """A row for each restatement, and one for cash alone."""
        if self._outers is None:
            discount = self._prices.discount
            outers = [restated.spread_out(restated.solver.outer, len(self._places)) for restated in self._all]
            in_cash = self._covered * cost_of_cash_at_hand(discount) / discount.factor
            self._outers = np.array([*outers, in_cash])
        return self._outers

    def _covered_by_cash(self, goal: Goal) -> float:
        if any(goal in restated.goals for restated in self._all):
            return -np.inf
        return -max(map(goal.target.payoff, self._prices.book.price_range(goal.target.underlying)))
