"""When one underlying's best order is searched for, and among which quotes. Between searches it is repriced.

In a still book the search takes all the quotes of a lead. In a moving one the best order would be made of
quotes that are about to change, so it takes the legs of confirmed findings, and its order waits no longer.
"""

from collections.abc import Callable, Mapping
from enum import Enum, auto
from itertools import chain

from basketwatch.bounds.budget import Budget
from basketwatch.market.contract import QuoteSide
from basketwatch.market.order import Order
from basketwatch.market.quote import shown_price, shown_size
from basketwatch.monitor.agenda import Job, Task, Turn
from basketwatch.monitor.alerts.offers import Offer, Offers
from basketwatch.monitor.analysis.dated_orders import DatedSearch
from basketwatch.monitor.analysis.leads import Lead
from basketwatch.monitor.evidence import Evidence
from basketwatch.monitor.finding import Finding
from basketwatch.monitor.tracker import Tracker

LONGEST_SEARCH = 2.0
"""Seconds, after which it makes do with the best so far."""
TURNS = {
    Task.SEARCH: Turn(Task.SEARCH, most=LONGEST_SEARCH),
    Task.IMPROVE: Turn(Task.IMPROVE, most=LONGEST_SEARCH, share=0.1),
}

Faults = Mapping[QuoteSide, tuple[float | None, float | None]]
"""The sides that a search is about, with the price and the size that each shows."""


class Answer(Enum):
    """How the last full search stands."""

    UNSOUGHT = auto()
    CURRENT = auto()
    OUTDATED = auto()
    """Quotes have changed since it began, or it was cut short with nothing."""
    VOID = auto()
    """Its order is gone or beaten, or the rules or a rival's claim have changed."""


class Opportunity:
    """`plan_at` has its `plan` called at a time."""

    def __init__(
        self, underlying: str, evidence: Evidence, tracker: Tracker, plan_at: Callable[[int], None]
    ) -> None:
        self._name, self._evidence, self._context = underlying, evidence, evidence.context
        self._plan_at = plan_at
        self.offers = Offers(underlying, evidence, tracker, plan_at, self._void_the_answer)
        self.jobs: dict[Job[tuple[Order | None, bool]], Offer | None] = {}
        """The searches under way, each with the offer that was too large when it began."""
        self._planned: tuple[Task, int] | None = None
        self._lead: Lead | None = None
        self._trades: list[Finding] = []
        """Those that are confirmed, and need nothing that a rival has taken."""
        self._tried_trades = False
        """Whether a search has taken those, since the last full one began."""
        self._answer, self._searched_at = Answer.UNSOUGHT, self._context.agenda.now
        self._searched_for: Faults = {}

    @property
    def is_idle(self) -> bool:
        return not (self._lead or self.offers.claim.trades)

    @property
    def is_sought(self) -> bool:
        """Whether a search that may give it an order is running, or is due."""
        is_due = self._planned is not None and self._planned[1] <= self._context.agenda.now
        return not self.is_idle and (bool(self.jobs) or is_due)

    def note_quotes(self) -> None:
        if self._answer is Answer.CURRENT:
            self._answer = Answer.OUTDATED
            self._plan_at(self._searched_at + self._context.waits.search)

    def plan(self, lead: Lead | None, trades: list[Finding], at_fault: Mapping[QuoteSide, str]) -> None:
        """A still book gives it a `lead`, and a moving one `trades`. `at_fault` has every lead's sides."""
        self._lead = lead
        self.offers.settle(at_fault)
        self._stake_claim(trades)
        self._trades = [trade for trade in trades if not self.offers.claim.is_outbid([trade.sides])]
        planned, agenda = self._next_search(), self._context.agenda
        if not (planned and self._planned and planned[0] is self._planned[0] and planned[1] <= agenda.now):
            agenda.cancel(self._search)  # one that is due already keeps its place in the queue
        if planned:
            agenda.set(planned[0], self._search, planned[1])
        self._planned = planned

    def withdraw(self) -> None:
        """A search that is running then comes to nothing."""
        while self.jobs:
            self.jobs.popitem()[0].wanted = True
        self._context.agenda.cancel(self._search)
        self.offers.withdraw()

    def _void_the_answer(self) -> None:
        self._tried_trades, self._searched_for = False, {}
        if self._answer is not Answer.UNSOUGHT:
            self._answer = Answer.VOID

    def _stake_claim(self, confirmed: list[Finding]) -> None:
        """The screen's findings have every bid that a cheap ask is under, where the solver's have one."""
        trades = [finding.sides for finding in confirmed]
        if self._lead:
            trades += self._lead.trades
            trades += (finding.sides for finding in self._evidence.screen.findings_on(self._name))
        self.offers.stake_claim(trades)

    def _next_search(self) -> tuple[Task, int] | None:
        now, waits, offers = self._context.agenda.now, self._context.waits, self.offers
        if self._is_overtaken() or offers.too_large not in (None, *self.jobs.values()):
            return Task.SEARCH, now
        if self.jobs or offers.candidate or not (self._lead or self._trades):
            return None
        if self._answer is Answer.UNSOUGHT:
            return Task.SEARCH, self._searched_at + (waits.first_search if self._lead else 0)
        faults, later = self._faults(), self._searched_at + waits.search
        is_outbid = bool(self._lead and offers.claim.is_outbid(self._lead.trades))
        pays = offers.profit > self._context.rules.min_profit
        match self._answer:
            case Answer.CURRENT if is_outbid or faults == self._searched_for:
                return None
            case Answer.OUTDATED if is_outbid:
                return Task.IMPROVE, later
            case _ if not pays:
                return Task.SEARCH, later if faults == self._searched_for else now
            case _:
                return Task.IMPROVE if faults.keys() <= self._searched_for.keys() else Task.SEARCH, later

    def _is_overtaken(self) -> bool:
        """Whether a trade was confirmed while a wider search still runs, or its order waits."""
        waits = len(self.jobs) == 1 or (self.offers.candidate is not None and not self.jobs)
        return waits and not self.offers.offer and bool(self._trades) and not self._tried_trades

    def _faults(self) -> Faults:
        """Confirmed trades count by their legs alone, and so does what a rival has taken."""
        if self._lead is None:
            return {side: (None, None) for trade in self._trades for side in trade.sides}
        quotes = ((side, self._context.table.live(side[0])) for side in self._lead.suspects)
        shown = {side: (shown_price(quote, side[1]), shown_size(quote, side[1])) for side, quote in quotes}
        return shown | dict.fromkeys(self.offers.claim.taken, (None, None))

    def _search(self) -> None:
        context, now, planned = self._context, self._context.agenda.now, self._planned
        self._planned = None
        if planned is None or self._next_search() is None or (self._lead and context.moving):
            self._plan_at(now)
            return
        earliest = self._searched_at if self._answer is Answer.UNSOUGHT else now
        faults, shrunk = list[str](), self.offers.too_large
        if shrunk and (context.waits.confirm or not self._lead):  # its legs are confirmed, and others are not
            trades, lead = [shrunk.finding], None
        elif self._is_overtaken():
            trades, lead, self._tried_trades = self._trades, None, True
        else:
            trades = [] if self._lead else self._trades
            lead, self._tried_trades = self._lead or self._lead_beside_its_trades(), bool(trades)
            self._answer, self._searched_at, self._searched_for = Answer.CURRENT, now, self._faults()

        def then(result: tuple[Order | None, bool]) -> None:
            order, was_cut_short = result
            context.totals.faults += faults
            if job not in self.jobs:
                return
            del self.jobs[job]
            if was_cut_short:  # on a busy machine, say: the next search may get further
                self.note_quotes()
            if order and self.offers.propose(order, earliest):
                self._stake_claim(self._trades)
            if self.offers.too_large is shrunk:
                self.offers.drop(shrunk)
            self._plan_at(context.agenda.now)

        job = Job(TURNS[planned[0]], self._prepare(lead, trades, faults), then)
        self.jobs[job] = shrunk
        context.agenda.start(job)

    def _prepare(
        self, lead: Lead | None, trades: list[Finding], faults: list[str]
    ) -> Callable[[Budget], tuple[Order | None, bool]]:
        """A search on a snapshot. It also says whether it was cut short with nothing."""
        context, offers, taken = self._context, self.offers, self.offers.claim.taken
        # An order on more legs waits to be confirmed again, so it needs a still book or a sound offer.
        later = offers.claim.later_trades if (self._lead or offers.offer) and not offers.too_large else []
        own = [*(lead.trades if lead else ()), *(trade.sides for trade in trades)]
        spare = context.other_dates.spare_covers(self._evidence.day, chain(*own) if lead else ())
        prices = self._evidence.prices([*(contract for contract, _ in chain(*own, *later)), *spare])

        def work(budget: Budget) -> tuple[Order | None, bool]:
            if budget.wanted():  # it was withdrawn before its turn came
                return None, False
            search = DatedSearch(prices, self._name, context.rules, later, faults, budget.pause)
            order = search.best(lead, trades, taken)
            return order, order is None and budget.pause()

        return work

    def _lead_beside_its_trades(self) -> Lead | None:
        """For when the confirmed legs hold no order, and others may. It leans on no unconfirmed fault."""
        if self.offers.offer or (lead := self._evidence.leads().get(self._name)) is None:
            return None
        confirmed = frozenset[QuoteSide]().union(*(trade.sides for trade in self._trades))
        lead.barred.update(side for side in lead.suspects if side not in confirmed)
        lead.across = [side for side in lead.across if side in confirmed]
        return lead
