"""When a trade settles, and which quotes it may use then.

A long American option serves any moment up to its own, since it can be exercised then. Anything else that is
dated serves its own moment alone: before that it pays nothing for sure, and after it the hedge is gone.
"""

from collections.abc import Collection
from datetime import date, time
from functools import lru_cache
from typing import NamedTuple

from basketwatch.market.book import Book
from basketwatch.market.contract import Contract, QuoteSide, Side
from basketwatch.market.local_time import parse_time_of_day

SETTLES_APART = (
    "its legs are not known to settle at one time, and only a long American option may settle later"
)


class Moment(NamedTuple):
    day: date | None
    time: time | None
    """None if the book states none. One underlying's says nothing of another's."""

    def is_before(self, other: "Moment") -> bool:
        if self.day != other.day:
            return self.day is not None and other.day is not None and self.day < other.day
        return self.time is not None and other.time is not None and self.time < other.time


def moment_of(book: Book, underlying: str, day: date | None) -> Moment:
    return Moment(day, _time_of_day(book.expires_at_of(underlying)))


def is_cover(book: Book, contract: Contract, side: Side) -> bool:
    return side == "ask" and contract.strike is not None and book.can_exercise_early(contract.underlying)


def serves(book: Book, contract: Contract, side: Side, moment: Moment) -> bool:
    """A spot or a future closes at any time."""
    if contract.serves_every_expiry:
        return True
    own = moment_of(book, contract.underlying, contract.expiry or moment.day)
    return own == moment or (is_cover(book, contract, side) and moment.is_before(own))


def moment_of_trade(book: Book, sides: Collection[QuoteSide], day: date | None) -> Moment | None:
    """The one that all its legs serve, if there is one. A trade of covers alone settles on `day`."""
    dated = [(contract, side) for contract, side in sides if not contract.serves_every_expiry]
    fixed = [contract for contract, side in dated if not is_cover(book, contract, side)]
    setting = fixed or [contract for contract, _ in dated if contract.expiry in (None, day)]
    moments = {moment_of(book, c.underlying, c.expiry or day) for c in setting} or {Moment(day, None)}
    return next((m for m in moments if all(serves(book, *side, m) for side in dated)), None)


@lru_cache(maxsize=256)
def _time_of_day(text: str | None) -> time | None:
    return None if text is None else parse_time_of_day("expires_at", text)
