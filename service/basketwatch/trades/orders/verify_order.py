"""Checking an opportunity's order against its book."""

import math
from itertools import zip_longest

from basketwatch.market.book import Book
from basketwatch.market.contract import first_expiry
from basketwatch.market.events import OpportunityData
from basketwatch.market.limits import MAX_MAGNITUDE
from basketwatch.market.order import OrderLeg
from basketwatch.trades.cash_flows import is_inverse
from basketwatch.trades.discount import Discount
from basketwatch.trades.exercise import is_american
from basketwatch.trades.moments import SETTLES_APART
from basketwatch.trades.orders.capital import annual_return, capital_of
from basketwatch.trades.orders.dollar_lots import as_sent
from basketwatch.trades.orders.particulars import conversions, with_terms
from basketwatch.trades.orders.parts import parts_of
from basketwatch.trades.orders.proof import assumptions, least_profit, proves


def check_order(book: Book, data: OpportunityData, discount: Discount) -> tuple[str | None, bool]:
    """Its flaw, if it has one, and whether its proof was exact."""
    if flaw := _malformed(book, data) or _misstated(book, data, discount):
        return flaw, False
    proof = least_profit(book, discount, data.legs, enough=data.profit)
    if proof is None:
        return "the order's loss has no limit that the book's facts can prove", False
    if not proves(proof, data.profit):
        least = float(proof.profit)
        return f"the order makes at least {least:.10g}, not the profit of {data.profit:.10g}", False
    for needed in assumptions(book, discount, data.legs, data.profit):
        if needed not in data.assumes:
            return f"its profit rests on the book's {needed}, which it does not say that it assumes", False
    return _misstated_capital(book, data, discount), not proof.rounding


def _malformed(book: Book, data: OpportunityData) -> str | None:
    if not 0 < data.profit <= MAX_MAGNITUDE**2:
        return f"its profit of {data.profit:g} is none"
    if len({leg.contract for leg in data.legs}) < len(data.legs):
        return "it has two legs on one contract"
    if not any(leg.underlying == data.underlying for leg in data.legs):
        return f"it is about {data.underlying!r}, and has no leg on that"
    if data.sized and (unsized := [leg for leg in data.legs if leg.size is None]):
        return f"it says that it is sized, and {unsized[0].contract} showed no size"
    if flaw := next(filter(None, (_malformed_leg(book, data, leg) for leg in data.legs)), None):
        return flaw
    if (first := first_expiry(leg.contract for leg in data.legs)) not in (None, data.expiry):
        return f"its first leg expires on {first}, and the order on {data.expiry}"
    if parts_of(book, data.legs) is not None:
        return None
    if any(leg.exercised for leg in data.legs):
        return "its legs cannot be exercised as it says, or do not then settle together"
    return SETTLES_APART


def _misstated(book: Book, data: OpportunityData, discount: Discount) -> str | None:
    """Whether a desk that did as it says would do other than the proof takes for granted."""
    for leg, right in zip(data.legs, with_terms(book, discount, as_sent(book, data.legs)), strict=True):
        stated = () if leg.multiplier is None else ("multiplier", "fee")  # older events lack them
        for field in ("venue_amount", "underlying_price", *stated, "grows_to"):
            if not _agree(said := getattr(leg, field), due := getattr(right, field)):
                return f"the {field} of {leg.contract} is {due}, and it says {said}"
    if (needed := conversions(book, data.legs)) is None:
        return "its premiums are in coin, and it gives no one price for that coin"
    for done, wanted in zip_longest(data.conversions, needed):
        if wanted is None:
            return f"it converts {done.asset}, in which it has no premiums"
        amount = done.amount if done and (done.asset, done.price) == (wanted.asset, wanted.price) else None
        if not _agree(amount, wanted.amount):
            return f"it does not say to convert {wanted.amount:.10g} {wanted.asset} at {wanted.price:.10g}"
    return None


def _misstated_capital(book: Book, data: OpportunityData, discount: Discount) -> str | None:
    """A figure that is left out claims nothing. A return cannot be checked without the event's day."""
    capital, said = capital_of(book, data.legs), data.annual_return
    if data.capital is not None and not _agree(data.capital, capital):
        return f"it needs capital of {capital:.10g}, and says {data.capital:.10g}"
    if said is not None and not capital:
        return "it needs no capital, and so has no annual_return"
    due = annual_return(book, discount, data.legs, data.profit, capital)
    if said is not None and due is not None and not _agree(said, due):
        return f"its annual_return is {due:.10g}, and it says {said:.10g}"
    return None


def _agree(said: float | None, due: float | None) -> bool:
    return said == due if said is None or due is None else math.isclose(said, due, abs_tol=1e-11)


def _malformed_leg(book: Book, data: OpportunityData, leg: OrderLeg) -> str | None:
    undated = leg.contract.serves_every_expiry
    if leg.underlying not in (book.assets if undated else book.underlyings):
        return f"the book has no {'asset' if undated else 'underlying'} {leg.underlying!r}"
    if (leg.strike is None) == (leg.type in ("call", "put")):
        return f"a {leg.type} on {leg.underlying!r} has the wrong fields for its type"
    numbers = leg.contracts, leg.price, leg.strike or 0, leg.underlying_price or 0
    if not all(abs(number) <= MAX_MAGNITUDE for number in numbers):
        return "it holds a number that is out of range"
    if not leg.contracts:
        return f"it trades no contracts of {leg.contract}"
    if leg.price <= 0 and (leg.strike is not None or is_inverse(book, leg.contract)):
        return f"{leg.contract} is priced at {leg.price:g}, which is no quote"
    if not undated and leg.expiry != data.expiry and (book.expiry or not (leg.expiry and data.expiry)):
        return f"{leg.contract} expires on {leg.expiry}, and the order on {data.expiry}"
    if leg.size is not None and abs(leg.contracts) > leg.size:
        return f"it trades {abs(leg.contracts):,} of {leg.contract}, which showed a size of {leg.size:g}"
    if leg.contracts < 0 and leg.if_assigned is None and is_american(book, leg.contract):
        return f"it sells {leg.contract}, which is American, and does not say what to do if that is assigned"
    return None
