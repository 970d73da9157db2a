"""One expiry of one book, whichever route solves it and whatever HiGHS does."""

from numpy.linalg import LinAlgError

from basketwatch.bounds.budget import Budget
from basketwatch.bounds.hedge import Changes, Clash, Outgrown
from basketwatch.bounds.routes.enumerated import Enumerated
from basketwatch.bounds.routes.route import Route, RouteMaker, routes_for
from basketwatch.bounds.separable.marginal import Marginals
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract
from basketwatch.market.errors import SolverError


class Solver:
    """Sends references to the route, and each watched basket's own quotes to a check of their own.

    After a failure it starts cold from the quotes that it holds. If that fails too, `route` is None, and
    nothing is known, until a later update succeeds.
    """

    def __init__(self, book: Book, work: Work, make_route: RouteMaker | None = None) -> None:
        self._book = book
        self._work = work
        self._routes = [make_route] if make_route else routes_for(book)
        self._targets: list[Contract] = []
        self._own = Marginals(book, (), work)
        self.quotes: dict[Contract, tuple[float | None, float | None]] = {}
        self.route: Route | None = None
        self.faults: list[str] = []

    @property
    def own_clashes(self) -> list[Clash]:
        return self._own.clashes

    def update(self, changes: Changes, targets: list[Contract]) -> None:
        self.quotes.update(changes)
        self._targets += targets
        if self.route is not None:
            try:
                return self._apply(self.route, changes, targets)
            except Outgrown:
                del self._routes[0]
            except (SolverError, LinAlgError) as error:
                self.faults.append(str(error))
        return self._start_cold()

    def tighten(self, budget: Budget, urgent: list[int]) -> bool:
        """False if it failed."""
        try:
            if self.route is not None:
                self.route.tighten(budget, urgent)
        except (SolverError, LinAlgError) as error:
            self.faults.append(str(error))
            self._start_cold()
            return False
        return True

    def _start_cold(self) -> None:
        book, work = self._book, self._work
        self.route = None
        self._own = Marginals(book, book.watched_baskets, work, conflicts_only=True)
        route = self._routes[0](book, work)
        try:
            self._apply(route, self.quotes, self._targets)
        except Outgrown:
            del self._routes[0]
            self._start_cold()
        except (SolverError, LinAlgError) as error:
            self.faults.append(str(error))
            if self._routes[0] is Enumerated and len(self._routes) > 1:  # the others may fare better
                del self._routes[0]
                self._start_cold()
        else:
            self.route = route

    def _apply(self, route: Route, changes: Changes, targets: list[Contract]) -> None:
        self._own.update(changes)
        route.update({c: sides for c, sides in changes.items() if c.underlying not in self._own}, targets)
