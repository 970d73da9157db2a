"""What solvers are asked for, goals, and what they hand back: the hedges that prove bounds and conflicts."""

import math
from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from basketwatch.bounds.tolerances import ROUNDING
from basketwatch.market.contract import BoundSide, Contract, QuoteSide, Side

Changes = Mapping[Contract, tuple[float | None, float | None]]
"""New bids and asks, as amounts paid at expiry. None is no quote."""


def by_underlying(changes: Changes) -> Mapping[str, Changes]:
    shares: dict[str, dict[Contract, tuple[float | None, float | None]]] = {}
    for contract, quote in changes.items():
        shares.setdefault(contract.underlying, {})[contract] = quote
    return shares


def without(changes: Changes, sides: Container[QuoteSide]) -> Changes:
    return {
        contract: (None if (contract, "bid") in sides else bid, None if (contract, "ask") in sides else ask)
        for contract, (bid, ask) in changes.items()
    }


class Goal(NamedTuple):
    """One bound of one target.

    The upper bound, the paper's (2), is minus the lower bound (1) of the negated payoff. So every solver
    minimises `sign` times the payoff, and "the value of a goal" is that minimum.
    """

    target: Contract
    side: BoundSide

    @property
    def sign(self) -> float:
        return 1.0 if self.side == "lower" else -1.0

    @property
    def quote_side(self) -> Side:
        """The side of the target's quote that can breach this bound."""
        return "ask" if self.side == "lower" else "bid"


@dataclass(slots=True)
class Hedge:
    """Cash and positions that never pay more than a goal, whatever the quotes are: the paper's (8).

    Selling it (longs at the bid, shorts at the ask) proves a floor under the goal. A forward here pays
    its underlying and is paid for at expiry, so that a hedge's payoff does not depend on any price.
    """

    cash: float = 0.0
    positions: dict[Contract, float] = field(default_factory=dict)
    at_hand: float = 0.0
    """Further cash in today's money, which is neither lent nor borrowed. Early exercise calls for it."""

    def add(self, contract: Contract, quantity: float) -> None:
        net = self.positions.pop(contract, 0.0) + quantity
        if abs(net) > ROUNDING * abs(quantity):
            self.positions[contract] = net

    def edge(self, takings: float) -> float:
        """What it sells for, scaled so that its largest position is 1. Cash alone has no edge."""
        return takings / max(map(abs, self.positions.values()), default=math.inf)

    @property
    def sides(self) -> set[QuoteSide]:
        """The quotes that selling it trades on."""
        return {(contract, "bid" if held > 0 else "ask") for contract, held in self.positions.items()}


class ConflictingSide(NamedTuple):
    """A side that cannot hold with the others: `hedge` never pays more than 0, yet sells for more."""

    contract: Contract
    side: Side
    hedge: Hedge
    edge: float
    """What the hedge sells for, as paid at expiry, when its largest position is 1."""


class JointArbitrage(NamedTuple):
    """As a `ConflictingSide`, but among all of a book's quotes. It sets nothing aside."""

    blamed: list[QuoteSide]
    hedge: Hedge
    edge: float
    is_proof: bool = True
    """False if it only hints at an arbitrage, since early exercise could undo it."""
