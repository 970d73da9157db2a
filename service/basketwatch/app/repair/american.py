"""American options on one asset: neither way of meeting an assignment may leave an arbitrage."""

from collections.abc import Mapping
from datetime import date

from basketwatch.app.repair.nearest import ONE, Amount, Chains, Nearest
from basketwatch.app.repair.priced_curve import Discounting, PricedCurve
from basketwatch.market.book import Book
from basketwatch.market.contract import Contract
from basketwatch.trades.cash_flows import cost_of_cash_at_hand, ends_before
from basketwatch.trades.discount import Discount
from basketwatch.trades.exercise import is_american, reserve_of, twin_of, units_of


def are_american(book: Book, chains: Chains) -> bool:
    return any(is_american(book, contract) for chain in chains.values() for contract in chain)


def require_american(
    nearest: Nearest,
    asset: str,
    chains: Chains,
    discountings: Mapping[date | None, Discounting],
    stated: Mapping[date | None, Discount],
) -> None:
    """Twins rest on the discount that the book has `stated`."""
    covers: dict[tuple[str, float | None], Contract] = {}
    """At each strike, the first option that expires later. The rows make it the cheapest."""
    for day, chain in reversed([*chains.items()]):
        own = [contract for contract in chain if contract.strike is not None]
        options = [*own, *covers.values()]
        covers |= {(option.type, option.strike): option for option in own if day}
        twins = {option: twin for option in own if (twin := twin_of(nearest.book, option, stated[day]))}
        if twins or len(own) < len(chain) or nearest.book.outright(asset) in nearest.quotes:
            curve = PricedCurve(nearest, asset, [*options, *twins.values()], discountings[day])
            curve.tie_forward(chain)
            _held_to_expiry(nearest, curve, options, twins)
        for kind in "call", "put":
            _exercised_together(nearest, asset, [o for o in options if o.type == kind], stated[day])
    _exercised_today(nearest, asset, [c for chain in chains.values() for c in chain if c.strike is not None])


def _held_to_expiry(
    nearest: Nearest, curve: PricedCurve, options: list[Contract], twins: dict[Contract, Contract]
) -> None:
    """Each is worth at least the European option, and at most its twin."""
    asset, prices = curve.underlying, nearest.prices
    for option in options:
        nearest.require(asset, (1, prices[option]), (-1, curve.value(option)))
    for option, twin in twins.items():
        nearest.require(asset, (units_of(twin), curve.value(twin)), (reserve_of(twin) - 1, prices[option]))


def _exercised_together(nearest: Nearest, asset: str, options: list[Contract], discount: Discount) -> None:
    """Calls alone, or puts alone, lie on a curve whose cash is not discounted, and later ones above it."""
    at_hand = Discount(cost_of_cash_at_hand(discount), "fixed", None)
    curve = PricedCurve(nearest, asset, options, Discounting(at_hand))
    for option in options:
        is_own = option.expiry == discount.expiry
        nearest.require(asset, (1, nearest.prices[option]), (-1, curve.value(option)), equal=is_own)


def _exercised_today(nearest: Nearest, asset: str, options: list[Contract]) -> None:
    """Each is worth at least its payoff at today's price, whether or not that is quoted."""
    outright = nearest.book.outright(asset)
    unknown, quote = Amount({nearest.lp.add_column(): 1.0}), nearest.quotes.get(outright)
    for option in options:
        is_delivered = quote is not None and not ends_before(quote, option.expiry)
        today, sign = (
            nearest.prices[outright] if is_delivered else unknown,
            1 if option.type == "call" else -1,
        )
        nearest.require(
            asset, (1, nearest.prices[option]), (-sign, today), (sign * (option.strike or 0), ONE)
        )
