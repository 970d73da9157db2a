"""The algorithm as Peña, Saynac, Vera and Zuluaga published it: the reference that speed is measured against.

Every bound starts cold, runs Phase I, and gains one column a round from their big-M MILP.
"""

from collections.abc import Collection

import numpy as np

from basketwatch.bounds.brackets import Brackets
from basketwatch.bounds.budget import Task, advance
from basketwatch.bounds.conflicts import find_fit
from basketwatch.bounds.curves.curve import Curve
from basketwatch.bounds.generation.dantzig_wolfe import PhaseOne, phase_two
from basketwatch.bounds.generation.master import Master
from basketwatch.bounds.generation.phases import PhaseOneMaster, PhaseTwoMaster
from basketwatch.bounds.generation.pricers import Priced, improving, residual
from basketwatch.bounds.hedge import Changes, ConflictingSide, Goal, Hedge
from basketwatch.bounds.lowest.milp import Milp
from basketwatch.bounds.references import CASH, References
from basketwatch.bounds.space import Claims, Floats, Space, reach
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book


class BigMPricer:
    """The MILP (P^ρ): for each option a binary y, "is it exercised", and prices z that are 0 unless it is."""

    def __init__(self, work: Work) -> None:
        self._work = work

    def price(self, master: Master) -> Priced:
        self._work.pricing_calls["milp"] += 1
        space = master.references.space
        claims = master.references.claims.take(slice(1, None)).joined(Claims.of(space, [*master.objective]))
        quantities = np.append(-master.quantities[1:], [*master.objective.values()])
        width = space.high - space.low
        model = Milp()
        prices = [model.variable() for _ in width]
        constant = 0.0
        ends = reach(claims.normals, space.low, space.high)
        for normal, strike, floor, quantity, least, most in zip(*claims, quantities, *ends, strict=True):
            if floor < 0:  # a forward is a call that is always exercised
                constant += quantity * (least - strike)
                strike = least
            # Both constants come from the box. The paper's subtracts the strike where it must add it.
            above, below, span = max(most - strike, 0), max(strike - least, 0), most - least
            level = strike - normal @ space.low
            exercised = model.variable(-quantity * level, binary=True)
            basket = {
                price: share / span for price, share in zip(prices, normal * width, strict=True) if share
            }
            model.add_row(basket | {exercised: -below / span}, (level - below) / span)
            model.add_row(basket | {exercised: -above / span}, -np.inf, level / span)
            for price, cost in zip(prices, quantity * normal * width, strict=True):
                copy = model.variable(cost)
                model.add_row({copy: 1.0, price: -1.0}, -np.inf, 0.0)
                if cost >= 0:
                    model.add_row({copy: 1.0, price: -1.0, exercised: -1.0}, -1.0)
                if cost <= 0:
                    model.add_row({copy: 1.0, exercised: -1.0}, -np.inf, 0.0)
        found = model.minimise(self._work.budget.abort)
        payoff = residual(master)
        points = space.low + width * np.clip(found.points[-1:, : len(width)], 0, 1)
        cash = min(found.floor + constant, payoff.at(points).min(initial=np.inf))
        return Priced(
            float(cash) if cash > -np.inf else None, improving(master, payoff, points, 1), found.exact
        )


class Paper:
    """A route for one snapshot. Until a goal's turn comes, its bound is what the box alone implies."""

    undecided = False
    limitation = None
    columns = 0

    def __init__(self, book: Book, work: Work, least_mass: float) -> None:
        self._references = References(Space(book, book.assets), least_mass)
        self._work = work
        self._brackets = Brackets(self._references)
        self._pricer = BigMPricer(work)
        self.conflicts: list[ConflictingSide] = []
        self.curves: dict[str, Curve] = {}
        self.busy = False

    @property
    def outer(self) -> Floats:
        return self._brackets.outer

    @property
    def inner(self) -> Floats:
        return self._brackets.inner

    @property
    def fits(self) -> bool:
        return not self.busy

    @property
    def gap(self) -> float:
        return float((self.inner - self.outer).max(initial=0.0))

    def update(self, changes: Changes, goals: list[Goal]) -> bool:
        brackets, space = self._brackets, self._references.space
        brackets.follow(self._references.apply(changes))
        new = dict(enumerate(goals, len(brackets.goals)))
        brackets.watch(new)
        for index, goal in new.items():
            ends = Claims.of(space, [goal.target]).extremes(space)
            brackets.offer_hedge(index, {CASH: min(goal.sign * end.item() for end in ends)})
        self._task, self.busy = self._solve(), True
        return True

    def step(self, urgent: Collection[Goal]) -> bool:
        if not self.busy:
            return False
        self.busy = advance(self._task) is not None
        return True

    def hedge(self, goal: Goal) -> Hedge:
        return self._brackets.hedge(goal)

    def _solve(self) -> Task[None]:
        if not self._brackets.goals:
            yield from self._phase_one()
        for index, goal in enumerate(self._brackets.goals):
            points = yield from self._phase_one()
            master = PhaseTwoMaster(self._references, self._work, goal)
            master.add(points)
            yield from self._phase_two(index, master)

    def _phase_one(self) -> Task[Floats]:
        references = self._references
        phase_one = PhaseOne(PhaseOneMaster(references, self._work), self._pricer)
        fit = yield from find_fit(references, phase_one)
        self._brackets.follow(fit.impose(references))
        self.conflicts = fit.conflicts(references)
        return fit.distribution[0]

    def _phase_two(self, index: int, master: PhaseTwoMaster) -> Task[None]:
        def note_distribution() -> bool:
            self._brackets.offer_distribution(master.support())
            return True

        rounds = phase_two(master, self._pricer, feasible=True, needs_pricing=note_distribution)
        for hedge, converged in rounds:
            if hedge:
                self._brackets.offer_hedge(index, hedge)
            yield
            if converged:
                return
