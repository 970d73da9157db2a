"""From a basis that a quote has just left to the next optimal one, by the dual simplex method.

That is usually one pivot, which costs less than starting HiGHS. `Bases` proves what this proposes.
"""

from itertools import count
from typing import NamedTuple

import numpy as np

from basketwatch.bounds.references import CASH, INWARD
from basketwatch.bounds.space import Floats, Ints
from basketwatch.bounds.tolerances import FIT

MAX_PIVOTS = 12
LEAST_PIVOT = 1e-7
MAX_PIVOTED_ENTRIES = 300_000
"""In a larger table of payoffs, pivoting is slower than solving a master."""


class Basis(NamedTuple):
    points: Floats
    held: Ints
    """As many sides, in rising order, which are at their limits."""


class Pivots:
    """The LP has a probability for each vertex and then a slack for each side. Sides are as in `Bases`."""

    def __init__(self, vertices: Floats, payoffs: Floats, spans: Floats) -> None:
        self._vertices = vertices
        self._tie = FIT * spans.min()
        """Added to reduced costs, so that of equal ratios the largest pivot wins."""
        by_side = (payoffs[:, None] * INWARD[:, None]).reshape(-1, len(vertices))
        self._columns = np.hstack([by_side, -np.diag(spans.repeat(2))])

    def follow(
        self, basis: Basis, inverse: Floats, duals: Floats, costs: Floats, limits: Floats
    ) -> Basis | None:
        """None if no distribution seems to fit, or if the way is long.

        `inverse` times the limits gives, by side, its slack or, if it is held, its point's probability.
        """
        columns, vertices = self._columns, len(self._vertices)
        reduced = -duals.dot(columns)
        reduced[:vertices] += costs
        reduced[vertices + CASH] = np.inf  # the mass is exactly 1
        entered: dict[int, int] = {}
        for done in count():
            values = inverse.dot(limits)
            if values.item(leaving := int(values.argmin())) >= -FIT:
                return self._exchanged(basis, entered)
            rates = inverse[leaving].dot(columns)
            able = (rates < -LEAST_PIVOT).nonzero()[0]
            if done == MAX_PIVOTS or not len(able):
                break
            entering = entered[leaving] = able.item(((reduced[able] + self._tie) / rates[able]).argmax())
            if reduced.item(entering) == np.inf:
                break
            rate = rates.item(entering)
            reduced -= rates * (reduced.item(entering) / rate)
            column = inverse.dot(columns[:, entering])
            column[leaving] -= 1
            inverse = inverse - column[:, None] * (inverse[leaving] / rate)
        return None

    def _exchanged(self, basis: Basis, entered: dict[int, int]) -> Basis:
        """`entered` has the variables that are now in some sides' places."""
        vertices, before = len(self._vertices), basis.held.tolist()
        kept = [place for place, side in enumerate(before) if side not in entered]
        new = [variable for variable in entered.values() if variable < vertices]
        held = {*before, *entered}.difference([variable - vertices for variable in entered.values()])
        points = np.concatenate([basis.points.take(kept, 0), self._vertices.take(new, 0)])
        return Basis(points, np.array(sorted(held), np.intp))
