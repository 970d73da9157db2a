"""The rows that keep an order's payoff above its floor, at any prices from each asset's `min` up."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise, zip_longest
from typing import NamedTuple

import numpy as np

from basketwatch.bounds.highs import Terms
from basketwatch.bounds.payoff import Payoff
from basketwatch.bounds.space import Claims, Floats, Space
from basketwatch.market.contract import Contract
from basketwatch.trades.least_payoff import RANGE_NODES, lowest_point, widened
from basketwatch.trades.orders.program import Program

BROKEN = 1e-6
"""A row is added when a solution misses it by this much, in the program's money."""

_ANY_PRICE = -np.inf, np.inf


class _PayoffColumns(NamedTuple):
    """The payoff of one underlying's legs, as columns, at the prices that it can end at."""

    values: dict[float, int]
    """By strike, and where every asset is at its least."""
    first_slope: Terms | None
    """Below them all, if it can fall without end."""
    last_slope: Terms | None
    """Above them all, if it can rise so. In the contracts themselves, so that HiGHS can round it."""


def floor_on_one_underlying(program: Program) -> None:
    chain = _chain(program, program.underlying, range(len(program.candidates)))
    _keep_above(program, chain, program.floor, {})


def floor_on_each_date(program: Program) -> None:
    """Each date's bids, with the asks that are exercised then. An ask's dates share its displayed size."""
    by_day, by_side = defaultdict(list), defaultdict(list)
    for column, (leg, _, most) in enumerate(program.candidates):
        by_day[leg.exercised[0].on if leg.exercised else leg.expiry].append(column)
        by_side[leg.contract, leg.side, most].append(column)
    floors = {program.floor: -1.0}
    for columns in by_day.values():
        floors[floor := program.add_column(most=0.0)] = 1.0
        _keep_above(program, _chain(program, program.underlying, columns), floor, {})
    program.add_row(floors)
    for (_, _, most), columns in by_side.items():
        program.add_row(dict.fromkeys(columns, 1.0), most=most)


def floor_by_parts(program: Program, sold: Collection[Contract] = (), margin: float = 0.0) -> None:
    """For baskets and their assets, however many.

    Buying any amount of a basket and selling its assets pays nothing. So with such amounts added, the payoff
    is still a sum of functions of one price each, and the sum of their floors is a floor. That loses nothing
    but at the kinks of short options. The strikes of those that are `sold`, which are all on one underlying,
    therefore split its prices into ranges, each with amounts of its own.
    `margin` leaves room for weights that are wrong by that share.
    """
    book, by_name = program.book, defaultdict[str, list[int]](list)
    for column, candidate in enumerate(program.candidates):
        by_name[candidate.leg.underlying].append(column)
    holders: dict[str, dict[str, float]] = {name: {} for name in by_name}
    for basket in (baskets := [name for name in by_name if name in book.baskets]):
        holders[basket][basket] = -1.0
        for asset, weight in book.weights(basket).items():
            holders.setdefault(asset, {})[basket] = weight
    chains = {name: _chain(program, name, by_name[name]) for name in holders}
    shorts = [
        c.position.contract for c in program.candidates if c.leg.contracts < 0 and c.leg.contract in sold
    ]
    kinks = sorted(
        {strike for name, _, strike in shorts if strike in chains[name].values and strike is not None}
    )
    for prices in pairwise([-np.inf, *kinks, np.inf]):
        amounts, floors = {basket: program.add_column() for basket in baskets}, {program.floor: -1.0}
        for basket, column in amounts.items():
            program.amounts.setdefault(basket, []).append(column)
        for name, chain in chains.items():
            floor, tilt = program.add_column(), {amounts[b]: weight for b, weight in holders[name].items()}
            floors[floor] = 1.0
            within = prices if shorts and name == shorts[0].underlying else _ANY_PRICE
            _keep_above(program, chain, floor, tilt, within, margin * (name in book.assets))
        program.add_row(floors)


def _keep_above(
    program: Program,
    chain: _PayoffColumns,
    floor: int,
    tilt: Terms,
    prices: tuple[float, float] = _ANY_PRICE,
    margin: float = 0.0,
) -> None:
    """Keep the chain's payoff, plus `tilt` times the price, above a floor between these prices."""
    low, high = prices
    for strike, value in chain.values.items():
        if low <= strike <= high:
            tilted = {column: share * strike / program.price for column, share in tilt.items()}
            program.add_row(tilted | {value: 1.0, floor: -1.0})
    if chain.last_slope is not None and high == np.inf:
        for error in {1 - margin, 1 + margin}:
            program.add_row(chain.last_slope | {column: share * error for column, share in tilt.items()})
    if chain.first_slope is not None and low == -np.inf:
        program.add_row(chain.first_slope | tilt, -np.inf, 0.0)


def _chain(program: Program, underlying: str, columns: Collection[int]) -> _PayoffColumns:
    """A value and a slope at each strike, each from the one before. That keeps the rows sparse."""
    weights, assets = program.book.weights(underlying), program.book.assets
    least = sum(weight * assets[asset].min for asset, weight in weights.items())
    rises, falls = max(weights.values()) > 0, min(weights.values()) < 0
    bends: dict[float, Terms] = defaultdict(dict, {least: {}})
    first_slope: Terms = {}
    last_slope: Terms = {}
    for column in columns:
        _, kind, strike = program.candidates[column].position.contract
        units = program.units[column]
        if strike is not None:
            bends[strike if falls else max(strike, least)][column] = units
        if kind != "call":
            first_slope[column] = -units if kind == "put" else units
        if kind != "put":
            last_slope[column] = units
    strikes = sorted(bends)
    payoffs = ((i, program.candidates[i].position.contract.payoff(strikes[0])) for i in columns)
    value = {column: program.units[column] * payoff / program.price for column, payoff in payoffs if payoff}
    slope, values = first_slope, {}
    for strike, following in zip_longest(strikes, strikes[1:]):
        values[strike] = program.add_column()
        program.add_row(value | {values[strike]: -1.0}, most=0.0)
        if following is not None:
            bent = {column: slope.get(column, 0.0) + units for column, units in bends[strike].items()}
            onward = program.add_column()
            program.add_row(slope | bent | {onward: -1.0}, most=0.0)
            slope, value = {onward: 1.0}, {values[strike]: 1.0, onward: (following - strike) / program.price}
    values = {strike: value for strike, value in values.items() if rises or strike <= least}
    return _PayoffColumns(values, first_slope if falls else None, last_slope if rises else None)


def floor_by_cuts(program: Program) -> None:
    """For any legs on a few assets: a row is added at each point or direction where a solution loses."""
    book, contracts = program.book, [candidate.position.contract for candidate in program.candidates]
    space = Space(book, dict.fromkeys(a for contract in contracts for a in book.weights(contract.underlying)))
    claims, units = Claims.of(space, contracts), np.array(program.units) / program.price
    far_out = claims._replace(strikes=np.zeros(len(contracts)))
    width = space.high - space.low

    def add(payoffs: Floats, floor: Terms) -> None:
        for row in payoffs * units:
            program.add_row({i: value for i, value in enumerate(row.tolist()) if abs(value) > 1e-9} | floor)

    def cut(held: Floats, floor: float) -> bool:
        used = (held > 1e-9).nonzero()[0]
        quantities = (held * units)[used]
        slopes = replace(Payoff.of(space, far_out.take(used), quantities), low=0 * width, high=width)
        directions = _below(slopes, 0.0)
        points = _below(widened(Payoff.of(space, claims.take(used), quantities)), floor)
        add(far_out.at(directions), {})
        add(claims.at(points), {program.floor: -1.0})
        return bool(len(directions) or len(points))

    add(far_out.at(np.diag(width)), {})
    add(claims.at(np.vstack([space.low, space.low + np.diag(width)])), {program.floor: -1.0})
    program.cut = cut


def _below(payoff: Payoff, floor: float) -> Floats:
    lowest = lowest_point(payoff, RANGE_NODES)
    return np.asarray(lowest.points[payoff.at(lowest.points) < floor - BROKEN])
