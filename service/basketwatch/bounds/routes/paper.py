"""The algorithm as Peña, Saynac, Vera and Zuluaga published it: the reference that speed is measured against.

Every bound starts cold, runs Phase I, and gains one column a round from their big-M MILP.
"""

import numpy as np

from basketwatch.bounds.brackets import Brackets
from basketwatch.bounds.budget import Budget
from basketwatch.bounds.conflicts import Task, settle
from basketwatch.bounds.generation import Fit, extend
from basketwatch.bounds.hedge import Changes, Clash, Goal, Hedge, goals_of
from basketwatch.bounds.master import Master
from basketwatch.bounds.pricing.milp import Milp
from basketwatch.bounds.pricing.pricer import Priced, improving, residual
from basketwatch.bounds.references import References
from basketwatch.bounds.space import Claims, Floats, Space, reach
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract


class BigM:
    """For each option a binary, "is it exercised", and a copy of the prices that is 0 unless it is."""

    def __init__(self, work: Work) -> None:
        self._work = work

    def price(self, master: Master, budget: Budget) -> Priced:
        self._work.pricing_calls["milp"] += 1
        space = master.references.space
        claims, quantities = master.references.claims.take(slice(1, None)), -master.quantities[1:]
        if master.goal is not None:
            claims = claims.joined(Claims.of(space, [master.goal.contract]))
            quantities = np.append(quantities, master.goal.sign)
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
            model.require(basket | {exercised: -below / span}, least=(level - below) / span)
            model.require(basket | {exercised: -above / span}, most=level / span)
            for price, cost in zip(prices, quantity * normal * width, strict=True):
                copy = model.variable(cost)
                model.require({copy: 1.0, price: -1.0}, most=0.0)
                if cost >= 0:
                    model.require({copy: 1.0, price: -1.0, exercised: -1.0}, least=-1.0)
                if cost <= 0:
                    model.require({copy: 1.0, exercised: -1.0}, most=0.0)
        found = model.minimise(budget.abort)
        payoff = residual(master)
        points = space.low + width * np.clip(found.points[-1:, : len(width)], 0, 1)
        cash = min(found.floor + constant, payoff.at(points).min(initial=np.inf))
        return Priced(float(cash), improving(master, payoff, points, 1), found.exact)


class Paper:
    """A route for one snapshot. Until a goal's turn comes, its bound is what the box alone implies."""

    patient = False
    doubting = False
    limitation = None
    columns = 0

    def __init__(self, book: Book, work: Work) -> None:
        self._references = References(Space(book, book.assets))
        self._work = work
        self._brackets = Brackets(self._references)
        self._budget = Budget()
        self.clashes: list[Clash] = []
        self.busy = False

    @property
    def outer(self) -> Floats:
        return self._brackets.outer.copy()

    @property
    def inner(self) -> Floats:
        return self._brackets.inner

    @property
    def gap(self) -> float:
        return float((self.inner - self.outer).max(initial=0.0))

    def update(self, changes: Changes, targets: list[Contract]) -> None:
        brackets, space = self._brackets, self._references.space
        brackets.follow(self._references.apply(changes))
        first = len(brackets.goals)
        brackets.watch(dict(enumerate(goals_of(targets), first)))
        least, most = Claims.of(space, targets).extremes(space)
        for goal, cash in enumerate(np.column_stack([least, -most]).ravel().tolist(), first):
            brackets.offer_hedge(goal, {0: cash})
        self._task, self.busy = self._solve(), True

    def tighten(self, budget: Budget, urgent: list[int]) -> None:
        self._budget.abort = budget.abort
        while self.busy:
            self.busy = not next(self._task, "done")
            budget.steps -= 1
            if budget.spent:
                break

    def hedge(self, goal: int) -> Hedge:
        return self._brackets.hedge(goal)

    def _solve(self) -> Task[None]:
        references, pricer = self._references, BigM(self._work)
        goals: list[Goal | None] = [*self._brackets.goals] or [None]  # without targets, Phase I alone
        for number, goal in enumerate(goals):
            fit = Fit(references, pricer, self._work)
            fit.budget = self._budget
            settlement = yield from settle(references, fit)
            self._brackets.follow(settlement.impose(references))
            self.clashes = settlement.clashes(references)
            if goal is None:
                return
            master = Master(references, self._work, goal)
            master.add(settlement.points)
            converged = False
            while not converged:
                if master.solve(references.limits, feasible=True) == "optimal":
                    self._brackets.offer_distribution(*master.support())
                    weights, converged = extend(master, pricer, self._budget)
                    if weights:
                        self._brackets.offer_hedge(number, weights)
                yield
