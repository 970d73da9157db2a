"""What the solvers hand back: hedges, which prove bounds, and clashes, which prove conflicts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from basketwatch.bounds.tolerances import ROUNDING
from basketwatch.market.contract import Contract, Side

Changes = Mapping[Contract, tuple[float | None, float | None]]
"""New bids and asks, as amounts paid at expiry. None is no quote."""


class Outgrown(Exception):
    """A route cannot take these quotes, and the next one must start from them."""


class Goal(NamedTuple):
    """Find the least expected value of `sign` times a contract's payoff.

    An upper bound is the lower bound of the negated payoff, so one routine serves both. Target t of a
    route has the goals 2t (lower) and 2t + 1 (upper).
    """

    contract: Contract
    sign: float


def goals_of(targets: list[Contract]) -> list[Goal]:
    return [Goal(target, sign) for target in targets for sign in (1.0, -1.0)]


@dataclass(slots=True)
class Hedge:
    """Cash and positions that never pay more than a goal, whatever the quotes are.

    Selling it (longs at the bid, shorts at the ask) proves a floor under the goal. A forward here pays
    its underlying and is paid for at expiry, so that a hedge's payoff does not depend on any price.
    """

    cash: float = 0.0
    positions: dict[Contract, float] = field(default_factory=dict)

    def add(self, other: "Hedge", times: float) -> None:
        self.cash += times * other.cash
        for contract, quantity in other.positions.items():
            net = self.positions.pop(contract, 0.0) + times * quantity
            if abs(net) > ROUNDING * abs(times * quantity):
                self.positions[contract] = net


class Clash(NamedTuple):
    """A side that cannot stand with the others: `hedge` never pays more than 0, yet sells for more."""

    contract: Contract
    side: Side
    hedge: Hedge
