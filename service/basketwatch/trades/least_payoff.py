"""Checking that a portfolio never pays less than 0, without solving for any bound."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from basketwatch.bounds.lowest.exact import MAX_BRANCHED_KINKS, branches, lowest_apart, lowest_by_enumeration
from basketwatch.bounds.lowest.milp import Lowest, lowest_by_milp
from basketwatch.bounds.payoff import Payoff
from basketwatch.bounds.space import Claims, Space
from basketwatch.bounds.tolerances import ROUNDING
from basketwatch.market.book import Asset, Book
from basketwatch.market.portfolio import Leg, Portfolio

MAX_RANGE_KINKS = 60
RANGE_NODES = 200
WIDENING = 10


class _PriceRange(NamedTuple):
    min: float
    max: float


def space_of(book: Book, portfolio: Portfolio) -> Space:
    """The assets that it involves."""
    underlyings = dict.fromkeys(leg.underlying for leg in portfolio.legs)
    assets = dict.fromkeys(asset for underlying in underlyings for asset in book.weights(underlying))
    return Space(book, assets or list(book.assets)[:1])


def payoff_of(book: Book, portfolio: Portfolio, space: Space | None = None) -> Payoff:
    legs, space = portfolio.legs, space or space_of(book, portfolio)
    delivery = sum(leg.quantity * leg.price for leg in legs if leg.type == "forward")
    claims = Claims.of(space, [leg.contract for leg in legs])
    return Payoff.of(space, claims, np.array([leg.quantity for leg in legs]), portfolio.cash - delivery)


def lowest_without_milp(payoff: Payoff) -> Lowest | None:
    """A proof that the payoff is never negative, or else its lowest point; None if neither is cheap."""
    payoff = payoff.trimmed()
    if (floor := _floor_by_parts(payoff, above_range=False)) >= -ROUNDING * payoff.size:
        return Lowest(floor, np.empty((0, len(payoff.low))), exact=False)
    return lowest_by_enumeration(payoff)


def lowest(payoff: Payoff) -> Lowest:
    """As `lowest_without_milp`, at any cost."""
    return lowest_without_milp(payoff) or lowest_point(payoff)


def lowest_point(payoff: Payoff, nodes: int = 2**31 - 1) -> Lowest:
    payoff = payoff.trimmed()
    return lowest_by_enumeration(payoff) or lowest_by_milp(payoff, None, lambda: False, nodes)


def widened(payoff: Payoff) -> Payoff:
    """On a box that reaches far above the assets' `max`."""
    return replace(payoff, high=payoff.low + WIDENING * (payoff.high - payoff.low))


def holds_at_any_price(book: Book, portfolio: Portfolio) -> bool:
    """As `holds_above_range`. Every bound and alert asks this, so the usual ones skip NumPy.

    They are on one index, or on assets with at most one short option on a basket. That pays the lesser of 0
    and a forward.
    """
    assets: Mapping[str, Asset | _PriceRange] = _index_as_asset(book, portfolio) or book.assets
    by_asset: dict[str, list[Leg]] = defaultdict(list)
    for leg in portfolio.legs:
        by_asset[leg.underlying].append(leg)
    lapsed = exercised = portfolio.cash  # the floor if the short option pays 0, and if it pays its forward
    tilts: dict[str, float] = {}
    if on_baskets := [leg for name in by_asset.keys() - assets.keys() for leg in by_asset.pop(name)]:
        sold, *others = on_baskets
        if others or sold.strike is None or sold.quantity > 0:
            return holds_above_range(payoff_of(book, portfolio))
        units = sold.quantity * (1 if sold.type == "call" else -1)
        tilts = {name: units * weight for name, weight in book.weights(sold.underlying).items()}
        exercised -= units * sold.strike
    size, last_rise = abs(portfolio.cash), 0.0
    for name in by_asset | tilts:
        least, least_tilted, rise, bulk = _on_one_asset(assets[name], by_asset[name], tilts.get(name, 0.0))
        lapsed, exercised, size = lapsed + least, exercised + least_tilted, size + bulk
        if rise < last_rise:
            last_rise = rise
    return min(lapsed, exercised, last_rise) >= -ROUNDING * size


def _index_as_asset(book: Book, portfolio: Portfolio) -> dict[str, _PriceRange]:
    """If every leg is on one basket of positive weights, whose price can only rise beyond its range."""
    name = portfolio.legs[0].underlying if portfolio.legs else ""
    if name not in book.baskets or any(leg.underlying != name for leg in portfolio.legs):
        return {}
    if min(book.weights(name).values()) < 0:
        return {}
    return {name: _PriceRange(*book.price_range(name))}


def _on_one_asset(
    asset: Asset | _PriceRange, legs: list[Leg], tilt: float
) -> tuple[float, float, float, float]:
    """The least that some legs pay at its `min` or a strike above, without and with `tilt` × the price.

    Also the lesser of those two payoffs' last slopes, and the sum of the quantities, each times its range.
    """
    constant, slope, bulk, kinks = 0.0, 0.0, abs(tilt), []
    for leg in legs:
        quantity, strike = leg.quantity, leg.strike
        bulk += abs(quantity)
        if strike is None:
            constant, slope = constant - quantity * leg.price, slope + quantity
        else:
            kinks.append((strike, quantity))
            if leg.type == "put":
                constant, slope = constant + quantity * strike, slope - quantity
    kinks.sort()
    kinks.append((math.inf, 0.0))
    price, least, least_tilted = asset.min, math.inf, math.inf
    for strike, bend in kinks:
        if strike > price:
            if (value := constant + slope * price) < least:
                least = value
            if (value := value + tilt * price) < least_tilted:
                least_tilted = value
            price = strike
        if bend:
            constant, slope = constant - bend * strike, slope + bend
    width = asset.max - asset.min
    return least, least_tilted, (slope + tilt if tilt < 0 else slope) * width, bulk * width


def holds_above_range(payoff: Payoff, most_kinks: float = MAX_RANGE_KINKS) -> bool:
    """True only if it is proven not to be negative however far prices rise."""
    rounding = ROUNDING * payoff.size
    if _floor_by_parts(payoff, above_range=True) >= -rounding:
        return True
    if not (payoff.bends[payoff.linking] > 0).any() and payoff.linking.sum() <= MAX_BRANCHED_KINKS:
        return False  # that floor was exact
    # Most portfolios that fail do so far out along an edge of the box, which is quick to try.
    reaches = np.array([0.0, 1.0, 100.0])[np.random.default_rng(0).integers(3, size=(100, len(payoff.low)))]
    far_out = payoff.at(payoff.low + reaches * (payoff.high - payoff.low))
    if far_out.min() < -100 * rounding or len(payoff.bends) > most_kinks:
        return False
    return bool(lowest_point(payoff.cone(), RANGE_NODES).floor >= -rounding)


def _floor_by_parts(payoff: Payoff, *, above_range: bool) -> float:
    """A floor found asset by asset, which is all that an index's portfolios need.

    A convex kink lies above both its straight pieces, and a concave one is the lesser of them.
    """
    if payoff.linking.sum() > MAX_BRANCHED_KINKS:
        return -np.inf
    return min(
        max(_floor_apart(part, above_range) for part in branches(branch, branch.linking))
        for branch in branches(payoff, payoff.linking & (payoff.bends < 0))
    )


def _floor_apart(payoff: Payoff, above_range: bool) -> float:
    if above_range:
        last_slopes = payoff.slope + payoff.bends @ payoff.normals
        if (last_slopes * (payoff.high - payoff.low) < -ROUNDING * payoff.size).any():
            return -np.inf
        last_kinks = (payoff.normals * payoff.strikes[:, None]).max(axis=0, initial=-np.inf)
        payoff = replace(payoff, high=np.maximum(payoff.high, last_kinks))
    payoff = payoff.trimmed()
    return payoff.at(lowest_apart(payoff)[None]).item()
