"""What a trade takes for granted, in the words that all tickets share."""

from collections.abc import Iterable, Iterator

from basketwatch.market.book import Asset, Book, ends
from basketwatch.market.contract import Contract
from basketwatch.market.results import BookResult, DiscountSource
from basketwatch.sinks.display.figures import figure, some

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


def exercise_terms(book: Book, sold: Iterable[Contract], *, by_cover: bool) -> Iterator[str]:
    """Only what is sold matters, as no trade exercises first. `by_cover` is how it meets an assignment."""
    names = dict.fromkeys(contract.underlying for contract in sold if contract.strike is not None)
    if european := [name for name in names if book.exercise_of(name) == "european"]:
        yield f'European exercise is assumed for {some(european)}. If it is not, set exercise = "american".'
    if american := [name for name in names if book.exercise_of(name) == "american"]:
        answer = (
            "exercise the options that cover them" if by_cover else "hold the stock and the cash to expiry"
        )
        short = f"It is short American options on {some(american)}"
        yield f"{short}, and holds even if they are assigned: then {answer}."
