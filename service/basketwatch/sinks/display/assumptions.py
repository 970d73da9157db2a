"""What a trade takes for granted, in the words that all tickets share."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import date

from basketwatch.market.book import Asset, Book, ends
from basketwatch.market.contract import Contract
from basketwatch.market.order import Answer
from basketwatch.market.results import BookResult, DiscountSource
from basketwatch.sinks.display.figures import figure, some
from basketwatch.trades.exercise import is_american

DISCOUNT_SOURCES: dict[DiscountSource, str] = {
    "default": "the default: no interest",
    "fixed": "set in the book",
    "rate": "from the book's rate",
    "implied": "implied by put-call parity",
}


def rate_unknown(result: BookResult) -> bool:
    return result.discount_range == (0, 1)


def discount_factors(result: BookResult) -> str:
    if rate_unknown(result):
        return "rate unknown"
    return span(*result.discount_range or ends(result.discount))


def span(least: float, most: float) -> str:
    return " to ".join(dict.fromkeys((figure(least), figure(most))))


def percent(share: float) -> str:
    return f"{figure(100 * share)}%"


def assets_of(book: Book, underlyings: Iterable[str]) -> dict[str, Asset]:
    return {asset: book.assets[asset] for name in underlyings for asset in book.weights(name)}


def at_any_prices(assets: dict[str, Asset]) -> str:
    """A future's margin is settled each day, so its least price must hold on the way too."""
    futures = some(name for name, asset in assets.items() if asset.kind == "future")
    on_the_way = f" Futures can fall below that, and {futures} must not on any day." if futures else ""
    if all(asset.min == 0 for asset in assets.values()):
        return f"It holds at any final prices of 0 or more.{on_the_way}"
    floors = some(f"{figure(asset.min)} for {name}" for name, asset in assets.items())
    return f"It holds at any final prices of at least {floors}.{on_the_way}"


def stated_dividends(asset: Asset, expiry: date | None) -> str:
    if asset.dividend_yield is not None:
        least, most = ends(asset.dividend_yield)
        yearly = " to ".join(dict.fromkeys((f"{percent(least)} a year", f"{percent(most)} a year")))
        return f"{yearly} of today's price"
    if not asset.dated_dividends:
        return span(*asset.undated_dividends)
    due = sorted((d for d in asset.dated_dividends if d.ex <= (expiry or d.ex)), key=lambda d: d.ex)
    listed = "; ".join(f"{span(*ends(dividend.amount))} on {dividend.ex}" for dividend in due[-8:])
    return f"({'…; ' * (len(due) > 8)}{listed})" if due else "none before expiry"


def fee_rules(book: Book, underlyings: Iterable[str]) -> Iterator[str]:
    """Those that follow a price."""
    for name in dict.fromkeys(underlyings):
        terms = book.terms_of(name)
        cap = "" if terms.fee_cap is None else f", and at most {percent(terms.fee_cap)} of an option's worth"
        if terms.fee_rate:
            yield f"The fee for a unit of {name} is {percent(terms.fee_rate)} of its price{cap}."
        if terms.settlement_fee_rate:
            kept = (
                "in coin for a call, and on the strike for a put"
                if book.kind_of(name) == "coin"
                else "at any price"
            )
            yield (
                f"Each option on {name} that ends in the money pays a settlement fee of "
                f"{percent(terms.settlement_fee_rate)} of the final price{cap}. "
                f"The profit provides for all of it, {kept}."
            )


def early_exercise(underlyings: Iterable[str]) -> Iterator[str]:
    if names := some(dict.fromkeys(underlyings)):
        yield f"It counts on American exercise of the options on {names}, as the book states."


def exercise_terms(book: Book, sold: Mapping[Contract, Answer | None]) -> Iterator[str]:
    """Of the options that are sold. Each comes with its answer to an assignment."""
    options = [contract for contract in sold if contract.strike is not None]
    if european := {c.underlying: None for c in options if book.exercise_of(c.underlying) == "european"}:
        yield f'European exercise is assumed for {some(european)}. If it is not, set exercise = "american".'
    for answer in ("exercise", "hold"):
        if short := [c for c in options if is_american(book, c) and sold[c] == answer]:
            kinds = " and ".join(dict.fromkeys(f"{contract.type}s" for contract in short))
            names = dict.fromkeys(contract.underlying for contract in short)
            advice = _EXERCISE if answer == "exercise" else _holding(assets_of(book, names).values())
            yield f"It holds even if the American {kinds} on {some(names)} are assigned: then {advice}."
            if baskets := some(name for name in names if name in book.baskets):
                yield f"If {baskets} settles in cash, you must be able to answer at the assignment's price."


_EXERCISE = "exercise the options that cover them"


def _holding(assets: Collection[Asset]) -> str:
    if any(asset.kind == "future" for asset in assets):
        return "hold the futures to expiry, and add to them at the rate of interest on their margin"
    borrow = ", and sell more of what you are short to pay for its borrow" * any(
        asset.borrow for asset in assets
    )
    return f"hold the stock and the cash to expiry{borrow}"
