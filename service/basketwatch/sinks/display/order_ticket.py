"""An opportunity's order as a trade ticket: what it makes, what to send, and what that rests on."""

from collections import Counter
from collections.abc import Iterator
from datetime import date

from basketwatch.market.book import Asset, Book, ends
from basketwatch.market.events import OpportunityData
from basketwatch.market.order import Order, OrderLeg
from basketwatch.sinks.display.assumptions import (
    assets_of,
    at_any_prices,
    early_exercise,
    exercise_terms,
    fee_rules,
    percent,
    stated_dividends,
)
from basketwatch.sinks.display.figures import (
    book_title,
    capital_figure,
    day_name,
    displayed,
    figure,
    money,
    return_figure,
    some,
    with_date,
)
from basketwatch.sinks.display.ticket import Ticket, TicketLine, headline
from basketwatch.trades.cash_flows import is_inverse
from basketwatch.trades.orders.particulars import fee_of
from basketwatch.trades.orders.parts import is_at_once

_ASSUMED_SIZE = "It uses an assumed size: some quotes show none, and may fill fewer contracts."
_MOST_NAMED = 12


def order_ticket(book: Book, expiry: date | None, order: Order) -> Ticket:
    assets = assets_of(book, (leg.underlying for leg in order.legs))
    sold = {leg.contract: leg.if_assigned for leg in order.legs if leg.contracts < 0}
    return Ticket(
        title=headline(order),
        book=book_title(book.name, expiry),
        profit=_least_profit(order, counts_interest=book.rate is not None or book.discount is not None),
        orders=tuple(order_line(leg, book) for leg in order.legs),
        finding=_working(book, order),
        risks=(
            *[_ASSUMED_SIZE] * (not order.sized),
            *_fractions(book, order),
            *_dividend_overnight(book, order),
            *_unstated_fees(book, order),
        ),
        assumptions=(
            at_any_prices(assets),
            *exercise_terms(book, sold),
            *_facts(book, expiry, order, assets),
            *fee_rules(book, (leg.underlying for leg in order.legs if leg.strike is not None)),
            *_settlement(book, order),
            *early_exercise(leg.underlying for leg in order.legs if leg.exercised),
            *_capital_terms(order),
            f"Every leg fills at its displayed price and is {_ending(order)}.",
        ),
        whole=True,
        steps=tuple(steps_of(order)),
    )


def bare_ticket(order: OpportunityData) -> Ticket:
    """Of an old order, whose book is no longer configured as it was."""
    return Ticket(
        title=headline(order),
        book=book_title(order.book, order.expiry),
        profit=_least_profit(order),
        orders=tuple(map(order_line, order.legs)),
        finding="Its book has since been changed or removed.",
        risks=() if order.sized else (_ASSUMED_SIZE,),
        assumptions=tuple(f"It assumed the book's {fact}." for fact in order.assumes),
        whole=True,
        steps=tuple(steps_of(order)),
    )


def _ending(order: Order) -> str:
    if is_at_once(order.legs):
        return "closed today"
    return "held to expiry" + ", or exercised as above" * any(leg.exercised for leg in order.legs)


def _least_profit(order: Order, *, counts_interest: bool = True) -> str:
    profit = f"At least {money(order.profit)}, in today's money and after fees."
    if order.capital is None:
        return profit
    if not order.capital:
        return f"{profit} It needs no capital, apart from margin."
    beyond = ", beyond interest" * (counts_interest and "rate" in order.assumes)
    earns = f", and earns {yearly} a year on that{beyond}" if (yearly := return_figure(order)) else ""
    return f"{profit} It needs capital of {capital_figure(order)}{earns}."


def _capital_terms(order: Order) -> Iterator[str]:
    if order.capital is None:
        return
    if any(leg.type == "spot" and leg.contracts < 0 for leg in order.legs):
        yield "Stock that is sold short counts as capital, at its value."
    if any(leg.contracts < 0 or leg.type in ("forward", "future") for leg in order.legs):
        yield "Its capital leaves out the margin that a broker will ask for."
    if order.annual_return is not None and is_at_once(order.legs):
        yield "Its return counts the capital as tied up for one day."


def order_line(leg: OrderLeg, book: Book | None = None) -> TicketLine:
    is_shares = leg.type == "spot" and not (book and book.kind_of(leg.underlying) == "coin")
    multiplier, fee = (_multiplier(book, leg), _fee(book, leg)) if book else (leg.multiplier, leg.fee)
    return TicketLine(
        action="Buy" if leg.contracts > 0 else "Sell",
        contract=f"{leg.underlying} shares" if is_shares else with_date(leg.contract),
        quantity=f"{abs(leg.contracts):,}",
        price=displayed(leg.price),
        full_size="assumed" if leg.size is None else figure(leg.size),
        multiplier="" if multiplier is None else figure(multiplier, 12),
        fee="" if fee is None else figure(fee, 9),
        at_venue=_at_venue(leg),
    )


def _at_venue(leg: OrderLeg) -> str:
    if leg.venue_price is None and leg.venue_amount is None:
        return leg.symbol or ""
    amount, price = abs(leg.venue_amount or leg.contracts), leg.venue_price or leg.price
    coin = f" {leg.underlying}" if leg.in_coin and leg.venue_price else ""
    dollars = " dollars of" * (
        leg.type == "forward" and leg.underlying_price is not None
    )  # an inverse future
    return (
        f"{figure(amount, 12)}{dollars} {leg.symbol + ' ' if leg.symbol else ''}at {figure(price, 12)}{coin}"
    )


def steps_of(order: Order) -> Iterator[str]:
    """What must be traded besides its legs."""
    for coin in order.conversions:
        if coin.amount:
            action = "Buy" if coin.amount > 0 else "Sell"
            yield (
                f"{action} {figure(abs(coin.amount), 10)} {coin.asset} at once, "
                f"at {displayed(coin.price)} or better. Otherwise the profit is in coin, and can be lost."
            )
    for leg in order.legs:
        if leg.grows_to is not None:
            growth = (
                f"from {abs(leg.contracts):,} to {figure(abs(leg.grows_to))} by expiry, a little each day"
            )
            if leg.type == "future":
                yield f"Tail the {leg.contract}, whose margin bears interest: take it {growth}."
            else:
                yield f"Sell more {leg.underlying} to pay for its borrow: take the short {growth}."
    yield from _exercise_steps(order)


def _exercise_steps(order: Order) -> Iterator[str]:
    """One for each date on which it exercises something before its expiry."""
    by_day: dict[date | None, list[str]] = {}
    for leg in order.legs:
        for early in leg.exercised:
            by_day.setdefault(early.on, []).append(f"{early.contracts:,} of {with_date(leg.contract)}")
    for day in sorted(by_day, key=lambda day: day or date.min):
        if day is None:
            yield f"Exercise at once: {some(by_day[day], _MOST_NAMED)}. That closes every leg."
            continue
        sold = (leg.underlying for leg in order.legs if leg.expiry == day and leg.contracts < 0)
        yield (
            f"On {day_name(day)}, as {some(dict.fromkeys(sold)) or 'the first leg'} settles, exercise "
            f"{some(by_day[day], _MOST_NAMED)} if in the money. "
            "Once every exercise and assignment is netted, close at once what is left."
        )


def _multiplier(book: Book, leg: OrderLeg) -> float:
    """An order of an older version states neither this nor its fee."""
    return leg.multiplier or book.units_in(leg.contract)


def _fee(book: Book, leg: OrderLeg) -> float:
    return fee_of(book, leg) if leg.fee is None else leg.fee


def units(book: Book, leg: OrderLeg) -> float:
    """Of the underlying. Negative if it is sold."""
    return leg.contracts * _multiplier(book, leg)


def fees(book: Book, order: Order) -> float:
    return sum(abs(leg.contracts) * _fee(book, leg) for leg in order.legs)


def _working(book: Book, order: Order) -> str:
    """The profit as a sum. A forward or a future costs nothing to enter."""
    cost = sum(units(book, leg) * leg.price for leg in order.legs if leg.type not in ("forward", "future"))
    charged = fees(book, order)
    flow = f"It {'costs' if cost > 0 else 'takes in'} {money(abs(cost))} today"
    flow += f", before fees of {money(charged)}." if charged else ", and the book states no fees."
    if abs(rest := order.profit + cost + charged) < 0.005:
        return flow
    later = "brings in at least" if rest > 0 else "costs at most"
    if is_at_once(order.legs):
        return f"{flow} Exercising then {later} {money(abs(rest))}."
    return f"{flow} All that follows, up to expiry, {later} {money(abs(rest))} in today's money."


def _fractions(book: Book, order: Order) -> Iterator[str]:
    """Where its proof takes for granted that a contract can be split."""
    for short in order.legs:
        if short.if_assigned == "exercise":
            cover = (
                leg
                for leg in order.legs
                if leg.contracts > 0
                and leg.underlying != short.underlying
                and leg.contracts % short.contracts
            )
            if parts := some(
                (f"{figure(leg.contracts / -short.contracts, 3)} of {leg.contract}" for leg in cover), 3
            ):
                yield (
                    f"If {short.contract} is assigned in part, each contract needs a fraction of a contract "
                    f"exercised: {parts}. Only whole contracts can be, so a partial assignment can lose."
                )
    carried = () if is_at_once(order.legs) else order.legs
    held = (leg.underlying for leg in carried if leg.type == "future" or leg.if_assigned == "hold")
    if futures := some(name for name, asset in assets_of(book, held).items() if asset.kind == "future"):
        yield (
            f"Tailing {futures} needs fractions of a contract. In whole contracts, the profit can be out by "
            "what half a contract gains or loses."
        )


def _dividend_overnight(book: Book, order: Order) -> Iterator[str]:
    """The proof answers an assignment at once. A desk hears of it the next morning."""
    paying = (
        name
        for leg in order.legs
        if leg.if_assigned == "exercise"
        for name, weight in book.weights(leg.underlying).items()
        if (weight > 0) == (leg.type == "call") and _may_pay_by(book.assets[name], leg.expiry)
    )
    if names := some(dict.fromkeys(paying)):
        yield (
            f"If you are assigned on the eve of an ex-dividend date of {names}, you may hear too late to "
            "exercise, and owe the dividend. The profit does not count that."
        )


def _may_pay_by(asset: Asset, expiry: date | None) -> bool:
    dated = (dividend.amount for dividend in asset.dated_dividends if dividend.ex <= (expiry or date.max))
    stated = asset.dividend_yield or 0.0, asset.undated_dividends, *dated
    return not asset.states_dividends or any(ends(amount)[1] for amount in stated)


def _unstated_fees(book: Book, order: Order) -> Iterator[str]:
    if free := some(c.asset for c in order.conversions if not book.terms_of(c.asset).settlement_fee_rate):
        yield f"The book states no settlement_fee_rate for {free}, and most venues charge one."


def _settlement(book: Book, order: Order) -> Iterator[str]:
    held = (leg for leg in order.legs if not (leg.contract.serves_every_expiry or leg.exercised))
    dated = dict.fromkeys(leg.underlying for leg in held)
    if len(dated) > 1:
        time = book.expires_at_of(next(iter(dated)))
        when = f"at {time} {book.timezone}" if time else "at one moment, as the book states no expires_at"
        yield f"It assumes that {some(dated)} all settle {when}."
    dates = Counter(name for name, _ in {(leg.underlying, leg.expiry) for leg in order.legs if leg.expiry})
    if several := some(sorted(name for name, count in dates.items() if count > 1)):
        yield f"It assumes that {several} is the same on every date. Futures of different months are not."
    if order.conversions:
        yield "Coin that is paid or received at expiry is converted at the settlement price."
    for name in (leg.underlying for leg in order.legs if is_inverse(book, leg.contract)):
        rate = percent(book.terms_of(name).forward_settlement_fee_rate)
        yield f"The gains of the future on {name} must stay in coin until it settles, for a fee of {rate}."
    if len({leg.expiry for leg in order.legs if leg.contracts < 0} - {None}) > 1:
        yield "An assigned option is covered by what is bought for its date, or exercised on it."
    if dated and (len(dated) > 1 or any(leg.contract.serves_every_expiry for leg in order.legs)):
        yield "Whatever is left after expiry is closed at the settlement price."


def _facts(book: Book, expiry: date | None, order: Order, assets: dict[str, Asset]) -> Iterator[str]:
    if "rate" in order.assumes:
        yield f"It assumes {_rate(book)}."
    if "dividends" in order.assumes:
        stated = (
            f"{name} {stated_dividends(asset, expiry)}"
            for name, asset in assets.items()
            if asset.kind == "stock" and asset.states_dividends
        )
        yield f"It assumes the book's dividends: {some(stated)}."
    if "borrow" in order.assumes:
        costs = (
            f"{name} {percent(asset.borrow)}" for name, asset in assets.items() if asset.kind != "future"
        )
        yield f"It assumes that a short can be kept to expiry, at a yearly borrow of at most: {some(costs)}."
    if not order.assumes:
        yield "It holds at any rate of 0 or more, and whatever the dividends."


def _rate(book: Book) -> str:
    if book.rate is not None:
        earned, charged = map(percent, ends(book.rate))
        return f"that cash earns {earned} a year, and that a loan costs {charged}"
    if isinstance(book.discount, float | int):
        return f"the book's discount factor of {figure(book.discount)}"
    return "no interest, as the book has no rate"
