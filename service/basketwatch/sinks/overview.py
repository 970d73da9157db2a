"""What the running service shows of itself, on the live page and in the demo's table."""

from msgspec import Struct

from basketwatch.market.book import Book
from basketwatch.market.events import AlertEvent
from basketwatch.market.results import BookView


class Overview(Struct, frozen=True, kw_only=True):
    books: list[Book]
    views: list[BookView]
    """One per expiry of each book whose feed is up."""
    open_alerts: list[AlertEvent]
    """The latest event of each, in the order in which they opened."""
    recent_alerts: list[AlertEvent]
    """The closing events of the last alerts to close, newest first."""
    connected: dict[str, bool]
    """By broker, "mqtt" or "kafka", for those that are in use."""
    messages: int
    time: str
