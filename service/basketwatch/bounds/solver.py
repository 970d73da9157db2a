"""The way into this package: one expiry of one book, whichever route solves it and whatever HiGHS does."""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

from numpy.linalg import LinAlgError

from basketwatch.bounds.budget import Budget
from basketwatch.bounds.curves.curve import Curves
from basketwatch.bounds.hedge import Changes, ConflictingSide, Goal, Hedge, JointArbitrage
from basketwatch.bounds.joint_check import JointCheck, ProofLimits
from basketwatch.bounds.routes.choice import routes_for
from basketwatch.bounds.routes.enumeration import Enumeration
from basketwatch.bounds.routes.route import Outgrown, Route, RouteMaker
from basketwatch.bounds.space import Floats
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract
from basketwatch.market.errors import SolverError


class SolverStatus(NamedTuple):
    route: str
    columns: int
    gap: float
    """The widest as last measured; inf while no distribution is known to fit the quotes."""
    limitation: str | None


class Solver:
    """Sends references to the route, and each watched basket's own quotes to a check of their own.

    After a failure it starts cold from the quotes that it holds. If that fails too it is `failed`, and
    asking for a bound raises SolverError, until a later update succeeds. `Route` describes the values.

    With `proof_limits`, all the quotes are also checked jointly.
    """

    def __init__(
        self,
        book: Book,
        work: Work,
        make_route: RouteMaker | None = None,
        least_mass: float = 1.0,
        proof_limits: ProofLimits | None = None,
    ) -> None:
        self._book = book
        self._work = work
        self._routes = [make_route] if make_route else routes_for(book, least_mass)
        self._least_mass = least_mass
        self._proof_limits = (
            proof_limits if book.baskets or (least_mass < 1 and len(book.assets) > 1) else None
        )
        self._joint: JointCheck | None = None
        self._routes_turn = False
        self._goals: list[Goal] = []
        self._watched = Curves(book, (), work)
        self._route: Route | None = None
        self._last_fault = "the solver has had no quotes"
        self.quotes: dict[Contract, tuple[float | None, float | None]] = {}

    def update(self, changes: Changes, goals: list[Goal]) -> bool:
        """False if no bound and no conflict has changed."""
        self.quotes.update(changes)
        self._goals += goals
        if self._route is not None:
            try:
                return self._apply(self._route, changes, goals)
            except Outgrown:
                del self._routes[0]
            except (SolverError, LinAlgError) as error:
                self._note(error)
        self._start_cold()
        return True

    def tighten(self, budget: Budget, urgent: Collection[Goal] = ()) -> bool:
        """Take at least one step, and more until the budget is spent. False if it had to start cold."""
        return self._spend(budget, lambda: self._step(urgent))

    def relax(self, budget: Budget) -> None:
        """As `tighten`, for the sparse LP of the joint check."""
        self._spend(budget, lambda: self._joint is not None and self._joint.relax())

    @property
    def unrelaxed(self) -> bool:
        """Whether `relax` has anything to do."""
        joint = self._joint
        return joint is not None and joint.unrelaxed and (joint.suspected or not self._route_vouches)

    @property
    def joint_arbitrages(self) -> list[JointArbitrage]:
        return self._joint.arbitrages if self._joint else []

    @property
    def failed(self) -> bool:
        return self._route is None

    @property
    def busy(self) -> bool:
        return self._route is not None and (self._route.busy or self._proving is not None)

    @property
    def outer(self) -> Floats:
        return self._working.outer

    @property
    def inner(self) -> Floats:
        return self._working.inner

    def hedge(self, goal: Goal) -> Hedge:
        return self._working.hedge(goal)

    @property
    def conflicts(self) -> list[ConflictingSide]:
        """Among the references, and among a watched basket's own quotes, which set nothing aside."""
        return self._working.conflicts + self._watched.conflicts

    @property
    def undecided(self) -> bool:
        return self._working.undecided

    @property
    def fits(self) -> bool:
        """Whether one distribution is known to fit every quote, the watched baskets' too."""
        return not self.conflicts and (self._route_vouches or (self._joint is not None and self._joint.fits))

    def status(self) -> SolverStatus:
        route = self._route
        if route is None:
            return SolverStatus("none", 0, math.inf, None)
        return SolverStatus(type(route).__name__.lower(), route.columns, route.gap, route.limitation)

    @property
    def _working(self) -> Route:
        if self._route is None:
            raise SolverError(self._last_fault)
        return self._route

    @property
    def _route_vouches(self) -> bool:
        return self._route is not None and not self._watched_quoted and self._route.fits

    @property
    def _watched_quoted(self) -> bool:
        return any(curve.references.present for curve in self._watched.by_name.values())

    @property
    def _proving(self) -> JointCheck | None:
        """The joint check, if its column generation has work that is not the route's own."""
        return self._joint if self._joint and self._watched_quoted and self._joint.busy else None

    def _step(self, urgent: Collection[Goal]) -> bool:
        """On few assets the joint check, which is sure to end, takes every other. On many, what is left."""
        route = self._working
        if (joint := self._joint) is None:
            return route.step(urgent)
        self._routes_turn = not (self._routes_turn and joint.few_assets and self._proving)
        if self._routes_turn and route.step(urgent):
            joint.update({}, self.quotes, route.conflicts)
            return True
        if proving := self._proving:
            proving.step()
        return proving is not None

    def _spend(self, budget: Budget, step: Callable[[], bool]) -> bool:
        self._work.budget = budget
        try:
            while step() and not budget.spent:
                pass
        except (SolverError, LinAlgError) as error:
            self._note(error)
            self._start_cold()
            return False
        finally:
            self._work.budget = Budget()
        return True

    def _note(self, error: Exception) -> None:
        self._last_fault = str(error)
        self._work.faults.append(str(error))

    def _start_cold(self) -> None:
        book, work = self._book, self._work
        self._route, self._joint, limits = None, None, self._proof_limits
        self._watched = Curves(book, book.watched_baskets, work, self._least_mass, conflicts_only=not limits)
        route = self._routes[0](book, work, self._least_mass)
        try:
            self._apply(route, self.quotes, self._goals)
            if limits:
                joint = JointCheck(
                    book, {**route.curves, **self._watched.by_name}, work, self._least_mass, limits
                )
                joint.update(self.quotes, self.quotes, route.conflicts)
                self._joint = joint
        except Outgrown:
            del self._routes[0]
            self._start_cold()
        except (SolverError, LinAlgError) as error:
            self._note(error)
            if isinstance(route, Enumeration) and len(self._routes) > 1:  # the others may fare better
                del self._routes[0]
                self._start_cold()
        else:
            self._route = route

    def _apply(self, route: Route, changes: Changes, goals: list[Goal]) -> bool:
        watched = self._watched.by_name
        references = {c: quote for c, quote in changes.items() if c.underlying not in watched}
        own_moved = len(references) < len(changes) and bool(self._watched.update(changes).sides)
        moved = route.update(references, goals) or own_moved
        if (joint := self._joint) is None:
            return moved
        suspected = joint.suspected
        joint.update(changes, self.quotes, route.conflicts)
        return moved or suspected or joint.suspected
