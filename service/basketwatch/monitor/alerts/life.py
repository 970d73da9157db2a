"""The life of an alert, from what the quotes are observed to show and the time.

                 Present         held for `hold`, confirmed and proven        its edge changed
    (nothing) ------------> pending -----------------------------> opened -------------------> updated
                               |                                      |
                       Gone or Undecided                  Gone, or Undecided for 5 s
                               v                                      v
                           (nothing)                         resolved, or unknown

`Alerts.advance` is that diagram. An alert whose monitor can no longer speak for it, as when the feed or the
worker is lost, ends by `closing` alone.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from hashlib import blake2b
from itertools import count
from typing import NamedTuple, TypeVar

from msgspec.structs import replace

from basketwatch.bounds.hedge import Goal
from basketwatch.market.alert_rules import AlertRules
from basketwatch.market.contract import Contract, QuoteSide, Side
from basketwatch.market.events import AlertEvent, Reason, State
from basketwatch.market.quote import shown_price
from basketwatch.market.times import SECOND, format_time, parse_duration
from basketwatch.monitor.agenda import Agenda
from basketwatch.monitor.quotes.table import QuoteTable

MAX_UNDECIDED = 5 * SECOND
"""How long an open alert may go neither proven nor refuted before it becomes unknown."""

_Event = TypeVar("_Event", bound=AlertEvent)


class BlamedSide(NamedTuple):
    contract: Contract
    side: Side


AlertKey = Goal | BlamedSide | str
"""A breach is known by its bound, a conflict by the blamed side, and an opportunity by its underlying."""


class EventHeader(NamedTuple):
    alert_id: str
    event_id: str
    state: State
    now: int
    seq: int


class Present(NamedTuple):
    """The quotes show the arbitrage."""

    edge: float
    """For an opportunity, its profit."""
    sides: Collection[QuoteSide]
    prove: Callable[[EventHeader], AlertEvent | None]
    """Builds and checks the event; None if it must not be sent. Costly, so called only when one is due."""
    legs: object = None
    """An opportunity is also updated when these change."""
    urgent: bool = False
    """What was last sent would now lose, so the update does not wait for `update_interval`."""


class Gone(NamedTuple):
    reason: Reason


class Undecided(NamedTuple):
    """It is neither proven nor refuted. That never resolves an alert, and never opens one."""


Observation = Present | Gone | Undecided


@dataclass(slots=True)
class Alert:
    id: str
    since: int
    last: AlertEvent | None = None
    """None while it is pending."""
    sides: Collection[QuoteSide] = ()
    """The quotes that its trade used when it was last present."""
    sent_at: int = 0
    sent_edge: float = 0.0
    sent_legs: object = None
    events: int = 0
    refused_edge: float | None = None
    """The edge at which its trade failed its checks, which need not be made again."""
    undecided_since: int | None = None
    due: int | None = None


class Alerts:
    """The pending and open alerts of one expiry, on an agenda's clock."""

    def __init__(self, agenda: Agenda, rules: AlertRules, ids: Iterator[str] | None) -> None:
        self._agenda, self._ids = agenda, ids or iter(())
        self.by_key: dict[AlertKey, Alert] = {}
        self.set_rules(rules)

    def set_rules(self, rules: AlertRules) -> None:
        self._hold = parse_duration("hold", rules.hold)
        self._interval = parse_duration("update_interval", rules.update_interval)
        for alert in self.by_key.values():
            alert.refused_edge = None

    def advance(
        self,
        observations: Mapping[AlertKey, Observation],
        unconfirmed: Callable[[AlertKey], bool] = lambda key: False,
        most: float = math.inf,
    ) -> list[AlertEvent]:
        """An alert that is `unconfirmed` neither opens nor is updated, and sets no timer for that.

        After `most` proofs, the events that are still to be proven are left due.
        """
        events, now = [], self._agenda.now
        for key, seen in observations.items():
            alert = self.by_key.get(key) or self.by_key.setdefault(key, Alert(next(self._ids), now))
            if isinstance(seen, Present) and seen.edge != alert.refused_edge:
                alert.sides = seen.sides
                alert.due = self._next_event_at(alert, seen)
                if alert.due is not None and now >= alert.due and most and unconfirmed(key):
                    alert.due = None
                if alert.due is None or now < alert.due or not most:
                    if alert.refused_edge is None:
                        alert.undecided_since = None
                    continue
                most -= 1
                if event := self._open_or_update(alert, seen):
                    events.append(event)
                    continue
            if event := self._wind_down(key, alert, seen):
                events.append(event)
        return events

    def close(self, reason: Reason) -> list[AlertEvent]:
        return self.advance(dict.fromkeys(self.by_key, Gone(reason)))

    def _open_or_update(self, alert: Alert, seen: Present) -> AlertEvent | None:
        state: State = "opened" if alert.last is None else "updated"
        now, alert.due = self._agenda.now, None
        event = seen.prove(EventHeader(alert.id, f"{alert.id}-{alert.events}", state, now, self._agenda.seq))
        if event is None:
            alert.refused_edge = seen.edge
            return None
        alert.last, alert.sent_at, alert.sent_edge, alert.sent_legs = event, now, seen.edge, seen.legs
        alert.events += 1
        alert.refused_edge = alert.undecided_since = None
        return event

    def _wind_down(self, key: AlertKey, alert: Alert, seen: Observation) -> AlertEvent | None:
        now = self._agenda.now
        if isinstance(seen, Present):  # but its trade has failed its checks
            if alert.last is None:
                alert.due = None
                return None
            seen = Undecided()
        if isinstance(seen, Undecided):
            if alert.undecided_since is None:
                alert.undecided_since = now
            alert.due = alert.undecided_since + MAX_UNDECIDED
            if alert.last and now < alert.due:
                return None
            seen = Gone("undecided")
        del self.by_key[key]
        return alert.last and closing(alert.last, seen.reason, now, self._agenda.seq)

    def _next_event_at(self, alert: Alert, seen: Present) -> int | None:
        if alert.last is None:
            return alert.since + self._hold
        changed = abs(seen.edge - alert.sent_edge) > 1e-7 * alert.sent_edge or seen.legs != alert.sent_legs
        return alert.sent_at + (0 if seen.urgent else self._interval) if changed else None

    def follow_blame(self, conflicts: Mapping[BlamedSide, Collection[QuoteSide]]) -> None:
        """A conflict stays the same alert when the blame moves to another side of its trade."""
        alerts = self.by_key
        orphans = [key for key in alerts if isinstance(key, BlamedSide) and key not in conflicts]
        for key, sides in conflicts.items():
            if key not in alerts:
                for old in orphans:
                    if old in sides or key in alerts[old].sides:
                        alert = alerts[key] = alerts.pop(old)
                        alert.sent_edge, alert.refused_edge = 0.0, None  # so that an update is owed
                        orphans.remove(old)
                        break

    def due(self) -> int | None:
        """When an alert may next open, be updated or close, with no new quote."""
        return min((alert.due for alert in self.by_key.values() if alert.due is not None), default=None)

    def any_undecided(self) -> bool:
        return any(alert.undecided_since is not None for alert in self.by_key.values())


def gone_from(table: QuoteTable, alert: Alert, now: int) -> Gone | None:
    """Why a quote that its trade needs is no longer there, if one is not."""
    gone = [contract for contract, side in alert.sides if shown_price(table.live(contract), side) is None]
    reasons = [reason for contract in gone if (reason := table.lapsed_as(contract, now))]
    return Gone(min(reasons) if reasons else "withdrawn") if gone else None


def closing(last: _Event, reason: Reason, now: int, seq: int) -> _Event:
    """The event that ends the alert whose latest event is `last`. Its id is the same whoever makes it."""
    state = "resolved" if reason in ("repriced", "withdrawn") else "unknown"
    data = replace(last.data, state=state, reason=reason, seq=seq)
    return replace(last, id=f"{data.alert_id}-{state}", time=format_time(now), data=data)


def id_sequence(origin: str, book: str) -> Iterator[str]:
    """Ids that never repeat between origins or books, and always repeat in a replay."""
    prefix = blake2b(repr((origin, book)).encode(), digest_size=8).hexdigest()
    return (f"{prefix}{serial:06x}" for serial in count(1))
