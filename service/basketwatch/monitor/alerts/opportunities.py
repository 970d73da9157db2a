"""One expiry's opportunities: which underlyings have one, and the events that they make."""

from collections.abc import Collection
from functools import partial

from basketwatch.market.events import AlertEvent, OpportunityData, Reason
from basketwatch.market.quote import shown_price
from basketwatch.monitor.agenda import Task
from basketwatch.monitor.alerts.alert_events import opportunity_event
from basketwatch.monitor.alerts.life import (
    AlertKey,
    Alerts,
    EventHeader,
    Gone,
    Observation,
    Present,
    Undecided,
    gone_from,
)
from basketwatch.monitor.alerts.offers import Offer
from basketwatch.monitor.alerts.opportunity import Opportunity
from basketwatch.monitor.analysis.leads import can_be_ordered, confirmed_trades
from basketwatch.monitor.evidence import Evidence
from basketwatch.monitor.finding import finding_of
from basketwatch.monitor.quotes.table import Changes
from basketwatch.monitor.tracker import Tracker
from basketwatch.trades.discount import counts_days


class Opportunities:
    def __init__(self, evidence: Evidence, tracker: Tracker) -> None:
        context = self._context = evidence.context
        self._evidence, self._day, self._tracker, self._agenda = (
            evidence,
            evidence.day,
            tracker,
            context.agenda,
        )
        self._alerts = Alerts(context.agenda, context.rules, context.opportunity_ids)
        self._all: dict[str, Opportunity] = {}

    @property
    def any(self) -> bool:
        return bool(self._all or self._alerts.by_key)

    def note_quotes(self, batch: list[Changes], borrowed: Collection[str], *, on_a_finding: bool) -> None:
        if not self._all:
            return
        quoted = {changes.chain.underlying for changes in batch}.union(borrowed)
        for name, opportunity in self._all.items():
            if name in quoted or name in self._context.book.baskets:
                opportunity.note_quotes()
        if on_a_finding:
            self._plan_at(self._agenda.now)

    def note_findings(self) -> None:
        self._plan_at(max(self._agenda.now, self._context.motion.still_at))

    def note_confirmation(self) -> None:
        self._plan_at(self._agenda.now)

    def reconsider(self) -> None:
        self._alerts.set_rules(self._context.rules)
        for opportunity in self._all.values():
            opportunity.offers.follow_rules()
        self._plan_at(self._agenda.now)

    def close(self, reason: Reason) -> list[AlertEvent]:
        while self._all:
            self._all.popitem()[1].withdraw()
        return self._alerts.close(reason)

    def _plan_at(self, time: int) -> None:
        if self._context.opportunity_ids:
            self._agenda.set(Task.LEADS, self._plan, time)

    def _plan(self) -> None:
        context, moving = self._context, self._context.moving
        held = [name for name, opportunity in self._all.items() if opportunity.offers.offer]
        confirmed = (t.finding for t in self._tracker.confirmed if can_be_ordered(t.finding, self._day))
        is_searching = any(opportunity.jobs for opportunity in self._all.values())
        trades = confirmed_trades(context.book, confirmed, held) if moving or is_searching else {}
        leads = {} if moving else self._evidence.leads()
        trades = {name: found for name, found in trades.items() if moving or name in leads}
        at_fault = {side: name for name, lead in leads.items() for side in lead.suspects}
        for name in dict.fromkeys([*self._all, *leads, *trades]):
            if name not in self._all:
                self._all[name] = Opportunity(name, self._evidence, self._tracker, self._plan_at)
            self._all[name].plan(leads.get(name), trades.get(name, []), at_fault)
            if self._all[name].is_idle:
                self._all.pop(name).withdraw()
        if moving:
            self._plan_at(context.motion.still_at)
        if self._alerts.by_key or any(opportunity.offers.offer for opportunity in self._all.values()):
            self._agenda.set(Task.ORDERS, self._review, self._agenda.now)

    def _review(self) -> list[AlertEvent]:
        present: dict[AlertKey, Present] = {}
        for name, opportunity in self._all.items():
            offers = opportunity.offers
            if offers.offer and (profit := offers.profit) > self._context.rules.min_profit:
                present[name] = self._present(name, offers.offer, profit)
        seen = {key: self._why_absent(key) for key in self._alerts.by_key if key not in present}
        seen.update(sorted(present.items(), key=lambda entry: -entry[1].edge))
        events = self._alerts.advance(seen)
        if (due := self._alerts.due()) is not None:
            self._agenda.set(Task.ORDERS, self._review, due)
        return events

    def _present(self, name: str, offer: Offer, profit: float) -> Present:
        live, alert = self._context.table.live, self._alerts.by_key.get(name)
        legs = [
            (leg.contract, leg.contracts, shown_price(live(leg.contract), leg.side))
            for leg in offer.order.legs
        ]
        sent = alert and alert.last and alert.last.data
        is_dead = isinstance(sent, OpportunityData) and not (
            self._all[name].offers.fits(sent) and finding_of(self._context.book, sent).pays(live)
        )
        day = self._context.today if counts_days(self._context.book) else None
        prove = partial(self._prove, offer)
        return Present(profit, offer.finding.sides, prove, (legs, day), is_dead)

    def _prove(self, offer: Offer, header: EventHeader) -> AlertEvent | None:
        context, order = self._context, self._evidence.repriced(offer.order)
        if order is None or not context.rules.is_worth_sending(order):
            self._tracker.drop(offer.tracked)
            return None
        return opportunity_event(context, self._day, order, header)

    def _why_absent(self, key: AlertKey) -> Observation:
        """It stays open while another order is sought or, in a still book, waits to be confirmed."""
        context, opportunity = self._context, self._all.get(str(key))
        gone = gone_from(context.table, self._alerts.by_key[key], self._agenda.now)
        if gone and gone.reason != "withdrawn":
            return gone
        may_go_on = opportunity and (
            opportunity.is_sought or (opportunity.offers.candidate and not context.moving)
        )
        return Undecided() if may_go_on or self._evidence.solving.solved.failed else gone or Gone("repriced")
