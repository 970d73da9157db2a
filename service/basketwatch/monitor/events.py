"""The events that leave the service, as CloudEvents 1.0 documents. `subject` is also the Kafka key."""

from datetime import date
from typing import ClassVar, Literal, TypeVar
from urllib.parse import quote

from msgspec import Struct
from msgspec.structs import replace

from basketwatch.market.contract import Contract, OptionType
from basketwatch.market.portfolio import Portfolio
from basketwatch.market.times import Timestamp, format_time
from basketwatch.monitor.results import BoundSide, Excluded

State = Literal["opened", "updated", "resolved", "unknown"]
Reason = Literal[
    "repriced",  # resolved: the quotes show that it is gone
    "withdrawn",  # resolved: a quote that it needs was withdrawn, crossed or set aside
    "stale",
    "undecided",  # the solver could neither prove nor refute it in time
    "feed_lost",
    "expired",
    "reloaded",
    "stopped",
    "restarted",
    "reassigned",  # the book moved to another replica
    "solver_failed",
]


class _Data(Struct, frozen=True, kw_only=True):
    book: str
    expiry: date | None
    discount: float
    seq: int
    """How many messages had been read when this was computed."""


class _AlertData(_Data, frozen=True, kw_only=True):
    """A closing event repeats the last figures that were proven."""

    state: State
    reason: Reason | None = None
    """Why it closed."""
    edge: float
    size: float | None
    profit: float | None
    depends_on_range: bool
    early_assignment: bool
    portfolio: Portfolio


class BreachData(_AlertData, frozen=True, kw_only=True):
    breach_id: str
    underlying: str
    type: OptionType
    strike: float
    side: BoundSide
    quote: float
    quote_ts: Timestamp | None
    bound: float

    @property
    def alert_id(self) -> str:
        return self.breach_id


class ConflictData(_AlertData, frozen=True, kw_only=True):
    conflict_id: str
    underlyings: tuple[str, ...]
    excluded: tuple[Excluded, ...]

    @property
    def alert_id(self) -> str:
        return self.conflict_id


class TargetBounds(Struct, frozen=True, gc=False):
    underlying: str
    type: OptionType
    strike: float
    lower: float
    upper: float


class BoundsData(_Data, frozen=True, kw_only=True):
    targets: tuple[TargetBounds, ...]


class _Envelope(Struct, frozen=True, kw_only=True, tag_field="type"):
    specversion: Literal["1.0"] = "1.0"
    id: str
    source: str = "/basketwatch"
    subject: str
    time: str
    datacontenttype: Literal["application/json"] = "application/json"


class BreachEvent(_Envelope, frozen=True, kw_only=True, tag="basketwatch.breach.v1"):
    """A target's quote lies outside its bounds."""

    kind: ClassVar[str] = "breach"
    data: BreachData


class ConflictEvent(_Envelope, frozen=True, kw_only=True, tag="basketwatch.conflict.v1"):
    """The references, or a watched basket's own quotes, hold arbitrage."""

    kind: ClassVar[str] = "conflict"
    data: ConflictData


class BoundsEvent(_Envelope, frozen=True, kw_only=True, tag="basketwatch.bounds.v1"):
    """The proven bounds of every target of one book and expiry."""

    kind: ClassVar[str] = "bounds"
    data: BoundsData


AlertEvent = BreachEvent | ConflictEvent
Event = AlertEvent | BoundsEvent
_Alert = TypeVar("_Alert", bound=AlertEvent)


def subject(book: str, *parts: date | Contract | None) -> str:
    """`book`, `book/expiry` or `book/expiry/underlying/type/strike`; "-" stands for no expiry."""
    words = [book]
    for part in parts:
        words += map(str, part) if isinstance(part, Contract) else [str(part or "-")]
    return "/".join(quote(word, safe="") for word in words)


def closing(last: _Alert, reason: Reason, now: int, seq: int) -> _Alert:
    """The event that ends the alert whose latest event is `last`. Its id is the same whoever makes it."""
    state = "resolved" if reason in ("repriced", "withdrawn") else "unknown"
    data = replace(last.data, state=state, reason=reason, seq=seq)
    return replace(last, id=f"{data.alert_id}-{state}", time=format_time(now), data=data)
