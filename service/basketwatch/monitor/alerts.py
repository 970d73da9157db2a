"""The life of an alert, breach and conflict alike.

(nothing) --seen--> pending --held, proven--> opened --edge changed--> updated
                       |                         |
                    not seen                  not seen: resolved, if the quotes show that it is gone;
                       v                      unknown, if they went stale or the solver cannot tell
                   (nothing)
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from hashlib import blake2b
from itertools import count
from typing import NamedTuple

from basketwatch.market.times import SECOND, parse_duration
from basketwatch.monitor.events import AlertEvent, Reason, State, closing
from basketwatch.monitor.proofs import QuoteSide, sides_traded
from basketwatch.monitor.rules import AlertRules

MAX_DOUBT = 5 * SECOND
"""How long an open alert may go neither proven nor refuted before it becomes unknown."""


class Stamp(NamedTuple):
    alert_id: str
    event_id: str
    state: State
    now: int
    seq: int


class Sighting(NamedTuple):
    """An arbitrage that the present quotes show."""

    edge: float
    prove: Callable[[Stamp], AlertEvent | None]
    """Builds and checks the event; None if it must not be sent. Costly, so called only when one is due."""


@dataclass(slots=True)
class Alert:
    id: str
    since: int
    last: AlertEvent | None = None
    """None while it is pending."""
    needs: set[QuoteSide] = field(default_factory=set)
    """The quotes that its trade uses."""
    sent_at: int = 0
    sent_edge: float = 0.0
    events: int = 0
    refused_edge: float | None = None
    doubted_since: int | None = None
    due: int | None = None


class Alerts:
    """The pending and open alerts of one expiry."""

    def __init__(self, rules: AlertRules, ids: Iterator[str]) -> None:
        self._ids = ids
        self.by_key: dict[Hashable, Alert] = {}
        self.set_rules(rules)

    def set_rules(self, rules: AlertRules) -> None:
        self._hold = parse_duration("hold", rules.hold)
        self._interval = parse_duration("update_interval", rules.update_interval)
        for alert in self.by_key.values():
            alert.refused_edge = None

    def due(self, *, updates: bool = True) -> int | None:
        alerts = self.by_key.values()
        timers = (
            a.due
            for a in alerts
            if a.due is not None and (updates or not a.last or a.doubted_since is not None)
        )
        return min(timers, default=None)

    def waiting(self, now: int) -> bool:
        """Whether any alert needs a look though no bound has moved: its timer is up, or it is in doubt."""
        return any(
            a.due is not None and (now >= a.due or a.doubted_since is not None) for a in self.by_key.values()
        )

    def seen(self, key: Hashable, sighting: Sighting, now: int, seq: int) -> AlertEvent | None:
        alert = self.by_key.get(key)
        if alert is None:
            alert = self.by_key[key] = Alert(next(self._ids), now)
        if sighting.edge == alert.refused_edge:
            return self._refused(key, now, seq)
        alert.due = None
        if alert.last is None or abs(sighting.edge - alert.sent_edge) > 1e-7 * alert.sent_edge:
            ready = alert.since + self._hold if alert.last is None else alert.sent_at + self._interval
            if now < ready:
                alert.due = ready
            else:
                state: State = "opened" if alert.last is None else "updated"
                event = sighting.prove(Stamp(alert.id, f"{alert.id}-{alert.events}", state, now, seq))
                if event is None:
                    alert.refused_edge = sighting.edge
                    return self._refused(key, now, seq)
                alert.last, alert.sent_at, alert.sent_edge = event, now, sighting.edge
                alert.needs = sides_traded(event.data.trade)
                alert.events += 1
                alert.refused_edge = alert.doubted_since = None
                return event
        if alert.refused_edge is None:
            alert.doubted_since = None
        return None

    def rename(self, old: Hashable, new: Hashable) -> None:
        """Carry an alert on under another key, and owe an update even if its edge is the same."""
        alert = self.by_key[new] = self.by_key.pop(old)
        alert.sent_edge, alert.refused_edge = 0.0, None

    def _refused(self, key: Hashable, now: int, seq: int) -> AlertEvent | None:
        return self.doubted(key, now, seq) if self.by_key[key].last else None

    def doubted(self, key: Hashable, now: int, seq: int) -> AlertEvent | None:
        """It is neither proven nor refuted. That never resolves an alert, and never opens one."""
        alert = self.by_key[key]
        if alert.doubted_since is None:
            alert.doubted_since = now
        alert.due = alert.doubted_since + MAX_DOUBT
        return self.gone(key, "undecided", now, seq) if alert.last is None or now >= alert.due else None

    def gone(self, key: Hashable, reason: Reason, now: int, seq: int) -> AlertEvent | None:
        last = self.by_key.pop(key).last
        return None if last is None else closing(last, reason, now, seq)

    def close(self, reason: Reason, now: int, seq: int) -> list[AlertEvent]:
        return [event for key in list(self.by_key) if (event := self.gone(key, reason, now, seq))]

    def open(self, kind: str) -> int:
        return sum(alert.last is not None and alert.last.kind == kind for alert in self.by_key.values())


def id_sequence(origin: str, book: str) -> Iterator[str]:
    """Ids that never repeat between origins or books, and always repeat in a replay."""
    prefix = blake2b(repr((origin, book)).encode(), digest_size=8).hexdigest()
    return (f"{prefix}{serial:06x}" for serial in count(1))
