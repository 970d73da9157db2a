"""An order on several dates is the sum of its **parts**, each of which settles at one moment by itself.

It sells 10 March calls and 5 April calls, and buys 15 for June. Then 10 of those belong to March's part and
5 to April's, as that leg's `exercised` says. No part counts on anything that another leaves.
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from msgspec.structs import replace

from basketwatch.market.book import Book
from basketwatch.market.contract import first_expiry
from basketwatch.market.order import EarlyExercise, OrderLeg, sides_of
from basketwatch.trades.moments import Moment, is_cover, moment_of, moment_of_trade


class OrderPart(NamedTuple):
    moment: Moment | None
    """None is at once."""
    legs: list[OrderLeg]


def is_at_once(legs: Sequence[OrderLeg]) -> bool:
    return any(early.on is None for leg in legs for early in leg.exercised)


def at_once(book: Book, legs: Sequence[OrderLeg]) -> list[OrderLeg] | None:
    """With all its options exercised as they are bought. None if any cannot be."""
    dated = [leg for leg in legs if not leg.contract.serves_every_expiry]
    if not dated or not all(is_cover(book, leg.contract, leg.side) for leg in dated):
        return None
    return [
        replace(leg, exercised=(EarlyExercise(None, leg.contracts),)) if leg.strike is not None else leg
        for leg in legs
    ]


def parts_of(book: Book, legs: Sequence[OrderLeg]) -> list[OrderPart] | None:
    """None if some leg would be left without its hedge, or cannot be exercised as it says.

    A cover that says nothing belongs to the last part that it can serve.
    """
    if is_at_once(legs):
        return [OrderPart(None, list(legs))] if at_once(book, legs) == list(legs) else None
    first, by_day = first_expiry(leg.contract for leg in legs), defaultdict[date | None, list[OrderLeg]](list)
    days = {leg.contract.expiry for leg in legs if not is_cover(book, leg.contract, leg.side)}
    kept: list[Moment] = []
    """When the contracts settle that a leg leaves out of its plan."""
    for leg in legs:
        own, rest = leg.contract.expiry or first, leg.contracts
        if not is_cover(book, leg.contract, leg.side):
            if leg.exercised:
                return None
        elif own and not leg.exercised:
            own = max((day for day in days if day and day <= own), default=first)
        for early in leg.exercised:
            if not (first and own and early.on and first <= early.on <= own and 0 < early.contracts <= rest):
                return None
            by_day[early.on].append(replace(leg, contracts=early.contracts))
            rest -= early.contracts
        if rest:
            by_day[own].append(replace(leg, contracts=rest))
            kept += [moment_of(book, leg.underlying, own)] * bool(leg.exercised)
    parts = []
    for day, held in by_day.items():
        moment = moment_of_trade(book, sides_of(held), day)
        if moment is None or moment.day != day or any(m.day == day and m != moment for m in kept):
            return None
        parts.append(OrderPart(moment, held))
    return parts


def with_exercises(book: Book, legs: Sequence[OrderLeg]) -> list[OrderLeg]:
    """Each cover that serves a moment before its own says so."""
    early = defaultdict[object, list[EarlyExercise]](list)
    for moment, held in parts_of(book, legs) or ():
        for leg in held:
            own = moment_of(book, leg.underlying, leg.expiry)
            if leg.strike is not None and moment != own:
                early[leg.contract].append(EarlyExercise(moment and moment.day, leg.contracts))
    in_order = {c: tuple(sorted(times, key=lambda e: e.on or date.min)) for c, times in early.items()}
    return [replace(leg, exercised=in_order.get(leg.contract, ())) for leg in legs]
