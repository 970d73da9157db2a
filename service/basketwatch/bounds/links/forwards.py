"""The quickest joint check: in each relation, whether the members' forwards can sum to 0."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from basketwatch.bounds.curves.curve import Curve
from basketwatch.bounds.links.linked_hedge import LinkedHedge
from basketwatch.bounds.links.relations import Relation
from basketwatch.bounds.references import CASH
from basketwatch.bounds.tolerances import rounding

_SIGNS = (1.0, -1.0)


class Forwards:
    """Each curve's hulls already cap its forward, and minus its forward. So a quote costs one product."""

    def __init__(self, relations: list[Relation], curves: Mapping[str, Curve], least_mass: float) -> None:
        self._curves, self._spread = curves, 1 - least_mass
        self._slots = {name: 2 * index for index, name in enumerate(curves)}
        self._sums = [{name: sign * a for name, a in r.items()} for r in relations for sign in _SIGNS]
        self._matrix = np.zeros((len(self._sums), 2 * len(curves)))
        for row, parts in zip(self._matrix, self._sums, strict=True):
            row[[self._slots[name] + (a < 0) for name, a in parts.items()]] = np.abs([*parts.values()])
        spans = [curves[next(iter(parts))].references.space.span(next(iter(parts))) for parts in self._sums]
        self._rounding = np.array([rounding(span) for span in spans])
        self._caps, self._cash = np.zeros((2, 2 * len(curves)))
        self.broken: list[int] = []
        """The sums whose greatest forward is below 0."""
        self.follow(curves)

    def follow(self, underlyings: Iterable[str]) -> None:
        caps, moved = self._caps, False
        for name in underlyings:
            if (slot := self._slots.get(name)) is not None:
                for place, hull in enumerate(map(self._curves[name].hulls.__getitem__, _SIGNS), slot):
                    if self._spread or hull.forward != caps.item(place):
                        caps[place], self._cash[place], moved = hull.forward, hull.forward_cap[CASH], True
        if moved:
            greatest = self._matrix @ caps
            if self._spread:  # what is borrowed, net, costs the higher rate
                greatest += self._spread * np.maximum(self._matrix @ self._cash, 0.0)
            self.broken = (greatest < -self._rounding).nonzero()[0].tolist()

    def arbitrages(self) -> Iterator[tuple[str, LinkedHedge]]:
        """Each with the basket that is blamed. One that disagrees with its assets is blamed for the rest."""
        blamed = set[str]()
        for parts in (self._sums[index] for index in self.broken):
            if blamed.isdisjoint(parts):
                cash, holdings = 0.0, {}
                for name, a in parts.items():
                    cap = self._curves[name].hulls[1.0 if a > 0 else -1.0].forward_cap
                    cash += abs(a) * cap[CASH]
                    holdings[name] = {row: abs(a) * held for row, held in cap.items() if row != CASH}
                blamed.add(basket := next(iter(parts)))
                yield basket, LinkedHedge(cash, holdings)
