"""One expiry's quotes, kept solved, and what follows from them: bounds, breaches and conflicts."""

from collections.abc import Iterable, Iterator
from datetime import date

import numpy as np

from basketwatch.bounds.hedge import Clash
from basketwatch.bounds.routes.route import Route, RouteMaker
from basketwatch.bounds.routes.solver import Solver
from basketwatch.bounds.work import Work
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract, Side
from basketwatch.market.errors import SolverError
from basketwatch.market.portfolio import Portfolio
from basketwatch.market.trade import breach_trade
from basketwatch.monitor.discount import discount_for
from basketwatch.monitor.proofs import Capacity, capacity, depends_on_range, priced, tolerance
from basketwatch.monitor.results import BookResult, Bound, BoundSide, Conflict, Excluded, TargetResult
from basketwatch.monitor.screen import Screen, Shown
from basketwatch.monitor.targets import Targets, least_edge

MAX_DEAD_CONTRACTS = 1_000
"""Withdrawn contracts keep their rows until they outnumber both this and the live ones."""

SIDES: tuple[BoundSide, BoundSide] = ("lower", "upper")
"""By the last bit of a goal's number."""


class Analysis:
    def __init__(
        self,
        book: Book,
        expiry: date | None,
        min_edge: float,
        work: Work,
        make_route: RouteMaker | None = None,
    ) -> None:
        self.book = book
        self.expiry = expiry
        self.min_edge = min_edge
        self.screen = Screen(book)
        self.work = work
        self._make_route = make_route
        self._edges: dict[int, tuple[Clash, float, float]] = {}
        self._start()

    def _start(self) -> None:
        self.targets = Targets(self.book, self.screen)
        self.solver = Solver(self.book, self.work, self._make_route)

    def apply(self, shown: Shown, *, discount_on: date | None = None) -> bool:
        """Take quotes in and, given a date, find the discount anew. True if a target's quote changed."""
        screen = self.screen
        screen.show(shown)
        contracts: Iterable[Contract] = shown
        if discount_on is not None:
            before = screen.discount
            screen.discount = discount_for(self.book, self.expiry, discount_on, screen.quotes.values())
            if screen.discount != before:
                contracts = {**screen.quotes, **shown}
        dead = len(self.solver.quotes) - len(screen.quotes)
        if (
            dead > max(MAX_DEAD_CONTRACTS, len(screen.quotes))
            and not shown.keys() <= self.solver.quotes.keys()
        ):
            self._start()
            contracts = screen.quotes
        new_targets, touched = self.targets.follow(contracts, self.min_edge)
        self.solver.update({contract: screen.at_expiry(contract) for contract in contracts}, new_targets)
        return touched

    @property
    def route(self) -> Route:
        if self.solver.route is None:
            raise SolverError(self.solver.faults[-1] if self.solver.faults else "the solver failed")
        return self.solver.route

    def breaches(self) -> dict[int, float]:
        """The edge of each goal that its target's quote breaches."""
        outer, factor = self.route.outer, self.screen.discount.factor
        goals = (outer > self.targets.thresholds).nonzero()[0].tolist()
        return {
            goal: factor * outer.item(goal) + (1 if goal & 1 else -1) * self.quote(goal) for goal in goals
        }

    def quote(self, goal: int) -> float:
        """The side of its target's quote that a goal is compared with."""
        return self.screen.prices(self.targets.contracts[goal >> 1])[1 - (goal & 1)] or 0.0

    def portfolio(self, goal: int) -> Portfolio:
        return priced(self.route.hedge(goal), self.screen, -1.0 if goal & 1 else 1.0)

    def trade(self, goal: int, portfolio: Portfolio) -> Portfolio:
        return breach_trade(self.targets.contracts[goal >> 1], SIDES[goal & 1], self.quote(goal), portfolio)

    def capacity(self, trade: Portfolio, counted_in: str) -> Capacity:
        edge = -trade.value(self.screen.discount.factor)
        return capacity(self.book, self.screen, trade, edge, counted_in)

    def arbitrages(self) -> list[tuple[Clash, float]]:
        """The clashes with enough edge, and their edges."""
        clashes = self.route.clashes + self.solver.own_clashes
        if not clashes:
            return []
        # A clash is made anew whenever one of its prices changes, so its edge is worked out once.
        known = self._edges
        self._edges = {id(c): known.get(id(c)) or (c, *self._edge_and_rounding(c)) for c in clashes}
        return [
            (c, edge)
            for c, edge, rounding in self._edges.values()
            if edge > least_edge(self.min_edge, rounding)
        ]

    def _edge_and_rounding(self, clash: Clash) -> tuple[float, float]:
        underlyings = {contract.underlying for contract in clash.hedge.positions}
        edge = -self.arbitrage(clash).value(self.screen.discount.factor)
        return edge, max((tolerance(self.book, name) for name in underlyings), default=np.inf)

    def arbitrage(self, clash: Clash) -> Portfolio:
        """Bought, and scaled so that its largest quantity is 1."""
        return priced(clash.hedge, self.screen, -1.0).normalised()

    def conflict(self, clash: Clash, portfolio: Portfolio, on_range: bool) -> Conflict:
        largest = max(portfolio.legs, key=lambda leg: round(abs(leg.quantity), 9))
        size, profit, early_assignment = self.capacity(portfolio, largest.underlying)
        is_reference = clash.contract.underlying not in self.book.watched_baskets
        return Conflict(
            underlyings=tuple(sorted({leg.underlying for leg in portfolio.legs})),
            edge=-portfolio.value(self.screen.discount.factor),
            portfolio=portfolio,
            excluded=(Excluded(*clash.contract, clash.side, "conflict"),) if is_reference else (),
            size=size,
            profit=profit,
            depends_on_range=on_range,
            early_assignment=early_assignment,
        )

    def warnings(self) -> list[str]:
        limitation = self.solver.route and self.solver.route.limitation
        return self.screen.warnings() + ([limitation] if limitation else [])

    def result(self) -> BookResult:
        screen, breaches = self.screen, self.breaches()
        gaps = np.maximum(self.route.inner - self.route.outer, 0) * screen.discount.factor
        both: tuple[Side, Side] = ("bid", "ask")
        crossed = (contract for contract, quote in screen.quotes.items() if quote.crossed)
        excluded = [Excluded(*contract, side, "crossed") for contract in crossed for side in both]
        excluded += [Excluded(*clash.contract, clash.side, "conflict") for clash in self.route.clashes]
        failures = (
            f"the solver failed and started cold: {fault}" for fault in dict.fromkeys(self.solver.faults)
        )
        trades = [(clash, self.arbitrage(clash)) for clash, _ in self.arbitrages()]
        return BookResult(
            book=self.book.name,
            expiry=self.expiry,
            discount=screen.discount.factor,
            discount_source=screen.discount.source,
            targets=tuple(
                self._target_result(number, gaps[2 * number : 2 * number + 2].tolist(), breaches)
                for number in self.targets.listed.tolist()
            ),
            conflicts=tuple(
                self.conflict(clash, trade, depends_on_range(self.book, trade)) for clash, trade in trades
            ),
            excluded=tuple(excluded),
            warnings=(*self.warnings(), *self._cautions(), *failures),
        )

    def _cautions(self) -> Iterator[str]:
        """One for each breach or conflict that an estimated discount factor may have made."""
        discount, contracts = self.screen.discount, self.targets.contracts
        trades = [
            (f"breach of {contracts[g >> 1]}", self.trade(g, self.portfolio(g))) for g in self.breaches()
        ]
        trades += [(f"conflict at {clash.contract}", self.arbitrage(clash)) for clash, _ in self.arbitrages()]
        for name, trade in trades:
            if (factor := discount.spoiler(trade)) is not None:
                yield f"the {name} is no arbitrage at a discount factor of {factor:.5f}, which is possible"

    def _target_result(self, number: int, gaps: list[float], breaches: dict[int, float]) -> TargetResult:
        contract, goals = self.targets.contracts[number], (2 * number, 2 * number + 1)
        portfolios = [self.portfolio(goal) for goal in goals]
        trades = [self.trade(goal, portfolio) for goal, portfolio in zip(goals, portfolios, strict=True)]
        lower, upper = (
            Bound(
                portfolio.value(self.screen.discount.factor),
                gap if gap < np.inf else None,
                portfolio,
                depends_on_range(self.book, trade),
            )
            for portfolio, trade, gap in zip(portfolios, trades, gaps, strict=True)
        )
        described = (*self.targets.option(number), *self.screen.prices(contract), lower, upper)
        goal = max(goals, key=lambda goal: breaches.get(goal, 0.0))
        if goal not in breaches:
            return TargetResult(*described, breach=None)
        room = self.capacity(trades[goal & 1], contract.underlying)
        return TargetResult(*described, SIDES[goal & 1], breaches[goal], *room)
