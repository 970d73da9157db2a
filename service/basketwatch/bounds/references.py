"""The quotes that constrain a distribution, as the rows of an LP."""

from collections.abc import Collection, Iterable
from zlib import crc32

import numpy as np

from basketwatch.bounds.hedge import Changes, Clash, Hedge
from basketwatch.bounds.space import Claims, Floats, Space
from basketwatch.bounds.tolerances import FIT, rounding
from basketwatch.market.contract import Contract

Weights = dict[int, float]
"""A hedge by side. Side 0 is its cash; the other weights are positive."""


class References:
    """Row 0 is cash, which says that probabilities sum to 1. Each other row is a contract.

    Row r has two sides, both written as floors: `E[payoff] >= limits[2r]` is its bid and
    `E[-payoff] >= limits[2r + 1]` its ask. A side that is missing or set aside has the limit that the
    box implies anyway. So no limit is infinite, rows are never removed, and every hedge and every
    basis stays dual feasible through any quote.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self.contracts = [Contract("", "forward")]
        self.rows: dict[Contract, int] = {}
        self.claims = Claims(np.zeros((1, len(space.axes))), np.array([-1.0]), np.zeros(1))
        self.spans = np.ones(1)
        self.implied = np.array([1.0, -1.0])
        self.quoted = self.implied.copy()
        self.limits = self.implied.copy()
        """`quoted`, less the sides in `excluded` and what was conceded."""
        self.present = [False, False]
        self.negligible = np.zeros(2)
        """By side, the greatest miss that is rounding, as a fraction of the span."""
        self.tie_breaks = np.ones(2)
        """By side, a penalty of about 1 that is its own, so that the least total miss is unique."""
        self.excluded: set[int] = set()

    def __len__(self) -> int:
        return len(self.contracts)

    def apply(self, changes: Changes) -> list[int]:
        """Take new quotes. Returns the sides whose quote changed."""
        if new := [c for c, sides in changes.items() if c not in self.rows and sides != (None, None)]:
            self._add(new)
        changed = []
        for contract, (bid, ask) in changes.items():
            row = self.rows.get(contract)
            if row is None:
                continue
            for side, price in ((2 * row, bid), (2 * row + 1, None if ask is None else -ask)):
                limit = self.implied.item(side) if price is None else price
                if limit != self.quoted.item(side) or self.present[side] != (price is not None):
                    self.present[side] = price is not None
                    self.quoted[side] = limit
                    if side not in self.excluded:
                        self.limits[side] = limit
                    changed.append(side)
        return changed

    def _add(self, contracts: list[Contract]) -> None:
        self.rows.update((contract, row) for row, contract in enumerate(contracts, len(self)))
        self.contracts += contracts
        claims = Claims.of(self.space, contracts)
        least, most = claims.extremes(self.space)
        implied = np.column_stack([least, -most]).ravel()
        self.claims = self.claims.joined(claims)
        spans = np.abs(claims.normals) @ (self.space.high - self.space.low)
        codes = [crc32(f"{side}{contract}".encode()) for contract in contracts for side in "ba"]
        self.spans = np.append(self.spans, spans)
        self.negligible = np.append(self.negligible, np.repeat([rounding(s) / s for s in spans.tolist()], 2))
        self.tie_breaks = np.append(self.tie_breaks, 1 + np.array(codes) * (1e-3 / 2**32))
        self.implied = np.append(self.implied, implied)
        self.quoted = np.append(self.quoted, implied)
        self.limits = np.append(self.limits, implied)
        self.present += [False] * len(implied)

    def exclude(self, sides: Collection[int]) -> list[int]:
        """Set exactly these sides aside. Returns the sides that left or came back."""
        changed = sorted(self.excluded.symmetric_difference(sides))
        self.excluded = set(sides)
        for side in changed:
            self.limits[side] = (self.implied if side in self.excluded else self.quoted)[side]
        return changed

    def concede(self, points: Floats, probabilities: Floats) -> list[int]:
        """Ease the limits that this distribution misses, by rounding alone, until they are quoted again.

        Prices rounded to many decimals hold arbitrage too small to report, yet enough to make an LP
        infeasible. An eased limit can only understate what a hedge is worth.
        """
        expected = probabilities @ self.claims.at(points)
        reached, noise = np.column_stack([expected, -expected]).ravel(), self.spans.repeat(2) * (FIT / 100)
        missed = 2 + (reached + noise < self.limits)[2:].nonzero()[0]
        self.limits[missed] = (reached - noise)[missed]
        sides: list[int] = missed.tolist()
        return sides

    def binding(self, limits: Floats) -> Floats:
        """Limits for an LP, with -inf for those that say no more than the box does."""
        binding = np.where(limits > self.implied, limits, -np.inf)
        binding[:2] = limits[:2]
        return binding

    def stands(self, side: int) -> bool:
        return self.present[side] and side not in self.excluded

    def standing(self, sides: Iterable[int]) -> Changes:
        """The quotes of the rows that these sides belong to, less what is set aside."""
        return {
            self.contracts[side >> 1]: (
                self.limits.item(side & ~1) if self.stands(side & ~1) else None,
                -self.limits.item(side | 1) if self.stands(side | 1) else None,
            )
            for side in sides
        }

    def admits(self, expected: Floats, side: int) -> bool:
        """Whether a distribution with these expected payoffs, by row, satisfies a side."""
        row = side >> 1
        if row >= len(expected):
            return False
        value = -expected.item(row) if side & 1 else expected.item(row)
        return bool(value >= self.limits.item(side) - FIT * self.spans.item(row))

    def value(self, weights: Weights, limits: Floats | None = None) -> float:
        price = (self.limits if limits is None else limits).item
        return float(sum([weight * price(side) for side, weight in weights.items()]))

    def hedge(self, weights: Weights, *, also: int | None = None) -> Hedge:
        """The positions behind some weights. Cash stands in for a side that cannot be traded."""
        hedge = Hedge()
        for side, weight in weights.items():
            if self.stands(side) or (side == also and self.present[side]):
                hedge.add(Hedge(0.0, {self.contracts[side >> 1]: -1.0 if side & 1 else 1.0}), weight)
            else:
                hedge.cash += weight * self.implied.item(side)
        return hedge

    def quantities(self, hedge: Hedge) -> Floats:
        """A hedge's positions by row."""
        quantities = np.zeros(len(self))
        quantities[[self.rows[contract] for contract in hedge.positions]] = list(hedge.positions.values())
        return quantities

    def clash(self, side: int, weights: Weights) -> Clash:
        return Clash(self.contracts[side >> 1], "ask" if side & 1 else "bid", self.hedge(weights, also=side))


def weights_of(quantities: Floats, cash: float) -> Weights:
    """Signed quantities by row, as weights by side."""
    rows = quantities.nonzero()[0]
    held = zip(rows.tolist(), quantities[rows].tolist(), strict=True)
    return {0: float(cash)} | {2 * row + (quantity < 0): abs(quantity) for row, quantity in held}
