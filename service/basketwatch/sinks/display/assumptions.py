"""What a trade takes for granted, in the words that all tickets share."""

from collections.abc import Iterable, Iterator, Mapping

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
    if all(asset.min == 0 for asset in assets.values()):
        return "It holds at any final prices of 0 or more."
    floors = some(f"{name} {figure(asset.min)}" for name, asset in assets.items())
    return f"It holds at any final prices from these up: {floors}."


def dividend_ends(asset: Asset) -> tuple[str, str]:
    """The least and the greatest that the book states."""
    if asset.dividend_yield is not None:
        least, most = ends(asset.dividend_yield)
        return f"{percent(least)} a year", f"{percent(most)} a year"
    least, most = asset.dividends or (0.0, 0.0)
    return figure(least), figure(most)


def exercise_terms(book: Book, sold: Mapping[Contract, Answer | None]) -> Iterator[str]:
    """Only what is sold matters, as no trade exercises first. Each comes with its answer to an assignment."""
    options = [contract for contract in sold if contract.strike is not None]
    if european := {c.underlying: None for c in options if book.exercise_of(c.underlying) == "european"}:
        yield f'European exercise is assumed for {some(european)}. If it is not, set exercise = "american".'
    for answer, advice in _ADVICE.items():
        if short := [c for c in options if is_american(book, c) and sold[c] == answer]:
            kinds = " and ".join(dict.fromkeys(f"{contract.type}s" for contract in short))
            names = some(dict.fromkeys(contract.underlying for contract in short))
            yield f"It holds even if the American {kinds} on {names} are assigned: then {advice}."


_ADVICE: dict[Answer, str] = {
    "exercise": "exercise the options that cover them",
    "hold": "hold the stock and the cash to expiry",
}
