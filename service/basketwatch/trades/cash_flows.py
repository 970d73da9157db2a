"""What one unit of a contract costs today and pays at expiry, at worst. Nothing else knows this.

Two costs accrue on a price that moves, so no cash set aside today can cover them. They are paid in kind:

- **Borrow.** Each charge is paid by selling a few more shares. At 10%, 905 sold today are 1,000 in a year.
- **Margin.** A future's gains are paid daily, and then earn or cost interest. It is *tailed*: the position
  grows at that rate, and so ends as a forward. At 5%, 100 futures are a forward on 105 in a year.
"""

import math
from collections.abc import Callable
from datetime import date
from fractions import Fraction
from typing import NamedTuple, TypeVar

from msgspec.structs import replace

from basketwatch.market.book import Asset, Book, ends
from basketwatch.market.contract import Contract
from basketwatch.market.local_time import opens_before_utc_midnight
from basketwatch.market.quote import Quote
from basketwatch.trades.discount import Discount

Number = TypeVar("Number", float, Fraction)
ToNumber = Callable[[float], Number]

QUARTER = 0.25
"""A yield is paid by the quarter, and any day may be the one. So a period may hold one more, or one less."""


class Carry(NamedTuple):
    """What a unit pays out before expiry, in today's money, and how a position in it grows by then."""

    dividends: float = 0.0
    yielded: float = 0.0
    """Further dividends, as a share of today's price."""
    growth: float = 1.0


def flows(
    book: Book,
    discount: Discount,
    contract: Contract,
    sign: int,
    price: float,
    number: ToNumber[Number],
    underlying_price: float | None = None,
) -> tuple[Number, Number, Number] | None:
    """For a unit bought (sign 1) or sold: the units at expiry, and the cash taken in today and at expiry.

    None if the book sets no limit to what it can cost.
    """
    paid, fee = number(price), trading_fee(book, contract, price, number, underlying_price)
    if contract.strike is not None:
        reserve, lost = settlement_fee(book, discount, contract, underlying_price)
        return sign - number(lost), -sign * paid - fee - number(reserve), number(0)
    delivery = number(due_at_expiry(book, contract, price))
    if contract.type == "forward":
        rate = number(book.terms_of(contract.underlying).forward_settlement_fee_rate)
        if is_inverse(book, contract):  # the fee is a share of its dollars, and otherwise of its coins
            return number(sign), -fee, -(sign + rate) * delivery
        return sign - rate, -fee, -sign * delivery
    carry = carry_of(book, contract.underlying, discount, sign) if fits_its_asset(book, contract) else None
    if carry is None:
        return None
    dividends, yielded, growth = map(number, carry)
    dividends += yielded * number(max(price, 0.0) if sign > 0 else abs(price))
    fees = fee * (1 + abs(growth - 1))
    return sign * growth, sign * (growth * dividends - paid + delivery) - fees, -sign * growth * delivery


def flows_at_once(
    book: Book, contract: Contract, sign: int, price: float, number: ToNumber[Number]
) -> tuple[Number, Number, Number] | None:
    """As `flows`, for a spot or a future that an exercise closes on the same day. Nothing is carried."""
    if not (contract.serves_every_expiry and fits_its_asset(book, contract)):
        return None
    return number(sign), -sign * number(price) - trading_fee(book, contract, price, number), number(0)


def outlay(book: Book, contract: Contract, sign: int, price: float, underlying_price: float | None) -> float:
    """The capital that a unit ties up today. A short sale's proceeds stay with the lender of the stock."""
    fee = trading_fee(book, contract, price, float, underlying_price)
    if contract.strike is not None:
        return sign * price + fee + coins_kept(book, contract) * (underlying_price or 0.0)
    return fee + (abs(price) if contract.type == "spot" else 0.0)


def net_price(
    book: Book,
    discount: Discount,
    contract: Contract,
    sign: int,
    price: float | None,
    underlying_price: float | None = None,
) -> float | None:
    """With all its costs, for a unit at expiry: an option's premium, or else a delivery price."""
    if price is None or not (found := flows(book, discount, contract, sign, price, float, underlying_price)):
        return None
    units, today, delivery = found
    if contract.strike is None:
        return -(today / discount.factor + delivery) / units
    return -today / units if today / units < 0 else None


def due_at_expiry(book: Book, contract: Contract, price: float) -> float:
    """The part of a price that needs no cash before expiry. A future's margin may call for all the rest."""
    if contract.type == "future":
        return book.assets[contract.underlying].min
    return price if contract.type == "forward" else 0.0


def fits_its_asset(book: Book, contract: Contract) -> bool:
    """Of a spot or a future. The book must agree on which it is, as their cash flows differ."""
    return (contract.type == "future") == (book.kind_of(contract.underlying) == "future")


def is_inverse(book: Book, contract: Contract) -> bool:
    """A future on N dollars at F pays N/F - N/S coins at a final price of S. So does a forward on N/F."""
    return contract.type == "forward" and book.terms_of(contract.underlying).forward_lot > 0


def ends_before(quote: Quote, day: date | None) -> bool:
    return quote.type == "future" and bool(quote.expiry and day and quote.expiry < day)


def lacks_terms(book: Book, quote: Quote) -> bool:
    """Whether it is a venue's dated future, and the book does not state that future's fee and lot."""
    if (kind := quote.venue_units.future) is None:
        return False
    terms = book.terms_of(quote.underlying)
    return terms.forward_fee_rate is None or (kind == "inverse") != (terms.forward_lot > 0)


def flat_fee(book: Book, underlying: str) -> float | None:
    """For one unit. None if its fees follow a price."""
    terms = book.terms_of(underlying)
    on_forwards = terms.forward_fee_rate or terms.forward_settlement_fee_rate
    if terms.fee_rate or terms.settlement_fee_rate or on_forwards:
        return None
    return book.fee_of(underlying) / book.multiplier_of(underlying)


def with_flat_fees(book: Book) -> Book:
    """Without those that follow a price."""
    free = {"fee_rate": 0.0, "settlement_fee_rate": 0.0, "forward_settlement_fee_rate": 0.0}
    flat = {
        name: replace(terms, forward_fee_rate=terms.forward_fee_rate and 0.0, **free)
        for name, terms in book.terms.items()
    }
    return book if flat == book.terms else replace(book, terms=flat)


def trading_fee(
    book: Book,
    contract: Contract,
    price: float,
    number: ToNumber[Number],
    underlying_price: float | None = None,
) -> Number:
    """For one unit. An underlying whose price is unknown is taken to be at the far end of its range."""
    name, terms = contract.underlying, book.terms_of(contract.underlying)
    fee = number(book.fee_of(name)) / number(book.multiplier_of(name))
    if contract.type == "forward" and terms.forward_fee_rate is not None:
        level = underlying_price if underlying_price and terms.forward_lot else price  # if it is paid in coin
        return fee + number(terms.forward_fee_rate) * number(abs(level))
    if not terms.fee_rate:
        return fee
    if contract.strike is None:
        return fee + number(terms.fee_rate) * number(abs(price))
    level = max(map(abs, book.price_range(name))) if underlying_price is None else abs(underlying_price)
    share = number(terms.fee_rate) * number(level)
    return fee + (share if terms.fee_cap is None else min(share, number(terms.fee_cap) * number(price)))


def settlement_fee(
    book: Book, discount: Discount, option: Contract, underlying_price: float | None
) -> tuple[float, float]:
    """What provides for it at any final price: money kept back today, and a share of the option's payoff."""
    if not (rate := book.terms_of(option.underlying).settlement_fee_rate):
        return 0.0, 0.0
    if underlying_price and (coins := coins_kept(book, option)):
        return coins * underlying_price, 0.0
    # In the money, the final price is at most the strike plus the payoff. Only below 0 is a put's that far.
    follows_payoff = option.type == "call" or book.price_range(option.underlying)[0] < 0
    return rate * abs(option.strike or 0.0) * cost_of_cash_at_hand(discount), rate * follows_payoff


def coins_kept(book: Book, option: Contract) -> float:
    """For one unit. A call's settlement fee has no limit in money, but it has one in coin."""
    on_coin = option.type == "call" and book.kind_of(option.underlying) == "coin"
    return book.terms_of(option.underlying).settlement_fee_rate if on_coin else 0.0


def cost_of_cash_at_hand(discount: Discount) -> float:
    """Today's price of having 1 on any day up to expiry."""
    return max(discount.stated.factor, 1.0)


def carry_of(book: Book, name: str, discount: Discount, sign: int) -> Carry | None:
    """Of a long position in an asset (sign 1) or a short one. None if the book sets no limit to its cost."""
    asset, years = book.assets[name], discount.years or 0.0
    if asset.kind == "future":  # its margin is money lent if it is long, and money borrowed if it is short
        factor = discount.factor if sign > 0 else discount.least
        return Carry(growth=1 / factor) if factor else None
    least, most = ends(asset.dividend_yield or 0.0)
    if sign > 0:
        yielded = least and least * max(years - QUARTER, 0.0) * min(discount.stated.least, 1.0)
        return Carry(_least_dividends(book, asset, discount) if asset.dividends else 0.0, yielded)
    if not asset.states_dividends:
        return None
    if discount.years is None and (most or asset.borrow or asset.dated_dividends):
        return None
    yielded = most and most * (years + QUARTER) * cost_of_cash_at_hand(discount)
    borrow = asset.borrow * years / (1 - book.terms_of(name).fee_rate)  # and each sale's fee
    dividends = _most_dividends(asset, discount) if asset.dividends else 0.0
    return Carry(dividends, yielded, math.exp(min(borrow, 100.0)))


def _least_dividends(book: Book, asset: Asset, discount: Discount) -> float:
    """An undated figure cannot be true of each of several expiries."""
    if not asset.dated_dividends:
        return asset.undated_dividends[0] if book.expiry or not discount.expiry else 0.0
    gone = opens_before_utc_midnight(book.timezone)  # where tomorrow's session may have begun
    factor = min(discount.stated.least, 1.0)
    return sum(least * factor**part for day, part, (least, _) in _due(asset, discount) if day > gone)


def _most_dividends(asset: Asset, discount: Discount) -> float:
    factor = discount.stated.factor
    return sum(
        (most * factor**part for _, part, (_, most) in _due(asset, discount)), asset.undated_dividends[1]
    )


def _due(asset: Asset, discount: Discount) -> list[tuple[int, float, tuple[float, float]]]:
    """From today to expiry: each dividend's day from now, that as a part of the whole, and its amounts."""
    if discount.expiry is None or discount.years is None:
        return []
    days = round(discount.years * 365)
    dated = ((days - (discount.expiry - paid.ex).days, paid.amount) for paid in asset.dated_dividends)
    return [(day, day / max(days, 1), ends(amount)) for day, amount in dated if 0 <= day <= days]
