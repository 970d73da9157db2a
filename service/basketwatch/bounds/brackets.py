"""What is known of each goal between quotes: a hedge on the outside, a distribution on the inside."""

from collections.abc import Callable, Collection

import numpy as np

from basketwatch.bounds.hedge import Goal, Hedge
from basketwatch.bounds.references import CASH, Holdings, References, RowSide
from basketwatch.bounds.space import Claims, Floats, Points
from basketwatch.bounds.tolerances import FIT, sharpness
from basketwatch.bounds.watchlist import Watchlist

_NO_DISTRIBUTION = -1


class Brackets(Watchlist):
    """The two ends of the paper's (11) for some goals: `outer <= the sharp value <= inner`.

    A hedge survives any quote and is only repriced. A distribution lasts until a quote rules it out.
    """

    def __init__(self, references: References) -> None:
        super().__init__()
        self.references = references
        self.outer = np.empty(0)
        self.inner = np.empty(0)
        self.gaps = np.empty(0)
        """As last measured. Unlike `inner`, a quote does not void them."""
        self._claims = Claims.of(references.space, [])
        self._signs = np.empty(0)
        self._tolerances = np.empty(0)
        self._converged = np.empty(0, bool)
        self._hedges: list[Holdings] = []
        self._distributions: dict[int, Floats] = {}
        """Those that still fit, by serial number, as their expected payoffs by row."""
        self._attained_by = np.empty(0, np.intp)
        self._serial = 0

    @property
    def widest_gap(self) -> float:
        return float(self.gaps.max(initial=0.0))

    @property
    def has_distribution(self) -> bool:
        """Whether any is known to fit the present limits."""
        return bool(self._distributions)

    def watch(self, goals: dict[int, Goal]) -> None:
        super().watch(goals)
        space, count = self.references.space, len(goals)
        self.outer = np.append(self.outer, np.full(count, -np.inf))
        self.inner = np.append(self.inner, np.full(count, np.inf))
        self.gaps = np.append(self.gaps, np.full(count, np.inf))
        self._claims = self._claims.joined(Claims.of(space, [goal.target for goal in goals.values()]))
        self._signs = np.append(self._signs, [goal.sign for goal in goals.values()])
        tolerances = [sharpness(space.span(goal.target.underlying)) for goal in goals.values()]
        self._tolerances = np.append(self._tolerances, tolerances)
        self._converged = np.append(self._converged, np.zeros(count, bool))
        self._hedges += [{}] * count
        self._attained_by = np.append(self._attained_by, np.full(count, _NO_DISTRIBUTION))

    def follow(self, sides: Collection[RowSide]) -> None:
        """Take in a change to these sides' limits."""
        if not sides:
            return
        references, rows = self.references, {row for row, _ in sides}
        self._converged[:] = False
        for index, holdings in enumerate(self._hedges):
            if not rows.isdisjoint(holdings):
                self.outer[index] = references.value(holdings)
        self._keep(lambda expected: references.admits(expected, sides))

    def follow_masses(self, least: float, most: float) -> None:
        """Take in a change to the masses that other references leave a distribution."""
        self._converged[:] = False
        self._keep(lambda expected: least - FIT <= expected.item(CASH) <= most + FIT)

    def _keep(self, still_fits: Callable[[Floats], bool]) -> None:
        for serial, expected in list(self._distributions.items()):
            if not still_fits(expected):
                del self._distributions[serial]
                self.inner[self._attained_by == serial] = np.inf

    def offer_hedge(self, index: int, holdings: Holdings) -> None:
        value = self.references.value(holdings)
        if value > self.outer[index]:
            self.outer[index], self._hedges[index] = value, holdings

    def offer_distribution(self, found: Points) -> None:
        """One that fits the present limits. It serves every goal, whichever it was found for."""
        self._take(found, self.references.claims.expected(*found))

    def offer_if_it_fits(self, found: Points) -> bool:
        """Says whether it does."""
        if fits := self.references.admits_all(expected := self.references.claims.expected(*found)):
            self._take(found, expected)
        return fits

    def _take(self, found: Points, expected: Floats) -> None:
        values = self._claims.expected(*found) * self._signs
        better = values < self.inner
        self._serial += 1
        self.inner[better], self._attained_by[better] = values[better], self._serial
        in_use = self._distributions.keys() & self._attained_by.tolist()
        self._distributions = {serial: self._distributions[serial] for serial in in_use}
        self._distributions[self._serial] = expected

    def mark_converged(self, index: int) -> None:
        """What gap is left is rounding, so the goal has no work until the limits change."""
        self._converged[index] = True

    def unfinished(self, proven: Floats) -> list[int]:
        """The indices of the goals with work left. `proven` has, by place, what is proven by other means."""
        gaps = self.inner - np.maximum(self.outer, proven[self.places])
        self.gaps = np.where(gaps < np.inf, gaps, self.gaps)
        indices: list[int] = ((gaps > self._tolerances) & ~self._converged).nonzero()[0].tolist()
        return indices

    def write_inner(self, inner: Floats) -> None:
        """Into an array by place, where these are lower."""
        inner[self.places] = np.minimum(inner[self.places], self.inner)

    def hedge(self, goal: Goal) -> Hedge:
        return self.references.hedge(self._hedges[self.indices[goal]])
