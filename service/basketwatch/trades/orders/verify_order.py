"""Checking an opportunity's order against its book."""

from basketwatch.market.book import Book
from basketwatch.market.events import OpportunityData
from basketwatch.market.limits import MAX_MAGNITUDE
from basketwatch.market.order import OrderLeg
from basketwatch.trades.discount import Discount
from basketwatch.trades.orders.proof import assumptions, least_profit, proves


def check_order(book: Book, data: OpportunityData, discount: Discount) -> tuple[str | None, bool]:
    """Its flaw, if it has one, and whether its proof was exact."""
    if flaw := _malformed(book, data):
        return flaw, False
    proof = least_profit(book, discount, data.legs, enough=data.profit)
    if proof is None:
        return "the order's loss has no limit that the book's facts can prove", False
    if not proves(proof, data.profit):
        return (
            f"the order makes at least {float(proof.profit):.10g}, not the profit of {data.profit:.10g}",
            False,
        )
    for needed in assumptions(book, discount, data.legs, data.profit):
        if needed not in data.assumes:
            return f"its profit rests on the book's {needed}, which it does not say that it assumes", False
    return None, not proof.rounding


def _malformed(book: Book, data: OpportunityData) -> str | None:
    if not 0 < data.profit <= MAX_MAGNITUDE**2:
        return f"its profit of {data.profit:g} is none"
    if len({leg.contract for leg in data.legs}) < len(data.legs):
        return "it has two legs on one contract"
    if not any(leg.underlying == data.underlying for leg in data.legs):
        return f"it is about {data.underlying!r}, and has no leg on that"
    return next(filter(None, (_malformed_leg(book, data, leg) for leg in data.legs)), None)


def _malformed_leg(book: Book, data: OpportunityData, leg: OrderLeg) -> str | None:
    if leg.underlying not in (book.assets if leg.type == "spot" else book.underlyings):
        return f"the book has no {'asset' if leg.type == 'spot' else 'underlying'} {leg.underlying!r}"
    if (leg.strike is None) != (leg.type in ("forward", "spot")):
        return f"a {leg.type} on {leg.underlying!r} has the wrong fields for its type"
    if not all(abs(number) <= MAX_MAGNITUDE for number in (leg.contracts, leg.price, leg.strike or 0)):
        return "it holds a number that is out of range"
    if not leg.contracts:
        return f"it trades no contracts of {leg.contract}"
    if leg.strike is not None and leg.price <= 0:
        return f"{leg.contract} is priced at {leg.price:g}, which is no quote"
    if leg.type != "spot" and leg.expiry != data.expiry:
        return f"{leg.contract} expires on {leg.expiry}, and the order on {data.expiry}"
    if leg.size is not None and abs(leg.contracts) > leg.size:
        return f"it trades {abs(leg.contracts):,} of {leg.contract}, which showed a size of {leg.size:g}"
    return None
