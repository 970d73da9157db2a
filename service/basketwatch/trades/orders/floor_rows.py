"""The rows that keep an order's payoff above its floor, at any prices from each asset's `min` up."""

from collections import defaultdict
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from basketwatch.bounds.payoff import Payoff
from basketwatch.bounds.space import Claims, Floats, Space
from basketwatch.market.book import Book
from basketwatch.trades.least_payoff import RANGE_NODES, lowest_point, widened
from basketwatch.trades.orders.program import Coefficients, Program

BROKEN = 1e-6
"""A row is added when a solution misses it by this much, in the program's money."""


class _Chain(NamedTuple):
    """The payoff of one underlying's legs, as columns."""

    values: dict[float, int]
    """By strike, and at the least price."""
    first_slope: Coefficients
    """Below them all."""
    last_slope: Coefficients
    """Above them all. In the contracts themselves, so that HiGHS can round it."""


def floor_on_one_underlying(program: Program, book: Book, underlying: str) -> None:
    weights = book.weights(underlying)
    at_least = sum(weight * book.assets[asset].min for asset, weight in weights.items())
    rises, falls = max(weights.values()) > 0, min(weights.values()) < 0
    chain = _chain(program, list(range(len(program.candidates))), at_least, from_there=not falls)
    for strike, value in chain.values.items():
        if rises or strike <= at_least:
            program.require({value: 1.0, program.floor: -1.0})
    if rises:
        program.require(chain.last_slope)
    if falls:
        program.require(chain.first_slope, -np.inf, 0.0)


def floor_by_asset(program: Program, book: Book, basket: str, margin: float = 0.0) -> None:
    """For a basket against its assets.

    Its short options make the payoff the least of a few branches, one for each number of them that are
    exercised. In a branch, its long options pay no less than if any part of each were exercised. What is left
    is a sum over the assets, so each has a floor of its own. `margin` overstates the weights by that share.
    """
    by_name: dict[str, list[int]] = defaultdict(list)
    for column, candidate in enumerate(program.candidates):
        by_name[candidate.leg.underlying].append(column)
    weights = book.weights(basket)
    chains = {a: _chain(program, by_name[a], book.assets[a].min, from_there=True) for a in weights}
    contracts = {column: program.candidates[column].position.contract for column in by_name[basket]}
    short = sorted({c.strike for i, c in contracts.items() if c.strike is not None and program.units[i] < 0})
    for highest_exercised in (-np.inf, *short):
        slope, constant = program.variable(), {program.floor: -1.0}
        slopes = {slope: -1.0}
        for column, (_, kind, strike) in contracts.items():
            units = program.units[column]
            if strike is None:
                slopes[column] = units
                continue
            # A put is a call less the forward.
            linear = units * ((units < 0 and strike <= highest_exercised) - (kind == "put"))
            slopes[column], constant[column] = linear, -linear * strike / program.price
            if units > 0:
                part = program.variable(least=0)
                program.require({column: 1.0, part: -1.0})
                slopes[part], constant[part] = units, -units * strike / program.price
        program.require(slopes, most=0.0)
        for asset, weight in weights.items():
            chain, floor = chains[asset], program.variable()
            constant[floor] = 1.0
            for strike, value in chain.values.items():
                program.require({value: 1.0, slope: weight * strike / program.price, floor: -1.0})
            program.require(chain.last_slope | {slope: weight * (1 + margin)})
        program.require(constant)


def _chain(program: Program, columns: list[int], least: float, *, from_there: bool) -> _Chain:
    """A value and a slope at each strike, each from the one before. That keeps the rows sparse."""
    bends: dict[float, Coefficients] = defaultdict(dict, {least: {}})
    first_slope: Coefficients = {}
    last_slope: Coefficients = {}
    for column in columns:
        _, kind, strike = program.candidates[column].position.contract
        units = program.units[column]
        if strike is not None:
            bends[max(strike, least) if from_there else strike][column] = units
        if kind != "call":
            first_slope[column] = -units if kind == "put" else units
        if kind != "put":
            last_slope[column] = units
    strikes = sorted(bends)
    payoffs = ((i, program.candidates[i].position.contract.payoff(strikes[0])) for i in columns)
    value = {column: program.units[column] * payoff / program.price for column, payoff in payoffs if payoff}
    slope, values = first_slope, {}
    for strike, following in zip_longest(strikes, strikes[1:]):
        values[strike] = program.variable()
        program.require(value | {values[strike]: -1.0}, most=0.0)
        if following is not None:
            bent = {column: slope.get(column, 0.0) + units for column, units in bends[strike].items()}
            onward = program.variable()
            program.require(slope | bent | {onward: -1.0}, most=0.0)
            slope, value = {onward: 1.0}, {values[strike]: 1.0, onward: (following - strike) / program.price}
    return _Chain(values, first_slope, last_slope)


def floor_by_cuts(program: Program, book: Book) -> None:
    """For any legs on a few assets: a row is added at each point or direction where a solution loses."""
    contracts = [candidate.position.contract for candidate in program.candidates]
    space = Space(book, dict.fromkeys(a for contract in contracts for a in book.weights(contract.underlying)))
    claims, units = Claims.of(space, contracts), np.array(program.units) / program.price
    far_out = claims._replace(strikes=np.zeros(len(contracts)))
    width = space.high - space.low

    def add(payoffs: Floats, floor: Coefficients) -> None:
        for row in payoffs * units:
            program.require({i: value for i, value in enumerate(row.tolist()) if abs(value) > 1e-9} | floor)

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
