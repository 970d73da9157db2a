"""What the running service shows of itself, on the live page and in the demo's table."""

from datetime import date
from typing import NamedTuple

from msgspec import Struct

from basketwatch.bounds.hedge import Goal
from basketwatch.market.book import Book
from basketwatch.market.events import AlertEvent, OpportunityEvent, PortfolioEvent
from basketwatch.market.results import BookView, Bound
from basketwatch.sinks.health import Vitals


class Question(NamedTuple):
    """What a book's solver is asked to show."""

    expiries: tuple[date | None, ...] | None = None
    """By default, all."""
    goal: Goal | None = None
    """A bound of the first, to prove."""


class Sight(NamedTuple):
    """Its answer."""

    time: int
    views: list[BookView]
    bound: Bound | None = None


class Overview(Struct, frozen=True, kw_only=True):
    books: list[Book]
    views: list[BookView]
    """One per expiry of each book whose feed is up, if the solvers were asked."""
    open_alerts: list[AlertEvent]
    """The latest event of each, in the order in which they opened."""
    recent_alerts: list[AlertEvent]
    """The closing events of the last alerts to close, newest first."""
    connected: dict[str, bool]
    """By broker or venue, for those that are in use."""
    messages: int
    time: str
    vitals: dict[str, Vitals] = {}
    """By book."""

    @property
    def opportunities(self) -> list[OpportunityEvent]:
        """Those that are open, the most profitable first."""
        events = (event for event in self.open_alerts if isinstance(event, OpportunityEvent))
        return sorted(events, key=lambda event: -event.data.profit)

    @property
    def breaches_and_conflicts(self) -> list[PortfolioEvent]:
        """Those that are open, the greatest edge first."""
        events = (event for event in self.open_alerts if not isinstance(event, OpportunityEvent))
        return sorted(events, key=lambda event: -event.data.edge)

    @property
    def ranked_alerts(self) -> list[AlertEvent]:
        return [*self.opportunities, *self.breaches_and_conflicts]
