"""From the best order in fractions to a MILP that is small enough to solve at once."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from basketwatch.bounds.space import Floats
from basketwatch.market.order import OrderLeg
from basketwatch.trades.orders.positions import Position
from basketwatch.trades.orders.program import WHOLE, Candidate, Program, Solution

SPARE_CANDIDATES = 20
"""Besides the legs that the LP used and their neighbours, the MILP gets this many of the next best."""
MAX_BRANCHED_ASSETS = 4
"""With more, HiGHS takes seconds to find a size of the basket's leg that rounds well."""
SIZES_TRIED = 2
SIZES_RANKED = 5_000


class RoundSize(NamedTuple):
    contracts: int
    profit: float
    """An estimate."""


def nearby(candidates: Sequence[Candidate], fractions: Solution) -> list[Candidate]:
    """The legs that the LP used, those at the next strikes, and the few that it came closest to using."""
    held = fractions.contracts > 1e-9
    by_promise = np.argsort(np.where(held, -1.0, np.abs(fractions.reduced_costs)), kind="stable")
    chosen = set(by_promise[: held.sum() + SPARE_CANDIDATES].tolist())
    ladders: dict[tuple[str, str, int], list[int]] = {}
    for column in sorted(range(len(candidates)), key=lambda column: candidates[column].leg.strike or 0.0):
        leg = candidates[column].leg
        ladders.setdefault((leg.underlying, leg.type, leg.contracts), []).append(column)
    for ladder in ladders.values():
        for rung, column in enumerate(ladder):
            if held[column]:
                chosen.update(ladder[max(rung - 1, 0) : rung + 2])
    return [candidates[column] for column in sorted(chosen)]


def used(candidates: Sequence[Candidate], fractions: Solution, least: float = 1e-9) -> list[Candidate]:
    return [c for c, held in zip(candidates, fractions.contracts.tolist(), strict=True) if held > least]


def charged_for_slivers(program: Program, fractions: Solution) -> list[Candidate]:
    """Its candidates, at what they would really cost where a hedge is under one contract. Empty if none is.

    A stock that needs a twentieth of a call must buy a whole one, so each of its options costs twenty times
    its price, and none can be sold. An LP then turns to its shares, or to a cheap option far from the money.
    """
    needed = defaultdict[str, dict[str, float]](lambda: defaultdict(float))
    for (leg, _, _), held in zip(program.candidates, fractions.contracts.tolist(), strict=True):
        if leg.strike is not None and leg.underlying != program.underlying and held > 1e-9:
            needed[leg.underlying][leg.type] += held
    slivers = {name: most for name, kinds in needed.items() if (most := max(kinds.values())) < 1 - WHOLE}

    def charged(leg: OrderLeg, position: Position[float], most: int) -> Candidate:
        if leg.strike is None or leg.underlying not in slivers:
            return Candidate(leg, position, most)
        today = position.today / slivers[leg.underlying]
        return Candidate(leg, position._replace(today=today), most if leg.contracts > 0 else 0)

    return [charged(*candidate) for candidate in program.candidates] if slivers else []


def round_sizes(program: Program, fractions: Solution) -> list[RoundSize]:
    """For an index against many stocks or sectors, the amounts of it that pay best to hedge; else none.

    Each stock's long options must be rounded up to whole contracts and its short ones down, which wastes part
    of a premium. 91 calls on the Dow need 5.99 on each stock and waste almost nothing, while 92 need 6.05
    and waste nearly a seventh. A call and a put that make a forward may instead both follow the call.
    """
    book, basket, stocks = program.book, program.underlying, dict[str, Floats]()
    for (leg, position, _), held in zip(program.candidates, fractions.contracts.tolist(), strict=True):
        if held > 1e-9 and leg.underlying != basket and leg.strike is not None:
            premium, is_bought = held * abs(position.today), leg.contracts > 0
            delivered = held * position.units * leg.strike * (leg.type == "call")
            parts = premium * is_bought, premium * (not is_bought), delivered
            stocks[leg.underlying] = stocks.get(leg.underlying, 0.0) + np.array(parts)
    hedged = {
        name: np.abs([fractions.columns[c] for c in columns]).max()
        for name, columns in program.amounts.items()
    }
    own = hedged.pop(basket, 0.0)
    if len(stocks) <= MAX_BRANCHED_ASSETS or (most := own + 1e-7) < 1:
        return []
    weights = book.weights(basket) | {name: amount / own for name, amount in hedged.items() if amount > 1e-9}
    if not stocks.keys() <= weights.keys():
        return []
    units = np.array([abs(weights[n]) * book.multiplier_of(basket) / book.multiplier_of(n) for n in stocks])
    paid, received, delivered = np.array([*stocks.values()]).T / (most * units)
    sizes = np.arange(int(most), 0, -1)[:SIZES_RANKED]
    needed = sizes[:, None] * units
    up, down = np.ceil(needed - 1e-9) - needed, needed - np.floor(needed + 1e-9)
    as_forward = np.where(paid * received > 0, np.where(delivered > 0, up, -down) * delivered, np.inf)
    wasted = np.minimum(up * paid + down * received, as_forward).sum(axis=1)
    gains = sizes * fractions.profit / most
    best = np.argsort(wasted - gains)[:SIZES_TRIED]
    return [*map(RoundSize, sizes[best].tolist(), (gains - wasted)[best].tolist())]
