"""From the best order in fractions to a MILP that is small enough to solve at once."""

import numpy as np
from msgspec.structs import replace

from basketwatch.market.book import Book
from basketwatch.market.order import OrderLeg
from basketwatch.trades.orders.program import Candidate, Solution

SPARE_CANDIDATES = 20
"""Besides the legs that the LP used and their neighbours, the MILP gets this many of the next best."""
MAX_BRANCHED_ASSETS = 4
"""With more, HiGHS takes seconds to find a size of the basket's leg that rounds well."""
SIZES_TRIED = 2
SIZES_RANKED = 5_000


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


def round_sizes(book: Book, basket: str, candidates: list[Candidate], fractions: Solution) -> list[OrderLeg]:
    """For an index against many stocks, its largest leg at the sizes that should pay best; else none.

    Each stock's hedge must be rounded up to whole contracts, which wastes part of a premium. 91 calls on the
    Dow need 5.99 on each stock and waste almost nothing, while 92 need 6.05 and waste nearly a seventh.
    """
    contracts, paid = fractions.contracts, dict[str, float]()
    for candidate, held in zip(candidates, contracts.tolist(), strict=True):
        if held > 1e-9 and candidate.leg.underlying != basket and candidate.leg.strike is not None:
            name = candidate.leg.underlying
            paid[name] = paid.get(name, 0.0) + held * abs(candidate.position.today)
    own = np.array([candidate.leg.underlying == basket for candidate in candidates])
    main, weights = int((contracts * own).argmax()), book.weights(basket)
    most = contracts.item(main)
    if len(paid) <= MAX_BRANCHED_ASSETS or not paid.keys() <= weights.keys() or most < 1 - 1e-9:
        return []
    units = np.array([abs(weights[name]) / book.multiplier_of(name) for name in paid]) * book.multiplier_of(
        basket
    )
    sizes = np.arange(int(most + 1e-9), 0, -1)[:SIZES_RANKED]
    needed = sizes[:, None] * units
    wasted = (np.ceil(needed - 1e-9) - needed) @ (np.array([*paid.values()]) / (most * units))
    best, leg = np.argsort(wasted - sizes * fractions.profit / most)[:SIZES_TRIED], candidates[main].leg
    return [replace(leg, contracts=leg.contracts * size) for size in sizes[best].tolist()]
