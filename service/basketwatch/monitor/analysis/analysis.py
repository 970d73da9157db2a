"""One expiry's quotes, kept solved, and what follows from them: bounds, breaches and conflicts."""

from collections.abc import Collection, Iterable, Iterator
from datetime import date

import numpy as np

from basketwatch.bounds.budget import Budget
from basketwatch.bounds.hedge import ConflictingSide, Goal, without
from basketwatch.bounds.joint_check import ProofLimits
from basketwatch.bounds.routes.route import RouteMaker
from basketwatch.bounds.solver import Solver, SolverStatus
from basketwatch.bounds.space import Floats
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract, QuoteSide
from basketwatch.market.portfolio import Portfolio
from basketwatch.market.quote import Quote
from basketwatch.monitor.analysis.any_rate import AnyRate
from basketwatch.monitor.analysis.restated_solver import RestatedSolver
from basketwatch.monitor.analysis.targets import Option, Targets
from basketwatch.trades.checks import least_edge, tolerance
from basketwatch.trades.discount import Discount, discount_for
from basketwatch.trades.prices import Prices, QuoteChanges

MAX_DEAD_CONTRACTS = 1_000
"""Withdrawn contracts keep their rows until they outnumber both this and the live ones."""


class Analysis:
    """The solver works in amounts paid at expiry. This turns quotes into those, and answers in today's money.

    While the `solver` has failed, asking about bounds or conflicts raises SolverError.
    With `proof_limits`, its quotes are also checked jointly.
    """

    def __init__(
        self,
        book: Book,
        expiry: date | None,
        min_edge: float,
        work: Work,
        make_route: RouteMaker | None = None,
        proof_limits: ProofLimits | None = None,
    ) -> None:
        self.book = book
        self.expiry = expiry
        self.work = work
        self.prices = Prices(book, Discount(1.0, "default", None, expiry=expiry), {})
        self._is_restated = not book.is_european or not book.settle_together(book.underlyings)
        self.min_edge = min_edge
        self._withheld: Collection[QuoteSide] = ()
        self._make_route, self._proof_limits = make_route, proof_limits
        self._tolerances = {name: tolerance(book, name) for name in book.underlyings}
        self._start()

    def _start(self) -> None:
        self._targets = Targets(self.book, self.expiry, self.prices)
        work, route, limits = self.work, self._make_route, self._proof_limits
        self.solver = (
            RestatedSolver(self.prices, work, route, limits)
            if self._is_restated
            else Solver(self.book, work, route, self.prices.discount.least_mass, limits)
        )
        self._any_rate = AnyRate(self.prices, self.work)
        self._conflicts: list[tuple[ConflictingSide, float, float]] | None = None
        """Each with its edge, and what would be rounding."""

    def apply(
        self, changes: QuoteChanges, *, discount_on: date | None = None, withheld: Collection[QuoteSide] = ()
    ) -> bool:
        """Take quotes in and, given a date, find the discount anew.

        False if no bound, no conflict and no target's quote has changed. The sides that are `withheld`
        shape no bound and make no conflict, until a call in which they are not.
        """
        prices = self.prices
        prices.update(changes)
        contracts: Iterable[Contract] = prices.moved_by(changes)
        rediscounted = False
        if discount_on is not None:
            before = prices.discount
            prices.discount = discount_for(self.book, self.expiry, discount_on, self.own_quotes())
            if rediscounted := prices.discount != before:
                contracts = {**prices.quotes, **changes}
                restated = self._is_restated and prices.discount.stated != before.stated
                if restated or prices.discount.least_mass != before.least_mass:
                    self._start()
        rows = self.solver.quotes.keys()
        dead = len(rows) - len(prices.quotes)
        if dead > max(MAX_DEAD_CONTRACTS, len(prices.quotes)) and not changes.keys() <= rows:
            self._start()
            contracts = prices.quotes
        self._conflicts = None
        new_goals, touched = self._targets.follow(contracts)
        if withheld or self._withheld:
            released = {contract for contract, _ in set(self._withheld).symmetric_difference(withheld)}
            contracts, self._withheld = [*contracts, *sorted(released, key=str)], withheld
        sides = {contract: prices.at_expiry(contract) for contract in contracts}
        moved = self.solver.update(without(sides, withheld) if withheld else sides, new_goals)
        return moved or touched or rediscounted

    def own_quotes(self) -> Iterator[Quote]:
        """Without those that it takes from other dates."""
        return (quote for c, quote in self.prices.quotes.items() if c.expiry in (self.expiry, None))

    def tighten(self, budget: Budget, urgent: Collection[Goal] = ()) -> bool:
        """False if the solver failed, and had to start cold."""
        self._conflicts = None
        return self.solver.tighten(budget, urgent)

    def status(self) -> SolverStatus:
        status = self.solver.status()
        return status._replace(gap=max(status.gap, 0.0) * self.prices.discount.factor)

    def warnings(self) -> list[str]:
        limitation = self.solver.status().limitation
        return self.prices.warnings() + ([limitation] if limitation else [])

    def bounds(self) -> tuple[list[Option], Floats]:
        """The targets to report, and a row for each with its lower and upper bound."""
        options, places, signs = self._targets.listing()
        bounds, factor = self.solver.outer.take(places) * signs, self.prices.discount.factor
        return options, (bounds if factor == 1 else bounds * factor) + 0.0

    def gaps(self) -> Floats:
        """Of `bounds`; inf where no distribution is known to fit the quotes."""
        gaps = np.maximum(self.solver.inner - self.solver.outer, 0) * self.prices.discount.factor
        return np.asarray(gaps[self._targets.listing().places])

    def breaches(self, min_edge: float | None = None) -> dict[Goal, float]:
        """The edge of each bound that its target's quote breaches by enough."""
        factor, edges = self.prices.discount.factor, {}
        least = self.min_edge if min_edge is None else min_edge
        for goal, value in self._targets.breached(self.solver.outer).items():
            if self._is_restated:  # part of a higher bid may have to be kept back, so only the trade tells
                edge = self.prices.edge(self.breach_trade(goal))
            else:
                edge = factor * value - goal.sign * (self.prices.of(goal.target, goal.quote_side) or 0.0)
            if edge > least_edge(least, self._tolerances[goal.target.underlying]):
                edges[goal] = edge
        return edges

    def possible_breaches(self, among: set[Goal]) -> set[Goal]:
        """Those whose target's quote lies inside the gap, so that tightening may yet show a breach."""
        breached, margin = self._targets.breached_among, self.min_edge / self.prices.discount.factor
        unproven = among - breached(among, self.solver.outer, margin)
        return breached(unproven, self.solver.inner, margin) if unproven else unproven

    def portfolio(self, goal: Goal) -> Portfolio:
        """The proof of a bound: sold for a lower one, and bought for an upper one."""
        return self.prices.portfolio(self.solver.hedge(goal), goal.sign)

    def breach_trade(self, goal: Goal) -> Portfolio:
        return self.prices.breach_trade(goal, self.solver.hedge(goal))

    def conflicts(self, min_edge: float | None = None) -> list[tuple[ConflictingSide, float]]:
        """Those with enough edge, and their edges."""
        if self._conflicts is None:
            discount = self.prices.discount
            conflicts = [conflict for conflict in self.solver.conflicts if conflict.edge > 0]
            self._conflicts = [
                (c, c.edge * discount.factor, max(self._tolerances[k.underlying] for k in c.hedge.positions))
                for c in (self._any_rate.sure(conflicts) if discount.possible and conflicts else conflicts)
            ]
        least = self.min_edge if min_edge is None else min_edge
        return [(c, edge) for c, edge, rounding in self._conflicts if edge > least_edge(least, rounding)]

    def set_aside(self) -> list[QuoteSide]:
        """The references that conflicts keep out of the bounds, however small their edge."""
        watched = self.book.watched_baskets
        return [(c, side) for c, side, _, _ in self.solver.conflicts if c.underlying not in watched]

    def loosened_forwards(self) -> list[str]:
        """The underlyings with a forward that the solver takes for less than it is worth.

        Under a range of rates it charges interest on each delivery price, though two may cancel. So only the
        search for an order can tell what they hold.
        """
        names = self._tolerances if self.prices.discount.least_mass < 1 else ()
        return [name for name in names if Contract(name, "forward", None, self.expiry) in self.prices.quotes]

    @property
    def fits(self) -> bool:
        """Whether one distribution is known to fit every quote, the watched baskets' too."""
        return self.solver.fits and not (self._withheld or self.loosened_forwards())
