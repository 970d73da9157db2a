"""Turns a fund's percentages into units, at the prices that the quotes show."""

from collections.abc import Mapping

from basketwatch.app.drafting.draft import Baskets
from basketwatch.app.drafting.funds import NO_OUTSTANDING
from basketwatch.app.drafting.ranges import price_level
from basketwatch.app.drafting.weights import Weights
from basketwatch.market.errors import InputError
from basketwatch.market.quote import Quote

_AS_UNITS = "Percentages were read as units (50% is half a unit), not as shares of the basket's value."
_AT_PRICES = (
    "The weights of {} were worked out from its percentages, at these quotes' prices. Those are rounded and "
    "of another moment, so doubt a small edge: only shares held, with --shares-outstanding, are exact."
)


def in_units(baskets: Baskets, read: Weights, chains: Mapping[str, list[Quote]]) -> tuple[Baskets, list[str]]:
    """And warnings. Percentages stay as they are unless the basket and all its assets have prices."""
    converted, warnings = dict(baskets), []
    for name, written in baskets.items():
        numbers = {asset: weight for asset, weight in written.items() if not isinstance(weight, str)}
        units = _units(name, numbers, read, chains) if numbers == written else None
        if units is not None:
            converted[name] = {asset: float(f"{count:.8g}") for asset, count in units.items()}
            warnings.append(_AT_PRICES.format(name))
        elif read.of_fund is not None:
            raise InputError(f"{NO_OUTSTANDING}; or quote the fund and its stocks, and name it with --basket")
        elif read.in_percent:
            warnings.append(_AS_UNITS)
    return converted, list(dict.fromkeys(warnings))


def _units(
    name: str, weights: dict[str, float], read: Weights, chains: Mapping[str, list[Quote]]
) -> dict[str, float] | None:
    level = price_level(chains.get(name, []))
    prices = {asset: price for asset in weights if (price := price_level(chains.get(asset, [])))}
    if not level or len(prices) < len(weights):
        return None
    worth = sum(weight * prices[asset] for asset, weight in weights.items())
    if read.of_fund is not None:  # the shares held are exact, and only their scale is in doubt
        scale = read.of_fund * level / worth if worth > 0 else 0
        return {asset: held * scale for asset, held in weights.items()} if scale > 0 else None
    # Under a plain heading, weights that add up to 100 and make a price many times too high are percentages.
    is_hundred = 95 <= sum(weights.values()) <= 101 and worth > 5 * level
    if not (read.in_percent or is_hundred) or abs(worth / level - 1) < 0.001:
        return None
    whole = 1 if read.in_percent else 100
    return {asset: weight / whole * level / prices[asset] for asset, weight in weights.items()}
