"""One expiry's analysis, which one job at a time takes away, and what the last of them found."""

import math
from collections.abc import Callable, Collection, Sequence
from datetime import date

from msgspec import Struct

from basketwatch.bounds.budget import Budget
from basketwatch.bounds.generation.column_generation import MAX_LIVE_REFERENCES
from basketwatch.bounds.hedge import Goal
from basketwatch.bounds.joint_check import ProofLimits
from basketwatch.bounds.solver import SolverStatus
from basketwatch.bounds.space import Floats
from basketwatch.bounds.work import Work
from basketwatch.market.contract import Contract, QuoteSide
from basketwatch.market.quote import Quote
from basketwatch.market.times import SECOND
from basketwatch.monitor.agenda import Job, Task, Turn
from basketwatch.monitor.analysis.analysis import Analysis
from basketwatch.monitor.analysis.solver_findings import findings_of
from basketwatch.monitor.analysis.targets import Option
from basketwatch.monitor.context import BookContext
from basketwatch.monitor.finding import Finding
from basketwatch.monitor.quotes.table import Chain, Changes, QuoteRow
from basketwatch.trades.discount import Discount

IMPLY_EVERY = 10 * SECOND
IMPLY_AGAIN_AFTER = SECOND
"""When the quotes gave no discount factor."""


class Solved(Struct, frozen=True):
    """What an analysis showed when a job ended. Nothing in it changes afterwards."""

    discount: Discount | None = None
    """None before the first job."""
    failed: bool = False
    findings: Sequence[Finding] = ()
    undecided: Collection[Goal] = ()
    """Breaches that the proven bound no longer shows, and that no distribution has refuted."""
    conflicts_undecided: bool = False
    set_aside: Collection[QuoteSide] = ()
    loosened: Collection[str] = ()
    """The underlyings with a forward on which only a search can tell."""
    bounds: tuple[list[Option], Floats] | None = None
    """If they are read."""


class Solving:
    """`on_solved` is given the `Solved` that the new one replaces."""

    def __init__(
        self, context: BookContext, expiry: date | None, on_solved: Callable[[Solved], None]
    ) -> None:
        self._context, self._on_solved = context, on_solved
        book, jointly = context.book, context.opportunity_ids is not None
        limits = ProofLimits(MAX_LIVE_REFERENCES, MAX_LIVE_REFERENCES) if jointly else None
        self._analysis = Analysis(book, expiry, 0.0, Work(live=context.is_live), None, limits)
        self._estimates = book.discount == "implied" and any(
            book.exercise_of(name) == "european" for name in book.underlyings
        )
        self._readers: list[Callable[[Analysis], None]] = []
        self.status = SolverStatus("none", 0, math.inf, None)
        self._implied_until = 0
        self.solved = Solved()
        self.job: Job[Solved] | None = None
        self.quotes = 0
        """How many are live."""
        self._counted: dict[Chain, int] = {}
        self.unsolved: dict[QuoteRow, object] = {}
        """The rows whose live quotes the analysis lacks."""
        self._unborrowed: set[str] = set()
        """The underlyings on which it lacks the live quotes of other dates."""
        self._borrowed: dict[str, dict[Contract, Quote]] = {}
        self.quoted_at: int | None = None
        """When the oldest of those arrived."""
        self.withheld: frozenset[QuoteSide] = frozenset()
        """The sides that the last job kept from the solver."""
        self.solved_at = 0
        self.busy = self.unrelaxed = False
        """Whether there is tightening to do, and a sparse LP to run."""
        self.outdated = True
        """The day or the rules have changed since the last job began."""
        self.is_fitted = True
        """False if the discount factor in `solved` was implied by earlier quotes than its own."""
        self.refit_at: int | None = None
        """When the discount factor is next implied, if quotes have changed since it was."""

    @property
    def is_behind(self) -> bool:
        return self.outdated or bool(self.unsolved or self._unborrowed)

    @property
    def is_read(self) -> bool:
        return bool(self._readers)

    @property
    def awaits_an_estimate(self) -> bool:
        """Of the discount factor."""
        return self._estimates and self.solved.discount is None

    def take(self, batch: list[Changes], borrowed: Collection[str], arrived: int | None) -> None:
        self._unborrowed.update(borrowed)
        for chain, before, _ in batch:
            self.unsolved |= before
            self.quotes += chain.live - self._counted.pop(chain, 0)
            if chain.live:
                self._counted[chain] = chain.live
        if self.quoted_at is None:
            self.quoted_at = arrived
        if self._estimates and self.refit_at is None:
            self.refit_at = self._implied_until

    def read(self, reader: Callable[[Analysis], None]) -> None:
        """Call this with the analysis, once that is at home and has been given the present quotes."""
        if self.job or self.is_behind:
            self._readers.append(reader)
        else:
            reader(self._analysis)

    def measure(self) -> None:
        """Renew `status`, and add the analysis's work to the book's totals, unless a job has it."""
        if self.job is None:
            self._context.totals.add(self._analysis.work.take())
            self.status = self._analysis.status()

    def start(self, turn: Turn, withheld: frozenset[QuoteSide]) -> None:
        """A job that takes in the quotes, and spends its steps on tightening or on the sparse LP."""
        context, analysis, before = self._context, self._analysis, self.solved
        now, min_edge = context.agenda.now, context.rules.min_edge
        changes = {row.contract: row.live for row in self.unsolved} | self._borrow()
        outdated = self.outdated
        rediscount = outdated or (self.refit_at is not None and now >= self.refit_at)
        today = context.today if rediscount else None
        is_fitted = rediscount or self.refit_at is None
        self.unsolved, self.outdated, self.withheld, self.solved_at = {}, False, withheld, now

        def work(budget: Budget) -> Solved:
            analysis.min_edge = min_edge
            moved = analysis.apply(changes, discount_on=today, withheld=withheld)
            if turn.task is Task.RELAX:
                analysis.solver.relax(budget)
            elif turn.steps and analysis.solver.busy:
                analysis.tighten(budget, before.undecided)
            elif not (moved or outdated) and all(f.legs.keys().isdisjoint(changes) for f in before.findings):
                return before
            return self._read_out(before, changes)

        def then(solved: Solved) -> None:
            self.job, self.solved, solver = None, solved, analysis.solver
            self.busy, self.unrelaxed, self.is_fitted = solver.busy, solver.unrelaxed, is_fitted
            if rediscount and self._estimates:
                implied = analysis.prices.discount.source == "implied"
                self._implied_until = now + (IMPLY_EVERY if implied else IMPLY_AGAIN_AFTER)
                self.refit_at = self._implied_until if self.unsolved else None
            while self._readers:
                self._readers.pop(0)(analysis)
            self._on_solved(before)

        self.job = Job(turn, work, then, self.quoted_at)
        self.quoted_at = None
        context.agenda.start(self.job)

    def _borrow(self) -> dict[Contract, Quote | None]:
        changes: dict[Contract, Quote | None] = {}
        for name in sorted(self._unborrowed):
            before = self._borrowed.get(name, {})
            now = self._borrowed[name] = self._context.other_dates.quotes(self._analysis.expiry, [name])
            changes |= {contract: None for contract in before if contract not in now}
            changes |= {c: quote for c, quote in now.items() if quote is not before.get(c)}
        self._unborrowed = set()
        return changes

    def _read_out(self, before: Solved, changes: Collection[Contract]) -> Solved:
        analysis = self._analysis
        solver, discount = analysis.solver, analysis.prices.discount
        breached = {*before.undecided, *(f.goal for f in before.findings if f.kind == "breach")}
        if solver.failed:
            return Solved(discount, failed=True, undecided=breached)
        known = before.findings if discount == before.discount else ()
        findings = tuple(findings_of(analysis, known, changes))
        return Solved(
            discount,
            False,
            findings,
            analysis.possible_breaches(breached) if breached else (),
            solver.undecided,
            analysis.set_aside() if findings else (),
            analysis.loosened_forwards(),
            None if self._context.bounds == "unread" else analysis.bounds(),
        )
