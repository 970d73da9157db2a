"""One expiry's breaches and conflicts through time: what its solver's findings show of each alert."""

from collections.abc import Callable
from functools import partial

from basketwatch.bounds.hedge import Goal
from basketwatch.market.contract import QuoteSide
from basketwatch.market.events import AlertEvent, BreachData, ConflictData, Reason
from basketwatch.monitor.agenda import Task
from basketwatch.monitor.alerts.alert_events import portfolio_event
from basketwatch.monitor.alerts.life import (
    Alert,
    AlertKey,
    Alerts,
    BlamedSide,
    Gone,
    Observation,
    Present,
    Undecided,
    gone_from,
)
from basketwatch.monitor.context import BookContext
from basketwatch.monitor.finding import Finding, finding_sent
from basketwatch.monitor.solving import Solved, Solving
from basketwatch.monitor.tracker import Tracker
from basketwatch.trades.checks import clears, least_edge, tolerance

EVENTS_AT_A_TIME = 4
"""Or a sixteenth of those that are present. New quotes are taken in before more are proven."""


def _key(finding: Finding) -> AlertKey:
    return finding.goal if finding.kind == "breach" else BlamedSide(*finding.blamed[0])


class PortfolioAlerts:
    """In a still book a finding opens at once. In a moving one, once the tracker has confirmed its side.

    None opens on a discount factor that the quotes have left behind: `refit` has it implied again first.
    """

    def __init__(
        self, context: BookContext, solving: Solving, tracker: Tracker, refit: Callable[[], None]
    ) -> None:
        self._context, self._solving, self._tracker, self._refit = context, solving, tracker, refit
        self._alerts = Alerts(context.agenda, context.rules, context.alert_ids)
        self._held_back = False
        """The last review left an event unconfirmed."""

    @property
    def any(self) -> bool:
        return bool(self._alerts.by_key)

    @property
    def waits_for_a_pass(self) -> bool:
        """Whether an open breach is undecided, which only tightening can change."""
        alerts, undecided = self._alerts.by_key, self._solving.solved.undecided
        return bool(undecided) and any(goal in alerts and alerts[goal].last for goal in undecided)

    def conflicting_sides(self) -> set[QuoteSide]:
        """Those that the open conflicts trade on."""
        alerts = self._alerts.by_key.items()
        return {side for key, a in alerts if a.last and isinstance(key, BlamedSide) for side in a.sides}

    def note_solved(self, before: Solved) -> None:
        solved = self._solving.solved
        if solved.findings != before.findings or self._held_back or self._alerts.any_undecided():
            self._review_at(self._context.agenda.now)

    def note_confirmation(self) -> None:
        if self._held_back:
            self._review_at(self._context.agenda.now)

    def reconsider(self) -> None:
        self._alerts.set_rules(self._context.rules)
        self._review_at(self._context.agenda.now)

    def close(self, reason: Reason) -> list[AlertEvent]:
        return self._alerts.close(reason)

    def _review_at(self, time: int | None) -> None:
        if time is not None and self._context.alert_ids:
            self._context.agenda.set(Task.ALERTS, self._review, time)

    def _review(self) -> list[AlertEvent]:
        context, alerts, solved = self._context, self._alerts, self._solving.solved
        self._held_back = False
        greatest = sorted(filter(self._is_an_alert, solved.findings), key=lambda finding: -finding.edge)
        found = {_key(finding): finding for finding in greatest}
        if alerts.by_key and not found.keys() <= alerts.by_key.keys():
            alerts.follow_blame({key: f.sides for key, f in found.items() if isinstance(key, BlamedSide)})
        seen = {key: self._why_absent(key, alert) for key, alert in alerts.by_key.items() if key not in found}
        for key, finding in found.items():
            prove = partial(portfolio_event, context, solved.discount, finding)
            seen[key] = Present(finding.edge, finding.sides, prove)
        confirmed = self._tracker.proven_faults() if context.moving else None

        def is_unconfirmed(key: AlertKey) -> bool:
            """Its trade must also pay at the quotes that have come since the solve."""
            finding = found[key]
            held_back = confirmed is not None and finding.blamed[0] not in confirmed
            held_back = held_back or not finding.pays(context.table.live, context.rules.min_edge)
            if not (held_back or self._solving.is_fitted or alerts.by_key[key].last):
                held_back = True
                self._refit()
            self._held_back |= held_back
            return held_back

        most = max(EVENTS_AT_A_TIME, len(found) // 16)
        events = alerts.advance(seen, is_unconfirmed, most)
        self._review_at(alerts.due())
        if self._held_back and context.moving:
            self._review_at(context.motion.still_at)
        return events

    def _is_an_alert(self, finding: Finding) -> bool:
        book, min_edge = self._context.book, self._context.rules.min_edge
        least = min_edge and least_edge(min_edge, tolerance(book, finding.blamed[0][0].underlying))
        return finding.kind != "joint" and finding.edge > least

    def _why_absent(self, key: AlertKey, alert: Alert) -> Observation:
        """Only quotes that refute an alert resolve it."""
        context, solved = self._context, self._solving.solved
        gone = gone_from(context.table, alert, context.agenda.now)
        if gone and gone.reason != "withdrawn":
            return gone
        if solved.failed or solved.discount is None:
            return Undecided()
        if gone:
            return gone
        sent = alert.last and alert.last.data
        if isinstance(sent, BreachData | ConflictData):
            edge = finding_sent(context.book, sent, context.table.live).edge_at(context.table.live)
            if clears(context.book, sent.trade, edge, context.rules.min_edge):  # at its own discount
                if not sent.sides.isdisjoint(solved.set_aside):
                    return Gone("set_aside")
                return Undecided() if sent.discount == solved.discount.factor else Gone("undecided")
        is_undecided = key in solved.undecided if isinstance(key, Goal) else solved.conflicts_undecided
        return Undecided() if is_undecided else Gone("repriced")
