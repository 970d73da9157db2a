"""The quotes that constrain a distribution, as the rows of an LP."""

from collections.abc import Collection, Iterable
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from basketwatch.bounds.hedge import Changes, ConflictingSide, Hedge
from basketwatch.bounds.space import Claims, Floats, Space
from basketwatch.bounds.tolerances import FIT, rounding
from basketwatch.market.contract import Contract, QuoteSide

CASH = 0
"""The row which limits the sum of the probabilities, their mass."""
BID, ASK = 0, 1
"""The columns of every array that has an entry for each side."""
INWARD = np.array([1.0, -1.0])
"""By column, the direction in which a limit gets stricter."""

RowSide = tuple[int, int]
"""A row, and BID or ASK."""
Holdings = dict[int, float]
"""A hedge by row: the paper's τ under CASH, and its ρ under the others."""


class References:
    """A row for cash and one for each contract: `limits[row, BID] <= E[payoff] <= limits[row, ASK]`.

    A side that is missing or set aside has the limit that the box implies anyway. So no limit is
    infinite, rows are never removed, and every hedge and every basis stays dual feasible through any quote.

    Under a range of rates, prices are divided by the greatest discount factor, and the mass may be as low
    as `least_mass`: the least factor over the greatest. Cash then has a bid and an ask like any contract.
    """

    def __init__(self, space: Space, least_mass: float = 1.0) -> None:
        self.space = space
        self.least_mass = least_mass
        self.contracts = [Contract("", "forward")]
        self.rows: dict[Contract, int] = {}
        self.claims = Claims(np.zeros((1, len(space.axes))), np.array([-1.0]), np.zeros(1))
        self.spans = np.ones(1)
        self._extremes = np.ones((1, 2))
        self.implied = np.array([[least_mass, 1.0]])
        self.quoted = self.implied.copy()
        self.limits = self.implied.copy()
        """`quoted`, less the sides in `excluded`, and as eased."""
        self.negligible = np.zeros((1, 1))
        """By row, the greatest miss that is rounding, as a fraction of the span."""
        self.tie_breaks = np.ones((1, 2))
        """By side, a penalty of about 1 that is its own, so that the least total miss is unique."""
        self.present: set[RowSide] = set()
        self.excluded: set[RowSide] = set()
        self.version = 0
        """Rises whenever a limit may have changed."""

    def __len__(self) -> int:
        return len(self.contracts)

    def apply(self, changes: Changes) -> list[RowSide]:
        """Take new quotes. Returns the sides whose quote changed."""
        if new := [c for c, sides in changes.items() if c not in self.rows and sides != (None, None)]:
            self._add(new)
        changed = []
        for contract, (bid, ask) in changes.items():
            row = self.rows.get(contract)
            if row is None:
                continue
            for side, price in (((row, BID), bid), ((row, ASK), ask)):
                limit = self.implied.item(side) if price is None else price
                if limit != self.quoted.item(side) or (side in self.present) != (price is not None):
                    (self.present.discard if price is None else self.present.add)(side)
                    self.quoted[side] = limit
                    if side not in self.excluded:
                        self.limits[side] = limit
                    changed.append(side)
        self.version += bool(changed)
        return changed

    def _add(self, contracts: list[Contract]) -> None:
        self.rows.update((contract, row) for row, contract in enumerate(contracts, len(self)))
        self.contracts += contracts
        claims = Claims.of(self.space, contracts)
        extremes = np.column_stack(claims.extremes(self.space))
        implied = np.where(extremes * INWARD > 0, extremes * self.least_mass, extremes)
        self._extremes = np.concatenate([self._extremes, extremes])
        self.claims = self.claims.joined(claims)
        spans = np.abs(claims.normals) @ (self.space.high - self.space.low)
        names = (str(contract).encode() for contract in contracts)
        codes = [(crc32(b"b" + name), crc32(b"a" + name)) for name in names]
        self.spans = np.append(self.spans, spans)
        self.negligible = np.concatenate([self.negligible, [[rounding(s) / s] for s in spans.tolist()]])
        self.tie_breaks = np.concatenate([self.tie_breaks, 1 + np.array(codes) * (1e-3 / 2**32)])
        self.implied = np.concatenate([self.implied, implied])
        self.quoted = np.concatenate([self.quoted, implied])
        self.limits = np.concatenate([self.limits, implied])

    def exclude(self, sides: Collection[RowSide]) -> list[RowSide]:
        """Set exactly these sides aside. Returns the sides that left or came back."""
        changed = sorted(self.excluded.symmetric_difference(sides))
        self.excluded = set(sides)
        self.version += bool(changed)
        for side in changed:
            self.limits[side] = (self.implied if side in self.excluded else self.quoted)[side]
        return changed

    def ease(self, points: Floats, probabilities: Floats) -> list[RowSide]:
        """Ease the limits that this distribution misses, by rounding alone, until they are quoted again.

        Prices rounded to many decimals hold arbitrage too small to report, yet enough to make an LP
        infeasible. An eased limit can only understate what a hedge is worth.
        """
        expected = self.claims.expected(points, probabilities)[:, None]
        noise = self.spans[:, None] * (FIT / 100) * INWARD
        missed = (expected + noise) * INWARD < self.limits * INWARD
        missed[CASH] = False
        self.limits[missed] = (expected - noise)[missed]
        self.version += bool(missed.any())
        return sides_where(missed)

    def with_mass_in_range(self, probabilities: Floats) -> Floats:
        """An LP's probabilities, rid of the rounding in their sum."""
        mass = float(probabilities.sum())
        return probabilities / mass * min(max(mass, self.least_mass), 1.0) if mass else probabilities

    def binding(self, limits: Floats) -> Floats:
        """Limits for an LP, which are infinite where they say no more than the box does."""
        binding = np.where((limits - self.implied) * INWARD > 0, limits, _NO_LIMITS)
        binding[CASH] = limits[CASH]
        return binding

    def stands(self, side: RowSide) -> bool:
        return side in self.present and side not in self.excluded

    def standing(self, sides: Iterable[RowSide]) -> Changes:
        """The quotes of the rows that these sides belong to, less what is set aside."""
        return {
            self.contracts[row]: (
                self.limits.item(row, BID) if self.stands((row, BID)) else None,
                self.limits.item(row, ASK) if self.stands((row, ASK)) else None,
            )
            for row, _ in sides
        }

    def all_standing(self) -> Changes:
        return self.standing((row, BID) for row in self.rows.values())

    def admits(self, expected: Floats, sides: Iterable[RowSide]) -> bool:
        """Whether a distribution with these expected payoffs, by row, satisfies some sides."""
        for row, column in sides:
            if row >= len(expected):
                return False
            excess = expected.item(row) - self.limits.item(row, column)
            if (-excess if column == BID else excess) > FIT * self.spans.item(row):
                return False
        return True

    def admits_all(self, expected: Floats, misses: Floats | float = FIT) -> bool:
        """Whether such a distribution misses no side by more than this fraction of its span."""
        excess = (self.limits - expected[:, None]) * INWARD
        return bool((excess <= np.maximum(misses, FIT) * self.spans[:, None]).all())

    def value(self, holdings: Holdings, limits: Floats | None = None) -> float:
        """What selling them takes in: the objective of (8), with bids and asks for its prices."""
        price = (self.limits if limits is None else limits).item
        return float(sum([held * price(row, BID if held > 0 else ASK) for row, held in holdings.items()]))

    def hedge(self, holdings: Holdings, *, also: RowSide | None = None) -> Hedge:
        hedge = Hedge()
        self.add_to(hedge, holdings, 1.0, also=also)
        return hedge

    def add_to(self, hedge: Hedge, holdings: Holdings, times: float, *, also: RowSide | None = None) -> None:
        """Add the positions behind some holdings. Cash stands in for a side that cannot be traded."""
        for row, held in holdings.items():
            if row == CASH:
                hedge.cash += times * held
            elif (side := (row, BID if held > 0 else ASK)) in self.present and (
                side not in self.excluded or side == also
            ):
                hedge.add(self.contracts[row], times * held)
            else:
                hedge.cash += times * held * self._extremes.item(side)

    def holdings(self, hedge: Hedge) -> Holdings:
        return {CASH: hedge.cash} | {self.rows[contract]: held for contract, held in hedge.positions.items()}

    def quote_side(self, side: RowSide) -> QuoteSide:
        return self.contracts[side[0]], "bid" if side[1] == BID else "ask"

    def conflict(self, side: RowSide, arbitrage: Holdings) -> ConflictingSide:
        hedge = self.hedge(arbitrage, also=side)
        edge = hedge.edge(self.value(self.holdings(hedge), self.quoted))
        return ConflictingSide(*self.quote_side(side), hedge, edge)


_NO_LIMITS = np.array([-np.inf, np.inf])


def holdings_of(quantities: Floats, cash: float) -> Holdings:
    rows = quantities.nonzero()[0]
    return {CASH: float(cash)} | dict(zip(rows.tolist(), quantities[rows].tolist(), strict=True))


def sides_sold(holdings: Holdings) -> list[RowSide]:
    return [(row, BID if held > 0 else ASK) for row, held in holdings.items()]


def sides_where(mask: NDArray[np.bool_]) -> list[RowSide]:
    rows, columns = mask.nonzero()
    return list(zip(rows.tolist(), columns.tolist(), strict=True))
