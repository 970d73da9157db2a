"""From the best order in fractions to a MILP that is small enough to solve at once."""

from typing import NamedTuple

import numpy as np

from basketwatch.bounds.space import Floats
from basketwatch.market.book import Book
from basketwatch.trades.orders.program import Candidate, Program, Solution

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


def nearby(candidates: list[Candidate], fractions: Solution) -> list[Candidate]:
    """The legs that the LP used, those at the next strikes, and the few that it came closest to using."""
    used = fractions.contracts > 1e-9
    by_promise = np.argsort(np.where(used, -1.0, np.abs(fractions.reduced_costs)), kind="stable")
    chosen = set(by_promise[: used.sum() + SPARE_CANDIDATES].tolist())
    ladders: dict[tuple[str, str, int], list[int]] = {}
    for column in sorted(range(len(candidates)), key=lambda column: candidates[column].leg.strike or 0.0):
        leg = candidates[column].leg
        ladders.setdefault((leg.underlying, leg.type, leg.contracts), []).append(column)
    for ladder in ladders.values():
        for rung, column in enumerate(ladder):
            if used[column]:
                chosen.update(ladder[max(rung - 1, 0) : rung + 2])
    return [candidates[column] for column in sorted(chosen)]


def round_sizes(book: Book, basket: str, program: Program, fractions: Solution) -> list[RoundSize]:
    """For an index against many stocks, the amounts of it that should pay best to hedge; else none.

    Each stock's long options must be rounded up to whole contracts and its short ones down, which wastes part
    of a premium. 91 calls on the Dow need 5.99 on each stock and waste almost nothing, while 92 need 6.05
    and waste nearly a seventh. A call and a put that make a forward may instead both follow the call.
    """
    contracts, stocks = fractions.contracts, dict[str, Floats]()
    for (leg, position, _), held in zip(program.candidates, contracts.tolist(), strict=True):
        if held > 1e-9 and leg.underlying != basket and leg.strike is not None:
            premium, delivered = held * abs(position.today), held * position.units * leg.strike
            parts = (
                premium * (leg.contracts > 0),
                premium * (leg.contracts < 0),
                delivered * (leg.type == "call"),
            )
            stocks[leg.underlying] = stocks.get(leg.underlying, 0.0) + np.array(parts)
    weights, amounts = book.weights(basket), program.amounts.get(basket, ())
    most = max((abs(fractions.columns[column]) for column in amounts), default=0.0) + 1e-7
    if len(stocks) <= MAX_BRANCHED_ASSETS or not stocks.keys() <= weights.keys() or most < 1:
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
